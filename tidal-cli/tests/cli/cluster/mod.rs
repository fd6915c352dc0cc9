//! Clusters on real NATS servers, which each test starts on loopback, and on a mock of one.

mod changes;
mod failover;
mod following;
mod network;
mod personal;
mod proxy;
mod replies;
mod security;
mod servers;
mod urls;

use crate::daemon::Daemon;
use crate::shell::Shell;

const FEATURES: &str = "view.decay.1h,view.decay.7d,view.count.1h,view.count.24h,view.count.all,view.sum.7d,buy.count.all,buy.mean.24h";

/// Rows of 500 entities over two days, one in ten late. One in 50 has the id of an earlier one.
fn events(rows: std::ops::Range<u64>) -> String {
    let mut csv = String::new();
    for row in rows {
        let id = if row % 50 == 49 { row - 7 } else { row };
        let mut random = fastrand::Rng::with_seed(id);
        let entity = (random.f64().powi(2) * 500.0) as u64;
        let lateness = if row % 10 == 0 { random.u64(..80_000) } else { 0 };
        let time = 1_700_000_000 + row - lateness;
        let signal = if id % 9 == 0 { "buy" } else { "view" };
        let prefix = if entity.is_multiple_of(2) { "sku-" } else { "" };
        let weight = random.i32(-2..40);
        csv += &format!("{time},{signal},{prefix}{entity},{weight},e{id},b{}\n", entity % 7);
    }
    csv
}

const HEADER: &str = "time,event,item,weight,event_id,brand\n";

fn node(shell: &Shell, url: &str, rest: &str) -> Daemon {
    let node = Daemon::start(&mut shell.command(&format!("node {url} {rest}")));
    node.said("serving partitions");
    node
}

/// Runs a command, in which `DB` stands for the database, on the folder `db` and on the cluster.
#[track_caller]
fn assert_same(shell: &Shell, url: &str, line: &str) {
    let [ours, theirs] =
        [url, "db"].map(|db| shell.ok(&format!("{} --format csv", line.replace("DB", db))).out);
    let [ours, theirs] = [&ours, &theirs].map(|text| Vec::from_iter(text.split([',', '\n'])));
    assert!(ours.len() == theirs.len() && ours.len() > 4, "{line}: {ours:?}\n{theirs:?}");
    for (ours, theirs) in ours.into_iter().zip(theirs) {
        let is_near = match (ours.parse::<f64>(), theirs.parse::<f64>()) {
            (Ok(ours), Ok(theirs)) => (ours - theirs).abs() <= 1e-9 * theirs.abs().max(1.0),
            _ => false,
        };
        assert!(ours == theirs || is_near, "{line}: {ours} and {theirs}");
    }
}

#[track_caller]
fn assert_all_same(shell: &Shell, url: &str) {
    let entities = String::from_iter(
        (0..501).map(|n| format!(" {}{n}", if n % 2 == 0 { "sku-" } else { "" })),
    );
    for at in ["latest", "now", "1700000500"] {
        assert_same(shell, url, &format!("get DB{entities} --features {FEATURES} --at {at}"));
    }
    assert_same(shell, url, &format!("get DB{entities} --features buy.age --at latest"));
    assert_same(shell, url, "top DB view.decay.1h -n 40 --at latest");
    assert_same(shell, url, "top DB view.count.all -n 1000 --except 1,sku-2");
}
