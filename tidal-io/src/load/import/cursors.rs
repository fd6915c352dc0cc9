//! Names and texts in cursors, which hold only numbers. `docs/format.md` lists those of imports.

use tidal::{Batch, Db};

use crate::report::Result;

/// How many hexadecimal digits of a hash stand for a file or a signal in a cursor's name.
pub(super) const KEY_DIGITS: usize = 32;

/// A signal's name may be as long as a cursor's, so it is hashed.
pub(super) fn signal_cursor(signal: &str, part: &str) -> String {
    let hash = blake3::hash(signal.as_bytes()).to_hex();
    format!("tidal.signal/{}/{part}", &hash[..KEY_DIGITS])
}

/// Stores a text eight bytes to a cursor, in `NAME/0`, `NAME/1` and so on. A zero byte ends it.
pub(super) fn set_text(batch: &mut Batch, name: &str, text: &str) {
    debug_assert!(!text.contains('\0'));
    let mut bytes = text.as_bytes().to_vec();
    bytes.resize((text.len() + 1).next_multiple_of(8), 0);
    let (words, _) = bytes.as_chunks();
    for (index, &word) in words.iter().enumerate() {
        batch.set_cursor(format!("{name}/{index}"), u64::from_le_bytes(word));
    }
}

/// What [`set_text`] stored, or an empty text.
pub(super) fn text(db: &Db, name: &str) -> Result<String> {
    let mut bytes = Vec::new();
    while let Some(word) = db.cursor(&format!("{name}/{}", bytes.len() / 8))? {
        bytes.extend(word.to_le_bytes());
        if let Some(end) = bytes.iter().position(|&byte| byte == 0) {
            bytes.truncate(end);
            break;
        }
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
