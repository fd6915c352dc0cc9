//! Checking that every row decodes, and that the tiers agree with one another.
//!
//! Counts and times must be equal. Sums and scores are compared where raw events are kept, since
//! only they say how much rounding there can have been.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::whole_series::{WholeSeries, WholeSeriesReader};
use crate::cold::format::keys::{CURSOR, INSTANTS, Key, MINUTES, NAME, RECORD, STATE, TierKey};
use crate::cold::format::meta::Meta;
use crate::cold::format::record::RecordRow;
use crate::cold::format::store::StoreReader;
use crate::cold::format::{lists, minutes, raw};
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::Maintenance;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Day, Error, Grain, Minute, Result, Tally, Tier, fields};
use crate::schema::Declared;
use crate::series::{Fingerprint, Layout, SeriesState, Totals};

/// No more disagreements than this are listed for a signal.
const MAX_LISTED: usize = 10;
/// Of the sum of a series' magnitudes.
const TOLERANCE: f64 = 1e-9;

#[derive(Default)]
pub(crate) struct Audit {
    pub(crate) series: u64,
    pub(crate) rows: u64,
    pub(crate) faults: Vec<Error>,
}

impl Audit {
    fn report(&mut self, store: StoreReader<'_>, reason: String) {
        self.faults.push(Error::damaged(store.path(), reason));
    }
}

impl Maintenance<'_> {
    /// Reads every row of the last checkpoint. No later one may be half made.
    pub(crate) fn audit(&self) -> Result<Audit> {
        let snapshot = self.cold().snapshot_of_store()?;
        let mut audit = Audit::default();
        for (declared, layout) in snapshot.layouts().iter() {
            self.audit_signal(&snapshot, declared, layout, &mut audit)?;
        }
        audit_other_rows(&snapshot, &mut audit)?;
        Ok(audit)
    }

    fn audit_signal(
        &self,
        snapshot: &Snapshot<'_>,
        declared: &Declared,
        layout: &Layout,
        audit: &mut Audit,
    ) -> Result<()> {
        let store = snapshot.store();
        let meta = snapshot.visibility().meta();
        let name = &declared.signal.name;
        let fingerprints = lists::of_fingerprints(declared.id).read(store, |bytes| bytes)?;
        let fingerprints = HashSet::from_iter(fingerprints);

        let mut stored = 0;
        let mut wrong = 0;
        let mut reader = WholeSeriesReader::new(snapshot, layout)?;
        while let Some(entity) = reader.next_entity() {
            let series = reader.read(entity, &mut check_fields)?;
            let mut finding = Comparison { series: &series, meta, layout }.disagreement();
            if series.state.is_some() {
                stored += 1;
                if finding.is_none() && !fingerprints.contains(&Fingerprint::of(entity).to_bytes())
                {
                    finding = Some("the list of fingerprints lacks it".to_owned());
                }
            }
            let Some(finding) = finding else { continue };
            wrong += 1;
            if wrong <= MAX_LISTED {
                let text = self.cold().name(&declared.signal.kind, entity)?;
                let text = text.unwrap_or_else(|| entity.to_string());
                audit.report(store, format!("in the {name} series of {text:?}, {finding}"));
            }
        }
        if wrong > MAX_LISTED {
            let unlisted = wrong - MAX_LISTED;
            audit.report(store, format!("the tiers disagree on {unlisted} more {name} series"));
        }
        let counted = self.cold().stored_series(declared.id);
        if stored != counted {
            audit.report(store, format!("it has {stored} {name} series and counts {counted}"));
        }
        audit.series += stored;
        audit.rows += reader.rows_read();
        Ok(())
    }
}

/// Decodes the rows that belong to no series.
fn audit_other_rows(snapshot: &Snapshot<'_>, audit: &mut Audit) -> Result<()> {
    let store = snapshot.store();
    let records = check_rows(store, STATE, Key::tagged(RECORD), |_, value| {
        check_fields(RecordRow::decode(value)?.fields)
    })?;
    let counted = snapshot.log_totals().records;
    if records != counted {
        audit.report(store, format!("it has {records} records and counts {counted}"));
    }
    audit.rows += records;
    audit.rows +=
        check_rows(store, STATE, Key::tagged(NAME), |_, value| fields::text_of(value).map(drop))?;
    audit.rows += check_rows(store, STATE, Key::tagged(CURSOR), |_, value| {
        Reader::whole(value, Reader::varint).map(drop)
    })?;
    audit.rows += check_rows(store, STATE, Key::tagged(MINUTES), |_, value| {
        minutes::decode_counts(value).map(drop)
    })?;
    for partition in &snapshot.visibility().meta().partitions[Tier::Raw].list {
        let name = partition.name(Tier::Raw);
        audit.rows += check_rows(store, &name, Key::EMPTY.signal(INSTANTS), |key, value| {
            raw::decode(TierKey::decode(Tier::Raw, key)?.day, value, |_, _, _| Ok(()))
        })?;
    }
    Ok(())
}

/// Runs `check` on the key and the value of each row under a prefix, and counts the rows.
fn check_rows(
    store: StoreReader<'_>,
    partition: &str,
    prefix: Key,
    check: impl Fn(&[u8], &[u8]) -> Decoded<()>,
) -> Result<u64> {
    let mut rows = 0;
    for row in store.scan_prefix(partition, prefix)? {
        let (key, value) = row?;
        store.decoded(partition, check(&key, &value))?;
        rows += 1;
    }
    Ok(rows)
}

fn check_fields(packed: &[u8]) -> Decoded<()> {
    fields::unpack(packed).map(drop)
}

/// Compares one series' tiers, two at a time, over the days that both keep.
struct Comparison<'a> {
    series: &'a WholeSeries,
    meta: &'a Meta,
    layout: &'a Layout,
}

impl Comparison<'_> {
    fn disagreement(&self) -> Option<String> {
        let no_state = SeriesState::default();
        let state = self.series.state.as_ref().unwrap_or(&no_state);
        if let Some(finding) = self.compare_totals(state) {
            return Some(finding);
        }
        for (pair, day) in [
            ("raw and hourly tiers", self.raw_against_hourly()),
            ("raw and daily tiers", self.raw_against_daily()),
            ("hourly and daily tiers", self.hourly_against_daily()),
            ("state and the daily tier", self.state_against_daily(state)),
        ] {
            if let Some(day) = day {
                return Some(format!("the {pair} differ on the day from {}", day.start()));
            }
        }
        None
    }

    fn compare_totals(&self, state: &SeriesState) -> Option<String> {
        let own = state.totals;
        let daily = self.series.daily_totals(self.layout);
        if own.tally.count != daily.tally.count {
            return Some(format!(
                "the state has {} events and the daily tier {}",
                own.tally.count, daily.tally.count
            ));
        }
        let raw: Tally = self.series.raw_minutes.values().copied().sum();
        let is_all_raw = raw.count == own.tally.count;
        if own.newest != daily.newest || (is_all_raw && !self.same_totals(&own, &daily)) {
            return Some("the state and the daily tier differ in their totals".to_owned());
        }
        None
    }

    fn cutoff(&self, tier: Tier) -> Day {
        self.meta.log_totals.cutoffs[tier]
    }

    fn raw_against_hourly(&self) -> Option<Day> {
        let raw = roll_up(&self.series.raw_minutes, |minute| Grain::Hour.floor(minute));
        let kept = self.series.hours.range(self.cutoff(Tier::Raw).first_minute()..);
        let hourly = roll_up(kept, |hour| hour);
        first_difference(&raw, &hourly, |a, b| self.same_tally(a, b)).map(|hour| hour.day())
    }

    fn raw_against_daily(&self) -> Option<Day> {
        let kept = self.series.days.range(self.cutoff(Tier::Raw)..);
        let daily = kept.map(|(&day, &totals)| (day, totals)).collect();
        first_difference(&self.series.raw_days, &daily, |a, b| self.same_totals(a, b))
    }

    fn hourly_against_daily(&self) -> Option<Day> {
        let hourly = roll_up(&self.series.hours, |hour| hour.day());
        let daily = self.daily_tallies(|day| day >= self.cutoff(Tier::Hourly));
        first_difference(&hourly, &daily, same_count)
    }

    fn state_against_daily(&self, state: &SeriesState) -> Option<Day> {
        let is_in_both = |day: Day| day >= self.meta.daily_floor && state.entries_of(day).is_some();
        let entries = state.recent.iter().filter(|(minute, _)| is_in_both(minute.day()));
        let own = roll_up(entries.map(|(minute, tally)| (minute, tally)), |minute| minute.day());
        first_difference(&own, &self.daily_tallies(is_in_both), same_count)
    }

    fn daily_tallies(&self, wanted: impl Fn(Day) -> bool) -> BTreeMap<Day, Tally> {
        let days = self.series.days.iter().filter(|&(&day, _)| wanted(day));
        days.map(|(&day, totals)| (day, totals.tally)).collect()
    }

    fn is_near(&self, a: f64, b: f64) -> bool {
        (a - b).abs() <= self.series.magnitude * TOLERANCE + f64::MIN_POSITIVE
    }

    fn same_tally(&self, a: &Tally, b: &Tally) -> bool {
        same_count(a, b) && self.is_near(a.sum, b.sum)
    }

    fn same_totals(&self, a: &Totals, b: &Totals) -> bool {
        let mut columns = 0..self.layout.half_lives.len();
        self.same_tally(&a.tally, &b.tally)
            && a.newest == b.newest
            && columns.all(|column| self.is_near(a.scores[column], b.scores[column]))
    }
}

fn same_count(a: &Tally, b: &Tally) -> bool {
    a.count == b.count
}

/// Adds tallies up by a coarser key.
fn roll_up<'a, K: Ord>(
    tallies: impl IntoIterator<Item = (&'a Minute, &'a Tally)>,
    key: impl Fn(Minute) -> K,
) -> BTreeMap<K, Tally> {
    let mut coarser = BTreeMap::<K, Tally>::new();
    for (&minute, &tally) in tallies {
        *coarser.entry(key(minute)).or_default() += tally;
    }
    coarser
}

/// The least key that only one map has, or whose values are not the same.
fn first_difference<K: Ord + Copy, V>(
    a: &BTreeMap<K, V>,
    b: &BTreeMap<K, V>,
    same: impl Fn(&V, &V) -> bool,
) -> Option<K> {
    let differs = |key: &K| match (a.get(key), b.get(key)) {
        (Some(a), Some(b)) => !same(a, b),
        _ => true,
    };
    a.keys().chain(b.keys()).copied().filter(differs).min()
}
