//! The files of a folder, at any depth and in an order that is the same on every run.
//!
//! Tools that write a folder keep their own marks and unfinished work in it, under names that start
//! with `_` or `.`, so those are passed over. So are files of no bytes, which stand for parts that had
//! no rows.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::report::{Error, Message, Result};

/// Where Delta Lake and Hudi record which of a table's files still count.
const TABLE_LOGS: [&str; 2] = ["_delta_log", ".hoodie"];

#[derive(Default)]
pub(super) struct Listing {
    /// There is at least one.
    pub(super) files: Vec<PathBuf>,
    /// Why they may not be the rows that the folder stands for.
    pub(super) note: Option<Message>,
}

#[derive(Default)]
struct Search {
    found: Listing,
    /// The folders that wait to be searched.
    folders: Vec<PathBuf>,
    /// Links to folders wait until no real one does, so that a folder goes by its own name.
    links: Vec<PathBuf>,
}

pub(super) fn list(root: &Path) -> Result<Listing> {
    let mut search = Search { folders: vec![root.to_owned()], ..Search::default() };
    let real_root = root.canonicalize().map_err(|error| unreadable(root, error))?;
    let mut searched = HashSet::new();
    while let Some(folder) = search.folders.pop().or_else(|| search.links.pop()) {
        let real = folder.canonicalize().map_err(|error| unreadable(&folder, error))?;
        // A link up out of the folder is a loop too, and would take in all that is beside it.
        let is_above = real != real_root && real_root.starts_with(&real);
        if !is_above && searched.insert(real) {
            search.add_entries(&folder)?;
        }
    }
    let mut listing = search.found;
    if listing.files.is_empty() {
        return Err(Error::invalid(format!(
            "the folder {} has no files to read; those that are empty, or whose names start with _ \
             or a dot, are passed over",
            root.display()
        )));
    }
    listing.files.sort_by_cached_key(|path| (natural_key(path), path.clone()));
    Ok(listing)
}

impl Search {
    fn add_entries(&mut self, folder: &Path) -> Result<()> {
        let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let mut entries = entries.map_err(|error| unreadable(folder, error))?;
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        for entry in entries {
            let path = entry.path();
            let name = entry.file_name().to_string_lossy().into_owned();
            if TABLE_LOGS.contains(&name.as_str()) {
                self.found.note = Some(Message::from(format!(
                    "{} is not read, so files that the table has since replaced count too; if it has \
                     had updates or deletes, export its rows first",
                    path.display()
                )));
            }
            // A partition's key may start with `_`, as `_day=1` does.
            let is_partition = name.contains('=') && path.is_dir();
            if name.starts_with('.') || (name.starts_with('_') && !is_partition) {
                continue;
            }
            let target = fs::metadata(&path).map_err(|error| unreadable(&path, error))?;
            if target.is_file() && target.len() > 0 {
                self.found.files.push(path);
            } else if target.is_dir() && path.is_symlink() {
                self.links.push(path);
            } else if target.is_dir() {
                self.folders.push(path);
            }
        }
        Ok(())
    }
}

fn unreadable(path: &Path, error: std::io::Error) -> Error {
    Error::from(error).context(format_args!("cannot read {}", path.display()))
}

/// A run of digits or of other bytes. Numbers compare by their length first, so `9` is before `10`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Run {
    Number { digits: usize, text: Vec<u8> },
    Other(Vec<u8>),
}

/// The runs of each part of a path.
fn natural_key(path: &Path) -> Vec<Vec<Run>> {
    let run_of = |bytes: &[u8]| {
        if !bytes.iter().all(u8::is_ascii_digit) {
            return Run::Other(bytes.to_vec());
        }
        let zeros = bytes.iter().take_while(|&&digit| digit == b'0').count();
        Run::Number { digits: bytes.len() - zeros, text: bytes[zeros..].to_vec() }
    };
    let is_one_run = |a: &u8, b: &u8| a.is_ascii_digit() == b.is_ascii_digit();
    path.iter()
        .map(|part| part.as_encoded_bytes().chunk_by(is_one_run).map(run_of).collect())
        .collect()
}
