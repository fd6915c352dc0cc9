//! Rankings: their places, their order, and the entities that they are among.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use foldhash::HashSet;

use crate::model::{Context, Entity, EntityId};
use crate::scalar::Expr;

/// One place in a ranking.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The entity, with its text if it has one.
    pub entity: Entity,
    /// Its value of the feature.
    pub value: f64,
}

impl Ranked {
    /// The best `n` of some entities and their values, in the order of [`Db::top`](crate::Db::top).
    /// This merges the top lists of databases that each hold some of the entities.
    ///
    /// ```
    /// let best = tidal::Ranked::best_of([("kettle", 2.0), ("lamp", 5.0), ("mug", 3.0)], 2);
    /// assert_eq!(best[0].entity.to_string(), "lamp");
    /// assert_eq!(best[1].value, 3.0);
    /// ```
    pub fn best_of(
        places: impl IntoIterator<Item = (impl Into<Entity>, f64)>,
        n: usize,
    ) -> Vec<Self> {
        let mut ranking = Vec::new();
        for (entity, value) in places {
            ranking.push(Self { entity: entity.into(), value });
        }
        ranking.sort_by(|a, b| by_rank(&a.scored(), &b.scored()));
        ranking.truncate(n);
        ranking
    }

    fn scored(&self) -> Scored {
        Scored { entity: self.entity.id(), value: self.value }
    }
}

/// A top list, and what its [filter](Among::filter) could not judge.
///
/// ```
/// # use tidal::{Among, Db, Event, Record, Schema, Signal};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// db.write(Event::new("view", 1))?;
/// db.put(Record::new(1).field("year", "unknown"))?;
/// let list = db.top_list("view.count.all", 10, &Among::all().filter("year >= 1997".parse()?))?;
/// assert!(list.leaders.is_empty());
/// assert_eq!(list.skipped, 1);
/// assert_eq!(list.mistyped_fields, ["year"]);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct TopList {
    /// Highest first, then by id.
    pub leaders: Vec<Ranked>,
    /// How many records the search came to and left out for a value of the wrong type, such as a
    /// text that is compared with a number. It comes to all that could have been in the list, and may
    /// stop there.
    pub skipped: u64,
    /// Some of the fields that had values of the wrong type, in order.
    pub mistyped_fields: Vec<String>,
    /// Why else the list may mislead, and what to do about it, in sentences for a user.
    pub notes: Vec<String>,
}

/// An entity's value, before its text has been looked up.
#[derive(Clone, Copy)]
pub(crate) struct Scored {
    pub(crate) entity: EntityId,
    pub(crate) value: f64,
}

/// Highest first, then by id. Adding zero makes -0 tie with 0.
fn by_rank(a: &Scored, b: &Scored) -> Ordering {
    (b.value + 0.0).total_cmp(&(a.value + 0.0)).then(a.entity.cmp(&b.entity))
}

/// Leaves the best `n`, in order.
pub(crate) fn keep_best(scored: &mut Vec<Scored>, n: usize) {
    if n < scored.len() {
        scored.select_nth_unstable_by(n, by_rank);
        scored.truncate(n);
    }
    scored.sort_unstable_by(by_rank);
}

type Test = Arc<dyn Fn(EntityId) -> bool + Send + Sync>;

/// The entities that a ranking is among. By default that is all of them.
///
/// ```
/// use tidal::{Among, expr::col};
///
/// let unseen = Among::all().filter(col("brand").eq("apple")).except([42, 7]);
/// let cheap = Among::all().filter("price < 500 AND brand LIKE 'a%'".parse()?);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Among {
    pub(super) condition: Option<Expr>,
    pub(super) allows_unknown_fields: bool,
    pub(super) context: Context,
    except: HashSet<EntityId>,
    tests: Vec<Test>,
    pub(super) entity_test: Option<Test>,
    time_limit: Option<Duration>,
    pub(crate) stop: Option<Arc<AtomicBool>>,
}

impl Among {
    /// Every entity.
    pub fn all() -> Self {
        Self::default()
    }

    /// Only those whose record meets this condition, and any given before. It can name the columns
    /// of `records`. An entity with no record has null for each field.
    pub fn filter(mut self, condition: Expr) -> Self {
        self.condition = Some(match self.condition {
            Some(earlier) => earlier.and(condition),
            None => condition,
        });
        self
    }

    /// For a derived signal, only the keys that agree with a context. Each is listed as its other
    /// parts, joined with `|`. If the context gives the first part, only those keys are read.
    pub fn context(mut self, context: Context) -> Self {
        self.context = context;
        self
    }

    /// Leaves these out, such as what a user has already seen.
    pub fn except(mut self, entities: impl IntoIterator<Item: Into<EntityId>>) -> Self {
        self.except.extend(entities.into_iter().map(Into::into));
        self
    }

    /// Only those that pass this test, and any given before, such as being in a set of what is in
    /// stock. It may be asked of any entity, and more than once.
    pub fn passing(mut self, test: impl Fn(EntityId) -> bool + Send + Sync + 'static) -> Self {
        self.tests.push(Arc::new(test));
        self
    }

    /// Only the series whose `entity` passes this test, in place of any given before. It differs from
    /// [`Among::passing`] for a derived signal, where that is asked of what the list shows.
    pub fn of_entities(mut self, test: impl Fn(EntityId) -> bool + Send + Sync + 'static) -> Self {
        self.entity_test = Some(Arc::new(test));
        self
    }

    /// Has the filter take a field that no record has had for null, where it would be an error.
    /// That suits a database which has only some of the records.
    pub fn allow_unknown_fields(mut self) -> Self {
        self.allows_unknown_fields = true;
        self
    }

    /// Has the search fail with [`Error::TimedOut`](crate::Error::TimedOut) if it is still
    /// reading series after this long.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.time_limit = Some(limit);
        self
    }

    /// Has the search fail with [`Error::Stopped`](crate::Error::Stopped) if another thread sets this
    /// flag while it is still reading series.
    pub fn stop_flag(mut self, flag: Arc<AtomicBool>) -> Self {
        self.stop = Some(flag);
        self
    }

    pub(crate) fn time_limit(&self) -> Option<Duration> {
        self.time_limit
    }

    /// All that can be told without the entity's record.
    pub(super) fn admits(&self, entity: EntityId) -> bool {
        !self.except.contains(&entity) && self.tests.iter().all(|test| test(entity))
    }

    pub(super) fn excepted(&self) -> usize {
        self.except.len()
    }

    /// Whether there is no telling how many entities it leaves out.
    pub(super) fn is_selective(&self) -> bool {
        self.condition.is_some() || !self.tests.is_empty() || self.entity_test.is_some()
    }
}

impl fmt::Debug for Among {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Among")
            .field("condition", &self.condition)
            .field("context", &self.context)
            .field("except", &self.except)
            .finish_non_exhaustive()
    }
}
