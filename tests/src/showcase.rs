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

fn ago(seconds: i64) -> Timestamp {
    Timestamp::from_nanos((20_000 * DAY + 12 * HOUR - seconds) * 1_000_000_000)
}

/// Opens with the clock that the answers are for.
pub fn builder() -> DbBuilder {
    Db::builder().clock(ManualClock::new(ago(0)))
}

/// Creates it. It ends with every kind of record in its log.
pub fn create(path: &Path) -> Result<(), Error> {
    let hours = |hours: u64| Duration::from_secs(hours * 3600);
    let buy = Signal::new("buy")
        .half_lives([1, 6, 24, 240].map(hours))
        .windows(["30d".parse()?, "90d".parse()?])
        .smoothing(2.5);
    let schema = Schema::builder()
        .signal(Signal::new("view"))
        .signal(buy)
        .signal(Signal::new("follow").kind("user"))
        .signal(Signal::new("dropped"));
    let retention = Retention::default()
        .keep(Tier::Raw, Keep::Days(16))
        .keep(Tier::Hourly, Keep::Days(48))
        .keep(Tier::Daily, Keep::Days(400));
    let db = builder().schema(schema.retention(retention).build()?).open(path)?;
    let sql = |text: &str| db.sql(text).run().map(drop);
    sql(
        "CREATE MATERIALIZED VIEW reach AS SELECT signal, count(*), sum(weight) FROM events GROUP BY signal",
    )?;
    for (round, days) in (0..).zip([900, 370, 34, 2]) {
        db.commit(batch(round, days * DAY))?;
        db.checkpoint()?;
    }
    db.erase("erased")?;
    db.drop_signal("dropped")?;
    db.extend_schema(
        &Schema::builder().signal(Signal::new("view").half_lives([hours(72)])).build()?,
    )?;
    sql(
        "CREATE MATERIALIZED VIEW weeks AS SELECT period(time, 'week', 'Europe/Paris') AS week, entity, \
         avg(price) FILTER (WHERE brand IN ('acme', 'zeta')), min(price), max(seen), stddev(weight), count(DISTINCT brand), \
         quantile_cont(price, 0.25), approx_count_distinct(price), approx_quantile(price, 0.5) \
         FROM events WHERE signal = 'buy' GROUP BY 1, 2 HAVING count(*) > 1 ORDER BY 1 DESC, 2 LIMIT 9",
    )?;
    sql(
        "CREATE MATERIALIZED VIEW stock AS SELECT prefixes(entity, '/'), sum(CASE WHEN fresh THEN price * 2 ELSE 1 END), \
         variance(price), max(brand), count(DISTINCT brand), median(price) FROM records GROUP BY 1",
    )?;

    db.extend_schema(&Schema::builder().signal(Signal::new("late")).build()?)?;
    db.commit(batch(4, 0))?;
    db.write(Event::new("late", "newcomer"))?;
    db.set_retention(retention.keep(Tier::Raw, Keep::Days(15)))?;
    db.erase("erased-late")?;
    db.delete_record("item", "1").map(drop)
}

fn batch(round: i64, age: i64) -> Batch {
    let mut batch = Batch::new();
    for (nth, entity) in (0..).zip(ENTITIES).filter(|&(_, entity)| round < 4 || entity != "erased")
    {
        // The first has enough events to be busy.
        for n in 0..if nth == 0 { 20 } else { 3 } {
            let time =
                ago(age + n * 1900 + nth).saturating_sub(Duration::from_nanos(nth as u64 % 2));
            batch.push(Event::new("view", entity).at(time));
            let buy = Event::new("buy", entity)
                .at(time)
                .weight((n - 1 + nth) as f64 / 4.0)
                .id(format!("{round}.{n}"));
            let buy = buy
                .field("brand", ["acme", "zeta", "other"][n as usize % 3])
                .field("price", n * nth)
                .field("seen", time);
            batch.push(buy.field("gift", n == 0).field("rate", 0.5).field("coupon", Value::Null));
        }
        batch.push(Event::new("follow", entity).at(ago(age)));
        batch.put(
            Record::new(entity)
                .field("price", 2.5 * (round / 2 + nth) as f64)
                .field("brand", "acme")
                .field("fresh", nth % 2 == 0),
        );
    }
    if round < 4 {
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
    note(
        "schema",
        db.schema().map(|schema| {
            let signals = schema.signals().iter().map(|signal| {
                format!(
                    "{} {} {}",
                    signal.entity_kind(),
                    signal.declared_smoothing(),
                    signal.features().into_iter().collect::<Vec<_>>().join(" ")
                )
            });
            Vec::from_iter(
                signals.chain(
                    [Tier::Raw, Tier::Hourly, Tier::Daily]
                        .map(|tier| schema.retention().of(tier).to_string()),
                ),
            )
            .join("; ")
        }),
    );
    for name in ["source-0", "source-1"] {
        note(&format!("cursor {name}"), db.cursor(name).map(|position| format!("{position:?}")));
    }
    let names = "view.count.all view.decay.1h view.decay.3d view.count.1h view.velocity.7d view.age buy.sum.all buy.decay.10d \
        buy.mean.30d buy.sum.90d buy.per.view.7d follow.count.all late.count.all view.count.380d view.decay.2h";
    for name in names.split(' ') {
        note(&format!("live {name}"), values(db.features([name])));
        note(&format!("past {name}"), values(db.as_of(ago(2 * DAY + 2000)).features([name])));
    }
    let top = db
        .top("buy.decay.24h", 3)
        .map(|top| Vec::from_iter(top.iter().map(|each| each.entity.to_string())).join(" "));
    note("top", top);
    let ids = db
        .events("sku-9", "buy", ..)
        .map(|events| Vec::from_iter(events.into_iter().filter_map(|event| event.id)).join(" "));
    note("ids", ids);
    for query in [
        "SELECT * FROM events WHERE entity = 'café/☕' ORDER BY time, signal",
        "SELECT signal, entity, count(*), sum(weight), sum(price), min(time) FROM events GROUP BY 1, 2 ORDER BY 1, 2",
        "SELECT signal, count(*), sum(count), sum(sum), min(time) FROM hourly GROUP BY 1 ORDER BY 1",
        "SELECT time, sum(count), sum(sum) FROM daily GROUP BY 1 ORDER BY 1",
        "SELECT * FROM records ORDER BY kind, entity",
        "SELECT * FROM reach ORDER BY 1",
        "SELECT * FROM weeks",
        "SELECT * FROM stock ORDER BY 1",
    ] {
        let row =
            |row: Result<Row, Error>| Ok(Vec::from_iter(row?.values().iter().map(spell)).join(" "));
        note(
            query,
            db.sql(query)
                .run()
                .and_then(|rows| Ok(rows.map(row).collect::<Result<Vec<_>, Error>>()?.join(" / "))),
        );
    }
    answers
}

fn values(features: Result<Features, Error>) -> Result<String, Error> {
    let mut values = [0.0; ENTITIES.len()];
    features?.read(&ENTITIES.map(EntityId::from), &mut values)?;
    Ok(values.map(|value| spell(&value.into())).join(" "))
}

/// Floats have seven digits, on which all processors agree.
fn spell(value: &Value) -> String {
    match value {
        Value::Bool(truth) => truth.to_string(),
        Value::Int(number) => number.to_string(),
        Value::Float(number) => {
            format!("{:?}", format!("{number:.6e}").parse().unwrap_or(f64::NAN))
        }
        Value::Text(text) => format!("'{text}'"),
        Value::Time(time) => time.to_string(),
        _ => "null".to_owned(),
    }
}
