//! Finding columns: by the name that the caller gave, or by the names that a role usually has.

use crate::report::{Error, Result, Setting, message};
use crate::scalars::words::{is_like, shown};
use crate::survey::Sheet;

pub(crate) const ID_COLUMN: &str = "event_id";

/// The usual names of each role, the likeliest first.
pub(super) const TIME: &[&str] =
    &["time", "timestamp", "event_time", "ts", "datetime", "created_at", "date"];
/// Those that count only in a file with none of the others.
pub(super) const RARER_TIME: &[&str] =
    &["event_timestamp", "event_ts", "event_datetime", "occurred_at", "event_date"];
pub(super) const ENTITY: &[&str] = &[
    "entity",
    "entity_id",
    "item_id",
    "item",
    "product_id",
    "product",
    "sku",
    "content_id",
    "url",
    "path",
];
pub(super) const SIGNAL: &[&str] =
    &["signal", "event_type", "event_name", "event", "action", "type"];
pub(super) const WEIGHT: &[&str] = &["weight"];
pub(super) const ID: &[&str] = &[ID_COLUMN];

const COLUMNS_LISTED: usize = 100;

/// Gives out columns, so that none is guessed to have two roles. So the columns that the caller has
/// named are picked first.
pub(crate) struct ColumnPicker<'a> {
    names: &'a [String],
    taken: Vec<usize>,
    /// The column that the caller named as the id. It is guessed for a role that has no other.
    id: Option<usize>,
    /// The columns that the file's path gives, each with its value.
    partition: &'a [(String, String)],
}

impl<'a> ColumnPicker<'a> {
    pub(crate) fn new(names: &'a [String]) -> Self {
        Self { names, taken: Vec::new(), id: None, partition: &[] }
    }

    /// One that guesses a column of the file's path only if none of the file's own will do.
    pub(crate) fn for_guessing(sheet: &'a Sheet<'_>) -> Self {
        Self { partition: sheet.table().partition(), ..Self::new(sheet.names()) }
    }

    /// The column of exactly this name, if there is one.
    pub(super) fn exactly(&mut self, wanted: &str) -> Option<usize> {
        let column = self.names.iter().position(|name| name == wanted)?;
        self.taken.push(column);
        Some(column)
    }

    /// The column that the caller has named, even if it has another role too.
    pub(super) fn named(&mut self, wanted: &str) -> Result<usize> {
        let column = self.position_of(wanted).ok_or_else(|| self.lacks(wanted))?;
        self.taken.push(column);
        Ok(column)
    }

    fn position_of(&self, wanted: &str) -> Option<usize> {
        let exact = self.names.iter().position(|name| name == wanted);
        exact.or_else(|| self.names.iter().position(|name| is_like(name, wanted)))
    }

    fn lacks(&self, wanted: &str) -> Error {
        Error::invalid(format!("there is no column {wanted:?}; {}", self.listing()))
    }

    /// The column of ids that the caller has named, or several with commas between. Those stay free,
    /// since each is only a part of the id.
    pub(super) fn of_id(&mut self, wanted: &str) -> Result<Vec<usize>> {
        if wanted.contains(',') && self.position_of(wanted).is_none() {
            let find = |part| self.position_of(part).ok_or_else(|| self.lacks(part));
            return wanted.split(',').map(find).collect();
        }
        self.id = Some(self.named(wanted)?);
        Ok(Vec::from_iter(self.id))
    }

    pub(super) fn named_if_any(&mut self, wanted: Option<&str>) -> Result<Option<usize>> {
        wanted.map(|name| self.named(name)).transpose()
    }

    pub(super) fn all_named(&mut self, wanted: &[String]) -> Result<Vec<usize>> {
        wanted.iter().map(|name| self.named(name)).collect()
    }

    /// The free column that has the likeliest of some usual names.
    pub(super) fn guess(&mut self, usual_names: &[&str]) -> Option<usize> {
        let names = self.names;
        let named = |usual| self.free().filter(move |&column| is_like(&names[column], usual));
        let is_of_path =
            |&column: &usize| self.partition.iter().any(|(key, _)| *key == self.names[column]);
        let column = usual_names.iter().copied().flat_map(named).min_by_key(is_of_path)?;
        self.taken.push(column);
        Some(column)
    }

    /// The same for a role that cannot go without, whose column `setting` names.
    pub(super) fn guess_required(&mut self, usual: &[&str], setting: Setting) -> Result<usize> {
        let guess = self.guess(usual);
        let is_usual = |&id: &usize| usual.iter().any(|name| is_like(&self.names[id], name));
        guess.or(self.id.filter(is_usual)).ok_or_else(|| self.cannot_tell(setting))
    }

    pub(super) fn cannot_tell(&self, setting: Setting) -> Error {
        let doubt = format!("cannot tell which column has the {}", setting.name());
        Error::invalid(message!(doubt, ", so name it with ", setting, "; ", self.listing()))
    }

    /// The columns that have no role.
    pub(super) fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.names.len()).filter(|column| !self.taken.contains(column))
    }

    pub(super) fn names(&self) -> &'a [String] {
        self.names
    }

    pub(super) fn listing(&self) -> String {
        let first: Vec<_> =
            self.names.iter().take(COLUMNS_LISTED).map(|name| shown(name)).collect();
        let more = if self.names.len() > COLUMNS_LISTED { " and more" } else { "" };
        format!("the columns are {}{more}", first.join(", "))
    }
}
