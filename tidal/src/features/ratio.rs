//! Smoothed ratios, such as `click.per.view.24h`.

use std::sync::Arc;

use super::batch;
use super::feature::{Measure, When};
use super::tiers::{Source, Tiers, check_as_of};
use crate::cold::{Selection, Timeline};
use crate::ledger::{SeriesTable, SeriesTables};
use crate::model::{EntityId, Error, Minute, Result, Tier, Timestamp, Window};

/// Candidates are read this many at a time, so that their counts fit on the stack.
const STEP: usize = 256;

pub(super) struct Ratio {
    /// The signal above the line, and the one below.
    pub(super) signals: [(String, Arc<SeriesTable>); 2],
    pub(super) window: Window,
    smoothing: f64,
    /// The counts over all entities, if many reads are to share them.
    pinned: Option<[u64; 2]>,
}

impl Ratio {
    pub(super) fn new(names: [&str; 2], window: Window, tables: &SeriesTables) -> Result<Self> {
        let declared = |name| Ok(&tables.catalog.signals()[tables.catalog.position(name)?].signal);
        let [above, below]: [Result<_>; 2] = names.map(declared);
        let (above, below) = (above?, below?);
        if above.kind != below.kind {
            return Err(Error::invalid(format!(
                "a ratio needs two signals of one kind, but {} is about {} and {} about {}",
                above.name, above.kind, below.name, below.kind
            )));
        }
        let with_table =
            |name: &str| Ok::<_, Error>((name.to_owned(), tables.named(name)?.clone()));
        let signals = [with_table(names[0])?, with_table(names[1])?];
        Ok(Self { signals, window, smoothing: above.declared_smoothing(), pinned: None })
    }

    /// An entity starts with `smoothing` events above the line, at the rate of all entities.
    #[inline]
    pub(super) fn value(&self, [above, below]: [f64; 2], overall: [u64; 2]) -> f64 {
        if overall.contains(&0) {
            return 0.0;
        }
        (above + self.smoothing) / (below + self.smoothing * overall[1] as f64 / overall[0] as f64)
    }

    /// All four counts are read at one time, which in a live read leaves out no event of either signal.
    pub(super) fn time_of(&self, when: When) -> When {
        let newest = self.signals.iter().map(|(_, table)| table.counts.newest());
        match when {
            When::Live(now) => When::Live(newest.fold(now, Timestamp::max)),
            as_of => as_of,
        }
    }

    /// Fills every `width`th value of `out`.
    pub(super) fn read(
        &self,
        (tiers, admit): (&Tiers, bool),
        when: When,
        candidates: &[EntityId],
        out: &mut [f64],
        width: usize,
    ) -> Result<()> {
        let when = self.time_of(when);
        let sources =
            self.signals.each_ref().map(|(signal, table)| Source { tiers, signal, table, admit });
        let overall = self.pinned.map_or_else(|| self.both_overall(tiers, when), Ok)?;
        let (mut counts, mut values) = ([[0.0; 2]; STEP], out.iter_mut().step_by(width));
        for candidates in candidates.chunks(STEP) {
            let counts = &mut counts[..candidates.len()];
            for (column, source) in sources.iter().enumerate() {
                let count = [(column, Measure::Count(self.window))];
                batch::read(source, &count, when, candidates, counts.as_flattened_mut(), 2)?;
            }
            counts
                .iter()
                .zip(&mut values)
                .for_each(|(&counts, value)| *value = self.value(counts, overall));
        }
        Ok(())
    }

    /// Has all later reads use the counts over all entities as they are at `when`.
    pub(super) fn pin(&mut self, tiers: &Tiers, when: When) -> Result<()> {
        self.both_overall(tiers, when).map(|overall| self.pinned = Some(overall))
    }

    fn both_overall(&self, tiers: &Tiers, when: When) -> Result<[u64; 2]> {
        let [(_, above), (_, below)] = &self.signals;
        Ok([self.overall(tiers, above, when)?, self.overall(tiers, below, when)?])
    }

    fn overall(
        &self,
        Tiers { cold, ledger, .. }: &Tiers,
        table: &SeriesTable,
        when: When,
    ) -> Result<u64> {
        let time = when.time();
        let is_present = matches!(when, When::Live(_)) || time >= table.counts.newest();
        if let Some(count) = is_present.then(|| table.counts.in_window(self.window, time)).flatten()
        {
            return Ok(count);
        }
        let snapshot = cold.snapshot(ledger, Selection::all_events())?;
        let (start, after) =
            (self.window.start(time), Timestamp::from_nanos(time.as_nanos().saturating_add(1)));
        // With nothing later, the minute can be taken whole, even if its times have expired.
        let end = if is_present { Minute(time.minute().0 + 1).start() } else { after };
        if !is_present {
            check_as_of(snapshot.log_totals.cutoffs[Tier::Raw].start(), time)?;
        }
        let mut timeline = Timeline::new(&snapshot, table.layout.signal, start, end)?;
        Ok(timeline.before(end)?.saturating_sub(timeline.before(start)?))
    }
}
