//! Which column of a file has each part of an event.

use tidal::Event;

use super::columns::{ColumnPicker, ID, SIGNAL, WEIGHT};
use super::exact::EXACT_COLUMN;
use super::fields::Fields;
use super::key::KeyColumns;
use crate::options::ImportOptions;
use crate::report::{Error, Result, Setting, message};
use crate::survey::Sheet;

pub(super) struct Roles {
    pub(super) key: KeyColumns,
    pub(super) signal: Option<usize>,
    pub(super) weight: Option<usize>,
    /// It is empty if the events have no ids. Several are joined, as those of an entity are.
    pub(super) id: Vec<usize>,
    /// What an export could not say in the other columns.
    pub(super) exact: Option<usize>,
    pub(super) fields: Fields,
}

impl Roles {
    pub(super) fn find(sheet: &Sheet<'_>, options: &ImportOptions) -> Result<Self> {
        let mut picker = ColumnPicker::for_guessing(sheet);
        let mut signal = picker.named_if_any(options.signal.as_deref())?;
        let weight = picker.named_if_any(options.weight.as_deref())?;
        let mut id = match &options.id {
            Some(names) => picker.of_id(names)?,
            None => Vec::new(),
        };
        let key = KeyColumns::find(sheet, &mut picker, &options.key)?;
        if signal.is_none() && options.signal_name.is_none() {
            signal = picker.guess(SIGNAL);
        }
        if let Some((word, _)) = options.rename_signals.first()
            && signal.is_none()
        {
            let rename = Setting::RenameSignal(word.clone());
            let advice = " needs a column of signals; name it with ";
            return Err(Error::invalid(message!(rename, advice, Setting::Signal)));
        }
        let weight = weight.or_else(|| picker.guess(WEIGHT));
        if id.is_empty() && !options.no_id {
            id.extend(picker.guess(ID));
        }
        let exact = picker.exactly(EXACT_COLUMN);
        let fields = Fields::of_free_columns(&picker, Event::RESERVED_FIELDS);
        Ok(Self { key, signal, weight, id, exact, fields })
    }

    /// A phrase for each role. `signal` is that of the signal, which may have no column.
    pub(super) fn describe(&self, sheet: &Sheet<'_>, signal: String) -> Vec<String> {
        let names = sheet.names();
        let mut phrases = self.key.describe(sheet);
        phrases.push(signal);
        if let Some(column) = self.weight {
            phrases.push(format!("weight from {}", names[column]));
        }
        if !self.id.is_empty() {
            let parts = Vec::from_iter(self.id.iter().map(|&column| names[column].as_str()));
            phrases.push(format!("id from {}", parts.join(" and ")));
        }
        phrases
    }
}
