//! Python's values as Tidal's, and back. `tidal/_values.py` first reduces the rarer types.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyMapping, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, intern};
use tidal::{Context, Timestamp, Value};
use tidal_io::{ReadTime, parse_time};

use crate::errors::{InputTypeError, at, invalid, wrong_type};

/// A dict that holds itself would otherwise be flattened for ever.
const MAX_DEPTH: usize = 64;
const A_TIME: &str = "a datetime, a date, a text or Unix time";

/// Calls a function of `tidal/_values.py`.
pub(crate) fn reduced<'py>(
    function: &str,
    value: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = value.py();
    py.import(intern!(py, "tidal._values"))?.call_method1(function, (value,))
}

pub(crate) fn text<'a>(value: &'a Bound<'_, PyAny>) -> PyResult<&'a str> {
    let text = value.cast::<PyString>().map_err(|_| wrong_type("a text", value))?;
    text.to_str().map_err(|_| invalid("it has a lone surrogate, so it is not valid Unicode"))
}

/// The digits of an `int`, even if its class prints in some other way, as an enum does.
pub(crate) fn digits(number: &Bound<'_, PyAny>) -> PyResult<String> {
    let digits = number.py().get_type::<PyInt>().call_method1("__repr__", (number,));
    digits.map_err(|_| invalid("it has too many digits"))?.extract()
}

/// The value of a field. As in a file, a whole number that 64 bits cannot hold is a text.
pub(crate) fn value(given: &Bound<'_, PyAny>) -> PyResult<Value> {
    if let Some(value) = builtin_value(given)? {
        return Ok(value);
    }
    let plain = reduced("plain_value", given)?;
    if let Ok(time) = plain.cast::<PyTuple>() {
        let nanos = time.get_item(0)?.extract();
        let nanos = nanos.map_err(|_| invalid("a time must be in the years 1678 to 2261"))?;
        return Ok(Timestamp::from_nanos(nanos).into());
    }
    builtin_value(&plain)?.ok_or_else(|| wrong_type("a number or a text", given))
}

fn builtin_value(given: &Bound<'_, PyAny>) -> PyResult<Option<Value>> {
    Ok(Some(if let Ok(truth) = given.cast::<PyBool>() {
        truth.is_true().into()
    } else if given.is_instance_of::<PyInt>() {
        match given.extract::<i64>() {
            Ok(number) => number.into(),
            Err(_) => digits(given)?.into(),
        }
    } else if given.is_instance_of::<PyString>() {
        text(given)?.into()
    } else if given.is_none() {
        Value::Null
    } else if let Ok(number) = given.cast::<PyFloat>() {
        number.value().into()
    } else {
        return Ok(None);
    }))
}

/// The items of a dict, or of any other mapping.
pub(crate) fn items<'py>(
    mapping: &Bound<'py, PyAny>,
) -> PyResult<Vec<(String, Bound<'py, PyAny>)>> {
    let pairs: Vec<(Bound<'py, PyAny>, Bound<'py, PyAny>)> = match mapping.cast_exact::<PyDict>() {
        Ok(dict) => dict.iter().collect(),
        Err(_) => {
            let other = mapping.cast::<PyMapping>().map_err(|_| wrong_type("a dict", mapping))?;
            other.items()?.extract()?
        }
    };
    let mut items = Vec::with_capacity(pairs.len());
    for (key, value) in pairs {
        let name = text(&key).map_err(|error| at(mapping.py(), "a key", error))?;
        items.push((name.to_owned(), value));
    }
    Ok(items)
}

/// The fields of an event or a record. As in a file, the keys of nested dicts are joined with dots.
pub(crate) fn fields(mapping: &Bound<'_, PyAny>) -> PyResult<Vec<(String, Value)>> {
    let mut fields = Vec::new();
    flatten(mapping, "", 0, &mut fields)?;
    fields.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
    for pair in fields.windows(2) {
        if let [(name, _), (next, _)] = pair
            && name == next
        {
            return Err(invalid(format!("it gives {name:?} twice")));
        }
    }
    Ok(fields)
}

fn flatten(
    mapping: &Bound<'_, PyAny>,
    prefix: &str,
    depth: usize,
    fields: &mut Vec<(String, Value)>,
) -> PyResult<()> {
    if depth > MAX_DEPTH {
        return Err(invalid(format!("it is nested deeper than the limit of {MAX_DEPTH}")));
    }
    for (mut name, item) in items(mapping)? {
        name.insert_str(0, prefix);
        if item.is_instance_of::<PyDict>() {
            flatten(&item, &(name + "."), depth + 1, fields)?;
        } else {
            let value = value(&item).map_err(|error| at(item.py(), format!("{name:?}"), error))?;
            fields.push((name, value));
        }
    }
    Ok(())
}

/// A read's context, which is read as an event's fields are, so that it makes the same keys.
pub(crate) fn context(mapping: &Bound<'_, PyAny>) -> PyResult<Context> {
    let mut context = Context::new();
    for (name, value) in fields(mapping)? {
        let value = match value {
            // This is how a row of a pandas frame says that a cell is missing.
            Value::Float(number) if number.is_nan() => Value::Null,
            Value::Null => Value::Null,
            value if name == "time" => {
                time_of(value).map_err(|error| at(mapping.py(), "\"time\"", error))?.into()
            }
            value => value,
        };
        context = context.field(name, value);
    }
    Ok(context)
}

pub(crate) fn time(given: &Bound<'_, PyAny>) -> PyResult<Timestamp> {
    let py = given.py();
    match value(given) {
        Ok(Value::Bool(_)) => Err(wrong_type(A_TIME, given)),
        Ok(value) => time_of(value),
        Err(error) if error.is_instance_of::<InputTypeError>(py) => Err(wrong_type(A_TIME, given)),
        Err(error) => Err(error),
    }
}

fn time_of(value: Value) -> PyResult<Timestamp> {
    let text = match value {
        Value::Time(time) => return Ok(time),
        Value::Text(text) => text,
        Value::Int(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        _ => return Err(invalid("it is not a time")),
    };
    parse_time(&text).map_err(invalid)
}

/// The time of a read, which can also be `now` or `latest`.
pub(crate) fn read_time(given: &Bound<'_, PyAny>) -> PyResult<ReadTime> {
    if given.is_instance_of::<PyString>() {
        return text(given)?.parse().map_err(invalid);
    }
    time(given).map(ReadTime::At)
}

/// A time becomes a `datetime` in UTC, which has no digits past the microsecond.
pub(crate) fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Bool(truth) => truth.into_bound_py_any(py),
        Value::Int(number) => number.into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Time(time) => {
            let datetime = py.import("datetime")?.getattr("datetime")?;
            datetime.call_method1("fromisoformat", (time.to_string(),))
        }
        other => {
            debug_assert_eq!(*other, Value::Null, "a record would lose a new type of value");
            Ok(py.None().into_bound(py))
        }
    }
}
