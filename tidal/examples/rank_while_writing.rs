//! Ranks 200 candidates again and again while another thread writes views and purchases.
//!
//! ```text
//! cargo run --release --example rank_while_writing
//! ```

use std::thread;
use std::time::{Duration, Instant};

use tidal::{Db, EntityId, Error, Event, Schema, Signal};

const ITEMS: u64 = 200;
const FEATURES: [&str; 3] = ["view.decay.1h", "view.count.1h", "purchase.count.24h"];

fn main() -> Result<(), Error> {
    let schema =
        Schema::builder().signal(Signal::new("view")).signal(Signal::new("purchase")).build()?;
    let db = Db::builder().schema(schema).in_memory()?;
    let writer = thread::spawn({
        let db = db.clone();
        move || write_traffic(&db)
    });

    // A service does this once, and keeps a buffer for each thread.
    let features = db.features(FEATURES)?;
    let candidates: Vec<EntityId> = (0..ITEMS).map(EntityId::new).collect();
    let mut rows = vec![[0.0; FEATURES.len()]; candidates.len()];

    while !writer.is_finished() {
        thread::sleep(Duration::from_millis(200));
        let started = Instant::now();
        features.read(&candidates, rows.as_flattened_mut())?;
        let took = started.elapsed();

        let mut ranking = Vec::new();
        for (item, &row) in candidates.iter().zip(&rows) {
            ranking.push((item.get(), score(row)));
        }
        ranking.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        println!("read in {took:>8.1?}; best (item, score): {:.0?}", &ranking[..3]);
    }
    match writer.join() {
        Ok(written) => written?,
        Err(panic) => std::panic::resume_unwind(panic),
    }
    db.close()
}

/// Recent views, with a boost for items whose views turn into purchases.
fn score([decayed_views, views, purchases]: [f64; FEATURES.len()]) -> f64 {
    decayed_views * (1.0 + 10.0 * purchases / (views + 10.0))
}

/// Steady traffic for a second, in which item 137 takes off halfway through.
fn write_traffic(db: &Db) -> Result<(), Error> {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..100 {
        let mut events = Vec::new();
        for _ in 0..500 {
            let is_hit = round > 50 && random.u8(..10) == 0;
            // The lesser of two draws makes items with low numbers more popular.
            let item = if is_hit { 137 } else { random.u64(..ITEMS).min(random.u64(..ITEMS)) };
            let signal = if random.u8(..30) == 0 { "purchase" } else { "view" };
            events.push(Event::new(signal, item));
        }
        db.write_batch(events)?;
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
