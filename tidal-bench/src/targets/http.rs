//! `tidal serve` under a closed-loop load: a fixed number of clients, each of which waits for its
//! answer before it asks again.

use std::ops::Range;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tidal::{EntityId, Timestamp};

use crate::daemon::{self, Daemon};
use crate::measure::{self, Side};
use crate::report::{Figure, Report};
use crate::suite::Suite;
use crate::threads;
use crate::workload::{BATCH, CANDIDATES, Draw, END, FEATURES, Shape, View, Workload};

pub fn serve(suite: &mut Suite) -> Result<()> {
    let shape = suite.shape;
    let ingested = suite.ingest(shape)?;
    let workload = &ingested.workload;
    let sample = shape.candidates(Draw::Zipf, 5, 0)?;
    let expected = Side::ranking(&ingested.open()?)?.values(&sample)?;

    let mut command = Command::new(daemon::tidal()?);
    command.arg("serve").arg(ingested.path()).args(["--listen", "127.0.0.1:0"]);
    let (server, address) = Daemon::start(command.env_remove("TIDAL_TOKEN"), "http://")?;
    measure::check_equal(&Client::new(&address).read(&sample)?, &expected)?;

    let requests = (shape.entities / 100).clamp(100, 10_000);
    measure_reads(&mut suite.report, &address, shape, requests)?;
    let acknowledged = measure_writes(&mut suite.report, &address, workload, requests)?;

    drop(server);
    let kept = ingested.open()?.stats()?.signals[0].events;
    ensure!(
        kept == acknowledged as u64,
        "{acknowledged} events were acknowledged, and {kept} outlived the kill"
    );
    let added = Figure::new((kept - workload.len() as u64) as f64, "events");
    suite.report.note("Acknowledged over HTTP, and there after a kill", added);
    Ok(())
}

fn measure_reads(report: &mut Report, address: &str, shape: Shape, requests: usize) -> Result<()> {
    let read = |clients: usize, seed: u64| {
        let candidates = shape.candidates(Draw::Uniform, requests, seed)?;
        let bodies = Vec::from_iter(candidates.chunks(CANDIDATES).map(read_body));
        Load::run(address, "features", clients, &bodies)
    };
    read(1, 1)?.note(report, "Ranking reads, 1 client", "reads/s", 1);
    read(8, 2)?.note(report, "Ranking reads, 8 clients", "reads/s", 1);

    let is_done = AtomicBool::new(false);
    let scan_until_done = || {
        while !is_done.load(Relaxed) {
            Client::new(address).post("sql", r#"{"query":"SELECT stddev(weight) FROM events"}"#)?;
        }
        Ok(())
    };
    let beside_scans = thread::scope(|scope| {
        let scans = scope.spawn(scan_until_done);
        let load = read(1, 3);
        is_done.store(true, Relaxed);
        threads::join(scans)?;
        load
    })?;
    beside_scans.note(report, "Ranking reads, 1 client beside full scans", "reads/s", 1);
    Ok(())
}

/// Writes what follows the workload. Returns how many events the database should then have.
fn measure_writes(
    report: &mut Report,
    address: &str,
    workload: &Workload,
    requests: usize,
) -> Result<usize> {
    let mut written = workload.len();
    let mut write = |clients: usize, events_each: usize, requests: usize| {
        let mut bodies = Vec::new();
        for _ in 0..requests {
            bodies.push(write_body(workload, written..written + events_each));
            written += events_each;
        }
        let what = format!("Durable writes of {events_each}, {clients} at once");
        Load::run(address, "events", clients, &bodies)?.note(
            report,
            &what,
            "events/s",
            events_each,
        );
        anyhow::Ok(())
    };
    write(1, 1, requests)?;
    write(32, 1, 5 * requests)?;
    write(4, BATCH, requests / 5)?;
    Ok(written)
}

/// How the server bore a load.
struct Load {
    requests_per_second: f64,
    /// The time of each request.
    micros: Vec<f64>,
}

impl Load {
    /// Sends each body once.
    fn run(address: &str, route: &str, clients: usize, bodies: &[String]) -> Result<Self> {
        let next = AtomicUsize::new(0);
        let started = Instant::now();
        let micros = threads::run_on(clients, |_| {
            let client = Client::new(address);
            let mut micros = Vec::new();
            while let Some(body) = bodies.get(next.fetch_add(1, Relaxed)) {
                micros.push(measure::seconds(|| client.post(route, body))? * 1e6);
            }
            Ok(micros)
        })?;
        let requests_per_second = bodies.len() as f64 / started.elapsed().as_secs_f64();
        Ok(Self { requests_per_second, micros: micros.concat() })
    }

    fn note(&self, report: &mut Report, what: &str, unit: &'static str, per_request: usize) {
        report.note(what, Figure::new(self.requests_per_second * per_request as f64, unit));
        report.note_latency(what, &self.micros);
    }
}

struct Client<'a> {
    agent: ureq::Agent,
    address: &'a str,
}

impl<'a> Client<'a> {
    fn new(address: &'a str) -> Self {
        Self { agent: ureq::Agent::config_builder().proxy(None).build().into(), address }
    }

    fn post(&self, route: &str, body: &str) -> Result<Vec<u8>> {
        let request = self.agent.post(format!("http://{}/v1/{route}", self.address));
        Ok(request.content_type("application/json").send(body)?.body_mut().read_to_vec()?)
    }

    /// The values of a ranking read, row after row.
    fn read(&self, candidates: &[EntityId]) -> Result<Vec<f64>> {
        let answer: Value =
            serde_json::from_slice(&self.post("features", &read_body(candidates))?)?;
        let mut values = Vec::new();
        for row in answer["rows"].as_array().context("no rows")? {
            values.extend(FEATURES.map(|name| row[name].as_f64().unwrap_or(f64::NAN)));
        }
        Ok(values)
    }
}

fn read_body(candidates: &[EntityId]) -> String {
    let entities = Vec::from_iter(candidates.iter().map(|id| id.get()));
    let at = Timestamp::from_nanos(END).to_string();
    json!({ "entities": entities, "features": FEATURES, "at": at }).to_string()
}

/// A line of JSON for each event.
fn write_body(workload: &Workload, events: Range<usize>) -> String {
    let mut lines = String::new();
    for number in events {
        let View { entity, time } = workload.view(number);
        let time = Timestamp::from_nanos(time);
        lines += &format!(r#"{{"signal":"view","entity":{entity},"time":"{time}"}}"#);
        lines.push('\n');
    }
    lines
}
