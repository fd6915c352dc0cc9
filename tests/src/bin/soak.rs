//! `soak FOLDER EVENTS_A_DAY` runs a service for 90 simulated days, and fails unless its memory,
//! open files, threads and tiers level off. It needs Linux's `/proc`.
//!
//! New users keep coming, each with a text and keys of their own, and go idle after a day.
//! Retention has filled every tier by day 46. Compaction makes each measure a sawtooth, so what is
//! compared is its peak over days 47 to 68 with its peak over the rest.

use std::path::Path;
use std::time::Duration;
use std::{env, fs};

use fastrand::Rng;
use tidal::*;
use tidal_tests::Outcome;

const DAYS: usize = 90;
const LAST_DAY_OF_FILLING: usize = 46;
const LAST_DAY_OF_BASELINE: usize = 68;
const CHECKPOINTS_A_DAY: u32 = 2;
const DAY: Duration = Duration::from_secs(86_400);

/// What is known of the service at the end of a day.
struct Sample {
    stats: Stats,
    resident_kib: u64,
    open_files: u64,
    threads: u64,
    files: u64,
}

struct Measure {
    name: &'static str,
    /// How far it may rise besides an eighth. Steady growth would be near a third.
    slack: u64,
    of: fn(&Sample) -> u64,
}

const MEASURES: [Measure; 11] = [
    Measure { name: "resident KiB", slack: 8192, of: |day| day.resident_kib },
    Measure { name: "ledger KiB", slack: 0, of: |day| day.stats.ledger_bytes >> 10 },
    Measure { name: "record KiB", slack: 16, of: |day| day.stats.record_bytes >> 10 },
    Measure {
        name: "series",
        slack: 0,
        of: |day| day.stats.signals.iter().map(|signal| signal.stored_series).sum(),
    },
    Measure { name: "open files", slack: 16, of: |day| day.open_files },
    Measure { name: "threads", slack: 1, of: |day| day.threads },
    Measure { name: "files", slack: 32, of: |day| day.files },
    Measure { name: "raw KiB", slack: 32, of: |day| day.stats.tiers[0].bytes >> 10 },
    Measure { name: "hourly KiB", slack: 32, of: |day| day.stats.tiers[1].bytes >> 10 },
    Measure { name: "daily KiB", slack: 32, of: |day| day.stats.tiers[2].bytes >> 10 },
    Measure { name: "state KiB", slack: 64, of: |day| day.stats.state_bytes >> 10 },
];

fn main() -> Outcome<()> {
    let args = Vec::from_iter(env::args());
    let [_, folder, events_a_day] = &args[..] else { return Err("see the top of soak.rs".into()) };
    let folder = Path::new(folder);
    let mut service = Service::open(folder, events_a_day.parse()?)?;

    println!("day\t{}", MEASURES.map(|measure| measure.name).join("\t"));
    let mut samples = Vec::new();
    for day in 1..=DAYS {
        service.run_for_a_day()?;
        let sample = Sample::take(&service.db, folder)?;
        if day % 10 == 0 {
            let values = MEASURES.map(|measure| (measure.of)(&sample).to_string());
            println!("{day}\t{}", values.join("\t"));
        }
        samples.push(sample);
    }
    service.db.close()?;

    for measure in &MEASURES {
        measure.check_levels_off(&samples)?;
    }
    match Db::builder().verify(folder)?.damage.into_iter().next() {
        Some(damage) => Err(damage.into()),
        None => Ok(()),
    }
}

impl Measure {
    fn check_levels_off(&self, samples: &[Sample]) -> Outcome<()> {
        let name = self.name;
        let peak = |days: &[Sample]| days.iter().map(self.of).max().ok_or("there are no days");
        let before = peak(&samples[LAST_DAY_OF_FILLING..LAST_DAY_OF_BASELINE])?;
        let after = peak(&samples[LAST_DAY_OF_BASELINE..])?;
        println!("{name}: at most {before} on days 47 to 68, and {after} on days 69 to 90");
        if after > before + before / 8 + self.slack {
            return Err(format!("{name} did not level off").into());
        }
        Ok(())
    }
}

struct Service {
    db: Db,
    clock: ManualClock,
    random: Rng,
    /// This is also the number of entities.
    events_a_day: u64,
}

impl Service {
    fn open(folder: &Path, events_a_day: u64) -> Outcome<Self> {
        let clock = ManualClock::new(Timestamp::from_nanos(1_700_000_000_000_000_000));
        let retention = Retention::default().keep(Tier::Daily, Keep::Days(40));
        let derived = |name| Signal::new(name).derived_from(["view"]).expire(2 * DAY);
        let schema = Schema::builder()
            .signal(Signal::new("view"))
            .signal(Signal::new("login").kind("user").expire(2 * DAY))
            .signal(derived("seen").by(["user", "entity"]))
            .signal(derived("taste").by(["user", "item.price"]))
            .retention(retention)
            .build()?;
        let db = Db::builder()
            .schema(schema)
            .clock(clock.clone())
            .durability(Durability::Batched)
            .memory_budget(events_a_day as usize * 50)
            .dedup_capacity(events_a_day)
            .cache_bytes(events_a_day as usize * 20)
            .open(folder)?;
        let query = "SELECT brand, count(*) FROM events GROUP BY brand";
        db.sql(format!("CREATE MATERIALIZED VIEW brands AS {query}")).run()?;
        Ok(Self { db, clock, random: Rng::with_seed(1), events_a_day })
    }

    fn run_for_a_day(&mut self) -> Outcome<()> {
        for _ in 0..CHECKPOINTS_A_DAY {
            self.clock.advance(DAY / CHECKPOINTS_A_DAY);
            self.serve(self.events_a_day / u64::from(CHECKPOINTS_A_DAY))?;
            self.db.checkpoint()?;
        }
        Ok(())
    }

    /// Makes the requests that come with this many events.
    fn serve(&mut self, events: u64) -> Outcome<()> {
        let db = self.db.clone();
        let features = db.features([
            "view.decay.24h",
            "view.count.1h",
            "view.count.7d",
            "seen.age",
            "taste.decay.1h",
            "login.count.24h",
        ])?;
        for _ in 0..events / 100 {
            db.write_batch((0..100).map(|_| self.event()))?;
            db.write_batch((0..10).map(|_| Event::new("login", self.user())))?;
            let record = Record::new(format!("sku-{}", self.rank() / 100));
            db.put(record.field("price", self.random.i64(0..100)))?;
            let context = Context::new().field("user", self.user());
            let candidates = [(); 20].map(|()| EntityId::from(self.entity()));
            features.with_context(&context)?.read(&candidates, &mut [0.0; 120])?;
        }
        db.erase(self.entity())?;
        db.erase_of_kind("user", self.user())?;
        db.top("view.decay.24h", 10)?;
        let context = Context::new().field("user", self.user());
        db.top_among("seen.decay.1h", 10, &Among::all().context(context))?;
        db.sql("SELECT brand, count(*) FROM events WHERE entity = 'sku-0' GROUP BY 1").run()?;
        Ok(())
    }

    /// One event in twenty is up to ten days late.
    fn event(&mut self) -> Event {
        let share = self.random.f64();
        let most_days_late = if self.random.u8(..20) == 0 { 10.0 } else { 0.5 };
        let time = self.clock.now().saturating_sub(DAY.mul_f64(share * most_days_late));
        Event::new("view", self.entity())
            .at(time)
            .id(self.random.u64(..).to_string())
            .field("brand", self.random.i64(0..20))
            .field("user", self.user())
    }

    /// One of today's users, who have ten events each.
    fn user(&mut self) -> String {
        let day = self.clock.now().as_nanos() / DAY.as_nanos() as i64;
        format!("user-{day}-{}", self.random.u64(..=self.events_a_day / 10))
    }

    fn entity(&mut self) -> String {
        format!("sku-{}", self.rank())
    }

    /// Low ranks are far more popular than high ones.
    fn rank(&mut self) -> u64 {
        (self.random.f64().powi(3) * self.events_a_day as f64) as u64
    }
}

impl Sample {
    fn take(db: &Db, folder: &Path) -> Outcome<Self> {
        let status = fs::read_to_string("/proc/self/status")?;
        let field = |name: &str| -> Outcome<u64> {
            let line = status.lines().find_map(|line| line.strip_prefix(name));
            let number = line.and_then(|line| line.split_whitespace().next());
            Ok(number.ok_or("an unknown /proc")?.parse()?)
        };
        Ok(Self {
            stats: db.stats()?,
            resident_kib: field("VmRSS:")?,
            open_files: fs::read_dir("/proc/self/fd")?.count() as u64,
            threads: field("Threads:")?,
            files: count_files(folder),
        })
    }
}

/// Whatever cannot be listed counts as a file, since a compaction may remove some meanwhile.
fn count_files(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| count_files(&entry.path())).sum(),
        Err(_) => 1,
    }
}
