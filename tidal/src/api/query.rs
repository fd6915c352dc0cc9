//! The two ways to ask for an aggregate: the builder and SQL.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::db::Db;
use super::statements::Hints;
use crate::model::Result;
use crate::query::expr::lit;
use crate::query::{self, Force, Order, Rows, Select, Statement};
use crate::scalar::{Expr, Operand};

/// A query, built a clause at a time. Its columns are its keys and then what is selected, or with
/// neither, all of the table's. Groups come in order of key unless it sorts them.
///
/// ```
/// use tidal::expr::{col, count_all, sum};
/// # use tidal::{Db, Event, Schema, Signal};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("purchase")).build()?).in_memory()?;
/// db.write(Event::new("purchase", 42).field("brand", "acme").field("price", 19.5))?;
///
/// let query = db
///     .aggregate("events")
///     .filter(col("signal").eq("purchase"))
///     .group_by("brand")
///     .select(sum("price").alias("revenue"))
///     .having(count_all().ge(1))
///     .order_by_desc("revenue")
///     .limit(10);
/// for row in query.run()? {
///     assert_eq!(row?.get::<f64>("revenue")?, 19.5);
/// }
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Aggregate {
    db: Db,
    select: Select,
    hints: Hints,
}

/// One SQL statement and its parameters.
///
/// ```
/// # use tidal::{Db, Record};
/// # let db = Db::builder().in_memory()?;
/// db.put(Record::new(42).field("brand", "o'neill"))?;
/// let mut rows = db.sql("SELECT count(*) AS n FROM records WHERE brand = ?").bind("o'neill").run()?;
/// assert_eq!(rows.next().unwrap()?.get::<u64>("n")?, 1);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Sql {
    db: Db,
    text: String,
    params: Vec<Expr>,
    hints: Hints,
}

macro_rules! hint_methods {
    () => {
        /// Has it read the table's own rows, and neither a view nor a rollup.
        pub fn force_scan(mut self) -> Self {
            self.hints.force = Force::Scan;
            self
        }

        /// Has it use this view, even one that has outlived events and so no longer equals a
        /// scan. It is an error if the view does not keep what the query needs.
        pub fn force_view(mut self, name: impl Into<String>) -> Self {
            self.hints.force = Force::View(name.into());
            self
        }

        /// Sets its memory budget, in place of
        /// [`DbBuilder::query_memory`](crate::DbBuilder::query_memory).
        pub fn query_memory(mut self, bytes: usize) -> Self {
            self.hints.limits.bytes = Some(bytes);
            self
        }

        /// Has it fail with [`Error::TimedOut`](crate::Error::TimedOut), having changed nothing,
        /// if it is still reading its table after this long.
        pub fn timeout(mut self, limit: Duration) -> Self {
            self.hints.limits.time = Some(limit);
            self
        }

        /// Has it fail with [`Error::Stopped`](crate::Error::Stopped), having changed nothing, if
        /// another thread sets this flag while it is still reading its table.
        pub fn stop_flag(mut self, flag: Arc<AtomicBool>) -> Self {
            self.hints.limits.stop = Some(flag);
            self
        }
    };
}

fn and(clause: &mut Option<Expr>, condition: Expr) {
    *clause = Some(match clause.take() {
        Some(earlier) => earlier.and(condition),
        None => condition,
    });
}

impl Aggregate {
    /// Keeps only the rows that meet this condition, and any given before.
    pub fn filter(mut self, condition: Expr) -> Self {
        and(&mut self.select.filter, condition);
        self
    }

    /// Adds a key to group by, which is a column of the result too.
    pub fn group_by(mut self, key: impl Into<Expr>) -> Self {
        let position = self.select.keys.len();
        self.select.items.insert(position, key.into());
        self.select.keys.push(lit(position as u64 + 1));
        self
    }

    /// Adds a column to the result.
    pub fn select(mut self, column: impl Into<Expr>) -> Self {
        self.select.items.push(column.into());
        self
    }

    /// Keeps only the groups that meet this condition, and any given before.
    pub fn having(mut self, condition: Expr) -> Self {
        and(&mut self.select.having, condition);
        self
    }

    /// Sorts by this, lowest first and nulls last, within any sort given before.
    pub fn order_by(self, key: impl Into<Expr>) -> Self {
        self.sorted(key.into(), false)
    }

    /// Sorts by this, highest first and nulls last, within any sort given before.
    pub fn order_by_desc(self, key: impl Into<Expr>) -> Self {
        self.sorted(key.into(), true)
    }

    fn sorted(mut self, expr: Expr, descending: bool) -> Self {
        self.select.order.push(Order { expr, descending, nulls_first: false });
        self
    }

    /// Gives at most this many rows.
    pub fn limit(mut self, rows: u64) -> Self {
        self.select.limit = Some(rows);
        self
    }

    /// Leaves out this many rows first.
    pub fn offset(mut self, rows: u64) -> Self {
        self.select.offset = rows;
        self
    }

    hint_methods!();

    /// Runs it. It can be run again.
    pub fn run(&self) -> Result<Rows> {
        self.db.execute(Statement::Select(self.select.or_all_columns()), &self.hints)
    }

    /// Says how it would run, as SQL's `EXPLAIN` does: a `step` and a `detail` in each row. The
    /// first step is `view`, `rollup` or `scan`.
    pub fn explain(&self) -> Result<Rows> {
        self.db.execute(Statement::Explain(self.select.or_all_columns()), &self.hints)
    }

    /// Keeps its groups as a materialized view, which every later write updates. It is built
    /// from what there is while writes go on, and is durable when this returns.
    pub fn create_view(&self, name: &str) -> Result<()> {
        let select = self.select.or_all_columns();
        self.db.engine().create_view(&name.into(), &select, false, self.hints.limits.clone())
    }
}

impl Sql {
    /// Whether a statement with no parameters is a `DELETE`. What cannot be parsed cannot run, and
    /// is not one.
    ///
    /// ```
    /// assert!(tidal::Sql::is_delete("delete from records where price < 0"));
    /// assert!(!tidal::Sql::is_delete("SELECT 'delete'"));
    /// ```
    pub fn is_delete(text: &str) -> bool {
        matches!(query::parse(text, &[]), Ok(Statement::Delete(_)))
    }

    /// Gives the next parameter its value: the next `?`, or `$1`, `$2` and so on. A value is
    /// never read as SQL.
    pub fn bind(mut self, value: impl Operand) -> Self {
        self.params.push(lit(value));
        self
    }

    hint_methods!();

    /// Runs it. `DELETE` gives one row with the number `deleted`. `CREATE` and `DROP` give no
    /// columns and no rows.
    pub fn run(&self) -> Result<Rows> {
        self.db.execute(query::parse(&self.text, &self.params)?, &self.hints)
    }
}

impl Db {
    /// Starts a query over `events`, `records`, `hourly`, `daily` or a view.
    pub fn aggregate(&self, table: &str) -> Aggregate {
        let select = Select { from: table.into(), ..Select::default() };
        Aggregate { db: self.clone(), select, hints: Hints::default() }
    }

    /// Starts an SQL statement, which makes the same plan as [`Db::aggregate`].
    pub fn sql(&self, text: impl Into<String>) -> Sql {
        Sql { db: self.clone(), text: text.into(), params: Vec::new(), hints: Hints::default() }
    }
}
