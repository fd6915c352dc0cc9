//! A list of features, resolved against one version of the schema.

use std::sync::Arc;

use super::batch;
use super::tiers::Source;
use super::{Feature, Measure, Tiers, When};
use crate::ledger::{Table, Tables};
use crate::model::{EntityId, Error, Result, Tier};

pub(crate) struct Plan {
    pub(crate) version: u64,
    width: usize,
    groups: Vec<Group>,
}

/// The features of one signal, which share one look at each series.
pub(super) struct Group {
    signal: String,
    table: Arc<Table>,
    /// Each measure, after the column that it fills.
    pub(super) columns: Vec<(usize, Measure)>,
}

impl Plan {
    pub(crate) fn new(features: &[Feature], tables: &Tables) -> Result<Self> {
        let mut groups: Vec<Group> = Vec::new();
        for (column, Feature { signal, measure }) in features.iter().enumerate() {
            match groups.iter_mut().find(|group| group.signal == *signal) {
                Some(group) => group.columns.push((column, *measure)),
                None => groups.push(Group {
                    signal: signal.clone(),
                    table: tables.named(signal)?.clone(),
                    columns: vec![(column, *measure)],
                }),
            }
        }
        Ok(Self { version: tables.version, width: features.len(), groups })
    }

    /// Fills `out` with a row for each candidate.
    pub(crate) fn read(
        &self,
        tiers: &Tiers,
        when: When,
        candidates: &[EntityId],
        out: &mut [f64],
    ) -> Result<()> {
        let (rows, width) = (candidates.len(), self.width);
        if rows.checked_mul(width) != Some(out.len()) {
            return Err(Error::invalid(format!(
                "the buffer has room for {} values, but {rows} candidates × {width} features need {}",
                out.len(),
                rows.saturating_mul(width)
            )));
        }
        for group in &self.groups {
            batch::read(&group.source(tiers), &group.columns, when, candidates, out, width)?;
        }
        Ok(())
    }

    /// The columns whose scores rest partly on rollups in place of raw events.
    pub(crate) fn approximate(&self, tiers: &Tiers) -> Vec<usize> {
        let mut columns = Vec::new();
        for group in &self.groups {
            let layout = &group.table.layout;
            let raw_is_lost = group.source(tiers).horizon().lost_before(Tier::Raw).is_some();
            for &(column, measure) in &group.columns {
                let Measure::Decay(half_life) = measure else { continue };
                if layout
                    .column(half_life)
                    .map_or(raw_is_lost, |_| layout.gaps.estimated.contains(&half_life))
                {
                    columns.push(column);
                }
            }
        }
        columns.sort_unstable();
        columns
    }
}

impl Group {
    fn source<'a>(&'a self, tiers: &'a Tiers) -> Source<'a> {
        Source { tiers, signal: &self.signal, table: &self.table, admit: true }
    }
}
