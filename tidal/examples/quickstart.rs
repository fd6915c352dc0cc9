//! Writes a few events to `signals.tidal`, and reads them back in each way.

use std::time::Duration;
use tidal::{Db, EntityId, Event, ManualClock, Schema, Signal, Timestamp, Window};

fn main() -> Result<(), tidal::Error> {
    let now = Timestamp::from_nanos(1_700_000_000_000_000_000);
    let schema = Schema::builder().signal(Signal::new("view")).build()?;
    let db = Db::builder()
        .schema(schema)
        .clock(ManualClock::new(now)) // the system's clock by default
        .open("signals.tidal")?; // or .in_memory()

    db.write(Event::new("view", 42))?;
    db.write_batch([
        // any iterator of events
        Event::new("view", 7).at(now).weight(2.0),
        Event::new("view", "sku-9").id("request-1"),
    ])?;

    let views: u64 = db.read_windowed_count(42, "view", Window::TwentyFourHours)?;
    let score: f64 = db.read_decay_score(42, "view", Duration::from_secs(3600))?;
    let rate: f64 = db.read_velocity(42, "view", Window::OneHour)?;

    // Prepare once, share between threads, read on every request with no allocation.
    let features = db.features(["view.decay.24h", "view.count.1h"])?;
    let candidates = [EntityId::new(42), EntityId::new(7)];
    let mut matrix = [0.0_f64; 4]; // a row per candidate
    features.read(&candidates, &mut matrix)?;

    println!("{views} {score} {rate} {matrix:?}");
    db.close()
}
