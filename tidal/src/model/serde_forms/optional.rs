//! A field that may be absent.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An `Option` whose `None` is left out of a readable format and written in a binary one, where
/// leaving it out would shift the fields that follow.
///
/// A field of this type takes `#[serde(default, skip_serializing_if = "Optional::is_left_out")]`.
pub(crate) struct Optional<T> {
    value: Option<T>,
    is_left_out: bool,
}

impl<T> Optional<T> {
    pub(crate) fn new(value: Option<T>, serializer: &impl Serializer) -> Self {
        let is_left_out = value.is_none() && serializer.is_human_readable();
        Self { value, is_left_out }
    }

    pub(crate) fn is_left_out(&self) -> bool {
        self.is_left_out
    }

    pub(crate) fn into_option(self) -> Option<T> {
        self.value
    }
}

impl<T> Default for Optional<T> {
    fn default() -> Self {
        Self { value: None, is_left_out: false }
    }
}

impl<T: Serialize> Serialize for Optional<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.value.serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Optional<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Option::deserialize(deserializer)?;
        Ok(Self { value, is_left_out: false })
    }
}
