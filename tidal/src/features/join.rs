//! The point-in-time join: for rows of entity and time, the features as they stood just before.
//!
//! It is a sort-merge join, in bounded memory. The rows are sorted so that each series is swept once,
//! and then back into their own order.
//!
//! ```text
//! rows ─▶ by time ─▶ counts over all entities ─▶ by entity ─▶ sweeps ─▶ by index
//!         └─────── only for ratios ────────┘
//! ```

use std::path::Path;

use super::past::require_retained;
use super::plan::{FeaturePlan, SignalColumns, SignalMeasure};
use super::ratio::Fraction;
use super::sweep::Sweep;
use crate::cold::{LogTotals, RetentionBounds, Snapshot, Timeline};
use crate::model::codec::{Put, Reader};
use crate::model::{EntityId, Error, Result, Tier, Timestamp, Window};
use crate::series::Layouts;
use crate::sort::{Entries, Entry, Merge, Sorter, Spill, Unreadable};

/// Progress is reported, and a close noticed, after this many rows.
const REPORT_ROWS: u64 = 4096;

/// What a join's sorts may use.
#[derive(Clone, Copy)]
pub(crate) struct SortRoom<'a> {
    pub(crate) memory: usize,
    /// Where temporary files go, unless the database is in memory.
    pub(crate) folder: Option<&'a Path>,
}

impl SortRoom<'_> {
    /// At most two sorts hold rows at once.
    fn sorter(self) -> Sorter {
        Sorter::new(usize::MAX, self.memory / 2, Spill::new(self.folder))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    ByTime,
    ByEntity,
}

/// One of the rows that features are asked for.
#[derive(Clone, Copy)]
struct JoinRow {
    entity: EntityId,
    time: Timestamp,
    /// Its place among the rows as they were given.
    index: u64,
}

impl JoinRow {
    /// Makes `key` bytes that sort in this order.
    fn encode(self, order: Order, key: &mut Vec<u8>) {
        let entity = self.entity.get();
        // With its sign bit flipped, a time sorts as an unsigned number does.
        let time = (self.time.as_nanos() ^ i64::MIN) as u64;
        let words = match order {
            Order::ByTime => [time, entity, self.index],
            Order::ByEntity => [entity, time, self.index],
        };
        key.clear();
        key.extend(words.into_iter().flat_map(u64::to_be_bytes));
    }

    fn decode(order: Order, key: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(key);
        let mut next_word = || reader.array().map(u64::from_be_bytes).or_unreadable();
        let words = [next_word()?, next_word()?, next_word()?];
        let ((Order::ByTime, [time, entity, index]) | (Order::ByEntity, [entity, time, index])) =
            (order, words);
        let time = Timestamp::from_nanos(time as i64 ^ i64::MIN);
        Ok(Self { entity: entity.into(), time, index })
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

    fn check(&self, JoinRow { time, index, .. }: JoinRow) -> Result<()> {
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
    sorter: Sorter,
    order: Order,
    /// Room to encode a row in.
    entry: Entry,
    len: u64,
    span: Option<Span>,
    earliest_time: EarliestTime,
}

impl JoinRows {
    /// `plan` is of the catalog of `layouts`.
    pub(crate) fn new(
        plan: &FeaturePlan,
        layouts: &Layouts,
        log_totals: &LogTotals,
        room: SortRoom<'_>,
    ) -> Self {
        Self {
            sorter: room.sorter(),
            order: if plan.ratios().is_empty() { Order::ByEntity } else { Order::ByTime },
            entry: Entry::default(),
            len: 0,
            span: None,
            earliest_time: EarliestTime::of(plan, layouts, log_totals),
        }
    }

    pub(crate) fn push(&mut self, entity: EntityId, time: Timestamp) -> Result<()> {
        let row = JoinRow { entity, time, index: self.len };
        self.earliest_time.check(row)?;
        let span = self.span.get_or_insert(Span { earliest_row: row, latest: time });
        if time < span.earliest_row.time {
            span.earliest_row = row;
        }
        span.latest = span.latest.max(time);
        self.len += 1;
        row.encode(self.order, &mut self.entry.key);
        self.sorter.push(&self.entry)
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Entries in the rows' own order, each with a value for each feature. `plan` is of the
    /// snapshot's catalog. `report` is told how many rows are done, and can stop the join by failing.
    pub(crate) fn join(
        self,
        plan: &FeaturePlan,
        snapshot: &Snapshot<'_>,
        room: SortRoom<'_>,
        report: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<Merge> {
        let mut rows = self.sorter.finish()?;
        let Some(span) = self.span else { return Ok(rows) };
        // The cutoffs may have risen since the rows were given.
        EarliestTime::of(plan, snapshot.layouts(), snapshot.log_totals())
            .check(span.earliest_row)?;
        if self.order == Order::ByTime {
            rows = add_counts_of_all(rows, plan, snapshot, span, room.sorter())?;
        }
        sweep_series(rows, plan, snapshot, room.sorter(), report)
    }
}

/// One signal's events over all entities, in the window of a ratio.
struct WindowedTimeline<'a> {
    window: Window,
    timeline: Timeline<'a>,
}

/// Gives each row the two counts over all entities for each ratio, and sorts the rows by entity.
fn add_counts_of_all(
    mut rows: Merge,
    plan: &FeaturePlan,
    snapshot: &Snapshot<'_>,
    span: Span,
    mut by_entity: Sorter,
) -> Result<Merge> {
    let mut timelines = Vec::new();
    for ratio in plan.ratios() {
        let window = ratio.window;
        for signal in ratio.signals.both() {
            let times = window.start(span.earliest_row.time)..=span.latest;
            let timeline = Timeline::new(snapshot, snapshot.layouts().at(signal).signal, times)?;
            timelines.push(WindowedTimeline { window, timeline });
        }
    }
    let mut entry = Entry::default();
    while rows.advance(&mut entry)? {
        let row = JoinRow::decode(Order::ByTime, &entry.key)?;
        for WindowedTimeline { window, timeline } in &mut timelines {
            entry.value.put_varint(timeline.between(window.start(row.time), row.time)?);
        }
        row.encode(Order::ByEntity, &mut entry.key);
        by_entity.push(&entry)?;
    }
    by_entity.finish()
}

/// A sweep for each signal that a plan reads.
struct Sweeps<'a> {
    plan: &'a FeaturePlan,
    /// The signals' positions in the catalog, in order.
    signals: Vec<usize>,
    sweeps: Vec<Sweep<'a>>,
    entity: Option<EntityId>,
}

impl<'a> Sweeps<'a> {
    fn new(plan: &'a FeaturePlan, snapshot: &'a Snapshot<'a>) -> Self {
        let measures = plan.measures();
        let mut signals: Vec<usize> = measures.iter().map(|each| each.signal).collect();
        signals.sort_unstable();
        signals.dedup();
        let mut sweeps = Vec::new();
        for &signal in &signals {
            let own = measures.iter().filter(|each| each.signal == signal).map(|each| each.measure);
            sweeps.push(Sweep::new(snapshot, snapshot.layouts().at(signal), own));
        }
        Self { plan, signals, sweeps, entity: None }
    }

    fn of_signal(&mut self, signal: usize) -> &mut Sweep<'a> {
        &mut self.sweeps[self.signals.partition_point(|&other| other < signal)]
    }

    /// Fills `values` with a row's features. The rows must come in order of entity and time.
    fn read(&mut self, row: JoinRow, counts_of_all: &[u8], values: &mut [f64]) -> Result<()> {
        let is_new_entity = self.entity != Some(row.entity);
        self.entity = Some(row.entity);
        for sweep in &mut self.sweeps {
            if is_new_entity {
                sweep.start(row.entity, row.time)?;
            }
            sweep.advance(row.time)?;
        }

        let plan = self.plan;
        for SignalColumns { signal, columns } in plan.signals() {
            let sweep = self.of_signal(*signal);
            for column in columns {
                values[column.index] = sweep.value(column.measure);
            }
        }
        let mut counts_of_all = Reader::new(counts_of_all);
        for ratio in plan.ratios() {
            let own = Fraction {
                numerator: self.of_signal(ratio.signals.numerator).value(ratio.measure()),
                denominator: self.of_signal(ratio.signals.denominator).value(ratio.measure()),
            };
            let all = Fraction {
                numerator: counts_of_all.varint().or_unreadable()?,
                denominator: counts_of_all.varint().or_unreadable()?,
            };
            values[ratio.index] = ratio.value(own, all);
        }
        Ok(())
    }
}

fn sweep_series(
    mut rows: Merge,
    plan: &FeaturePlan,
    snapshot: &Snapshot<'_>,
    mut by_index: Sorter,
    report: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<Merge> {
    let mut sweeps = Sweeps::new(plan, snapshot);
    let mut values = vec![0.0; plan.width()];
    let mut entry = Entry::default();
    let mut joined = Entry::default();
    let mut done = 0_u64;
    while rows.advance(&mut entry)? {
        let row = JoinRow::decode(Order::ByEntity, &entry.key)?;
        sweeps.read(row, &entry.value, &mut values)?;

        joined.key.clear();
        joined.key.extend(row.index.to_be_bytes());
        joined.value.clear();
        for &value in &values {
            joined.value.put_f64(value);
        }
        by_index.push(&joined)?;
        done += 1;
        if done.is_multiple_of(REPORT_ROWS) {
            report(done)?;
        }
    }
    report(done)?;
    by_index.finish()
}
