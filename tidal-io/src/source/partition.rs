//! The `key=value` folders of a path, by which Hive, Spark and Arrow store a column once for a file.

use std::path::{Component, Path};

use percent_encoding::percent_decode;

use crate::scalars::words::trim;

/// What those tools write for a null.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// Each key with its value, outermost first. A null is an empty value. Of two folders with one key,
/// the inner counts.
pub(super) fn of_path(file: &Path) -> Vec<(String, String)> {
    let mut folders = Vec::new();
    for part in file.parent().unwrap_or(file).components() {
        match part {
            Component::Normal(name) => folders.push(name.as_encoded_bytes()),
            Component::ParentDir => drop(folders.pop()),
            Component::Prefix(_) | Component::RootDir | Component::CurDir => {}
        }
    }
    let mut parts = Vec::<(String, String)>::new();
    for folder in folders {
        let Some(equals) = memchr::memchr(b'=', folder) else { continue };
        let key = decoded(&folder[..equals]);
        let value = decoded(&folder[equals + 1..]);
        if !key.is_empty() {
            parts.retain(|(outer, _)| !outer.eq_ignore_ascii_case(&key));
            parts.push((key, if value == NULL { String::new() } else { value }));
        }
    }
    parts
}

/// Escapes that do not make UTF-8 are left as they are, so that different names stay different.
fn decoded(name: &[u8]) -> String {
    match percent_decode(name).decode_utf8() {
        Ok(text) => trim(&text).to_owned(),
        Err(_) => name.escape_ascii().to_string(),
    }
}
