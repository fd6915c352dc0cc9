//! The `serde` feature, in JSON, TOML and postcard.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tidal::{
    Db, Entity, EntityId, Event, HalfLife, Keep, ManualClock, Record, Retention, Schema, Signal,
    Tier, Timestamp, Value, Window,
};

const TIME: Timestamp = Timestamp::from_nanos(1_700_000_000_000_000_001);

/// A TOML document must be a table. The second field shows that the first took the right bytes.
#[derive(Debug, Serialize, Deserialize)]
struct Document<T> {
    item: T,
    after: u8,
}

/// Compares what `Debug` prints, which unlike `==` tells 0 from −0 and takes NaN for itself.
#[track_caller]
fn assert_same<T: Debug>(read: T, written: &T) {
    assert_eq!(format!("{read:?}"), format!("{written:?}"));
}

#[track_caller]
fn survives_json_and_postcard<T: Serialize + DeserializeOwned + Debug>(item: T) -> Document<T> {
    let document = Document { item, after: 7 };
    let json = serde_json::to_string(&document).unwrap();
    assert_same(serde_json::from_str(&json).unwrap(), &document);
    let bytes = postcard::to_stdvec(&document).unwrap();
    assert_same(postcard::from_bytes(&bytes).unwrap(), &document);
    document
}

#[track_caller]
fn survives<T: Serialize + DeserializeOwned + Debug>(item: T) {
    let document = survives_json_and_postcard(item);
    let toml = toml::to_string(&document).unwrap();
    assert_same(toml::from_str(&toml).unwrap(), &document);
}

#[track_caller]
fn assert_refused<T: DeserializeOwned + Debug>(json: serde_json::Value, expected: &str) {
    let message = serde_json::from_str::<T>(&json.to_string()).unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

fn schema() -> Schema {
    let follow = Signal::new("follow")
        .kind("creator")
        .half_lives([Duration::from_secs(6 * 3600), Duration::from_millis(1500)])
        .windows([Window::TwentyFourHours, Window::AllTime])
        .smoothing(2.5);
    let retention = Retention::default().keep(Tier::Raw, Keep::Days(14));
    let builder = Schema::builder().signal(Signal::new("view")).signal(follow);
    builder.retention(retention).build().unwrap()
}

fn purchase() -> Event {
    let event = Event::new("view", "sku-9").at(TIME).weight(19.5).id("1041");
    event.field("brand", "acme").field("size", 3).field("shipped", TIME)
}

#[test]
fn a_schema_file_reads_as_the_schema_that_it_describes() {
    let file = r#"
        [retention]
        raw = "2w"

        [[signal]]
        name = "view"

        [[signal]]
        name = "follow"
        kind = "creator"
        half_lives = ["6h", "1500ms"]
        windows = ["1d", "all"]
        smoothing = 2.5
    "#;
    assert_eq!(toml::from_str::<Schema>(file).unwrap(), schema());
    assert_eq!(toml::from_str::<Schema>("").unwrap(), Schema::default());
}

#[test]
fn json_has_the_spellings_of_the_schema_file_and_of_http() {
    let expected = json!({
        "retention": {"raw": "14d", "hourly": "30d", "daily": "forever"},
        "signal": [
            {"name": "view", "kind": "item", "half_lives": ["1h", "24h", "7d"],
             "windows": ["1h", "24h", "7d", "all"]},
            {"name": "follow", "kind": "creator", "half_lives": ["6h", "1500ms"],
             "windows": ["24h", "all"], "smoothing": 2.5},
        ],
    });
    assert_eq!(json!(schema()), expected);

    let time = "2023-11-14T22:13:20.000000001Z";
    let expected = json!({
        "signal": "view", "entity": "sku-9", "time": time, "weight": 19.5, "id": "1041",
        "fields": {"brand": "acme", "shipped": {"$time": time}, "size": 3},
    });
    assert_eq!(json!(purchase()), expected);
    assert_eq!(json!(Event::new("view", 42)), json!({"signal": "view", "entity": 42}));
    assert_eq!(json!(Record::new(42)), json!({"entity": 42, "kind": "item"}));
    assert_eq!(json!(Tier::Hourly), json!("hourly"));

    let ids = [EntityId::new((1 << 53) - 1), EntityId::new(1 << 53)];
    assert_eq!(json!(ids), json!([9_007_199_254_740_991_u64, "9007199254740992"]));
}

#[test]
fn other_spellings_that_http_takes_are_read() {
    let json = r#"{"signal": "view", "entity": -7, "id": 5, "weight": 2,
        "time": "2023-11-14T23:13:20.000000001+01:00", "fields": {"b": 1, "a": 2, "b": 3}}"#;
    let expected =
        Event::new("view", "-7").id("5").weight(2.0).at(TIME).field("a", 2).field("b", 3);
    assert_eq!(serde_json::from_str::<Event>(json).unwrap(), expected);
    assert_eq!(serde_json::from_str::<Record>(r#"{"entity": "42"}"#).unwrap(), Record::new(42));
    assert_eq!(serde_json::from_str::<EntityId>(r#""sku-9""#).unwrap(), EntityId::from("sku-9"));
}

#[test]
fn the_binary_form_of_an_event_is_fixed() {
    let event = Event::new("v", 42).at(Timestamp::from_nanos(1)).id("x").field("n", 3);
    let expected = [1, b'v', 0, 42, 1, 2, 0, 1, 1, 1, b'x', 1, 1, 1, b'n', 2, 6];
    assert_eq!(postcard::to_stdvec(&event).unwrap(), expected);
}

#[test]
fn schemas_and_their_parts_survive() {
    survives(schema());
    survives(Schema::default());
    survives(Signal::new("view").half_lives([]).windows([]));
    survives(Signal::new("view").smoothing(10.0));
    survives(Retention::FOREVER);
    survives([Keep::Days(1), Keep::Days(36_500), Keep::Forever]);
    survives([Tier::Raw, Tier::Hourly, Tier::Daily]);
    survives(["1m", "6h", "31d", "all"].map(|text| text.parse::<Window>().unwrap()));
    survives(["1ms", "90m", "36500d"].map(|text| text.parse::<HalfLife>().unwrap()));
}

#[test]
fn a_derived_signal_survives_and_reads_from_a_schema_file() {
    let file = r#"
        name = "taste"
        from = "view"
        by = ["user", "unnest(item.genres)"]
        where = "device <> 'bot'"
        weight = "weight * item.price"
        expire = "10d"
    "#;
    let taste = Signal::new("taste")
        .derived_from(["view"])
        .by(["user", "unnest(item.genres)"])
        .filter("device <> 'bot'")
        .weight("weight * item.price")
        .expire(Duration::from_secs(10 * 86_400));
    assert_eq!(toml::from_str::<Signal>(file).unwrap(), taste);
    survives(taste.clone().since(TIME));
    survives(Signal::new("both").derived_from(["view", "buy"]));
    survives(Signal::new("idle").expire(Duration::from_secs(90)));
    assert_refused::<Signal>(json!({"name": "a", "from": "b", "by": "x +"}), "by \"x +\"");
    assert_refused::<Signal>(json!({"name": "a", "from": []}), "the list is empty");

    let schema = Schema::builder().signal(Signal::new("view")).signal(taste.since(TIME));
    let builder = Db::builder().schema(schema.build().unwrap()).clock(ManualClock::new(TIME));
    let db = builder.in_memory().unwrap();
    db.write(purchase()).unwrap();
    survives(Record::new(1).field("price", 5).at(TIME));
    survives(db.schema().unwrap());
    survives(db.stats().unwrap());
}

#[test]
fn ids_and_times_survive_to_the_last_bit() {
    for number in [0, 42, (1 << 53) + 1, 1 << 63, u64::MAX] {
        survives(EntityId::new(number));
        survives(Entity::from(number));
    }
    for text in ["sku-9", "042", "-7", "18446744073709551616", "é\n\""] {
        survives(Entity::from(text));
    }
    survives([Timestamp::MIN, Timestamp::from_nanos(-1), TIME, Timestamp::MAX]);
    survives_json_and_postcard(BTreeMap::from([(EntityId::new(7), 1), (EntityId::new(!0), 2)]));
}

#[test]
fn a_value_keeps_its_type() {
    survives([Value::Bool(true), Value::Int(3), Value::Int(i64::MIN), Value::Int(i64::MAX)]);
    survives([3.0, -0.0, 0.1, 1e19, f64::NAN, f64::INFINITY, f64::NEG_INFINITY].map(Value::Float));
    survives(["", "3", "NaN", "2023-11-14T22:13:20Z"].map(Value::from));
    survives(Value::Time(TIME));
    survives_json_and_postcard(Value::Null);
}

#[test]
fn toml_refuses_a_null_field_instead_of_dropping_it() {
    let record = Record::new(1).field("price", Value::Null);
    assert!(toml::to_string(&record).is_err());
    survives_json_and_postcard(record);
}

#[test]
fn what_is_written_to_a_database_and_read_from_it_survives() {
    let db = Db::builder().schema(schema()).clock(ManualClock::new(TIME)).in_memory().unwrap();
    let events = [purchase(), Event::new("view", "sku-9")];
    let record = Record::new(u64::MAX).kind("user").field("country", "FR").field("born", TIME);
    survives(events.clone());
    survives(record.clone());
    survives(db.stats().unwrap());

    survives(db.write_batch(events).unwrap());
    survives(db.put(record).unwrap());
    db.checkpoint().unwrap();
    let stored = db.events("sku-9", "view", ..).unwrap();
    assert_eq!(stored.len(), 2);
    survives(stored);
    survives(db.record("user", u64::MAX).unwrap().unwrap());
    survives(db.stats().unwrap());
}

#[test]
fn reading_refuses_what_the_builders_and_checks_do() {
    assert_refused::<Window>(json!("90m"), "the nearest are 1h and 2h");
    assert_refused::<HalfLife>(json!("0s"), "a half-life must be longer than zero");
    assert_refused::<Keep>(json!("36h"), "\"36h\" is not a retention");
    assert_refused::<Retention>(json!({"raw": "31d"}), "raw ≤ hourly ≤ daily");
    assert_refused::<Signal>(json!({"name": "Page View"}), "\"Page View\" has more");
    assert_refused::<Signal>(json!({"name": "view", "smoothing": 0}), "its smoothing is 0");
    assert_refused::<Signal>(json!({"name": "view", "window": []}), "unknown field `window`");
    let twice = json!({"signal": [{"name": "view"}, {"name": "view"}]});
    assert_refused::<Schema>(twice, "the signal view is declared twice");

    let heavy = json!({"signal": "view", "entity": 1, "weight": 1e101});
    assert_refused::<Event>(heavy, "it must be a number from -1e100 to 1e100");
    assert_refused::<Event>(json!({"signal": "view", "entity": ""}), "the entity is empty");
    let reserved = json!({"entity": 1, "fields": {"Kind": 1}});
    assert_refused::<Record>(reserved, "is named like a built-in column");

    let bytes = postcard::to_stdvec(&["31d", "30d", "forever"]).unwrap();
    assert!(postcard::from_bytes::<Retention>(&bytes).is_err());
}

#[test]
fn reading_refuses_what_it_could_only_guess_at() {
    assert_refused::<Entity>(json!(1.5), "a string, or a whole number");
    for time in [json!(1_700_000_000), json!("2023-11-14T22:13:20"), json!("2300-01-01T00:00:00Z")]
    {
        assert_refused::<Timestamp>(time, "a time from 1678 to 2261");
    }
    assert_refused::<Value>(json!(u64::MAX), "too large for a whole number");
    assert_refused::<Value>(json!({"$float": "many"}), "expected a float");
    for nested in [json!([1]), json!({}), json!({"a": 1}), json!({"$float": "1", "a": 1})] {
        assert_refused::<Value>(nested, "a map of just $time or $float");
    }
}

#[test]
fn writing_refuses_what_would_come_back_as_something_else() {
    let error = serde_json::to_string(&Event::new("view", 1).weight(f64::NAN)).unwrap_err();
    assert!(error.to_string().contains("the weight is NaN"), "{error}");
    let signal = Signal::new("view").half_lives([Duration::from_nanos(5)]);
    let error = serde_json::to_string(&signal).unwrap_err();
    assert!(error.to_string().contains("whole milliseconds"), "{error}");
}
