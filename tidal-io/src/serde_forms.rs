//! The serialized form of an option that has a spelling, which is the one that the command line takes.

use std::fmt::Display;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::reads::ReadTime;
use crate::report::{ColumnType, TimeFormat};
use crate::scalars::times::TimeZone;
use crate::source::Encoding;

macro_rules! as_text {
    ($type:ty, $spell:expr) => {
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(&$spell(self))
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                parse(deserializer)
            }
        }
    };
}

as_text!(ColumnType, ColumnType::to_string);
as_text!(Encoding, Encoding::name);
as_text!(ReadTime, spell_read_time);
as_text!(TimeFormat, TimeFormat::to_string);
as_text!(TimeZone, TimeZone::name);

fn spell_read_time(time: &ReadTime) -> String {
    match time {
        ReadTime::Now => "now".to_owned(),
        ReadTime::Latest => "latest".to_owned(),
        ReadTime::At(time) => time.to_string(),
    }
}

fn parse<'de, T: FromStr<Err: Display>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.parse().map_err(|error| de::Error::custom(format_args!("{text:?}: {error}")))
}
