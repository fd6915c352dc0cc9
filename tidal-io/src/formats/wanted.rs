//! The columns that a caller cannot do without, by which a header is told from a title above it.

use crate::scalars::words::is_like;

/// Each column is given as the names that it may have.
#[derive(Default)]
pub(crate) struct Wanted<'a> {
    /// It is empty if no time is needed.
    pub(crate) time: Vec<&'a str>,
    pub(crate) entity: Vec<Vec<&'a str>>,
    /// The names that the caller gave for the entity and for any other role but the time, such as the
    /// weight. Each may be a path.
    pub(crate) named: Vec<&'a str>,
}

impl<'a> Wanted<'a> {
    /// Just these columns of entities.
    pub(crate) fn entity_in(columns: &'a [String]) -> Self {
        let named = Vec::from_iter(columns.iter().map(String::as_str));
        Self { time: Vec::new(), entity: named.iter().map(|&name| vec![name]).collect(), named }
    }

    /// Adds the columns of other roles. A comma may part two names, or be within one.
    pub(crate) fn and_named(mut self, names: [&'a Option<String>; 3]) -> Self {
        for name in names.into_iter().flatten() {
            self.named.push(name);
            if name.contains(',') {
                self.named.extend(name.split(','));
            }
        }
        self
    }

    pub(crate) fn may_be_time(&self, name: &str) -> bool {
        self.time.iter().any(|time| is_like(time, name))
    }

    /// Whether a row of these names has every wanted column.
    pub(super) fn is_among(&self, names: &[&str]) -> bool {
        let is_present = |wanted: &&str| names.iter().any(|name| is_like(name, wanted));
        let has_time = self.time.is_empty() || self.time.iter().any(is_present);
        has_time && self.entity.iter().all(|column| column.iter().any(is_present))
    }
}
