//! The queue and the log, over a file that knows how much of it has been synced.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::disk::{Disk, DiskFile};
use crate::model::{Error, Result};
use crate::wal::{CommitQueue, Frame, Log, LogKey, Lsn, Segment, Segments};
use crate::{check, spawn};

/// The page cache. Like the kernel's, it drops what a failed sync was to write.
#[derive(Default)]
struct Cache {
    /// Written, and not yet synced.
    written: Vec<u8>,
    durable: Vec<u8>,
    fails_once: bool,
}

/// A disk of one file. It keeps only the payloads, in which each request is one byte.
#[derive(Clone, Default)]
struct OneFile {
    cache: Arc<std::sync::Mutex<Cache>>,
}

impl DiskFile for OneFile {
    fn write_at(&self, _: u64, bytes: &[u8]) -> io::Result<()> {
        const FRAME_HEADER: usize = 32;
        // Zeros are the log's padding.
        let payload = bytes.iter().skip(FRAME_HEADER).take_while(|&&byte| byte > 0);
        self.cache.lock().unwrap().written.extend(payload);
        Ok(())
    }

    fn set_len(&self, _: u64) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let cache = &mut *self.cache.lock().unwrap();
        let covered = std::mem::take(&mut cache.written);
        if std::mem::take(&mut cache.fails_once) {
            return Err(io::ErrorKind::Other.into());
        }
        cache.durable.extend(covered);
        Ok(())
    }
}

impl Disk for OneFile {
    fn open(&self, _: &Path) -> io::Result<Arc<dyn DiskFile>> {
        Ok(Arc::new(self.clone()))
    }

    fn read(&self, _: &Path) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn list(&self, _: &Path) -> io::Result<Vec<String>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn rename(&self, _: &Path, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn sync_folder(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

/// A queue that commits to a log.
struct Rig {
    queue: CommitQueue<u8, u8>,
    log: Log,
    file: OneFile,
    is_led: AtomicBool,
}

impl Rig {
    fn new(capacity: usize) -> Arc<Self> {
        let file = OneFile::default();
        let segments =
            Segments { disk: Arc::new(file.clone()), folder: "wal".into(), key: LogKey([1; 32]) };
        let log = Log::open(segments, Lsn { segment: Segment(1), offset: 0 }, &[], Arc::default())
            .unwrap();
        Arc::new(Self { queue: CommitQueue::new(capacity), log, file, is_led: false.into() })
    }

    fn append(&self, group: &[u8]) -> Result<()> {
        let mut frame = Frame::new();
        frame.entries().extend(group);
        self.log.append(&mut frame)
    }

    fn commit(&self, group: Vec<u8>) -> Vec<Result<u8>> {
        assert!(!self.is_led.swap(true, Relaxed), "two leaders at once");
        let synced = self.append(&group).and_then(|()| self.log.sync());
        self.is_led.store(false, Relaxed);
        group.into_iter().map(|request| synced.clone().map(|_| request)).collect()
    }

    /// Says whether it was acknowledged, in which case it must be durable.
    fn write(&self, request: u8) -> bool {
        let Ok(answer) = self.queue.submit(request, 1, |group| self.commit(group)) else {
            return false;
        };
        assert_eq!(answer, request);
        assert!(self.durable().contains(&request));
        true
    }

    fn durable(&self) -> Vec<u8> {
        self.file.cache.lock().unwrap().durable.clone()
    }
}

/// Runs `work` on another thread.
fn beside<T: Send + 'static>(
    rig: &Arc<Rig>,
    work: impl FnOnce(&Rig) -> T + Send + 'static,
) -> loom::thread::JoinHandle<T> {
    let rig = rig.clone();
    spawn(move || work(&rig))
}

#[test]
fn each_writer_is_committed_once_and_answered_after_its_sync() {
    for capacity in [1, 100] {
        check(2, move || {
            let rig = Rig::new(capacity);
            let others = [1, 2].map(|request| beside(&rig, move |rig| rig.write(request)));
            assert!(rig.write(3));
            for other in others {
                assert!(other.join().unwrap());
            }
            assert_eq!(rig.durable().len(), 3);
        });
    }
}

#[test]
fn closing_commits_all_that_was_let_in_and_leaves_nobody_waiting() {
    check(2, || {
        let rig = Rig::new(1);
        let server = beside(&rig, |rig| rig.queue.serve(|group| rig.commit(group)));
        let writer = beside(&rig, |rig| rig.write(1));
        let was_queued = rig.queue.try_push(2, 1).is_ok();
        rig.queue.close();
        server.join().unwrap();
        let durable = rig.durable();
        let was_acknowledged = writer.join().unwrap();
        assert_eq!(durable.contains(&1), was_acknowledged);
        assert_eq!(durable.contains(&2), was_queued);
    });
}

#[test]
fn a_queued_write_is_committed_with_no_other_call() {
    check(3, || {
        let rig = Rig::new(100);
        let done = Arc::new(crate::sync::OnceLock::new());
        let committed = done.clone();
        let server = beside(&rig, move |rig| {
            rig.queue.serve(|group| {
                committed.get_or_init(|| ());
                rig.commit(group)
            })
        });
        rig.queue.try_push(1, 1).unwrap();
        done.wait();
        rig.queue.close();
        server.join().unwrap();
        assert_eq!(rig.durable(), [1]);
    });
}

#[test]
fn no_sync_succeeds_beside_one_that_has_failed() {
    check(3, || {
        let rig = Rig::new(100);
        rig.file.cache.lock().unwrap().fails_once = true;
        let flush = beside(&rig, |rig| rig.log.sync());
        assert!(!rig.write(1));
        // A flush can succeed only if it came before the append, and had nothing to sync.
        if let Ok(end) = flush.join().unwrap() {
            assert_eq!(end.offset, 0);
        }
        assert!(matches!(rig.log.sync(), Err(Error::Halted { .. })));
    });
}
