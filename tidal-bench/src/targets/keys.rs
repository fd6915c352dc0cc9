//! What derived signals cost to write, to keep in memory and to read, on the shop workload.

use std::cell::Cell;
use std::collections::HashMap;

use anyhow::{Result, ensure};
use tidal::{Batch, Context, Db, EntityId, Event, Record, Signal, Timestamp};

use crate::child;
use crate::cost::Cost;
use crate::measure::{self, Side};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::expected::Expected;
use crate::workload::shop::{self, CATEGORIES, SIGNALS, Shop, ShopEvent};
use crate::workload::{BATCH, END, FEATURES, HOUR};

/// The features that are read of each derived signal.
const READ: usize = 3;
/// The requests whose answers are checked.
const CHECKED_REQUESTS: usize = 5;
/// The requests that take turns in a timed read.
const CONTEXTS: usize = 10_000;

/// Where the category of an event comes from.
#[derive(Clone, Copy, PartialEq)]
enum Category {
    /// Its own field, so a read's context has one for all the candidates.
    OfEvent,
    /// Its item's record, so each candidate has its own.
    OfItem,
}

/// Which of a user, a category and an item one derived signal is keyed by.
#[derive(Clone, Copy)]
struct By {
    name: &'static str,
    user: bool,
    category: bool,
    item: bool,
}

const DERIVED: [By; 4] = [
    By { name: "by_user", user: true, category: false, item: false },
    By { name: "by_category", user: false, category: true, item: false },
    By { name: "by_user_item", user: true, category: false, item: true },
    By { name: "by_user_category", user: true, category: true, item: false },
];

impl By {
    fn signal(self, category: Category) -> Signal {
        let category = if category == Category::OfEvent { "category" } else { "item.category" };
        let parts = [(self.user, "user"), (self.category, category), (self.item, "entity")];
        let parts = parts.into_iter().filter_map(|(is_part, part)| is_part.then_some(part));
        Signal::new(self.name).derived_from(SIGNALS).by(parts)
    }

    /// The numbers of an event's key, with 0 for what is no part of it.
    fn key(self, event: &ShopEvent, category: Category) -> [u32; 3] {
        let category = match category {
            Category::OfEvent => event.category,
            Category::OfItem => category_of(event.item),
        };
        let part = |is_part: bool, number: u32| if is_part { number } else { 0 };
        [
            part(self.user, event.user),
            part(self.category, category.into()),
            part(self.item, event.item),
        ]
    }
}

fn category_of(item: u32) -> u8 {
    (item % u32::from(CATEGORIES)) as u8
}

pub fn cpu_and_memory(suite: &mut Suite) -> Result<()> {
    let shop = Shop::beside(suite.shape)?;
    let without = Cost::of_ingest(Shop::builder()?, suite.folder()?.path(), || shop.batches())?;
    let folder = suite.folder()?;
    let builder = || Shop::builder_with(DERIVED.map(|by| by.signal(Category::OfEvent)));
    let cost = Cost::of_ingest(builder()?, folder.path(), || shop.batches())?;
    let db = builder()?.open(&folder)?;
    db.preload()?;
    check(&db, &shop, Category::OfEvent)?;
    db.close()?;
    suite.report.compare(
        "Shop with four derived signals, CPU per event",
        cost.cpu_per_event(),
        Peer::new("shop", without.cpu_per_event().value),
        Goal::AtMost(2.5),
    );
    suite.report.note("The same, ingest", cost.rate());
    suite.report.note("The same, bytes written per event", cost.written_per_event());

    for (what, weight) in
        [("Memory per key of up to three events", 1.0), ("The same, weighted", 2.5)]
    {
        let bytes = bytes_per_key(suite, weight)?;
        suite.report.compare(
            what,
            Figure::new(bytes, "B"),
            Peer::new("limit", 128.0),
            Goal::AtMost(1.0),
        );
    }
    Ok(())
}

/// Each key is a user and an item, and they have one, two and three events in turn.
fn bytes_per_key(suite: &Suite, weight: f64) -> Result<f64> {
    const ITEMS: usize = 100;
    let keys = suite.shape.entities;
    let folder = suite.folder()?;
    let db = Shop::builder_with([DERIVED[2].signal(Category::OfEvent)])?.open(&folder)?;
    let events_of = |key: usize| {
        (0..=key as i64 % 3).map(move |hours_ago| {
            let event =
                Event::new("view", shop::sku(key % ITEMS)).field("user", format!("user-{key:07}"));
            event.at(Timestamp::from_nanos(END - hours_ago * HOUR)).weight(weight)
        })
    };
    for first in (0..keys).step_by(BATCH) {
        db.write_batch((first..keys.min(first + BATCH)).flat_map(events_of))?;
    }
    db.preload()?;
    let resident = db.stats()?.signals.last().map(|signal| signal.resident_series);
    ensure!(resident == Some(keys as u64), "{resident:?} keys are in memory, and not {keys}");
    db.close()?;
    Ok(child::preloaded_bytes(folder.path())? / keys as f64)
}

pub fn read_with_a_context(suite: &mut Suite) -> Result<()> {
    let shop = Shop::beside(suite.shape)?;
    for (category, what) in [
        (Category::OfEvent, "12 features of four derived signals"),
        (Category::OfItem, "The same, with each item's category from its record"),
    ] {
        let folder = suite.folder()?;
        let db = Shop::builder_with(DERIVED.map(|by| by.signal(category)))?.open(&folder)?;
        if category == Category::OfItem {
            let record = |item| {
                Record::new(shop::sku(item))
                    .field("category", shop::category(category_of(item as u32)))
            };
            db.commit(Batch::from_iter((0..shop.items).map(record)))?;
        }
        for batch in shop.batches() {
            db.write_batch(batch)?;
        }
        db.checkpoint()?;
        db.preload()?;
        check(&db, &shop, category)?;

        // Each read is another request, and its time includes preparing the context.
        let features = db.features(feature_names())?;
        let contexts = Vec::from_iter(shop.events.iter().take(CONTEXTS).map(context_of));
        let requests = Cell::new(0);
        let ours = Side::new(features.names().len(), |candidates, out| {
            let context = &contexts[requests.replace(requests.get() + 1) % contexts.len()];
            Ok(features.with_context(context)?.read(candidates, out)?)
        });
        let plain = Side::ranking(&db)?;
        let items = shop.item_ids();
        let draw = |reads, seed| shop.candidates(&items, reads, seed);
        let [ours, plain] =
            measure::median_reads_of([&ours, &plain], |_, reads, seed| draw(reads, seed))?;
        suite.report.compare(
            what,
            Figure::new(ours, "µs"),
            Peer::new("R1", plain),
            Goal::AtMost(5.0),
        );
        db.close()?;
    }
    Ok(())
}

fn feature_names() -> Vec<String> {
    let of_signal = |by: By| FEATURES[..READ].iter().map(move |name| name.replace("view", by.name));
    DERIVED.into_iter().flat_map(of_signal).collect()
}

fn context_of(event: &ShopEvent) -> Context {
    Context::new().field("user", event.user()).field("category", event.category())
}

/// Checks the features of every item for a few requests, against sums over the events.
fn check(db: &Db, shop: &Shop, category: Category) -> Result<()> {
    let requests = &shop.events[..CHECKED_REQUESTS];
    let items: Vec<EntityId> = shop.item_ids();
    for by in DERIVED {
        let mut rows = HashMap::new();
        let mut wanted = Vec::new();
        for request in requests {
            for item in 0..shop.items as u32 {
                let next_row = rows.len();
                wanted.push(
                    *rows
                        .entry(by.key(&ShopEvent { item, ..*request }, category))
                        .or_insert(next_row),
                );
            }
        }
        let mut expected = Expected::new(rows.len(), END);
        for event in &shop.events {
            if let Some(&row) = rows.get(&by.key(event, category)) {
                expected.add(row, event.time, event.weight());
            }
        }
        let (expected, _) = expected.values().as_chunks::<{ FEATURES.len() }>();

        let features = db.features(FEATURES.map(|name| name.replace("view", by.name)))?;
        let mut values = Vec::new();
        for request in requests {
            values
                .extend(Side::tidal(features.with_context(&context_of(request))?).values(&items)?);
        }
        measure::check_equal(
            &values,
            &Vec::from_iter(wanted.into_iter().flat_map(|row| expected[row])),
        )?;
    }
    Ok(())
}
