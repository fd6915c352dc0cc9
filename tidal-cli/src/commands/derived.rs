//! What the commands say of derived signals: how to rebuild one, and from when it counts.

use std::path::Path;

use tidal::Timestamp;
use tidal_io::{Message, Setting, notes};

use super::files::{flag_for, print_notes};
use crate::output::{note, shell_word};

/// Prints notes about a database, with the whole command for each rebuild that they advise.
pub(super) fn print_notes_about<'a>(db: &Path, messages: impl IntoIterator<Item = &'a Message>) {
    let spell = |setting: &Setting| match setting {
        Setting::Rebuild(_) => {
            format!("tidal schema {} {}", shell_word(&db.to_string_lossy()), flag_for(setting))
        }
        _ => flag_for(setting),
    };
    for message in messages {
        note(format!("note: {}", message.spelled(spell)));
    }
}

pub(super) fn note_since(signal: &str, since: Timestamp) {
    print_notes(&[notes::on_since(signal, since)]);
}
