//! The result of a query.

use std::fmt;
use std::sync::Arc;

use crate::model::{Entity, EntityId, Error, Result, Tier, Timestamp, Value};
use crate::scalar::Type;
use crate::scalar::suggest::unknown;

pub(crate) type Stream = Box<dyn Iterator<Item = Result<Vec<Value>>> + Send>;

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
    pub(crate) columns: Arc<[Column]>,
    pub(crate) stream: Stream,
    pub(crate) route: Option<Route>,
    pub(crate) effort: Effort,
}

/// What it took to answer a query.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Effort {
    pub(crate) read: u64,
    pub(crate) skipped: u64,
    pub(crate) spilled_bytes: u64,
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
    /// The result of a statement that reads no table.
    pub(crate) fn listing(names: &[&str], rows: Vec<Vec<Value>>) -> Self {
        let columns =
            names.iter().map(|&name| Column::new(name.to_owned(), Type::Any, None)).collect();
        let stream = Box::new(rows.into_iter().map(Ok));
        Self { columns, stream, route: None, effort: Effort::default() }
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
        self.effort.skipped
    }

    /// How many events, records, buckets or groups of a view were read.
    pub fn rows_read(&self) -> u64 {
        self.effort.read
    }

    /// How much was written to temporary files, before compression.
    pub fn spilled_bytes(&self) -> u64 {
        self.effort.spilled_bytes
    }
}

/// An error ends the rows.
impl Iterator for Rows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        let values = self.stream.next()?;
        if values.is_err() {
            self.stream = Box::new(std::iter::empty());
        }
        Some(values.map(|values| Row { columns: self.columns.clone(), values }))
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
    pub(crate) holds: Type,
    pub(crate) standard_error: Option<f64>,
}

impl Column {
    pub(crate) fn new(name: String, holds: Type, standard_error: Option<f64>) -> Self {
        Self { name, holds, standard_error }
    }

    /// Its alias, or else its expression as SQL, such as `count(*)`.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// One row of a result.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub(crate) columns: Arc<[Column]>,
    pub(crate) values: Vec<Value>,
}

impl Row {
    /// The first column of this name, as a type that holds it without loss. Ask for an `Option`
    /// where it can be null.
    pub fn get<T: FromCell>(&self, column: &str) -> Result<T> {
        let cell = self.columns.iter().zip(&self.values).find(|(each, _)| each.name == column);
        let names = self.columns.iter().map(Column::name);
        let (column, value) =
            cell.ok_or_else(|| Error::invalid(unknown("column", column, names)))?;
        T::from_cell(value, column).ok_or_else(|| {
            let (name, wanted) = (&column.name, std::any::type_name::<T>());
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

macro_rules! from_cell {
    ($($target:ty { $($pattern:pat => $result:expr),* })*) => {$(
        impl sealed::FromCell for $target {
            fn from_cell(value: &Value, _: &Column) -> Option<Self> {
                match value {
                    $($pattern => $result,)*
                    _ => None,
                }
            }
        }
    )*};
}

from_cell! {
    bool { Value::Bool(truth) => Some(*truth) }
    i64 { Value::Int(number) => Some(*number) }
    u64 { Value::Int(number) => (*number).try_into().ok() }
    f64 {
        Value::Float(number) => Some(*number),
        Value::Int(number) => Some(*number as f64).filter(|&float| float as i128 == (*number).into())
    }
    String { Value::Text(text) => Some(text.clone()) }
    Timestamp { Value::Time(time) => Some(*time) }
    Entity { Value::Text(text) => Some(text.into()) }
    EntityId { Value::Text(text) => Some(text.into()) }
}

impl sealed::FromCell for Value {
    fn from_cell(value: &Value, _: &Column) -> Option<Self> {
        Some(value.clone())
    }
}

impl sealed::FromCell for Estimate {
    fn from_cell(value: &Value, column: &Column) -> Option<Self> {
        Some(Self { value: u64::from_cell(value, column)?, standard_error: column.standard_error? })
    }
}

impl<T: sealed::FromCell> sealed::FromCell for Option<T> {
    fn from_cell(value: &Value, column: &Column) -> Option<Self> {
        if *value == Value::Null { Some(None) } else { T::from_cell(value, column).map(Some) }
    }
}
