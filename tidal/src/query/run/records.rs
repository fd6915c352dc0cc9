//! The records that a `DELETE` selects.

use std::ops::ControlFlow;

use super::executor::Executor;
use super::scan::Scan;
use crate::cold::BaseTable;
use crate::model::{EntityId, Error, Result};
use crate::query::syntax::Select;
use crate::scalar::Verdict;

impl Executor<'_> {
    /// Hands the kind, the entity and the packed fields of each selected record to `visit`. Returns
    /// how many records were skipped for a value of the wrong type.
    pub(crate) fn each_record(
        &self,
        select: &Select,
        mut visit: impl FnMut(&str, EntityId, &[u8]),
    ) -> Result<u64> {
        let plan = self.bind(select)?.plan;
        if plan.base_table != Some(BaseTable::Records) {
            let reason = "only events and records can be deleted; rollups and views follow them";
            return Err(Error::query(reason, select.from.place));
        }
        let snapshot = self.snapshot(&plan, BaseTable::Records)?;
        let mut skipped = 0;
        Scan::new(&snapshot, &plan, self.may_go_on).for_each_row(|row, slots| {
            match Verdict::of(&plan.filter, slots) {
                Verdict::Taken => visit(row.kind, row.entity, row.fields),
                Verdict::Skipped => skipped += 1,
                Verdict::Refused => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(skipped)
    }
}
