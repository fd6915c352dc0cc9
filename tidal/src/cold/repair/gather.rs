//! All that the store has of each series of a signal, in one pass over every partition.

use std::collections::BTreeMap;

use crate::cold::format::keys::{self, BASE, Key, SERIES, STATE, TierKey};
use crate::cold::format::meta::Meta;
use crate::cold::format::raw;
use crate::cold::format::rows::{self, Base, Hours};
use crate::cold::tier::ColdTier;
use crate::model::codec::{Decoded, Malformed};
use crate::model::{Day, EntityId, Minute, Result, Tally, Tier, detail};
use crate::series::{Layout, SeriesState, Totals};
use crate::storage::{Bytes, KeyValues};

/// One series, without the rows that have expired or that no checkpoint has committed.
#[derive(Default)]
pub(crate) struct Gathered {
    pub(crate) state: Option<SeriesState>,
    pub(crate) base: Base,
    pub(crate) days: BTreeMap<Day, Totals>,
    pub(crate) hours: BTreeMap<Minute, Tally>,
    /// What its raw events add up to, by day and by minute.
    pub(crate) raw_days: BTreeMap<Day, Totals>,
    pub(crate) raw_minutes: BTreeMap<Minute, Tally>,
    /// The sum of their weights' magnitudes, which bounds what rounding can do.
    pub(crate) magnitude: f64,
    pub(crate) rows: u64,
}

/// Is handed the packed fields of each raw event.
type OnFields<'a> = &'a mut dyn FnMut(&[u8]) -> Decoded<()>;

#[derive(Clone, Copy)]
enum Part {
    State,
    Base,
    Of(Tier),
}

struct Cursor {
    part: Part,
    partition: String,
    rows: KeyValues,
    next: Option<(EntityId, Bytes, Bytes)>,
}

impl Cursor {
    fn step(&mut self, cold: &ColdTier) -> Result<Option<(EntityId, Bytes, Bytes)>> {
        let next = self.rows.next().transpose()?.map(|(key, value)| {
            let entity = match self.part {
                Part::Of(tier) => TierKey::decode(tier, &key).map(|key| key.entity),
                Part::State | Part::Base => keys::entity_of(&key),
            };
            entity.map(|entity| (entity, key, value))
        });
        Ok(std::mem::replace(&mut self.next, cold.decoded(&self.partition, next.transpose())?))
    }
}

impl ColdTier {
    /// Hands each series to `visit`, in order of entity.
    pub(crate) fn gather(
        &self,
        meta: &Meta,
        layout: &Layout,
        on_fields: OnFields<'_>,
        mut visit: impl FnMut(EntityId, Gathered) -> Result<()>,
    ) -> Result<()> {
        let own = [(Part::State, SERIES), (Part::Base, BASE)]
            .map(|(part, tag)| (part, STATE.to_owned(), Key::tagged(tag).revision(layout)));
        let tiers = meta
            .tier_partitions()
            .map(|(tier, name)| (Part::Of(tier), name, Key::of_signal(tier, layout)));
        let mut cursors = Vec::new();
        for (part, partition, prefix) in own.into_iter().chain(tiers) {
            let mut cursor =
                Cursor { part, rows: self.scan(&partition, prefix)?, partition, next: None };
            cursor.step(self)?;
            cursors.push(cursor);
        }
        while let Some(entity) = cursors.iter().filter_map(|each| Some(each.next.as_ref()?.0)).min()
        {
            let mut series = Gathered::default();
            for cursor in &mut cursors {
                while cursor.next.as_ref().is_some_and(|next| next.0 == entity)
                    && let Some((_, key, value)) = cursor.step(self)?
                {
                    let taken = series.take(cursor.part, (&key, &value), meta, layout, on_fields);
                    self.decoded(&cursor.partition, taken)?;
                }
            }
            visit(entity, series)?;
        }
        Ok(())
    }
}

impl Gathered {
    fn take(
        &mut self,
        part: Part,
        (key, value): (&[u8], &[u8]),
        meta: &Meta,
        layout: &Layout,
        on_fields: OnFields<'_>,
    ) -> Decoded<()> {
        self.rows += 1;
        let (tier, key @ TierKey { day, .. }) = match part {
            Part::State => return rows::decode(value).map(|row| self.state = Some(row.body)),
            Part::Base => return rows::decode(value).map(|row| self.base = row.body),
            Part::Of(tier) => (tier, TierKey::decode(tier, key)?),
        };
        match tier {
            _ if day < meta.first_written(tier) || !meta.has_committed(&key) => {}
            Tier::Daily => _ = self.days.insert(day, rows::decode(value)?.body),
            Tier::Hourly => self.hours.extend(rows::decode::<Hours>(value)?.body.on(day)),
            Tier::Raw => raw::decode(day, value, |time, weight, detail| {
                let event = Totals::of_one(time, weight);
                self.raw_days.entry(day).or_default().merge(&event, &layout.half_lives);
                *self.raw_minutes.entry(time.minute()).or_default() += event.tally;
                self.magnitude += weight.abs();
                if time.day() == day { on_fields(detail::split(detail)?.1) } else { Err(Malformed) }
            })?,
        }
        Ok(())
    }

    /// What its base and its daily rows add up to.
    pub(crate) fn totals(&self, layout: &Layout) -> Totals {
        let mut totals = self.base.totals;
        self.days.values().for_each(|day| totals.merge(day, &layout.half_lives));
        totals
    }
}

/// Adds tallies up by a coarser key.
pub(crate) fn rolled_up<'a, K: Ord>(
    tallies: impl IntoIterator<Item = (&'a Minute, &'a Tally)>,
    key: impl Fn(Minute) -> K,
) -> BTreeMap<K, Tally> {
    let mut coarser = BTreeMap::<K, Tally>::new();
    tallies
        .into_iter()
        .for_each(|(&minute, &tally)| *coarser.entry(key(minute)).or_default() += tally);
    coarser
}
