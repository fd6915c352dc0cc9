//! Events as Arrow, in the columns of an export.
//!
//! They are scanned once, into a spool, so events that are written meanwhile cannot outgrow the columns.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use tidal::{Db, Entity, Signal, StoredEvent};

use super::layout::{LayoutBuilder, Target};
use super::scan::{first_scan, scan};
use crate::arrow::{Spool, Table, table_of_rows};
use crate::report::{Observer, Result};

/// Every raw event, but none of a derived signal.
pub(crate) fn table_of_all_events(db: &Db, observer: &dyn Observer) -> Result<Table> {
    let mut table = EventTable::new();
    scan(db, observer, first_scan(db)?, |signal, entity, event| table.push(signal, entity, event))?;
    table.finish(observer)
}

pub(crate) struct EventTable {
    layout: LayoutBuilder,
    signals: Vec<Signal>,
    /// The position of each of those, by name.
    positions: HashMap<String, usize>,
    events: Spool<SpooledEvent>,
}

#[derive(Serialize, Deserialize)]
struct SpooledEvent {
    signal: usize,
    entity: Entity,
    event: StoredEvent,
}

impl EventTable {
    pub(crate) fn new() -> Self {
        Self {
            layout: LayoutBuilder::new(Target::Arrow),
            signals: Vec::new(),
            positions: HashMap::new(),
            events: Spool::new(),
        }
    }

    pub(crate) fn push(
        &mut self,
        signal: &Signal,
        entity: &Entity,
        event: StoredEvent,
    ) -> Result<()> {
        self.layout.see(signal, entity, &event);
        let signal = self.position_of(signal);
        self.events.push(&SpooledEvent { signal, entity: entity.clone(), event })
    }

    fn position_of(&mut self, signal: &Signal) -> usize {
        if let Some(&position) = self.positions.get(signal.name()) {
            return position;
        }
        self.positions.insert(signal.name().to_owned(), self.signals.len());
        self.signals.push(signal.clone());
        self.signals.len() - 1
    }

    pub(crate) fn finish(self, observer: &dyn Observer) -> Result<Table> {
        let Self { layout, signals, events, .. } = self;
        observer.note_all(layout.notes());
        let layout = layout.build();
        let columns = layout.columns().to_vec();
        let rows = events.into_rows()?.map(move |spooled| {
            let SpooledEvent { signal, entity, event } = spooled?;
            layout.row(&signals[signal], &entity, event)
        });
        Ok(table_of_rows(&columns, rows))
    }
}
