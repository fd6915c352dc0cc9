//! Servers and nodes that die.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use tidal::{EntityId, Event, Schema, Signal as Declared, Timestamp};
use tidal_nats::{Cluster, Error, Layout};

use super::servers::Servers;
use super::*;
use crate::daemon::eventually;

/// Sets its flag when it is dropped, so that a test which fails still ends its threads.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

/// Commits a tick for each entity again and again, and returns how often. These have neither ids
/// nor positions, so only their messages' ids keep a retry from counting.
fn tick_until(is_done: &AtomicBool, cluster: &Cluster, entities: &[EntityId]) -> usize {
    let mut producer = cluster.producer();
    let mut commits = 0;
    while commits < 20_000 && !is_done.load(SeqCst) {
        for &entity in entities {
            producer.push(&Event::new("tick", entity).at(Timestamp::from_nanos(0))).unwrap();
        }
        producer.commit().unwrap();
        commits += 1;
    }
    commits
}

/// Returns how many reads it made, none of which may fail.
fn read_until(is_done: &AtomicBool, cluster: &Cluster, entities: &[EntityId]) -> usize {
    let mut reads = 0;
    while reads < 20_000 && !is_done.load(SeqCst) {
        thread::sleep(Duration::from_millis(5));
        let matrix = cluster.read(&["view.count.all"], entities).unwrap();
        assert_eq!(matrix.values.len(), entities.len());
        reads += 1;
    }
    reads
}

#[test]
#[ignore = "needs nats-server"]
fn an_import_outlives_a_streams_leader_and_a_node_and_reads_go_on() {
    // Small messages, so that there are many for the kills to fall among.
    let mut servers = Servers::with(3, "max_payload: 16384");
    let shell = Shell::with("events.csv", HEADER.to_owned() + &events(0..200_000));
    let url = servers.url();
    shell.ok(&format!("init {url} --signals view,tick --partitions 4 --replicas 3"));
    let pairs = [
        "a0 --partitions 0,1",
        "a1 --partitions 0,1",
        "b0 --partitions 2,3",
        "b1 --partitions 2,3",
    ];
    let mut nodes = pairs.map(|rest| Some(node(&shell, &url, rest)));
    let cluster = Cluster::builder().connect(&url).unwrap();
    let candidates = Vec::from_iter((0..40).map(EntityId::new));
    let is_done = AtomicBool::new(false);

    let ticks = thread::scope(|scope| {
        let done = SetOnDrop(&is_done);
        let writer = scope.spawn(|| tick_until(&is_done, &cluster, &candidates));
        let reader = scope.spawn(|| read_until(&is_done, &cluster, &candidates));
        let mut import = Daemon::start(&mut shell.command(&format!("import {url} events.csv")));
        let views = || cluster.read(&["view.count.all"], &[EntityId::new(1)]).unwrap().values[0];
        eventually(|| (views() > 200.0).then_some(()));
        let leader = servers.leader(0);
        servers.kill(leader);
        nodes[0] = None;
        assert!(import.is_running());
        let (status, said) = import.ended();
        drop(done);
        assert!(status == 0 && said.contains("published 200,000 events"), "{said}");
        assert!(servers.leader(0) != leader && reader.join().unwrap() > 20);
        servers.revive(leader);
        writer.join().unwrap()
    });
    assert_eq!(cluster.read(&["tick.count.all"], &candidates).unwrap().values, [ticks as f64; 40]);
    shell.ok("import db events.csv");
    assert_all_same(&shell, &url);

    // The node that was killed goes on from its cursors, and then answers alone.
    nodes[0] = Some(node(&shell, &url, pairs[0]));
    nodes[1] = None;
    nodes[2].as_ref().unwrap().signal(Signal::STOP);
    assert_all_same(&shell, &url);

    nodes[2] = None;
    nodes[3] = None;
    let [living, dead] = [0, 2].map(|partition| {
        (0..).find(|&entity: &u64| cluster.partition_of(entity) == partition).unwrap()
    });
    shell.ok(&format!("get {url} {living}"));
    shell.fails(&format!("get {url} {living} {dead}"), 1, "partition 2 has no live node");
    shell.fails(&format!("top {url} view.count.all"), 1, "partition 2 has no live node");
    nodes[0].take().unwrap().terminate();
}

#[test]
#[ignore = "needs nats-server"]
fn an_import_and_a_node_that_are_killed_again_and_again_count_each_row_once() {
    // With no ids, only the cursors keep a row from counting twice.
    let header = HEADER.replace("event_id", "note");
    let servers = Servers::with(1, "max_payload: 8192");
    let shell = Shell::with("events.csv", header + &events(0..40_000));
    let url = servers.url();
    shell.ok(&format!("init {url} --signals view,buy --partitions 2"));
    let end = || servers.state(0).last_sequence;
    for messages in [5, 30, 12] {
        let _node = node(&shell, &url, "a");
        let goal = end() + messages;
        let _import = Daemon::start(&mut shell.command(&format!("import {url} events.csv")));
        eventually(|| (end() >= goal).then_some(()));
    }
    let _node = node(&shell, &url, "a");
    assert!(shell.ok(&format!("import {url} events.csv")).err.contains("was cut short"));
    shell.ok("import db events.csv");
    assert_all_same(&shell, &url);

    // The later files are not reached and are still owed, though one is the start of the first.
    shell.write("head.csv", HEADER.replace("event_id", "note") + &events(0..10));
    shell.write("last.csv", "time,event,item\n1700000000,view,last\n");
    let files = "events.csv head.csv last.csv";
    for db in [&url, "db"] {
        shell.ok(&format!("import {db} last.csv"));
    }
    let goal = end() + 2;
    let import = Daemon::start(&mut shell.command(&format!("import {url} {files} --again")));
    eventually(|| (end() >= goal).then_some(()));
    drop(import);
    shell.ok(&format!("import {url} {files}"));
    shell.ok(&format!("import db {files} --again"));
    assert_all_same(&shell, &url);
}

#[test]
#[ignore = "needs nats-server"]
fn a_commit_whose_acknowledgement_is_lost_counts_once_when_it_is_tried_again() {
    let servers = Servers::start(1);
    let folder = tempfile::tempdir().unwrap();
    let layout =
        Layout::new(Schema::builder().signal(Declared::new("view")).build().unwrap()).partitions(1);
    let cluster =
        Cluster::builder().timeout(Duration::from_secs(1)).init(&servers.url(), &layout).unwrap();
    let mut producer = cluster.producer();
    producer.push(&Event::new("view", 1)).unwrap();
    // The frozen server gets the first try too, once it wakes.
    servers.signal(0, Signal::STOP);
    assert!(matches!(producer.commit(), Err(Error::Unavailable { .. })));
    servers.signal(0, Signal::CONT);
    producer.push(&Event::new("view", 1).weight(10.0)).unwrap();
    eventually(|| producer.commit().ok());

    let follower = cluster.follower().open(&folder).unwrap();
    follower.serve().unwrap();
    assert_eq!(cluster.read(&["view.sum.all"], &[EntityId::new(1)]).unwrap().values, [11.0]);
}
