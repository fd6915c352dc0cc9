//! All that the ledger has of one signal.
//!
//! Its directory is copied on write. A new series goes into a shard in place, and only a new or
//! regrown shard, or a change to the Bloom filter, publishes another directory.

use std::sync::Arc;

use super::directory::Directory;
use super::leaderboards::Leaderboards;
use super::shard::Shard;
use super::signal_counts::SignalCounts;
use crate::model::EntityId;
use crate::series::{Layout, SignalSummary};
use crate::sync::{ArcSwap, Guard, Pages};

pub(crate) struct SeriesTable {
    pub(crate) layout: Layout,
    pub(crate) counts: SignalCounts,
    pub(crate) leaderboards: Leaderboards,
    pages: Pages,
    directory: ArcSwap<Directory>,
}

impl SeriesTable {
    /// A table with no series in memory. The summary lists those that exist.
    pub(super) fn new(
        layout: Layout,
        shards: usize,
        pages: Pages,
        summary: &SignalSummary,
    ) -> Self {
        let mut directory = Directory::new(shards);
        directory.add_elsewhere(&summary.fingerprints);
        let counts = SignalCounts::new(layout.rings, summary);
        Self {
            layout,
            counts,
            leaderboards: Leaderboards::default(),
            pages,
            directory: ArcSwap::from_pointee(directory),
        }
    }

    /// The table as it is now. A read takes this once, and sees every write that came before.
    #[inline]
    pub(crate) fn directory(&self) -> Guard<Arc<Directory>> {
        self.directory.load()
    }

    /// Publishes a changed copy of the directory. The caller holds the ledger's lock.
    pub(super) fn update_directory(&self, change: impl FnOnce(&mut Directory)) {
        let mut directory = Directory::clone(&self.directory());
        change(&mut directory);
        self.directory.store(Arc::new(directory));
    }

    /// An empty shard for this table, with room for this many slot numbers.
    pub(super) fn new_shard(&self, slots: usize) -> Shard {
        Shard::new(&self.layout, self.pages, slots)
    }

    /// Has `add` take a slot in the entity's shard, which is given room for one, and returns the bytes
    /// that it took. `directory` is the current one, and the caller holds the ledger's lock.
    pub(super) fn add_slot(
        &self,
        directory: &Directory,
        entity: EntityId,
        add: impl FnOnce(&Shard, u64),
    ) -> usize {
        let hash = directory.hash(entity);
        let current = directory.shard_for(hash);
        let bytes_before = current.map_or(0, Shard::bytes);
        let replacement;
        let shard = match current {
            Some(shard) if shard.has_room() => shard,
            _ => {
                replacement = self.make_room(directory, hash);
                &replacement
            }
        };
        add(shard, hash);
        shard.bytes() - bytes_before
    }

    /// Publishes a shard that has room for a series with this hash.
    #[cold]
    fn make_room(&self, directory: &Directory, hash: u64) -> Shard {
        let shard = match directory.shard_for(hash) {
            Some(full) => full.with_larger_index(self.pages, |entity| directory.hash(entity)),
            None => self.new_shard(1),
        };
        let number = directory.shard_number(hash);
        self.update_directory(|next| next.set_shard(number, Some(shard.clone())));
        shard
    }
}
