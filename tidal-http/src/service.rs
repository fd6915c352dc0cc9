//! What every request shares, and what a route is given.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use tidal::Db;

use super::failure::{Failure, Outcome};
use super::metrics::Metrics;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// The largest body of a write
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..=64))]
    max_body: u32,
    /// The largest result
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..=1024))]
    max_result: u32,
    /// The longest that a read or a query may take
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub(super) timeout: Duration,
    /// The feature reads that may be in hand at once, and as many writes
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub(super) max_requests: u16,
    /// The SQL statements that may run at once. Four times as many other reads may
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=256))]
    pub(super) max_queries: u16,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it must be a number from 0.001 to 86400")
}

impl Limits {
    pub(super) fn body_bytes(&self) -> usize {
        (self.max_body as usize) << 20
    }

    pub(super) fn result_bytes(&self) -> usize {
        (self.max_result as usize) << 20
    }
}

pub struct Service {
    pub(super) db: Db,
    pub(super) limits: Limits,
    pub(super) backups: Option<PathBuf>,
    pub(super) metrics: Metrics,
}

impl Service {
    pub fn new(db: Db, limits: Limits, backups: Option<PathBuf>) -> Self {
        Self { db, limits, backups, metrics: Metrics::new() }
    }
}

pub(super) struct Call<'a> {
    pub(super) service: &'a Service,
    pub(super) query: &'a str,
    pub(super) body: &'a [u8],
    pub(super) started: Instant,
}

impl<'a> Call<'a> {
    pub(super) fn db(&self) -> &'a Db {
        &self.service.db
    }

    pub(super) fn parameters<T: DeserializeOwned>(&self) -> Outcome<T> {
        serde_urlencoded::from_str(self.query)
            .map_err(|error| Failure::invalid(format!("in the URL: {error}")))
    }

    pub(super) fn check_time(&self) -> Outcome<()> {
        let limit = self.service.limits.timeout;
        if self.started.elapsed() > limit { Err(Failure::timed_out(limit)) } else { Ok(()) }
    }
}
