//! Checks fjall's folder before fjall sees it.
//!
//! fjall takes a missing file for an unfinished step, and tidies up by deleting what depended on
//! it. It trusts its list of tables without checking the checksum that it stores for it, panics at
//! a stray folder, and allocates what a table's footer says before checking that.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::{Xxh3Default, xxh3_128};

use crate::model::codec::{Decoded, Reader};
use crate::model::{Error, IoContext, Result};
use crate::storage::Inventory;

/// The keyspace in which fjall lists the others.
pub(super) const DIRECTORY_KEYSPACE: u64 = 0;
const VERSION: &[u8] = b"FJL\x03";
const JOURNAL: &str = "0.jnl";
/// A table ends with a magic, two bytes, and the checksum, place and length of its contents page.
const FOOTER_BYTES: usize = 38;

/// How much of each table is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Footer,
    Whole,
}

/// What a look at the store's files has found.
#[derive(Default)]
pub(crate) struct FileCheck {
    pub(crate) tables: u64,
    pub(crate) bytes: u64,
    /// Each after the partition that it is in, if any.
    pub(crate) faults: Vec<(Option<String>, Error)>,
}

pub(super) fn keyspace_path(store: &Path, id: u64) -> PathBuf {
    store.join("keyspaces").join(id.to_string())
}

impl FileCheck {
    pub(crate) fn of(store: &Path, expected: &Inventory, depth: Depth) -> Self {
        let mut survey = Self::default();
        survey.note(None, check_root(store));
        survey.keyspace(None, &keyspace_path(store, DIRECTORY_KEYSPACE), Depth::Whole);
        for (name, &id) in expected {
            survey.keyspace(Some(name), &keyspace_path(store, id), depth);
        }
        let is_listed = |id: u64| id == DIRECTORY_KEYSPACE || expected.values().any(|&e| e == id);
        for id in survey.note(None, keyspace_ids(store)).unwrap_or_default() {
            if !is_listed(id) {
                // It was being made or removed, so a crash may have left it without some files.
                let mut other = Self::default();
                other.keyspace(None, &keyspace_path(store, id), Depth::Footer);
                let is_there =
                    |error: &Error| !matches!(error, Error::Damaged { path, .. } if !path.exists());
                survey.faults.extend(other.faults.into_iter().filter(|(_, error)| is_there(error)));
            }
        }
        survey
    }

    pub(super) fn into_result(self) -> Result<()> {
        self.faults.into_iter().next().map_or(Ok(()), |(_, error)| Err(error))
    }

    fn note<T>(&mut self, partition: Option<&str>, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.faults.push((partition.map(str::to_owned), error))).ok()
    }

    fn keyspace(&mut self, partition: Option<&str>, keyspace: &Path, depth: Depth) {
        let Some(list) = self.note(partition, TableList::read(keyspace)) else { return };
        // A stray file harms no row.
        self.note(None, check_strays(&keyspace.join("tables")));
        for (path, checksum) in list.tables {
            let whole = (depth == Depth::Whole).then_some(checksum);
            self.bytes += self.note(partition, check_table(&path, whole)).unwrap_or(0);
            self.tables += 1;
        }
    }
}

/// The files that make up a keyspace.
pub(super) struct TableList {
    pub(super) path: PathBuf,
    /// Each with the checksum of all its bytes.
    pub(super) tables: Vec<(PathBuf, u128)>,
}

impl TableList {
    /// `current` holds the number and the checksum of the file that lists the tables.
    pub(super) fn read(keyspace: &Path) -> Result<Self> {
        let current = keyspace.join("current");
        let pointer = fs::read(&current).present("read", &current)?;
        let mut reader = Reader::new(&pointer);
        let (Ok(number), Ok(checksum)) = (reader.u64(), reader.array()) else {
            return Err(Error::damaged(current, "it is cut short"));
        };
        let path = keyspace.join(format!("v{number}"));
        let bytes = fs::read(&path).present("read", &path)?;
        if xxh3_128(&bytes).to_le_bytes() != checksum {
            return Err(Error::damaged(
                path,
                "it does not match the checksum in `current` beside it",
            ));
        }
        check_table(&path, None)?;
        let start = sfa::Reader::new(&path)
            .ok()
            .and_then(|list| Some(list.toc().section(b"tables")?.pos()));
        let section = start.and_then(|start| bytes.get(start as usize..)).unwrap_or_default();
        let Ok(listed) = Self::decode(Reader::new(section)) else {
            return Err(Error::damaged(path, "it is unreadable"));
        };
        let locate =
            |(id, checksum): (u64, u128)| (keyspace.join(format!("tables/{id}")), checksum);
        Ok(Self { path, tables: listed.into_iter().map(locate).collect() })
    }

    /// Levels of runs of tables.
    fn decode(mut reader: Reader<'_>) -> Decoded<Vec<(u64, u128)>> {
        let mut tables = Vec::new();
        for _ in 0..reader.u8()? {
            for _ in 0..reader.u8()? {
                for _ in 0..u32::from_le_bytes(reader.array()?) {
                    let (id, _kind, checksum, _seqno) =
                        (reader.u64()?, reader.u8()?, reader.array()?, reader.u64()?);
                    tables.push((id, u128::from_le_bytes(checksum)));
                }
            }
        }
        Ok(tables)
    }
}

/// Without its version file fjall starts afresh, and without its journal it hides every row.
fn check_root(store: &Path) -> Result<()> {
    let version = store.join("version");
    if fs::read(&version).present("read", &version)? != VERSION {
        return Err(Error::damaged(version, "it is not as fjall 3 writes it"));
    }
    let (lock, journal) = (store.join("lock"), store.join(JOURNAL));
    fs::metadata(&lock).present("read", &lock)?;
    let mut first = [0];
    File::open(&journal).and_then(|mut file| file.read(&mut first)).present("read", &journal)?;
    if first != [0] {
        return Err(Error::damaged(journal, "it should be empty"));
    }
    let is_journal = |name: &str| name.to_ascii_lowercase().ends_with(".jnl");
    refuse_strays(store, |name, _| name == JOURNAL || !is_journal(name)).map(drop)
}

fn keyspace_ids(store: &Path) -> Result<Vec<u64>> {
    let belongs = |name: &str, is_file: bool| is_file != name.parse::<u64>().is_ok();
    let names = refuse_strays(&store.join("keyspaces"), belongs)?;
    Ok(names.iter().filter_map(|name| name.parse().ok()).collect())
}

/// fjall passes over the files that macOS leaves.
fn check_strays(tables: &Path) -> Result<()> {
    let is_known =
        |name: &str| name.parse::<u64>().is_ok() || name == ".DS_Store" || name.starts_with("._");
    refuse_strays(tables, |name, is_file| is_file && is_known(name)).map(drop)
}

/// The names in a folder. `belongs` is told each, and whether it is a file's.
fn refuse_strays(folder: &Path, belongs: impl Fn(&str, bool) -> bool) -> Result<Vec<String>> {
    let name_of = |entry: io::Result<fs::DirEntry>| {
        let entry = entry.context("list", folder)?;
        let name = entry
            .file_name()
            .into_string()
            .ok()
            .filter(|name| belongs(name, entry.path().is_file()));
        name.ok_or_else(|| Error::damaged(entry.path(), "it does not belong in the store"))
    };
    fs::read_dir(folder).present("read", folder)?.map(name_of).collect()
}

/// Checks the footer, and every byte if given their checksum. Returns the length.
fn check_table(path: &Path, whole: Option<u128>) -> Result<u64> {
    let mut file = File::open(path).present("read", path)?;
    let len = file.metadata().context("read", path)?.len();
    let mut is_sound = has_footer(&mut file, len).context("read", path)?;
    if let Some(checksum) = whole.filter(|_| is_sound) {
        is_sound = checksum_of(&mut file, 0, len).context("read", path)? == checksum;
    }
    is_sound
        .then_some(len)
        .ok_or_else(|| Error::damaged(path, "it is cut short or fails its checksum"))
}

fn has_footer(file: &mut File, len: u64) -> io::Result<bool> {
    let Some(end) = len.checked_sub(FOOTER_BYTES as u64) else { return Ok(false) };
    let mut footer = [0; FOOTER_BYTES];
    file.seek(SeekFrom::Start(end)).and_then(|_| file.read_exact(&mut footer))?;
    let mut reader = Reader::new(&footer[6..]);
    Ok(match (reader.array(), reader.u64(), reader.u64()) {
        (Ok(checksum), Ok(start), Ok(page)) if start.checked_add(page) == Some(end) => {
            checksum_of(file, start, page)? == u128::from_le_bytes(checksum)
        }
        _ => false,
    })
}

fn checksum_of(file: &mut File, start: u64, len: u64) -> io::Result<u128> {
    file.seek(SeekFrom::Start(start))?;
    let (mut reader, mut hasher) =
        (BufReader::with_capacity(len.min(1 << 18) as usize, file.take(len)), Xxh3Default::new());
    io::copy(&mut reader, &mut hasher)?;
    Ok(hasher.digest128())
}
