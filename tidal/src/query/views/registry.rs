//! The set of views, and adding to it and taking from it.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLock};

use super::View;
use super::stored::Unstored;
use crate::cold::ViewId;
use crate::query::plan::Plan;

#[derive(Default)]
pub(crate) struct Views {
    pub(super) roll: RwLock<Roll>,
    /// What the frozen generation's checkpoint is to write, in order of view.
    pub(super) frozen: Mutex<Vec<(ViewId, Option<Unstored>)>>,
    changing: Mutex<()>,
}

#[derive(Default)]
pub(super) struct Roll {
    /// In order of id. One that is being built is here too, so that it misses no write.
    pub(super) all: Arc<Vec<Arc<View>>>,
    /// Dropped, and still in the store.
    pub(super) retired: Vec<ViewId>,
}

impl Views {
    /// The right to create or drop a view. It is held until a checkpoint has stored the change.
    pub(crate) fn change(&self) -> MutexGuard<'_, ()> {
        self.changing.lock()
    }

    pub(super) fn all(&self) -> Arc<Vec<Arc<View>>> {
        self.roll.read().all.clone()
    }

    pub(in crate::query) fn built(&self) -> Vec<Arc<View>> {
        self.roll.read().all.iter().filter(|view| view.is_built()).cloned().collect()
    }

    pub(in crate::query) fn named(&self, name: &str) -> Option<Arc<View>> {
        let roll = self.roll.read();
        roll.all
            .iter()
            .find(|view| view.name.eq_ignore_ascii_case(name) && view.is_built())
            .cloned()
    }

    /// Adds a view, which takes each frame from the next one on.
    pub(in crate::query) fn add(&self, name: String, sql: String, plan: Plan) -> Arc<View> {
        let roll = &mut *self.roll.write();
        let taken = roll.all.iter().map(|view| view.id).chain(roll.retired.iter().copied());
        let id = ViewId(taken.max().map_or(0, |highest| highest.0.wrapping_add(1)));
        let view = Arc::new(View::new(id, name, sql, plan));
        Arc::make_mut(&mut roll.all).push(view.clone());
        view
    }

    pub(in crate::query) fn remove(&self, view: &View) {
        let roll = &mut *self.roll.write();
        Arc::make_mut(&mut roll.all).retain(|other| other.id != view.id);
        roll.retired.extend(view.is_built().then_some(view.id));
    }
}
