//! Entities, which are what events are about.
//!
//! The engine knows an entity only by a 64-bit id. A number is its own id, and so is a text that
//! spells one in canonical decimal. Any other text is hashed with BLAKE3, and a further 64 bits of
//! that hash let a write notice when two texts collide.

use std::fmt;

/// The kind of entity that is meant where none is named.
pub const DEFAULT_KIND: &str = "item";

/// The number by which an entity is read. A number is its own id, and a text is hashed to one.
///
/// ```
/// use tidal::EntityId;
///
/// assert_eq!(EntityId::from("42"), EntityId::new(42));
/// assert_ne!(EntityId::from("042"), EntityId::new(42)); // only canonical decimal is a number
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntityId(u64);

impl EntityId {
    /// The id of the entity with this number.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The id as a number.
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl From<u64> for EntityId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<&str> for EntityId {
    fn from(text: &str) -> Self {
        match canonical_number(text) {
            Some(number) => Self(number),
            None => Self(digest(text) as u64),
        }
    }
}

impl From<&String> for EntityId {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for EntityId {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<&Entity> for EntityId {
    fn from(entity: &Entity) -> Self {
        entity.id()
    }
}

impl fmt::Display for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A number or a text, as it is written and printed.
///
/// ```
/// use tidal::{Entity, EntityId};
///
/// let entity = Entity::from("sku-9");
/// assert_eq!(entity.to_string(), "sku-9");
/// assert_eq!(entity.id(), EntityId::from("sku-9"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Entity {
    id: EntityId,
    text: Option<Text>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Text {
    text: Box<str>,
    /// The half of the digest that the id leaves out.
    check: u64,
}

impl Entity {
    /// The id by which it is read.
    pub fn id(&self) -> EntityId {
        self.id
    }

    /// Its text, and `None` for a number.
    pub fn text(&self) -> Option<&str> {
        self.text.as_ref().map(|text| &*text.text)
    }

    #[inline]
    pub(crate) fn borrowed(&self) -> EntityRef<'_> {
        let check = self.text.as_ref().map_or(0, |text| text.check);
        let digest = u128::from(check) << 64 | u128::from(self.id.0);
        EntityRef { digest, text: self.text() }
    }

    /// A text with the id of another, since a real pair takes minutes to find.
    #[cfg(test)]
    pub(crate) fn colliding(text: &str, other: &str) -> Self {
        Self { id: other.into(), ..text.into() }
    }
}

/// An [`Entity`] that borrows its text.
#[derive(Clone, Copy)]
pub(crate) struct EntityRef<'a> {
    /// Its id in the low half. The high half tells texts apart even when their ids collide.
    pub(crate) digest: u128,
    pub(crate) text: Option<&'a str>,
}

impl EntityRef<'_> {
    #[inline]
    pub(crate) fn id(self) -> EntityId {
        EntityId(self.digest as u64)
    }

    pub(crate) fn to_entity(self) -> Entity {
        let check = (self.digest >> 64) as u64;
        Entity { id: self.id(), text: self.text.map(|text| Text { text: text.into(), check }) }
    }
}

impl From<u64> for EntityRef<'_> {
    #[inline]
    fn from(number: u64) -> Self {
        Self { digest: number.into(), text: None }
    }
}

impl<'a> From<&'a str> for EntityRef<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        match canonical_number(text) {
            Some(number) => number.into(),
            None => Self { digest: digest(text), text: Some(text) },
        }
    }
}

impl From<EntityId> for Entity {
    fn from(id: EntityId) -> Self {
        Self { id, text: None }
    }
}

impl From<u64> for Entity {
    fn from(number: u64) -> Self {
        EntityId(number).into()
    }
}

impl From<&str> for Entity {
    fn from(text: &str) -> Self {
        EntityRef::from(text).to_entity()
    }
}

impl From<&String> for Entity {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Entity {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl fmt::Display for Entity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.text() {
            Some(text) => f.pad(text),
            None => self.id.fmt(f),
        }
    }
}

/// The number that `text` spells, if it has only digits and no leading zero.
fn canonical_number(text: &str) -> Option<u64> {
    match text.as_bytes() {
        [b'0'] | [b'1'..=b'9', ..] => text.parse().ok(),
        _ => None,
    }
}

fn digest(text: &str) -> u128 {
    first_128_bits(blake3::hash(text.as_bytes()))
}

/// The first 16 bytes of a hash, little-endian.
pub(crate) fn first_128_bits(hash: blake3::Hash) -> u128 {
    u128::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_canonical_decimal_is_a_number() {
        for text in ["0", "7", "9007199254740993", "18446744073709551615"] {
            assert_eq!(Entity::from(text), Entity::from(text.parse::<u64>().unwrap()));
        }
        for text in ["007", "+7", "-7", "7.0", " 7", "00", "18446744073709551616"] {
            assert_eq!(Entity::from(text).text(), Some(text));
            assert_eq!(Entity::from(text).id(), EntityId::from(text));
        }
    }

    #[test]
    fn a_text_hashes_as_the_format_page_says() {
        // BLAKE3("abc") starts 64 37 b3 ac 38 46 51 33.
        assert_eq!(EntityId::from("abc").get(), 0x3351_4638_acb3_3764);
    }
}
