//! A file that keeps only what was synced, and may tear, reorder or zero the rest.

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
    Write(usize, Vec<u8>),
    Len(usize),
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Len(len) => file.resize(*len, 0),
            Self::Write(at, bytes) => put(file, *at, bytes),
        }
    }

    /// Some of it, whatever became of earlier changes.
    fn apply_in_part(&self, file: &mut Vec<u8>, random: &mut Rng) {
        match (self, random.u8(..6)) {
            (_, 0 | 1) => self.apply(file),
            (Self::Write(at, bytes), 2) => put(file, *at, &bytes[..random.usize(..=bytes.len())]),
            (Self::Write(at, bytes), 3) => {
                let sectors = (*at..).step_by(SECTOR).zip(bytes.chunks(SECTOR));
                sectors.filter(|_| random.u8(..4) > 0).for_each(|(at, bytes)| put(file, at, bytes));
            }
            // The length lands without the bytes, which are then zeros or what the blocks last held.
            (Self::Write(at, bytes), 4) => {
                let mask = if random.bool() { 0 } else { u8::MAX };
                file.resize_with(file.len().max(at + bytes.len()), || random.u8(..) & mask);
            }
            _ => {}
        }
    }
}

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
            unsynced.iter().for_each(|change| change.apply_in_part(durable, random));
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
        self.change(Change::Write(offset as usize, bytes.to_vec()));
        outcome
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.switch.call("set_len").map(|()| self.change(Change::Len(len as usize)))
    }

    /// It covers only what came before it began. As in Linux, one that fails forgets those writes
    /// all the same, and a later one succeeds without them.
    fn sync(&self) -> io::Result<()> {
        let covered = self.content.lock().unsynced.len();
        let outcome = self.switch.call("sync");
        let Content { durable, unsynced, .. } = &mut *self.content.lock();
        for change in unsynced.drain(..covered) {
            match change {
                Change::Write(at, bytes) if outcome.is_err() => put(durable, at + bytes.len(), &[]),
                change => change.apply(durable),
            }
        }
        outcome
    }
}
