//! Erasures and backfills take their place from the streams, and older releases are not misled.

use std::time::Duration;

use tempfile::TempDir;
use tidal::{Clock, Context, EntityId, Event, Keep, Record, Retention, Schema, Signal};
use tidal::{SystemClock, Tier, Timestamp};
use tidal_nats::{Cluster, Error, Follower, Layout};

use super::servers::Servers;
use crate::daemon::wait_until;

const PATIENCE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);

fn schema(signal: Signal) -> Schema {
    Schema::builder().signal(signal).build().unwrap()
}

fn seen(name: &str) -> Signal {
    Signal::new(name).derived_from(["view"]).by(["user", "entity"])
}

/// A cluster of two partitions that keeps raw events for a week, and an item of each partition.
fn cluster(servers: &Servers) -> (Cluster, [EntityId; 2]) {
    let retention = Retention::default().keep(Tier::Raw, Keep::Days(7));
    let schema = Schema::builder().signal(Signal::new("view")).retention(retention).build();
    let layout = Layout::new(schema.unwrap()).partitions(2);
    let cluster = Cluster::builder().init(&servers.url(), &layout).unwrap();
    let item_of =
        |partition| (0..).map(EntityId::new).find(|&id| cluster.partition_of(id) == partition);
    let items = [0, 1].map(|partition| item_of(partition).unwrap());
    (cluster, items)
}

/// User 7 views each, in a message of its own.
fn view(cluster: &Cluster, items: &[EntityId], time: Timestamp) {
    let mut producer = cluster.producer();
    for &item in items {
        producer.push(&Event::new("view", item).field("user", 7).at(time)).unwrap();
        producer.commit().unwrap();
    }
}

fn counts(follower: &Follower, signal: &str, items: &[EntityId]) -> Vec<f64> {
    follower.catch_up(PATIENCE).unwrap();
    let features = follower.db().features([format!("{signal}.count.all")]).unwrap();
    let mut counts = vec![0.0; items.len()];
    features
        .with_context(&Context::new().field("user", 7))
        .unwrap()
        .read(items, &mut counts)
        .unwrap();
    counts
}

fn publish(servers: &Servers, subject: &'static str, payload: &[u8]) {
    let payload = payload.to_vec();
    servers.directly(async |jetstream| {
        jetstream.publish(subject, payload.into()).await.unwrap().await.unwrap();
    });
}

fn config(servers: &Servers) -> String {
    servers.directly(async |jetstream| {
        let stream = jetstream.get_stream("tidal-shop-meta").await.unwrap();
        let message = stream.get_last_raw_message_by_subject("tidal.shop.meta.config").await;
        String::from_utf8(message.unwrap().payload.into()).unwrap()
    })
}

fn message(servers: &Servers, partition: u16, sequence: u64) -> Vec<u8> {
    servers.directly(async |jetstream| {
        let stream = jetstream.get_stream(format!("tidal-shop-log-{partition}")).await.unwrap();
        stream.get_raw_message(sequence).await.unwrap().payload.into()
    })
}

#[test]
#[ignore = "needs nats-server"]
fn an_erasure_whose_publisher_died_is_finished_by_a_follower_that_restarts_between_its_markers() {
    let servers = Servers::start(1);
    let (cluster, items) = cluster(&servers);
    let now = SystemClock.now();
    cluster.extend_schema(&schema(seen("seen"))).unwrap();
    view(&cluster, &items, now);
    let narrow = TempDir::new().unwrap();
    let follower = cluster.follower().partitions([1]).open(&narrow).unwrap();
    assert_eq!(counts(&follower, "seen", &items[1..]), [1.0]);
    drop(follower);

    // The publisher stores its change and marks partition 0. So the next view is after the erasure
    // there, and before it in partition 1.
    let change = br#"{"id":9,"signals":2,"erased":{"kind":"user","entity":7}}"#;
    publish(&servers, "tidal.shop.meta.change.2", change);
    let before_marker = servers.state(0).last_sequence;
    publish(&servers, "tidal.shop.log.0", b"TDL\x02\x06\x02\x09");
    view(&cluster, &items, now);
    let ends = [before_marker, servers.state(1).last_sequence];

    let folder = TempDir::new().unwrap();
    let follower = cluster.follower().open(&folder).unwrap();
    wait_until(|| follower.progress().unwrap().iter().zip(ends).all(|(at, end)| at.applied >= end));
    drop(follower);
    let restarted = cluster.follower().open(&folder).unwrap();
    assert_eq!(counts(&restarted, "seen", &items), [1.0, 0.0]);

    // Neither a repeat of a marker nor one of no change erases again.
    view(&cluster, &items, now);
    publish(&servers, "tidal.shop.log.0", b"TDL\x02\x06\x02\x09");
    publish(&servers, "tidal.shop.log.1", b"TDL\x02\x06\x03\x09");
    let folder = TempDir::new().unwrap();
    for follower in [restarted, cluster.follower().open(&folder).unwrap()] {
        assert_eq!(counts(&follower, "seen", &items), [2.0, 1.0]);
        let skipped = follower.progress().unwrap().into_iter().map(|progress| progress.skipped);
        assert_eq!(Vec::from_iter(skipped), [0, 1]);
    }

    let error = cluster.follower().open(&narrow).unwrap_err();
    assert!(matches!(error, Error::OutOfStep { partition: 0, .. }), "{error}");
    let follower = cluster.follower().partitions([1]).open(&narrow).unwrap();
    assert_eq!(counts(&follower, "seen", &items[1..]), [1.0]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_signal_whose_publisher_died_after_the_config_is_filled_by_the_followers() {
    let servers = Servers::start(1);
    let (cluster, items) = cluster(&servers);
    view(&cluster, &items, SystemClock.now());
    let seen = r#"},{"name":"seen","kind":"item","half_lives":[],"windows":[],"smoothing":"10","from":["view"],"by":["user","entity"]}]}"#;
    let extended =
        config(&servers).replace(r#""version":1"#, r#""version":2"#).replace("}]}", seen);
    publish(&servers, "tidal.shop.meta.config", extended.as_bytes());

    let folder = TempDir::new().unwrap();
    let follower = cluster.follower().open(&folder).unwrap();
    follower.serve().unwrap();
    let context = Context::new().field("user", 7);
    let counts = cluster.read_with_context(&context, None, &["seen.count.all"], &items).unwrap();
    assert_eq!(counts.values, [1.0, 1.0]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_backfill_starts_by_the_streams_clock_whatever_a_follower_still_has() {
    let servers = Servers::start(1);
    let (cluster, items) = cluster(&servers);
    cluster.extend_schema(&schema(seen("from_the_start"))).unwrap();
    let now = SystemClock.now();
    view(&cluster, &items, now.saturating_sub(DAY * 20));
    // Only the followers of partition 1 drop the old events.
    view(&cluster, &items[1..], now);
    cluster.extend_schema(&schema(seen("seen"))).unwrap();

    let since =
        |schema: Schema| Vec::from_iter(schema.signals().iter().map(Signal::declared_since));
    let declared = since(cluster.schema().unwrap());
    let [None, None, Some(start)] = declared[..] else { panic!("{declared:?}") };
    assert!((now.saturating_sub(DAY * 8)..now.saturating_sub(DAY * 6)).contains(&start));
    for partitions in [0..1, 0..2] {
        let folder = TempDir::new().unwrap();
        let follower = cluster.follower().partitions(partitions).open(&folder).unwrap();
        assert_eq!(counts(&follower, "from_the_start", &items[..1]), [1.0]);
        assert_eq!(counts(&follower, "seen", &items[..1]), [0.0]);
        assert_eq!(since(follower.db().schema().unwrap()), declared);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_cluster_keeps_the_bytes_of_version_1_until_it_needs_version_2() {
    let servers = Servers::start(1);
    let (cluster, items) = cluster(&servers);
    let first_config = config(&servers);
    let (start, end) = first_config.split_once(r#","partitions""#).unwrap();
    assert!(start.starts_with(r#"{"version":1,"id":"#));
    assert!(end.ends_with(r#""signals":[{"name":"view","kind":"item","half_lives":["1h","24h","7d"],"windows":["1h","24h","7d","all"],"smoothing":"10"}]}"#), "{end}");

    let id = u8::try_from(items[0].get()).unwrap();
    let mut producer = cluster.producer();
    producer.put(&Record::new(items[0])).and_then(|()| producer.commit()).unwrap();
    cluster.erase(items[0]).unwrap();
    assert_eq!(message(&servers, 0, 1), [b"TDL\x01\x02\x04item\0", &[id, 0][..]].concat());
    assert_eq!(message(&servers, 0, 2), [b"TDL\x01\x04\x04item", &[id][..]].concat());
    assert_eq!(servers.state(1).messages, 0);
    assert_eq!(config(&servers), first_config);

    let ahead = SystemClock.now().saturating_add(DAY);
    assert!(producer.put(&Record::new(items[0]).at(ahead)).is_err());
    producer.put(&Record::new(items[0]).at(Timestamp::from_nanos(1))).unwrap();
    producer.commit().unwrap();
    assert_eq!(message(&servers, 0, 3), [b"TDL\x02\x05\x04item\0", &[id, 0, 2][..]].concat());
    assert_eq!(config(&servers), first_config.replace(r#""version":1"#, r#""version":2"#));
}
