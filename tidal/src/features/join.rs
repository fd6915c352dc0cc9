//! The point-in-time join: for rows of entity and time, the features as they stood just before.
//!
//! The rows are sorted by entity and time, so that each series is swept once, and then back into
//! their own order. Ratios first take a sort by time, to sweep the counts over all entities.

use std::path::Path;

use super::feature::Measure;
use super::plan::FeaturePlan;
use super::sweep::Sweep;
use super::tiers::Tiers;
use crate::cold::{LogTotals, RetentionBounds, Snapshot, Timeline};
use crate::ledger::SeriesTable;
use crate::model::codec::{Put, Reader};
use crate::model::{EntityId, Error, Result, Tier, Timestamp, Window};
use crate::sort::{Entries, Entry, Merge, Sorter, Spill, Unreadable};

/// Progress is reported, and a close noticed, after this many rows.
const REPORT_ROWS: u64 = 4096;

/// A row, as a key that sorts by entity and then by time, or by time first.
#[derive(Clone, Copy)]
struct Probe {
    entity: EntityId,
    time: Timestamp,
    index: u64,
}

impl Probe {
    fn put(self, by_time: bool, key: &mut Vec<u8>) {
        let (entity, time) = (self.entity.get(), (self.time.as_nanos() ^ i64::MIN) as u64);
        let words = if by_time { [time, entity, self.index] } else { [entity, time, self.index] };
        key.clear();
        key.extend(words.into_iter().flat_map(u64::to_be_bytes));
    }

    fn read(by_time: bool, key: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(key);
        let mut word = || reader.array().map(u64::from_be_bytes).or_unreadable();
        let (first, second, index) = (word()?, word()?, word()?);
        let (entity, time) = if by_time { (second, first) } else { (first, second) };
        Ok(Self {
            entity: entity.into(),
            time: Timestamp::from_nanos(time as i64 ^ i64::MIN),
            index,
        })
    }
}

/// The rows that have been given so far.
pub(crate) struct Probes {
    sorter: Sorter,
    entry: Entry,
    by_time: bool,
    count: u64,
    /// The row with the earliest time, and the latest time.
    span: Option<(Probe, Timestamp)>,
    earliest: Earliest,
}

/// The earliest time that every feature can be read at, and what needs which tier before it.
struct Earliest(Timestamp, String, Tier);

impl Earliest {
    fn of(plan: &FeaturePlan, log_totals: &LogTotals) -> Self {
        let mut earliest =
            Self(log_totals.cutoffs[Tier::Raw].start(), "a read".to_owned(), Tier::Raw);
        for (signal, table, measure) in plan.measures() {
            let (horizon, what) = (RetentionBounds::of(log_totals, table.layout.signal), || {
                format!("{signal}.{measure}")
            });
            let at_first = match (measure, measure.window().and_then(Window::buckets)) {
                (_, Some(buckets)) => horizon.require_window(buckets, Timestamp::MIN, what),
                (Measure::Decay(half_life), _) if table.layout.column(half_life).is_none() => {
                    horizon.require_faded(half_life, Timestamp::MIN, what)
                }
                _ => Ok(()),
            };
            match at_first {
                Err(Error::Expired { what, tier, earliest: time }) if time > earliest.0 => {
                    earliest = Self(time, what, tier)
                }
                _ => {}
            }
        }
        earliest
    }

    fn check(&self, Probe { time, index, .. }: Probe) -> Result<()> {
        let Self(earliest, what, tier) = self;
        if time >= *earliest {
            return Ok(());
        }
        let what = format!("{what} for row {} of the join (index {index}), at {time},", index + 1);
        Err(Error::Expired { what, tier: *tier, earliest: *earliest })
    }
}

/// At most two sorts hold rows at once.
fn sorter(budget: usize, folder: Option<&Path>) -> Sorter {
    Sorter::new(usize::MAX, budget / 2, Spill::new(folder))
}

impl Probes {
    pub(crate) fn new(
        plan: &FeaturePlan,
        tiers: &Tiers,
        budget: usize,
        folder: Option<&Path>,
    ) -> Self {
        let earliest = Earliest::of(plan, tiers.cold.recent.lock().log_totals());
        let (sorter, by_time) = (sorter(budget, folder), !plan.ratios.is_empty());
        Self { sorter, entry: Entry::default(), by_time, count: 0, span: None, earliest }
    }

    pub(crate) fn push(&mut self, entity: EntityId, time: Timestamp) -> Result<()> {
        let probe = Probe { entity, time, index: self.count };
        self.earliest.check(probe)?;
        let (first, last) = self.span.unwrap_or((probe, time));
        self.span = Some((if time < first.time { probe } else { first }, last.max(time)));
        self.count += 1;
        probe.put(self.by_time, &mut self.entry.key);
        self.sorter.push(&self.entry)
    }

    pub(crate) fn len(&self) -> u64 {
        self.count
    }

    /// Entries in the rows' own order, each with a value for each feature. `report` is told how
    /// many rows are done, and can stop the join by failing.
    pub(crate) fn join(
        self,
        plan: &FeaturePlan,
        snapshot: &Snapshot<'_>,
        (budget, folder): (usize, Option<&Path>),
        report: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<Merge> {
        let (mut rows, _) = self.sorter.finish()?;
        let Some((first, last)) = self.span else { return Ok(rows) };
        // The cutoffs may have risen since the rows were given.
        Earliest::of(plan, &snapshot.log_totals).check(first)?;
        if self.by_time {
            rows = add_overall_counts(
                rows,
                plan,
                snapshot,
                (first.time, last),
                sorter(budget, folder),
            )?;
        }
        sweep_series(rows, plan, snapshot, sorter(budget, folder), report)
    }
}

/// Gives each row the two counts over all entities for each ratio, and sorts the rows by entity.
fn add_overall_counts(
    mut rows: Merge,
    plan: &FeaturePlan,
    snapshot: &Snapshot<'_>,
    (first, last): (Timestamp, Timestamp),
    mut by_entity: Sorter,
) -> Result<Merge> {
    let mut timelines = Vec::new();
    for (_, ratio) in &plan.ratios {
        for (_, table) in &ratio.signals {
            timelines.push((
                ratio.window,
                Timeline::new(snapshot, table.layout.signal, ratio.window.start(first), last)?,
            ));
        }
    }
    let mut entry = Entry::default();
    while rows.advance(&mut entry)? {
        let probe = Probe::read(true, &entry.key)?;
        for (window, timeline) in &mut timelines {
            entry.value.put_varint(
                timeline
                    .before(probe.time)?
                    .saturating_sub(timeline.before(window.start(probe.time))?),
            );
        }
        probe.put(false, &mut entry.key);
        by_entity.push(&entry)?;
    }
    Ok(by_entity.finish()?.0)
}

fn sweep_series(
    mut rows: Merge,
    plan: &FeaturePlan,
    snapshot: &Snapshot<'_>,
    mut by_index: Sorter,
    report: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<Merge> {
    let mut layouts = Vec::from_iter(plan.measures().map(|(_, table, _)| &table.layout));
    layouts.sort_by_key(|layout| layout.signal);
    layouts.dedup_by_key(|layout| layout.signal);
    let sweep_of =
        |table: &SeriesTable| layouts.partition_point(|each| each.signal < table.layout.signal);
    let mut sweeps = Vec::from_iter(layouts.iter().map(|layout| {
        let own = plan.measures().filter(|(_, table, _)| table.layout.signal == layout.signal);
        Sweep::new(snapshot, layout, own.map(|(.., measure)| measure))
    }));

    let (mut entry, mut joined) = (Entry::default(), Entry::default());
    let (mut values, mut entity, mut done) = (vec![0.0; plan.width], None, 0_u64);
    while rows.advance(&mut entry)? {
        let Probe { entity: own, time, index } = Probe::read(false, &entry.key)?;
        let is_first = entity.replace(own) != Some(own);
        for sweep in &mut sweeps {
            if is_first {
                sweep.start(own, time)?;
            }
            sweep.advance(time)?;
        }
        for group in &plan.groups {
            let sweep = &mut sweeps[sweep_of(&group.table)];
            group
                .columns
                .iter()
                .for_each(|&(column, measure)| values[column] = sweep.value(measure, time));
        }
        let mut overall = Reader::new(&entry.value);
        for (column, ratio) in &plan.ratios {
            let count = Measure::Count(ratio.window);
            let counts = ratio
                .signals
                .each_ref()
                .map(|(_, table)| sweeps[sweep_of(table)].value(count, time));
            values[*column] = ratio.value(
                counts,
                [overall.varint().or_unreadable()?, overall.varint().or_unreadable()?],
            );
        }
        joined.key.clear();
        joined.key.extend(index.to_be_bytes());
        joined.value.clear();
        values.iter().for_each(|&value| joined.value.put_f64(value));
        by_index.push(&joined)?;
        done += 1;
        if done.is_multiple_of(REPORT_ROWS) {
            report(done)?;
        }
    }
    report(done)?;
    Ok(by_index.finish()?.0)
}
