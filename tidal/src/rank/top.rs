//! The entities that lead on a feature.

use std::cmp::Ordering;

use super::tiers::Source;
use super::{Feature, Measure, Tiers, When, batch};
use crate::model::{Entity, EntityId, Result, Window};

/// Entities are read this many at a time.
const STEP: usize = 4096;

/// One place in a ranking.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The entity, with its text if it has one.
    pub entity: Entity,
    /// Its value of the feature.
    pub value: f64,
}

impl Tiers {
    /// Reads every series of the signal, and keeps the best `n`.
    pub(crate) fn top(&self, feature: &Feature, n: usize, when: When) -> Result<Vec<Ranked>> {
        self.with_tables(|tables| {
            let table = tables.named(&feature.signal)?;
            let kind =
                &tables.catalog.signals()[tables.catalog.position(&feature.signal)?].signal.kind;
            // A scan must not push the series that requests use out of a budget.
            let source = Source { tiers: self, signal: &feature.signal, table, admit: false };
            let name = |(id, value): (EntityId, f64)| {
                let entity = self.cold.name(kind, id)?.map_or_else(|| id.into(), Entity::from);
                Ok(Ranked { entity, value })
            };
            best(&source, feature.measure, n, when)?.into_iter().map(name).collect()
        })
    }
}

fn best(
    source: &Source<'_>,
    measure: Measure,
    n: usize,
    when: When,
) -> Result<Vec<(EntityId, f64)>> {
    let columns = [(0, measure), (1, Measure::Count(measure.window().unwrap_or(Window::AllTime)))];
    let (mut leaders, mut values) = (Vec::new(), vec![0.0; 2 * STEP]);
    for entities in entities(source)?.chunks(STEP) {
        let values = &mut values[..2 * entities.len()];
        batch::read(source, &columns, when, entities, values, 2)?;
        let rows = entities.iter().zip(values.as_chunks().0);
        leaders.extend(
            rows.filter(|(_, [_, events])| *events > 0.0).map(|(&id, &[value, _])| (id, value)),
        );
        if leaders.len() / 2 > n {
            leaders.select_nth_unstable_by(n, by_rank);
            leaders.truncate(n);
        }
    }
    leaders.sort_unstable_by(by_rank);
    leaders.truncate(n);
    Ok(leaders)
}

/// Highest first, then by id. Adding zero makes -0 tie with 0.
fn by_rank(a: &(EntityId, f64), b: &(EntityId, f64)) -> Ordering {
    (b.1 + 0.0).total_cmp(&(a.1 + 0.0)).then(a.0.cmp(&b.0))
}

fn entities(source: &Source<'_>) -> Result<Vec<EntityId>> {
    let (Tiers { ledger, cold, .. }, table) = (source.tiers, source.table);
    if !ledger.has_budget() && !table.directory().is_complete() {
        cold.turn().preload(ledger, table)?;
    }
    let directory = table.directory();
    if directory.is_complete() {
        return Ok(directory.all().map(|series| series.entity()).collect());
    }
    cold.entities(&table.layout)
}
