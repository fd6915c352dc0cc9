//! The set of views, and its part in a checkpoint.
//!
//! The log has no record of a view being created or dropped. The next checkpoint is what makes that
//! durable, so a crash leaves a view either whole or absent.
//!
//! A checkpoint has three steps here. [`Views::freeze`] runs between two frames and only clones
//! pointers. [`Views::store`] encodes and writes them while writes go on, and
//! [`Views::forget_frozen`] lets go of them after the commit.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLock};

use super::entity_index::EntityKey;
use super::stored::{read_views, write_changes};
use super::view::{View, ViewChanges};
use crate::cold::{ColdTier, ViewId, ViewSink};
use crate::model::Result;
use crate::query::plan::Plan;

#[derive(Default)]
pub(crate) struct Views {
    members: RwLock<Members>,
    /// What the checkpoint of the frozen memtable is to write, in order of view.
    frozen: Mutex<Vec<PendingWrite>>,
    /// See [`Views::change`].
    changing: Mutex<()>,
}

#[derive(Default)]
struct Members {
    /// In order of id. A view that is being built is here too, so that it misses no write. The list
    /// is copied when it changes, so that applying a frame need not hold the lock.
    all: Arc<Vec<Arc<View>>>,
    /// The views that have been dropped, and may still be in the store.
    dropped: Vec<ViewId>,
}

enum PendingWrite {
    Update(Arc<View>, ViewChanges),
    Delete(ViewId),
}

impl PendingWrite {
    fn view_id(&self) -> ViewId {
        match self {
            Self::Update(view, _) => view.id(),
            Self::Delete(id) => *id,
        }
    }
}

impl Views {
    /// The views as of the last checkpoint.
    pub(crate) fn restore(cold: &ColdTier) -> Result<Self> {
        let all = read_views(cold)?.into_iter().map(Arc::new).collect();
        let members = Members { all: Arc::new(all), dropped: Vec::new() };
        Ok(Self { members: RwLock::new(members), ..Self::default() })
    }

    /// The right to create or drop a view. It is held until a checkpoint has stored the change.
    pub(crate) fn change(&self) -> MutexGuard<'_, ()> {
        self.changing.lock()
    }

    /// Every view that writes must reach, whether or not it has been built.
    pub(super) fn all(&self) -> Arc<Vec<Arc<View>>> {
        self.members.read().all.clone()
    }

    /// The views that queries can see, oldest first.
    pub(in crate::query) fn built(&self) -> Vec<Arc<View>> {
        self.members.read().all.iter().filter(|view| view.is_built()).cloned().collect()
    }

    pub(in crate::query) fn named(&self, name: &str) -> Option<Arc<View>> {
        let members = self.members.read();
        members.all.iter().find(|view| view.is_named(name) && view.is_built()).cloned()
    }

    /// Adds a view that is yet to be built. It takes each frame from the next one on.
    pub(in crate::query) fn add(&self, name: String, sql: String, plan: Plan) -> Arc<View> {
        let mut members = self.members.write();
        let live_ids = members.all.iter().map(|view| view.id());
        let id = match live_ids.chain(members.dropped.iter().copied()).max() {
            Some(ViewId(highest)) => ViewId(highest.wrapping_add(1)),
            None => ViewId(0),
        };
        let view = Arc::new(View::new(id, name, sql, plan));
        Arc::make_mut(&mut members.all).push(view.clone());
        view
    }

    pub(in crate::query) fn remove(&self, view: &View) {
        let mut members = self.members.write();
        Arc::make_mut(&mut members.all).retain(|other| other.id() != view.id());
        if view.is_built() {
            members.dropped.push(view.id());
        }
    }

    /// Whether any group has the entity as a key. Such a group can outlast the entity's signal.
    pub(crate) fn has_groups_of(&self, kind: &str, entity: &str) -> bool {
        let entity = EntityKey::new(entity, kind);
        self.all().iter().any(|view| view.has_groups_of(&entity))
    }

    /// Whether a view has been created or dropped since the last freeze, so that a checkpoint has
    /// work to do even if the log is empty.
    pub(crate) fn has_new_set(&self) -> bool {
        let has_dropped = !self.members.read().dropped.is_empty();
        has_dropped || self.all().iter().any(|view| view.is_new())
    }

    /// Takes hold of each view as it stands, for the next [`Views::store`]. No frame may be under
    /// way.
    pub(crate) fn freeze(&self) {
        let mut members = self.members.write();
        let all = members.all.clone();
        let mut writes: Vec<PendingWrite> =
            members.dropped.drain(..).map(PendingWrite::Delete).collect();
        drop(members);

        for view in all.iter().filter(|view| view.is_built()) {
            writes.push(PendingWrite::Update(view.clone(), view.take_changes()));
        }
        writes.sort_by_key(PendingWrite::view_id);
        *self.frozen.lock() = writes;
    }

    /// Writes what the last freeze took. A checkpoint that is tried again calls this again.
    pub(crate) fn store(&self, sink: &mut ViewSink<'_>) -> Result<()> {
        for write in self.frozen.lock().iter() {
            match write {
                PendingWrite::Update(view, changes) => write_changes(view, changes, sink)?,
                PendingWrite::Delete(id) => sink.delete_view(*id)?,
            }
        }
        Ok(())
    }

    /// Lets go of what [`Views::store`] has written, once its checkpoint has committed.
    pub(crate) fn forget_frozen(&self) {
        self.frozen.lock().clear();
    }
}
