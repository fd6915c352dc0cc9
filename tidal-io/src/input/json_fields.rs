//! One JSON object read as fields, where there is no column to settle their types.

use anyhow::{Context, Result, bail, ensure};
use serde_json::value::RawValue;
use tidal::Value;

use super::json::{Members, Text, depth_of, write};
use super::row::{MAX_DEPTH, MAX_NAME_BYTES, Mark, shown};

/// As in a file, the keys of nested objects are joined with dots, and an array stays JSON.
pub fn json_fields(object: &RawValue) -> Result<Vec<(String, Value)>> {
    ensure!(object.get().starts_with('{'), "fields must be an object");
    ensure!(
        depth_of(object.get()) <= MAX_DEPTH,
        "fields are nested deeper than the limit of {MAX_DEPTH}"
    );
    let mut fields = Vec::new();
    flatten(object, "", &mut fields)?;
    fields.sort_by(|a, b| a.0.cmp(&b.0));
    if let Some(pair) = fields.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        bail!("it gives the field {} twice", shown(&pair[0].0));
    }
    Ok(fields)
}

fn flatten(object: &RawValue, prefix: &str, fields: &mut Vec<(String, Value)>) -> Result<()> {
    for (Text(key), value) in serde_json::from_str::<Members<'_>>(object.get())?.0 {
        let name = [prefix, &key].concat();
        ensure!(name.len() <= MAX_NAME_BYTES, "a field's name is longer than the limit of 1 KiB");
        if value.get().starts_with('{') {
            flatten(value, &(name + "."), fields)?;
        } else {
            ensure!(
                fields.len() < tidal::limits::FIELDS,
                "it has more fields than the limit of 1,024"
            );
            let value = json_value(value).with_context(|| format!("field {}", shown(&name)))?;
            fields.push((name, value));
        }
    }
    Ok(())
}

/// A whole number that 64 bits cannot hold is a text, so that it keeps its digits.
pub fn json_value(json: &RawValue) -> Result<Value> {
    let mut text = String::new();
    Ok(match (json.get(), write(json.get(), &mut text)?) {
        ("null", _) => Value::Null,
        (word @ ("true" | "false"), _) => Value::Bool(word == "true"),
        (object, _) if object.starts_with('{') => bail!("it is an object"),
        (number, Mark::Literal) if number.contains(['.', 'e', 'E']) => {
            let float = number.parse().ok().filter(|float: &f64| float.is_finite());
            Value::Float(float.with_context(|| format!("{} is too large", shown(number)))?)
        }
        (number, Mark::Literal) => number.parse().map_or(Value::Text(text), Value::Int),
        _ => Value::Text(text),
    })
}
