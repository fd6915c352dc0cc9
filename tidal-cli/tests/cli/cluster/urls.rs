//! The commands, given a URL.

use super::servers::Servers;
use super::*;

#[test]
fn what_is_not_offered_over_a_url_is_refused_by_name_before_any_connection() {
    let shell = Shell::with("rows.csv", HEADER);
    for rest in [
        "sql URL x",
        "history URL 1 view",
        "join URL rows.csv --features a",
        "export URL -",
        "backup URL b",
        "verify URL",
        "repair URL",
        "serve URL",
    ] {
        let name = rest.split(' ').next().unwrap();
        shell.fails(
            &rest.replace("URL", "nats://127.0.0.1:1/shop"),
            1,
            &format!("`tidal {name}` is not offered over a URL"),
        );
    }
    shell.fails("import http://127.0.0.1:1/shop rows.csv", 1, "nats://HOST:PORT/NAME");
    shell.fails("backup db s3://bucket/db", 1, "writes to a folder, and not to a URL");
    shell.fails("get nats://127.0.0.1:1 1", 1, "names no cluster");
    assert_eq!(std::fs::read_dir(&shell.0).unwrap().count(), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn each_command_does_to_a_cluster_what_it_does_to_a_folder() {
    let header = HEADER.replace("event_id", "note");
    let servers = Servers::start(1);
    let shell = Shell::with("events.csv", header.clone() + &events(0..2000));
    let url = servers.url();
    shell.fails(&format!("import {url} events.csv"), 1, "`tidal init` creates one");
    shell.ok(&format!("init {url} --signals view --partitions 3"));
    shell.ok(&format!("init {url} --signals view"));
    shell.fails(
        &format!("init {url} --signals view --partitions 2"),
        1,
        "exists with 3 partitions",
    );
    shell.fails(&format!("init {url} --signals view --replicas 3"), 1, "number of replicas");
    shell.fails(&format!("init {url} --signals view --keep-messages 30d"), 1, "to keep messages");
    shell.ok(&format!("init {url} --signals view --replicas 1 --keep-messages 7d"));
    shell.fails(&format!("node {url} a --partitions 3"), 1, "the cluster has 0 to 2");
    shell.fails(&format!("top {url} view.age"), 1, "partition 0 has no live node");
    // Partition 1 is on both, and must not come twice in a ranking.
    let _nodes = ["a --partitions 0,1", "b --partitions 1,2"].map(|rest| node(&shell, &url, rest));

    let remote = tidal_nats::Cluster::builder().connect(&url).unwrap();
    let both = |line: &str| [&url, "db"].map(|db| shell.ok(&line.replace("DB", db)).err);
    both("import DB events.csv");
    assert!(both("import DB events.csv")[0].contains("already been imported"));
    shell.write("events.csv", header.clone() + &events(0..3000) + "soon,view,1,1,a,b\n");
    shell.fails(&format!("import {url} events.csv"), 1, "nothing was imported");
    assert!(both("import DB events.csv --skip-bad")[0].contains("published 1,000 events"));
    shell.write("events.csv", header + &events(0..3100));
    both("import DB events.csv");
    both("import DB events.csv --again");
    shell.write(
        "items.csv",
        format!(
            "item,price\n{}",
            String::from_iter((0..250).map(|n| format!("sku-{},{n}\n", n * 2)))
        ),
    );
    both("put DB items.csv --entity item");
    both("erase DB sku-0 3");
    assert_all_same(&shell, &url);
    assert_same(&shell, &url, "top DB view.decay.24h --where \"price > 20\" --at latest");
    // Only one node has a record with this field.
    let entity = (1..).step_by(2).find(|&n| remote.partition_of(n) == 0 && n != 3).unwrap();
    shell.write("rare.csv", format!("item,rare\n{entity},yes\n"));
    both("put DB rare.csv --entity item");
    assert_same(&shell, &url, "top DB view.count.all --where \"rare = 'yes'\"");
    assert_same(&shell, &url, "top DB view.count.all --where \"rare IS NULL\"");
    shell.fails(&format!("top {url} view.count.all --where \"rair = 1\""), 1, "unknown column");
    assert!(shell.ok(&format!("get {url} 1")).err.contains("try --at latest"));

    shell.write(
        "large.csv",
        format!("time,event,item,note\n1,view,1,\n2,view,2,{}\n", "x".repeat((1 << 20) - 100)),
    );
    shell.fails(&format!("import {url} large.csv"), 1, "nothing was imported: large.csv: line 3");
    // Partition 1 is in the totals of both nodes.
    let refusal = "\"buy.per.view.24h\" cannot be read through these nodes";
    shell.fails(&format!("get {url} 1 --features buy.per.view.24h"), 1, refusal);
    shell.fails(&format!("top {url} buy.per.view.24h"), 1, refusal);
    shell.fails(&format!("get {url} 1 --features veiw.age"), 1, "unknown signal \"veiw\"");
    shell.fails(&format!("schema {url} --keep-raw 3d"), 1, "not offered over a URL");
    shell.write("more.toml", "[[signal]]\nname = 'cart'\nhalf_lives = ['5m']");
    assert!(shell.ok(&format!("schema {url} --apply more.toml")).out.contains("5m"));
    assert_eq!(
        shell.ok(&format!("get {url} 1 --features cart.count.all --format csv")).out,
        "entity,cart.count.all\n1,0\n"
    );
    assert!(
        shell
            .ok(&format!("stats {url} --format csv"))
            .out
            .lines()
            .skip(1)
            .filter(|line| line.ends_with(",0,0"))
            .count()
            == 3
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_nodes_folder_is_read_with_a_note_and_never_written() {
    let servers = Servers::start(1);
    let shell = Shell::with("a.csv", HEADER.to_owned() + &events(0..9));
    let url = servers.url();
    shell.ok(&format!("init {url} --signals view"));
    assert!(shell.ok(&format!("init {url} --signals view,buy")).err.contains("2 signals"));
    drop(node(&shell, &url, "n --partitions 0"));
    for line in [
        "import n a.csv",
        "put n a.csv --entity event_id",
        "erase n 1",
        "schema n --drop-signal buy",
        "serve n --listen 127.0.0.1:0",
        "sql n \"/* all */ DELETE FROM records\"",
    ] {
        shell.fails(line, 1, "n is a node's folder, which only its cluster may change");
    }
    for line in ["get n 1", "schema n", "sql n \"SELECT 'delete' FROM events\""] {
        assert!(shell.ok(line).err.contains("only the partitions that it follows"), "{line}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn init_leaves_what_it_is_not_told_as_the_cluster_has_it() {
    let schema = "[retention]\nraw = '3d'\n[[signal]]\nname = 'view'\nhalf_lives = ['5m']";
    let servers = Servers::start(1);
    let shell = Shell::with("schema.toml", schema);
    let url = servers.url();
    shell.ok(&format!("init {url} --schema schema.toml"));
    assert!(shell.ok(&format!("init {url} --signals view,cart")).err.contains("2 signals"));
    shell.write("schema.toml", "[retention]\nraw = '4d'");
    shell.fails(&format!("init {url} --schema schema.toml"), 1, "another retention");
}
