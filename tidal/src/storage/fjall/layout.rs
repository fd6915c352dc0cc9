//! The names of fjall's files, and the two formats that Tidal reads itself.
//!
//! | File | Content, little-endian |
//! |---|---|
//! | `current` | The number of a list (u64), and the XXH3-128 of that list's file |
//! | A list or a table | Sections, a table of contents, and a footer |
//! | The footer | A magic and two bytes; the contents' XXH3-128, offset (u64) and length (u64) |
//! | A list's section `tables` | Levels (a u8 count) of runs (a u8 count) of tables (a u32 count) |
//! | A table in that section | Its id (u64), a byte, its file's XXH3-128, a sequence number (u64) |

use std::fs::{self, File};
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::{Xxh3Default, xxh3_128};

use crate::model::codec::{Decoded, Reader};
use crate::model::{Error, IoContext, Result};

/// The file whose presence tells fjall that a store exists.
pub(super) const VERSION: &str = "version";
pub(super) const KEYSPACES: &str = "keyspaces";
/// The file whose presence tells fjall that a keyspace exists.
pub(super) const CURRENT: &str = "current";
pub(super) const LIST_PREFIX: &str = "v";
pub(super) const TABLES: &str = "tables";
/// The id of the keyspace in which fjall names the others.
pub(super) const DIRECTORY: u64 = 0;

const FOOTER_BYTES: usize = 38;
/// The magic and the two bytes.
const FOOTER_PREFIX_BYTES: usize = 6;

pub(super) fn keyspace_path(store: &Path, id: u64) -> PathBuf {
    store.join(KEYSPACES).join(id.to_string())
}

pub(super) fn table_path(keyspace: &Path, id: u64) -> PathBuf {
    keyspace.join(TABLES).join(id.to_string())
}

pub(super) fn list_path(keyspace: &Path, number: u64) -> PathBuf {
    keyspace.join(format!("{LIST_PREFIX}{number}"))
}

/// The files that make up a keyspace.
pub(super) struct TableList {
    pub(super) number: u64,
    pub(super) tables: Vec<ListedTable>,
}

pub(super) struct ListedTable {
    pub(super) id: u64,
    /// The checksum of the whole file.
    pub(super) checksum: u128,
}

impl TableList {
    /// Reads the list that a keyspace's `current` points to, and checks its checksum.
    pub(super) fn read(keyspace: &Path) -> Result<Self> {
        let current = keyspace.join(CURRENT);
        let pointer = fs::read(&current).present("read", &current)?;
        let mut reader = Reader::new(&pointer);
        let cut_short = |_| Error::damaged(&current, "it is cut short");
        let number = reader.u64().map_err(cut_short)?;
        let checksum = u128::from_le_bytes(reader.array().map_err(cut_short)?);

        let path = list_path(keyspace, number);
        let bytes = fs::read(&path).present("read", &path)?;
        if xxh3_128(&bytes) != checksum {
            let reason = "it does not match the checksum in `current` beside it";
            return Err(Error::damaged(path, reason));
        }
        check_file(&path, None)?;
        match tables_section(&bytes).map(decode_tables) {
            Some(Ok(tables)) => Ok(Self { number, tables }),
            _ => Err(Error::damaged(path, "it is unreadable")),
        }
    }
}

/// A list's bytes, from the start of its section `tables`.
fn tables_section(list: &[u8]) -> Option<&[u8]> {
    let archive = sfa::Reader::from_reader(&mut Cursor::new(list)).ok()?;
    let start = archive.toc().section(b"tables")?.pos();
    list.get(start as usize..)
}

fn decode_tables(section: &[u8]) -> Decoded<Vec<ListedTable>> {
    let mut reader = Reader::new(section);
    let mut tables = Vec::new();
    for _level in 0..reader.u8()? {
        for _run in 0..reader.u8()? {
            for _table in 0..u32::from_le_bytes(reader.array()?) {
                let id = reader.u64()?;
                let _checksum_kind = reader.u8()?;
                let checksum = u128::from_le_bytes(reader.array()?);
                let _seqno = reader.u64()?;
                tables.push(ListedTable { id, checksum });
            }
        }
    }
    Ok(tables)
}

/// Checks the footer of a list or a table, and every byte if given their checksum. Returns the
/// file's length.
pub(super) fn check_file(path: &Path, checksum: Option<u128>) -> Result<u64> {
    let mut file = File::open(path).present("read", path)?;
    let len = file.metadata().context("read", path)?.len();
    let mut is_sound = has_sound_footer(&mut file, len).context("read", path)?;
    if is_sound && let Some(checksum) = checksum {
        is_sound = checksum_of(&mut file, 0, len).context("read", path)? == checksum;
    }
    if !is_sound {
        return Err(Error::damaged(path, "it is cut short or fails its checksum"));
    }
    Ok(len)
}

/// What a footer says of the table of contents.
struct Footer {
    checksum: u128,
    offset: u64,
    len: u64,
}

impl Footer {
    fn decode(bytes: &[u8; FOOTER_BYTES]) -> Decoded<Self> {
        let mut reader = Reader::new(&bytes[FOOTER_PREFIX_BYTES..]);
        let checksum = u128::from_le_bytes(reader.array()?);
        let offset = reader.u64()?;
        let len = reader.u64()?;
        Ok(Self { checksum, offset, len })
    }
}

fn has_sound_footer(file: &mut File, file_len: u64) -> io::Result<bool> {
    let Some(start) = file_len.checked_sub(FOOTER_BYTES as u64) else { return Ok(false) };
    let mut bytes = [0; FOOTER_BYTES];
    file.seek(SeekFrom::Start(start))?;
    file.read_exact(&mut bytes)?;
    let Ok(footer) = Footer::decode(&bytes) else { return Ok(false) };
    if footer.offset.checked_add(footer.len) != Some(start) {
        return Ok(false);
    }
    Ok(checksum_of(file, footer.offset, footer.len)? == footer.checksum)
}

fn checksum_of(file: &mut File, start: u64, len: u64) -> io::Result<u128> {
    file.seek(SeekFrom::Start(start))?;
    let mut reader = BufReader::with_capacity(len.min(1 << 18) as usize, file.take(len));
    let mut hasher = Xxh3Default::new();
    io::copy(&mut reader, &mut hasher)?;
    Ok(hasher.digest128())
}
