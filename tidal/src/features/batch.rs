//! The ranking read: one signal's features for many candidates, with no allocation.
//!
//! Its cost is cache misses, and a candidate can have three in a chain: the index, the slot, and
//! a busy series' buckets. Each is started well before it is needed, while other candidates are
//! worked on. Anything out of the ordinary is left to [`Source::read_one`].

use multiversion::multiversion;

use super::feature::{Measure, When};
use super::tiers::Source;
use crate::ledger::{Directory, Series, SlotReader};
use crate::model::{EntityId, HalfLife, Result, Tally, Timestamp, Window};
use crate::series::{Layout, WindowStart};

/// The candidates that are read at once. A position among them fits a byte.
const CHUNK: usize = 256;
/// The most features of each sort that a signal can have on this path.
const MAX_COLUMNS: usize = 16;

/// A short list that lives on the stack.
struct Few<T, const N: usize> {
    items: [T; N],
    len: usize,
}

impl<T: Copy, const N: usize> Few<T, N> {
    #[inline(always)]
    fn new(filler: T) -> Self {
        Self { items: [filler; N], len: 0 }
    }

    fn push(&mut self, item: T) -> Option<()> {
        *self.items.get_mut(self.len)? = item;
        self.len += 1;
        Some(())
    }

    #[inline(always)]
    fn all(&self) -> &[T] {
        &self.items[..self.len]
    }
}

/// The features of a signal, sorted by how they are worked out. Each is led by its column.
struct Recipe {
    now: Timestamp,
    /// With the score that each reads.
    decays: Few<(usize, usize), MAX_COLUMNS>,
    counts: Few<(usize, WindowStart), MAX_COLUMNS>,
    /// Velocities, sums and means over a window.
    tallies: Few<(usize, Measure, WindowStart), MAX_COLUMNS>,
    /// Ages, and measures over all time.
    others: Few<(usize, Measure), MAX_COLUMNS>,
}

impl Recipe {
    /// `None` if some feature needs the cold tier.
    fn new(columns: &[(usize, Measure)], layout: &Layout, now: Timestamp) -> Option<Self> {
        let any_window = layout.since(Window::OneHour.buckets()?, now.minute())?;
        let mut recipe = Self {
            now,
            decays: Few::new((0, 0)),
            counts: Few::new((0, any_window)),
            tallies: Few::new((0, Measure::Age, any_window)),
            others: Few::new((0, Measure::Age)),
        };
        for &(column, measure) in columns {
            let since = |buckets| layout.since(buckets, now.minute());
            match (measure, measure.window().and_then(Window::buckets)) {
                (Measure::Decay(half_life), _) => {
                    recipe.decays.push((column, layout.column(half_life)?))
                }
                (Measure::Count(_), Some(buckets)) => recipe.counts.push((column, since(buckets)?)),
                (_, Some(buckets)) => recipe.tallies.push((column, measure, since(buckets)?)),
                (_, None) => recipe.others.push((column, measure)),
            }?;
        }
        Some(recipe)
    }

    #[inline(always)]
    fn has_windows(&self) -> bool {
        self.counts.len + self.tallies.len > 0
    }

    /// Fills a row, with scores not yet faded, and returns by how many nanoseconds to fade them.
    /// Gives up on a series that has an event after the time of the read.
    #[inline(always)]
    fn fill(&self, view: SlotReader<'_>, layout: &Layout, row: &mut [f64]) -> Option<u64> {
        let idle = idle_nanos(view, self.now)?;
        for &(column, score) in self.decays.all() {
            row[column] = view.score(score);
        }
        if self.counts.len > 0 {
            let counts = view.counts();
            for (column, since) in self.counts.all() {
                // Signed, it converts in one instruction.
                row[*column] = counts.since(since) as i64 as f64;
            }
        }
        for (column, measure, since) in self.tallies.all() {
            let tally = if measure.needs_weights() {
                view.tally_since(since)
            } else {
                Tally::plain(view.count_since(since))
            };
            row[*column] = measure.of_tally(tally);
        }
        for &(column, measure) in self.others.all() {
            row[column] = measure.of_warm(view, layout, When::AsOf(self.now))?;
        }
        Some(idle)
    }
}

#[inline(always)]
fn idle_nanos(view: SlotReader<'_>, now: Timestamp) -> Option<u64> {
    let newest = view.newest();
    (newest <= now).then(|| now.nanos_since(newest))
}

/// Fills the given columns of `out`, which has a row of `width` values for each candidate.
pub(super) fn read(
    source: &Source<'_>,
    columns: &[(usize, Measure)],
    when: When,
    candidates: &[EntityId],
    out: &mut [f64],
    width: usize,
) -> Result<()> {
    let (layout, ledger) = (&source.table.layout, &source.tiers.ledger);
    let Some(recipe) = &Recipe::new(columns, layout, when.time()) else {
        let mut rows = candidates.iter().zip(out.chunks_exact_mut(width));
        return rows.try_for_each(|(&entity, row)| source.read_one(entity, columns, when, row));
    };
    let tick = ledger.has_budget().then(|| ledger.tick());
    // Even chunks, so that the last is not too short for its misses to overlap.
    let chunk = candidates.len().div_ceil(candidates.len().div_ceil(CHUNK).max(1)).max(1);
    for (candidates, out) in candidates.chunks(chunk).zip(out.chunks_mut(chunk * width)) {
        let mut left = Few::new(0);
        let work =
            Work { directory: &source.table.directory(), layout, recipe, columns, tick, width };
        read_chunk(&work, candidates, out, &mut left);
        for at in left.all().iter().map(|&at| usize::from(at)) {
            source.read_one(candidates[at], columns, when, &mut out[at * width..][..width])?;
        }
    }
    Ok(())
}

struct Work<'a> {
    directory: &'a Directory,
    layout: &'a Layout,
    recipe: &'a Recipe,
    columns: &'a [(usize, Measure)],
    tick: Option<u64>,
    width: usize,
}

type Positions = Few<u8, CHUNK>;

impl Work<'_> {
    /// Fills a candidate's row and notes how long it has been idle, or else lists it in `left`.
    #[inline(always)]
    fn fill_or_leave(
        &self,
        position: u8,
        candidates: &[EntityId],
        series: Series<'_>,
        out: &mut [f64],
        idle: &mut [u64; CHUNK],
        left: &mut Positions,
    ) {
        let at = usize::from(position);
        match self.fill(candidates[at], series, &mut out[at * self.width..][..self.width]) {
            Some(nanos) => idle[at] = nanos,
            None => _ = left.push(position),
        }
    }

    /// Fills the row of a candidate whose series has been guessed, as [`Recipe::fill`] does.
    #[inline(always)]
    fn fill(&self, entity: EntityId, series: Series<'_>, row: &mut [f64]) -> Option<u64> {
        let idle = match *self.recipe.decays.all() {
            // One score is the commonest read of all.
            [(column, score)] if self.columns.len() == 1 => series.read(
                #[inline(always)]
                |view| {
                    row[column] = view.score(score);
                    idle_nanos(view, self.recipe.now)
                },
            ),
            _ => series.read(
                #[inline(always)]
                |view| self.recipe.fill(view, self.layout, row),
            ),
        };
        self.tick.inspect(|&tick| series.touch(tick));
        idle.filter(|_| series.entity() == entity)
    }
}

/// Reads the resident and the absent, and lists the rest in `left`.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+bmi2+lzcnt", "x86_64+avx2+bmi2+lzcnt"))]
fn read_chunk(work: &Work<'_>, candidates: &[EntityId], out: &mut [f64], left: &mut Positions) {
    let &Work { directory, layout, recipe, columns, width, .. } = work;
    let (has_windows, mut idle) = (recipe.has_windows(), [0; CHUNK]);
    let (mut missing, mut busy) = (Positions::new(0), Few::<_, CHUNK>::new(None));
    directory.guess_each::<CHUNK>(
        candidates.iter().copied(),
        has_windows,
        #[inline(always)]
        |at, series| {
            let Some(series) = series else {
                missing.push(at as u8);
                return;
            };
            let view = series.peek();
            if has_windows && view.is_busy() {
                let counts = view.counts();
                recipe.counts.all().iter().for_each(|(_, since)| counts.prefetch(since));
                recipe.tallies.all().iter().for_each(|(.., since)| counts.prefetch(since));
                busy.push(Some((at as u8, series)));
                return;
            }
            work.fill_or_leave(at as u8, candidates, series, out, &mut idle, left);
        },
    );

    for &(column, measure) in columns {
        let nothing = measure.of_nothing();
        missing.all().iter().for_each(|&at| out[usize::from(at) * width + column] = nothing);
    }
    if missing.len > 0 && !directory.is_complete() {
        let may_exist = directory.each_may_be_elsewhere::<CHUNK>(candidates);
        missing
            .all()
            .iter()
            .filter(|&&at| may_exist[usize::from(at)])
            .for_each(|&at| _ = left.push(at));
    }
    for &(position, series) in busy.all().iter().flatten() {
        work.fill_or_leave(position, candidates, series, out, &mut idle, left);
    }

    for &(column, score) in recipe.decays.all() {
        fade(layout.half_lives[score], &idle[..candidates.len()], &mut out[column..], width);
    }
}

/// Fades every `width`th value, in a loop that the compiler turns into vector arithmetic.
#[inline(always)]
fn fade(half_life: HalfLife, idle: &[u64], column: &mut [f64], width: usize) {
    let mut scores = [0.0; CHUNK];
    let scores = &mut scores[..idle.len()];
    scores.iter_mut().zip(column.iter().step_by(width)).for_each(|(score, &value)| *score = value);
    for (score, &nanos) in scores.iter_mut().zip(idle) {
        *score = half_life.fade(*score, nanos as f64);
    }
    column.iter_mut().step_by(width).zip(scores).for_each(|(value, score)| *value = *score);
}
