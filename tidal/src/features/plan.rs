//! A list of features, resolved against one version of the schema.

use std::sync::Arc;

use super::batch;
use super::feature::{Feature, Measure, When};
use super::ratio::Ratio;
use super::tiers::{Source, Tiers};
use crate::ledger::{SeriesTable, SeriesTables};
use crate::model::{EntityId, Error, Result, Tier};

pub(crate) struct FeaturePlan {
    pub(crate) version: u64,
    pub(super) width: usize,
    pub(super) groups: Vec<Group>,
    /// Each after the column that it fills.
    pub(super) ratios: Vec<(usize, Ratio)>,
    /// Whether a series that is read from disk should stay in memory.
    pub(super) admit: bool,
}

/// The features of one signal, which share one look at each series.
pub(super) struct Group {
    signal: String,
    pub(super) table: Arc<SeriesTable>,
    /// Each measure, after the column that it fills.
    pub(super) columns: Vec<(usize, Measure)>,
}

impl FeaturePlan {
    pub(crate) fn new(features: &[Feature], tables: &SeriesTables) -> Result<Self> {
        let (mut groups, mut ratios) = (Vec::<Group>::new(), Vec::new());
        for (column, Feature { signal, measure, per }) in features.iter().enumerate() {
            if let (Some(per), Some(window)) = (per, measure.window()) {
                ratios.push((column, Ratio::new([signal, per], window, tables)?));
                continue;
            }
            match groups.iter_mut().find(|group| group.signal == *signal) {
                Some(group) => group.columns.push((column, *measure)),
                None => groups.push(Group {
                    signal: signal.clone(),
                    table: tables.named(signal)?.clone(),
                    columns: vec![(column, *measure)],
                }),
            }
        }
        Ok(Self { version: tables.version, width: features.len(), groups, ratios, admit: true })
    }

    /// All that it reads of each series: a signal, its table and a measure.
    pub(super) fn measures(&self) -> impl Iterator<Item = (&str, &SeriesTable, Measure)> {
        let plain = self.groups.iter().flat_map(|group| {
            group.columns.iter().map(|&(_, measure)| (&*group.signal, &*group.table, measure))
        });
        plain.chain(self.ratios.iter().flat_map(|(_, ratio)| {
            ratio
                .signals
                .iter()
                .map(|(signal, table)| (&**signal, &**table, Measure::Count(ratio.window)))
        }))
    }

    /// The one time that all its ratios can be read at.
    pub(super) fn time_of(&self, when: When) -> When {
        self.ratios.iter().fold(when, |when, (_, ratio)| ratio.time_of(when))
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
            let source = Source { admit: self.admit, ..group.source(tiers) };
            batch::read(&source, &group.columns, when, candidates, out, width)?;
        }
        for (column, ratio) in self.ratios.iter().filter(|_| rows > 0) {
            ratio.read((tiers, self.admit), when, candidates, &mut out[*column..], width)?;
        }
        Ok(())
    }

    /// The columns whose scores rest partly on rollups in place of raw events.
    pub(crate) fn approximate(&self, tiers: &Tiers) -> Vec<usize> {
        let mut columns = Vec::new();
        for group in &self.groups {
            let layout = &group.table.layout;
            let raw_is_lost = || group.source(tiers).horizon().lost_before(Tier::Raw).is_some();
            for &(column, measure) in &group.columns {
                let Measure::Decay(half_life) = measure else { continue };
                if layout
                    .column(half_life)
                    .map_or_else(raw_is_lost, |_| layout.gaps.estimated.contains(&half_life))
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
