//! The names that fields have had. They are what tells a mistyped column from a null one.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::model::codec::Decoded;
use crate::model::fields;

/// Every name that a field of events, or of records, has had. It is cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct FieldNames(Arc<BTreeSet<Box<[u8]>>>);

impl FieldNames {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|name| fields::text_of(name).ok())
    }
}

/// Learns the names of fields as they are written.
#[derive(Default)]
pub(crate) struct FieldTracker {
    names: FieldNames,
    /// The names of the last fields seen. The next most likely share them, which saves a lookup.
    last_seen: Vec<Vec<u8>>,
}

impl FieldTracker {
    pub(super) fn names(&self) -> FieldNames {
        self.names.clone()
    }

    /// Adds a name, and says whether it is new.
    pub(super) fn learn(&mut self, name: &[u8]) -> bool {
        let is_new = !self.names.0.contains(name);
        if is_new {
            Arc::make_mut(&mut self.names.0).insert(name.into());
        }
        is_new
    }

    /// Learns the names of packed fields, and hands each that is new to `on_new`.
    #[inline]
    pub(super) fn observe(&mut self, packed: &[u8], mut on_new: impl FnMut(&[u8])) -> Decoded<()> {
        let mut position = 0;
        fields::each(packed, |name, _| {
            if position == self.last_seen.len() {
                self.last_seen.push(Vec::new());
            }
            if self.last_seen[position] != name {
                name.clone_into(&mut self.last_seen[position]);
                if self.learn(name) {
                    on_new(name);
                }
            }
            position += 1;
            Ok(())
        })
    }
}
