//! The result of a query: a stream of rows that share one list of columns.

use std::fmt;
use std::sync::Arc;

use crate::model::{Entity, EntityId, Error, Result, Tier, Timestamp, Value};
use crate::scalar::Type;
use crate::scalar::suggest::unknown;

/// Lists of values, each of which is a row of a result or the slots of a group.
pub(super) type ValueStream = Box<dyn Iterator<Item = Result<Vec<Value>>> + Send>;

/// The rows of a result, in order. They are those of one moment, and reading them holds up no
/// write. A result past the memory budget is read from temporary files, which go when this does.
///
/// ```
/// # let db = tidal::Db::builder().in_memory()?;
/// # db.put(tidal::Record::new(1).field("brand", "acme").field("price", 9.5))?;
/// for row in db.sql("SELECT brand, avg(price) AS price FROM records GROUP BY brand").run()? {
///     let row = row?;
///     let (brand, price): (String, Option<f64>) = (row.get("brand")?, row.get("price")?);
///     assert_eq!((brand.as_str(), price), ("acme", Some(9.5)));
/// }
/// # Ok::<(), tidal::Error>(())
/// ```
pub struct Rows {
    columns: Arc<[Column]>,
    stream: ValueStream,
    route: Option<Route>,
    stats: QueryStats,
    notes: Vec<String>,
}

/// What it took to answer a query.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct QueryStats {
    pub(super) rows_read: u64,
    pub(super) skipped: u64,
    pub(super) spilled_bytes: u64,
}

/// Where an answer came from.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// The rows of the table that the query names.
    Scan,
    /// A rollup, in place of the events.
    Rollup(Tier),
    /// The groups of the view with this name.
    View(String),
}

impl Rows {
    pub(super) fn new(
        columns: Arc<[Column]>,
        stream: ValueStream,
        route: Route,
        stats: QueryStats,
    ) -> Self {
        Self { columns, stream, route: Some(route), stats, notes: Vec::new() }
    }

    /// The result of a statement that reads no table.
    pub(crate) fn listing(names: &[&str], rows: Vec<Vec<Value>>) -> Self {
        let columns =
            names.iter().map(|&name| Column::new(name.to_owned(), Type::Any, None)).collect();
        let stream = Box::new(rows.into_iter().map(Ok));
        Self { columns, stream, route: None, stats: QueryStats::default(), notes: Vec::new() }
    }

    /// Sets what [`Rows::skipped`] reports.
    pub(crate) fn with_skipped(mut self, skipped: u64) -> Self {
        self.stats.skipped = skipped;
        self
    }

    /// Adds to what [`Rows::notes`] reports.
    pub(crate) fn with_notes(mut self, notes: impl IntoIterator<Item = String>) -> Self {
        self.notes.extend(notes);
        self
    }

    /// Why the result may mislead, and what to do about it, in sentences for a user.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The columns, which are known even if there are no rows.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Where the answer came from, if the statement was a `SELECT`.
    pub fn route(&self) -> Option<&Route> {
        self.route.as_ref()
    }

    /// How many values an aggregate or the filter skipped for having the wrong type, such as a
    /// text under `sum`.
    pub fn skipped(&self) -> u64 {
        self.stats.skipped
    }

    /// How many events, records, buckets or groups of a view were read.
    pub fn rows_read(&self) -> u64 {
        self.stats.rows_read
    }

    /// How much was written to temporary files, before compression.
    pub fn spilled_bytes(&self) -> u64 {
        self.stats.spilled_bytes
    }
}

/// An error ends the rows.
impl Iterator for Rows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.stream.next()? {
            Ok(values) => Some(Ok(Row::new(self.columns.clone(), values))),
            Err(error) => {
                self.stream = Box::new(std::iter::empty());
                Some(Err(error))
            }
        }
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows")
            .field("columns", &self.columns)
            .field("route", &self.route)
            .finish_non_exhaustive()
    }
}

/// One column of a result.
#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    name: String,
    holds: Type,
    standard_error: Option<f64>,
}

impl Column {
    pub(super) fn new(name: String, holds: Type, standard_error: Option<f64>) -> Self {
        Self { name, holds, standard_error }
    }

    /// Its alias, or else its expression as SQL, such as `count(*)`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the query alone shows that its values are times. That of a field does not.
    pub fn is_of_times(&self) -> bool {
        self.holds == Type::Time
    }

    /// Whether the query alone shows that its values are numbers, whole or not.
    pub fn is_of_numbers(&self) -> bool {
        self.holds == Type::Number
    }

    pub(super) fn holds(&self) -> Type {
        self.holds
    }

    /// That of its values, if they are estimates.
    pub(super) fn standard_error(&self) -> Option<f64> {
        self.standard_error
    }
}

/// One row of a result.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    columns: Arc<[Column]>,
    values: Vec<Value>,
}

impl Row {
    pub(super) fn new(columns: Arc<[Column]>, values: Vec<Value>) -> Self {
        Self { columns, values }
    }

    /// The first column of this name, as a type that holds it without loss. Ask for an `Option`
    /// where it can be null.
    pub fn get<T: FromCell>(&self, column: &str) -> Result<T> {
        let mut cells = self.columns.iter().zip(&self.values);
        let Some((column, value)) = cells.find(|(each, _)| each.name == column) else {
            let names = self.columns.iter().map(Column::name);
            return Err(Error::invalid(unknown("column", column, names)));
        };
        T::from_cell(value, column).ok_or_else(|| {
            let name = &column.name;
            let wanted = std::any::type_name::<T>();
            Error::invalid(format!("the column {name:?} holds {value:?}, which is no {wanted}"))
        })
    }

    /// The values, in the order of the columns.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// Like [`Row::values`], without a copy.
    pub fn into_values(self) -> Vec<Value> {
        self.values
    }
}

/// An approximate count.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate.
    pub value: u64,
    /// Its standard error, as a share of it. Two estimates in three are within that of the truth.
    pub standard_error: f64,
}

/// What [`Row::get`] can give: [`Value`], `bool`, `i64`, `u64`, `f64`, `String`, [`Timestamp`],
/// [`Entity`], [`EntityId`], [`Estimate`], or an `Option` of one.
pub trait FromCell: sealed::FromCell {}

impl<T: sealed::FromCell> FromCell for T {}

mod sealed {
    pub trait FromCell: Sized {
        fn from_cell(value: &super::Value, column: &super::Column) -> Option<Self>;
    }
}

/// Implements the conversion to a type that is made from just one variant of [`Value`].
macro_rules! from_variant {
    ($target:ty, $variant:pat => $converted:expr) => {
        impl sealed::FromCell for $target {
            fn from_cell(value: &Value, _: &Column) -> Option<Self> {
                match value {
                    $variant => $converted,
                    _ => None,
                }
            }
        }
    };
}

from_variant!(bool, Value::Bool(truth) => Some(*truth));
from_variant!(i64, Value::Int(whole) => Some(*whole));
from_variant!(u64, Value::Int(whole) => u64::try_from(*whole).ok());
from_variant!(String, Value::Text(text) => Some(text.clone()));
from_variant!(Timestamp, Value::Time(time) => Some(*time));
from_variant!(Entity, Value::Text(text) => Some(text.into()));
from_variant!(EntityId, Value::Text(text) => Some(text.into()));

impl sealed::FromCell for f64 {
    fn from_cell(value: &Value, _: &Column) -> Option<Self> {
        match *value {
            Value::Float(float) => Some(float),
            Value::Int(whole) => {
                let float = whole as f64;
                let is_exact = float as i128 == i128::from(whole);
                is_exact.then_some(float)
            }
            _ => None,
        }
    }
}

impl sealed::FromCell for Value {
    fn from_cell(value: &Value, _: &Column) -> Option<Self> {
        Some(value.clone())
    }
}

impl sealed::FromCell for Estimate {
    fn from_cell(value: &Value, column: &Column) -> Option<Self> {
        let value = u64::from_cell(value, column)?;
        Some(Self { value, standard_error: column.standard_error? })
    }
}

impl<T: sealed::FromCell> sealed::FromCell for Option<T> {
    fn from_cell(value: &Value, column: &Column) -> Option<Self> {
        if *value == Value::Null { Some(None) } else { T::from_cell(value, column).map(Some) }
    }
}
