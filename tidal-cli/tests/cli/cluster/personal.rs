//! Derived signals, contexts and ratios: a cluster answers as one database does.

use std::ops::Range;
use std::time::Duration;

use tempfile::TempDir;
use tidal::{Among, AsOf, Clock, Context, Db, EntityId, Event, Ranked, Record, Retention};
use tidal::{Schema, SchemaBuilder, Signal, SystemClock, Timestamp, Value};
use tidal_nats::{Cluster, Follower, Layout};

use super::servers::Servers;
use super::{assert_same, node};
use crate::shell::Shell;

const PATIENCE: Duration = Duration::from_secs(60);
const ITEMS: u64 = 24;
const USERS: u64 = 8;
/// What nodes answer.
const OFFERED: [&str; 12] = [
    "view.count.all",
    "buy.per.view.24h",
    "buy.per.view.all",
    "seen.count.all",
    "seen.decay.1h",
    "bought.per.seen.24h",
    "worth.sum.all",
    "seen_again.count.all",
    "item.price",
    "login.count.all",
    "login_on.count.24h",
    "user.age",
];

fn schema(signals: impl IntoIterator<Item = Signal>) -> Schema {
    let builder = Schema::builder().retention(Retention::FOREVER);
    signals.into_iter().fold(builder, SchemaBuilder::signal).build().unwrap()
}

fn plain_schema() -> Schema {
    schema([Signal::new("view"), Signal::new("buy"), Signal::new("login").kind("user")])
}

fn derived_schema() -> Schema {
    let from = |name, source| Signal::new(name).derived_from([source]);
    schema([
        from("seen", "view").by(["user", "entity"]),
        from("bought", "buy").by(["user", "entity"]),
        from("worth", "buy").weight("weight * item.price").filter("device <> 'bot'"),
        from("taste", "view").by(["user", "unnest(item.genres)"]),
        from("login_on", "login").by(["entity", "device"]).expire(Duration::from_secs(86_400)),
    ])
}

/// Ten seconds apart.
fn time(step: u64) -> Timestamp {
    Timestamp::from_nanos((1_700_000_000 + step as i64 * 10) * 1_000_000_000)
}

fn user(number: u64) -> String {
    format!("u{number}")
}

/// A cluster and a database, which are given the same.
struct Both {
    cluster: Cluster,
    db: Db,
}

impl Both {
    /// Events of these users, and versions of records that are backdated to before events that have
    /// been written. So a backfill gives other weights and keys than a live write did.
    fn write(&self, steps: Range<u64>, users: Range<u64>) {
        let mut producer = self.cluster.producer();
        for step in steps {
            let mut random = fastrand::Rng::with_seed(step);
            let item = random.u64(1..ITEMS);
            let user = user(random.u64(users.clone()));
            let device = ["phone", "desk", "bot"][random.usize(..3)];
            if step % 5 == 0 {
                let genres = format!("[{}, {}]", random.u8(..4), random.u8(..4));
                let record = Record::new(item).field("price", random.i64(1..99));
                let record = record.field("genres", genres).at(time(step.saturating_sub(60)));
                // A batch's puts come before its events, so each starts a batch.
                producer.commit().unwrap();
                producer.put(&record).unwrap();
                self.db.put(record).unwrap();
            }
            let event = match random.u8(..6) {
                0 => Event::new("login", user.as_str()),
                1 | 2 => Event::new("buy", item).field("user", user),
                _ => Event::new("view", item).field("user", user),
            };
            let event = event.field("device", device).weight(1.0 + random.f64()).at(time(step));
            producer.push(&event).unwrap();
            self.db.write(event).unwrap();
        }
        producer.commit().unwrap();
    }

    fn put(&self, record: Record) {
        let mut producer = self.cluster.producer();
        producer.put(&record).and_then(|()| producer.commit()).unwrap();
        self.db.put(record).unwrap();
    }

    fn erase_user(&self, number: u64) {
        self.cluster.erase_of_kind("user", user(number)).unwrap();
        self.db.erase_of_kind("user", user(number)).unwrap();
    }

    fn declare(&self, schema: &Schema) {
        self.cluster.extend_schema(schema).unwrap();
        self.db.extend_schema(schema).unwrap();
    }
}

fn read(view: &AsOf, context: &Context, names: &[&str], items: &[EntityId]) -> Vec<f64> {
    let mut values = vec![0.0; names.len() * items.len()];
    view.features(names).unwrap().with_context(context).unwrap().read(items, &mut values).unwrap();
    values
}

#[track_caller]
fn assert_near(ours: &[f64], theirs: &[f64], names: &[&str], context: &Context) {
    assert_eq!(ours.len(), theirs.len());
    for ((ours, theirs), name) in ours.iter().zip(theirs).zip(names.iter().cycle()) {
        let is_near = (ours - theirs).abs() <= 1e-9 * theirs.abs().max(1.0);
        assert!(
            is_near || (ours.is_nan() && theirs.is_nan()),
            "{name}: {ours} and {theirs} in {context:?}"
        );
    }
}

fn places(ranking: Vec<Ranked>) -> Vec<String> {
    ranking.iter().map(|place| format!("{} {:.9}", place.entity, place.value)).collect()
}

#[test]
#[ignore = "needs nats-server"]
fn nodes_and_a_late_follower_agree_with_one_database_through_erasures_and_backfills() {
    let servers = Servers::start(1);
    let layout = Layout::new(plain_schema()).partitions(3);
    let cluster = Cluster::builder().init(&servers.url(), &layout).unwrap();
    let follow = |partitions: &[u16]| -> (Follower, TempDir) {
        let folder = TempDir::new().unwrap();
        let builder = cluster.follower().partitions(partitions.iter().copied());
        (builder.open(&folder).unwrap(), folder)
    };
    let nodes = [follow(&[0, 2]), follow(&[1])];
    let db = Db::builder().schema(plain_schema()).in_memory().unwrap();
    let both = Both { cluster: cluster.clone(), db: db.clone() };

    both.put(Record::new(1).field("price", 7));
    both.put(Record::new(user(3)).kind("user").field("age", 33));
    both.write(0..200, 0..USERS);
    both.erase_user(0);
    both.write(200..300, 1..USERS);
    both.declare(&derived_schema());
    both.write(300..500, 1..USERS);
    both.erase_user(1);
    both.write(500..600, 2..USERS);
    both.declare(&schema([Signal::new("seen_again")
        .derived_from(["view"])
        .by(["entity", "user"])]));
    both.write(600..700, 1..USERS);

    let (late, _folder) = follow(&[0, 1, 2]);
    late.catch_up(PATIENCE).unwrap();
    for (node, _) in &nodes {
        node.serve().unwrap();
    }
    let items = Vec::from_iter((0..ITEMS).map(EntityId::new));
    let everything = [&OFFERED[..], &["taste.count.all", "taste.decay.24h"]].concat();
    let users = (0..USERS).map(|number| Value::from(user(number))).chain([Value::Null]);
    for (user, at) in users.flat_map(|user| [450, 700].map(|step| (user.clone(), time(step)))) {
        let context = &Context::new().field("user", user).field("device", "phone");
        let expected = read(&db.as_of(at), context, &everything, &items);
        let ours = read(&late.db().as_of(at), context, &everything, &items);
        assert_near(&ours, &expected, &everything, context);
        let ours = cluster.read_with_context(context, Some(at), &OFFERED, &items).unwrap();
        assert_near(
            &ours.values,
            &read(&db.as_of(at), context, &OFFERED, &items),
            &OFFERED,
            context,
        );

        for feature in
            ["seen.sum.all", "bought.per.seen.all", "buy.per.view.24h", "login_on.sum.24h"]
        {
            let among = Among::all().context(context.clone()).except([5]);
            let expected = db.as_of(at).top_among(feature, 6, &among).unwrap();
            let ours = cluster.top(feature, 6).context(context.clone()).except([5]).as_of(at).run();
            assert_eq!(places(ours.unwrap()), places(expected), "{feature} in {context:?}");
        }
    }
    let of_erased = Context::new().field("user", user(0));
    let counts = cluster.read_with_context(&of_erased, None, &["seen.count.all"], &items).unwrap();
    assert!(counts.values.iter().all(|&count| count == 0.0));

    // With this node too, each partition is on two, and no pair of a user and an item may come twice.
    late.serve().unwrap();
    let first = db.top("seen.sum.all", 1).unwrap()[0].entity.id();
    let expected = db.top_among("seen.sum.all", 30, &Among::all().except([first])).unwrap();
    for _ in 0..10 {
        let ours = cluster.top("seen.sum.all", 30).except([first]).run().unwrap();
        assert_eq!(places(ours), places(expected.clone()));
        let names = ["buy.per.view.all"];
        let expected = read(&db.live_at(SystemClock.now()), &of_erased, &names, &items);
        assert_near(&cluster.read(&names, &items).unwrap().values, &expected, &names, &of_erased);
    }
    assert!(late.progress().unwrap().iter().all(|progress| progress.skipped == 0));
}

#[test]
#[ignore = "needs nats-server"]
fn a_live_ratio_is_read_at_the_newest_event_of_any_partition() {
    let servers = Servers::start(1);
    let layout = Layout::new(plain_schema()).partitions(2);
    let cluster = Cluster::builder().init(&servers.url(), &layout).unwrap();
    let _nodes = [0, 1].map(|partition| {
        let folder = TempDir::new().unwrap();
        let node = cluster.follower().partitions([partition]).open(&folder).unwrap();
        node.serve().unwrap();
        (node, folder)
    });
    let [early, ahead] =
        [0, 1].map(|partition| (0..).find(|&n| cluster.partition_of(n) == partition).unwrap());
    let now = SystemClock.now();
    let minutes = |count: u64| Duration::from_secs(count * 60);
    let db = Db::builder().schema(plain_schema()).in_memory().unwrap();
    let mut producer = cluster.producer();
    // The first is within the hour before now, and not within that before the last.
    for event in [
        Event::new("view", early).at(now.saturating_sub(minutes(58))),
        Event::new("view", early).at(now),
        Event::new("buy", early).at(now),
        Event::new("view", ahead).at(now.saturating_add(minutes(4))),
    ] {
        producer.push(&event).unwrap();
        db.write(event).unwrap();
    }
    producer.commit().unwrap();

    let names = ["buy.per.view.1h"];
    let items = [early, ahead].map(EntityId::new);
    let expected = read(&db.live_at(now), &Context::new(), &names, &items);
    assert_eq!(expected, [11.0 / 21.0, 10.0 / 21.0]);
    assert_eq!(cluster.read(&names, &items).unwrap().values, expected);
}

#[test]
#[ignore = "needs nats-server"]
fn get_and_top_take_a_context_over_a_url_and_refuse_by_name_what_no_node_has_whole() {
    let servers = Servers::start(1);
    let shell = Shell(TempDir::new().unwrap());
    let url = servers.url();
    let all = schema([plain_schema().signals(), derived_schema().signals()].concat());
    let cluster = Cluster::builder().init(&url, &Layout::new(all.clone()).partitions(3)).unwrap();
    let db = Db::builder().schema(all).open(shell.path().join("db")).unwrap();
    let both = Both { cluster, db };
    both.write(0..300, 0..USERS);
    both.db.close().unwrap();
    let _nodes = ["a --partitions 0,1", "b --partitions 2"].map(|rest| node(&shell, &url, rest));

    let features = "seen.count.24h,bought.per.seen.24h,buy.per.view.1h,login.count.all,item.price";
    for line in [
        &format!("get DB 1 2 3 4 5 6 --features {features} --context user=u2"),
        "top DB seen.decay.1h --context user=u2",
        "top DB seen.decay.1h",
        "top DB seen.count.all --context user=u2 --where \"price > 20\"",
        "top DB buy.per.view.24h",
    ] {
        assert_same(&shell, &url, &format!("{line} --at latest"));
    }
    let bare = shell.ok(&format!("get {url} 1 --at latest"));
    assert!(bare.out.contains("worth.count.all") && !bare.out.contains("seen"), "{bare:?}");
    assert!(bare.err.contains("left out seen, which needs --context user="), "{bare:?}");
    assert!(bare.err.contains("left out taste, which is not offered"), "{bare:?}");
    let mistyped = shell.ok(&format!("top {url} seen.count.all --context usr=u2"));
    assert!(mistyped.err.contains("\"usr\" in the context makes no difference"), "{mistyped:?}");

    let refusal = "\"taste.count.all\" is not offered over a URL";
    shell.fails(&format!("get {url} 1 --features taste.count.all --context user=u2"), 1, refusal);
    shell.fails(&format!("top {url} taste.count.all --context user=u2"), 1, refusal);
    shell.fails(&format!("get {url} 1 --features seen.count.all"), 1, "user");
    let error = both.cluster.producer().push(&Event::new("seen", 1)).unwrap_err();
    assert!(error.to_string().contains("seen is derived"), "{error}");
}
