//! Entities and event ids, each of which is a text or a whole number.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{Entity, EntityId};

/// JavaScript would round a larger number, and TOML has none past 2^63. So a readable format gets
/// its digits as a string, which names the same entity.
const MAX_PLAIN_NUMBER: u64 = (1 << 53) - 1;

/// A text, or a whole number that stands for its digits. The derived form is the binary one.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Self")]
pub(super) enum Name<'a> {
    Number(u64),
    Text(Cow<'a, str>),
}

impl Name<'_> {
    pub(super) fn into_text(self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.into_owned(),
        }
    }
}

impl Serialize for Name<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            // This is the derived function, which `remote` makes an inherent one.
            return Name::serialize(self, serializer);
        }
        match self {
            Self::Number(number) if *number <= MAX_PLAIN_NUMBER => {
                serializer.serialize_u64(*number)
            }
            Self::Number(number) => serializer.collect_str(number),
            Self::Text(text) => serializer.serialize_str(text),
        }
    }
}

impl<'de> Deserialize<'de> for Name<'_> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(ReadableName)
        } else {
            Name::deserialize(deserializer)
        }
    }
}

struct ReadableName;

impl Visitor<'_> for ReadableName {
    type Value = Name<'static>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, or a whole number of up to 64 bits")
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Self::Value, E> {
        Ok(Name::Number(number))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Self::Value, E> {
        match u64::try_from(number) {
            Ok(number) => Ok(Name::Number(number)),
            Err(_) => Ok(Name::Text(number.to_string().into())),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Name::Text(text.to_owned().into()))
    }
}

impl Serialize for Entity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let name = match self.text() {
            Some(text) => Name::Text(text.into()),
            None => Name::Number(self.id().get()),
        };
        Serialize::serialize(&name, serializer)
    }
}

impl<'de> Deserialize<'de> for Entity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Deserialize::deserialize(deserializer)? {
            Name::Number(number) => Ok(Self::from(number)),
            Name::Text(text) => Ok(Self::from(text.as_ref())),
        }
    }
}

impl Serialize for EntityId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            Entity::from(*self).serialize(serializer)
        } else {
            serializer.serialize_u64(self.get())
        }
    }
}

/// A readable format may also give an entity's text, which is hashed to its id.
impl<'de> Deserialize<'de> for EntityId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            Ok(Entity::deserialize(deserializer)?.id())
        } else {
            Ok(Self::new(u64::deserialize(deserializer)?))
        }
    }
}
