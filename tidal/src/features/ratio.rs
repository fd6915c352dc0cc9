//! Smoothed ratios, such as `click.per.view.24h`.
//!
//! The plain ratio of two small counts is mostly noise. So this is additive smoothing: each entity
//! starts with a few events above the line, and as many below as the rate of all entities implies.

use super::addends::Addends;
use super::measure::Measure;
use super::signal::{Column, Reading, SignalReader};
use super::when::{When, check_as_of};
use crate::cold::{ColdTier, Timeline};
use crate::derived::Part;
use crate::keying::Keys;
use crate::ledger::{SeriesTable, SeriesTables};
use crate::model::{Error, Minute, Result, Tier, Timestamp, Window};
use crate::schema::Catalog;

/// Candidates are read this many at a time, so that their counts fit on the stack.
const STEP: usize = 256;

/// Something for each of a ratio's two signals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fraction<T> {
    pub(crate) numerator: T,
    pub(crate) denominator: T,
}

impl<T> Fraction<T> {
    pub(super) fn of([numerator, denominator]: [T; 2]) -> Self {
        Self { numerator, denominator }
    }

    pub(super) fn both(self) -> [T; 2] {
        [self.numerator, self.denominator]
    }
}

/// The events above the line that each entity starts with.
#[derive(Clone, Copy)]
pub(super) struct Smoothing(f64);

impl Smoothing {
    /// The ratio, given an entity's counts and those of all entities.
    #[inline]
    pub(super) fn ratio(self, own: Fraction<f64>, all: Fraction<f64>) -> f64 {
        if all.numerator == 0.0 || all.denominator == 0.0 {
            return 0.0;
        }
        let prior_denominator = self.0 * all.denominator / all.numerator;
        (own.numerator + self.0) / (own.denominator + prior_denominator)
    }
}

pub(crate) struct Ratio {
    /// The column that it fills.
    pub(super) index: usize,
    /// The signals' positions in the catalog.
    pub(super) signals: Fraction<usize>,
    pub(super) window: Window,
    pub(super) smoothing: Smoothing,
    /// The count above the line, and that below, as the two columns of a row.
    counts: [Addends; 2],
    /// The counts over all entities, if many reads are to share them.
    pinned: Option<Fraction<f64>>,
}

impl Ratio {
    pub(super) fn new(
        index: usize,
        names: Fraction<&str>,
        window: Window,
        catalog: &Catalog,
    ) -> Result<Self> {
        let signals = Fraction {
            numerator: catalog.position(names.numerator)?,
            denominator: catalog.position(names.denominator)?,
        };
        let above = &catalog.signals()[signals.numerator].signal;
        let below = &catalog.signals()[signals.denominator].signal;
        if above.kind != below.kind {
            return Err(Error::invalid(format!(
                "a ratio needs two signals of one kind, but {} is about {} and {} about {}",
                above.name, above.kind, below.name, below.kind
            )));
        }
        let entity = [Part::entity()];
        let parts_of = |signal: usize| {
            catalog.signals()[signal].rule.as_ref().map_or(&entity[..], |rule| &rule.parts)
        };
        if parts_of(signals.numerator) != parts_of(signals.denominator) {
            return Err(Error::invalid(format!(
                "a ratio needs two signals with the same by, and {} and {} differ",
                above.name, below.name
            )));
        }
        let counts = [0, 1].map(|index| {
            let mut addends = Addends::default();
            addends.push(Column { index, measure: Measure::Count(window) });
            addends
        });
        let smoothing = Smoothing(above.declared_smoothing());
        Ok(Self { index, signals, window, smoothing, counts, pinned: None })
    }

    /// What it reads of each series of its two signals.
    pub(super) fn measure(&self) -> Measure {
        Measure::Count(self.window)
    }

    /// All four counts are read at one time, which in a live read leaves out no event of either signal.
    pub(crate) fn time_of(&self, tables: &SeriesTables, when: When) -> When {
        let When::Live(now) = when else { return when };
        let newest = self.signals.both().map(|signal| tables.at(signal).counts.newest());
        When::Live(newest.into_iter().fold(now, Timestamp::max))
    }

    /// Has all later reads take these for the counts over all entities.
    pub(super) fn pin(&mut self, totals: Fraction<f64>) {
        self.pinned = Some(totals);
    }

    /// Fills its column of `out`, which has a row for each candidate.
    pub(super) fn read(
        &self,
        reading: Reading<'_>,
        keys: Keys<'_>,
        out: &mut [f64],
        room: &mut Vec<f64>,
    ) -> Result<()> {
        let Reading { cache, tables, admission, when } = reading;
        let Some(width) = out.len().checked_div(keys.len()) else { return Ok(()) };
        let when = self.time_of(tables, when);
        let all = match self.pinned {
            Some(pinned) => pinned,
            None => self.counts_of_all(cache.cold(), tables, when)?,
        };
        let mut counts = [[0.0; 2]; STEP];
        let mut values = out[self.index..].iter_mut().step_by(width);
        for first in (0..keys.len()).step_by(STEP) {
            let keys = keys.slice(first..keys.len().min(first + STEP));
            let counts = &mut counts[..keys.len()];
            for (addends, signal) in self.counts.iter().zip(self.signals.both()) {
                let reader = SignalReader::new(cache, tables, signal, admission);
                reader.read_keys(addends, when, keys, counts.as_flattened_mut(), 2, room)?;
            }
            for (&own, value) in counts.iter().zip(&mut values) {
                *value = self.smoothing.ratio(Fraction::of(own), all);
            }
        }
        Ok(())
    }

    pub(crate) fn counts_of_all(
        &self,
        cold: &ColdTier,
        tables: &SeriesTables,
        when: When,
    ) -> Result<Fraction<f64>> {
        // A candidate with no keys reads no series, so nothing else would refuse its window.
        if let Some(buckets) = self.window.buckets() {
            for signal in self.signals.both() {
                let name = &tables.catalog.signals()[signal].signal.name;
                let what = || format!("{name}.{}", self.measure());
                tables.at(signal).layout.require_window(buckets, when.time(), what)?;
            }
        }
        Ok(Fraction {
            numerator: self.count_of_all(cold, tables.at(self.signals.numerator), when)? as f64,
            denominator: self.count_of_all(cold, tables.at(self.signals.denominator), when)? as f64,
        })
    }

    fn count_of_all(&self, cold: &ColdTier, table: &SeriesTable, when: When) -> Result<u64> {
        let time = when.time();
        let has_nothing_later = matches!(when, When::Live(_)) || time >= table.counts.newest();
        if has_nothing_later && let Some(count) = table.counts.in_window(self.window, time) {
            return Ok(count);
        }

        let signal = table.layout.signal;
        let snapshot = cold.snapshot_of(signal)?;
        let start = self.window.start(time);
        let end = if has_nothing_later {
            // The minute can be taken whole, even if its instants have expired.
            Minute(time.minute().0 + 1).start()
        } else {
            check_as_of(snapshot.log_totals().cutoffs[Tier::Raw].start(), time)?;
            Timestamp::from_nanos(time.as_nanos().saturating_add(1))
        };
        Timeline::new(&snapshot, signal, start..=end)?.between(start, end)
    }
}
