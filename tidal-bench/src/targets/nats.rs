//! A cluster of three servers and four partitions, all on this machine.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use tidal::{Event, Schema, Signal, Timestamp, Window};
use tidal_nats::{Cluster, Layout};

use crate::daemon::{self, Daemon};
use crate::measure::{self, Side};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{Draw, END, FEATURES};

const PROGRAM: &str = "nats-server";
const SERVERS: usize = 3;

fn start(folder: &Path) -> Result<(Vec<Daemon>, String)> {
    let ports = daemon::free_ports(2 * SERVERS)?;
    let routes =
        Vec::from_iter(ports[SERVERS..].iter().map(|port| format!("nats://127.0.0.1:{port}")));
    let server = |nth: usize| {
        let flags = format!(
            "-a 127.0.0.1 -p {} -js -sd s{nth} -n s{nth} --cluster_name bench --cluster {} --routes {}",
            ports[nth],
            routes[nth],
            routes.join(",")
        );
        Ok(Daemon::start(
            Command::new(PROGRAM).args(flags.split(' ')).current_dir(folder),
            "Server is ready",
        )?
        .0)
    };
    Ok((
        (0..SERVERS).map(server).collect::<Result<_>>()?,
        format!("nats://127.0.0.1:{}/bench", ports[0]),
    ))
}

fn bytes_in(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_in(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

pub fn cluster(suite: &mut Suite) -> Result<()> {
    if !daemon::is_installed(PROGRAM) {
        suite.report.not_run("A cluster", PROGRAM, Goal::None);
        return Ok(());
    }
    let (standard, shape, [streams, replica]) =
        (suite.standard()?, suite.shape, [suite.folder()?, suite.folder()?]);
    let (workload, (_servers, url)) = (&standard.workload, start(streams.path())?);
    let layout = Layout::new(Schema::builder().signal(Signal::new("view")).build()?)
        .partitions(4)
        .replicas(3);
    let cluster = Cluster::builder().init(&url, &layout)?;
    let (mut producer, events, report) =
        (cluster.producer(), workload.len() as f64, &mut suite.report);

    let started = Instant::now();
    for number in 0..workload.batches() {
        workload.batch(number).try_for_each(|event| producer.push(&event))?;
        producer.commit()?;
    }
    report.note(
        "Publishing in batches of 1,000",
        Figure(events / started.elapsed().as_secs_f64(), "events/s"),
    );
    report.note(
        "One server's stream files, for each event",
        Figure(bytes_in(&streams.path().join("s0/jetstream/$G")) as f64 / events, "B"),
    );

    let started = Instant::now();
    let follower = Cluster::builder().connect(&url)?.follower().open(&replica)?;
    follower.catch_up(Duration::from_secs(3600))?;
    follower.db().checkpoint()?;
    report.note(
        "A new follower catching up, until it is stored",
        Figure(events / started.elapsed().as_secs_f64(), "events/s"),
    );

    follower.serve()?;
    let end = Timestamp::from_nanos(END);
    let remote = Side::new(FEATURES.len(), |candidates, out| {
        out.copy_from_slice(&cluster.read_as_of(end, &FEATURES, candidates)?.values);
        Ok(())
    });
    let all = shape.all();
    measure::check_equal(
        &remote.values(&all)?,
        &Side::tidal(standard.preloaded()?.features(FEATURES)?).values(&all)?,
    )?;
    let (rounds, mut reads) = ((shape.entities / 200).clamp(20, 5000), Vec::new());
    remote.time(&shape.candidates(Draw::Uniform, rounds, 1)?, &mut reads)?;
    let top = measure::median_seconds(rounds / 5, || {
        Ok(cluster.top(FEATURES[0], 100).as_of(end).run()?)
    })?;

    let (mut commits, mut lags) = (Vec::new(), Vec::new());
    for entity in 0..rounds as u64 {
        let started = Instant::now();
        producer.push(&Event::new("view", entity).at(end)).and_then(|()| producer.commit())?;
        commits.push(started.elapsed().as_secs_f64() * 1e6);
        while follower.db().read_windowed_count(entity, "view", Window::AllTime)? == 0 {
            ensure!(started.elapsed() < Duration::from_secs(60), "the follower has stopped");
            thread::sleep(Duration::from_micros(20));
        }
        lags.push(started.elapsed().as_secs_f64() * 1e6);
    }
    for (what, times) in [
        ("A ranking read through nodes", reads),
        ("Committing one event", commits),
        ("Until a follower has it", lags),
    ] {
        report
            .note(&format!("{what}, median"), Figure(measure::quantile(times.clone(), 0.5), "µs"));
        report.note(&format!("{what}, p99"), Figure(measure::quantile(times, 0.99), "µs"));
    }
    report.note("The top 100 through nodes", Figure(top * 1e6, "µs"));
    Ok(follower.close()?)
}
