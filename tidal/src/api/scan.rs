//! Handing back every raw event.

use super::db::Db;
use crate::cold::{ScannedRow, Selection, TableSnapshot};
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
        let engine = self.engine();
        let selection = Selection { needs_names: true, ..Selection::all_events() };
        let snapshot = engine.cold()?.table_snapshot(selection)?;
        for chunk in snapshot.feeds().into_iter().flatten() {
            engine.check_open()?;
            let chunk = chunk?;
            let Some(signal) = chunk.signal() else { continue };
            // A series' events come together, so its text is looked up once.
            let mut last_entity: Option<Entity> = None;
            // The scan can pass on only its own errors, so the caller's waits here.
            let mut visited = Ok(());
            snapshot.visit(&chunk, |row| {
                if visited.is_ok() {
                    let entity = match last_entity.take() {
                        Some(last) if last.id() == row.entity => last,
                        _ => entity_of(&snapshot, row)?,
                    };
                    let event = detail::assemble(row.time, row.weight, row.id, row.fields);
                    visited = visit(signal, &entity, snapshot.decoded(event)?);
                    last_entity = Some(entity);
                }
                Ok(())
            })?;
            visited?;
        }
        Ok(())
    }
}

fn entity_of(snapshot: &TableSnapshot<'_>, row: ScannedRow<'_>) -> Result<Entity, Error> {
    Ok(match snapshot.name(row.kind, row.entity)? {
        Some(text) => Entity::from(text),
        None => Entity::from(row.entity),
    })
}
