//! Networks that are cut or slow.

use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use tempfile::TempDir;
use tidal::{Event, Record, Remedy, Schema, Signal as Declared, Window};
use tidal_nats::{Cluster, Layout, Producer};

use super::proxy::Proxy;
use super::servers::{Servers, leader_seen_from, url_of};
use crate::daemon::{Daemon, eventually};
use crate::shell::Shell;

const PATIENCE: Duration = Duration::from_secs(120);

fn layout(partitions: u16) -> Layout {
    let schema = Schema::builder().signal(Declared::new("view")).build().unwrap();
    Layout::new(schema).partitions(partitions)
}

fn commit_until_acknowledged(producer: &mut Producer) {
    eventually(|| match producer.commit() {
        Err(error) if error.remedy() == Remedy::Retry => None,
        outcome => Some(outcome),
    })
    .unwrap();
}

/// Cuts off the leader of partition 0, and then calls `meanwhile`. Returns once the other two
/// servers have elected a leader of their own.
fn depose(servers: &Servers, leader: usize, meanwhile: impl FnOnce()) {
    servers.cut_off(leader);
    meanwhile();
    let other = servers.ports[(leader + 1) % 3];
    eventually(|| leader_seen_from(&[other], 0).filter(|&elected| elected != leader));
}

#[test]
#[ignore = "needs nats-server"]
fn what_is_acknowledged_while_a_streams_leader_is_cut_off_is_stored_once() {
    const ENTITIES: u64 = 100;
    const ROWS: u64 = 60_000;
    let rows = (0..ROWS).map(|row| format!("{},view,{}\n", 1_700_000_000 + row, row % ENTITIES));
    let shell =
        Shell::with("events.csv", "time,event,item\n".to_owned() + &String::from_iter(rows));
    // Small messages, so that there are many for the cut to fall among.
    let servers = Servers::with(3, "max_payload: 4096");
    let cluster = Cluster::builder().init(&servers.url(), &layout(1)).unwrap();

    // Both writers are clients of the leader, so their retries reach it while it has no quorum.
    let leader = servers.leader(0);
    let leader_url = url_of(&[servers.ports[leader]]);
    let mut producer = Cluster::builder().connect(&leader_url).unwrap().producer();
    // These have neither ids nor positions, so only its message's id keeps a retry from counting.
    let mut commit_one = move || {
        producer.push(&Event::new("view", ENTITIES)).unwrap();
        commit_until_acknowledged(&mut producer);
    };
    commit_one();
    let import_line = format!("import {leader_url} events.csv");
    let import = Daemon::start(&mut shell.command(&import_line));
    eventually(|| (servers.state(0).last_sequence > 5).then_some(()));
    import.signal(Signal::STOP);
    let end_at_cut = servers.state(0).last_sequence;

    thread::scope(|scope| {
        depose(&servers, leader, || {
            import.signal(Signal::CONT);
            scope.spawn(commit_one);
        });
        servers.mend();
    });
    // An import may give up on a cut that outlasts its time limit, as long as it says so.
    let (status, said) = import.ended();
    if status != 0 {
        assert!(said.contains("imported a part"), "{said}");
        shell.ok(&format!("import {} events.csv", servers.url()));
    }
    assert!(servers.state(0).last_sequence > end_at_cut + 5, "the cut came after the import");

    let folder = TempDir::new().unwrap();
    let follower = cluster.follower().open(&folder).unwrap();
    follower.catch_up(PATIENCE).unwrap();
    let views =
        |entity| follower.db().read_windowed_count(entity, "view", Window::AllTime).unwrap();
    let imported = Vec::from_iter((0..ENTITIES).map(views));
    assert_eq!((imported.iter().sum::<u64>(), views(ENTITIES)), (ROWS, 2));
    assert_eq!(imported, [ROWS / ENTITIES; ENTITIES as usize]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_leader_that_is_cut_off_is_not_believed_about_where_its_stream_ends() {
    let servers = Servers::start(3);
    Cluster::builder().init(&servers.url(), &layout(1)).unwrap();
    let leader = servers.leader(0);
    let stranded = Cluster::builder().connect(&url_of(&[servers.ports[leader]])).unwrap();
    stranded.see_all_writes(PATIENCE).unwrap();

    // From here on the other two can commit what the old leader does not have.
    depose(&servers, leader, || {});
    assert_eq!(stranded.see_all_writes(Duration::ZERO).unwrap_err().remedy(), Remedy::Retry);
    servers.mend();
    stranded.see_all_writes(PATIENCE).unwrap();
}

/// On NATS 2.9 a deposed leader's copy can lack a message, and number the rest differently.
#[test]
#[ignore = "needs nats-server"]
fn followers_read_the_leaders_copy_of_a_stream() {
    const FOLLOWERS: usize = 8;
    let servers = Servers::start(3);
    let cluster = Cluster::builder().init(&servers.url(), &layout(1)).unwrap();
    let mut producer = cluster.producer();
    producer.push(&Event::new("view", 1)).unwrap();
    commit_until_acknowledged(&mut producer);

    let folders = [(); FOLLOWERS].map(|()| TempDir::new().unwrap());
    let followers = folders.each_ref().map(|folder| cluster.follower().open(folder).unwrap());
    for follower in &followers {
        follower.catch_up(PATIENCE).unwrap();
    }
    // A consumer that was passed over has delivered nothing, and may not have been deleted yet.
    let readers = eventually(|| {
        let mut consumers = servers.consumers(0)?;
        consumers.retain(|consumer| consumer.delivered.consumer_sequence > 0);
        (consumers.len() >= FOLLOWERS).then_some(consumers)
    });
    let leader = format!("s{}", servers.leader(0));
    for reader in readers {
        assert_eq!(reader.cluster.unwrap().leader.unwrap(), leader);
    }
}

/// A server drops a connection for which more than 64 MiB wait to be sent.
#[test]
#[ignore = "needs nats-server"]
fn a_follower_of_many_partitions_takes_a_backlog_without_being_dropped() {
    const PARTITIONS: u16 = 40;
    const MESSAGES: u64 = 4;
    let servers = Servers::start(1);
    let cluster = Cluster::builder().init(&servers.url(), &layout(PARTITIONS)).unwrap();
    let entity_of = |partition| (0_u64..).find(|&n| cluster.partition_of(n) == partition).unwrap();
    let entities = Vec::from_iter((0..PARTITIONS).map(entity_of));
    let mut producer = cluster.producer();
    for &entity in &entities {
        for _ in 0..MESSAGES {
            let event = Event::new("view", entity).field("padding", "x".repeat(900_000));
            producer.push(&event).unwrap();
            producer.commit().unwrap();
        }
    }

    let network = Proxy::slow(servers.ports[0], Duration::from_millis(1));
    let folder = TempDir::new().unwrap();
    let remote = Cluster::builder().connect(&url_of(&[network.port])).unwrap();
    let follower = remote.follower().open(&folder).unwrap();
    let caught_up = follower.catch_up(PATIENCE);
    assert_eq!(network.connections(), 1, "the server dropped the follower");
    caught_up.unwrap();
    for entity in entities {
        let views = follower.db().read_windowed_count(entity, "view", Window::AllTime).unwrap();
        assert_eq!(views, MESSAGES);
    }
}

/// From 2.10 on, a server follows the last message of a full pull with a status.
#[test]
#[ignore = "needs nats-server"]
fn a_backlog_of_many_pulls_does_not_take_a_consumer_for_each() {
    const MESSAGES: u64 = 3000;
    let servers = Servers::start(1);
    let cluster = Cluster::builder().init(&servers.url(), &layout(1)).unwrap();
    let mut producer = cluster.producer();
    for entity in 0..MESSAGES {
        producer.put(&Record::new(entity)).unwrap();
        producer.commit().unwrap();
    }
    let folder = TempDir::new().unwrap();
    let follower = cluster.follower().open(&folder).unwrap();
    follower.catch_up(PATIENCE).unwrap();
    assert_eq!(follower.db().stats().unwrap().records, MESSAGES);
    // A loaded machine may cost it a consumer or two. There are six pulls.
    assert!(servers.state(0).consumer_count <= 3, "{:?}", servers.state(0));
}
