//! Clusters on real NATS servers, which each test starts on loopback.

mod failover;
mod following;
mod security;
mod servers;
mod urls;

use crate::daemon::Daemon;
use crate::shell::Shell;

const FEATURES: &str = "view.decay.1h,view.decay.7d,view.count.1h,view.count.24h,view.count.all,view.sum.7d,buy.count.all,buy.mean.24h";

/// Rows of 500 entities over two days, one in ten late. One in 50 has the id of an earlier one.
fn events(rows: std::ops::Range<u64>) -> String {
    String::from_iter(rows.map(|row| {
        let own = if row % 50 == 49 { row - 7 } else { row };
        let mut random = fastrand::Rng::with_seed(own);
        let (entity, late) = (
            (random.f64().powi(2) * 500.0) as u64,
            if row % 10 == 0 { random.u64(..80_000) } else { 0 },
        );
        let (signal, prefix) =
            (if own % 9 == 0 { "buy" } else { "view" }, if entity % 2 == 0 { "sku-" } else { "" });
        format!(
            "{},{signal},{prefix}{entity},{},e{own},b{}\n",
            1_700_000_000 + row - late,
            random.i32(-2..40),
            entity % 7
        )
    }))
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
        let is_near = ours
            .parse()
            .ok()
            .zip(theirs.parse().ok())
            .is_some_and(|(a, b): (f64, f64)| (a - b).abs() <= 1e-9 * b.abs().max(1.0));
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
