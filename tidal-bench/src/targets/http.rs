//! `tidal serve`, under a fixed number of clients that each wait for their answer.

use std::fmt::Write;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};
use tidal::{EntityId, Timestamp};

use crate::daemon::{self, Daemon};
use crate::measure::{self, Side};
use crate::report::Figure;
use crate::suite::Suite;
use crate::workload::{BATCH, CANDIDATES, Draw, END, FEATURES, Workload};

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
}

/// Sends each body once. Gives the requests per second, and the median and p99 in microseconds.
fn load(address: &str, route: &str, clients: usize, bodies: &[String]) -> Result<[f64; 3]> {
    let (next, started) = (AtomicUsize::new(0), Instant::now());
    let run = || {
        let (client, mut times) = (Client::new(address), Vec::new());
        while let Some(body) = bodies.get(next.fetch_add(1, Relaxed)) {
            let started = Instant::now();
            client.post(route, body)?;
            times.push(started.elapsed().as_secs_f64() * 1e6);
        }
        anyhow::Ok(times)
    };
    let times = thread::scope(|scope| {
        let threads = Vec::from_iter((0..clients).map(|_| scope.spawn(run)));
        threads
            .into_iter()
            .map(|thread| thread.join().map_err(|_| anyhow!("a client panicked"))?)
            .collect::<Result<Vec<_>>>()
    })?;
    let (rate, times) = (bodies.len() as f64 / started.elapsed().as_secs_f64(), times.concat());
    Ok([rate, measure::quantile(times.clone(), 0.5), measure::quantile(times, 0.99)])
}

fn read_of(candidates: &[EntityId]) -> String {
    let entities = Vec::from_iter(candidates.iter().map(|id| id.get()));
    json!({ "entities": entities, "features": FEATURES, "at": Timestamp::from_nanos(END).to_string() }).to_string()
}

fn write_of(workload: &Workload, events: std::ops::Range<usize>) -> String {
    events.map(|n| workload.fact(n)).fold(String::new(), |mut lines, (entity, time)| {
        let _ = writeln!(
            lines,
            r#"{{"signal":"view","entity":{entity},"time":"{}"}}"#,
            Timestamp::from_nanos(time)
        );
        lines
    })
}

pub fn serve(suite: &mut Suite) -> Result<()> {
    let (ingested, shape) = (suite.ingest(suite.shape)?, suite.shape);
    let (workload, reads) = (&ingested.workload, (shape.entities / 100).clamp(100, 10_000));
    let sample = shape.candidates(Draw::Zipf, 5, 0)?;
    let expected = Side::tidal(ingested.open()?.features(FEATURES)?).values(&sample)?;
    let mut command = Command::new(daemon::tidal()?);
    command
        .arg("serve")
        .arg(ingested.path())
        .args(["--listen", "127.0.0.1:0"])
        .env_remove("TIDAL_TOKEN");
    let (server, address) = Daemon::start(&mut command, "http://")?;

    let answer: Value =
        serde_json::from_slice(&Client::new(&address).post("features", &read_of(&sample))?)?;
    let rows = answer["rows"].as_array().context("no rows")?;
    measure::check_equal(
        &Vec::from_iter(
            rows.iter().flat_map(|row| FEATURES.map(|name| row[name].as_f64().unwrap_or(f64::NAN))),
        ),
        &expected,
    )?;

    let mut note = |what: &str, unit, each: usize, [rate, median, p99]: [f64; 3]| {
        suite.report.note(what, Figure(rate * each as f64, unit));
        suite.report.note(&format!("{what}, median"), Figure(median, "µs"));
        suite.report.note(&format!("{what}, p99"), Figure(p99, "µs"));
    };
    let read = |clients: usize, seed| {
        let bodies = Vec::from_iter(
            shape.candidates(Draw::Uniform, reads, seed)?.chunks(CANDIDATES).map(read_of),
        );
        load(&address, "features", clients, &bodies)
    };
    note("Ranking reads, 1 client", "reads/s", 1, read(1, 1)?);
    note("Ranking reads, 8 clients", "reads/s", 1, read(8, 2)?);
    let is_done = AtomicBool::new(false);
    let beside = thread::scope(|scope| {
        let scans = scope.spawn(|| {
            while !is_done.load(Relaxed) {
                Client::new(&address)
                    .post("sql", r#"{"query":"SELECT stddev(weight) FROM events"}"#)?;
            }
            anyhow::Ok(())
        });
        let figures = read(1, 3);
        is_done.store(true, Relaxed);
        scans.join().map_err(|_| anyhow!("a client panicked"))?.and(figures)
    })?;
    note("Ranking reads, 1 client beside full scans", "reads/s", 1, beside);

    let mut end = workload.len();
    for (clients, each, requests) in [(1, 1, reads), (32, 1, 5 * reads), (4, BATCH, reads / 5)] {
        let bodies = Vec::from_iter(
            (0..requests).map(|nth| write_of(workload, end + nth * each..end + (nth + 1) * each)),
        );
        end += requests * each;
        note(
            &format!("Durable writes of {each}, {clients} at once"),
            "events/s",
            each,
            load(&address, "events", clients, &bodies)?,
        );
    }
    drop(server);
    let kept = ingested.open()?.stats()?.signals[0].events;
    ensure!(kept == end as u64, "{end} events were acknowledged, and {kept} outlived the kill");
    suite.report.note(
        "Acknowledged over HTTP, and there after a kill",
        Figure((kept - workload.len() as u64) as f64, "events"),
    );
    Ok(())
}
