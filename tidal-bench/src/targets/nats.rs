//! A cluster of three servers and four partitions, all on this machine.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use tidal::{Event, Schema, Signal, Timestamp, Window};
use tidal_nats::{Cluster, Follower, Layout};

use crate::daemon::{self, Daemon};
use crate::measure::{self, Side};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{Draw, END, FEATURES, Workload};

const PROGRAM: &str = "nats-server";
const SERVERS: usize = 3;
const NOW: Timestamp = Timestamp::from_nanos(END);

pub fn cluster(suite: &mut Suite) -> Result<()> {
    if !daemon::is_installed(PROGRAM) {
        suite.report.not_run("A cluster", PROGRAM, Goal::None);
        return Ok(());
    }
    let standard = suite.standard()?;
    let shape = suite.shape;
    let streams = suite.folder()?;
    let replica = suite.folder()?;
    let report = &mut suite.report;
    let servers = Servers::start(streams.path())?;
    let schema = Schema::builder().signal(Signal::new("view")).build()?;
    let layout = Layout::new(schema).partitions(4).replicas(3);
    let cluster = Cluster::builder().init(&servers.url, &layout)?;

    let events = standard.workload.len() as f64;
    let seconds = measure::seconds(|| publish(&cluster, &standard.workload))?;
    report.note("Publishing in batches of 1,000", Figure::new(events / seconds, "events/s"));
    let stream_bytes = bytes_in(&streams.path().join("s0/jetstream/$G")) as f64;
    report
        .note("One server's stream files, for each event", Figure::new(stream_bytes / events, "B"));

    let started = Instant::now();
    let follower = Cluster::builder().connect(&servers.url)?.follower().open(&replica)?;
    follower.catch_up(Duration::from_secs(3600))?;
    follower.db().checkpoint()?;
    let rate = Figure::new(events / started.elapsed().as_secs_f64(), "events/s");
    report.note("A new follower catching up, until it is stored", rate);

    follower.serve()?;
    let remote = Side::new(FEATURES.len(), |candidates, out| {
        out.copy_from_slice(&cluster.read_as_of(NOW, &FEATURES, candidates)?.values);
        Ok(())
    });
    let all = shape.all_entities();
    let values = remote.values(&all)?;
    measure::check_equal(&values, &Side::ranking(&standard.preloaded()?)?.values(&all)?)?;

    let rounds = (shape.entities / 200).clamp(20, 5000);
    let mut read_micros = Vec::new();
    remote.time(&shape.candidates(Draw::Uniform, rounds, 1)?, &mut read_micros)?;
    let top = || Ok(cluster.top(FEATURES[0], 100).as_of(NOW).run()?);
    let top_seconds = measure::median_seconds(rounds / 5, top)?;
    let writes = time_single_writes(&cluster, &follower, rounds)?;
    report.note_latency("A ranking read through nodes", &read_micros);
    report.note_latency("Committing one event", &writes.until_committed);
    report.note_latency("Until a follower has it", &writes.until_applied);
    report.note("The top 100 through nodes", Figure::new(top_seconds * 1e6, "µs"));
    Ok(follower.close()?)
}

fn publish(cluster: &Cluster, workload: &Workload) -> Result<()> {
    let mut producer = cluster.producer();
    for number in 0..workload.batches() {
        for event in workload.batch(number) {
            producer.push(&event)?;
        }
        producer.commit()?;
    }
    Ok(())
}

/// Microseconds from the start of each write.
#[derive(Default)]
struct WriteTimes {
    until_committed: Vec<f64>,
    until_applied: Vec<f64>,
}

/// Each write is for an entity that is not in the workload, so that its arrival shows.
fn time_single_writes(cluster: &Cluster, follower: &Follower, writes: usize) -> Result<WriteTimes> {
    let mut producer = cluster.producer();
    let mut times = WriteTimes::default();
    for entity in 0..writes as u64 {
        let started = Instant::now();
        producer.push(&Event::new("view", entity).at(NOW))?;
        producer.commit()?;
        times.until_committed.push(started.elapsed().as_secs_f64() * 1e6);
        while follower.db().read_windowed_count(entity, "view", Window::AllTime)? == 0 {
            ensure!(started.elapsed() < Duration::from_secs(60), "the follower has stopped");
            thread::sleep(Duration::from_micros(20));
        }
        times.until_applied.push(started.elapsed().as_secs_f64() * 1e6);
    }
    Ok(times)
}

struct Servers {
    /// The cluster's URL, by way of the first server.
    url: String,
    _running: Vec<Daemon>,
}

impl Servers {
    fn start(folder: &Path) -> Result<Self> {
        let ports = daemon::free_ports(2 * SERVERS)?;
        let (client_ports, route_ports) = ports.split_at(SERVERS);
        let routes =
            Vec::from_iter(route_ports.iter().map(|port| format!("nats://127.0.0.1:{port}")));
        let mut running = Vec::new();
        for (nth, port) in client_ports.iter().enumerate() {
            let name = format!("s{nth}");
            let mut command = Command::new(PROGRAM);
            command.current_dir(folder);
            command.args(["-a", "127.0.0.1", "-p", &port.to_string()]);
            command.args(["-js", "-sd", &name, "-n", &name, "--cluster_name", "bench"]);
            command.args(["--cluster", &routes[nth], "--routes", &routes.join(",")]);
            let (server, _) = Daemon::start(&mut command, "Server is ready")?;
            running.push(server);
        }
        Ok(Self { url: format!("nats://127.0.0.1:{}/bench", client_ports[0]), _running: running })
    }
}

/// The size of a file, or of all that is in a folder.
fn bytes_in(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_in(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}
