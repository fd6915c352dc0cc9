//! A list of features, resolved against one version of the schema.

use super::feature::{Feature, Formula};
use super::measure::{Input, Measure};
use super::ratio::{Fraction, Ratio};
use super::signal::{Admission, Column, SignalReader};
use super::when::When;
use crate::cache::SeriesCache;
use crate::cold::ColdTier;
use crate::ledger::SeriesTables;
use crate::model::{EntityId, Error, Result, Tier};
use crate::schema::Catalog;

/// It names signals by their positions in the catalog, so it can be used only with that catalog.
pub(crate) struct FeaturePlan {
    width: usize,
    signals: Vec<SignalColumns>,
    ratios: Vec<Ratio>,
}

/// The features of one signal, which share one look at each series.
pub(super) struct SignalColumns {
    /// Its position in the catalog.
    pub(super) signal: usize,
    pub(super) columns: Vec<Column>,
}

/// Something that a plan reads of each series of a signal.
#[derive(Clone, Copy)]
pub(super) struct SignalMeasure {
    /// Its position in the catalog.
    pub(super) signal: usize,
    pub(super) measure: Measure,
}

impl FeaturePlan {
    pub(crate) fn new(features: &[Feature], catalog: &Catalog) -> Result<Self> {
        let mut plan = Self { width: features.len(), signals: Vec::new(), ratios: Vec::new() };
        for (index, feature) in features.iter().enumerate() {
            match &feature.formula {
                &Formula::Measure(measure) => {
                    plan.add_column(catalog.position(&feature.signal)?, Column { index, measure });
                }
                Formula::Ratio { denominator, window } => {
                    let names = Fraction { numerator: &*feature.signal, denominator };
                    plan.ratios.push(Ratio::new(index, names, *window, catalog)?);
                }
            }
        }
        Ok(plan)
    }

    fn add_column(&mut self, signal: usize, column: Column) {
        match self.signals.iter_mut().find(|each| each.signal == signal) {
            Some(same) => same.columns.push(column),
            None => self.signals.push(SignalColumns { signal, columns: vec![column] }),
        }
    }

    /// The number of features.
    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn signals(&self) -> &[SignalColumns] {
        &self.signals
    }

    pub(super) fn ratios(&self) -> &[Ratio] {
        &self.ratios
    }

    /// All that it reads of series, for ratios too.
    pub(super) fn measures(&self) -> Vec<SignalMeasure> {
        let mut measures = Vec::new();
        for &SignalColumns { signal, ref columns } in &self.signals {
            measures
                .extend(columns.iter().map(|each| SignalMeasure { signal, measure: each.measure }));
        }
        for ratio in &self.ratios {
            let measure = ratio.measure();
            measures.extend(ratio.signals.both().map(|signal| SignalMeasure { signal, measure }));
        }
        measures
    }

    /// Settles one time for all its ratios, and their counts over all entities, so that many reads
    /// give values that can be compared. Returns that time.
    pub(super) fn pin_ratios(
        &mut self,
        cold: &ColdTier,
        tables: &SeriesTables,
        mut when: When,
    ) -> Result<When> {
        for ratio in &self.ratios {
            when = ratio.time_of(tables, when);
        }
        for ratio in &mut self.ratios {
            ratio.pin(cold, tables, when)?;
        }
        Ok(when)
    }

    /// Fills `out` with a row for each candidate.
    pub(crate) fn read(
        &self,
        cache: SeriesCache<'_>,
        tables: &SeriesTables,
        admission: Admission,
        when: When,
        candidates: &[EntityId],
        out: &mut [f64],
    ) -> Result<()> {
        let rows = candidates.len();
        let width = self.width;
        if rows.checked_mul(width) != Some(out.len()) {
            return Err(Error::invalid(format!(
                "the buffer has room for {} values, but {rows} candidates × {width} features need {}",
                out.len(),
                rows.saturating_mul(width)
            )));
        }
        for SignalColumns { signal, columns } in &self.signals {
            let reader = SignalReader::new(cache, tables, *signal, admission);
            reader.read_batch(columns, when, candidates, out, width)?;
        }
        for ratio in &self.ratios {
            ratio.read(cache, tables, admission, when, candidates, out)?;
        }
        Ok(())
    }

    /// The columns whose scores rest partly on rollups in place of raw events, in order.
    pub(crate) fn approximate(&self, cache: SeriesCache<'_>, tables: &SeriesTables) -> Vec<usize> {
        let mut indexes = Vec::new();
        for SignalColumns { signal, columns } in &self.signals {
            let reader = SignalReader::new(cache, tables, *signal, Admission::Keep);
            let layout = &reader.table.layout;
            for column in columns {
                let Input::Score(half_life) = column.measure.input() else { continue };
                let is_approximate = match layout.column(half_life) {
                    Some(_) => layout.gaps.estimated.contains(&half_life),
                    None => reader.retention_bounds().lost_before(Tier::Raw).is_some(),
                };
                if is_approximate {
                    indexes.push(column.index);
                }
            }
        }
        indexes.sort_unstable();
        indexes
    }
}
