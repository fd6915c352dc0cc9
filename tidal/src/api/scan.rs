//! Handing back every raw event.

use super::db::Db;
use crate::cold::{ScannedRow, Selection, Snapshot};
use crate::model::{Entity, Error, StoredEvent, detail};
use crate::schema::Signal;

impl Db {
    /// Hands each raw event that is still kept to `visit`, in no particular order, until that
    /// fails. It sees the database as it stood at the call, and holds up neither writes nor
    /// checkpoints. [`Db::close`] waits for it, so `visit` must not call that.
    ///
    /// ```
    /// # use tidal::{Db, Event, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// db.write(Event::new("view", "sku-9").id("request-1"))?;
    /// let mut lines = Vec::new();
    /// db.scan_events(|signal, entity, event| {
    ///     lines.push(format!("{} {entity} {:?}", signal.name(), event.id));
    ///     Ok::<(), tidal::Error>(())
    /// })?;
    /// assert_eq!(lines, [r#"view sku-9 Some("request-1")"#]);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn scan_events<E: From<Error>>(
        &self,
        mut visit: impl FnMut(&Signal, &Entity, StoredEvent) -> Result<(), E>,
    ) -> Result<(), E> {
        let tiers = &self.core().tiers;
        tiers.check_open()?;
        let selection = Selection { needs_names: true, ..Selection::all_events() };
        let snapshot = tiers.cold.snapshot(&tiers.ledger, selection)?;
        for chunk in snapshot.feeds().into_iter().flatten() {
            tiers.check_open()?;
            let (chunk, mut last, mut outcome) = (chunk?, None::<Entity>, Ok(()));
            let Some(signal) = chunk.signal() else { continue };
            snapshot.visit(&chunk, |fact| {
                if outcome.is_ok() {
                    let entity = match last.take().filter(|last| last.id() == fact.entity) {
                        Some(same) => same,
                        None => snapshot
                            .name(fact.kind, fact.entity)?
                            .map_or(fact.entity.into(), Entity::from),
                    };
                    outcome = visit(signal, last.insert(entity), stored(&snapshot, fact)?);
                }
                Ok(())
            })?;
            outcome?;
        }
        Ok(())
    }
}

fn stored(
    snapshot: &Snapshot<'_>,
    ScannedRow { time, weight, id, fields, .. }: ScannedRow<'_>,
) -> Result<StoredEvent, Error> {
    snapshot.decoded(detail::assemble(time, weight, id, fields))
}
