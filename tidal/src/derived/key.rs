//! Keys: how a value becomes a part, and how parts become a series.
//!
//! A part is an entity, so `42`, `42.0` and `'42'` are one part. A key of one part is that entity's
//! own series. One of several is hashed from the parts' ids, each of which has a fixed width, so no
//! choice of texts can make two keys run together.

use serde_json::Value as Json;
use xxhash_rust::xxh3::xxh3_64;

use crate::model::{EntityId, EntityRef, limits};
use crate::scalar::Datum;

pub(crate) const MAX_PARTS: usize = 4;
/// The most keys that one event, or one candidate, can have in a signal.
pub(super) const MAX_KEYS: usize = 1024;

/// The ids of a key's parts. Keys sort by their first part, and then by the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key {
    parts: [EntityId; MAX_PARTS],
    len: usize,
}

impl Key {
    pub(crate) const EMPTY: Self = Self { parts: [EntityId::new(0); MAX_PARTS], len: 0 };

    /// Parts past [`MAX_PARTS`] are left out.
    #[inline]
    pub(crate) fn of(parts: impl IntoIterator<Item = EntityId>) -> Self {
        let mut key = Self::EMPTY;
        for (place, part) in key.parts.iter_mut().zip(parts) {
            *place = part;
            key.len += 1;
        }
        key
    }

    #[inline]
    pub(crate) fn parts(&self) -> &[EntityId] {
        &self.parts[..self.len]
    }

    /// The id of its series.
    #[inline]
    pub(crate) fn series(&self) -> EntityId {
        if self.len == 1 {
            return self.parts[0];
        }
        let words = self.parts.map(|part| part.get().to_le_bytes());
        EntityId::new(xxh3_64(words[..self.len].as_flattened()))
    }

    /// The id under which the text of one part is erased, in a signal whose keys have `len` parts.
    /// With one part that is the series' own id, so the text goes with the series.
    #[inline]
    pub(crate) fn id_of_text(len: usize, position: usize, part: EntityId) -> EntityId {
        if len == 1 {
            return part;
        }
        let mut bytes = [position as u8; size_of::<u64>() + 1];
        bytes[1..].copy_from_slice(&part.get().to_le_bytes());
        EntityId::new(xxh3_64(&bytes))
    }
}

/// Hands `visit` every key that takes one part from each list. Says false, having visited none, if
/// there are more than [`MAX_KEYS`].
#[inline]
pub(crate) fn each_key(lists: &[&[EntityId]], mut visit: impl FnMut(&Key)) -> bool {
    let count = lists.iter().map(|list| list.len()).fold(1, usize::saturating_mul);
    if count == 0 || count > MAX_KEYS {
        return count == 0;
    }
    let mut key = Key::of(lists.iter().map(|list| list[0]));
    let mut places = [0; MAX_PARTS];
    visit(&key);
    for _ in 1..count {
        // The places count up as the digits of a number do.
        for (position, list) in lists.iter().enumerate().rev() {
            places[position] += 1;
            if places[position] == list.len() {
                places[position] = 0;
            }
            key.parts[position] = list[places[position]];
            if places[position] > 0 {
                break;
            }
        }
        visit(&key);
    }
    true
}

/// Spells several parts as one entity, as an import joins columns.
pub(crate) fn join_parts(texts: &[String]) -> String {
    if let [only] = texts {
        return only.clone();
    }
    let escape = |text: &String| text.replace('\\', "\\\\").replace('|', "\\|");
    Vec::from_iter(texts.iter().map(escape)).join("|")
}

/// Runs `read` on the entity that a value stands for. A null, a NaN, and a text that is empty or too
/// long for an entity stand for none.
#[inline]
pub(crate) fn as_entity<T>(value: &Datum<'_>, read: impl FnOnce(EntityRef<'_>) -> T) -> Option<T> {
    /// Each whole float below this fits a `u64`.
    const TWO_TO_THE_64: f64 = 18_446_744_073_709_551_616.0;
    let spelled = match *value {
        Datum::Null | Datum::Wrong => return None,
        Datum::Text(ref text) if !(1..=limits::NAME_BYTES).contains(&text.len()) => return None,
        Datum::Text(ref text) => return Some(read(EntityRef::from(&**text))),
        Datum::Int(whole @ 0..) => return Some(read(EntityRef::from(whole as u64))),
        Datum::Float(float) if float.is_nan() => return None,
        Datum::Float(float) if float.fract() == 0.0 && (0.0..TWO_TO_THE_64).contains(&float) => {
            return Some(read(EntityRef::from(float as u64)));
        }
        Datum::Int(negative) => negative.to_string(),
        Datum::Float(float) => float.to_string(),
        Datum::Bool(truth) => truth.to_string(),
        Datum::Time(time) => time.to_string(),
    };
    Some(read(EntityRef::from(&*spelled)))
}

/// How many parts one value gives.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Spread {
    One,
    /// `unnest(x)`: one for each element of a JSON array.
    Elements,
    /// `unnest(string_split(x, separator))`
    Pieces {
        separator: String,
    },
}

impl Spread {
    /// Hands `visit` each part that a value gives, repeats too. Says false if the value is null.
    #[inline]
    pub(crate) fn each(&self, value: &Datum<'_>, mut visit: impl FnMut(EntityRef<'_>)) -> bool {
        match (self, value) {
            (Self::Pieces { separator }, Datum::Text(text)) if !text.is_empty() => {
                for piece in text.split(separator.as_str()) {
                    as_entity(&Datum::text(piece), &mut visit);
                }
                true
            }
            (Self::Elements, Datum::Text(text)) if text.trim_start().starts_with('[') => {
                let Ok(elements) = serde_json::from_str::<Vec<Json>>(text) else {
                    return as_entity(value, visit).is_some();
                };
                for element in elements {
                    as_entity(&datum_of(element), &mut visit);
                }
                true
            }
            _ => as_entity(value, visit).is_some(),
        }
    }
}

fn datum_of(element: Json) -> Datum<'static> {
    match element {
        Json::Null => Datum::Null,
        Json::String(text) => Datum::Text(text.into()),
        Json::Number(number) if number.is_f64() => {
            number.as_f64().map_or(Datum::Null, Datum::Float)
        }
        // A whole number's digits are the same entity as the number, however large it is.
        other => Datum::Text(other.to_string().into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(spread: &Spread, value: Datum<'_>) -> Option<Vec<String>> {
        let mut found = Vec::new();
        let spell = |part: EntityRef<'_>| part.text.map_or(part.id().to_string(), str::to_owned);
        spread.each(&value, |part| found.push(spell(part))).then_some(found)
    }

    #[test]
    fn values_are_compared_as_entities() {
        let id = |value| as_entity(&value, |part| part.id());
        for same in [Datum::Int(42), Datum::Float(42.0), Datum::text("42")] {
            assert_eq!(id(same), Some(EntityId::new(42)));
        }
        for same in [Datum::Int(-5), Datum::Float(-5.0)] {
            assert_eq!(id(same), Some("-5".into()));
        }
        assert_eq!(id(Datum::Float(-0.0)), Some(EntityId::new(0)));
        assert_ne!(id(Datum::text("042")), Some(EntityId::new(42)));
        for none in [Datum::Null, Datum::Wrong, Datum::Float(f64::NAN), Datum::text("")] {
            assert_eq!(id(none), None);
        }
    }

    #[test]
    fn a_list_gives_its_elements_and_anything_else_itself() {
        let elements = |text| parts(&Spread::Elements, Datum::text(text)).unwrap();
        assert_eq!(
            elements(r#" ["a", 7, 7.0, null, "", [1], true]"#),
            ["a", "7", "7", "[1]", "true"]
        );
        assert_eq!(elements("[]"), [""; 0]);
        assert_eq!(elements("[broken"), ["[broken"]);
        assert_eq!(elements(&"[".repeat(1000)).len(), 1);
        assert_eq!(parts(&Spread::Elements, Datum::text(&"[".repeat(100_000))), None);
        assert_eq!(parts(&Spread::Elements, Datum::Null), None);

        let pieces = Spread::Pieces { separator: "|".to_owned() };
        assert_eq!(parts(&pieces, Datum::text("a||b")).unwrap(), ["a", "b"]);
        assert_eq!(parts(&pieces, Datum::Int(5)).unwrap(), ["5"]);
    }

    #[test]
    fn keys_of_different_parts_differ() {
        let series = |parts: [&str; 2]| Key::of(parts.map(EntityId::from)).series();
        assert_ne!(series(["a|b", "c"]), series(["a", "b|c"]));
        assert_ne!(series(["1", "2"]), series(["2", "1"]));
        assert_eq!(join_parts(&["a|b".to_owned(), "c\\".to_owned()]), "a\\|b|c\\\\");
    }

    #[test]
    fn every_combination_is_a_key_up_to_the_limit() {
        let ids = Vec::from_iter((0..33).map(EntityId::new));
        let mut keys = Vec::new();
        assert!(each_key(&[&ids[..32], &ids[..1], &ids[..32]], |key| keys.push(*key)));
        assert!(keys.len() == MAX_KEYS && keys.is_sorted_by(|a, b| a < b));
        assert!(!each_key(&[&ids, &ids[..32]], |_| panic!()));
        assert!(each_key(&[&ids, &[]], |_| panic!()));
    }
}
