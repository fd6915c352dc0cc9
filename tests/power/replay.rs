//! Applying a process's system calls to the model of the disk.
//!
//! Only what lies under the root is followed. A call that the model does not know, and that names
//! anything under the root, is a panic.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::disk::{Disk, Edit, Entry, Inode, ROOT};
use crate::trace::{Call, parse_number, parse_string};

const STDOUT: i64 = 1;

/// The calls that change nothing that the model keeps, and move no offset in a file.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "access", "chmod", "execve", "faccessat", "faccessat2", "fadvise64", "fchmod", "fchmodat",
    "flock", "fstat", "fstatfs", "getdents64", "lstat", "newfstatat", "poll", "ppoll", "pread64",
    "readlink", "readlinkat", "stat", "statfs", "statx",
];
/// The calls that can reach the root without naming it.
const UNFOLLOWABLE: &[&str] = &["chdir", "fchdir", "io_uring_setup", "sync", "syncfs"];

/// What a call has done, as far as a crash is concerned.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Effect {
    /// A rename or a new folder, which are how programs commit.
    Committed,
    /// Any other change to a file or a folder.
    Changed,
    /// A sync has made something durable.
    Synced,
    /// The process has written to its standard output.
    Printed(String),
}

/// An open file or folder under the root.
struct Handle {
    inode: Inode,
    offset: usize,
    appends: bool,
}

/// A path from a folder under the root.
struct Place {
    from: Inode,
    path: PathBuf,
}

pub struct Replay<'a> {
    pub disk: Disk,
    root: &'a Path,
    handles: HashMap<i64, Handle>,
    /// The disk's time when the process started.
    started: u64,
}

/// Puts calls in the order in which they are replayed.
pub fn sort(calls: &mut [Call]) {
    calls.sort_by_key(moment_of);
}

/// A change counts from its return, but two calls count from their start: a print, which another
/// process can see at once, and a close, whose number another thread can be given at once.
fn moment_of(call: &Call) -> u64 {
    let is_print = call.name == "write" && call.number(0) == STDOUT;
    if is_print || call.name == "close" { call.called } else { call.returned }
}

impl<'a> Replay<'a> {
    pub fn new(disk: Disk, root: &'a Path) -> Self {
        Self { started: disk.now, disk, root, handles: HashMap::new() }
    }

    pub fn apply(&mut self, call: &Call) -> Option<Effect> {
        self.disk.now = self.started + moment_of(call);
        match call.name.as_str() {
            "open" => self.open(call, self.place(call, None, 0)?, 1),
            "openat" => self.open(call, self.place(call, Some(0), 1)?, 2),
            "mkdir" => self.create_folder(self.entry(call, None, 0)?),
            "mkdirat" => self.create_folder(self.entry(call, Some(0), 1)?),
            "unlink" | "rmdir" => self.remove(self.entry(call, None, 0)?),
            "unlinkat" => self.remove(self.entry(call, Some(0), 1)?),
            "rename" => self.rename(self.entry(call, None, 0), self.entry(call, None, 1)),
            "renameat2" if call.has_flag(4, "RENAME_EXCHANGE") => self.refuse(call),
            "renameat" | "renameat2" => {
                self.rename(self.entry(call, Some(0), 1), self.entry(call, Some(2), 3))
            }
            "linkat" => {
                let to = self.entry(call, Some(2), 3)?;
                let from = self.entry(call, Some(0), 1).expect("a link leads out of the root");
                self.disk.link(&from, to);
                Some(Effect::Changed)
            }
            "write" if call.number(0) == STDOUT => {
                Some(Effect::Printed(String::from_utf8_lossy(&call.bytes(1)).into_owned()))
            }
            "write" => self.write(call.number(0), written(call)),
            "pwrite64" => {
                let offset = call.number(3) as usize;
                self.edit(call.number(0), Edit::Write { offset, bytes: written(call) })
            }
            "ftruncate" => self.edit(call.number(0), Edit::SetLen(call.number(1) as usize)),
            "copy_file_range" if call.args[1] == "NULL" && call.args[3] == "NULL" => {
                self.copy(call)
            }
            "fsync" | "fdatasync" => {
                let inode = self.handles.get(&call.number(0))?.inode;
                self.disk.sync(inode, self.started + call.called).then_some(Effect::Synced)
            }
            "read" => {
                self.handles.get_mut(&call.number(0))?.offset += call.result as usize;
                None
            }
            "lseek" => {
                self.handles.get_mut(&call.number(0))?.offset = call.result as usize;
                None
            }
            "close" => {
                self.handles.remove(&call.number(0));
                None
            }
            "fcntl" if ["F_GETFD", "F_SETFD", "F_GETFL"].contains(&call.args[1].as_str()) => None,
            "mmap" if !(call.has_flag(2, "PROT_WRITE") && call.has_flag(3, "MAP_SHARED")) => None,
            name if HARMLESS.contains(&name) => None,
            _ => self.refuse(call),
        }
    }

    /// Panics, unless a call that is not modelled has nothing to do with the root.
    fn refuse(&self, call: &Call) -> Option<Effect> {
        let is_under_root = |arg: &String| {
            let is_handle = parse_number(arg).is_some_and(|fd| self.handles.contains_key(&fd));
            is_handle || parse_string(arg).is_some_and(|path| path_of(path).starts_with(self.root))
        };
        let matters =
            UNFOLLOWABLE.contains(&call.name.as_str()) || call.args.iter().any(is_under_root);
        assert!(!matters, "the model of the disk does not know this call: {call:?}");
        None
    }

    /// The place that two arguments name, a folder's descriptor and a path, if it is under the root.
    fn place(&self, call: &Call, folder_arg: Option<usize>, path_arg: usize) -> Option<Place> {
        let path = path_of(call.bytes(path_arg));
        if path.is_absolute() {
            return Some(Place { from: ROOT, path: path.strip_prefix(self.root).ok()?.to_owned() });
        }
        let folder = parse_number(&call.args[folder_arg?])?;
        Some(Place { from: self.handles.get(&folder)?.inode, path })
    }

    fn entry(&self, call: &Call, folder_arg: Option<usize>, path_arg: usize) -> Option<Entry> {
        let place = self.place(call, folder_arg, path_arg)?;
        Some(self.disk.entry(place.from, &place.path))
    }

    fn open(&mut self, call: &Call, place: Place, flags_arg: usize) -> Option<Effect> {
        let has = |flag| call.has_flag(flags_arg, flag);
        assert!(!has("O_SYNC") && !has("O_DSYNC"), "the model does not know these flags: {call:?}");
        let mut effect = None;
        let inode = match self.disk.find(place.from, &place.path) {
            _ if has("O_TMPFILE") => self.disk.create_file(None),
            Some(inode) if has("O_TRUNC") => {
                self.disk.edit(inode, Edit::SetLen(0));
                effect = Some(Effect::Changed);
                inode
            }
            Some(inode) => inode,
            None if has("O_CREAT") => {
                effect = Some(Effect::Changed);
                self.disk.create_file(Some(self.disk.entry(place.from, &place.path)))
            }
            // Another thread removed the name between this open and its return.
            None if has("O_RDONLY") => return None,
            None => panic!("the model lacks {:?}", place.path),
        };
        self.handles.insert(call.result, Handle { inode, offset: 0, appends: has("O_APPEND") });
        effect
    }

    fn create_folder(&mut self, entry: Entry) -> Option<Effect> {
        self.disk.create_folder(entry);
        Some(Effect::Committed)
    }

    fn remove(&mut self, entry: Entry) -> Option<Effect> {
        self.disk.remove(entry);
        Some(Effect::Changed)
    }

    fn rename(&mut self, from: Option<Entry>, to: Option<Entry>) -> Option<Effect> {
        assert_eq!(from.is_some(), to.is_some(), "a rename crosses the root: {from:?} {to:?}");
        self.disk.rename(from?, to?);
        Some(Effect::Committed)
    }

    fn edit(&mut self, fd: i64, edit: Edit) -> Option<Effect> {
        self.disk.edit(self.handles.get(&fd)?.inode, edit);
        Some(Effect::Changed)
    }

    /// Writes at a handle's own offset.
    fn write(&mut self, fd: i64, bytes: Vec<u8>) -> Option<Effect> {
        let handle = self.handles.get_mut(&fd)?;
        if handle.appends {
            handle.offset = self.disk.content(handle.inode).len();
        }
        let offset = handle.offset;
        handle.offset += bytes.len();
        self.edit(fd, Edit::Write { offset, bytes })
    }

    fn copy(&mut self, call: &Call) -> Option<Effect> {
        let Some(source) = self.handles.get_mut(&call.number(0)) else { return self.refuse(call) };
        let bytes = self.disk.content(source.inode).read(source.offset, call.result as usize);
        source.offset += bytes.len();
        self.write(call.number(2), bytes)
    }
}

/// A write may take fewer bytes than it is given.
fn written(call: &Call) -> Vec<u8> {
    let mut bytes = call.bytes(1);
    bytes.truncate(call.result as usize);
    bytes
}

fn path_of(bytes: Vec<u8>) -> PathBuf {
    String::from_utf8_lossy(&bytes).into_owned().into()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::image::{Image, Item};
    use crate::trace::parse;

    /// Replays a trace of the root `/r`, whose strings are written plainly.
    fn replay(trace: &str) -> Disk {
        let mut escaped = Vec::new();
        for (nth, part) in trace.split('"').enumerate() {
            if nth % 2 == 0 {
                escaped.push(part.to_owned());
            } else {
                escaped.push(part.bytes().map(|byte| format!("\\x{byte:02x}")).collect());
            }
        }
        let mut calls = parse(&escaped.join("\""));
        sort(&mut calls);
        let mut replay = Replay::new(Disk::default(), Path::new("/r"));
        for call in &calls {
            replay.apply(call);
        }
        replay.disk
    }

    fn spell(image: &Image) -> String {
        let spell_item = |(path, item): (&PathBuf, &Item)| match item {
            Item::Folder => format!("{}/", path.display()),
            Item::File(content) => {
                format!("{}={}", path.display(), content.read(0, content.len()).escape_ascii())
            }
        };
        Vec::from_iter(image.items.iter().map(spell_item)).join(" ")
    }

    const WRITE: &str = r#"1 openat(AT_FDCWD, "/r", O_RDONLY) = 3
        1 openat(3, "a", O_WRONLY|O_CREAT, 0666) = 4
        1 write(4, "old", 3) = 3"#;

    #[test]
    fn a_name_and_its_content_each_need_their_own_sync() {
        let durable = |syncs: &str| spell(&replay(&format!("{WRITE}\n{syncs}")).durable_image());
        assert_eq!(durable("1 fsync(4) = 0"), "");
        assert_eq!(durable("1 fsync(3) = 0"), "a=");
        assert_eq!(durable("1 fsync(3) = 0\n1 fdatasync(4) = 0"), "a=old");
    }

    #[test]
    fn a_sync_does_not_cover_a_write_that_returns_while_it_runs() {
        let disk = replay(&format!(
            r#"{WRITE}
            1 fsync(3) = 0
            1 fsync(4 <unfinished ...>
            2 pwrite64(4, "new", 3, 0) = 3
            1 <... fsync resumed>) = 0"#
        ));
        assert_eq!(spell(&disk.durable_image()), "a=old");
        assert_eq!(spell(&disk.visible_image()), "a=new");
    }

    #[test]
    fn a_slow_close_in_another_thread_hides_no_write_from_a_sync() {
        let disk = replay(&format!(
            r#"2 close(9 <unfinished ...>
            {WRITE}
            1 fsync(3) = 0
            1 fsync(4) = 0
            2 <... close resumed>) = 0"#
        ));
        assert_eq!(spell(&disk.durable_image()), "a=old");
    }

    #[test]
    fn an_unsynced_rename_survives_whole_or_not_at_all_and_perhaps_without_its_data() {
        let disk = replay(&format!("{WRITE}\n1 fsync(3) = 0\n1 rename(\"/r/a\", \"/r/b\") = 0"));
        let mut random = fastrand::Rng::with_seed(1);
        let images = BTreeSet::from_iter((0..500).map(|_| spell(&disk.torn_image(&mut random))));
        assert_eq!(
            Vec::from_iter(images),
            ["a=", r"a=\x00\x00\x00", "a=old", "b=", r"b=\x00\x00\x00", "b=old"]
        );
    }

    #[test]
    #[should_panic(expected = "does not know this call")]
    fn a_call_that_the_model_does_not_know_is_refused() {
        replay(&format!("{WRITE}\n1 fallocate(4, 0, 0, 4096) = 0"));
    }
}
