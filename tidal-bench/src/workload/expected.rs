//! The ranking read's answers, worked out from the events with no database.

use super::{DAY, FEATURES, WINDOWS, fade};

/// A row of [`FEATURES`] for each series.
pub struct Expected {
    now: i64,
    rows: Vec<[f64; FEATURES.len()]>,
}

impl Expected {
    pub fn new(series: usize, now: i64) -> Self {
        Self { now, rows: vec![[0.0; FEATURES.len()]; series] }
    }

    /// Events may come in any order, but none may be later than the read.
    pub fn add(&mut self, series: usize, time: i64, weight: f64) {
        let [score, counts @ ..] = &mut self.rows[series];
        *score += weight * fade(self.now - time, DAY);
        for (count, window) in counts.iter_mut().zip(WINDOWS) {
            if time / window.bucket > self.now / window.bucket - window.buckets {
                *count += 1.0;
            }
        }
    }

    /// The rows, end to end.
    pub fn values(&self) -> &[f64] {
        self.rows.as_flattened()
    }
}
