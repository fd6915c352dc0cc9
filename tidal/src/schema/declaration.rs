//! The signals that a database takes, as users declare them.
//!
//! The setters of a [`Signal`] cannot fail. All is checked when the [`Schema`] is built, so a
//! `Schema` is always valid.

use super::signal::{Signal, check_distinct};
use crate::model::{Error, Result, Retention, limits};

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
        check_distinct("signal", self.signals.iter().map(Signal::name))?;
        // A source that the schema lacks may be one that the database has.
        for signal in self.signals.iter().filter(|signal| signal.is_derived()) {
            let is_source = |other: &&Signal| signal.sources().contains(&other.name);
            signal.kind_of_sources(self.signals.iter().filter(is_source))?;
        }
        Ok(())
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

    /// Checks names, duplicates, half-lives, windows, definitions and retention.
    pub fn build(self) -> Result<Schema> {
        self.0.check()?;
        Ok(self.0)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::model::Window;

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
