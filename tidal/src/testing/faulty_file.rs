//! A simulated file, which at a power cut keeps for certain only what was synced.
//!
//! It has two copies of its bytes, as a real file has in the page cache and on the disk:
//!
//! ```text
//! write ─▶ cached, which reads see
//!       └▶ unsynced ─ sync ─▶ durable
//! ```
//!
//! At a power cut each unsynced change may land, be lost, be torn, or leave zeros or junk, whatever
//! became of the changes before it. The cached copy then starts again from the durable one.

use std::io;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::switch::Switch;
use crate::disk::DiskFile;

/// What lands whole or not at all. A real disk's is larger, which can only be kinder.
const SECTOR: usize = 16;

pub struct FaultyFile {
    switch: Arc<Switch>,
    content: Mutex<Content>,
}

#[derive(Default)]
struct Content {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
}

enum Change {
    Write { at: usize, bytes: Vec<u8> },
    SetLen(usize),
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write { at, bytes } => put(file, *at, bytes),
            Self::SetLen(len) => file.resize(*len, 0),
        }
    }

    /// Applies what a power cut leaves of it.
    fn apply_in_part(&self, file: &mut Vec<u8>, random: &mut Rng) {
        let fate = random.u8(..6);
        if fate < 2 {
            self.apply(file);
            return;
        }
        // A change of length lands whole or not at all.
        let Self::Write { at, bytes } = self else { return };
        match fate {
            // Its start lands.
            2 => put(file, *at, &bytes[..random.usize(..=bytes.len())]),
            // Some of its sectors land.
            3 => {
                for (nth, sector) in bytes.chunks(SECTOR).enumerate() {
                    if random.u8(..4) > 0 {
                        put(file, at + nth * SECTOR, sector);
                    }
                }
            }
            // The length lands without the bytes, which are then zeros or what the blocks last held.
            4 => {
                let mask = if random.bool() { 0 } else { u8::MAX };
                file.resize_with(file.len().max(at + bytes.len()), || random.u8(..) & mask);
            }
            // None of it lands.
            _ => {}
        }
    }
}

/// Writes the bytes, and first lengthens the file with zeros if it is too short.
fn put(file: &mut Vec<u8>, at: usize, bytes: &[u8]) {
    file.resize(file.len().max(at + bytes.len()), 0);
    file[at..at + bytes.len()].copy_from_slice(bytes);
}

impl FaultyFile {
    pub(super) fn new(switch: Arc<Switch>) -> Self {
        Self { switch, content: Mutex::default() }
    }

    pub(super) fn read(&self) -> Vec<u8> {
        self.content.lock().cached.clone()
    }

    /// With no `random`, nothing that was unsynced survives.
    pub(super) fn cut_power(&self, random: Option<&mut Rng>) {
        let Content { cached, durable, unsynced } = &mut *self.content.lock();
        if let Some(random) = random {
            for change in unsynced.iter() {
                change.apply_in_part(durable, random);
            }
        }
        unsynced.clear();
        cached.clone_from(durable);
    }

    fn change(&self, change: Change) {
        let mut content = self.content.lock();
        change.apply(&mut content.cached);
        content.unsynced.push(change);
    }
}

impl DiskFile for FaultyFile {
    /// A write that fails leaves half of itself behind.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let outcome = self.switch.call("write");
        let bytes = if outcome.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        self.change(Change::Write { at: offset as usize, bytes: bytes.to_vec() });
        outcome
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.switch.call("set_len")?;
        self.change(Change::SetLen(len as usize));
        Ok(())
    }

    /// A sync covers only the writes from before it began. As in Linux, one that fails forgets those writes
    /// all the same, and a later one succeeds without them.
    fn sync(&self) -> io::Result<()> {
        let covered = self.content.lock().unsynced.len();
        let outcome = self.switch.call("sync");
        let Content { durable, unsynced, .. } = &mut *self.content.lock();
        for change in unsynced.drain(..covered) {
            match change {
                // The file grows, but only by zeros.
                Change::Write { at, bytes } if outcome.is_err() => {
                    put(durable, at + bytes.len(), &[])
                }
                change => change.apply(durable),
            }
        }
        outcome
    }
}
