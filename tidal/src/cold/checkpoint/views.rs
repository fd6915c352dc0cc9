//! Where a checkpoint puts the rows of views. What those hold is the business of `query`.

use crate::cold::format::keys::{Key, STATE, ViewId};
use crate::cold::format::store::StoreReader;
use crate::model::Result;
use crate::storage::Sink;

/// Takes the rows of views into a checkpoint, in order of view and then of group.
pub(crate) struct ViewSink<'a> {
    store: StoreReader<'a>,
    sink: &'a mut dyn Sink,
}

impl<'a> ViewSink<'a> {
    pub(super) fn new(store: StoreReader<'a>, sink: &'a mut dyn Sink) -> Self {
        Self { store, sink }
    }

    pub(crate) fn put_definition(&mut self, view: ViewId, value: &[u8]) -> Result<()> {
        self.sink.put(&Key::of_view(view), value)
    }

    /// Puts a group, or with no value deletes it. It is stored under the hash of its key, which may
    /// itself be too long for the store.
    pub(crate) fn put_group(
        &mut self,
        view: ViewId,
        hash: u128,
        value: Option<&[u8]>,
    ) -> Result<()> {
        let key = Key::of_view(view).with(&hash.to_be_bytes());
        match value {
            Some(value) => self.sink.put(&key, value),
            None => self.sink.delete(&key),
        }
    }

    pub(crate) fn delete_view(&mut self, view: ViewId) -> Result<()> {
        for row in self.store.scan_prefix(STATE, Key::of_view(view))? {
            let (key, _) = row?;
            self.sink.delete(&key)?;
        }
        Ok(())
    }
}
