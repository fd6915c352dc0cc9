//! The columns that a caller cannot do without, by which a header is told from a title above it,
//! and a row from an object around the rows.

use crate::scalars::words::is_like;

/// Each column is given as the names that it may have.
#[derive(Clone, Default)]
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

    /// What the file itself must have, if its path gives it these columns.
    pub(super) fn beyond(&self, partition: &[(String, String)]) -> Self {
        let keys = Vec::from_iter(partition.iter().map(|(key, _)| key.as_str()));
        let mut rest = self.clone();
        if find(&self.time, &keys).is_some() {
            rest.time.clear();
        }
        rest.entity.retain(|column| find(column, &keys).is_none());
        rest
    }

    pub(crate) fn may_be_time(&self, name: &str) -> bool {
        self.time.iter().any(|time| is_like(time, name))
    }

    /// Whether a row of these names has every wanted column.
    pub(super) fn is_among(&self, names: &[&str]) -> bool {
        let has_time = self.time.is_empty() || find(&self.time, names).is_some();
        has_time && self.entity.iter().all(|column| find(column, names).is_some())
    }

    pub(super) fn has_any_among(&self, names: &[&str]) -> bool {
        self.entity.iter().chain([&self.time]).any(|column| find(column, names).is_some())
    }

    pub(super) fn is_nothing(&self) -> bool {
        self.time.is_empty() && self.entity.is_empty()
    }

    /// The name of the column that no caller can do without: the time, or else the entity.
    pub(super) fn key_among<'n>(&self, names: &[&'n str]) -> Option<&'n str> {
        if self.time.is_empty() {
            self.entity.iter().find_map(|column| find(column, names))
        } else {
            find(&self.time, names)
        }
    }
}

/// The one of `names` that is a wanted column, or that a path to one goes through.
fn find<'n>(column: &[&str], names: &[&'n str]) -> Option<&'n str> {
    let fits = |name: &str, wanted: &str| is_like(name, wanted) || leads_to(name, wanted);
    names.iter().copied().find(|name| column.iter().any(|wanted| fits(name, wanted)))
}

/// What follows a column's name to ask for the elements of the lists in its cells.
pub(super) const ELEMENTS: &str = "[]";

/// Whether a path goes on from a column, as `items.id` and `items[]` do from `items`.
pub(super) fn leads_to(column: &str, path: &str) -> bool {
    let starts = path.match_indices('.').map(|(dot, _)| &path[..dot]);
    starts.chain(path.strip_suffix(ELEMENTS)).any(|start| is_like(start, column))
}
