//! Which entities anything is still stored of, for signals whose series expire.
//!
//! Such a signal's list of series has only those with a state. The others still have their history.

use super::key_rows::KeySearch;
use super::snapshot::Snapshot;
use crate::cold::columns::details::Wanted;
use crate::cold::format::keys::{Key, NAME, RecordKey, STATE};
use crate::cold::format::runs::PartitionId;
use crate::model::{EntityId, Result, Tier};
use crate::series::Layout;

impl<'a> Snapshot<'a> {
    /// Like [`Snapshot::entities`], with the series that have expired and still have some history.
    pub(crate) fn entities_with_history(
        &'a self,
        layout: &Layout,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<EntityId>> {
        let mut entities = self.entities(layout, may_go_on)?;
        if !layout.expires() {
            return Ok(entities);
        }
        // No tier is kept longer than the daily one.
        for id in self.meta().partition_ids() {
            if !matches!(id, PartitionId::Bases | PartitionId::Tier(Tier::Daily, _)) {
                continue;
            }
            may_go_on()?;
            let mut series = self.runs(id, layout).merged(Wanted::Nothing)?;
            while let Some(entity) = series.peek() {
                series.skip(entity)?;
                entities.push(entity);
            }
            entities.sort();
            entities.dedup();
        }
        Ok(entities)
    }

    /// The entities of a kind that have a stored text, and neither a series nor a key.
    pub(crate) fn named_without_series(&'a self, kind: &str) -> Result<Vec<EntityId>> {
        let may_go_on = || self.cold().check_merges_may_go_on();
        let mut in_use = Vec::new();
        for (declared, layout) in self.layouts().iter().filter(|(each, _)| each.signal.kind == kind)
        {
            let positions = match &declared.rule {
                Some(rule) => rule.positions_of_entity(),
                None => vec![0],
            };
            if positions.is_empty() {
                continue;
            }
            if layout.key_len > 1 {
                self.visit_keys(layout, KeySearch::ALL, |key| {
                    in_use.extend(positions.iter().map(|&position| key.parts()[position]));
                    may_go_on()
                })?;
            } else {
                in_use.extend(self.entities_with_history(layout, &may_go_on)?);
            }
            in_use.sort_unstable();
            in_use.dedup();
        }

        let store = self.store();
        let mut unused = Vec::new();
        for row in store.scan_prefix(STATE, Key::tagged(NAME))? {
            let (key, _) = row?;
            let named = store.decoded(STATE, RecordKey::decode(&key))?;
            if named.kind == kind && in_use.binary_search(&named.entity).is_err() {
                unused.push(named.entity);
            }
        }
        Ok(unused)
    }
}
