//! What writing events costs the whole process: time, CPU and bytes written.

use std::hint::black_box;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use tidal::{DbBuilder, Event};

use crate::report::Figure;
use crate::usage::{self, Written};

/// The process is idle once it uses no more than a tenth of a core for this long.
const QUIET_SPELL: Duration = Duration::from_millis(100);
/// A store that never goes idle is measured after this long, with the work that it still has.
const LONGEST_SETTLING: Duration = Duration::from_secs(120);

pub struct Cost {
    events: usize,
    seconds: f64,
    /// That of all threads, less what making and dropping the events takes.
    cpu_seconds: f64,
    written_bytes: f64,
}

/// The process's counters at the start of a measure.
pub struct Meter {
    started: Instant,
    cpu_seconds: f64,
    written: Written,
}

impl Meter {
    pub fn start() -> Result<Self> {
        let written = Written::so_far()?;
        Ok(Self { started: Instant::now(), cpu_seconds: usage::cpu_seconds()?, written })
    }

    /// Ends the measure. `batches` are the ones that were written, which are made again and
    /// dropped, to find the CPU that was not the database's.
    pub fn stop(self, batches: impl Iterator<Item = Vec<Event>>) -> Result<Cost> {
        let seconds = self.started.elapsed().as_secs_f64();
        let written_bytes = Written::since(self.written)?.bytes();
        let cpu_at_stop = usage::cpu_seconds()?;
        let events = batches.map(|batch| black_box(batch).len()).sum();
        let making = usage::cpu_seconds()? - cpu_at_stop;
        let cpu_seconds = cpu_at_stop - self.cpu_seconds - making;
        Ok(Cost { events, seconds, cpu_seconds, written_bytes })
    }
}

impl Cost {
    /// Writes batches into a new database, measured from opening until `close` returns.
    pub fn of_ingest<Batches: Iterator<Item = Vec<Event>>>(
        builder: DbBuilder,
        folder: &Path,
        batches: impl Fn() -> Batches,
    ) -> Result<Self> {
        let meter = Meter::start()?;
        let db = builder.open(folder)?;
        for batch in batches() {
            db.write_batch(batch)?;
        }
        db.close()?;
        meter.stop(batches())
    }

    pub fn rate(&self) -> Figure {
        Figure::new(self.events as f64 / self.seconds, "events/s")
    }

    pub fn cpu_per_event(&self) -> Figure {
        Figure::new(self.cpu_seconds * 1e9 / self.events as f64, "ns")
    }

    pub fn written_per_event(&self) -> Figure {
        Figure::new(self.written_bytes / self.events as f64, "B")
    }
}

/// Waits for background work to end, so that a measure is not charged for its set-up's compactions.
pub fn wait_until_idle() -> Result<()> {
    let started = Instant::now();
    while started.elapsed() < LONGEST_SETTLING {
        let cpu_before = usage::cpu_seconds()?;
        let written_before = Written::so_far()?;
        thread::sleep(QUIET_SPELL);
        let cpu_seconds = usage::cpu_seconds()? - cpu_before;
        let has_written = Written::since(written_before)?.bytes() > 0.0;
        if cpu_seconds <= QUIET_SPELL.as_secs_f64() / 10.0 && !has_written {
            break;
        }
    }
    Ok(())
}
