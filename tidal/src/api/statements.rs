//! Running a statement, within its limits.

use std::time::{Duration, Instant};

use super::db::Db;
use crate::engine::{ROW_BYTES, hash_of};
use crate::model::{Action, Batch, Error, Record, Result, Value};
use crate::query::{Executor, Force, Rows, Select, Statement};

/// A `DELETE` commits in batches of about this size, which is within the limit on one.
const DELETE_BATCH_BYTES: usize = 48 << 20;

/// How a statement is to be run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Hints {
    pub(crate) force: Force,
    pub(crate) limits: Limits,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limits {
    pub(crate) bytes: Option<usize>,
    pub(crate) time: Option<Duration>,
}

impl Db {
    pub(crate) fn with_engine<T>(&self, run: impl FnOnce(&Executor<'_>) -> Result<T>) -> Result<T> {
        self.within(Limits::default(), run)
    }

    pub(crate) fn within<T>(
        &self,
        limits: Limits,
        run: impl FnOnce(&Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        let core = self.core();
        let (tiers, timer) = (&core.tiers, limits.time.map(|limit| (Instant::now(), limit)));
        tiers.check_open()?;
        let may_go_on = || match timer {
            Some((started, limit)) if started.elapsed() >= limit => Err(Error::TimedOut { limit }),
            _ => tiers.check_open(),
        };
        run(&Executor {
            cold: &tiers.cold,
            ledger: &tiers.ledger,
            views: &tiers.views,
            clock: &*tiers.clock,
            may_go_on: &may_go_on,
            budget: limits.bytes.unwrap_or(core.options.query_bytes),
            spill_folder: core.spill_folder.as_deref(),
        })
    }

    pub(crate) fn execute(
        &self,
        statement: Statement,
        &Hints { ref force, limits }: &Hints,
    ) -> Result<Rows> {
        let nothing = |()| Rows::listing(&[], Vec::new());
        match statement {
            Statement::Select(select) => {
                self.within(limits, |engine| engine.select(&select, force))
            }
            Statement::Explain(select) => {
                self.within(limits, |engine| engine.explain(&select, force))
            }
            Statement::Delete(select) => self.delete_selected(&select, limits),
            Statement::CreateView { name, select, if_missing } => {
                self.create_view(&name, &select, if_missing, limits).map(nothing)
            }
            Statement::DropView { name, if_present } => {
                self.remove_view(&name, if_present).map(nothing)
            }
            Statement::ShowViews => {
                let rows = self.views()?.into_iter().map(|view| {
                    vec![
                        view.name.into(),
                        Value::Int(view.groups as i64),
                        view.equals_scan.into(),
                        view.sql.into(),
                    ]
                });
                Ok(Rows::listing(&["name", "groups", "equals_scan", "sql"], rows.collect()))
            }
        }
    }

    /// A record that is replaced after the scan has seen it is left, as if the put came later.
    fn delete_selected(&self, select: &Select, limits: Limits) -> Result<Rows> {
        let (mut batches, mut batch, mut bytes) = (Vec::new(), Batch::new(), 0);
        let skipped = self.within(limits, |engine| {
            engine.each_record(select, |kind, entity, fields| {
                let action = Action::DeleteIfStill(hash_of(fields));
                batch.records.push((Record::new(entity).kind(kind), action));
                bytes += ROW_BYTES + kind.len();
                if bytes > DELETE_BATCH_BYTES {
                    batches.push(std::mem::take(&mut batch));
                    bytes = 0;
                }
            })
        })?;
        let batches = batches.into_iter().chain([batch]);
        let deleted = batches.map(|batch| Ok(self.commit(batch)?.deleted as i64));
        let mut rows =
            Rows::listing(&["deleted"], vec![vec![deleted.sum::<Result<i64>>()?.into()]]);
        rows.effort.skipped = skipped;
        Ok(rows)
    }
}
