//! Checking that the tiers agree with one another.
//!
//! Counts and times must be equal. Sums and scores are compared where raw events are kept, since
//! only they say how much rounding there can have been.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;

use super::gather::{Gathered, rolled_up};
use crate::cold::format::keys::{
    CURSOR, INSTANTS, Key, MINUTES, NAME, RECORD, ROSTER, STATE, TierKey,
};
use crate::cold::format::lists::List;
use crate::cold::format::meta::Meta;
use crate::cold::format::raw;
use crate::cold::memtable::records::RecordRow;
use crate::cold::read::timeline;
use crate::cold::tier::Maintenance;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Day, Error, Grain, Result, Tally, Tier, fields};
use crate::schema::Declared;
use crate::series::{Fingerprint, Layout, Totals};

/// No more disagreements than this are listed for a signal.
const MAX_LISTED: usize = 10;
const TOLERANCE: f64 = 1e-9;

type ReadRow<'a> = &'a dyn Fn(&[u8], &[u8]) -> Decoded<()>;

#[derive(Default)]
pub(crate) struct Audit {
    pub(crate) series: u64,
    pub(crate) rows: u64,
    pub(crate) faults: Vec<Error>,
}

impl Maintenance<'_> {
    /// Reads every row of the last checkpoint. No later one may be half made.
    pub(crate) fn audit(&self) -> Result<Audit> {
        let (meta, mut audit) = (self.cold.meta(), Audit::default());
        for declared in meta.catalog.signals() {
            self.audit_signal(&meta, declared, &mut audit)?;
        }
        let read = |partition: &str, prefix: Key, read: ReadRow<'_>| {
            self.cold.scan(partition, prefix)?.try_fold(0, |rows, row| {
                let (key, value) = row?;
                self.cold.decoded(partition, read(&key, &value)).map(|()| rows + 1)
            })
        };
        let records = read(STATE, Key::tagged(RECORD), &|_, value| {
            check_fields(RecordRow::decode(value)?.fields)
        })?;
        if records != meta.log_totals.records {
            audit.faults.push(
                self.fault(format!(
                    "it has {records} records and counts {}",
                    meta.log_totals.records
                )),
            );
        }
        audit.rows += records
            + read(STATE, Key::tagged(NAME), &|_, value| fields::text_of(value).map(drop))?
            + read(STATE, Key::tagged(CURSOR), &|_, value| {
                Reader::whole(value, Reader::varint).map(drop)
            })?
            + read(STATE, Key::tagged(MINUTES), &|_, value| {
                timeline::decode_minutes(value).map(drop)
            })?;
        for partition in &meta.partitions[Tier::Raw].list {
            audit.rows +=
                read(&partition.name(Tier::Raw), Key::EMPTY.signal(INSTANTS), &|key, value| {
                    raw::decode(TierKey::decode(Tier::Raw, key)?.day, value, |_, _, _| Ok(()))
                })?;
        }
        Ok(audit)
    }

    fn audit_signal(&self, meta: &Meta, declared: &Declared, audit: &mut Audit) -> Result<()> {
        let (cold, layout, name) = (self.cold, Layout::of(declared), &declared.signal.name);
        let roster = HashSet::from_iter(
            List(Key::tagged(ROSTER).signal(declared.id)).read(cold, |bytes| bytes)?,
        );
        let (mut stored, mut wrong) = (0, 0);
        cold.gather(meta, &layout, &mut check_fields, |entity, series| {
            stored += u64::from(series.state.is_some());
            audit.rows += series.rows;
            let is_listed =
                series.state.is_none() || roster.contains(&Fingerprint::of(entity).to_bytes());
            let found = series
                .disagreement(meta, &layout)
                .or((!is_listed).then(|| "the roster lacks it".to_owned()));
            if let Some(what) = found.inspect(|_| wrong += 1).filter(|_| wrong <= MAX_LISTED) {
                let text =
                    cold.name(&declared.signal.kind, entity)?.unwrap_or_else(|| entity.to_string());
                audit.faults.push(self.fault(format!("in the {name} series of {text:?}, {what}")));
            }
            Ok(())
        })?;
        if wrong > MAX_LISTED {
            audit.faults.push(
                self.fault(format!(
                    "the tiers disagree on {} more {name} series",
                    wrong - MAX_LISTED
                )),
            );
        }
        let counted = cold.stored_series(declared.id);
        if stored != counted {
            audit
                .faults
                .push(self.fault(format!("it has {stored} {name} series and counts {counted}")));
        }
        audit.series += stored;
        Ok(())
    }

    fn fault(&self, reason: String) -> Error {
        Error::damaged(self.cold.engine.path(), reason)
    }
}

fn check_fields(packed: &[u8]) -> Decoded<()> {
    fields::unpack(packed).map(drop)
}

impl Gathered {
    fn disagreement(&self, meta: &Meta, layout: &Layout) -> Option<String> {
        let (cutoffs, state) = (meta.log_totals.cutoffs, self.state.clone().unwrap_or_default());
        let is_near =
            |a: f64, b: f64| (a - b).abs() <= self.magnitude * TOLERANCE + f64::MIN_POSITIVE;
        let same_count = |a: &Tally, b: &Tally| a.count == b.count;
        let same_tally = |a: &Tally, b: &Tally| a.count == b.count && is_near(a.sum, b.sum);
        let same_totals = |a: &Totals, b: &Totals| {
            let mut scores = a.scores.iter().zip(b.scores).take(layout.half_lives.len());
            same_tally(&a.tally, &b.tally)
                && a.newest == b.newest
                && scores.all(|(&a, b)| is_near(a, b))
        };

        let (own, added) = (state.totals, self.totals(layout));
        if own.tally.count != added.tally.count {
            return Some(format!(
                "the state has {} events and the daily tier {}",
                own.tally.count, added.tally.count
            ));
        }
        let is_all_raw = own.tally.count == self.raw_minutes.values().copied().sum::<Tally>().count;
        if own.newest != added.newest || is_all_raw && !same_totals(&own, &added) {
            return Some("the state and the daily tier differ in their totals".to_owned());
        }

        let days = |from: Day| {
            BTreeMap::from_iter(self.days.range(from..).map(|(&day, totals)| (day, totals.tally)))
        };
        let raw_hours = rolled_up(&self.raw_minutes, |minute| Grain::Hour.floor(minute));
        let kept_hours =
            rolled_up(self.hours.range(cutoffs[Tier::Raw].first_minute()..), |hour| hour);
        let raw_days = BTreeMap::from_iter(
            self.days.range(cutoffs[Tier::Raw]..).map(|(&day, &totals)| (day, totals)),
        );
        let is_warm = |day: Day| day >= meta.daily_floor && state.entries_of(day).is_some();
        let warm = state
            .recent
            .iter()
            .filter(|(minute, _)| is_warm(minute.day()))
            .map(|(minute, tally)| (minute, tally));
        let mut warm_days = days(Day::MIN);
        warm_days.retain(|&day, _| is_warm(day));
        [
            (
                "raw and hourly tiers",
                first_difference(&raw_hours, &kept_hours, same_tally).map(|hour| hour.day()),
            ),
            ("raw and daily tiers", first_difference(&self.raw_days, &raw_days, same_totals)),
            (
                "hourly and daily tiers",
                first_difference(
                    &rolled_up(&self.hours, |hour| hour.day()),
                    &days(cutoffs[Tier::Hourly]),
                    same_count,
                ),
            ),
            (
                "state and the daily tier",
                first_difference(&rolled_up(warm, |minute| minute.day()), &warm_days, same_count),
            ),
        ]
        .into_iter()
        .find_map(|(pair, day)| Some(format!("the {pair} differ on the day from {}", day?.start())))
    }
}

fn first_difference<K: Ord + Copy, V>(
    a: &BTreeMap<K, V>,
    b: &BTreeMap<K, V>,
    same: impl Fn(&V, &V) -> bool,
) -> Option<K> {
    let differs = |key: &&K| !a.get(key).zip(b.get(key)).is_some_and(|(a, b)| same(a, b));
    BTreeSet::from_iter(a.keys().chain(b.keys()).filter(differs)).first().map(|&&key| key)
}
