//! A read's context as people write it: `user=42`, `country=fr`.

use serde_json::value::RawValue;
use tidal::{Context, Value};

use crate::formats::json_value;
use crate::report::{Error, Result};
use crate::scalars::times::parse_time;
use crate::scalars::words::{shown, trim, truth_value};

/// Reads a context from texts of the form `NAME=VALUE`.
///
/// | Value | Is |
/// |---|---|
/// | `42`, `-1.5`, `true` | A number or a bool |
/// | `null`, or nothing | Null |
/// | `["a", "b"]` | A list |
/// | `fr`, `007`, `"1.10"` | A text. In double quotes it is a JSON string. |
///
/// The value of `time` is a time.
///
/// ```
/// use tidal::Value;
///
/// let context = tidal_io::parse_context(["user=42", "zip=02134"])?;
/// assert_eq!(context.get("user"), Some(&Value::Int(42)));
/// assert_eq!(context.get("zip"), Some(&Value::from("02134")));
/// # Ok::<(), tidal_io::Error>(())
/// ```
pub fn parse_context(pairs: impl IntoIterator<Item: AsRef<str>>) -> Result<Context> {
    let mut context = Context::new();
    for pair in pairs {
        let pair = pair.as_ref();
        context = with_pair(context, pair)
            .map_err(|error| error.context(format_args!("context {}", shown(pair))))?;
    }
    Ok(context)
}

fn with_pair(context: Context, pair: &str) -> Result<Context> {
    let Some((name, text)) = pair.split_once('=').filter(|(name, _)| !trim(name).is_empty()) else {
        return Err(Error::invalid("write it as NAME=VALUE, such as user=42"));
    };
    let name = trim(name);
    if context.get(name).is_some() {
        let cause = "the name is given twice; a list is written like [\"a\", \"b\"]";
        return Err(Error::invalid(cause));
    }
    let text = trim(text);
    let value = match value_of(text)? {
        Value::Null => Value::Null,
        _ if name == "time" => parse_time(text)?.into(),
        value => value,
    };
    Ok(context.field(name, value))
}

fn value_of(text: &str) -> Result<Value> {
    if text.is_empty() || text.eq_ignore_ascii_case("null") {
        return Ok(Value::Null);
    }
    if let Some(truth) = truth_value(text) {
        return Ok(truth.into());
    }
    let json = serde_json::from_str::<&RawValue>(text);
    if text.starts_with(['[', '"']) {
        let advice = "it is not JSON; write a list like [\"a\", \"b\"], and a text that starts with \
                      [ or \" as a JSON string";
        return json_value(json.map_err(|_| Error::invalid(advice))?);
    }
    // `12e4` is far more often a hexadecimal id than a number.
    let is_decimal = text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.'));
    if is_decimal && let Ok(number) = json {
        return json_value(number);
    }
    if has_another_pair(text) {
        let advice =
            "give each NAME=VALUE on its own, or put the value in double quotes if it is one text";
        return Err(Error::invalid(advice));
    }
    Ok(text.into())
}

/// Whether a value is like `42,country=fr`. As one text it would match no key, and nothing would say so.
fn has_another_pair(text: &str) -> bool {
    let is_name = |name: &str| {
        !name.is_empty() && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
    };
    let mut later_parts = text.split(',').skip(1);
    later_parts.any(|part| part.split_once('=').is_some_and(|(name, _)| is_name(trim(name))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_the_type_that_it_looks_like() {
        let cases = [
            ("42", Value::Int(42)),
            (" -1.5 ", Value::Float(-1.5)),
            ("TRUE", Value::Bool(true)),
            ("", Value::Null),
            ("null", Value::Null),
            (r#""null""#, "null".into()),
            (r#""1.10""#, "1.10".into()),
            (r#"["a", 7]"#, r#"["a",7]"#.into()),
            ("007", "007".into()),
            ("12e4", "12e4".into()),
            ("2024-01-15", "2024-01-15".into()),
            ("18446744073709551615", "18446744073709551615".into()),
            ("a=b, c", "a=b, c".into()),
            ("{}", "{}".into()),
        ];
        for (text, expected) in cases {
            let context = parse_context([format!("x={text}")]).unwrap();
            assert_eq!(context.get("x"), Some(&expected), "{text}");
        }
        let context = parse_context(["time=2024-01-15"]).unwrap();
        assert!(matches!(context.get("time"), Some(Value::Time(_))));
    }

    #[test]
    fn what_would_silently_match_nothing_is_refused() {
        let cases: [(&[&str], &str); 5] = [
            (&["user"], "context \"user\": write it as NAME=VALUE"),
            (&["=1"], "write it as NAME=VALUE"),
            (&["a=1", "a=2"], "given twice"),
            (&["a=[x,y]"], "it is not JSON"),
            (&["user=42,country=fr"], "each NAME=VALUE on its own"),
        ];
        for (pairs, expected) in cases {
            let message = parse_context(pairs).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
