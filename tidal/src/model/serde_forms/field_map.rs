//! Fields as a map from name to value, for `#[serde(with)]`.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serializer};

use crate::model::Value;

pub(crate) fn serialize<S: Serializer>(
    fields: &[(String, Value)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(fields.iter().map(|(name, value)| (name, value)))
}

/// Gives the fields in order of name. Of two with one name the later stays, as in a builder.
pub(crate) fn deserialize<'de, D, Fields>(deserializer: D) -> Result<Fields, D::Error>
where
    D: Deserializer<'de>,
    Fields: FromIterator<(String, Value)>,
{
    let by_name = BTreeMap::<String, Value>::deserialize(deserializer)?;
    Ok(by_name.into_iter().collect())
}
