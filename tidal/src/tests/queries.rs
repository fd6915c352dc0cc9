//! Random rows for the tests of queries, and the comparison of their results.
//!
//! Values come from short lists, so that groups have several rows and filters pass some of them.
//! The lists have the awkward cases: nulls, empty texts, quotes, and texts that look like numbers.

use std::ops::Range;

use fastrand::Rng;

use crate::testing::model::{DAY, HOUR, MINUTE};
use crate::*;

/// A Saturday in the last days of 2024, so that weeks, months and years all turn soon after.
pub const START: i64 = 20_085 * DAY;
pub const SIGNALS: [&str; 3] = ["view", "cart", "user_view"];
pub const ENTITIES: [&str; 7] = ["1", "2", "42", "007", "sku-9", "a/b", "18446744073709551615"];
pub const FIELDS: [&str; 4] = ["brand", "path", "price", "qty"];
pub const PATHS: [&str; 8] = ["a/b/c.txt", "a/b/d", "a/e", "/a/b", "/", "x", "a//y/", ""];
pub const BRANDS: [&str; 5] = ["acme", "Acme", "bolt", "o'neill", ""];

/// The seeds to run: `usual` of them, or as many as `TIDAL_CASES` says for a longer search.
pub fn seeds(usual: u64) -> Range<u64> {
    match std::env::var("TIDAL_CASES") {
        Ok(cases) => 0..cases.parse().unwrap(),
        Err(_) => 0..usual,
    }
}

/// One of the choices. One that is listed twice is twice as likely.
pub fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

pub fn schema(retention: Retention) -> Schema {
    let mut schema = Schema::builder().retention(retention);
    for name in SIGNALS {
        schema = schema.signal(Signal::new(name).kind(kind_of(name)));
    }
    schema.build().unwrap()
}

pub fn kind_of(signal: &str) -> &str {
    if signal.starts_with("user") { "user" } else { "item" }
}

/// A value for each of [`FIELDS`]. Prices are in quarters, so that every engine adds them exactly.
pub fn fields(random: &mut Rng) -> [Value; 4] {
    let price = f64::from(random.i32(-8..40)) / 4.0;
    let brand = pick(random, &BRANDS);
    let path = pick(random, &PATHS);
    let qty = random.i64(-2..6);
    let mut fields = [brand.into(), path.into(), price.into(), qty.into()];
    for value in &mut fields {
        if random.u8(..6) == 0 {
            *value = Value::Null;
        }
    }
    fields
}

/// The fields to set. A null must read the same whether it is set or left out, so a row with no
/// `qty` sets its nulls, and any other leaves them out.
fn present(fields: &[Value; 4]) -> Vec<(&'static str, Value)> {
    let [.., qty] = fields;
    let mut named: Vec<_> = FIELDS.into_iter().zip(fields.clone()).collect();
    if *qty != Value::Null {
        named.retain(|(_, value)| *value != Value::Null);
    }
    named
}

pub fn event(signal: &str, entity: &str, time: i64, weight: f64, fields: &[Value; 4]) -> Event {
    let mut event = Event::new(signal, entity).at(Timestamp::from_nanos(time)).weight(weight);
    for (name, value) in present(fields) {
        event = event.field(name, value);
    }
    event
}

pub fn record(kind: &str, entity: &str, fields: &[Value; 4]) -> Record {
    let mut record = Record::new(entity).kind(kind);
    for (name, value) in present(fields) {
        record = record.field(name, value);
    }
    record
}

/// A time in the eight days from [`START`], often on the hour or at midnight.
pub fn time(random: &mut Rng) -> i64 {
    let unit = pick(random, &[DAY, DAY, HOUR, MINUTE]);
    START + random.i64(0..8 * DAY / unit) * unit
}

pub fn values(rows: Rows) -> Vec<Vec<Value>> {
    rows.map(|row| row.unwrap().into_values()).collect()
}

/// Equal in type and in value, but for the rounding of floats.
fn is_same(ours: &Value, theirs: &Value) -> bool {
    match (ours, theirs) {
        (Value::Float(a), Value::Float(b)) => {
            a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-9 * a.abs().max(1.0)
        }
        _ => ours == theirs,
    }
}

/// Asserts that two results have the same rows in the same order.
#[track_caller]
pub fn assert_same(ours: &[Vec<Value>], theirs: &[Vec<Value>], context: impl Fn() -> String) {
    for (our_row, their_row) in ours.iter().zip(theirs) {
        let agree = our_row.len() == their_row.len()
            && our_row.iter().zip(their_row).all(|(a, b)| is_same(a, b));
        assert!(agree, "{}\n{our_row:?} and {their_row:?}", context());
    }
    assert_eq!(ours.len(), theirs.len(), "the numbers of rows: {}", context());
}
