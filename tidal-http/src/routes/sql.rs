//! `/v1/sql`: one statement, with a value bound to each `?`.

use serde::Deserialize;
use serde_json::value::RawValue;
use tidal::Column;
use tidal_io::{Cell, json_value};

use super::call::Call;
use super::reply::{Reply, Rows};
use super::{bodies, priority};
use crate::failure::{Failure, Outcome};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a query")]
struct SqlBody<'a> {
    query: String,
    #[serde(borrow)]
    params: Option<Vec<&'a RawValue>>,
}

pub(super) fn run(call: &Call<'_>) -> Outcome<Reply> {
    let SqlBody { query, params } = bodies::one(call.body())?;
    priority::lower_for(&query);
    let mut statement = call.db().sql(query).timeout(call.options().timeout);
    for (index, param) in params.into_iter().flatten().enumerate() {
        let value = json_value(param)
            .map_err(|error| Failure::from(error).at(format!("parameter {}", index + 1)))?;
        // An entity may be a number that is too large for a field's integer.
        statement = match param.get().parse::<u64>() {
            Ok(number) => statement.bind(number),
            Err(_) => statement.bind(value),
        };
    }

    let found = statement.run()?;
    let mut rows = Rows::new(call, &Vec::from_iter(found.columns().iter().map(Column::name)));
    rows.caution(found.skipped(), found.notes());
    for row in found {
        rows.push(row?.into_values().into_iter().map(Cell::from))?;
    }
    Ok(rows.finish())
}
