//! Generated rows and queries, and comparing results.

use fastrand::Rng;

use crate::testing::model::{DAY, HOUR};
use crate::*;

/// A Saturday in the last days of 2024, so that weeks, months and years all turn soon after.
pub const START: i64 = 20_085 * DAY;
pub const SIGNALS: [&str; 3] = ["view", "cart", "user_view"];
pub const ENTITIES: [&str; 7] = ["1", "2", "42", "007", "sku-9", "a/b", "18446744073709551615"];
pub const FIELDS: [&str; 4] = ["brand", "path", "price", "qty"];
pub const PATHS: [&str; 8] = ["a/b/c.txt", "a/b/d", "a/e", "/a/b", "/", "x", "a//y/", ""];
const BRANDS: [&str; 5] = ["acme", "Acme", "bolt", "o'neill", ""];

/// How many cases to run: `usual`, or what `TIDAL_CASES` says for a longer search.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("TIDAL_CASES").map_or(usual, |cases| cases.parse().unwrap())
}

pub fn pick<T: Copy>(random: &mut Rng, all: &[T]) -> T {
    all[random.usize(..all.len())]
}

pub fn schema(retention: Retention) -> Schema {
    let signals = SIGNALS.map(|name| Signal::new(name).kind(kind_of(name)));
    signals
        .into_iter()
        .fold(Schema::builder(), SchemaBuilder::signal)
        .retention(retention)
        .build()
        .unwrap()
}

pub fn kind_of(signal: &str) -> &str {
    if signal.starts_with("user") { "user" } else { "item" }
}

/// A value for each of [`FIELDS`]. Prices are in quarters, so that every engine adds them exactly.
pub fn fields(random: &mut Rng) -> [Value; 4] {
    let price = f64::from(random.i32(-8..40)) / 4.0;
    let all = [
        pick(random, &BRANDS).into(),
        pick(random, &PATHS).into(),
        price.into(),
        random.i64(-2..6).into(),
    ];
    all.map(|value| if random.u8(..6) == 0 { Value::Null } else { value })
}

/// A null is as often left out as set.
fn present(fields: &[Value; 4]) -> impl Iterator<Item = (&'static str, Value)> {
    let keeps_nulls = fields[3] == Value::Null;
    FIELDS
        .into_iter()
        .zip(fields.clone())
        .filter(move |(_, value)| keeps_nulls || *value != Value::Null)
}

pub fn event(signal: &str, entity: &str, time: i64, weight: f64, fields: &[Value; 4]) -> Event {
    let event = Event::new(signal, entity).at(Timestamp::from_nanos(time)).weight(weight);
    present(fields).fold(event, |event, (name, value)| event.field(name, value))
}

pub fn record(kind: &str, entity: &str, fields: &[Value; 4]) -> Record {
    present(fields)
        .fold(Record::new(entity).kind(kind), |record, (name, value)| record.field(name, value))
}

/// A time in the eight days from [`START`], often on the hour or at midnight.
pub fn time(random: &mut Rng) -> i64 {
    let unit = pick(random, &[DAY, DAY, HOUR, HOUR / 60]);
    START + random.i64(0..8 * DAY / unit) * unit
}

/// Writes queries in Tidal's SQL. [`super::sqlite`] gives SQLite what it lacks to run them too.
pub struct Writer<'a> {
    pub random: &'a mut Rng,
    pub table: &'static str,
    /// Whether to keep to what a rollup can answer.
    pub is_plain: bool,
}

pub struct Query {
    pub table: &'static str,
    pub keys: Vec<String>,
    pub aggregates: Vec<String>,
    pub filter: Vec<String>,
    pub having: Option<String>,
    pub tail: String,
}

impl Query {
    pub fn sql(&self) -> String {
        let items = self.keys.iter().chain(&self.aggregates).zip(1..);
        let items = Vec::from_iter(items.map(|(item, at)| format!("{item} AS c{at}"))).join(", ");
        let clause = |word: &str, parts: &[String], between| {
            if parts.is_empty() {
                String::new()
            } else {
                format!(" {word} {}", parts.join(between))
            }
        };
        let filter = clause("WHERE", &self.filter, " AND ");
        let keys = if self.aggregates.is_empty() {
            String::new()
        } else {
            clause("GROUP BY", &self.keys, ", ")
        };
        let having = clause("HAVING", self.having.as_slice(), "");
        format!("SELECT {items} FROM {}{filter}{keys}{having}{}", self.table, self.tail)
    }
}

impl Writer<'_> {
    fn one(&mut self, all: &[&str]) -> String {
        pick(self.random, all).to_owned()
    }

    fn has_fields(&self) -> bool {
        ["events", "records"].contains(&self.table) && !self.is_plain
    }

    fn number(&mut self, depth: u8) -> String {
        let own = match self.table {
            "events" => "weight",
            "records" => "updates",
            _ => pick(self.random, &["count", "sum"]),
        };
        match self.random.u8(..if depth == 0 || !self.has_fields() { 4 } else { 9 }) {
            0..4 if self.has_fields() => self.one(&[own, "price", "price", "qty"]),
            0..4 => own.to_owned(),
            4 => format!(
                "({} {} {})",
                self.number(depth - 1),
                self.one(&["+", "-", "*"]),
                self.number(depth - 1)
            ),
            5 => self.one(&[
                "(qty % 3)",
                "(price / 4.0)",
                "(-qty)",
                "abs(price)",
                "length(brand)",
                "(qty + 2)",
            ]),
            6 => format!("coalesce({}, 0.5)", self.number(depth - 1)),
            7 => format!(
                "CASE WHEN {} THEN {} END",
                self.condition(depth - 1),
                self.number(depth - 1)
            ),
            _ => "CASE brand WHEN 'acme' THEN qty WHEN 'bolt' THEN 2 ELSE -1 END".to_owned(),
        }
    }

    fn text(&mut self) -> String {
        let own = if self.table == "records" { "kind" } else { "signal" };
        let all = [own, "entity", "brand", "brand", "path", "lower(brand)"];
        self.one(&all[..if self.has_fields() { 6 } else { 2 }])
    }

    fn constant(&mut self) -> String {
        let all = [&SIGNALS[..], &ENTITIES, &BRANDS, &["item", "user"]].concat();
        format!("'{}'", pick(self.random, &all).replace('\'', "''"))
    }

    pub fn condition(&mut self, depth: u8) -> String {
        let (compare, not) =
            (self.one(&["<", "<=", ">", ">=", "=", "<>"]), self.one(&["", "", "NOT "]));
        let has_time = self.table != "records";
        match self.random.u8(..if depth == 0 { 11 } else { 14 }) {
            0 | 1 if has_time => {
                format!("time {compare} '{}'", Timestamp::from_nanos(time(self.random)))
            }
            2 if has_time => format!("signal {not}IN ('{}', 'cart')", self.one(&SIGNALS)),
            0..3 => format!("kind = '{}'", self.one(&["item", "user"])),
            3 => format!(
                "entity {not}IN (42, '{}'{})",
                self.one(&ENTITIES),
                self.one(&["", "", ", NULL"])
            ),
            4 => format!(
                "{} {not}LIKE '{}'",
                self.text(),
                self.one(&["a%", "%e%", "_", "%/_", "%", "a%b%"])
            ),
            5 => format!("{} IS {not}NULL", self.text()),
            6 | 7 if !self.is_plain => {
                format!("{} {compare} {}", self.number(depth), self.one(&["0", "2", "2.5", "5.0"]))
            }
            8 if !self.is_plain => {
                format!("{} {not}BETWEEN 1 AND {}", self.number(depth), self.number(0))
            }
            6..11 => format!("{} {compare} {}", self.text(), self.constant()),
            11 => format!("NOT ({})", self.condition(depth - 1)),
            _ => format!(
                "({} {} {})",
                self.condition(depth - 1),
                self.one(&["AND", "OR", "OR"]),
                self.condition(depth - 1)
            ),
        }
    }

    fn key(&mut self) -> String {
        match self.random.u8(..6) {
            0 | 1 if self.table != "records" => self.period(),
            2 if self.has_fields() => self.one(&["qty", "price", "(qty % 2)", "(price > 2)"]),
            _ => self.text(),
        }
    }

    fn period(&mut self) -> String {
        let unit = self.one(&["hour", "day", "day", "week", "month", "quarter", "year"]);
        format!(
            "period(time, '{unit}', '{}')",
            self.one(&["UTC", "UTC", "Asia/Tokyo", "Asia/Kolkata"])
        )
    }

    fn aggregate(&mut self) -> String {
        let call = match self.random.u8(..if self.is_plain { 6 } else { 11 }) {
            0 | 1 => "count(*)".to_owned(),
            2 | 3 => format!("{}({})", self.one(&["sum", "avg", "count"]), self.number(2)),
            4 => format!("count(DISTINCT {})", self.text()),
            5 => format!("{}({})", self.one(&["min", "max", "count"]), self.text()),
            6 if self.table != "records" => self.one(&["min(time)", "max(time)"]),
            6 | 7 => format!("{}({})", self.one(&["min", "max"]), self.number(0)),
            8 => format!("count(DISTINCT {})", self.number(1)),
            9 => format!("{}({})", self.one(&["variance", "stddev", "median"]), self.number(1)),
            _ => format!(
                "quantile_cont({}, {})",
                self.number(0),
                self.one(&["0", "0.25", "0.75", "1"])
            ),
        };
        if self.random.u8(..5) == 0 {
            format!("{call} FILTER (WHERE {})", self.condition(1))
        } else {
            call
        }
    }

    fn some(&mut self, counts: std::ops::Range<u8>, each: fn(&mut Self) -> String) -> Vec<String> {
        (0..self.random.u8(counts)).map(|_| each(self)).collect()
    }

    pub fn grouped(&mut self) -> Query {
        let mut keys = self.some(0..3, Self::key);
        if self.has_fields() && self.random.u8(..5) == 0 {
            let prefixes = self.one(&["prefixes(path, '/', 9)", "prefixes(path, '/', 1)"]);
            keys.insert(self.random.usize(..=keys.len()), prefixes);
        }
        let (aggregates, filter) =
            (self.some(1..5, Self::aggregate), self.some(0..3, |w| w.condition(2)));
        let having = (self.random.u8(..4) == 0)
            .then(|| format!("count(*) {}", self.one(&["> 1", "< 9", "% 2 = 0"])));
        self.paged(Query {
            table: self.table,
            keys,
            aggregates,
            filter,
            having,
            tail: String::new(),
        })
    }

    pub fn ungrouped(&mut self) -> Query {
        let keys = self.some(1..4, |w| if w.random.bool() { w.key() } else { w.number(2) });
        let filter = self.some(0..3, |w| w.condition(2));
        self.paged(Query {
            table: self.table,
            keys,
            aggregates: Vec::new(),
            filter,
            having: None,
            tail: String::new(),
        })
    }

    /// A query that a view may be able to answer: coarser, more filtered, or with fewer aggregates.
    pub fn from(&mut self, view: &Query) -> Query {
        let mut keys = view.keys.clone();
        keys.retain(|key| key.starts_with("prefixes") || self.random.u8(..4) > 0);
        self.random.shuffle(&mut keys);
        for key in &mut keys {
            *key = key
                .replace("'day'", pick(self.random, &["'day'", "'week'", "'month'"]))
                .replace("'hour'", pick(self.random, &["'hour'", "'day'"]));
            *key = key
                .replace("'month'", pick(self.random, &["'month'", "'quarter'", "'year'"]))
                .replace(", 9)", pick(self.random, &[", 9)", ", 1)"]));
        }
        let mut aggregates = view.aggregates.clone();
        aggregates.retain(|_| self.random.u8(..4) > 0);
        aggregates.push(self.one(&["count(*)", "count(*)", "count(DISTINCT entity)"]));
        let mut filter = view.filter.clone();
        for key in view.keys.iter().filter(|key| !key.starts_with("prefixes")) {
            let midnight = Timestamp::from_nanos(START + self.random.i64(0..8) * DAY);
            filter.extend(match self.random.u8(..4) {
                0 if key.starts_with("period") => {
                    Some(format!("time {} '{midnight}'", self.one(&[">=", "<"])))
                }
                0 | 1 if ["signal", "entity", "brand", "kind"].contains(&key.as_str()) => {
                    Some(format!(
                        "({key} IN ({}, {}, 'view') OR {key} IS NULL)",
                        self.constant(),
                        self.constant()
                    ))
                }
                _ => None,
            });
        }
        self.paged(Query {
            table: view.table,
            keys,
            aggregates,
            filter,
            having: view.having.clone(),
            tail: String::new(),
        })
    }

    /// Sorts by every key, so that there is one right order, and perhaps by an aggregate first.
    fn paged(&mut self, query: Query) -> Query {
        let mut order = Vec::from_iter(
            (1..=query.keys.len()).map(|at| format!("{}{at}", self.one(&["", "c"]))),
        );
        if !query.aggregates.is_empty() && self.random.bool() {
            order.insert(0, "count(*)".to_owned());
        }
        let order = order.iter().map(|key| {
            format!(
                "{key} {}",
                self.one(&["NULLS LAST", "DESC NULLS LAST", "NULLS FIRST", "DESC NULLS FIRST"])
            )
        });
        let order = Vec::from_iter(order).join(", ");
        let page = self.one(&["", "", "", " LIMIT 3", " LIMIT 40 OFFSET 2", " LIMIT 0"]);
        Query {
            tail: if order.is_empty() { page } else { format!(" ORDER BY {order}{page}") },
            ..query
        }
    }
}

pub fn values(rows: Rows) -> Vec<Vec<Value>> {
    rows.map(|row| row.unwrap().into_values()).collect()
}

/// Equal in type and in value, but for the rounding of floats.
#[track_caller]
pub fn assert_same(ours: &[Vec<Value>], theirs: &[Vec<Value>], context: impl Fn() -> String) {
    let same = |(a, b): (&Value, &Value)| match (a, b) {
        (Value::Float(a), Value::Float(b)) => {
            a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-9 * a.abs().max(1.0)
        }
        _ => a == b,
    };
    let differs =
        ours.iter().zip(theirs).find(|(a, b)| a.len() != b.len() || !a.iter().zip(*b).all(same));
    assert!(
        ours.len() == theirs.len() && differs.is_none(),
        "{}\n{} rows and {}: {differs:?}",
        context(),
        ours.len(),
        theirs.len()
    );
}
