//! A checkpoint's changes to bases.
//!
//! A series' base is the totals of all its days that no longer have daily rows. It is what keeps
//! scores and totals exact in a read of the past, after those days have expired.

use std::collections::BTreeMap;

use crate::cold::format::keys::{BASE, Key, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::rows::{self, Base};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::format::store::StoreReader;
use crate::model::{EntityId, Result};
use crate::schema::SignalId;
use crate::series::{Layout, Layouts, Totals};

#[derive(Default)]
pub(super) struct BaseChanges {
    by_series: BTreeMap<(SignalId, EntityId), BaseChange>,
}

#[derive(Default)]
struct BaseChange {
    /// Whether the stored base goes, before anything is added.
    is_erased: bool,
    added: Totals,
}

impl BaseChanges {
    pub(super) fn erase(&mut self, signal: SignalId, entity: EntityId) {
        self.by_series.entry((signal, entity)).or_default().is_erased = true;
    }

    pub(super) fn add(&mut self, layout: &Layout, entity: EntityId, totals: &Totals) {
        let change = self.by_series.entry((layout.signal, entity)).or_default();
        change.added.merge(totals, &layout.half_lives);
    }

    /// Takes in what has been added elsewhere to the series of one signal.
    pub(super) fn absorb(&mut self, layout: &Layout, other: Self) {
        for ((signal, entity), change) in other.by_series {
            debug_assert!(signal == layout.signal && !change.is_erased);
            self.add(layout, entity, &change.added);
        }
    }

    /// The new rows. They commit together with the floor that says which days they hold.
    pub(super) fn into_rows(
        self,
        store: StoreReader<'_>,
        layouts: &Layouts,
        meta: &Meta,
    ) -> Result<SortedRows> {
        let mut out = SortedRows::default();
        for ((signal, entity), change) in self.by_series {
            let Some(layout) = layouts.get(signal) else { continue };
            let key = Key::of_series(BASE, layout, entity);
            let mut base: Base =
                if change.is_erased { Base::default() } else { store.row(STATE, key)?.body };
            base.before = meta.daily_floor;
            base.totals.merge(&change.added, &layout.half_lives);
            if base.totals.tally.count == 0 {
                out.delete(&key);
            } else {
                out.put(&key, |out| rows::encode(meta.checkpoint, &base, layout, out));
            }
        }
        Ok(out)
    }
}
