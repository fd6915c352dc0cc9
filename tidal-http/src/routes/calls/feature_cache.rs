//! Lists of features that have been prepared, so that a read costs no planning.
//!
//! A prepared list follows changes of the schema by itself, so none goes stale. Clients use a few lists
//! many times each, so a full cache is simply emptied.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use tidal_io::{Database, PreparedFeatures};

use crate::failure::{Failure, Outcome};

const MAX_LISTS: usize = 64;

#[derive(Default)]
pub(crate) struct FeatureCache {
    lists: RwLock<HashMap<Vec<String>, Arc<dyn PreparedFeatures>>>,
}

impl FeatureCache {
    pub(super) fn get(
        &self,
        database: &dyn Database,
        names: Vec<String>,
    ) -> Outcome<Arc<dyn PreparedFeatures>> {
        if let Some(found) = self.lists.read().unwrap_or_else(PoisonError::into_inner).get(&names) {
            return Ok(Arc::clone(found));
        }
        let prepared = Arc::from(database.features(&names, &()).map_err(Failure::of_call)?);
        let mut lists = self.lists.write().unwrap_or_else(PoisonError::into_inner);
        if lists.len() >= MAX_LISTS {
            lists.clear();
        }
        lists.insert(names, Arc::clone(&prepared));
        Ok(prepared)
    }
}
