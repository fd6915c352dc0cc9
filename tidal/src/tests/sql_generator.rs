//! A generator of random queries in Tidal's SQL, over the rows of [`super::queries`].
//!
//! It is a grammar run backwards: each method writes one kind of expression, and calls the others
//! with less `depth`. Every query sorts by all of its keys, so that it has one right result.
//! [`super::sqlite`] gives SQLite what it lacks to run them too.

use std::ops::Range;

use fastrand::Rng;

use super::queries::{BRANDS, ENTITIES, SIGNALS, START, pick, time};
use crate::Timestamp;
use crate::testing::model::DAY;

/// A query in parts, so that another can be derived from it.
pub struct Query {
    pub table: &'static str,
    /// The keys of its groups. In a query with no aggregates they are just its columns.
    pub keys: Vec<String>,
    pub aggregates: Vec<String>,
    /// Conditions that must all hold.
    filter: Vec<String>,
    having: Option<String>,
    /// Its `ORDER BY` and `LIMIT`.
    tail: String,
}

impl Query {
    /// The columns are named `c1`, `c2` and so on.
    pub fn sql(&self) -> String {
        let mut columns = Vec::new();
        for (at, column) in self.keys.iter().chain(&self.aggregates).enumerate() {
            columns.push(format!("{column} AS c{}", at + 1));
        }
        let mut sql = format!("SELECT {} FROM {}", columns.join(", "), self.table);
        if !self.filter.is_empty() {
            sql += &format!(" WHERE {}", self.filter.join(" AND "));
        }
        if !self.aggregates.is_empty() && !self.keys.is_empty() {
            sql += &format!(" GROUP BY {}", self.keys.join(", "));
        }
        if let Some(having) = &self.having {
            sql += &format!(" HAVING {having}");
        }
        sql + &self.tail
    }
}

pub struct SqlGenerator<'a> {
    pub random: &'a mut Rng,
    pub table: &'static str,
    /// Whether to keep to what a rollup can answer.
    pub is_plain: bool,
}

impl<'a> SqlGenerator<'a> {
    /// A generator that uses all that the table has.
    pub fn new(random: &'a mut Rng, table: &'static str) -> Self {
        Self { random, table, is_plain: false }
    }

    pub fn grouped(&mut self) -> Query {
        let mut keys = self.some(0..3, Self::key);
        if self.has_fields() && self.one_in(5) {
            let prefixes = self.one_of(&["prefixes(path, '/', 9)", "prefixes(path, '/', 1)"]);
            keys.insert(self.random.usize(..=keys.len()), prefixes);
        }
        let aggregates = self.some(1..5, Self::aggregate);
        let filter = self.filter();
        let mut having = None;
        if self.one_in(4) {
            having = Some(format!("count(*) {}", self.one_of(&["> 1", "< 9", "% 2 = 0"])));
        }
        let tail = self.tail(&keys, &aggregates);
        Query { table: self.table, keys, aggregates, filter, having, tail }
    }

    pub fn ungrouped(&mut self) -> Query {
        let keys = self.some(1..4, Self::column);
        let filter = self.filter();
        let tail = self.tail(&keys, &[]);
        Query { table: self.table, keys, aggregates: Vec::new(), filter, having: None, tail }
    }

    /// A query that a view may be able to answer: coarser, more filtered, or with fewer aggregates.
    pub fn derived_from(&mut self, view: &Query) -> Query {
        let mut keys = view.keys.clone();
        keys.retain(|key| key.starts_with("prefixes") || !self.one_in(4));
        self.random.shuffle(&mut keys);
        for key in &mut keys {
            *key = key.replace("'day'", &self.one_of(&["'day'", "'week'", "'month'"]));
            *key = key.replace("'hour'", &self.one_of(&["'hour'", "'day'"]));
            *key = key.replace("'month'", &self.one_of(&["'month'", "'quarter'", "'year'"]));
            *key = key.replace(", 9)", &self.one_of(&[", 9)", ", 1)"]));
        }

        let mut aggregates = view.aggregates.clone();
        aggregates.retain(|_| !self.one_in(4));
        aggregates.push(self.one_of(&["count(*)", "count(*)", "count(DISTINCT entity)"]));

        let mut filter = view.filter.clone();
        for key in &view.keys {
            if !key.starts_with("prefixes") {
                filter.extend(self.condition_on_key(key));
            }
        }
        let tail = self.tail(&keys, &aggregates);
        Query { table: view.table, keys, aggregates, filter, having: view.having.clone(), tail }
    }

    /// Sometimes, a condition that can be decided from one key of a view.
    fn condition_on_key(&mut self, key: &str) -> Option<String> {
        let midnight = Timestamp::from_nanos(START + self.random.i64(0..8) * DAY);
        match self.random.u8(..4) {
            0 if key.starts_with("period") => {
                Some(format!("time {} '{midnight}'", self.one_of(&[">=", "<"])))
            }
            0 | 1 if ["signal", "entity", "brand", "kind"].contains(&key) => {
                let first = self.constant();
                let second = self.constant();
                Some(format!("({key} IN ({first}, {second}, 'view') OR {key} IS NULL)"))
            }
            _ => None,
        }
    }

    /// Sorts by every key, by its number or its name, and perhaps by an aggregate first.
    fn tail(&mut self, keys: &[String], aggregates: &[String]) -> String {
        let mut order = Vec::new();
        for at in 1..=keys.len() {
            order.push(format!("{}{at}", self.one_of(&["", "c"])));
        }
        if !aggregates.is_empty() && self.random.bool() {
            order.insert(0, "count(*)".to_owned());
        }
        let directions = ["NULLS LAST", "DESC NULLS LAST", "NULLS FIRST", "DESC NULLS FIRST"];
        for key in &mut order {
            *key = format!("{key} {}", self.one_of(&directions));
        }
        let page = self.one_of(&["", "", "", " LIMIT 3", " LIMIT 40 OFFSET 2", " LIMIT 0"]);
        if order.is_empty() { page } else { format!(" ORDER BY {}{page}", order.join(", ")) }
    }

    fn filter(&mut self) -> Vec<String> {
        self.some(0..3, |generator| generator.condition(2))
    }

    pub fn condition(&mut self, depth: u8) -> String {
        let compare = self.one_of(&["<", "<=", ">", ">=", "=", "<>"]);
        let not = self.one_of(&["", "", "NOT "]);
        // The last three choices have conditions within them.
        let choices = if depth == 0 { 11 } else { 14 };
        match self.random.u8(..choices) {
            0 | 1 if self.has_time() => {
                format!("time {compare} '{}'", Timestamp::from_nanos(time(self.random)))
            }
            2 if self.has_time() => format!("signal {not}IN ('{}', 'cart')", self.one_of(&SIGNALS)),
            0..3 => format!("kind = '{}'", self.one_of(&["item", "user"])),
            3 => {
                let entity = self.one_of(&ENTITIES);
                let null = self.one_of(&["", "", ", NULL"]);
                format!("entity {not}IN (42, '{entity}'{null})")
            }
            4 => {
                let text = self.text();
                let pattern = self.one_of(&["a%", "%e%", "_", "%/_", "%", "a%b%"]);
                format!("{text} {not}LIKE '{pattern}'")
            }
            5 => format!("{} IS {not}NULL", self.text()),
            6 | 7 if !self.is_plain => {
                let number = self.number(depth);
                format!("{number} {compare} {}", self.one_of(&["0", "2", "2.5", "5.0"]))
            }
            8 if !self.is_plain => {
                format!("{} {not}BETWEEN 1 AND {}", self.number(depth), self.number(0))
            }
            6..11 => format!("{} {compare} {}", self.text(), self.constant()),
            11 => format!("NOT ({})", self.condition(depth - 1)),
            _ => {
                let left = self.condition(depth - 1);
                let operator = self.one_of(&["AND", "OR", "OR"]);
                let right = self.condition(depth - 1);
                format!("({left} {operator} {right})")
            }
        }
    }

    fn aggregate(&mut self) -> String {
        let choices = if self.is_plain { 6 } else { 11 };
        let call = match self.random.u8(..choices) {
            0 | 1 => "count(*)".to_owned(),
            2 | 3 => format!("{}({})", self.one_of(&["sum", "avg", "count"]), self.number(2)),
            4 => format!("count(DISTINCT {})", self.text()),
            5 => format!("{}({})", self.one_of(&["min", "max", "count"]), self.text()),
            6 if self.has_time() => self.one_of(&["min(time)", "max(time)"]),
            6 | 7 => format!("{}({})", self.one_of(&["min", "max"]), self.number(0)),
            8 => format!("count(DISTINCT {})", self.number(1)),
            9 => format!("{}({})", self.one_of(&["variance", "stddev", "median"]), self.number(1)),
            _ => {
                let number = self.number(0);
                let fraction = self.one_of(&["0", "0.25", "0.75", "1"]);
                format!("quantile_cont({number}, {fraction})")
            }
        };
        if self.one_in(5) { format!("{call} FILTER (WHERE {})", self.condition(1)) } else { call }
    }

    /// A column of a query that has no groups.
    fn column(&mut self) -> String {
        if self.random.bool() { self.key() } else { self.number(2) }
    }

    fn key(&mut self) -> String {
        match self.random.u8(..6) {
            0 | 1 if self.has_time() => self.period(),
            2 if self.has_fields() => self.one_of(&["qty", "price", "(qty % 2)", "(price > 2)"]),
            _ => self.text(),
        }
    }

    /// Tokyo's days are whole hours of UTC, so hourly rollups can give them. Kolkata's are not.
    fn period(&mut self) -> String {
        let unit = self.one_of(&["hour", "day", "day", "week", "month", "quarter", "year"]);
        let zone = self.one_of(&["UTC", "UTC", "Asia/Tokyo", "Asia/Kolkata"]);
        format!("period(time, '{unit}', '{zone}')")
    }

    fn number(&mut self, depth: u8) -> String {
        let built_in = match self.table {
            "events" => "weight",
            "records" => "updates",
            _ => pick(self.random, &["count", "sum"]),
        };
        // The first four choices are bare columns.
        let choices = if depth == 0 || !self.has_fields() { 4 } else { 9 };
        match self.random.u8(..choices) {
            0..4 if self.has_fields() => self.one_of(&[built_in, "price", "price", "qty"]),
            0..4 => built_in.to_owned(),
            4 => {
                let left = self.number(depth - 1);
                let operator = self.one_of(&["+", "-", "*"]);
                let right = self.number(depth - 1);
                format!("({left} {operator} {right})")
            }
            5 => self.one_of(&[
                "(qty % 3)",
                "(price / 4.0)",
                "(-qty)",
                "abs(price)",
                "length(brand)",
                "(qty + 2)",
            ]),
            6 => format!("coalesce({}, 0.5)", self.number(depth - 1)),
            7 => {
                let condition = self.condition(depth - 1);
                let result = self.number(depth - 1);
                format!("CASE WHEN {condition} THEN {result} END")
            }
            _ => "CASE brand WHEN 'acme' THEN qty WHEN 'bolt' THEN 2 ELSE -1 END".to_owned(),
        }
    }

    fn text(&mut self) -> String {
        let built_in = if self.table == "records" { "kind" } else { "signal" };
        if self.has_fields() {
            self.one_of(&[built_in, "entity", "brand", "brand", "path", "lower(brand)"])
        } else {
            self.one_of(&[built_in, "entity"])
        }
    }

    /// A quoted text that some column may hold.
    fn constant(&mut self) -> String {
        let texts = [&SIGNALS[..], &ENTITIES, &BRANDS, &["item", "user"]].concat();
        format!("'{}'", self.one_of(&texts).replace('\'', "''"))
    }

    fn has_fields(&self) -> bool {
        ["events", "records"].contains(&self.table) && !self.is_plain
    }

    fn has_time(&self) -> bool {
        self.table != "records"
    }

    fn one_in(&mut self, chances: u8) -> bool {
        self.random.u8(..chances) == 0
    }

    fn one_of(&mut self, choices: &[&str]) -> String {
        pick(self.random, choices).to_owned()
    }

    /// Calls `generate` a random number of times.
    fn some(&mut self, counts: Range<u8>, generate: fn(&mut Self) -> String) -> Vec<String> {
        let count = self.random.u8(counts);
        (0..count).map(|_| generate(self)).collect()
    }
}
