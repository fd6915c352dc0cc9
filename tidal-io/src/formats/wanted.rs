//! The columns that a caller cannot do without, by which a header is told from a title above it.

use crate::scalars::words::is_like;

/// Each column is given as the names that it may have.
#[derive(Default)]
pub(crate) struct Wanted<'a> {
    /// It is empty if no time is needed.
    pub(crate) time: Vec<&'a str>,
    pub(crate) entity: Vec<Vec<&'a str>>,
}

impl<'a> Wanted<'a> {
    /// Just these columns of entities.
    pub(crate) fn entity_in(columns: &'a [String]) -> Self {
        Self { time: Vec::new(), entity: columns.iter().map(|name| vec![name.as_str()]).collect() }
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
