//! What a careful engineer would write in an afternoon: a concurrent map of boxed series, each
//! with three scores and both rings in full, summed on read.

use dashmap::DashMap;

use crate::measure::Side;
use crate::workload::{DAY, END, HALF_LIVES, HOUR, MINUTE, View, Workload, fade};

struct Series {
    newest: i64,
    scores: [f64; 3],
    minutes: [u32; 60],
    hours: [u32; 168],
}

/// Answers [`FEATURES`](crate::workload::FEATURES) for a workload.
pub fn side(workload: &Workload) -> Side<'static> {
    let map = DashMap::<u64, Box<Series>, foldhash::fast::RandomState>::default();
    for View { entity, time } in workload.views() {
        map.entry(entity).or_insert_with(|| Box::new(Series::starting_at(time))).add(time);
    }
    Side::new(4, move |candidates, out| {
        for (entity, row) in candidates.iter().zip(out.as_chunks_mut().0) {
            *row = map.get(&entity.get()).map_or([0.0; 4], |series| series.read(END));
        }
        Ok(())
    })
}

impl Series {
    fn starting_at(time: i64) -> Self {
        Self { newest: time, scores: [0.0; 3], minutes: [0; 60], hours: [0; 168] }
    }

    /// Events must come in order of time.
    fn add(&mut self, time: i64) {
        for (score, half_life) in self.scores.iter_mut().zip(HALF_LIVES) {
            *score = *score * fade(time - self.newest, half_life) + 1.0;
        }
        count(&mut self.minutes, self.newest / MINUTE, time / MINUTE);
        count(&mut self.hours, self.newest / HOUR, time / HOUR);
        self.newest = time;
    }

    fn read(&self, now: i64) -> [f64; 4] {
        [
            self.scores[1] * fade(now - self.newest, DAY),
            sum(&self.minutes, now / MINUTE - 59, self.newest / MINUTE),
            sum(&self.hours, now / HOUR - 23, self.newest / HOUR),
            sum(&self.hours, now / HOUR - 167, self.newest / HOUR),
        ]
    }
}

/// Counts an event in `bucket`, and first clears the buckets that have opened since `last`.
fn count<const N: usize>(ring: &mut [u32; N], last: i64, bucket: i64) {
    for opened in (last + 1..=bucket).take(N) {
        ring[opened as usize % N] = 0;
    }
    ring[bucket as usize % N] += 1;
}

/// Adds up only the buckets in use, as at most two slices, which vectorises.
fn sum<const N: usize>(ring: &[u32; N], first: i64, last: i64) -> f64 {
    let start = first as usize % N;
    let len = (last + 1 - first).max(0) as usize;
    let before_wrap = len.min(N - start);
    let parts = [&ring[start..start + before_wrap], &ring[..len - before_wrap]];
    parts.iter().map(|part| part.iter().sum::<u32>()).sum::<u32>().into()
}
