//! The ranking read: one signal's features for many candidates, with no allocation.
//!
//! Its cost is cache misses, and a candidate can have three in a chain: the index, the slot, and
//! a busy series' counter. So the read goes over the candidates in passes, each of which starts
//! the next link for all of them, and the misses of a pass overlap. Anything out of the ordinary
//! is left to [`Source::read_one`].

use multiversion::multiversion;

use super::tiers::Source;
use super::{Measure, When};
use crate::ledger::{Directory, Layout, Series, Since, View};
use crate::model::{EntityId, HalfLife, Result, Tally, Timestamp, Window};

/// Enough for the misses to overlap, and few enough that what is fetched stays in the L1 cache.
const CHUNK: usize = 128;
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
    counts: Few<(usize, Since), MAX_COLUMNS>,
    /// Velocities, sums and means over a window.
    tallies: Few<(usize, Measure, Since), MAX_COLUMNS>,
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
    fn fill(&self, view: View<'_>, layout: &Layout, row: &mut [f64]) -> Option<f64> {
        let idle = idle_nanos(view, self.now)?;
        for &(column, score) in self.decays.all() {
            row[column] = view.score(score);
        }
        for (column, since) in self.counts.all() {
            row[*column] = view.count_since(since) as f64;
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
fn idle_nanos(view: View<'_>, now: Timestamp) -> Option<f64> {
    let newest = view.newest();
    (newest <= now).then(|| now.nanos_since(newest) as f64)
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

/// The positions that pass a test and those that fail it, with no branch on the outcome.
#[inline(always)]
fn split(
    positions: impl Iterator<Item = u8>,
    test: impl Fn(usize) -> bool,
) -> (Positions, Positions) {
    let (mut passed, mut failed, mut passes, mut failures) = ([0; CHUNK], [0; CHUNK], 0, 0);
    for at in positions {
        let outcome = test(usize::from(at) % CHUNK);
        (passed[passes % CHUNK], failed[failures % CHUNK]) = (at, at);
        (passes, failures) = (passes + usize::from(outcome), failures + usize::from(!outcome));
    }
    (Few { items: passed, len: passes }, Few { items: failed, len: failures })
}

/// Reads the resident and the absent, and lists the rest in `left`.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+bmi2+lzcnt", "x86_64+avx2+bmi2+lzcnt"))]
fn read_chunk(work: &Work<'_>, candidates: &[EntityId], out: &mut [f64], left: &mut Positions) {
    let &Work { directory, layout, recipe, columns, tick, width } = work;
    let has_windows = recipe.has_windows();

    let mut found: [Option<Series<'_>>; CHUNK] = [None; CHUNK];
    directory.guess_each::<CHUNK>(candidates.iter().copied(), has_windows, |at, series| {
        found[at % CHUNK] = series
    });
    let found = &found[..candidates.len()];
    let (mut present, missing) = split(0..found.len() as u8, |at| found[at].is_some());

    for &(column, measure) in columns {
        let nothing = measure.of_nothing();
        missing.all().iter().for_each(|&at| out[usize::from(at) * width + column] = nothing);
    }
    if missing.len > 0 && !directory.is_complete() {
        let may_exist = directory.each_may_be_elsewhere::<CHUNK>(candidates);
        (*left, _) = split(missing.all().iter().copied(), |at| may_exist[at]);
    }

    // Quiet series are read while the counters of the busy ones arrive. Keeping the two apart
    // also makes the branch between them predictable.
    let series_at = |at: u8| found[usize::from(at)];
    let mut busy = Positions::new(0);
    if has_windows {
        (busy, present) = split(present.all().iter().copied(), |at| {
            found[at].is_some_and(|s| s.peek().is_busy())
        });
        for series in busy.all().iter().filter_map(|&at| series_at(at)) {
            let counts = recipe.counts.all().iter().map(|(_, since)| since);
            series.peek().prefetch_windows(
                counts.chain(recipe.tallies.all().iter().map(|(.., since)| since)),
            );
        }
    }

    // One score is the commonest read of all, and gets a loop with nothing else in it.
    let only_score = recipe.decays.all().first().copied().filter(|_| columns.len() == 1);
    let (mut idle, now) = ([0.0; CHUNK], recipe.now);
    for list in [present.all(), busy.all()] {
        for &position in list {
            let (at, Some(series)) = (usize::from(position), series_at(position)) else { continue };
            let row = &mut out[at * width..][..width];
            let read = match only_score {
                Some((column, score)) => series.read(|view| {
                    row[column] = view.score(score);
                    idle_nanos(view, now)
                }),
                None => series.read(|view| recipe.fill(view, layout, row)),
            };
            match read {
                Some(nanos) if series.entity() == candidates[at] => idle[at % CHUNK] = nanos,
                _ => _ = left.push(position),
            }
            tick.inspect(|&tick| series.touch(tick));
        }
    }

    for &(column, score) in recipe.decays.all() {
        fade(layout.half_lives[score], &idle[..candidates.len()], &mut out[column..], width);
    }
}

/// Fades every `width`th value, in a loop that the compiler turns into vector arithmetic.
#[inline(always)]
fn fade(half_life: HalfLife, idle: &[f64], column: &mut [f64], width: usize) {
    let mut scores = [0.0; CHUNK];
    let scores = &mut scores[..idle.len()];
    scores.iter_mut().zip(column.iter().step_by(width)).for_each(|(score, &value)| *score = value);
    for (score, &nanos) in scores.iter_mut().zip(idle) {
        *score = half_life.fade(*score, nanos);
    }
    column.iter_mut().step_by(width).zip(scores).for_each(|(value, score)| *value = *score);
}
