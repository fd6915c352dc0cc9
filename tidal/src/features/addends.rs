//! The features of a candidate that has several keys, whose events are taken together.
//!
//! Each series gives *addends*, which are measures that can be put together: counts, sums and scores
//! add, and of ages the least holds. A mean is read as a sum and a count, and divided at the end.

use super::measure::Measure;
use super::signal::{Column, SignalReader};
use super::when::When;
use crate::keying::Keys;
use crate::model::Result;

#[derive(Default)]
pub(super) struct Addends {
    /// What is read of each series. Each one's index is its own position.
    columns: Vec<Column>,
    /// The features, in the order of their addends.
    features: Vec<Column>,
}

impl Addends {
    pub(super) fn push(&mut self, feature: Column) {
        let mut add = |measure| self.columns.push(Column { index: self.columns.len(), measure });
        match feature.measure {
            Measure::Mean(window) => {
                add(Measure::Sum(window));
                add(Measure::Count(window));
            }
            other => add(other),
        }
        self.features.push(feature);
    }

    pub(super) fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub(super) fn features(&self) -> &[Column] {
        &self.features
    }

    /// Puts in `row` the features of some series together. `addend` gives one series' addend at a
    /// position, of each of `count` series.
    #[inline]
    pub(super) fn combine(
        &self,
        count: usize,
        addend: impl Fn(usize, usize) -> f64,
        row: &mut [f64],
    ) {
        let addend = &addend;
        let all_at = |position| (0..count).map(move |series| addend(series, position));
        let sum_at = |position| all_at(position).fold(0.0, |sum, value| sum + value);
        let mut position = 0;
        for feature in &self.features {
            row[feature.index] = match feature.measure {
                Measure::Decay(_) | Measure::Count(_) | Measure::Sum(_) | Measure::Velocity(_) => {
                    sum_at(position)
                }
                Measure::Age => all_at(position).fold(f64::NAN, f64::min),
                Measure::Mean(_) => {
                    position += 1;
                    sum_at(position - 1) / sum_at(position)
                }
            };
            position += 1;
        }
    }
}

impl SignalReader<'_> {
    /// Fills the features' columns of `out`, which has a row of `width` values for each candidate.
    /// `room` is for the addends, if any candidate has other than one key.
    #[inline]
    pub(super) fn read_keys(
        &self,
        addends: &Addends,
        when: When,
        keys: Keys<'_>,
        out: &mut [f64],
        width: usize,
        room: &mut Vec<f64>,
    ) -> Result<()> {
        let (series, starts) = match keys {
            Keys::OneEach(series) => {
                return self.read_batch(&addends.features, when, series, out, width);
            }
            Keys::Shared { series, .. } => (series, None),
            Keys::Several { series, starts } => {
                (&series[starts[0]..starts[starts.len() - 1]], Some(starts))
            }
        };
        let per_series = addends.columns.len();
        room.resize(series.len() * per_series, 0.0);
        self.read_batch(&addends.columns, when, series, room, per_series)?;
        let combine = |first: usize, count, row: &mut [f64]| {
            addends.combine(
                count,
                |series, position| room[(first + series) * per_series + position],
                row,
            );
        };

        let mut rows = out.chunks_exact_mut(width);
        if let Some(starts) = starts {
            for (bounds, row) in starts.windows(2).zip(rows) {
                combine(bounds[0] - starts[0], bounds[1] - bounds[0], row);
            }
        } else if let Some(first_row) = rows.next() {
            combine(0, series.len(), first_row);
            for row in rows {
                for feature in &addends.features {
                    row[feature.index] = first_row[feature.index];
                }
            }
        }
        Ok(())
    }
}
