//! The shop workload: events as a real service sends them, with text entities, ids and fields.
//!
//! Each field is drawn for the event, and is not a property of its item. So no order of the events
//! makes a field free to store.

use std::hash::{DefaultHasher, Hash, Hasher};

use anyhow::{Result, ensure};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use tidal::{
    Db, DbBuilder, EntityId, Event, ManualClock, Schema, SchemaBuilder, Signal, Timestamp, Value,
};

use super::expected::Expected;
use super::{BATCH, CANDIDATES, DAY, END, FEATURES, Shape};
use crate::measure::{self, Side};

pub const MILLISECOND: i64 = 1_000_000;
const SPAN: i64 = 7 * DAY;
pub const SIGNALS: [&str; 4] = ["view", "click", "cart", "purchase"];
const DEVICES: [&str; 3] = ["mobile", "desktop", "tablet"];
pub const CATEGORIES: u8 = 200;

pub struct Shop {
    pub items: usize,
    /// In order of time.
    pub events: Vec<ShopEvent>,
}

/// An event, as the numbers that its texts are made from.
#[derive(Clone, Copy)]
pub struct ShopEvent {
    pub signal: &'static str,
    /// The item's place in the order of popularity.
    pub item: u32,
    pub time: i64,
    pub device: &'static str,
    pub id: u128,
    pub user: u32,
    pub category: u8,
    pub cents: u32,
}

/// A hash of some events that does not depend on their order.
#[derive(Default, PartialEq)]
pub struct Digest(u64);

impl Shop {
    /// At full scale this is 3,000,000 events of 300,000 items and 200,000 users.
    pub fn beside(bulk: Shape) -> Result<Self> {
        let count = bulk.entities * 3;
        let items = count / 10;
        let item_ranks = Zipf::new(items as f64, 1.0)?;
        let user_ranks = Zipf::new((count / 15) as f64, 1.0)?;
        let mut random = SmallRng::seed_from_u64(0);

        let millis = (END - SPAN) / MILLISECOND..END / MILLISECOND;
        let mut times = Vec::from_iter((0..count).map(|_| random.random_range(millis.clone())));
        times.sort_unstable();
        let event_at = |millis: i64| ShopEvent {
            signal: match random.random_range(0..100) {
                0..85 => "view",
                85..95 => "click",
                95..98 => "cart",
                _ => "purchase",
            },
            item: random.sample(item_ranks) as u32 - 1,
            time: millis * MILLISECOND,
            device: DEVICES[random.random_range(0..DEVICES.len())],
            id: random.random(),
            user: random.sample(user_ranks) as u32 - 1,
            category: random.random_range(0..CATEGORIES),
            cents: random.random_range(100..20_000),
        };
        Ok(Self { items, events: times.into_iter().map(event_at).collect() })
    }

    /// A builder with the four signals, and a clock that stands at [`END`].
    pub fn builder() -> Result<DbBuilder> {
        Self::builder_with([])
    }

    /// The same with more signals.
    pub fn builder_with(more: impl IntoIterator<Item = Signal>) -> Result<DbBuilder> {
        let signals = SIGNALS.map(Signal::new).into_iter().chain(more);
        let schema = signals.fold(Schema::builder(), SchemaBuilder::signal).build()?;
        let clock = ManualClock::new(Timestamp::from_nanos(END));
        Ok(Db::builder().schema(schema).clock(clock))
    }

    pub fn batches(&self) -> impl Iterator<Item = Vec<Event>> {
        self.events
            .chunks(BATCH)
            .map(|events| events.iter().map(|event| event.to_event()).collect())
    }

    /// The id of each item, in order of popularity.
    pub fn item_ids(&self) -> Vec<EntityId> {
        (0..self.items).map(|item| EntityId::from(sku(item))).collect()
    }

    /// The candidates of some reads, end to end, drawn by Zipf from [`Shop::item_ids`].
    pub fn candidates(&self, items: &[EntityId], reads: usize, seed: u64) -> Result<Vec<EntityId>> {
        let ranks = Zipf::new(self.items as f64, 1.0)?;
        let mut random = SmallRng::seed_from_u64(seed);
        Ok((0..reads * CANDIDATES).map(|_| items[random.sample(ranks) as usize - 1]).collect())
    }

    pub fn digest(&self) -> Digest {
        let mut digest = Digest::default();
        for event in &self.events {
            digest.add(&event.to_event());
        }
        digest
    }

    /// Checks each signal's ranking read of every item, and every part of every stored event.
    pub fn check(&self, db: &Db) -> Result<()> {
        let items = self.item_ids();
        for signal in SIGNALS {
            let mut expected = Expected::new(self.items, END);
            for event in self.events.iter().filter(|event| event.signal == signal) {
                expected.add(event.item as usize, event.time, event.weight());
            }
            let features = db.features(FEATURES.map(|name| name.replace("view", signal)))?;
            measure::check_equal(&Side::tidal(features).values(&items)?, expected.values())?;
        }

        let mut digest = Digest::default();
        db.scan_events(|signal, entity, stored| {
            let mut event =
                Event::new(signal.name(), entity.clone()).at(stored.time).weight(stored.weight);
            if let Some(id) = stored.id {
                event = event.id(id);
            }
            for (name, value) in stored.fields {
                event = event.field(name, value);
            }
            digest.add(&event);
            anyhow::Ok(())
        })?;
        ensure!(digest == self.digest(), "the stored events differ from those written");
        measure::check_tiers(db, self.events.len())
    }
}

/// The text id of an item.
pub fn sku(item: usize) -> String {
    format!("sku-{item:07}")
}

pub fn category(number: u8) -> String {
    format!("category-{number:03}")
}

impl ShopEvent {
    pub fn entity(&self) -> String {
        sku(self.item as usize)
    }

    pub fn weight(&self) -> f64 {
        if matches!(self.signal, "cart" | "purchase") { self.price() } else { 1.0 }
    }

    pub fn id(&self) -> String {
        format!("{:032x}", self.id)
    }

    pub fn user(&self) -> String {
        format!("user-{:06}", self.user)
    }

    pub fn category(&self) -> String {
        category(self.category)
    }

    pub fn price(&self) -> f64 {
        f64::from(self.cents) / 100.0
    }

    fn to_event(self) -> Event {
        Event::new(self.signal, self.entity())
            .at(Timestamp::from_nanos(self.time))
            .weight(self.weight())
            .id(self.id())
            .field("user", self.user())
            .field("category", self.category())
            .field("device", self.device)
            .field("price", self.price())
    }
}

impl Digest {
    pub fn add(&mut self, event: &Event) {
        let mut hasher = DefaultHasher::new();
        event.signal().hash(&mut hasher);
        event.entity().text().hash(&mut hasher);
        event.given_time().map(Timestamp::as_nanos).hash(&mut hasher);
        event.given_weight().to_bits().hash(&mut hasher);
        event.given_id().hash(&mut hasher);
        // A store may give the fields back in another order.
        let mut fields = Vec::from_iter(event.fields());
        fields.sort_by_key(|(name, _)| name);
        for (name, value) in fields {
            name.hash(&mut hasher);
            match value {
                Value::Text(text) => text.hash(&mut hasher),
                other => format!("{other:?}").hash(&mut hasher),
            }
        }
        self.0 = self.0.wrapping_add(hasher.finish());
    }
}
