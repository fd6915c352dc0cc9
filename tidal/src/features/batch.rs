//! The ranking read: one signal's features for many candidates, with no allocation and no lock.
//!
//! Its cost is cache misses, and a candidate can have three in a chain: the index, the slot, and
//! a busy series' buckets. So it is a software pipeline. Each miss is started by a prefetch well
//! before it is needed, while other candidates are worked on.
//!
//! ```text
//! pass 1   index ─▶ slot ─┬▶ a quiet series: fill its row
//!                         ├▶ a busy one: prefetch its buckets
//!                         └▶ not in memory
//! pass 2   not in memory: the values for no events, unless the Bloom filter may have it
//! pass 3   busy: fill its row
//! pass 4   fade each column of scores, in one vector loop
//! ```
//!
//! Anything out of the ordinary is left over for [`SignalReader::read_one`].

use multiversion::multiversion;

use super::measure::{Input, Measure};
use super::signal::{Column, SignalReader};
use super::warm::Warm;
use super::when::When;
use crate::ledger::{Directory, Series, SlotReader};
use crate::model::{EntityId, HalfLife, Result, Timestamp, Window};
use crate::series::{Layout, WindowStart};

/// The candidates that are read at once. A position among them fits a byte.
const CHUNK: usize = 256;
/// The most features of each sort that a signal can have on this path.
const MAX_COLUMNS: usize = 16;

/// A short list that lives on the stack.
struct StackVec<T, const N: usize> {
    items: [T; N],
    len: usize,
}

impl<T: Copy, const N: usize> StackVec<T, N> {
    /// `filler` stands in the places that are not used yet.
    #[inline(always)]
    fn new(filler: T) -> Self {
        Self { items: [filler; N], len: 0 }
    }

    /// Gives `None` if the list is full.
    fn try_push(&mut self, item: T) -> Option<()> {
        *self.items.get_mut(self.len)? = item;
        self.len += 1;
        Some(())
    }

    /// Adds to a list that is known to have room.
    #[inline(always)]
    fn push(&mut self, item: T) {
        let pushed = self.try_push(item);
        debug_assert!(pushed.is_some());
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    fn as_slice(&self) -> &[T] {
        &self.items[..self.len]
    }
}

/// Positions of candidates within a chunk.
type Positions = StackVec<u8, CHUNK>;

#[derive(Clone, Copy)]
struct ScoreColumn {
    index: usize,
    /// Which of the series' scores it reads.
    score: usize,
}

#[derive(Clone, Copy)]
struct CountColumn {
    index: usize,
    start: WindowStart,
}

#[derive(Clone, Copy)]
struct WindowColumn {
    column: Column,
    start: WindowStart,
}

/// The features of a signal, sorted by how they are worked out, with all that is the same for every
/// candidate worked out once.
struct Recipe {
    now: Timestamp,
    max_idle: u64,
    scores: StackVec<ScoreColumn, MAX_COLUMNS>,
    counts: StackVec<CountColumn, MAX_COLUMNS>,
    /// The other measures over a window.
    of_windows: StackVec<WindowColumn, MAX_COLUMNS>,
    /// All the rest, such as ages and measures over all time.
    others: StackVec<Column, MAX_COLUMNS>,
}

impl Recipe {
    /// `None` if some feature needs the cold tier.
    fn new(columns: &[Column], layout: &Layout, now: Timestamp) -> Option<Self> {
        let any_start = layout.rings.window_start(Window::OneHour.buckets()?, now.minute())?;
        let any_column = Column { index: 0, measure: Measure::Age };
        let mut recipe = Self {
            now,
            max_idle: layout.max_idle,
            scores: StackVec::new(ScoreColumn { index: 0, score: 0 }),
            counts: StackVec::new(CountColumn { index: 0, start: any_start }),
            of_windows: StackVec::new(WindowColumn { column: any_column, start: any_start }),
            others: StackVec::new(any_column),
        };
        for &column in columns {
            let index = column.index;
            match (column.measure, column.measure.input()) {
                (Measure::Decay(half_life), _) => {
                    let score = layout.column(half_life)?;
                    recipe.scores.try_push(ScoreColumn { index, score })?;
                }
                (Measure::Count(_), Input::Window(buckets)) => {
                    let start = layout.window_start(buckets, now.minute())?;
                    recipe.counts.try_push(CountColumn { index, start })?;
                }
                (_, Input::Window(buckets)) => {
                    let start = layout.window_start(buckets, now.minute())?;
                    recipe.of_windows.try_push(WindowColumn { column, start })?;
                }
                (_, Input::Score(_) | Input::Totals) => recipe.others.try_push(column)?,
            }
        }
        Some(recipe)
    }

    #[inline(always)]
    fn has_windows(&self) -> bool {
        self.counts.len + self.of_windows.len > 0
    }

    /// Fills a row, with scores not yet faded, and returns by how many nanoseconds to fade them.
    /// Gives up on a series that has an event after the time of the read, or has expired.
    #[inline(always)]
    fn fill(&self, slot: SlotReader<'_>, layout: &Layout, row: &mut [f64]) -> Option<u64> {
        let idle = self.idle_nanos(slot)?;
        for column in self.scores.as_slice() {
            row[column.index] = slot.score(column.score);
        }
        if !self.counts.is_empty() {
            let counts = slot.counts();
            for column in self.counts.as_slice() {
                // A signed integer converts to a float in one instruction.
                row[column.index] = counts.since(&column.start) as i64 as f64;
            }
        }
        for WindowColumn { column, start } in self.of_windows.as_slice() {
            let mut series = Warm::at(slot, layout, self.now, Some(start));
            row[column.index] = column.measure.evaluate(&mut series).ok()?;
        }
        for column in self.others.as_slice() {
            row[column.index] = Warm::value(slot, layout, When::AsOf(self.now), column.measure)?;
        }
        Some(idle)
    }

    #[inline(always)]
    fn prefetch_buckets(&self, slot: SlotReader<'_>) {
        let counts = slot.counts();
        for column in self.counts.as_slice() {
            counts.prefetch(&column.start);
        }
        for column in self.of_windows.as_slice() {
            counts.prefetch(&column.start);
        }
    }

    #[inline(always)]
    fn idle_nanos(&self, slot: SlotReader<'_>) -> Option<u64> {
        let newest = slot.newest();
        let idle = self.now.nanos_since(newest);
        ((newest <= self.now) & (idle <= self.max_idle)).then_some(idle)
    }
}

impl SignalReader<'_> {
    /// Fills the given columns of `out`, which has a row of `width` values for each candidate.
    pub(super) fn read_batch(
        &self,
        columns: &[Column],
        when: When,
        candidates: &[EntityId],
        out: &mut [f64],
        width: usize,
    ) -> Result<()> {
        debug_assert_eq!(out.len(), candidates.len() * width);
        let layout = &self.table.layout;
        let recipe = Recipe::new(columns, layout, when.time());
        let Some(recipe) = recipe.as_ref().filter(|_| !self.needs_history(when)) else {
            for (&entity, row) in candidates.iter().zip(out.chunks_exact_mut(width)) {
                self.read_one(entity, columns, when, row)?;
            }
            return Ok(());
        };
        let ledger = self.cache.ledger();
        let tick = ledger.has_budget().then(|| ledger.tick());

        // The chunks are of even length, so that the last is not too short for its misses to overlap.
        let chunks = candidates.len().div_ceil(CHUNK).max(1);
        let chunk_len = candidates.len().div_ceil(chunks).max(1);
        for (candidates, out) in candidates.chunks(chunk_len).zip(out.chunks_mut(chunk_len * width))
        {
            let mut left_over = Positions::new(0);
            read_chunk(
                &Chunk { directory: &self.table.directory(), layout, recipe, columns, tick, width },
                candidates,
                out,
                &mut left_over,
            );
            for &position in left_over.as_slice() {
                let position = usize::from(position);
                let row = &mut out[position * width..][..width];
                self.read_one(candidates[position], columns, when, row)?;
            }
        }
        Ok(())
    }
}

/// What is the same for every candidate of a chunk.
struct Chunk<'a> {
    directory: &'a Directory,
    layout: &'a Layout,
    recipe: &'a Recipe,
    columns: &'a [Column],
    /// What to mark series as recently used with, if there is a budget.
    tick: Option<u64>,
    width: usize,
}

impl Chunk<'_> {
    /// Fills a candidate's row and notes how long it has been idle, or else leaves it over.
    #[inline(always)]
    fn fill_or_leave(
        &self,
        position: u8,
        candidates: &[EntityId],
        series: Series<'_>,
        out: &mut [f64],
        idle: &mut [u64; CHUNK],
        left_over: &mut Positions,
    ) {
        let at = usize::from(position);
        match self.fill(candidates[at], series, &mut out[at * self.width..][..self.width]) {
            Some(nanos) => idle[at] = nanos,
            None => left_over.push(position),
        }
    }

    /// Fills the row of a candidate whose series has been guessed, as [`Recipe::fill`] does. It also
    /// gives up if the guess was another entity's series.
    #[inline(always)]
    fn fill(&self, entity: EntityId, series: Series<'_>, row: &mut [f64]) -> Option<u64> {
        let idle = match *self.recipe.scores.as_slice() {
            // One score is the commonest read of all.
            [only] if self.columns.len() == 1 => series.read(
                #[inline(always)]
                |slot| {
                    row[only.index] = slot.score(only.score);
                    self.recipe.idle_nanos(slot)
                },
            ),
            _ => series.read(
                #[inline(always)]
                |slot| self.recipe.fill(slot, self.layout, row),
            ),
        };
        if let Some(tick) = self.tick {
            series.touch(tick);
        }
        idle.filter(|_| series.entity() == entity)
    }
}

/// Reads the series that are in memory or absent, and leaves the rest over.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+bmi2+lzcnt", "x86_64+avx2+bmi2+lzcnt"))]
fn read_chunk(
    chunk: &Chunk<'_>,
    candidates: &[EntityId],
    out: &mut [f64],
    left_over: &mut Positions,
) {
    let &Chunk { directory, layout, recipe, columns, width, .. } = chunk;
    let has_windows = recipe.has_windows();
    let mut idle = [0; CHUNK];
    let mut missing = Positions::new(0);
    let mut busy = StackVec::<_, CHUNK>::new(None);

    directory.guess_each::<CHUNK>(
        candidates.iter().copied(),
        has_windows,
        #[inline(always)]
        |position, series| {
            let position = position as u8;
            let Some(series) = series else {
                missing.push(position);
                return;
            };
            let slot = series.peek();
            if has_windows && slot.is_busy() {
                recipe.prefetch_buckets(slot);
                busy.push(Some((position, series)));
                return;
            }
            chunk.fill_or_leave(position, candidates, series, out, &mut idle, left_over);
        },
    );

    for column in columns {
        let value = column.measure.of_nothing();
        for &position in missing.as_slice() {
            out[usize::from(position) * width + column.index] = value;
        }
    }
    if !missing.is_empty() && !directory.is_complete() {
        let may_exist = directory.each_may_be_elsewhere::<CHUNK>(candidates);
        for &position in missing.as_slice() {
            if may_exist[usize::from(position)] {
                left_over.push(position);
            }
        }
    }

    for &(position, series) in busy.as_slice().iter().flatten() {
        chunk.fill_or_leave(position, candidates, series, out, &mut idle, left_over);
    }

    for column in recipe.scores.as_slice() {
        let half_life = layout.half_lives[column.score];
        fade(half_life, &idle[..candidates.len()], &mut out[column.index..], width);
    }
}

/// Fades every `width`th value. They are gathered first, so that the compiler can turn the middle
/// loop into vector arithmetic.
#[inline(always)]
fn fade(half_life: HalfLife, idle: &[u64], column: &mut [f64], width: usize) {
    let mut scores = [0.0; CHUNK];
    let scores = &mut scores[..idle.len()];
    for (score, &value) in scores.iter_mut().zip(column.iter().step_by(width)) {
        *score = value;
    }
    for (score, &nanos) in scores.iter_mut().zip(idle) {
        *score = half_life.fade(*score, nanos as f64);
    }
    for (value, score) in column.iter_mut().step_by(width).zip(scores) {
        *value = *score;
    }
}
