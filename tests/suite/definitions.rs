//! What the definition of a derived signal may be, and that it then stays as it is.

use std::time::Duration;

use tidal::*;

use crate::fixture::*;

const TEN_DAYS: Duration = Duration::from_secs(10 * DAY as u64);

fn derived() -> Signal {
    Signal::new("derived").derived_from(["view"])
}

fn declare(db: &Db, signal: Signal) -> Result<(), Error> {
    db.extend_schema(&Schema::builder().signal(signal).build()?)
}

fn open() -> Db {
    let signals = [Signal::new("view"), Signal::new("buy"), Signal::new("login").kind("user")];
    Db::builder().schema(schema_of(signals)).in_memory().unwrap()
}

#[test]
fn a_bad_expression_is_refused_with_its_key_its_text_and_its_place() {
    let db = open();
    for (signal, quoted, reason) in [
        (derived().by(["user", "brand +"]), r#"by "brand +""#, "xpected"),
        (derived().by([""]), r#"by """#, "xpected"),
        (derived().by(["lowr(brand)"]), r#"by "lowr(brand)""#, "lower"),
        (derived().by(["lower(unnest(tags))"]), r#"by "lower(unnest(tags))""#, "character 7"),
        (derived().by(["string_split(tags, '|')"]), "by \"string_split", "unnest"),
        (derived().by(["unnest(string_split(tags, x))"]), "by \"unnest", "separator"),
        (derived().by(["unnest(a, b)"]), r#"by "unnest(a, b)""#, "unnest(list)"),
        (derived().filter("count(*) > 1"), r#"where "count(*) > 1""#, "count"),
        (derived().filter("time > now()"), r#"where "time > now()""#, "character 8"),
        (derived().filter("brand = ?"), r#"where "brand = ?""#, "parameter"),
        (derived().weight("'heavy'"), r#"weight "'heavy'""#, "not a number"),
        (derived().weight("(SELECT 1)"), r#"weight "(SELECT 1)""#, "subquery"),
    ] {
        assert_bad_input(declare(&db, signal.clone()), &format!("signal derived: {quoted}"));
        assert_bad_input(declare(&db, signal), reason);
    }
    assert_eq!(db.schema().unwrap().signals().len(), 3);
}

#[test]
fn a_definition_of_the_wrong_shape_is_refused() {
    let db = open();
    declare(&db, Signal::new("first").derived_from(["view"])).unwrap();
    for (signal, reason) in [
        (derived().by(["a", "b", "c", "d", "e"]), "the limit is 4"),
        (derived().derived_from(["veiw"]), "veiw"),
        (derived().derived_from(["view", "view"]), "twice"),
        (derived().derived_from(["first"]), "first is derived"),
        (derived().derived_from(["derived"]), "derived is derived"),
        (derived().derived_from(["view", "login"]), "one kind"),
        (Signal::new("plain").by(["user"]), "needs from"),
        (derived().expire(TEN_DAYS).windows([Window::AllTime]), "no window all"),
        (derived().expire(TEN_DAYS).windows([Window::ThirtyDays]), "no window 30d"),
        (derived().expire(TEN_DAYS).half_lives([TEN_DAYS / 5]), "a tenth"),
    ] {
        assert_bad_input(declare(&db, signal), reason);
    }
}

#[test]
fn a_kind_or_a_field_may_be_named_like_a_keyword_of_sql() {
    for (kind, field) in
        [("user", "country"), ("order", "end"), ("case", "null"), ("group", "user")]
    {
        let db = open();
        declare(&db, derived().by([format!("{kind}.{field}")])).unwrap();
        db.put(Record::new(7).kind(kind).field(field, "found")).unwrap();
        db.write(Event::new("view", 1).field(kind, 7)).unwrap();
        assert_eq!(db.top("derived.count.all", 5).unwrap(), Ranked::best_of([("found", 1.0)], 5));
    }
}

#[test]
fn a_definition_cannot_change_until_its_signal_is_dropped() {
    let db = open();
    let stored = || derived().by(["user"]).filter("weight > 0").expire(TEN_DAYS);
    declare(&db, stored()).unwrap();
    declare(&db, stored().filter("weight>0")).unwrap();
    for changed in [
        stored().by(["user", "entity"]),
        stored().filter("weight > 1"),
        stored().weight("2"),
        stored().derived_from(["view", "buy"]),
        Signal::new("derived"),
        Signal::new("buy").derived_from(["view"]),
    ] {
        assert_bad_input(declare(&db, changed), "cannot change");
    }
    assert_bad_input(declare(&db, stored().expire(2 * TEN_DAYS)), "expire 10d");
    assert_bad_input(declare(&db, Signal::new("view").expire(TEN_DAYS)), "no expire");

    db.drop_signal("derived").unwrap();
    declare(&db, stored().weight("2")).unwrap();
}

#[test]
fn a_derived_signal_takes_no_write_and_keeps_its_source() {
    let db = open();
    declare(&db, derived().by(["user"])).unwrap();
    assert_bad_input(db.write(Event::new("derived", 1)), "write to view");
    let columns = EventColumns::of_numbers(Cells::same("derived"), Cells::of(&[1]));
    assert_bad_input(db.write_columns(&columns), "write to view");
    assert_bad_input(db.drop_signal("view"), "drop it first");
    assert_bad_input(db.rebuild_signal("view"), "not derived");
    assert_bad_input(db.features(["derived.per.view.24h"]), "the same by");
}
