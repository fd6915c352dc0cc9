//! The calls with which databases that each hold some of the entities answer as one.

use super::db::Db;
use super::reads::AsOf;
use crate::derived::id_fields;
use crate::features::{FeaturePlan, Fraction, Purpose, is_about_candidate};
use crate::keying::entity_in_context;
use crate::model::{Context, EntityId, Error, Result, Timestamp, check_word};
use crate::schema::Signal;

/// A ratio's counts over all the entities of one database, from [`AsOf::totals`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// When they were counted. A live read moves on to the newest event of either signal.
    pub time: Timestamp,
    /// The events of the signal above the line.
    pub numerator: u64,
    /// The events of the signal below it.
    pub denominator: u64,
}

impl AsOf {
    /// The counts A and B of a ratio. Databases that each hold some of the entities add theirs up,
    /// and read the ratio [with the sums](AsOf::with_totals).
    ///
    /// ```
    /// # use tidal::{Db, Event, Schema, Signal, Timestamp};
    /// # let schema = Schema::builder().signal(Signal::new("view")).signal(Signal::new("click")).build()?;
    /// # let db = Db::builder().schema(schema).in_memory()?;
    /// db.write_batch([Event::new("view", 1), Event::new("view", 2), Event::new("click", 2)])?;
    /// let view = db.live_at(Timestamp::from_nanos(0));
    /// let own = view.totals("click.per.view.all")?;
    /// assert_eq!((own.numerator, own.denominator), (1, 2));
    ///
    /// // Another database has 4 clicks and 18 views.
    /// let whole = view.with_totals(own.numerator + 4, own.denominator + 18);
    /// let mut rate = [0.0];
    /// whole.features(["click.per.view.all"])?.read(&[3.into()], &mut rate)?;
    /// assert_eq!(rate, [0.25]);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn totals(&self, ratio: &str) -> Result<Totals> {
        let engine = self.db.engine();
        let names = [ratio.to_owned()];
        engine.with_tables(|tables| {
            let plan = FeaturePlan::new(&names, engine.vocabulary(&tables.catalog), Purpose::Read)?;
            let Some(ratio) = plan.ratios().next() else {
                return Err(Error::invalid(format!("{ratio:?} is not a ratio")));
            };
            let when = ratio.time_of(tables, self.when);
            let counts = ratio.counts_of_all(engine.cold()?, tables, when)?;
            Ok(Totals {
                time: when.time(),
                numerator: counts.numerator as u64,
                denominator: counts.denominator as u64,
            })
        })
    }

    /// Has each ratio that it reads take these for A and B, in place of the database's own
    /// [totals](AsOf::totals).
    #[must_use]
    pub fn with_totals(mut self, numerator: u64, denominator: u64) -> Self {
        self.totals =
            Some(Fraction { numerator: numerator as f64, denominator: denominator as f64 });
        self
    }
}

impl Db {
    /// Has later backfills and rebuilds leave an entity out of their keys, for the events up to `time`.
    /// It removes nothing, and is durable when it returns.
    ///
    /// An [erasure](Db::erase_of_kind) sets this to the time of the database's newest event. Databases
    /// that hold different events, and must agree, set it again to a time that they share.
    pub fn set_erased_through(
        &self,
        kind: &str,
        entity: impl Into<EntityId>,
        time: Timestamp,
    ) -> Result<()> {
        check_word("the kind", kind)?;
        self.engine().set_erased_through(kind, entity.into(), time)
    }
}

impl Signal {
    /// Whether its features are always those of the candidate. If not, they are those of the
    /// [entity of its kind](Context::entity_of) that the context names, if there is one.
    pub fn is_about_candidate(&self) -> bool {
        is_about_candidate(self)
    }
}

impl Context {
    /// The entity of a kind that it names, such as the user in its field `user` or `user_id`.
    pub fn entity_of(&self, kind: &str) -> Option<EntityId> {
        entity_in_context(self, &id_fields(kind))
    }
}
