//! What a file of events is known by, so that a later import can tell that it has been imported.

use std::borrow::Cow;

use super::events::EventFile;
use crate::formats::Row;

impl EventFile<'_> {
    /// What makes this one import and not another, besides its rows: the kind, the position of the
    /// column of signals or else the one signal, and the header. Databases store a hash of these.
    pub(crate) fn identity(&self) -> [Vec<u8>; 3] {
        let signal = match self.roles.signal {
            Some(column) => format!("#{column}"),
            None => self.signal_name(&self.fixed_signal).into_owned(),
        };
        let table = self.sheet().table();
        let header = table.header().map_or(&[][..], |header| header.bytes());
        [self.kind.clone().into_bytes(), signal.into_bytes(), table.as_saved(header).into_owned()]
    }

    /// A row as the file has it, but with each line break within it as a line feed.
    #[inline]
    pub(crate) fn saved_bytes<'r>(&self, row: &Row<'r>) -> Cow<'r, [u8]> {
        let saved = self.sheet().table().as_saved(row.bytes);
        if memchr::memchr(b'\r', &saved).is_none() {
            return saved;
        }
        let mut bytes = Vec::with_capacity(saved.len());
        for (at, &byte) in saved.iter().enumerate() {
            if byte != b'\r' {
                bytes.push(byte);
            } else if saved.get(at + 1) != Some(&b'\n') {
                bytes.push(b'\n');
            }
        }
        bytes.into()
    }
}
