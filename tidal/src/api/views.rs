//! The calls that list, read and drop materialized views. A query creates one.

use super::db::Db;
use crate::engine::QueryLimits;
use crate::model::{Result, Value};
use crate::query::{Row, ViewInfo};

impl Db {
    /// The materialized views, oldest first.
    pub fn views(&self) -> Result<Vec<ViewInfo>> {
        self.engine().with_executor(QueryLimits::default(), |executor| Ok(executor.list_views()))
    }

    /// One group of a view, found by hashing: the time does not depend on how many there are.
    /// `keys` has a value for each key, in the order of the view's `GROUP BY`. A group that fails
    /// the view's `HAVING` is absent, but its `LIMIT` plays no part.
    ///
    /// ```
    /// use tidal::expr::max;
    /// # use tidal::{Db, Record};
    /// # let db = Db::builder().in_memory()?;
    /// db.aggregate("records").group_by("brand").select(max("price").alias("top")).create_view("brands")?;
    /// db.put(Record::new(42).field("brand", "acme").field("price", 20))?;
    /// assert_eq!(db.view_group("brands", ["acme"])?.unwrap().get::<i64>("top")?, 20);
    /// assert_eq!(db.view_group("brands", ["other"])?, None);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn view_group(
        &self,
        view: &str,
        keys: impl IntoIterator<Item: Into<Value>>,
    ) -> Result<Option<Row>> {
        let mut keys = keys.into_iter().map(Into::into);
        self.engine()
            .with_executor(QueryLimits::default(), |executor| executor.group(view, &mut keys))
    }

    /// Removes a materialized view. That is durable when this returns.
    pub fn drop_view(&self, name: &str) -> Result<()> {
        self.engine().drop_view(&name.into(), false)
    }
}
