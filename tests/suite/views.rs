//! Materialized views, and when the planner uses them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use tidal::*;

use crate::fixture::*;

fn create(db: &Db, name: &str, sql: &str) {
    assert_eq!(table(db, &format!("CREATE MATERIALIZED VIEW {name} AS {sql}")), "");
}

/// The route that the planner takes. `EXPLAIN` must name it, and it must give the scan's answer.
#[track_caller]
fn route(db: &Db, sql: &str) -> String {
    let rows = db.sql(sql).run().unwrap();
    let ran = match rows.route().unwrap() {
        Route::View(name) => format!("view {name}"),
        Route::Rollup(tier) => format!("rollup {tier}"),
        _ => "scan".to_owned(),
    };
    assert!(table(db, &format!("EXPLAIN {sql}")).starts_with(&ran));
    assert_eq!(spelled(Ok(rows)), spelled(db.sql(sql).force_scan().run()));
    ran
}

#[test]
fn deletes_leave_sums_variance_and_extremes_exact() {
    let db = with_values([1e10, 1.0, 2.0, 3.0]);
    create(
        &db,
        "v",
        "SELECT variance(x), max(x), sum(x), count(*), median(x), approx_count_distinct(x) FROM records",
    );
    db.delete_record("item", 0).unwrap();
    assert_eq!(table(&db, "SELECT * FROM v"), "1.0 3.0 6.0 3 2.0 3");
    table(&db, "DELETE FROM records");
    assert_eq!(table(&db, "SELECT * FROM v"), "null null null 0 null 0");
    assert_eq!(db.view_group("v", [0; 0]).unwrap().unwrap().get::<u64>("count(*)").unwrap(), 0);

    let db = with_values([5, 5, 9]);
    create(&db, "v", "SELECT min(x) FROM records");
    for (entity, least) in [(0, "5"), (1, "9")] {
        db.delete_record("item", entity).unwrap();
        assert_eq!(table(&db, "SELECT * FROM v"), least);
    }
}

#[test]
fn a_record_moves_between_groups_and_an_emptied_group_goes() {
    let mut fixture = Fixture::new(0);
    create(
        &fixture.db,
        "v",
        "SELECT brand, sum(price) AS total, max(price) FROM records GROUP BY brand",
    );
    let put = |db: &Db, entity, brand, price| {
        db.put(Record::new(entity).field("brand", brand).field("price", price)).unwrap()
    };
    for (entity, brand, price) in [(1, "a", 10), (2, "a", 5), (3, "b", 1), (1, "b", 7)] {
        put(&fixture.db, entity, brand, price);
    }
    assert_eq!(table(&fixture.db, "SELECT * FROM v"), "a 5 5 / b 8 7");
    fixture.reopen();
    fixture.db.erase(2).unwrap();
    for _ in 0..2 {
        assert_eq!(table(&fixture.db, "SELECT * FROM v"), "b 8 7");
        assert_eq!(fixture.db.view_group("v", ["a"]).unwrap(), None);
        assert_eq!(
            fixture.db.view_group("v", ["b"]).unwrap().unwrap().get::<i64>("total").unwrap(),
            8
        );
        fixture.reopen();
    }
    assert_bad_input(fixture.db.view_group("v", ["a", "b"]), "has 1 keys, and 2 were given");
}

#[test]
fn views_are_listed_and_a_dropped_one_leaves_nothing_behind() {
    let mut fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0), (2.0, 0)]);
    create(
        &fixture.db,
        "a",
        "select weight,COUNT(*) n from events where not weight>1 or signal='view' group by 1",
    );
    let sql = "SELECT weight, count(*) AS n FROM events WHERE NOT weight > 1 OR signal = 'view' GROUP BY 1";
    assert_eq!(table(&fixture.db, "SHOW VIEWS"), format!("a 2 true {sql}"));
    fixture.db.drop_view("a").unwrap();
    create(&fixture.db, "b", "SELECT signal FROM events GROUP BY 1");
    fixture.reopen();
    assert_eq!(table(&fixture.db, "SHOW VIEWS"), "b 1 true SELECT signal FROM events GROUP BY 1");
    assert_bad_input(fixture.db.drop_view("a"), "unknown view \"a\"");
}

#[test]
fn a_view_over_events_outlives_expiry_and_is_then_used_only_if_forced() {
    let mut fixture = Fixture::new(0);
    let sql = "SELECT max(weight), count(*) FROM events";
    fixture.write(&[(9.0, 0)]);
    create(&fixture.db, "v", sql);
    fixture.clock.set(at(7 * DAY));
    fixture.write(&[(1.0, 7 * DAY)]);
    assert_eq!(route(&fixture.db, sql), "view v");
    fixture.clock.set(at(8 * DAY));
    fixture.write(&[(2.0, 8 * DAY)]);
    for _ in 0..2 {
        let db = &fixture.db;
        assert_eq!(route(db, sql), "scan");
        assert_eq!(table(db, sql), "2.0 2");
        assert_eq!(table(db, "SELECT * FROM v"), "9.0 3");
        assert_eq!(spelled(db.sql(sql).force_view("v").run()), "9.0 3");
        assert_eq!(route(db, "SELECT count(*) FROM events"), "rollup daily");
        assert_eq!(table(db, "SELECT sum(count) FROM daily"), "3");
        fixture.reopen();
    }
    create(&fixture.db, "fresh", sql);
    assert_eq!(route(&fixture.db, sql), "view fresh");
    fixture.write(&[(50.0, 0)]);
    assert_eq!(route(&fixture.db, sql), "scan");
}

#[test]
fn erasing_takes_the_groups_keyed_by_the_entity_and_leaves_shared_ones() {
    let mut fixture = Fixture::new(0);
    fixture.db.extend_schema(&schema_of([Signal::new("login").kind("user")])).unwrap();
    let login = Event::new("login", "x");
    let events = [view("x", 1.0, 0), view("xx", 1.0, 0), view(7, 1.0, 0), login];
    fixture.db.write_batch(events).unwrap();
    create(&fixture.db, "each", "SELECT signal, entity, count(*) FROM events GROUP BY 1, 2");
    create(
        &fixture.db,
        "items",
        "SELECT entity, count(*) AS n FROM events WHERE signal = 'view' GROUP BY 1",
    );
    create(
        &fixture.db,
        "users",
        "SELECT entity, count(*) FROM events WHERE signal = 'login' GROUP BY 1",
    );
    create(&fixture.db, "total", "SELECT count(*) FROM events");
    fixture.db.erase("x").unwrap();
    for _ in 0..2 {
        let db = &fixture.db;
        let read = |view| spelled(db.aggregate(view).run());
        assert_eq!(read("each"), "login x 1 / view 7 1 / view xx 1");
        assert_eq!(read("items"), "7 1 / xx 1");
        assert_eq!(read("users"), "x 1");
        assert_eq!(read("total"), "4");
        let equal_scans: Vec<_> = db.views().unwrap().iter().map(|view| view.equals_scan).collect();
        assert_eq!(equal_scans, [false, false, true, false]);
        assert_eq!(db.view_group("items", [7]).unwrap().unwrap().get::<u64>("n").unwrap(), 1);
        fixture.reopen();
    }
    fixture.db.drop_signal("login").unwrap();
    assert!(!fixture.db.views().unwrap()[2].equals_scan);
    assert_eq!(table(&fixture.db, "SELECT count(weight > 0) FROM events"), "2");
}

#[test]
fn the_planner_takes_a_view_or_a_rollup_just_when_that_gives_the_scans_answer() {
    let Fixture { db, .. } = &Fixture::new(3 * DAY);
    let event = |n: i64| {
        view(n as u64 % 5, n as f64, n * HOUR / 2).field("brand", ["a", "b", "c"][n as usize % 3])
    };
    db.write_batch((0..100).map(event)).unwrap();
    create(
        db,
        "v",
        "SELECT brand, period(time, 'day'), min(weight), sum(weight) FROM events WHERE weight > 3 GROUP BY 1, 2 LIMIT 1",
    );
    let cases = [
        ("max(weight), avg(weight), count(*), count(DISTINCT brand)", "WHERE weight > 3", "view v"),
        (
            "period(time, 'week'), min(weight)",
            "WHERE brand <> 'a' AND 3 < weight GROUP BY 1",
            "view v",
        ),
        ("min(weight)", "WHERE weight > 3 AND time >= '2022-01-09'", "view v"),
        ("min(weight)", "WHERE weight > 3 AND time > '2022-01-09'", "scan"),
        ("min(weight)", "WHERE weight > 4", "scan"),
        ("stddev(weight)", "WHERE weight > 3", "scan"),
        (
            "entity, avg(weight), min(signal)",
            "WHERE time < '2022-01-09' GROUP BY 1",
            "rollup daily",
        ),
        ("count(*)", "WHERE time < '2022-01-09 05:00'", "rollup hourly"),
        ("count(*)", "WHERE time <= '2022-01-09 05:00'", "scan"),
        ("period(time, 'day', 'Europe/Paris'), count(*)", "GROUP BY 1", "rollup hourly"),
        ("period(time, 'day', 'Asia/Kolkata'), count(*)", "GROUP BY 1", "scan"),
        ("min(weight)", "", "scan"),
        ("max(time)", "", "scan"),
    ];
    for (items, rest, expected) in cases {
        assert_eq!(
            route(db, &format!("SELECT {items} FROM events {rest}")),
            expected,
            "{items} {rest}"
        );
    }
    let forced = db.sql("SELECT median(weight) FROM events WHERE weight > 3").force_view("v").run();
    assert_bad_input(forced, "v cannot answer the query: it lacks one of the query's aggregates");
}

#[test]
fn filters_narrow_what_is_read() {
    let Fixture { db, .. } = &Fixture::new(5 * DAY);
    db.extend_schema(&schema_of([Signal::new("cart")])).unwrap();
    let event = |n: u64| {
        Event::new(["view", "cart"][n as usize % 2], n / 2 % 10).at(at(n as i64 / 20 * DAY))
    };
    db.write_batch((0..100).map(event)).unwrap();
    db.commit((0..100).map(Record::new).collect()).unwrap();
    create(db, "v", "SELECT signal, entity, count(*) FROM events GROUP BY 1, 2");
    let cases = [
        ("* FROM events", 100),
        ("* FROM events WHERE signal LIKE 'c%'", 50),
        ("* FROM events WHERE entity = 3 OR entity = '4'", 20),
        ("* FROM daily WHERE time BETWEEN '2022-01-09' AND '2022-01-10' AND entity = 3", 4),
        ("* FROM records WHERE entity IN (1, 2, 1000)", 2),
        ("* FROM v WHERE entity = 3 AND signal = 'cart'", 1),
        ("count(*) FROM events WHERE entity IN (3, 4) AND signal = 'cart'", 2),
    ];
    for (sql, read) in cases {
        assert_eq!(db.sql(format!("SELECT {sql}")).run().unwrap().rows_read(), read, "{sql}");
    }
}

#[test]
fn a_view_built_while_writes_and_checkpoints_go_on_misses_none() {
    let mut fixture = Fixture::new(0);
    fixture.reopen_with(
        Db::builder()
            .durability(Durability::Batched)
            .checkpoint_after(Duration::from_secs(30), 200_000),
    );
    let db = &fixture.db;
    let stop = AtomicBool::new(false);
    let write = |random: &mut fastrand::Rng, count| {
        let mut batch = Batch::new();
        for _ in 0..count {
            let entity = random.u64(..40_000);
            let price = random.i64(0..1000);
            batch.push(view(entity, 1.0, 0).field("price", price));
            batch.put(Record::new(entity).field("price", price));
            batch.delete_record("item", random.u64(..400_000));
        }
        db.commit(batch).unwrap();
    };
    let random = &mut fastrand::Rng::with_seed(1);
    write(random, 90_000);
    let sql = |table| {
        format!(
            "SELECT price % 7, count(*), sum(price), min(price), count(DISTINCT price), median(price) FROM {table} GROUP BY 1"
        )
    };
    let batches = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut batches = 0;
            while batches < 3000 && !stop.load(Relaxed) {
                write(random, 20);
                batches += 1;
            }
            batches
        });
        for table in ["records", "events"] {
            create(db, &format!("of_{table}"), &sql(table));
        }
        stop.store(true, Relaxed);
        writer.join().unwrap()
    });
    assert!(batches > 10, "{batches}");
    for _ in 0..2 {
        assert_eq!(route(&fixture.db, &sql("records")), "view of_records");
        assert_eq!(route(&fixture.db, &sql("events")), "view of_events");
        fixture.reopen();
    }
}

#[test]
fn a_scan_sees_whole_batches_while_checkpoints_and_expiry_run() {
    let mut fixture = Fixture::new(400 * DAY);
    fixture.reopen_with(
        Db::builder()
            .durability(Durability::Batched)
            .checkpoint_after(Duration::from_secs(30), 20_000),
    );
    let db = &fixture.db;
    let write = |n: i64| {
        let mut batch: Batch = (0..50).map(|entity| view(entity, 1.0, n * HOUR)).collect();
        for entity in 0..50 {
            batch.put(Record::new(entity).field("n", n));
        }
        db.commit(batch).unwrap();
    };
    write(0);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for n in 1..500 {
                write(n);
            }
        });
        while !writer.is_finished() {
            assert_eq!(table(db, "SELECT count(*), count(DISTINCT n) FROM records"), "50 1");
            assert_eq!(
                table(db, "SELECT time FROM events GROUP BY time HAVING count(*) <> 50"),
                ""
            );
            assert_eq!(table(db, "SELECT count(*) % 50, max(count) FROM hourly"), "0 1");
        }
    });
}

#[test]
fn erasing_takes_only_its_own_kinds_share_even_after_the_signal_is_dropped() {
    let mut fixture = Fixture::new(0);
    fixture.db.extend_schema(&schema_of([Signal::new("login").kind("user")])).unwrap();
    let logins = [42, 42, 7].map(|user| Event::new("login", user));
    fixture.db.write_batch(logins.into_iter().chain([view(42, 1.0, 0)])).unwrap();
    create(&fixture.db, "alone", "SELECT entity, count(*) AS n FROM events GROUP BY 1");
    create(&fixture.db, "beside", "SELECT weight, entity, count(*) FROM events GROUP BY 1, 2");
    let both = |db: &Db| ["alone", "beside"].map(|view| spelled(db.aggregate(view).run()));
    assert_eq!(both(&fixture.db), ["42 3 / 7 1", "1.0 42 3 / 1.0 7 1"]);
    assert_eq!(fixture.db.view_group("alone", [42]).unwrap().unwrap().get::<u64>("n").unwrap(), 3);
    fixture.reopen();
    fixture.db.erase_of_kind("user", 42).unwrap();
    assert_eq!(both(&fixture.db), ["42 1 / 7 1", "1.0 42 1 / 1.0 7 1"]);
    fixture.db.drop_signal("login").unwrap();
    assert!(fixture.db.erase_of_kind("user", 7).unwrap());
    assert!(!fixture.db.erase_of_kind("user", 7).unwrap());
    assert_eq!(both(&fixture.db), ["42 1", "1.0 42 1"]);
}

#[test]
fn nothing_is_worked_out_from_a_key_that_had_the_wrong_type() {
    let db = with_values([Value::from("n/a"), Value::Null, 2.into()]);
    create(&db, "v", "SELECT x * 2, count(*) FROM records GROUP BY 1");
    assert_eq!(route(&db, "SELECT x * 2, count(*) FROM records GROUP BY 1"), "view v");
    let derived = "SELECT count(*) FROM records WHERE coalesce(x * 2, 0) = 0";
    assert_eq!(route(&db, derived), "scan");
    db.delete_record("item", 0).unwrap();
    assert_eq!(route(&db, derived), "view v");
}

#[test]
fn a_view_made_before_any_row_does_not_hide_the_fields_that_come() {
    let db = Db::builder().in_memory().unwrap();
    create(&db, "v", "SELECT Brand, max(never) FROM records GROUP BY 1");
    db.put(Record::new(1).field("brand", "a")).unwrap();
    assert_eq!(table(&db, "SELECT Brand, never, * FROM records"), "a null item 1 0 a");
}
