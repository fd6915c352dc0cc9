//! Derived signals and records over time, on small inputs with known answers.

use tidal::*;

use crate::fixture::*;

/// Film 1 is comedy and romance, and film 2 is comedy. The clock is at noon.
fn films() -> Fixture {
    let fixture = Fixture::with(Signal::new("click"), 12 * HOUR);
    let derived = |name| Signal::new(name).derived_from(["click"]);
    let signals =
        [derived("user_click").by(["user"]), derived("taste").by(["user", "unnest(item.genres)"])];
    fixture.db.extend_schema(&schema_of(signals)).unwrap();
    fixture.db.put(film(1, r#"["comedy", "romance"]"#).at(at(0))).unwrap();
    fixture.db.put(film(2, r#"["comedy"]"#).at(at(0))).unwrap();
    fixture
}

fn film(id: u64, genres: &str) -> Record {
    Record::new(id).field("genres", genres)
}

fn click(user: impl Into<Value>, film: u64) -> Event {
    Event::new("click", film).field("user", user)
}

fn read_for(db: &Db, user: impl Into<Value>, feature: &str, film: u64) -> f64 {
    let context = Context::new().field("user", user);
    read(db.features([feature]).unwrap().with_context(&context), film).unwrap()
}

/// Every key of `taste`, with its count.
fn tastes(fixture: &Fixture) -> String {
    let top = fixture.top("taste.count.all");
    let mut keys = Vec::from_iter(top.iter().map(|(key, count)| format!("{key} {count}")));
    keys.sort();
    keys.join(", ")
}

#[test]
fn a_candidate_reads_the_keys_of_its_own_genres_for_the_contexts_user() {
    let mut fixture = films();
    fixture.db.write(click("ann", 1)).unwrap();
    for _ in 0..2 {
        let counts =
            |user| [1, 2, 3].map(|film| read_for(&fixture.db, user, "taste.count.all", film));
        assert_eq!(counts("ann"), [2.0, 1.0, 0.0]);
        assert_eq!(counts("bob"), [0.0; 3]);
        fixture.reopen();
    }
}

#[test]
fn a_name_that_the_context_lacks_is_an_error_and_a_null_one_has_no_events() {
    let db = &films().db;
    db.write(click("ann", 1)).unwrap();
    let features = || db.features(["taste.count.all"]);
    assert_bad_input(read(features(), 1), "user");
    assert_bad_input(features().unwrap().with_context(&Context::new().field("usr", 1)), "user");
    assert_eq!(read_for(db, Value::Null, "taste.count.all", 1), 0.0);
    assert!(read_for(db, Value::Null, "taste.age", 1).is_nan());
}

#[test]
fn a_number_is_one_key_however_it_is_written() {
    let fixture = films();
    let db = &fixture.db;
    db.write_batch([click(42, 1), click(42.0, 1), click("42", 1), click("042", 1)]).unwrap();
    assert_eq!(read_for(db, 42, "user_click.count.all", 1), 3.0);
    assert_eq!(read_for(db, "042", "user_click.count.all", 1), 1.0);
}

#[test]
fn a_key_of_one_part_is_read_as_an_entity_is() {
    let fixture = films();
    let db = &fixture.db;
    db.write_batch([click("ann", 1).weight(2.0), click("ann", 2).id("x")]).unwrap();
    assert_eq!(db.read_windowed_count("ann", "user_click", Window::OneHour).unwrap(), 2);
    assert_eq!(db.history("ann", "user_click", Period::Day, ..).unwrap()[0].sum, 3.0);
    let events = db.events("ann", "user_click", ..).unwrap();
    assert_eq!(events.len(), 2);
    assert!(events.iter().all(|event| event.id.is_none() && event.fields.is_empty()));
    assert_bad_input(db.read_windowed_count("ann", "taste", Window::OneHour), "user");
}

#[test]
fn a_signal_that_has_a_kinds_name_wins_where_the_feature_is_one_of_its_own() {
    let fixture = Fixture::with(Signal::new("item"), HOUR);
    let db = &fixture.db;
    db.put(Record::new(1).field("age", 5).field("price", 7)).unwrap();
    db.write(Event::new("item", 1).at(at(0))).unwrap();
    assert_eq!(read(db.features(["item.age"]), 1).unwrap(), 3600.0);
    assert_eq!(read(db.features(["item.price"]), 1).unwrap(), 7.0);
}

#[test]
fn keys_of_different_parts_never_merge() {
    let fixture = films();
    fixture.db.put(film(3, "c")).unwrap();
    fixture.db.put(film(4, "b|c")).unwrap();
    fixture.db.write_batch([click("a|b", 3), click("a", 4)]).unwrap();
    assert_eq!(tastes(&fixture), r"a\|b|c 1, a|b\|c 1");
}

#[test]
fn a_click_that_is_sent_twice_with_one_id_counts_once() {
    let mut fixture = films();
    for _ in 0..2 {
        fixture.db.write_batch([click("ann", 2).id("x"), click("ann", 2).id("x")]).unwrap();
        assert_eq!(tastes(&fixture), "ann|comedy 1");
        fixture.reopen();
    }
}

#[test]
fn a_list_gives_each_different_element_and_a_plain_value_gives_itself() {
    for (genres, keys) in [(r#"["a","a"]"#, "ann|a 1"), ("[]", ""), ("a", "ann|a 1")] {
        let fixture = films();
        fixture.db.put(film(3, genres)).unwrap();
        fixture.db.write(click("ann", 3)).unwrap();
        assert_eq!(tastes(&fixture), keys);
    }
}

#[test]
fn a_late_click_sees_the_record_of_its_own_time() {
    let fixture = films();
    fixture.db.put(film(2, "drama").at(at(10 * HOUR))).unwrap();
    fixture.db.write(click("ann", 2).at(at(9 * HOUR))).unwrap();
    assert_eq!(tastes(&fixture), "ann|comedy 1");
}

#[test]
fn a_record_that_comes_after_its_click_counts_only_after_a_rebuild() {
    let mut fixture = films();
    let no_record = |db: &Db| {
        let taste = db.stats().unwrap().signals.into_iter().find(|each| each.name == "taste");
        taste.unwrap().left_out.unwrap().no_record
    };
    fixture.db.write(click("ann", 3).at(at(HOUR))).unwrap();
    fixture.db.put(film(3, "drama")).unwrap();
    fixture.reopen();
    assert_eq!(read_for(&fixture.db, "ann", "taste.count.all", 3), 0.0);
    assert_eq!(no_record(&fixture.db), 1);

    let context = Context::new().field("user", "ann");
    let prepared = fixture.db.features(["taste.count.all"]).unwrap().with_context(&context);
    fixture.db.rebuild_signal("taste").unwrap();
    assert_eq!(read(prepared, 3).unwrap(), 1.0);
    assert_eq!(no_record(&fixture.db), 0);
}

#[test]
fn a_read_sees_the_version_of_its_instant_and_a_join_the_one_before() {
    let fixture = films();
    let db = &fixture.db;
    db.put(Record::new(9).field("price", 5)).unwrap();
    fixture.clock.set(at(DAY + 12 * HOUR));
    let ten = at(DAY + 10 * HOUR);
    db.put(Record::new(9).field("price", 7).at(ten)).unwrap();
    assert_eq!(read(db.as_of(ten).features(["item.price"]), 9).unwrap(), 7.0);
    let mut join = db.features(["item.price"]).unwrap().join().unwrap();
    join.push(9, ten).unwrap();
    join.push(9, at(-DAY)).unwrap();
    assert_eq!(Vec::from_iter(join.run().unwrap().map(Result::unwrap)), [[5.0], [5.0]]);
    assert_bad_input(db.put(Record::new(9).at(at(3 * DAY))), "past the clock");
}

#[test]
fn a_field_is_a_number_a_bool_or_a_time_and_anything_else_is_missing() {
    let db = with_values([Value::Int(3), true.into(), at(0).into(), "7".into(), Value::Null]);
    let values = [0, 1, 2, 3, 4, 5].map(|entity| read(db.features(["item.x"]), entity).unwrap());
    assert_eq!(format!("{values:?}"), "[3.0, 1.0, 1641600000.0, NaN, NaN, NaN]");
}

#[test]
fn erasing_a_user_removes_their_keys_for_good_and_leaves_their_share_in_others() {
    let mut fixture = films();
    fixture.db.write_batch([click("ann", 1), click("bob", 2)]).unwrap();
    fixture.db.checkpoint().unwrap();
    fixture.db.write(click("ann", 2)).unwrap();
    assert!(fixture.db.erase_of_kind("user", "ann").unwrap());
    assert!(!fixture.db.erase_of_kind("user", "ann").unwrap());

    let seen = Signal::new("seen").derived_from(["click"]).by(["entity", "user"]);
    fixture.db.extend_schema(&schema_of([seen])).unwrap();
    for _ in 0..2 {
        assert_eq!(tastes(&fixture), "bob|comedy 1");
        assert_eq!(fixture.top("user_click.count.all"), [("bob".into(), 1.0)]);
        assert_eq!(fixture.top("seen.count.all"), [("2|bob".into(), 1.0)]);
        assert_eq!(fixture.top("click.count.all"), [("2".into(), 2.0), ("1".into(), 1.0)]);
        fixture.db.rebuild_signal("taste").unwrap();
        fixture.reopen();
    }
}

#[test]
fn a_text_that_only_erased_keys_had_leaves_the_disk_and_no_rebuild_stores_it_again() {
    let fixture = films();
    fixture.db.put(film(3, r#"["Zydeco"]"#).at(at(0))).unwrap();
    fixture.db.write_batch([click("ann", 3), click("bob", 2)]).unwrap();
    fixture.db.compact().unwrap();
    fixture.db.erase(3).unwrap();
    fixture.db.compact().unwrap();
    assert!(is_on_disk(&fixture, b"Zydeco"));

    fixture.db.erase_of_kind("user", "ann").unwrap();
    for _ in 0..2 {
        fixture.db.compact().unwrap();
        assert!(!is_on_disk(&fixture, b"Zydeco"));
        assert_eq!(tastes(&fixture), "bob|comedy 1");
        fixture.db.rebuild_signal("taste").unwrap();
    }
}

#[test]
fn a_part_that_is_too_long_for_an_entity_is_null() {
    let fixture = films();
    fixture.db.write_batch([1024, 1025].map(|len| click("u".repeat(len), 2))).unwrap();
    assert_eq!(tastes(&fixture), format!("{}|comedy 1", "u".repeat(1024)));
    assert_eq!(read_for(&fixture.db, "u".repeat(1025), "taste.count.all", 2), 0.0);
}

#[test]
fn a_signal_of_another_kind_reads_the_contexts_entity_and_a_join_never_the_items() {
    let fixture = films();
    let db = &fixture.db;
    db.extend_schema(&schema_of([Signal::new("login").kind("user")])).unwrap();
    db.write_batch([1, 1, 1, 2].map(|user| Event::new("login", user).at(at(0)))).unwrap();
    assert_eq!(read_for(db, 1, "login.count.all", 2), 3.0);
    assert_eq!(read(db.features(["login.count.all"]), 2).unwrap(), 1.0);

    let mut join = db.features(["click.count.all", "login.count.all"]).unwrap().join().unwrap();
    assert_bad_input(join.push(2, at(HOUR)), "user");
    join.push_with_context(2, at(HOUR), &Context::new().field("user_id", 1)).unwrap();
    assert_eq!(Vec::from_iter(join.run().unwrap().map(Result::unwrap)), [[0.0, 3.0]]);
}

#[test]
fn a_top_list_takes_a_filter_only_where_the_entity_is_its_one_free_part() {
    let fixture = films();
    let db = &fixture.db;
    let seen = Signal::new("seen").derived_from(["click"]).by(["user", "entity"]);
    db.extend_schema(&schema_of([seen])).unwrap();
    db.write_batch([click("ann", 1), click("ann", 2), click("ann", 2), click("bob", 1)]).unwrap();
    let romances = Among::all().filter("genres LIKE '%romance%'".parse().unwrap());
    assert_bad_input(db.top_among("seen.count.all", 5, &romances), "one part");
    let for_ann = romances.context(Context::new().field("user", "ann"));
    let top = db.top_among("seen.count.all", 5, &for_ann).unwrap();
    assert_eq!(top, Ranked::best_of([(1, 1.0)], 5));
}

#[test]
fn derived_events_are_in_no_table() {
    let fixture = films();
    fixture.db.write(click("ann", 1)).unwrap();
    for _ in 0..2 {
        for name in ["events", "hourly", "daily"] {
            assert_eq!(table(&fixture.db, &format!("SELECT signal FROM {name}")), "click");
        }
        fixture.db.compact().unwrap();
    }
}

#[test]
fn a_signal_filled_after_events_have_expired_says_so_and_refuses_earlier_windows() {
    let fixture = Fixture::new(20 * DAY);
    let db = &fixture.db;
    fixture.write(&[(1.0, 0), (1.0, 20 * DAY)]);
    db.extend_schema(&schema_of([Signal::new("copy").derived_from(["view"])])).unwrap();
    assert_eq!(db.schema().unwrap().signals()[1].declared_since(), Some(at(13 * DAY)));
    assert_eq!(db.stats().unwrap().signals[1].since, Some(at(13 * DAY)));
    assert_eq!(read(db.features(["copy.count.all"]), 1).unwrap(), 1.0);
    assert_eq!(read(db.features(["copy.count.7d"]), 1).unwrap(), 1.0);
    assert_bad_input(read(db.features(["copy.count.30d"]), 1), "counts from");

    // A candidate with no keys would otherwise get the rate over a part of the window.
    let by_user = Signal::new("by_user").derived_from(["view"]).by(["user"]);
    db.extend_schema(&schema_of([by_user])).unwrap();
    let nobody = Context::new().field("user", Value::Null);
    let ratio = db.features(["by_user.per.by_user.30d"]).unwrap().with_context(&nobody);
    assert_bad_input(read(ratio, 1), "counts from");
}
