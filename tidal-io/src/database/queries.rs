//! SQL and top lists.

use tidal::{Among, Db, Rows, Value};

use super::features::note_on_read;
use super::requests::{Parameter, SqlOptions, TopOptions};
use super::stopping::stoppable;
use crate::arrow::{Table, TableBuilder};
use crate::notes;
use crate::output::{Column, ValueType, distinct_names};
use crate::report::{Error, Observer, Result, Setting, counted, message};

/// The observer is asked whether to stop after this many rows of a result.
const ROWS_BETWEEN_ASKS: usize = 1024;

pub(super) fn sql(
    db: &Db,
    query: &str,
    options: &SqlOptions,
    observer: &dyn Observer,
) -> Result<Table> {
    let rows = run(db, query, options, observer)?;
    if rows.skipped() > 0 {
        let values = counted(rows.skipped(), "value");
        observer.note(&format!("skipped {values} of the wrong type").into());
    }
    observer.note_all(rows.notes().iter().map(|text| text.as_str().into()));

    let mut table = TableBuilder::new(columns_of(&rows));
    for (number, row) in (1_usize..).zip(rows) {
        if number.is_multiple_of(ROWS_BETWEEN_ASKS) && observer.should_stop() {
            return Err(Error::stopped());
        }
        table.push(row?.into_values())?;
    }
    table.finish(observer)
}

pub(super) fn run(
    db: &Db,
    query: &str,
    options: &SqlOptions,
    observer: &dyn Observer,
) -> Result<Rows> {
    let mut statement = db.sql(query);
    for parameter in &options.params {
        statement = match parameter {
            Parameter::Value(value) => statement.bind(value.clone()),
            Parameter::Unsigned(number) => statement.bind(*number),
        };
    }
    statement = match (&options.view, options.scan) {
        (Some(_), true) => return Err(Error::invalid("give `scan` or `view`, and not both")),
        (Some(view), false) => statement.force_view(view),
        (None, true) => statement.force_scan(),
        (None, false) => statement,
    };
    if let Some(limit) = options.timeout {
        statement = statement.timeout(limit);
    }
    stoppable(observer, |flag| statement.stop_flag(flag).run())
}

/// Each has the type that the query alone shows, for a column that gets no value.
fn columns_of(rows: &Rows) -> Vec<Column> {
    let names = distinct_names(&Vec::from_iter(rows.columns().iter().map(tidal::Column::name)));
    let mut columns = Vec::new();
    for (name, column) in names.iter().zip(rows.columns()) {
        let value_type = if column.is_of_times() {
            ValueType::Time
        } else if column.is_of_numbers() {
            ValueType::Float
        } else {
            ValueType::Text
        };
        columns.push(Column::new(name, value_type));
    }
    columns
}

pub(super) fn top(
    db: &Db,
    feature: &str,
    options: &TopOptions,
    observer: &dyn Observer,
) -> Result<Table> {
    let TopOptions { n, at, filter, except, context, timeout } = options;
    let mut among = Among::all().except(except).context(context.clone());
    if let Some(condition) = filter {
        among = among.filter(condition.parse()?);
        if db.stats()?.records == 0 {
            let filter = Setting::Filter(None);
            observer.note(&message!("there are no records for ", filter, " to look at"));
        }
    }
    if let Some(limit) = *timeout {
        among = among.timeout(limit);
    }
    let view = at.view(db)?;
    let list = stoppable(observer, |flag| view.top_list(feature, *n, &among.stop_flag(flag)))?;

    let features = db.features([feature])?;
    observer.note_all(notes::on_misjudged(&list));
    observer.note_all(notes::on_features(&features)?);
    note_on_read(&features, context, *at, observer)?;

    let columns = [Column::new("entity", ValueType::Text), Column::new(feature, ValueType::Float)];
    let mut table = TableBuilder::new(columns.into());
    for leader in list.leaders {
        table.push(vec![leader.entity.to_string().into(), Value::Float(leader.value)])?;
    }
    table.finish(observer)
}
