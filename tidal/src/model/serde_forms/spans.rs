//! Windows, half-lives and retention, which every format spells as the schema file does.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::model::{HalfLife, Keep, Retention, Tier, Window};

/// Writes each type through its `Display`, and reads it through its `FromStr`.
macro_rules! as_text {
    ($($type:ty),*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )*};
}

as_text!(Window, HalfLife, Keep);

/// A tier that is left out has its default.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Retention", default, deny_unknown_fields)]
#[serde(expecting = "a retention for each of raw, hourly and daily")]
struct RetentionForm {
    raw: Keep,
    hourly: Keep,
    daily: Keep,
}

impl RetentionForm {
    fn of(retention: Retention) -> Self {
        Self {
            raw: retention.of(Tier::Raw),
            hourly: retention.of(Tier::Hourly),
            daily: retention.of(Tier::Daily),
        }
    }
}

impl Default for RetentionForm {
    fn default() -> Self {
        Self::of(Retention::default())
    }
}

impl Serialize for Retention {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        RetentionForm::of(*self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Retention {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let form = RetentionForm::deserialize(deserializer)?;
        let retention = Self::default()
            .keep(Tier::Raw, form.raw)
            .keep(Tier::Hourly, form.hourly)
            .keep(Tier::Daily, form.daily);
        retention.check().map_err(de::Error::custom)?;
        Ok(retention)
    }
}
