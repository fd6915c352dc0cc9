//! The schema as it is stored: each signal with the numbers that the log and the keys call it by.
//!
//! Signal ids and revisions come from one counter that only rises. So the rows of a dropped signal,
//! or of an old revision, can never be taken for those of a new one, and can be removed at leisure.
//!
//! A derived signal that is still being filled is in the catalog, so that writes feed it, but has
//! no name yet. During a rebuild, its name is still the old one's.

use std::sync::Arc;

use foldhash::HashMap;

use super::declaration::Schema;
use super::signal::Signal;
use crate::derived::Rule;
use crate::model::{Buckets, Day, Error, HalfLife, Result, Retention, span};

/// A signal's number. One is never used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SignalId(pub(crate) u32);

/// One signal of a catalog.
#[derive(Debug, Clone)]
pub(crate) struct Declared {
    pub(crate) id: SignalId,
    /// Rows that hold scores or windows are keyed by this. When a change alters what they hold,
    /// a new revision of them is built beside the old.
    pub(crate) revision: u32,
    pub(crate) signal: Signal,
    pub(crate) gaps: Gaps,
    /// A derived signal's definition, bound.
    pub(crate) rule: Option<Arc<Rule>>,
    /// Whether it is a derived signal that lacks some of the events from before it was declared.
    pub(crate) is_filling: bool,
}

/// The rule follows from the signal, and would differ from itself if it had a NaN.
impl PartialEq for Declared {
    fn eq(&self, other: &Self) -> bool {
        let Self { id, revision, signal, gaps, rule: _, is_filling } = self;
        (id, revision, signal, gaps, is_filling)
            == (&other.id, &other.revision, &other.signal, &other.gaps, &other.is_filling)
    }
}

impl Declared {
    /// Whether it is written to, and is about entities of this kind.
    pub(crate) fn is_plain_of(&self, kind: &str) -> bool {
        self.rule.is_none() && self.signal.kind == kind
    }
}

/// What retention had already dropped when windows and half-lives were added.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Gaps {
    /// One for each time that a ring was lengthened.
    pub(crate) rings: Vec<RingGap>,
    /// Half-lives whose scores were built partly from rollups.
    pub(crate) estimated: Vec<HalfLife>,
}

/// A ring that was lengthened after some of what its new buckets cover had expired.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RingGap {
    /// The buckets that it had before.
    pub(crate) had: Buckets,
    /// The day from which the buckets beyond those are complete.
    pub(crate) complete_from: Day,
}

/// The signals and the retention of a database.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Catalog {
    /// In order of id.
    signals: Vec<Declared>,
    pub(crate) retention: Retention,
    /// The next signal id or revision.
    pub(super) next_number: u32,
    /// From each signal's name to its position in `signals`.
    positions: HashMap<String, usize>,
}

impl Catalog {
    /// Puts a stored catalog together again, and checks it.
    pub(super) fn restore(
        next_number: u32,
        retention: Retention,
        mut signals: Vec<Declared>,
    ) -> Result<Self> {
        for declared in &mut signals {
            declared.signal.check()?;
            declared.rule = rule_of(&declared.signal)?;
        }
        let mut catalog = Self { signals, retention, next_number, positions: HashMap::default() };
        catalog.schema().check()?;
        catalog.index_names();
        Ok(catalog)
    }

    pub(crate) fn schema(&self) -> Schema {
        let signals = self.named().map(|declared| declared.signal.clone()).collect();
        Schema { signals, retention: Some(self.retention) }
    }

    /// The signals that users know of.
    pub(crate) fn named(&self) -> impl Iterator<Item = &Declared> {
        self.signals.iter().filter(|declared| !declared.is_filling)
    }

    /// The signals that are written to, whose events are those of the tables of SQL.
    pub(crate) fn plain(&self) -> impl Iterator<Item = &Declared> {
        self.signals.iter().filter(|declared| declared.rule.is_none())
    }

    /// Each derived signal, with its rule.
    pub(crate) fn derived(&self) -> impl Iterator<Item = (&Declared, &Rule)> {
        self.signals.iter().filter_map(|declared| Some((declared, declared.rule.as_deref()?)))
    }

    /// The signal of this name, if there is one.
    pub(crate) fn find(&self, name: &str) -> Option<&Declared> {
        self.positions.get(name).map(|&position| &self.signals[position])
    }

    pub(crate) fn signals(&self) -> &[Declared] {
        &self.signals
    }

    pub(crate) fn signals_mut(&mut self) -> &mut [Declared] {
        &mut self.signals
    }

    /// Where a signal stands in [`Catalog::signals`].
    #[inline]
    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        self.positions.get(name).copied().ok_or_else(|| Error::UnknownSignal {
            name: name.to_owned(),
            known: self.named().map(|declared| declared.signal.name.clone()).collect(),
        })
    }

    /// The same by id, and `None` if the signal has been dropped.
    #[inline]
    pub(crate) fn position_of(&self, id: SignalId) -> Option<usize> {
        self.signals.binary_search_by_key(&id, |declared| declared.id).ok()
    }

    /// A number that no signal or revision has had.
    pub(crate) fn take_number(&mut self) -> u32 {
        let number = self.next_number;
        self.next_number = number.saturating_add(1);
        number
    }

    /// Skips every number that `other` has taken.
    pub(crate) fn reserve_numbers(&mut self, other: &Self) {
        self.next_number = self.next_number.max(other.next_number);
    }

    /// Adds whatever `schema` has that is new. Nothing is removed or shortened.
    pub(crate) fn extend(&mut self, schema: &Schema) -> Result<()> {
        if let Some(wanted) = schema.retention {
            let never_had_signals = self.next_number == 0;
            self.retention =
                if never_had_signals { wanted } else { self.retention.longest(wanted) };
        }
        for wanted in &schema.signals {
            let mut wanted = wanted.clone();
            if wanted.is_derived() {
                wanted.kind = self.kind_of_sources(&wanted, schema)?;
            }
            match self.positions.get(&wanted.name) {
                Some(&position) => extend_signal(&mut self.signals[position], wanted)?,
                None => self.add_signal(wanted)?,
            }
        }
        // Two valid schemas can be past a limit together.
        self.schema().check()
    }

    /// The kind of a derived signal, whose sources must each be here or in `schema`.
    fn kind_of_sources(&self, derived: &Signal, schema: &Schema) -> Result<String> {
        let mut sources = Vec::new();
        for name in derived.sources() {
            let source = match schema.signals.iter().find(|signal| signal.name == *name) {
                Some(source) => source,
                None => {
                    let position = self.position(name);
                    &self.signals
                        [position.map_err(|cause| derived.refusal(format!("from: {cause}")))?]
                    .signal
                }
            };
            sources.push(source);
        }
        derived.kind_of_sources(sources.into_iter()).map(str::to_owned)
    }

    fn add_signal(&mut self, signal: Signal) -> Result<()> {
        let rule = rule_of(&signal)?;
        let id = SignalId(self.take_number());
        self.positions.insert(signal.name.clone(), self.signals.len());
        let gaps = Gaps::default();
        self.signals.push(Declared { id, revision: 0, signal, gaps, rule, is_filling: false });
        Ok(())
    }

    pub(crate) fn drop_signal(&mut self, name: &str) -> Result<()> {
        let position = self.position(name)?;
        let is_fed =
            |declared: &&Declared| declared.signal.sources().iter().any(|each| each == name);
        if let Some(derived) = self.named().find(is_fed) {
            let derived = &derived.signal.name;
            return Err(Error::invalid(format!("{derived} is derived from {name}; drop it first")));
        }
        self.signals.remove(position);
        self.index_names();
        Ok(())
    }

    /// Puts a new signal, with the same definition and no events, in place of a derived one.
    pub(crate) fn renew(&mut self, name: &str) -> Result<()> {
        let position = self.position(name)?;
        if self.signals[position].rule.is_none() {
            return Err(Error::invalid(format!("{name} is not derived, so it cannot be rebuilt")));
        }
        let Declared { signal, .. } = self.signals.remove(position);
        self.index_names();
        self.add_signal(signal)
    }

    /// This catalog with the derived signals that only `next` has, each as one that is being filled.
    pub(crate) fn filling_for(&self, next: &Self) -> Self {
        let mut catalog = self.clone();
        catalog.drop_unfilled();
        catalog.reserve_numbers(next);
        // A retry after a crash could not shorten the default retention of a new database.
        catalog.retention = next.retention;
        for (declared, _) in next.derived() {
            if self.position_of(declared.id).is_none() {
                catalog.signals.push(Declared { is_filling: true, ..declared.clone() });
            }
        }
        catalog
    }

    /// Drops the signals whose filling was cut short.
    pub(crate) fn drop_unfilled(&mut self) {
        self.signals.retain(|declared| !declared.is_filling);
        self.index_names();
    }

    pub(crate) fn drop_half_life(&mut self, name: &str, half_life: HalfLife) -> Result<()> {
        let position = self.position(name)?;
        let Declared { signal, gaps, .. } = &mut self.signals[position];
        if !signal.half_lives.contains(&half_life.length()) {
            return Err(Error::invalid(format!("signal {name} has no half-life {half_life}")));
        }
        signal.half_lives.retain(|&length| length != half_life.length());
        gaps.estimated.retain(|&other| other != half_life);
        Ok(())
    }

    fn index_names(&mut self) {
        self.positions.clear();
        for (position, declared) in self.signals.iter().enumerate() {
            if !declared.is_filling {
                self.positions.insert(declared.signal.name.clone(), position);
            }
        }
    }
}

fn rule_of(signal: &Signal) -> Result<Option<Arc<Rule>>> {
    signal.is_derived().then(|| Rule::bind(&signal.definition).map(Arc::new)).transpose()
}

/// Gives a stored signal the half-lives and windows that it lacks, and the smoothing if one is set.
fn extend_signal(declared: &mut Declared, mut wanted: Signal) -> Result<()> {
    let Declared { signal: stored, rule, .. } = declared;
    let has_same_sources = stored.sources().len() == wanted.sources().len()
        && stored.sources().iter().all(|source| wanted.sources().contains(source));
    let is_same =
        stored.definition == wanted.definition || (has_same_sources && *rule == rule_of(&wanted)?);
    if !is_same {
        return Err(stored.refusal(
            "it is stored with another from, by, where or weight, and those cannot change; drop \
             it, or give the new one a new name",
        ));
    }
    if wanted.expire.is_some() && wanted.expire != stored.expire {
        let has = stored
            .expire
            .map_or("no expire".to_owned(), |idle| format!("expire {}", span::spell(idle)));
        return Err(stored
            .refusal(format!("it is stored with {has}, which is set when a signal is declared")));
    }
    if let (None, Some(idle)) = (wanted.expire, stored.expire) {
        wanted = wanted.expire(idle);
    }
    if stored.kind != wanted.kind {
        return Err(Error::invalid(format!(
            "signal {} is stored with the kind {}, which cannot change to {}",
            stored.name, stored.kind, wanted.kind
        )));
    }
    if wanted.smoothing.is_some() && wanted.declared_smoothing() != stored.declared_smoothing() {
        stored.smoothing = wanted.smoothing;
    }
    add_missing(&mut stored.half_lives, &wanted.half_lives);
    add_missing(&mut stored.windows, &wanted.windows);
    Ok(())
}

fn add_missing<T: Copy + PartialEq>(stored: &mut Vec<T>, wanted: &[T]) {
    for item in wanted {
        if !stored.contains(item) {
            stored.push(*item);
        }
    }
}
