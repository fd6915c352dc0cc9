//! Lists. A field has no type for them, so one is a text that holds a JSON array.

use serde_json::Value as Json;

use super::datum::{Datum, parse_number};

/// The elements of a text that is a list.
fn elements_of(text: &str) -> Option<Vec<Json>> {
    if !text.trim_start().starts_with('[') {
        return None;
    }
    serde_json::from_str(text).ok()
}

pub(crate) fn is_list(text: &str) -> bool {
    elements_of(text).is_some()
}

/// `list_contains`, of two values that are not null. A null element matches nothing, and unlike in
/// `IN` it does not turn a miss into null.
pub(super) fn contains<'a>(list: Datum<'a>, wanted: Datum<'a>) -> Datum<'a> {
    let Datum::Text(text) = &list else { return Datum::Wrong };
    let Some(elements) = elements_of(text) else { return Datum::Wrong };
    Datum::Bool(elements.into_iter().any(|element| is_match(&datum_of(element), &wanted)))
}

/// Matches an element as `=` matches a field with a constant, which stands for its other spelling too.
fn is_match(element: &Datum<'_>, wanted: &Datum<'_>) -> bool {
    match (element, wanted) {
        (Datum::Text(text), Datum::Int(number)) => *text == number.to_string(),
        (Datum::Text(_), Datum::Time(time)) => element.as_time() == Some(*time),
        (Datum::Int(_) | Datum::Float(_), Datum::Text(text)) => {
            parse_number(text).is_some_and(|number| Datum::of(&number).order(element).is_eq())
        }
        _ => element.order(wanted).is_eq(),
    }
}

fn datum_of(element: Json) -> Datum<'static> {
    if let Some(whole) = element.as_i64() {
        return Datum::Int(whole);
    }
    match element {
        Json::Null => Datum::Null,
        Json::Bool(truth) => Datum::Bool(truth),
        Json::String(text) => Datum::Text(text.into()),
        Json::Number(number) if number.is_f64() => {
            number.as_f64().map_or(Datum::Null, Datum::Float)
        }
        // A whole number past 63 bits is an id, which a float would round.
        other => Datum::Text(other.to_string().into()),
    }
}
