//! Running a statement that has been parsed or built.

use std::mem;

use super::db::Db;
use crate::engine::{Deleted, QueryLimits, ROW_BYTES, hash_of};
use crate::model::{Action, Batch, Record, RecordChange, Result, Value};
use crate::query::{Force, Rows, Select, Statement};

/// A `DELETE` of records commits in batches of about this size, which is within the limit on one.
const DELETE_BATCH_BYTES: usize = 48 << 20;

/// How a statement is to be run.
#[derive(Debug, Clone, Default)]
pub(super) struct Hints {
    pub(super) force: Force,
    pub(super) limits: QueryLimits,
}

impl Db {
    pub(super) fn execute(&self, statement: Statement, hints: &Hints) -> Result<Rows> {
        let engine = self.engine();
        let limits = hints.limits.clone();
        match statement {
            Statement::Select(select) => {
                engine.with_executor(limits, |executor| executor.select(&select, &hints.force))
            }
            Statement::Explain(select) => {
                engine.with_executor(limits, |executor| executor.explain(&select, &hints.force))
            }
            Statement::Delete(select) => self.delete_selected(&select, limits),
            Statement::CreateView { name, select, if_missing } => {
                engine.create_view(&name, &select, if_missing, limits)?;
                Ok(Rows::listing(&[], Vec::new()))
            }
            Statement::DropView { name, if_present } => {
                engine.drop_view(&name, if_present)?;
                Ok(Rows::listing(&[], Vec::new()))
            }
            Statement::ShowViews => self.show_views(),
        }
    }

    fn show_views(&self) -> Result<Rows> {
        let mut rows = Vec::new();
        for view in self.views()? {
            let groups = Value::Int(view.groups as i64);
            rows.push(vec![view.name.into(), groups, view.equals_scan.into(), view.sql.into()]);
        }
        Ok(Rows::listing(&["name", "groups", "equals_scan", "sql"], rows))
    }

    fn delete_selected(&self, select: &Select, limits: QueryLimits) -> Result<Rows> {
        let engine = self.engine();
        let Some(filter) =
            engine.with_executor(limits.clone(), |executor| executor.event_filter(select))?
        else {
            return self.delete_records(select, limits);
        };
        let Deleted { events, skipped, notes } = engine.delete_events(&filter, limits)?;
        Ok(count_of_deleted(events).with_skipped(skipped).with_notes(notes))
    }

    /// A record that is replaced after the scan has seen it is left, as if the put came later.
    fn delete_records(&self, select: &Select, limits: QueryLimits) -> Result<Rows> {
        let mut batches = Vec::new();
        let mut batch = Batch::new();
        let mut bytes = 0;
        let skipped = self.engine().with_executor(limits, |executor| {
            executor.each_record(select, |kind, entity, fields| {
                let action = Action::DeleteIfStill(hash_of(fields));
                batch.records.push(RecordChange { record: Record::new(entity).kind(kind), action });
                bytes += ROW_BYTES + kind.len();
                if bytes > DELETE_BATCH_BYTES {
                    batches.push(mem::take(&mut batch));
                    bytes = 0;
                }
            })
        })?;
        batches.push(batch);

        let mut deleted = 0;
        for batch in batches {
            deleted += self.commit(batch)?.deleted as u64;
        }
        Ok(count_of_deleted(deleted).with_skipped(skipped))
    }
}

fn count_of_deleted(count: u64) -> Rows {
    Rows::listing(&["deleted"], vec![vec![Value::Int(count as i64)]])
}
