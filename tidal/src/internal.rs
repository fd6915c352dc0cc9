//! The rules that Tidal's other crates share with it, so that each has one home. They depend on
//! this exact version, and nothing here is promised to anyone else.

use std::time::Duration;

use crate::api::DbBuilder;
pub use crate::api::{DEFAULT_MAX_FUTURE, DEFAULT_QUERY_BYTES};
use crate::features::{Among, Feature, Measure, Ranked, by_rank};
use crate::model::Batch;
pub use crate::model::DEFAULT_KIND;
pub use crate::model::limits::{BATCH_BYTES, FIELDS, NAME_BYTES, SIGNALS};
use crate::query::{Statement, parse};

/// What a feature's name says of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FeatureKind {
    /// With its half-life.
    Decay(Duration),
    /// With its window's length, as have the next two, unless that is all time.
    Count(Option<Duration>),
    Ratio(Option<Duration>),
    Other(Option<Duration>),
}

/// `None` if it is not a feature's name.
pub fn feature_kind(name: &str) -> Option<FeatureKind> {
    let Feature { measure, per, .. } = name.parse().ok()?;
    let length = measure.window().and_then(|window| window.length());
    Some(match measure {
        _ if per.is_some() => FeatureKind::Ratio(length),
        Measure::Decay(half_life) => FeatureKind::Decay(half_life.length()),
        Measure::Count(_) => FeatureKind::Count(length),
        _ => FeatureKind::Other(length),
    })
}

/// The best `n` of the places in several top lists, as one list.
pub fn merge_rankings(places: Vec<(String, f64)>, n: usize) -> Vec<Ranked> {
    let ranked = |(entity, value): (String, f64)| Ranked { entity: entity.into(), value };
    let mut places = Vec::from_iter(places.into_iter().map(ranked));
    places.sort_by(|a, b| by_rank(&(a.entity.id(), a.value), &(b.entity.id(), b.value)));
    places.truncate(n);
    places
}

/// Takes a field that no record has had for null, where it would be an error. That suits a database
/// which has only some of the records.
pub fn allow_unknown_fields(mut among: Among) -> Among {
    among.takes_any_field = true;
    among
}

/// Has a batch take a text whose id is already another entity's for that entity. That suits writes
/// which have been acknowledged elsewhere, and so can no longer be refused.
pub fn merge_clashing_texts(batch: &mut Batch) {
    batch.merges_clashes = true;
}

/// Has a builder leave the dedup capacity as it is stored, whatever it has been told.
pub fn without_dedup_capacity(builder: DbBuilder) -> DbBuilder {
    builder.without_dedup_capacity()
}

/// Whether SQL with no parameters is a `DELETE`. What cannot be parsed cannot run, and is not one.
pub fn is_delete(sql: &str) -> bool {
    matches!(parse(sql, &[]), Ok(Statement::Delete(_)))
}
