//! A series as a plain value, which is how it is stored, rebuilt and moved.
//!
//! It has two parts. [`Totals`] sum up every event that there has been, and answer decay scores
//! and all-time measures. The recent buckets answer windows, and are a sparse form of the series'
//! [rings](super::rings): only buckets with events are listed, and each event is listed once.
//!
//! ```text
//! totals   | tally | newest | scores, unless each equals the sum |
//! state    | totals | for each recent bucket, newest first: minutes back, tally |
//! ```

use multiversion::multiversion;

use super::layout::Layout;
use super::rings::RingSizes;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, HalfLife, Minute, PackedEvent, Scores, Tally, Timestamp, limits};

/// What any set of events adds up to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Totals {
    pub(crate) tally: Tally,
    pub(crate) newest: Timestamp,
    /// One for each half-life, as it stands at `newest`.
    pub(crate) scores: Scores,
}

impl Default for Totals {
    fn default() -> Self {
        Self { tally: Tally::default(), newest: Timestamp::MIN, scores: Default::default() }
    }
}

impl Totals {
    pub(crate) fn of(events: &[PackedEvent], half_lives: &[HalfLife]) -> Self {
        if let [only] = events {
            return Self::of_one(only.time, only.weight);
        }
        let newest = events.iter().map(|event| event.time).max().unwrap_or(Timestamp::MIN);
        let tally = events.iter().map(|event| Tally::of(event.weight)).sum();
        Self { tally, newest, scores: scores_at(newest, events, half_lives) }
    }

    #[inline]
    pub(crate) fn of_one(time: Timestamp, weight: f64) -> Self {
        Self { tally: Tally::of(weight), newest: time, scores: [weight; limits::HALF_LIVES] }
    }

    /// Adds the events of `other`.
    #[inline(always)]
    pub(crate) fn merge(&mut self, other: &Self, half_lives: &[HalfLife]) {
        if self.tally.count == 0 {
            *self = *other;
            return;
        }
        HalfLife::merge(half_lives, &mut self.scores, self.newest, &other.scores, other.newest);
        self.newest = self.newest.max(other.newest);
        self.tally += other.tally;
    }

    pub(crate) fn encode(&self, half_lives: usize, out: &mut Vec<u8>) {
        self.tally.encode(out);
        out.put_u64(self.newest.as_nanos() as u64);
        // A lone event's scores are all its weight, and most series have few events.
        let scores = &self.scores[..half_lives];
        let stored = if scores.iter().all(|&score| score == self.tally.sum) { &[] } else { scores };
        out.put_len(stored.len());
        for &score in stored {
            out.put_f64(score);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let tally = Tally::decode(reader)?;
        let newest = Timestamp::from_nanos(reader.u64()? as i64);
        let mut scores = [tally.sum; limits::HALF_LIVES];
        let stored = scores.get_mut(..reader.count()?).ok_or(Malformed)?;
        for score in stored {
            *score = reader.f64()?;
        }
        Ok(Self { tally, newest, scores })
    }
}

/// The scores of `events` at `time`. Each event fades by itself, so several are worked out at once.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn scores_at(time: Timestamp, events: &[PackedEvent], half_lives: &[HalfLife]) -> Scores {
    const LANES: usize = 8;
    let mut scores = Scores::default();
    for events in events.chunks(LANES) {
        let mut weights = [0.0; LANES];
        let mut ages = [0.0; LANES];
        for (lane, event) in events.iter().enumerate() {
            weights[lane] = event.weight;
            ages[lane] = time.nanos_since(event.time) as f64;
        }
        for (score, half_life) in scores.iter_mut().zip(half_lives) {
            let mut faded = [0.0; LANES];
            for lane in 0..LANES {
                faded[lane] = half_life.fade(weights[lane], ages[lane]);
            }
            *score += faded.iter().sum::<f64>();
        }
    }
    scores
}

/// All that the ledger knows of a series.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct SeriesState {
    pub(crate) totals: Totals,
    /// The events that the rings go back to, oldest first. An entry is the first minute of a
    /// bucket and its tally. Each event is in one entry, which is no finer than its minute and no
    /// coarser than the finest bucket that still holds it.
    pub(crate) recent: Vec<(Minute, Tally)>,
}

impl SeriesState {
    pub(crate) fn is_empty(&self) -> bool {
        self.totals.tally.count == 0
    }

    pub(crate) fn clear(&mut self) {
        self.totals = Totals::default();
        self.recent.clear();
    }

    /// Counts events, which may be in any order.
    pub(crate) fn add(&mut self, events: &[PackedEvent], layout: &Layout) {
        if events.is_empty() {
            return;
        }
        self.totals.merge(&Totals::of(events, &layout.half_lives), &layout.half_lives);
        self.add_to_buckets(events, layout);
    }

    /// Counts events that the totals already have.
    pub(crate) fn add_to_buckets(&mut self, events: &[PackedEvent], layout: &Layout) {
        for event in events {
            let minute = event.time.minute();
            let tally = Tally::of(event.weight);
            match self.recent.last_mut() {
                Some((last_minute, last_tally)) if *last_minute == minute => *last_tally += tally,
                _ => self.recent.push((minute, tally)),
            }
        }
        self.settle(layout);
    }

    /// Moves each entry to the finest bucket that still holds it, and drops those that none does.
    pub(crate) fn settle(&mut self, layout: &Layout) {
        let settled = layout.rings.settler(self.totals.newest.minute());
        self.recent.retain_mut(|(minute, _)| {
            let Some(bucket_start) = settled(*minute) else { return false };
            *minute = bucket_start;
            true
        });
        self.sort_buckets();
    }

    /// Sorts the entries, and joins those of one minute.
    pub(crate) fn sort_buckets(&mut self) {
        self.recent.sort_by_key(|&(minute, _)| minute);
        self.recent.dedup_by(|(minute, tally), (kept_minute, kept_tally)| {
            let is_same_bucket = minute == kept_minute;
            if is_same_bucket {
                *kept_tally += *tally;
            }
            is_same_bucket
        });
    }

    /// The events from `start` up to `end`, which must be edges of buckets in the rings.
    pub(crate) fn between(&self, start: Minute, end: Minute) -> Tally {
        self.entries(start, end).iter().map(|&(_, tally)| tally).sum()
    }

    /// All the events of a day, to the hour or finer, if the warm week still holds them.
    pub(crate) fn entries_of(&self, day: Day) -> Option<&[(Minute, Tally)]> {
        let known_from = RingSizes::WARM.oldest_minute(self.totals.newest.minute());
        if day.first_minute() < known_from {
            return None;
        }
        Some(self.entries(day.first_minute(), day.plus(1).first_minute()))
    }

    fn entries(&self, start: Minute, end: Minute) -> &[(Minute, Tally)] {
        let first = self.recent.partition_point(|&(minute, _)| minute < start);
        let from_start = &self.recent[first..];
        let len = from_start.partition_point(|&(minute, _)| minute < end);
        &from_start[..len]
    }

    pub(crate) fn encode(&self, half_lives: usize, out: &mut Vec<u8>) {
        self.totals.encode(half_lives, out);
        let mut after = self.totals.newest.minute();
        for &(minute, tally) in self.recent.iter().rev() {
            out.put_varint(after.0.abs_diff(minute.0));
            tally.encode(out);
            after = minute;
        }
    }

    /// Becomes the state that was encoded as `bytes`, and keeps its memory.
    pub(crate) fn decode_from(&mut self, bytes: &[u8]) -> Decoded<()> {
        let reader = &mut Reader::new(bytes);
        self.totals = Totals::decode(reader)?;
        self.recent.clear();
        let mut minute = self.totals.newest.minute();
        while !reader.is_empty() {
            minute.0 -= i64::from(reader.narrow::<u32>()?);
            self.recent.push((minute, Tally::decode(reader)?));
        }
        self.recent.reverse();
        if minute.day() < Day::MIN { Err(Malformed) } else { Ok(()) }
    }
}
