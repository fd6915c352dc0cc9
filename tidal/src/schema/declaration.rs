//! The signals that a database takes, as users declare them.
//!
//! The setters of a [`Signal`] cannot fail. All is checked when the [`Schema`] is built, so a
//! `Schema` is always valid.

use std::collections::HashSet;
use std::fmt::Display;
use std::time::Duration;

use crate::model::{
    DEFAULT_KIND, Error, HalfLife, Result, Retention, Window, check_word, limits, span,
};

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
}

impl Signal {
    /// A signal about `item`s, with half-lives 1h, 24h and 7d, and windows 1h, 24h, 7d and all.
    /// The name has lower-case letters, digits and `_`.
    pub fn new(name: impl Into<String>) -> Self {
        let spans = [Window::OneHour, Window::TwentyFourHours, Window::SevenDays];
        Self {
            name: name.into(),
            kind: DEFAULT_KIND.to_owned(),
            half_lives: spans.into_iter().filter_map(Window::length).collect(),
            windows: spans.into_iter().chain([Window::AllTime]).collect(),
            smoothing: None,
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
        self.check_parts().map_err(|cause| Error::invalid(format!("signal {}: {cause}", self.name)))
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
        for &half_life in &self.half_lives {
            HalfLife::new(half_life)?;
        }
        check_distinct("half-life", self.half_lives.iter().copied().map(span::spell))?;
        check_distinct("window", &self.windows)
    }
}

fn check_distinct(what: &str, items: impl IntoIterator<Item: Display>) -> Result<()> {
    let mut seen = HashSet::new();
    for item in items {
        if !seen.insert(item.to_string()) {
            return Err(Error::invalid(format!("the {what} {item} is declared twice")));
        }
    }
    Ok(())
}

/// A checked set of signals. It is stored with the database.
///
/// ```
/// use tidal::{Schema, Signal};
///
/// let schema = Schema::builder().signal(Signal::new("view")).signal(Signal::new("click")).build()?;
/// assert_eq!(schema.signals().len(), 2);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Schema {
    pub(crate) signals: Vec<Signal>,
    /// `None` leaves a stored retention alone.
    pub(crate) retention: Option<Retention>,
}

impl Schema {
    /// Starts a schema with no signals.
    pub fn builder() -> SchemaBuilder {
        SchemaBuilder(Self::default())
    }

    /// The signals, in the order in which they were declared.
    pub fn signals(&self) -> &[Signal] {
        &self.signals
    }

    /// How long each tier is kept.
    pub fn retention(&self) -> Retention {
        self.retention.unwrap_or_default()
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.retention().check()?;
        let count = self.signals.len();
        if count > limits::SIGNALS {
            return Err(Error::invalid(format!("there are {count} signals; the limit is 4,096")));
        }
        for signal in &self.signals {
            signal.check()?;
        }
        check_distinct("signal", self.signals.iter().map(Signal::name))
    }
}

/// Gathers the parts of a [`Schema`].
#[derive(Debug, Clone)]
#[must_use]
pub struct SchemaBuilder(Schema);

impl SchemaBuilder {
    /// Adds a signal.
    pub fn signal(mut self, signal: Signal) -> Self {
        self.0.signals.push(signal);
        self
    }

    /// Sets how long each tier is kept. In a database that has had signals this can only lengthen
    /// it; [`Db::set_retention`](crate::Db::set_retention) shortens it.
    pub fn retention(mut self, retention: Retention) -> Self {
        self.0.retention = Some(retention);
        self
    }

    /// Checks names, duplicates, half-lives, windows and retention.
    pub fn build(self) -> Result<Schema> {
        self.0.check()?;
        Ok(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_declaration_is_refused_by_name() {
        let view = || Signal::new("view");
        let seconds = Duration::from_secs;
        let cases = [
            (vec![Signal::new("Page View")], "\"Page View\" has more"),
            (vec![Signal::new("")], "a signal's name is empty"),
            (vec![Signal::new("v".repeat(1025))], "the limit is 1 KiB"),
            (vec![view(), view()], "the signal view is declared twice"),
            (vec![view().smoothing(0.0)], "its smoothing is 0; it must be from"),
            (vec![view().smoothing(f64::NAN)], "its smoothing is NaN"),
            (vec![view().kind("a.b")], "signal view: the kind can have only"),
            (vec![view().half_lives([seconds(0)])], "signal view: a half-life must be longer"),
            (vec![view().half_lives([Duration::MAX])], "at most 36500d"),
            (vec![view().half_lives([Duration::from_nanos(5)])], "whole milliseconds"),
            (vec![view().half_lives([seconds(60); 2])], "the half-life 1m is declared twice"),
            (vec![view().half_lives((1..=9).map(seconds))], "9 half-lives; the limit is 8"),
            (vec![view().windows([Window::OneHour; 2])], "the window 1h is declared twice"),
            ((0..4097).map(|n| Signal::new(format!("s{n}"))).collect(), "the limit is 4,096"),
        ];
        for (signals, expected) in cases {
            let builder = signals.into_iter().fold(Schema::builder(), SchemaBuilder::signal);
            let message = builder.build().unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
