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

        let score = |[decayed, views, purchases]: [f64; 3]| {
            decayed * (1.0 + 10.0 * purchases / (views + 10.0))
        };
        let mut ranking: Vec<_> =
            candidates.iter().zip(&rows).map(|(item, &row)| (item.get(), score(row))).collect();
        ranking.sort_by(|a, b| b.1.total_cmp(&a.1));
        println!("read in {took:>8.1?}; best (item, score): {:.0?}", &ranking[..3]);
    }
    writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    db.close()
}

/// Steady traffic for a second, in which item 137 takes off halfway through.
fn write_traffic(db: &Db) -> Result<(), Error> {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..100 {
        db.write_batch((0..500).map(|_| {
            let is_hit = round > 50 && random.u8(..10) == 0;
            let item = if is_hit { 137 } else { random.u64(..ITEMS).min(random.u64(..ITEMS)) };
            Event::new(if random.u8(..30) == 0 { "purchase" } else { "view" }, item)
        }))?;
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
