//! The point-in-time join: for rows of entity and time, the features as they stood just before.
//!
//! It is a sort-merge join, in bounded memory. Each row becomes a *probe* for each of its keys. The
//! probes are sorted so that each series is swept once, and their answers back into the rows' order.
//!
//! ```text
//!       ┌▶ probes, by series ─▶ sweeps ──────────────────────┐
//! rows ─┼▶ by time ─▶ counts over all entities, for ratios ──┼─▶ by index ─▶ rows of features
//!       └▶ records' fields ──────────────────────────────────┘
//! ```

use std::path::Path;

use super::joined::{JoinedRows, Piece, RowShape};
use super::past::require_retained;
use super::plan::{FeaturePlan, SignalMeasure};
use super::sweep::Sweep;
use crate::cold::{ColdTier, LogTotals, RetentionBounds, Snapshot, Timeline};
use crate::keying::{BoundKeys, KeyRoom, Request};
use crate::model::codec::{Put, Reader};
use crate::model::{Context, EntityId, Error, Result, Tier, Timestamp};
use crate::series::Layouts;
use crate::sort::{Entries, Entry, Merge, Sorter, Spill, Unreadable};

/// Progress is reported, and a close noticed, after this many probes.
const REPORT_PROBES: u64 = 4096;

/// What a join's sorts may use.
#[derive(Clone, Copy)]
pub(crate) struct SortRoom<'a> {
    pub(crate) memory: usize,
    /// Where temporary files go, unless the database is in memory.
    pub(crate) folder: Option<&'a Path>,
}

/// One of the rows that features are asked for.
#[derive(Clone, Copy)]
struct JoinRow {
    time: Timestamp,
    /// Its place among the rows as they were given.
    index: u64,
}

impl JoinRow {
    /// Appends bytes that sort by time.
    fn encode(self, key: &mut Vec<u8>) {
        // With its sign bit flipped, a time sorts as an unsigned number does.
        key.extend((self.time.as_nanos() ^ i64::MIN).to_be_bytes());
        key.extend(self.index.to_be_bytes());
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let time = i64::from_be_bytes(reader.array().or_unreadable()?) ^ i64::MIN;
        let index = u64::from_be_bytes(reader.array().or_unreadable()?);
        Ok(Self { time: Timestamp::from_nanos(time), index })
    }
}

/// One key of one group of features.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Target {
    group: usize,
    series: EntityId,
}

impl Target {
    fn encode(self, key: &mut Vec<u8>) {
        key.extend((self.group as u32).to_be_bytes());
        key.extend(self.series.get().to_be_bytes());
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let group = u32::from_be_bytes(reader.array().or_unreadable()?) as usize;
        Ok(Self { group, series: u64::from_be_bytes(reader.array().or_unreadable()?).into() })
    }
}

/// The earliest time at which every feature of a plan can be read.
struct EarliestTime {
    time: Timestamp,
    /// What cannot be read before it.
    what: String,
    /// The tier that this would need.
    tier: Tier,
}

impl EarliestTime {
    fn of(plan: &FeaturePlan, layouts: &Layouts, log_totals: &LogTotals) -> Self {
        let raw_cutoff = log_totals.cutoffs[Tier::Raw].start();
        let mut limit = Self { time: raw_cutoff, what: "a read".to_owned(), tier: Tier::Raw };
        for SignalMeasure { signal, measure } in plan.measures() {
            let layout = layouts.at(signal);
            let name = &layouts.catalog().signals()[signal].signal.name;
            let bounds = RetentionBounds::of(log_totals, layout.signal);
            // A refusal of the earliest time there is says from when the measure can be read.
            let refusal = require_retained(bounds, layout, name, measure, Timestamp::MIN);
            if let Err(Error::Expired { what, tier, earliest }) = refusal
                && earliest > limit.time
            {
                limit = Self { time: earliest, what, tier };
            }
        }
        limit
    }

    fn check(&self, JoinRow { time, index }: JoinRow) -> Result<()> {
        if time >= self.time {
            return Ok(());
        }
        let number = index + 1;
        let what =
            format!("{} for row {number} of the join (index {index}), at {time},", self.what);
        Err(Error::Expired { what, tier: self.tier, earliest: self.time })
    }
}

/// The times that the rows cover.
#[derive(Clone, Copy)]
struct Span {
    earliest_row: JoinRow,
    latest: Timestamp,
}

/// The rows that have been given so far.
pub(crate) struct JoinRows {
    /// Of the schema as it was when the join began.
    plan: FeaturePlan,
    probes: Sorter,
    by_time: Sorter,
    by_index: Sorter,
    len: u64,
    probe_count: u64,
    span: Option<Span>,
    earliest_time: EarliestTime,
    // Room for one row.
    entry: Entry,
    keys: KeyRoom,
    targets: Vec<Target>,
    values: Vec<f64>,
}

impl JoinRows {
    /// `plan` is of the catalog of `layouts`.
    pub(crate) fn new(
        plan: FeaturePlan,
        layouts: &Layouts,
        log_totals: &LogTotals,
        room: SortRoom<'_>,
    ) -> Self {
        let sorts = if plan.ratios().next().is_some() { 3 } else { 2 };
        let sorter = || Sorter::new(usize::MAX, room.memory / sorts, Spill::new(room.folder));
        Self {
            probes: sorter(),
            by_time: sorter(),
            by_index: sorter(),
            len: 0,
            probe_count: 0,
            span: None,
            earliest_time: EarliestTime::of(&plan, layouts, log_totals),
            entry: Entry::default(),
            keys: KeyRoom::default(),
            targets: Vec::new(),
            values: vec![0.0; plan.width()],
            plan,
        }
    }

    pub(crate) fn plan(&self) -> &FeaturePlan {
        &self.plan
    }

    /// Adds a row. One that is refused leaves nothing behind.
    pub(crate) fn push(
        &mut self,
        cold: &ColdTier,
        entity: EntityId,
        time: Timestamp,
        context: &Context,
    ) -> Result<()> {
        let row = JoinRow { time, index: self.len };
        self.earliest_time.check(row)?;
        self.plan.check(context)?;
        let record_time = Timestamp::from_nanos(time.as_nanos().saturating_sub(1));
        self.look_up(Request { cold, context, time, record_time }, entity)?;

        let span = self.span.get_or_insert(Span { earliest_row: row, latest: time });
        if time < span.earliest_row.time {
            span.earliest_row = row;
        }
        span.latest = span.latest.max(time);
        self.len += 1;
        self.probe_count += self.targets.len() as u64;
        self.sort(row)
    }

    /// Finds a row's keys, and reads its records' fields.
    fn look_up(&mut self, request: Request<'_>, entity: EntityId) -> Result<()> {
        let Self { plan, keys, targets, values, .. } = self;
        targets.clear();
        for (number, group) in plan.groups.iter().enumerate() {
            let found = group.finder.find(request, &BoundKeys::default(), &[entity], keys)?;
            if group.signals.len() + group.ratios.len() > 0 {
                targets.extend(found.of(0).iter().map(|&series| Target { group: number, series }));
            }
            for field in &group.fields {
                field.read(request.cold, found, request.record_time, values, plan.width())?;
            }
        }
        Ok(())
    }

    /// Hands the row that has just been looked up to each sort that needs it.
    fn sort(&mut self, row: JoinRow) -> Result<()> {
        let entry = &mut self.entry;
        entry.value.clear();
        for target in &self.targets {
            entry.key.clear();
            target.encode(&mut entry.key);
            row.encode(&mut entry.key);
            self.probes.push(entry)?;
        }
        if self.plan.ratios().next().is_some() {
            entry.key.clear();
            row.encode(&mut entry.key);
            self.by_time.push(entry)?;
        }
        Piece::Fields.start(row.index, entry);
        for field in self.plan.groups.iter().flat_map(|group| &group.fields) {
            entry.value.put_f64(self.values[field.index]);
        }
        if entry.value.is_empty() { Ok(()) } else { self.by_index.push(entry) }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// `plan` has the same features, and is of the snapshot's catalog. `report` is told how many rows
    /// are done, and can stop the join by failing.
    pub(crate) fn join(
        self,
        plan: &FeaturePlan,
        snapshot: &Snapshot<'_>,
        report: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<JoinedRows> {
        let Self { probes, by_time, mut by_index, len, probe_count, span, .. } = self;
        if !plan.has_the_keys_of(&self.plan) {
            return Err(Error::invalid(
                "a signal of the join has been defined anew; start it again",
            ));
        }
        let shape = RowShape::of(plan);
        if let Some(span) = span {
            // The cutoffs may have risen since the rows were given.
            EarliestTime::of(plan, snapshot.layouts(), snapshot.log_totals())
                .check(span.earliest_row)?;
            count_over_all(by_time.finish()?, plan, snapshot, span, &mut by_index)?;
            let rows_done = |probes: u64| {
                (u128::from(probes) * u128::from(len) / u128::from(probe_count)) as u64
            };
            sweep_series(probes.finish()?, &shape, snapshot, &mut by_index, &mut |probes| {
                report(rows_done(probes))
            })?;
            report(len)?;
        }
        Ok(JoinedRows::new(by_index.finish()?, shape, len))
    }
}

/// Gives each row the two counts over all entities for each ratio.
fn count_over_all(
    mut by_time: Merge,
    plan: &FeaturePlan,
    snapshot: &Snapshot<'_>,
    span: Span,
    by_index: &mut Sorter,
) -> Result<()> {
    let mut timelines = Vec::new();
    for ratio in plan.ratios() {
        for signal in ratio.signals.both() {
            let times = ratio.window.start(span.earliest_row.time)..=span.latest;
            let timeline = Timeline::new(snapshot, snapshot.layouts().at(signal).signal, times)?;
            timelines.push((ratio.window, timeline));
        }
    }
    let mut entry = Entry::default();
    while by_time.advance(&mut entry)? {
        let row = JoinRow::decode(&mut Reader::new(&entry.key))?;
        Piece::CountsOfAll.start(row.index, &mut entry);
        for (window, timeline) in &mut timelines {
            entry.value.put_f64(timeline.between(window.start(row.time), row.time)? as f64);
        }
        by_index.push(&entry)?;
    }
    Ok(())
}

/// Answers each probe with the addends of its series. `report` is told how many have been answered.
fn sweep_series(
    mut probes: Merge,
    shape: &RowShape,
    snapshot: &Snapshot<'_>,
    by_index: &mut Sorter,
    report: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<()> {
    let mut last: Option<Target> = None;
    let mut sweeps = Vec::new();
    let mut entry = Entry::default();
    let mut done = 0_u64;
    while probes.advance(&mut entry)? {
        let mut reader = Reader::new(&entry.key);
        let target = Target::decode(&mut reader)?;
        let row = JoinRow::decode(&mut reader)?;
        let signals = shape.signals_of(target.group)?;
        if last.is_none_or(|last| last.group != target.group) {
            sweeps.clear();
            for of_signal in signals {
                let measures = of_signal.addends.columns().iter().map(|column| column.measure);
                sweeps.push(Sweep::new(
                    snapshot,
                    snapshot.layouts().at(of_signal.signal),
                    measures,
                ));
            }
        }

        Piece::Addends { group: target.group }.start(row.index, &mut entry);
        for (sweep, of_signal) in sweeps.iter_mut().zip(signals) {
            if last != Some(target) {
                sweep.start(target.series, row.time)?;
            }
            sweep.advance(row.time)?;
            for column in of_signal.addends.columns() {
                entry.value.put_f64(sweep.value(column.measure));
            }
        }
        by_index.push(&entry)?;
        last = Some(target);
        done += 1;
        if done.is_multiple_of(REPORT_PROBES) {
            report(done)?;
        }
    }
    Ok(())
}
