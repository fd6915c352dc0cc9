//! A small database that uses every tier and feature, and the questions that it is asked.
//!
//! `formats/` has a copy from each format version, with its answers. Questions may be added, but
//! none may be changed or removed.

use std::path::Path;
use std::time::Duration;

use tidal::*;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
const ENTITIES: [&str; 6] =
    ["1", "18446744073709551615", "sku-9", "café/☕", "erased", "erased-late"];

/// The age of each round of writes that is checkpointed. One more round stays in the log.
const DAYS_AGO: [i64; 4] = [900, 370, 34, 2];
const LOGGED_ROUND: i64 = DAYS_AGO.len() as i64;

const REACH: &str = "CREATE MATERIALIZED VIEW reach AS \
    SELECT signal, count(*), sum(weight) FROM events GROUP BY signal";
const WEEKS: &str = "CREATE MATERIALIZED VIEW weeks AS \
    SELECT period(time, 'week', 'Europe/Paris') AS week, entity, \
    avg(price) FILTER (WHERE brand IN ('acme', 'zeta')), min(price), max(seen), stddev(weight), \
    count(DISTINCT brand), quantile_cont(price, 0.25), approx_count_distinct(price), \
    approx_quantile(price, 0.5) \
    FROM events WHERE signal = 'buy' GROUP BY 1, 2 HAVING count(*) > 1 ORDER BY 1 DESC, 2 LIMIT 9";
const STOCK: &str = "CREATE MATERIALIZED VIEW stock AS \
    SELECT prefixes(entity, '/'), sum(CASE WHEN fresh THEN price * 2 ELSE 1 END), \
    variance(price), max(brand), count(DISTINCT brand), median(price) FROM records GROUP BY 1";

const FEATURES: [&str; 15] = [
    "view.count.all",
    "view.decay.1h",
    "view.decay.3d",
    "view.count.1h",
    "view.velocity.7d",
    "view.age",
    "buy.sum.all",
    "buy.decay.10d",
    "buy.mean.30d",
    "buy.sum.90d",
    "buy.per.view.7d",
    "follow.count.all",
    "late.count.all",
    "view.count.380d",
    "view.decay.2h",
];
const KEYED_FEATURES: [&str; 4] =
    ["brand_buy.sum.all", "fans.age", "paths.count.7d", "filled.count.all"];
const QUERIES: [&str; 8] = [
    "SELECT * FROM events WHERE entity = 'café/☕' ORDER BY time, signal",
    "SELECT signal, entity, count(*), sum(weight), sum(price), min(time) FROM events \
     GROUP BY 1, 2 ORDER BY 1, 2",
    "SELECT signal, count(*), sum(count), sum(sum), min(time) FROM hourly GROUP BY 1 ORDER BY 1",
    "SELECT time, sum(count), sum(sum) FROM daily GROUP BY 1 ORDER BY 1",
    "SELECT * FROM records ORDER BY kind, entity",
    "SELECT * FROM reach ORDER BY 1",
    "SELECT * FROM weeks",
    "SELECT * FROM stock ORDER BY 1",
];

fn ago(seconds: i64) -> Timestamp {
    Timestamp::from_nanos((20_000 * DAY + 12 * HOUR - seconds) * 1_000_000_000)
}

fn hours(hours: u64) -> Duration {
    Duration::from_secs(hours * 3600)
}

/// Opens with the clock that the answers are for.
pub fn builder() -> DbBuilder {
    Db::builder().clock(ManualClock::new(ago(0)))
}

/// Creates the database. It ends with every kind of entry in its log.
pub fn create(path: &Path) -> Result<(), Error> {
    let retention = Retention::default()
        .keep(Tier::Raw, Keep::Days(16))
        .keep(Tier::Hourly, Keep::Days(48))
        .keep(Tier::Daily, Keep::Days(400));
    let db = builder().schema(first_schema(retention)?).open(path)?;
    let declare = |signal| db.extend_schema(&Schema::builder().signal(signal).build()?);

    db.sql(REACH).run()?;
    let brand_buy = Signal::new("brand_buy").derived_from(["buy"]).by(["brand", "entity"]);
    declare(brand_buy.filter("NOT gift").weight("weight * item.price"))?;
    let paths =
        Signal::new("paths").derived_from(["view"]).by(["unnest(string_split(entity, '/'))"]);
    declare(paths.expire(hours(240)))?;
    for (round, days) in (0..).zip(DAYS_AGO) {
        db.commit(batch(round, days * DAY))?;
        db.checkpoint()?;
    }
    db.erase("erased")?;
    db.erase_of_kind("brand", "other")?;
    // Versions from before a record's newest change only what is read of the past.
    for (days, price) in [(40, 1), (30, 2), (3, 3)] {
        db.put(Record::new("sku-9").field("price", price).at(ago(days * DAY)))?;
    }
    db.drop_signal("dropped")?;
    declare(Signal::new("view").half_lives([hours(72)]))?;
    db.write(Event::new("buy", "sku-9").at(ago(DAY)).id("mistake").field("brand", "wrong"))?;
    db.sql("DELETE FROM events WHERE brand = 'wrong'").run()?;
    // These are too few events to make a fold due, so the next checkpoint leaves a fresh run.
    declare(Signal::new("fans").derived_from(["follow"]).filter("entity = 'sku-9'"))?;
    db.sql(WEEKS).run()?;
    db.sql(STOCK).run()?;
    db.set_retention(retention.keep(Tier::Raw, Keep::Days(15)))?;

    // Nothing from here on takes a checkpoint.
    declare(Signal::new("late"))?;
    db.commit(batch(LOGGED_ROUND, 0))?;
    db.write(Event::new("late", "newcomer"))?;
    db.erase("erased-late")?;
    db.delete_record("item", "1")?;
    db.erase_of_kind("brand", "acme")?;
    declare(Signal::new("filled").derived_from(["buy"]).by(["brand", "gift"]))?;
    Ok(())
}

fn first_schema(retention: Retention) -> Result<Schema, Error> {
    let buy = Signal::new("buy")
        .half_lives([1, 6, 24, 240].map(hours))
        .windows(["30d".parse()?, "90d".parse()?])
        .smoothing(2.5);
    Schema::builder()
        .signal(Signal::new("view"))
        .signal(buy)
        .signal(Signal::new("follow").kind("user"))
        .signal(Signal::new("dropped"))
        .retention(retention)
        .build()
}

/// One round of writes, which is `age` seconds old.
fn batch(round: i64, age: i64) -> Batch {
    let mut batch = Batch::new();
    for (place, entity) in (0..).zip(ENTITIES) {
        if round == LOGGED_ROUND && entity == "erased" {
            continue;
        }
        // The first entity has enough events to be busy.
        let events = if place == 0 { 20 } else { 3 };
        for nth in 0..events {
            let nanos = Duration::from_nanos(place as u64 % 2);
            let time = ago(age + nth * 1900 + place).saturating_sub(nanos);
            batch.push(Event::new("view", entity).at(time));
            let buy = Event::new("buy", entity)
                .at(time)
                .weight((nth - 1 + place) as f64 / 4.0)
                .id(format!("{round}.{nth}"))
                .field("brand", ["acme", "zeta", "other"][nth as usize % 3])
                .field("price", nth * place)
                .field("seen", time)
                .field("gift", nth == 0)
                .field("rate", 0.5)
                .field("coupon", Value::Null);
            batch.push(buy);
        }
        batch.push(Event::new("follow", entity).at(ago(age)));
        let record = Record::new(entity)
            .field("price", 2.5 * (round / 2 + place) as f64)
            .field("brand", "acme")
            .field("fresh", place % 2 == 0);
        batch.put(record);
    }
    if round < LOGGED_ROUND {
        batch.push(Event::new("dropped", 1).at(ago(age)));
    }
    batch.put(Record::new("sku-9").kind("user").field("since", ago(age)));
    batch.set_dedup_scope(if round % 2 == 0 { 0 } else { 300 });
    batch.set_cursor(format!("source-{}", round / 3), round as u64);
    batch
}

/// Each question, and its answer or the error that it gets.
pub fn ask(db: &Db) -> Vec<(String, Result<String, Error>)> {
    let mut answers = Vec::new();
    let mut note = |question: &str, answer| answers.push((question.to_owned(), answer));
    note("schema", spell_schema(db));
    for name in ["source-0", "source-1"] {
        note(&format!("cursor {name}"), db.cursor(name).map(|position| format!("{position:?}")));
    }
    let past = ago(2 * DAY + 2000);
    for name in FEATURES {
        note(&format!("live {name}"), spell_feature(db.features([name])));
        note(&format!("past {name}"), spell_feature(db.as_of(past).features([name])));
    }
    note("top", spell_top(db));
    note("ids", spell_ids(db));
    for query in QUERIES {
        note(query, spell_rows(db, query));
    }
    // Format 1 has no derived signals, and no versions of records.
    if db.schema().is_ok_and(|schema| schema.signals().iter().any(Signal::is_derived)) {
        for name in KEYED_FEATURES {
            note(&format!("keys, top live {name}"), spell_keys(db.top(name, 20)));
            note(&format!("keys, top past {name}"), spell_keys(db.as_of(past).top(name, 20)));
        }
        note("keys, left out", spell_left_out(db));
        note("past records", spell_feature(db.as_of(past).features(["item.price"])));
    }
    answers
}

/// Keys are sorted, since ties between those of several parts come in no promised order.
fn spell_keys(top: Result<Vec<Ranked>, Error>) -> Result<String, Error> {
    let spell_key = |key: &Ranked| format!("{} {}", key.entity, spell(&key.value.into()));
    let mut keys = Vec::from_iter(top?.iter().map(spell_key));
    keys.sort();
    Ok(keys.join(" / "))
}

fn spell_left_out(db: &Db) -> Result<String, Error> {
    let mut parts = Vec::new();
    for signal in db.stats()?.signals {
        let Some(LeftOut { no_record, null_key, .. }) = signal.left_out else { continue };
        let since = spell(&signal.since.into());
        parts.push(format!("{} {since} {no_record} {null_key}", signal.name));
    }
    Ok(parts.join("; "))
}

fn spell_schema(db: &Db) -> Result<String, Error> {
    let schema = db.schema()?;
    let mut parts = Vec::new();
    for signal in schema.signals().iter().filter(|signal| !signal.is_derived()) {
        let features = signal.features().join(" ");
        parts.push(format!("{} {} {features}", signal.entity_kind(), signal.declared_smoothing()));
    }
    for tier in [Tier::Raw, Tier::Hourly, Tier::Daily] {
        parts.push(schema.retention().of(tier).to_string());
    }
    Ok(parts.join("; "))
}

fn spell_feature(features: Result<Features, Error>) -> Result<String, Error> {
    let mut values = [0.0; ENTITIES.len()];
    features?.read(&ENTITIES.map(EntityId::from), &mut values)?;
    Ok(values.map(|value| spell(&value.into())).join(" "))
}

fn spell_top(db: &Db) -> Result<String, Error> {
    let top = db.top("buy.decay.24h", 3)?;
    Ok(Vec::from_iter(top.iter().map(|ranked| ranked.entity.to_string())).join(" "))
}

fn spell_ids(db: &Db) -> Result<String, Error> {
    let events = db.events("sku-9", "buy", ..)?;
    Ok(Vec::from_iter(events.into_iter().filter_map(|event| event.id)).join(" "))
}

fn spell_rows(db: &Db, query: &str) -> Result<String, Error> {
    let mut rows = Vec::new();
    for row in db.sql(query).run()? {
        rows.push(Vec::from_iter(row?.values().iter().map(spell)).join(" "));
    }
    Ok(rows.join(" / "))
}

/// Floats have seven digits, on which all processors agree.
fn spell(value: &Value) -> String {
    match value {
        Value::Bool(truth) => truth.to_string(),
        Value::Int(number) => number.to_string(),
        Value::Float(number) => {
            let rounded = format!("{number:.6e}").parse().unwrap_or(f64::NAN);
            format!("{rounded:?}")
        }
        Value::Text(text) => format!("'{text}'"),
        Value::Time(time) => time.to_string(),
        _ => "null".to_owned(),
    }
}
