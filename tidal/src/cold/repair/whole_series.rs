//! All that the store has of each series of a signal, by a k-way merge over every partition.

use std::collections::BTreeMap;

use crate::cold::format::keys::{self, BASE, Key, SERIES, STATE};
use crate::cold::format::raw;
use crate::cold::format::rows::{Base, Body, Hours, Rollup, Stored};
use crate::cold::format::store::StoreReader;
use crate::cold::read::cursor::PartitionCursor;
use crate::cold::read::snapshot::{Snapshot, TierRow};
use crate::model::codec::{Decoded, Malformed};
use crate::model::{Day, EntityId, Minute, Result, Tally, Tier, detail};
use crate::series::{Layout, SeriesState, Totals};
use crate::storage::{Bytes, KeyValues};

/// Is handed the packed fields of each raw event.
pub(super) type OnFields<'a> = &'a mut dyn FnMut(&[u8]) -> Decoded<()>;

/// One series, as each tier has it.
#[derive(Default)]
pub(super) struct WholeSeries {
    pub(super) state: Option<SeriesState>,
    pub(super) base: Base,
    pub(super) days: BTreeMap<Day, Totals>,
    pub(super) hours: BTreeMap<Minute, Tally>,
    /// What its raw events add up to, by day.
    pub(super) raw_days: BTreeMap<Day, Totals>,
    /// The same, by minute.
    pub(super) raw_minutes: BTreeMap<Minute, Tally>,
    /// The sum of its raw weights' magnitudes, which bounds what rounding can do.
    pub(super) magnitude: f64,
}

impl WholeSeries {
    /// What its base and its daily rows add up to.
    pub(super) fn daily_totals(&self, layout: &Layout) -> Totals {
        let mut totals = self.base.totals;
        for of_day in self.days.values() {
            totals.merge(of_day, &layout.half_lives);
        }
        totals
    }

    fn add_row(
        &mut self,
        tier: Tier,
        row: &TierRow,
        layout: &Layout,
        on_fields: OnFields<'_>,
    ) -> Decoded<()> {
        let day = row.key.day;
        match tier {
            Tier::Daily => {
                self.days.insert(day, Stored::decode(&row.value)?.body);
            }
            Tier::Hourly => {
                self.hours.extend(Stored::<Hours>::decode(&row.value)?.body.into_buckets(day));
            }
            Tier::Raw => raw::decode(day, &row.value, |time, weight, detail| {
                if time.day() != day {
                    return Err(Malformed);
                }
                let event = Totals::of_one(time, weight);
                self.raw_days.entry(day).or_default().merge(&event, &layout.half_lives);
                *self.raw_minutes.entry(time.minute()).or_default() += event.tally;
                self.magnitude += weight.abs();
                let fields = detail::split(detail)?.fields;
                on_fields(fields)
            })?,
        }
        Ok(())
    }
}

/// Gives the series of one signal, in order of entity.
pub(super) struct WholeSeriesReader<'a> {
    store: StoreReader<'a>,
    layout: &'a Layout,
    states: StateCursor<'a>,
    bases: StateCursor<'a>,
    partitions: Vec<PartitionCursor<'a>>,
}

impl<'a> WholeSeriesReader<'a> {
    /// `snapshot` is of the store alone.
    pub(super) fn new(snapshot: &'a Snapshot<'a>, layout: &'a Layout) -> Result<Self> {
        let visibility = snapshot.visibility();
        let mut partitions = Vec::new();
        for days in [
            visibility.retained(Tier::Raw, Day::MIN..=Day::MAX),
            visibility.retained(Tier::Hourly, Day::MIN..=Day::MAX),
            visibility.unfolded(visibility.meta().daily_floor, Day::MAX),
        ] {
            partitions.extend(PartitionCursor::for_days(snapshot, layout, days));
        }
        for cursor in &mut partitions {
            cursor.advance_to(EntityId::new(0))?;
        }
        let store = snapshot.store();
        let states = StateCursor::new(store, SERIES, layout)?;
        let bases = StateCursor::new(store, BASE, layout)?;
        Ok(Self { store, layout, states, bases, partitions })
    }

    pub(super) fn rows_read(&self) -> u64 {
        let of_tiers: u64 = self.partitions.iter().map(PartitionCursor::rows_read).sum();
        self.states.rows_read + self.bases.rows_read + of_tiers
    }

    /// The entity of the next series, which [`Self::read`] then takes.
    pub(super) fn next_entity(&self) -> Option<EntityId> {
        let of_tiers = self.partitions.iter().filter_map(|cursor| Some(cursor.peek()?.entity));
        of_tiers.chain(self.states.peek()).chain(self.bases.peek()).min()
    }

    pub(super) fn read(
        &mut self,
        entity: EntityId,
        on_fields: OnFields<'_>,
    ) -> Result<WholeSeries> {
        let mut series = WholeSeries {
            state: self.states.take(entity)?,
            base: self.bases.take(entity)?.unwrap_or_default(),
            ..WholeSeries::default()
        };
        for cursor in &mut self.partitions {
            while cursor.peek().is_some_and(|key| key.entity == entity)
                && let Some(row) = cursor.step()?
            {
                let added = series.add_row(cursor.tier(), &row, self.layout, on_fields);
                self.store.decoded(cursor.partition_name(), added)?;
            }
        }
        Ok(series)
    }
}

/// A place among one signal's states, or its bases.
struct StateCursor<'a> {
    store: StoreReader<'a>,
    rows: KeyValues,
    next: Option<(EntityId, Bytes)>,
    rows_read: u64,
}

impl<'a> StateCursor<'a> {
    fn new(store: StoreReader<'a>, tag: u8, layout: &Layout) -> Result<Self> {
        let rows = store.scan_prefix(STATE, Key::tagged(tag).revision(layout))?;
        let mut cursor = Self { store, rows, next: None, rows_read: 0 };
        cursor.fetch()?;
        Ok(cursor)
    }

    fn fetch(&mut self) -> Result<()> {
        if let Some((key, value)) = self.rows.next().transpose()? {
            self.next = Some((self.store.decoded(STATE, keys::entity_of(&key))?, value));
            self.rows_read += 1;
        }
        Ok(())
    }

    fn peek(&self) -> Option<EntityId> {
        self.next.as_ref().map(|&(entity, _)| entity)
    }

    /// The next row, if it is this entity's.
    fn take<B: Body>(&mut self, entity: EntityId) -> Result<Option<B>> {
        let Some((_, value)) = self.next.take_if(|(next, _)| *next == entity) else {
            return Ok(None);
        };
        self.fetch()?;
        Ok(Some(self.store.decoded(STATE, Stored::decode(&value))?.body))
    }
}
