//! One signal, as users declare it.

use std::collections::HashSet;
use std::fmt::Display;
use std::time::Duration;

use crate::derived::{Definition, Input, Part, Rule};
use crate::model::{
    DEFAULT_KIND, Error, HalfLife, Result, Timestamp, Window, check_word, limits, span,
};

/// An expiring signal's half-lives fit this many times in its expiry. So what a series forgets when
/// it expires has faded a thousandfold.
const HALF_LIVES_PER_EXPIRY: u32 = 10;
const DEFAULT_WINDOWS: [Window; 4] =
    [Window::OneHour, Window::TwentyFourHours, Window::SevenDays, Window::AllTime];
const DEFAULT_SMOOTHING: f64 = 10.0;

/// A type of event, such as `view`.
///
/// ```
/// use std::time::Duration;
/// use tidal::{Signal, Window};
///
/// let follow = Signal::new("follow")
///     .kind("creator")
///     .half_lives([Duration::from_secs(6 * 3600)])
///     .windows([Window::TwentyFourHours]);
/// assert_eq!(follow.features(), ["follow.decay.6h", "follow.count.24h"]);
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Signal {
    pub(crate) name: String,
    pub(crate) kind: String,
    /// Not yet [`HalfLife`]s, because they are unchecked until the schema is built.
    pub(crate) half_lives: Vec<Duration>,
    pub(crate) windows: Vec<Window>,
    /// The bits of a float, so that a signal can be `Eq`. `None` leaves a stored smoothing alone.
    pub(crate) smoothing: Option<u64>,
    pub(crate) definition: Definition,
    pub(crate) since: Option<Timestamp>,
    pub(crate) expire: Option<Duration>,
}

impl Signal {
    /// A signal about `item`s, with half-lives 1h, 24h and 7d, and windows 1h, 24h, 7d and all.
    /// The name has lower-case letters, digits and `_`.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            kind: DEFAULT_KIND.to_owned(),
            half_lives: default_half_lives(),
            windows: DEFAULT_WINDOWS.to_vec(),
            smoothing: None,
            definition: Definition::default(),
            since: None,
            expire: None,
        }
    }

    /// Sets the kind of entity that it is about, such as `user`. It is spelled like a name.
    pub fn kind(mut self, kind: impl Into<String>) -> Self {
        self.kind = kind.into();
        self
    }

    /// Sets the half-lives, up to 8, for which scores are kept. The first three read fastest.
    pub fn half_lives(mut self, half_lives: impl IntoIterator<Item = Duration>) -> Self {
        self.half_lives = half_lives.into_iter().collect();
        self
    }

    /// Sets the windows that it is usually read at. Those up to 7d can always be read from memory;
    /// declaring a longer one, up to 1024d, keeps that in memory too.
    pub fn windows(mut self, windows: impl IntoIterator<Item = Window>) -> Self {
        self.windows = windows.into_iter().collect();
        self
    }

    /// Sets how far ratios with this signal above the line, such as `click.per.view.24h`, are
    /// drawn towards the rate over all entities: each entity starts with this many events at that
    /// rate. The default is 10. In a database that has the signal, this replaces the stored number.
    pub fn smoothing(mut self, events: f64) -> Self {
        self.smoothing = Some(events.to_bits());
        self
    }

    /// Has a series whose newest event is more than `idle` before a read count as having no events,
    /// and gives its memory and its state back in time. Its history stays as long as its tiers do.
    ///
    /// The signal then has no `all` window and none longer than `idle`, and its half-lives are at
    /// most a tenth of that. This leaves out the default ones that do not fit. When a series comes
    /// back, the events from before its gap may or may not be in its scores.
    pub fn expire(mut self, idle: Duration) -> Self {
        self.expire = Some(idle);
        if self.half_lives == default_half_lives() {
            self.half_lives.retain(|&half_life| half_life <= idle / HALF_LIVES_PER_EXPIRY);
        }
        if self.windows == DEFAULT_WINDOWS {
            self.windows.retain(|window| window.length().is_some_and(|length| length <= idle));
        }
        self
    }

    /// Makes it a derived signal, which counts the events of these signals and cannot be written to.
    /// It takes their kind. If they already have events, it is filled from the raw ones.
    ///
    /// ```
    /// use tidal::{Context, Db, Event, Record, Schema, Signal};
    ///
    /// let taste = Signal::new("taste").derived_from(["click"]).by(["user", "unnest(item.genres)"]);
    /// let schema = Schema::builder().signal(Signal::new("click")).signal(taste).build()?;
    /// let db = Db::builder().schema(schema).in_memory()?;
    /// db.put(Record::new(1).field("genres", r#"["comedy", "romance"]"#))?;
    /// db.put(Record::new(2).field("genres", r#"["comedy"]"#))?;
    /// db.write(Event::new("click", 1).field("user", "ann"))?;
    ///
    /// let features = db.features(["taste.count.all"])?;
    /// let mut counts = [0.0; 2];
    /// let for_ann = features.with_context(&Context::new().field("user", "ann"))?;
    /// for_ann.read(&[1.into(), 2.into()], &mut counts)?;
    /// assert_eq!(counts, [2.0, 1.0]);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn derived_from(mut self, sources: impl IntoIterator<Item: Into<String>>) -> Self {
        self.definition.sources = sources.into_iter().map(Into::into).collect();
        self
    }

    /// Sets the parts, up to 4, of the keys that a derived signal counts under. The default is
    /// `entity`.
    ///
    /// Each is an SQL expression over the event's `entity`, `signal`, `time`, `weight` and fields.
    /// `item.brand` is a field of the entity's record, and `user.country` one of the record whose id
    /// is in the field `user` or `user_id`. `unnest(x)` gives a key for each different element of a
    /// JSON array, and `unnest(string_split(x, '|'))` for each piece of a text.
    pub fn by(mut self, parts: impl IntoIterator<Item: Into<String>>) -> Self {
        self.definition.by = parts.into_iter().map(Into::into).collect();
        self
    }

    /// Has a derived signal count only the events that meet an SQL condition. It is the schema
    /// file's `where`.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.definition.filter = Some(condition.into());
        self
    }

    /// Gives a derived signal's events this SQL expression as their weight, in place of their own.
    pub fn weight(mut self, expression: impl Into<String>) -> Self {
        self.definition.weight = Some(expression.into());
        self
    }

    /// Has a new derived signal leave out the events before `time`. A window that starts earlier is
    /// then an error. A database sets this itself if raw events have expired when it fills one.
    pub fn since(mut self, time: Timestamp) -> Self {
        self.since = Some(time);
        self
    }

    /// How long its series may be idle, if they expire.
    pub fn declared_expire(&self) -> Option<Duration> {
        self.expire
    }

    /// Whether it counts the events of other signals.
    pub fn is_derived(&self) -> bool {
        !self.sources().is_empty()
    }

    /// The signals that it is derived from, if any.
    pub fn sources(&self) -> &[String] {
        &self.definition.sources
    }

    /// The parts of its keys, as they were written. There are none for the default.
    pub fn declared_by(&self) -> &[String] {
        &self.definition.by
    }

    /// Its filter, as it was written.
    pub fn declared_filter(&self) -> Option<&str> {
        self.definition.filter.as_deref()
    }

    /// Its weight, as it was written.
    pub fn declared_weight(&self) -> Option<&str> {
        self.definition.weight.as_deref()
    }

    /// The time from which it counts events, unless it counts them all.
    pub fn declared_since(&self) -> Option<Timestamp> {
        self.since
    }

    /// Whether each of its series has the events of one entity alone, as a plain signal's do. So
    /// databases that each hold some of the entities never share one.
    pub fn is_keyed_by_entity(&self) -> bool {
        Rule::bind(&self.definition).is_ok_and(|rule| rule.parts.iter().any(Part::is_entity))
    }

    /// Whether it is derived, and erasing an entity of this kind removes the keys that have it as a part.
    pub fn has_key_part_of(&self, kind: &str) -> bool {
        let has_part = |rule: Rule| !rule.positions_of_kind(&self.kind, kind).is_empty();
        self.is_derived() && Rule::bind(&self.definition).is_ok_and(has_part)
    }

    /// The kinds whose records its definition reads, in order.
    pub fn record_kinds(&self) -> Vec<String> {
        let mut kinds = Vec::new();
        for input in Rule::bind(&self.definition).iter().flat_map(Rule::inputs) {
            if let Input::Record { kind, .. } = input {
                kinds.push(kind.clone());
            }
        }
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }

    /// The smoothing of its ratios.
    pub fn declared_smoothing(&self) -> f64 {
        self.smoothing.map_or(DEFAULT_SMOOTHING, f64::from_bits)
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The kind of entity that it is about.
    pub fn entity_kind(&self) -> &str {
        &self.kind
    }

    /// The half-lives that it declares.
    pub fn declared_half_lives(&self) -> Vec<HalfLife> {
        self.half_lives.iter().filter_map(|&length| HalfLife::new(length).ok()).collect()
    }

    /// The windows that it declares.
    pub fn declared_windows(&self) -> &[Window] {
        &self.windows
    }

    /// The features that it declares: a decay for each half-life, then a count for each window.
    pub fn features(&self) -> Vec<String> {
        let name = &self.name;
        let mut features = Vec::new();
        for &half_life in &self.half_lives {
            features.push(format!("{name}.decay.{}", span::spell(half_life)));
        }
        for window in &self.windows {
            features.push(format!("{name}.count.{window}"));
        }
        features
    }

    pub(crate) fn check(&self) -> Result<()> {
        check_word("a signal's name", &self.name)?;
        self.check_parts().map_err(|cause| self.refusal(cause))
    }

    pub(crate) fn refusal(&self, cause: impl Display) -> Error {
        Error::invalid(format!("signal {}: {cause}", self.name))
    }

    /// The kind that a derived signal takes from its sources, if they can be that.
    pub(super) fn kind_of_sources<'a>(
        &'a self,
        sources: impl Iterator<Item = &'a Self>,
    ) -> Result<&'a str> {
        let mut first = (self.kind != DEFAULT_KIND).then_some(self);
        for source in sources {
            let Self { name, kind, .. } = source;
            if source.is_derived() {
                return Err(
                    self.refusal(format!("{name} is derived, so nothing can be derived from it"))
                );
            }
            let first = *first.get_or_insert(source);
            if first.kind != *kind {
                return Err(self.refusal(format!(
                    "it and its sources must be of one kind, but {} is about {} and {name} about {kind}",
                    first.name, first.kind
                )));
            }
        }
        Ok(&first.unwrap_or(self).kind)
    }

    /// Refuses a window that an expiring signal's series do not reach back over.
    #[inline]
    pub(crate) fn check_window(&self, window: Window) -> Result<()> {
        match self.expire {
            Some(idle) if window.length().is_none_or(|length| length > idle) => {
                let idle = span::spell(idle);
                Err(Error::invalid(format!(
                    "its series expire after {idle}, so it has no window {window}; the longest is {idle}"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a half-life for which an expired series' events would still matter.
    #[inline]
    pub(crate) fn check_half_life(&self, half_life: HalfLife) -> Result<()> {
        match self.expire {
            Some(idle) if half_life.length() > idle / HALF_LIVES_PER_EXPIRY => {
                let idle = span::spell(idle);
                Err(Error::invalid(format!(
                    "its series expire after {idle}, and the half-life {half_life} is more than a tenth of that"
                )))
            }
            _ => Ok(()),
        }
    }

    fn check_definition(&self) -> Result<()> {
        if !self.is_derived() {
            if self.definition != Definition::default() || self.since.is_some() {
                let reason =
                    "by, where, weight and since are for a derived signal, which needs from";
                return Err(Error::invalid(reason));
            }
            return Ok(());
        }
        for source in self.sources() {
            check_word("a source's name", source)?;
        }
        check_distinct("source", self.sources())?;
        Rule::bind(&self.definition).map(drop)
    }

    fn check_parts(&self) -> Result<()> {
        check_word("the kind", &self.kind)?;
        let smoothing = self.declared_smoothing();
        if !(1e-9..=1e12).contains(&smoothing) {
            return Err(Error::invalid(format!(
                "its smoothing is {smoothing}; it must be from 1e-9 to 1e12"
            )));
        }
        let count = self.half_lives.len();
        if count > limits::HALF_LIVES {
            return Err(Error::invalid(format!("it has {count} half-lives; the limit is 8")));
        }
        if let Some(idle) = self.expire {
            span::check("time to expire", idle)?;
        }
        for &half_life in &self.half_lives {
            self.check_half_life(HalfLife::new(half_life)?)?;
        }
        for &window in &self.windows {
            self.check_window(window)?;
        }
        self.check_definition()?;
        check_distinct("half-life", self.half_lives.iter().copied().map(span::spell))?;
        check_distinct("window", &self.windows)
    }
}

fn default_half_lives() -> Vec<Duration> {
    DEFAULT_WINDOWS.into_iter().filter_map(Window::length).collect()
}

pub(super) fn check_distinct(what: &str, items: impl IntoIterator<Item: Display>) -> Result<()> {
    let mut seen = HashSet::new();
    for item in items {
        if !seen.insert(item.to_string()) {
            return Err(Error::invalid(format!("the {what} {item} is declared twice")));
        }
    }
    Ok(())
}
