//! `soak FOLDER EVENTS_A_DAY` runs a service for 90 simulated days, and fails unless its memory,
//! open files, threads and tiers level off. It needs Linux's `/proc`.

use std::error::Error;
use std::path::Path;
use std::time::Duration;
use std::{env, fs};

use tidal::*;

type Outcome<T> = Result<T, Box<dyn Error>>;

const DAYS: usize = 90;
const CHECKPOINTS_A_DAY: u64 = 2;
const DAY: Duration = Duration::from_secs(86_400);
/// Each measure, with how far it may rise besides an eighth. Steady growth would be near a third.
const MEASURES: [(&str, u64); 9] = [
    ("resident KiB", 8192),
    ("ledger KiB", 0),
    ("open files", 16),
    ("threads", 1),
    ("files", 32),
    ("raw KiB", 32),
    ("hourly KiB", 32),
    ("daily KiB", 32),
    ("state KiB", 64),
];

fn main() -> Outcome<()> {
    let args = Vec::from_iter(env::args());
    let [_, folder, events] = &args[..] else { return Err("see the top of soak.rs".into()) };
    let (folder, events): (&Path, u64) = (folder.as_ref(), events.parse()?);
    let clock = ManualClock::new(Timestamp::from_nanos(1_700_000_000_000_000_000));
    let retention = Retention::default().keep(Tier::Daily, Keep::Days(40));
    let schema = Schema::builder().signal(Signal::new("view")).retention(retention).build()?;
    let builder = Db::builder().schema(schema).clock(clock.clone()).durability(Durability::Batched);
    let db = builder
        .memory_budget(events as usize * 50)
        .dedup_capacity(events)
        .cache_bytes(events as usize * 20)
        .open(folder)?;
    db.sql("CREATE MATERIALIZED VIEW brands AS SELECT brand, count(*) FROM events GROUP BY brand")
        .run()?;

    println!("day\t{}", MEASURES.map(|(name, _)| name).join("\t"));
    let (mut random, mut days) = (fastrand::Rng::with_seed(1), Vec::new());
    for day in 1..=DAYS {
        for _ in 0..CHECKPOINTS_A_DAY {
            clock.advance(DAY / CHECKPOINTS_A_DAY as u32);
            serve(&db, clock.now(), events / CHECKPOINTS_A_DAY, events, &mut random)?;
            db.checkpoint()?;
        }
        days.push(measure(&db, folder)?);
        if day % 10 == 0 {
            println!("{day}\t{}", days[day - 1].map(|value| value.to_string()).join("\t"));
        }
    }
    db.close()?;

    // Retention has filled every tier by day 46. Compaction makes a sawtooth, so peaks are compared.
    for (nth, (name, slack)) in MEASURES.into_iter().enumerate() {
        let [before, after] = [&days[46..68], &days[68..]]
            .map(|days| days.iter().map(|day| day[nth]).max().unwrap_or(0));
        println!("{name}: at most {before} on days 47 to 68, and {after} on days 69 to 90");
        if after > before + before / 8 + slack {
            return Err(format!("{name} did not level off").into());
        }
    }
    Db::builder()
        .verify(folder)?
        .damage
        .into_iter()
        .next()
        .map_or(Ok(()), |error| Err(error.into()))
}

/// Half a day's requests. One event in twenty is up to ten days late.
fn serve(
    db: &Db,
    now: Timestamp,
    events: u64,
    entities: u64,
    random: &mut fastrand::Rng,
) -> Outcome<()> {
    let features = db.features(["view.decay.24h", "view.count.1h", "view.count.7d"])?;
    let entity = |random: &mut fastrand::Rng| (random.f64().powi(3) * entities as f64) as u64;
    for _ in 0..events / 100 {
        db.write_batch((0..100).map(|_| {
            let age = DAY.mul_f64(random.f64() * if random.u8(..20) == 0 { 10.0 } else { 0.5 });
            let event =
                Event::new("view", format!("sku-{}", entity(random))).at(now.saturating_sub(age));
            event.id(random.u64(..).to_string()).field("brand", random.i64(0..20))
        }))?;
        db.put(Record::new(entity(random) / 100).field("price", random.i64(0..100)))?;
        let candidates = [(); 20].map(|()| EntityId::from(format!("sku-{}", entity(random))));
        features.read(&candidates, &mut [0.0; 60])?;
    }
    db.erase(format!("sku-{}", entity(random)))?;
    db.top("view.decay.24h", 10)?;
    db.sql("SELECT brand, count(*) FROM events WHERE entity = 'sku-0' GROUP BY 1").run()?;
    Ok(())
}

fn measure(db: &Db, folder: &Path) -> Outcome<[u64; MEASURES.len()]> {
    let (stats, status) = (db.stats()?, fs::read_to_string("/proc/self/status")?);
    let field = |name: &str| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
            .ok_or("an unknown /proc")
    };
    let open_files = fs::read_dir("/proc/self/fd")?.count() as u64;
    let [raw, hourly, daily] = [0, 1, 2].map(|tier| stats.tiers[tier].bytes >> 10);
    Ok([
        field("VmRSS:")?,
        stats.ledger_bytes >> 10,
        open_files,
        field("Threads:")?,
        files(folder),
        raw,
        hourly,
        daily,
        stats.state_bytes >> 10,
    ])
}

/// A compaction may remove some meanwhile.
fn files(path: &Path) -> u64 {
    fs::read_dir(path)
        .map_or(1, |entries| entries.flatten().map(|entry| files(&entry.path())).sum())
}
