//! One JSON object or value read alone, where there is no column to settle its types.

use serde_json::value::RawValue;
use tidal::{Value, limits};

use super::syntax::{Member, NAME_TOO_LONG, Object, TOO_MANY_FIELDS, depth_of, write_value};
use crate::formats::cells::Origin;
use crate::formats::row::MAX_DEPTH;
use crate::report::{Error, Result};
use crate::scalars::words::shown;

/// Reads an object as the fields of an event or a record, in the order of their names. As in a file,
/// the keys of nested objects are joined with dots, and an array stays JSON text.
///
/// ```
/// use tidal::Value;
///
/// let json = serde_json::from_str(r#"{"user": {"age": 31}, "tags": ["a", "b"]}"#)?;
/// let fields = tidal_io::json_fields(json)?;
/// assert_eq!(fields[0], ("tags".to_owned(), Value::from(r#"["a","b"]"#)));
/// assert_eq!(fields[1], ("user.age".to_owned(), Value::Int(31)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn json_fields(object: &RawValue) -> Result<Vec<(String, Value)>> {
    if !object.get().starts_with('{') {
        return Err(Error::invalid("fields must be an object"));
    }
    if depth_of(object.get()) > MAX_DEPTH {
        let cause = format!("fields are nested deeper than the limit of {MAX_DEPTH}");
        return Err(Error::invalid(cause));
    }
    let mut fields = Vec::new();
    flatten(object, "", &mut fields)?;
    fields.sort_by(|(a, _), (b, _)| a.cmp(b));
    for pair in fields.windows(2) {
        if let [(name, _), (next, _)] = pair
            && name == next
        {
            return Err(Error::invalid(format!("it gives the field {} twice", shown(name))));
        }
    }
    Ok(fields)
}

fn flatten(object: &RawValue, prefix: &str, fields: &mut Vec<(String, Value)>) -> Result<()> {
    let object: Object<'_> = serde_json::from_str(object.get()).map_err(Error::refused)?;
    for Member { key, value } in object.members {
        let name = [prefix, &key].concat();
        if name.len() > limits::NAME_BYTES {
            return Err(Error::invalid(NAME_TOO_LONG));
        }
        if value.get().starts_with('{') {
            flatten(value, &(name + "."), fields)?;
            continue;
        }
        if fields.len() == limits::FIELDS {
            return Err(Error::invalid(TOO_MANY_FIELDS));
        }
        match json_value(value) {
            Ok(value) => fields.push((name, value)),
            Err(error) => return Err(error.context(format_args!("field {}", shown(&name)))),
        }
    }
    Ok(())
}

/// Reads a value that is no object. A whole number that 64 bits cannot hold becomes a text, so that
/// it keeps its digits.
pub fn json_value(json: &RawValue) -> Result<Value> {
    let json = json.get();
    match json {
        "null" => return Ok(Value::Null),
        "true" | "false" => return Ok(Value::Bool(json == "true")),
        _ if json.starts_with('{') => return Err(Error::invalid("it is an object")),
        _ => {}
    }
    let mut text = String::new();
    let is_number = write_value(json, &mut text).map_err(Error::refused)? == Origin::Literal;
    if is_number && json.contains(['.', 'e', 'E']) {
        return match json.parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(Value::Float(number)),
            _ => Err(Error::invalid(format!("{} is too large", shown(json)))),
        };
    }
    if is_number && let Ok(number) = json.parse() {
        return Ok(Value::Int(number));
    }
    Ok(Value::Text(text))
}
