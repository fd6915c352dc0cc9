//! A list of features, resolved against one version of the schema.

use std::cell::Cell;
use std::collections::BTreeSet;

use super::feature::{Feature, Formula};
use super::field::{FieldColumn, Meaning, Vocabulary};
use super::group::{KeyGroup, KeyedBy, SignalColumns, add_column};
use super::measure::{Input, Measure};
use super::ratio::{Fraction, Ratio};
use super::signal::{Admission, Column, Reading, SignalReader};
use crate::cache::SeriesCache;
use crate::cold::ColdTier;
use crate::derived;
use crate::keying::{BoundKeys, KeyRoom, Keys, Request, Subject};
use crate::ledger::SeriesTables;
use crate::model::{Context, DEFAULT_KIND, EntityId, Error, Result, Tier};

/// It names signals by their positions in the catalog, so it can be used only with that catalog.
pub(crate) struct FeaturePlan {
    width: usize,
    pub(super) groups: Vec<KeyGroup>,
}

/// What a plan is for. They differ on features of a kind other than `item` whose entity the context
/// does not name: a read takes the candidate, but a join of several kinds must not guess.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    Join,
}

/// What one context gives the keys of each group of a plan.
pub(crate) struct Binding(Vec<BoundKeys>);

/// Something that a plan reads of each series of a signal.
#[derive(Clone, Copy)]
pub(super) struct SignalMeasure {
    /// Its position in the catalog.
    pub(super) signal: usize,
    pub(super) measure: Measure,
}

/// The memory that a read with keys needs.
#[derive(Default)]
struct ReadRoom {
    keys: KeyRoom,
    addends: Vec<f64>,
}

thread_local! {
    /// Each thread keeps its room, so that only its first reads allocate.
    static ROOM: Cell<Option<Box<ReadRoom>>> = const { Cell::new(None) };
}

/// A read of more candidates than this goes in steps, which bounds the room.
const KEYED_STEP: usize = 1024;

/// The kinds that a list of features is about.
#[derive(Default)]
struct Kinds<'a> {
    of_signals: BTreeSet<&'a str>,
    all: BTreeSet<&'a str>,
}

impl FeaturePlan {
    pub(crate) fn new(
        names: &[String],
        vocabulary: Vocabulary<'_>,
        purpose: Purpose,
    ) -> Result<Self> {
        let catalog = vocabulary.catalog;
        let mut meanings = Vec::new();
        let mut kinds = Kinds::default();
        for name in names {
            let meaning = vocabulary.meaning_of(name)?;
            match &meaning {
                Meaning::OfSignal(feature) => {
                    let kind = &catalog.signals()[catalog.position(&feature.signal)?].signal.kind;
                    kinds.of_signals.insert(kind);
                    kinds.all.insert(kind);
                }
                Meaning::Field { kind, .. } => _ = kinds.all.insert(kind),
            }
            meanings.push(meaning);
        }

        let subject_of = |keyed_by: &KeyedBy, is_signal: bool| {
            let has_signal = kinds.of_signals.contains(&*keyed_by.kind);
            match purpose {
                Purpose::Join if has_signal && kinds.all.len() == 1 => Subject::Candidate,
                Purpose::Join => keyed_by.subject(false),
                // A field is the candidate's only if the signals show that to be of its kind.
                Purpose::Read => {
                    keyed_by.subject(is_signal || (has_signal && !kinds.all.contains(DEFAULT_KIND)))
                }
            }
        };
        let mut plan = Self { width: names.len(), groups: Vec::new() };
        for (index, (name, meaning)) in names.iter().zip(&meanings).enumerate() {
            match meaning {
                Meaning::OfSignal(feature) => {
                    let keyed_by =
                        KeyedBy::of(&catalog.signals()[catalog.position(&feature.signal)?]);
                    let subject = subject_of(&keyed_by, true);
                    let group = plan.group_for(keyed_by, subject, name, vocabulary);
                    add_feature(group, index, name, feature, vocabulary)?;
                }
                Meaning::Field { kind, field } => {
                    let keyed_by = KeyedBy::entity_of(kind);
                    let subject = subject_of(&keyed_by, false);
                    let column = FieldColumn::new(index, kind, field, vocabulary.records);
                    plan.group_for(keyed_by, subject, name, vocabulary).fields.push(column);
                }
            }
        }
        Ok(plan)
    }

    fn group_for(
        &mut self,
        keyed_by: KeyedBy,
        subject: Subject,
        feature: &str,
        vocabulary: Vocabulary<'_>,
    ) -> &mut KeyGroup {
        let is_same = |group: &KeyGroup| group.keyed_by == keyed_by && group.subject == subject;
        let position = self.groups.iter().position(is_same).unwrap_or_else(|| {
            self.groups.push(KeyGroup::new(keyed_by, subject, feature, vocabulary.records));
            self.groups.len() - 1
        });
        &mut self.groups[position]
    }

    /// The number of features.
    pub(super) fn width(&self) -> usize {
        self.width
    }

    fn signals(&self) -> impl Iterator<Item = &SignalColumns> {
        self.groups.iter().flat_map(|group| &group.signals)
    }

    pub(crate) fn ratios(&self) -> impl Iterator<Item = &Ratio> {
        self.groups.iter().flat_map(|group| &group.ratios)
    }

    /// Has each of its ratios take these for its counts over all entities.
    pub(crate) fn pin_ratios(&mut self, totals: Fraction<f64>) {
        for ratio in self.groups.iter_mut().flat_map(|group| &mut group.ratios) {
            ratio.pin(totals);
        }
    }

    /// All that it reads of series, for ratios too.
    pub(super) fn measures(&self) -> Vec<SignalMeasure> {
        let mut measures = Vec::new();
        for &SignalColumns { signal, ref addends } in self.signals() {
            let features = addends.features().iter();
            measures.extend(features.map(|each| SignalMeasure { signal, measure: each.measure }));
        }
        for ratio in self.ratios() {
            let measure = ratio.measure();
            measures.extend(ratio.signals.both().map(|signal| SignalMeasure { signal, measure }));
        }
        measures
    }

    /// Every field of a context that it may read, in order.
    pub(crate) fn context_fields(&self) -> Vec<String> {
        let fields = self.groups.iter().flat_map(|group| group.finder.fields());
        BTreeSet::from_iter(fields).into_iter().map(str::to_owned).collect()
    }

    /// The kind that a join's rows are about, if any feature reads their entities.
    pub(crate) fn candidate_kind(&self) -> Option<&str> {
        let reads_candidate = |group: &&KeyGroup| {
            let KeyedBy { kind: own_kind, parts } = &group.keyed_by;
            let mut inputs = parts.iter().flat_map(|part| &part.formula.inputs);
            group.subject == Subject::Candidate
                && inputs.any(|input| match input {
                    derived::Input::Record { kind, .. } => kind == own_kind,
                    other => *other == derived::Input::Entity,
                })
        };
        let groups = self.groups.iter().filter(reads_candidate);
        let kinds = groups.map(|group| &*group.keyed_by.kind);
        kinds.min_by_key(|&kind| kind != DEFAULT_KIND)
    }

    /// Whether it groups its features, and keys them, just as another does.
    pub(super) fn has_the_keys_of(&self, other: &Self) -> bool {
        let is_same = |(own, other): (&KeyGroup, &KeyGroup)| {
            own.first_feature == other.first_feature
                && own.subject == other.subject
                && own.fields.len() == other.fields.len()
                && own.keyed_by == other.keyed_by
        };
        self.groups.len() == other.groups.len()
            && self.groups.iter().zip(&other.groups).all(is_same)
    }

    /// Refuses a context that lacks a name.
    pub(super) fn check(&self, context: &Context) -> Result<()> {
        self.groups.iter().try_for_each(|group| group.finder.check(context, &group.first_feature))
    }

    /// Works out all that follows from a context alone, or refuses it.
    pub(crate) fn bind(&self, cold: &ColdTier, context: &Context) -> Result<Binding> {
        self.check(context)?;
        let groups = self.groups.iter().map(|group| group.finder.bind(cold, context));
        groups.collect::<Result<_>>().map(Binding)
    }

    /// Fills `out` with a row for each candidate. `binding` is of the context.
    pub(crate) fn read(
        &self,
        reading: Reading<'_>,
        context: &Context,
        binding: &Binding,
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
        let when = reading.when;
        let cold = reading.cache.cold();
        let request =
            Request { cold, context, time: when.time(), record_time: when.time_of_records() };
        for (group, bound) in self.groups.iter().zip(&binding.0) {
            if group.finder.is_identity(context) {
                group.read(reading, Keys::OneEach(candidates), out, width, &mut Vec::new())?;
                continue;
            }
            // A thread that is ending has no room of its own any more.
            let mut room = ROOM.try_with(Cell::take).ok().flatten().unwrap_or_default();
            for (candidates, out) in
                candidates.chunks(KEYED_STEP).zip(out.chunks_mut(KEYED_STEP * width))
            {
                let keys = group.finder.find(request, bound, candidates, &mut room.keys)?;
                group.read(reading, keys, out, width, &mut room.addends)?;
            }
            let _kept = ROOM.try_with(|kept| kept.set(Some(room)));
        }
        Ok(())
    }

    /// The columns whose scores rest partly on rollups in place of raw events, in order.
    pub(crate) fn approximate(&self, cache: SeriesCache<'_>, tables: &SeriesTables) -> Vec<usize> {
        let mut indexes = Vec::new();
        for SignalColumns { signal, addends } in self.signals() {
            let reader = SignalReader::new(cache, tables, *signal, Admission::Keep);
            let layout = &reader.table.layout;
            for column in addends.features() {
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

    /// The columns that are of a field which no record has had, in order.
    pub(crate) fn unknown_fields(&self, vocabulary: Vocabulary<'_>) -> Vec<usize> {
        let fields = self.groups.iter().flat_map(|group| &group.fields);
        let unknown = fields.filter(|column| !vocabulary.has_field(&column.field));
        BTreeSet::from_iter(unknown.map(|column| column.index)).into_iter().collect()
    }
}

/// Adds the feature of a signal that fills the column at `index`.
pub(super) fn add_feature(
    group: &mut KeyGroup,
    index: usize,
    name: &str,
    feature: &Feature,
    vocabulary: Vocabulary<'_>,
) -> Result<()> {
    let catalog = vocabulary.catalog;
    let check = |position: usize, measure: Measure| {
        let checked = measure.check_for(&catalog.signals()[position].signal);
        checked.map_err(|cause| Error::invalid(format!("feature {name:?}: {cause}")))
    };
    match &feature.formula {
        &Formula::Measure(measure) => {
            let signal = catalog.position(&feature.signal)?;
            check(signal, measure)?;
            add_column(&mut group.signals, signal, Column { index, measure });
        }
        Formula::Ratio { denominator, window } => {
            let names = Fraction { numerator: &*feature.signal, denominator };
            let ratio = Ratio::new(index, names, *window, catalog)?;
            ratio
                .signals
                .both()
                .into_iter()
                .try_for_each(|signal| check(signal, ratio.measure()))?;
            group.ratios.push(ratio);
        }
    }
    Ok(())
}
