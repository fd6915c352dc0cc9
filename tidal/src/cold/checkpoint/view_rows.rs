//! Where views are stored. What their rows hold is the business of `aggregate`.

use crate::cold::format::keys::{Key, STATE, VIEW};
use crate::cold::tier::ColdTier;
use crate::model::Result;
use crate::model::codec::{Decoded, Reader};
use crate::storage::Sink;

/// A view's number. One is used again only when all the rows of the last view to have it are gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ViewId(pub(crate) u32);

/// Takes the rows of views into a checkpoint, in order of view and then of group.
pub(crate) struct ViewSink<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) sink: &'a mut dyn Sink,
}

fn key(view: ViewId) -> Key {
    Key::tagged(VIEW).with(&view.0.to_be_bytes())
}

impl ViewSink<'_> {
    pub(crate) fn put_definition(&mut self, view: ViewId, value: &[u8]) -> Result<()> {
        self.sink.put(&key(view), value)
    }

    /// A group is keyed by the hash of its key, which may itself be too long for the store.
    pub(crate) fn put_group(
        &mut self,
        view: ViewId,
        hash: u128,
        value: Option<&[u8]>,
    ) -> Result<()> {
        let key = key(view).with(&hash.to_be_bytes());
        match value {
            Some(value) => self.sink.put(&key, value),
            None => self.sink.delete(&key),
        }
    }

    pub(crate) fn delete_view(&mut self, view: ViewId) -> Result<()> {
        self.cold.scan(STATE, key(view))?.try_for_each(|row| self.sink.delete(&row?.0))
    }
}

impl ColdTier {
    /// Hands each stored row to `visit`: a view's definition, and then each of its groups.
    pub(crate) fn read_views(
        &self,
        mut visit: impl FnMut(ViewId, bool, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        for row in self.scan(STATE, Key::tagged(VIEW))? {
            let (key, value) = row?;
            let mut reader = Reader::new(&key);
            let visited = reader.u8().and_then(|_| {
                let view = ViewId(u32::from_be_bytes(reader.array()?));
                visit(view, reader.is_empty(), &value)
            });
            self.decoded(STATE, visited)?;
        }
        Ok(())
    }
}
