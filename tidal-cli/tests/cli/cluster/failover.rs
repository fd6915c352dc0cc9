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

#[test]
#[ignore = "needs nats-server"]
fn an_import_outlives_a_streams_leader_and_a_node_and_reads_go_on() {
    // Small messages, so that there are many for the kills to fall among.
    let (mut servers, shell) = (
        Servers::with(3, "max_payload: 16384"),
        Shell::with("events.csv", HEADER.to_owned() + &events(0..200_000)),
    );
    let url = servers.url();
    shell.ok(&format!("init {url} --signals view,tick --partitions 4 --replicas 3"));
    let pairs = [
        "a0 --partitions 0,1",
        "a1 --partitions 0,1",
        "b0 --partitions 2,3",
        "b1 --partitions 2,3",
    ];
    let mut nodes = pairs.map(|rest| Some(node(&shell, &url, rest)));
    let (cluster, is_done) = (Cluster::builder().connect(&url).unwrap(), AtomicBool::new(false));

    let ticks = thread::scope(|scope| {
        // These have neither ids nor positions, so only their messages' ids keep a retry from counting.
        let writer = scope.spawn(|| {
            let mut producer = cluster.producer();
            let commits = (0..20_000).take_while(|_| !is_done.load(SeqCst)).map(|_| {
                (0..40)
                    .try_for_each(|entity| {
                        producer.push(&Event::new("tick", entity).at(Timestamp::from_nanos(0)))
                    })
                    .unwrap();
                producer.commit().unwrap();
            });
            commits.count()
        });
        let reader = scope.spawn(|| {
            let candidates = Vec::from_iter((0..40).map(EntityId::new));
            let reads = (0..20_000).take_while(|_| !is_done.load(SeqCst)).map(|_| {
                thread::sleep(Duration::from_millis(5));
                assert_eq!(
                    cluster.read(&["view.count.all"], &candidates).unwrap().values.len(),
                    40
                );
            });
            reads.count()
        });
        let mut import = Daemon::start(&mut shell.command(&format!("import {url} events.csv")));
        let views = || cluster.read(&["view.count.all"], &[EntityId::new(1)]).unwrap().values[0];
        eventually(|| (views() > 200.0).then_some(()));
        let leader = servers.leader(0);
        servers.kill(leader);
        nodes[0] = None;
        assert!(import.is_running());
        let (status, said) = import.ended();
        is_done.store(true, SeqCst);
        assert!(status == 0 && said.contains("published 200,000 events"), "{said}");
        assert!(servers.leader(0) != leader && reader.join().unwrap() > 20);
        servers.revive(leader);
        writer.join().unwrap()
    });
    let candidates = Vec::from_iter((0..40).map(EntityId::new));
    assert_eq!(cluster.read(&["tick.count.all"], &candidates).unwrap().values, [ticks as f64; 40]);
    shell.ok("import db events.csv");
    assert_all_same(&shell, &url);

    // The node that was killed goes on from its cursors, and then answers alone.
    nodes[0] = Some(node(&shell, &url, pairs[0]));
    nodes[1] = None;
    nodes[2].as_ref().unwrap().signal(Signal::STOP);
    assert_all_same(&shell, &url);

    (nodes[2], nodes[3]) = (None, None);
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
    let (servers, shell) = (
        Servers::with(1, "max_payload: 8192"),
        Shell::with("events.csv", header + &events(0..40_000)),
    );
    let url = servers.url();
    shell.ok(&format!("init {url} --signals view,buy --partitions 2"));
    let end = || {
        servers.directly(async |jetstream| {
            jetstream
                .get_stream("tidal-shop-log-0")
                .await
                .unwrap()
                .cached_info()
                .state
                .last_sequence
        })
    };
    for messages in [5, 30, 12] {
        let (_node, goal) = (node(&shell, &url, "a"), end() + messages);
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
    let (servers, folder) = (Servers::start(1), tempfile::tempdir().unwrap());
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
