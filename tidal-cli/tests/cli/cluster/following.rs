//! Followers and producers in a program of one's own.

use std::time::Duration;

use tempfile::TempDir;
use tidal::{Clock, Db, EntityId, Event, ManualClock, Record, Schema, Signal, SystemClock, Window};
use tidal_nats::{Cluster, Error, Follower, Layout};

use super::servers::Servers;
use crate::daemon::eventually;

const PATIENCE: Duration = Duration::from_secs(60);
const LOG: &str = "tidal-shop-log-0";

fn schema(signal: &str) -> Schema {
    Schema::builder().signal(Signal::new(signal)).build().unwrap()
}

fn cluster(servers: &Servers, partitions: u16) -> Cluster {
    let builder = Cluster::builder().timeout(Duration::from_secs(5));
    builder.init(&servers.url(), &Layout::new(schema("view")).partitions(partitions)).unwrap()
}

/// A message for each.
fn view(cluster: &Cluster, times: usize) {
    let mut producer = cluster.producer();
    for _ in 0..times {
        producer.push(&Event::new("view", 1)).unwrap();
        producer.commit().unwrap();
    }
}

fn views(follower: &Follower) -> u64 {
    follower.catch_up(PATIENCE).unwrap();
    follower.db().read_windowed_count(1, "view", Window::AllTime).unwrap()
}

#[track_caller]
fn assert_out_of_step(cluster: &Cluster, folder: &TempDir, part: &str) {
    let error = match cluster.follower().open(folder) {
        Ok(follower) => {
            let error = eventually(|| follower.progress().err());
            eventually(|| follower.db().read_windowed_count(1, "view", Window::AllTime).err());
            error
        }
        Err(error) => error,
    };
    assert!(
        matches!(error, Error::OutOfStep { partition: 0, .. }) && error.to_string().contains(part),
        "{error}"
    );
    assert_eq!(error.remedy(), tidal::Remedy::Repair);
}

#[test]
#[ignore = "needs nats-server"]
fn replicas_agree_whatever_their_clocks_say() {
    let servers = Servers::start(1);
    let cluster = cluster(&servers, 3);
    let now = SystemClock.now();
    let year = Duration::from_secs(365 * 86_400);
    let replicas = [now.saturating_sub(year), now, now.saturating_add(year)].map(|time| {
        let folder = TempDir::new().unwrap();
        let database = Db::builder().clock(ManualClock::new(time));
        (cluster.follower().database(database).open(&folder).unwrap(), folder)
    });
    cluster.extend_schema(&schema("buy")).unwrap();
    let mut producer = cluster.producer();
    for n in 0..300_u64 {
        let event = Event::new(["view", "buy"][n as usize % 2], n % 10).id((n % 200).to_string());
        producer
            .push(&if n % 3 == 0 {
                event
            } else {
                event.at(now.saturating_sub(Duration::from_secs(n * 1000)))
            })
            .unwrap();
        producer.put(&Record::new(n % 10).field("last", n as i64)).unwrap();
        if n % 7 == 0 {
            producer.commit().unwrap();
        }
    }
    producer.delete_record("item", 3).and_then(|()| producer.commit()).unwrap();
    cluster.erase(4).unwrap();

    let time = SystemClock.now();
    let entities = Vec::from_iter((0..10).map(EntityId::new));
    let answers = replicas.each_ref().map(|(follower, _)| {
        follower.catch_up(PATIENCE).unwrap();
        follower.db().checkpoint().unwrap();
        let db = follower.db().as_of(time);
        let mut values = [0.0; 40];
        db.features(["view.count.all", "buy.count.all", "view.count.24h", "buy.decay.24h"])
            .unwrap()
            .read(&entities, &mut values)
            .unwrap();
        (
            values.map(|value| (value * 1e8).round() / 1e8),
            follower.db().record("item", 9).unwrap(),
            follower.db().stats().unwrap().records,
        )
    });
    assert!(answers.iter().all(|each| *each == answers[0]), "{answers:?}");
    assert_eq!(
        (answers[0].0.chunks(4).map(|row| row[0] + row[1]).sum::<f64>(), answers[0].2),
        (180.0, 8)
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_bad_message_is_counted_and_skipped_and_a_producer_whose_clock_is_ahead_is_told() {
    let servers = Servers::start(1);
    let folder = TempDir::new().unwrap();
    let cluster = cluster(&servers, 1);
    view(&cluster, 1);
    servers.directly(async |jetstream| {
        for garbage in
            [&b""[..], b"{\"signal\":\"view\"}", b"TDL\x09", b"TDL\x01\x01\x05\0\x01\0\0\0\0\0"]
        {
            jetstream.publish("tidal.shop.log.0", garbage.into()).await.unwrap().await.unwrap();
        }
    });
    let mut ahead = cluster
        .producer()
        .clock(ManualClock::new(SystemClock.now().saturating_add(Duration::from_secs(400))));
    ahead.push(&Event::new("view", 1)).unwrap();
    assert!(ahead.commit().unwrap_err().to_string().contains("past the server's clock"));
    view(&cluster, 1);
    for _ in 0..2 {
        let follower = cluster.follower().open(&folder).unwrap();
        assert_eq!(views(&follower), 2);
        let progress = follower.progress().unwrap()[0];
        assert_eq!((progress.applied, progress.end, progress.skipped), (7, 7, 5));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn what_a_producer_refuses_leaves_its_batch_as_it_was() {
    let servers = Servers::with(1, "max_payload: 2048");
    let folder = TempDir::new().unwrap();
    let cluster = cluster(&servers, 1);
    let mut producer = cluster.producer();
    let event = Event::new("view", 1);
    let refusal = producer.push(&event.clone().field("a", "x".repeat(3000))).unwrap_err();
    assert!(refusal.to_string().contains("max_payload"));
    assert!(
        producer
            .push(&Event::new("veiw", 1))
            .unwrap_err()
            .to_string()
            .contains("the cluster has view")
    );
    producer.push(&event.clone().field("b", "x".repeat(1000))).unwrap();
    assert!(matches!(
        producer.push(&event.clone().field("c", "x".repeat(1000))),
        Err(Error::Full { .. })
    ));
    producer.push(&event.field("d", 1)).and_then(|()| producer.commit()).unwrap();

    let follower = cluster.follower().open(&folder).unwrap();
    follower.serve().unwrap();
    assert_eq!(views(&follower), 2);
    let mut names = Vec::from_iter(
        follower
            .db()
            .events(1, "view", ..)
            .unwrap()
            .into_iter()
            .map(|event| event.fields[0].0.clone()),
    );
    names.sort();
    assert_eq!(names, ["b", "d"]);
    // A read that one message cannot hold is split.
    let candidates = Vec::from_iter((0..2000).rev().map(EntityId::new));
    assert_eq!(
        cluster.read(&["view.count.all"], &candidates).unwrap().values[1997..],
        [0.0, 2.0, 0.0]
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_follower_behind_the_streams_retention_refuses_and_a_backup_seeds_it() {
    let servers = Servers::start(1);
    let [behind, current, empty, seeded] = [(); 4].map(|()| TempDir::new().unwrap());
    let layout = Layout::new(schema("view")).partitions(1).keep_messages(Duration::from_secs(4));
    let cluster = Cluster::builder().init(&servers.url(), &layout).unwrap();
    let followers = [&behind, &current].map(|folder| cluster.follower().open(folder).unwrap());
    view(&cluster, 2);
    assert_eq!(views(&followers[0]), 2);
    followers[0].close().unwrap();
    view(&cluster, 3);
    assert_eq!(views(&followers[1]), 5);
    eventually(|| (servers.state(0).messages == 0).then_some(()));
    assert_out_of_step(&cluster, &behind, "it needs message 3, and the oldest is 6");
    assert_out_of_step(&cluster, &empty, "fallen behind");

    followers[1].db().backup(&seeded).unwrap();
    let follower = cluster.follower().open(&seeded).unwrap();
    view(&cluster, 1);
    assert_eq!([views(&follower), views(&followers[1])], [6, 6]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_stream_that_has_lost_messages_is_not_followed() {
    let servers = Servers::start(1);
    let [before_gap, after_gap] = [(); 2].map(|()| TempDir::new().unwrap());
    let cluster = cluster(&servers, 1);
    view(&cluster, 3);
    assert_eq!(views(&cluster.follower().open(&after_gap).unwrap()), 3);
    servers.directly(async |jetstream| {
        jetstream.get_stream(LOG).await.unwrap().delete_message(2).await.unwrap()
    });
    assert_out_of_step(&cluster, &before_gap, "message 2 has been deleted");

    servers.directly(async |jetstream| {
        let config = jetstream.get_stream(LOG).await.unwrap().cached_info().config.clone();
        jetstream.delete_stream(LOG).await.unwrap();
        jetstream.create_stream(config).await.unwrap();
    });
    assert_out_of_step(&cluster, &after_gap, "it ends at 0");
    view(&cluster, 5);
    assert_out_of_step(&cluster, &after_gap, "its message 3 is not the one");
}

#[test]
#[ignore = "needs nats-server"]
fn a_follower_outlasts_its_server_and_works_within_another_runtime() {
    let mut servers = Servers::start(1);
    let folder = TempDir::new().unwrap();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let cluster = cluster(&servers, 1);
        let follower = cluster.follower().open(&folder).unwrap();
        view(&cluster, 600);
        assert_eq!(views(&follower), 600);
        servers.kill(0);
        assert_eq!(follower.db().read_windowed_count(1, "view", Window::AllTime).unwrap(), 600);
        servers.revive(0);
        view(&cluster, 1);
        assert_eq!(views(&follower), 601);
    });
}

#[test]
#[ignore = "needs nats-server"]
fn a_top_list_meets_every_one_of_its_conditions() {
    let servers = Servers::start(1);
    let folder = TempDir::new().unwrap();
    let cluster = cluster(&servers, 2);
    let mut producer = cluster.producer();
    for n in 0..10_u64 {
        producer.push(&Event::new("view", n).weight(n as f64)).unwrap();
        producer.put(&Record::new(n).field("price", n as i64)).unwrap();
    }
    producer.commit().unwrap();
    let follower = cluster.follower().open(&folder).unwrap();
    follower.catch_up(PATIENCE).and_then(|()| follower.serve()).unwrap();
    let top = cluster
        .top("view.sum.all", 10)
        .filter("price < 3 OR price > 6".parse().unwrap())
        .filter(tidal::expr::col("price").lt(8));
    let values = Vec::from_iter(top.run().unwrap().into_iter().map(|place| place.value));
    assert_eq!(values, [7.0, 2.0, 1.0, 0.0]);
}
