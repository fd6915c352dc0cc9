//! The files and folders under a root, as a value.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};

/// What a file holds. Trailing zeros take no memory, since fjall's journal is 64 MiB of them.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Content {
    /// Does not end with a zero.
    head: Vec<u8>,
    len: usize,
}

impl Content {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn read(&self, offset: usize, len: usize) -> Vec<u8> {
        (offset..offset + len).map(|at| self.head.get(at).copied().unwrap_or(0)).collect()
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let end = offset + bytes.len();
        if self.head.len() < end {
            self.head.resize(end, 0);
        }
        self.head[offset..end].copy_from_slice(bytes);
        self.set_len(self.len.max(end));
    }

    pub fn set_len(&mut self, len: usize) {
        self.len = len;
        self.head.truncate(len);
        self.head.truncate(len_without_zeros(&self.head));
    }
}

fn len_without_zeros(mut bytes: &[u8]) -> usize {
    // Whole pages go first, which is quick even in a build that is not optimised.
    while let Some(rest) = bytes.strip_suffix(&[0; 4096]) {
        bytes = rest;
    }
    bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Item {
    Folder,
    File(Content),
}

/// Each item by its path from the root. A folder sorts before what is in it.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Image {
    pub items: BTreeMap<PathBuf, Item>,
}

impl Image {
    pub fn read(root: &Path) -> Self {
        let mut image = Self::default();
        let mut folders = vec![root.to_owned()];
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).unwrap() {
                let path = entry.unwrap().path();
                let name = path.strip_prefix(root).unwrap().to_owned();
                if path.is_dir() {
                    image.items.insert(name, Item::Folder);
                    folders.push(path);
                } else {
                    let bytes = fs::read(path).unwrap();
                    let head = bytes[..len_without_zeros(&bytes)].to_vec();
                    image.items.insert(name, Item::File(Content { head, len: bytes.len() }));
                }
            }
        }
        image
    }

    /// Writes the image to an empty folder.
    pub fn write(&self, root: &Path) {
        for (name, item) in &self.items {
            match item {
                Item::Folder => fs::create_dir(root.join(name)).unwrap(),
                Item::File(content) => {
                    let mut file = File::create_new(root.join(name)).unwrap();
                    file.write_all(&content.head).unwrap();
                    file.set_len(content.len as u64).unwrap();
                }
            }
        }
    }

    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.items.hash(&mut hasher);
        hasher.finish()
    }

    /// A path at which two images differ.
    pub fn difference<'a>(&'a self, other: &'a Self) -> Option<&'a PathBuf> {
        let mut paths = self.items.keys().chain(other.items.keys());
        paths.find(|&path| self.items.get(path) != other.items.get(path))
    }
}
