//! The calls that create, list, read and drop materialized views.
//!
//! The log has no record of a view. Creating or dropping one ends with a checkpoint, which is what
//! makes it durable, and so a crash leaves a view either whole or absent.

use super::db::Db;
use super::statements::Limits;
use crate::model::{Result, Value};
use crate::query::{Name, Row, Select, ViewInfo};

impl Db {
    /// The materialized views, oldest first.
    pub fn views(&self) -> Result<Vec<ViewInfo>> {
        self.with_engine(|engine| Ok(engine.list_views()))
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
        self.with_engine(|engine| engine.group(view, &mut keys.into_iter().map(Into::into)))
    }

    /// Removes a materialized view. That is durable when this returns.
    pub fn drop_view(&self, name: &str) -> Result<()> {
        self.remove_view(&name.into(), false)
    }

    pub(crate) fn create_view(
        &self,
        name: &Name,
        select: &Select,
        if_missing: bool,
        limits: Limits,
    ) -> Result<()> {
        let core = self.core();
        let _changing = core.tiers.views.change();
        self.within(limits, |engine| {
            if if_missing && engine.has_view(name) {
                return Ok(());
            }
            self.drain()?;
            engine.build_view(name, select, || core.writer.lock())?;
            self.checkpoint()
        })
    }

    pub(crate) fn remove_view(&self, name: &Name, if_present: bool) -> Result<()> {
        let _changing = self.core().tiers.views.change();
        self.with_engine(|engine| {
            if if_present && !engine.has_view(name) {
                return Ok(());
            }
            self.core().health.check()?;
            engine.remove_view(name)?;
            self.checkpoint()
        })
    }
}
