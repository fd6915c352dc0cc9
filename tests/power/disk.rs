//! A model of a file system that promises no more than POSIX does.
//!
//! - Syncing a file makes its content and its length durable, and not its name.
//! - Syncing a folder makes its entries durable, and not what they name, nor its own name.
//! - A sync covers only the changes that had returned when it was called.
//! - A rename is atomic. One between two folders is durable once either is synced.
//! - Of the changes that are not durable, any subset may survive, and a write by the sector.
//!
//! Owners, modes and times are not modelled.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::image::{Content, Image, Item};

const SECTOR: usize = 512;

/// The number of a file or a folder.
pub type Inode = usize;
pub const ROOT: Inode = 0;

/// A name in a folder.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub folder: Inode,
    pub name: String,
}

type Entries = BTreeMap<Entry, Inode>;

/// An atomic change to folders. A rename both removes an entry and adds one.
#[derive(Clone)]
struct Relink {
    removed: Option<Entry>,
    added: Option<Entry>,
    inode: Inode,
    time: u64,
    is_durable: bool,
}

impl Relink {
    fn apply(&self, entries: &mut Entries) {
        if let Some(entry) = &self.removed {
            entries.remove(entry);
        }
        if let Some(entry) = &self.added {
            entries.insert(entry.clone(), self.inode);
        }
    }

    fn touches(&self, folder: Inode) -> bool {
        self.removed.iter().chain(&self.added).any(|entry| entry.folder == folder)
    }
}

/// A change to a file.
#[derive(Clone)]
pub enum Edit {
    Write { offset: usize, bytes: Vec<u8> },
    SetLen(usize),
}

impl Edit {
    fn apply(&self, content: &mut Content) {
        match self {
            Self::Write { offset, bytes } => content.write(*offset, bytes),
            Self::SetLen(len) => content.set_len(*len),
        }
    }

    /// Applies the parts for which `survives` says so.
    fn apply_in_part(&self, content: &mut Content, mut survives: impl FnMut() -> bool) {
        let Self::Write { offset, bytes } = self else {
            if survives() {
                self.apply(content);
            }
            return;
        };
        let end = offset + bytes.len();
        let mut start = *offset;
        while start < end {
            let stop = end.min((start / SECTOR + 1) * SECTOR);
            if survives() {
                content.write(start, &bytes[start - offset..stop - offset]);
            }
            start = stop;
        }
        // The length may reach the disk without the data.
        if end > content.len() && survives() {
            content.set_len(end);
        }
    }
}

#[derive(Clone)]
struct TimedEdit {
    edit: Edit,
    time: u64,
}

#[derive(Clone, Default)]
struct FileState {
    visible: Content,
    durable: Content,
    /// What turns `durable` into `visible`, oldest first.
    unsynced: Vec<TimedEdit>,
}

#[derive(Clone, Default)]
pub struct Disk {
    /// Every inode that is not here is a folder.
    files: BTreeMap<Inode, FileState>,
    last_inode: Inode,
    /// Every change to a folder, oldest first.
    relinks: Vec<Relink>,
    visible: Entries,
    /// The time that is given to changes. It never goes back.
    pub now: u64,
}

impl Disk {
    /// A disk on which all of an image is durable.
    pub fn holding(image: &Image) -> Self {
        let mut disk = Self::default();
        for (path, item) in &image.items {
            let entry = disk.entry(ROOT, path);
            match item {
                Item::Folder => disk.create_folder(entry),
                Item::File(content) => {
                    let inode = disk.create_file(Some(entry));
                    disk.file(inode).visible = content.clone();
                    disk.file(inode).durable = content.clone();
                }
            }
        }
        for relink in &mut disk.relinks {
            relink.is_durable = true;
        }
        disk
    }

    /// The entry at a path from a folder. Only its last part need not exist.
    pub fn entry(&self, from: Inode, path: &Path) -> Entry {
        let folder = self.find(from, path.parent().unwrap());
        let folder = folder.unwrap_or_else(|| panic!("the model lacks the folder of {path:?}"));
        Entry { folder, name: path.file_name().unwrap().to_str().unwrap().to_owned() }
    }

    /// What a path from a folder leads to.
    pub fn find(&self, from: Inode, path: &Path) -> Option<Inode> {
        let mut inode = from;
        for name in path {
            let entry = Entry { folder: inode, name: name.to_str().unwrap().to_owned() };
            inode = *self.visible.get(&entry)?;
        }
        Some(inode)
    }

    pub fn content(&self, file: Inode) -> &Content {
        &self.files[&file].visible
    }

    /// With no entry the file has no name, like one opened with `O_TMPFILE`.
    pub fn create_file(&mut self, entry: Option<Entry>) -> Inode {
        self.last_inode += 1;
        self.files.insert(self.last_inode, FileState::default());
        self.relink(None, entry, self.last_inode);
        self.last_inode
    }

    pub fn create_folder(&mut self, entry: Entry) {
        self.last_inode += 1;
        self.relink(None, Some(entry), self.last_inode);
    }

    pub fn link(&mut self, from: &Entry, to: Entry) {
        self.relink(None, Some(to), self.visible[from]);
    }

    pub fn rename(&mut self, from: Entry, to: Entry) {
        let inode = self.visible[&from];
        self.relink(Some(from), Some(to), inode);
    }

    pub fn remove(&mut self, entry: Entry) {
        let inode = self.visible[&entry];
        self.relink(Some(entry), None, inode);
    }

    fn relink(&mut self, removed: Option<Entry>, added: Option<Entry>, inode: Inode) {
        let relink = Relink { removed, added, inode, time: self.now, is_durable: false };
        relink.apply(&mut self.visible);
        self.relinks.push(relink);
    }

    pub fn edit(&mut self, file: Inode, edit: Edit) {
        let time = self.now;
        let file = self.file(file);
        edit.apply(&mut file.visible);
        file.unsynced.push(TimedEdit { edit, time });
    }

    fn file(&mut self, inode: Inode) -> &mut FileState {
        self.files.get_mut(&inode).expect("a folder is being written to")
    }

    /// Ends a sync that was called at the time `called`. Says whether it made anything durable.
    pub fn sync(&mut self, inode: Inode, called: u64) -> bool {
        if let Some(file) = self.files.get_mut(&inode) {
            let covered = file.unsynced.partition_point(|each| each.time < called);
            for each in file.unsynced.drain(..covered) {
                each.edit.apply(&mut file.durable);
            }
            return covered > 0;
        }
        let mut had_effect = false;
        for relink in &mut self.relinks {
            if !relink.is_durable && relink.time < called && relink.touches(inode) {
                relink.is_durable = true;
                had_effect = true;
            }
        }
        had_effect
    }

    /// What programs see, and so what a kill leaves.
    pub fn visible_image(&self) -> Image {
        self.image(&self.visible, |file| file.visible.clone())
    }

    /// What a power cut leaves at the least.
    pub fn durable_image(&self) -> Image {
        self.image(&self.surviving_entries(|| false), |file| file.durable.clone())
    }

    /// What a power cut leaves if some of what was not synced had reached the disk.
    pub fn torn_image(&self, random: &mut Rng) -> Image {
        // Names without their data, and the reverse, are what real file systems most often leave.
        let odds = [0.0, 0.3, 0.5, 0.7, 1.0];
        let odds_of_names = random.choice(odds).unwrap();
        let odds_of_data = random.choice(odds).unwrap();
        let entries = self.surviving_entries(|| random.f64() < odds_of_names);
        self.image(&entries, |file| {
            let mut content = file.durable.clone();
            for each in &file.unsynced {
                each.edit.apply_in_part(&mut content, || random.f64() < odds_of_data);
            }
            content
        })
    }

    fn surviving_entries(&self, mut survives: impl FnMut() -> bool) -> Entries {
        let mut entries = Entries::new();
        for relink in &self.relinks {
            if relink.is_durable || survives() {
                relink.apply(&mut entries);
            }
        }
        entries
    }

    /// All that can be reached from the root.
    fn image(&self, entries: &Entries, mut content: impl FnMut(&FileState) -> Content) -> Image {
        let mut image = Image::default();
        let mut folders = vec![(ROOT, PathBuf::new())];
        while let Some((folder, path)) = folders.pop() {
            let first = Entry { folder, name: String::new() };
            let end = Entry { folder: folder + 1, name: String::new() };
            for (entry, inode) in entries.range(first..end) {
                let path = path.join(&entry.name);
                match self.files.get(inode) {
                    Some(file) => {
                        image.items.insert(path, Item::File(content(file)));
                    }
                    None => {
                        image.items.insert(path.clone(), Item::Folder);
                        folders.push((*inode, path));
                    }
                }
            }
        }
        image
    }
}
