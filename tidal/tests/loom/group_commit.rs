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

#[derive(Default)]
struct Cache {
    written: Vec<u8>,
    durable: Vec<u8>,
    fails_once: bool,
}

/// It keeps only the payloads, in which each request is one byte.
#[derive(Clone, Default)]
struct OneFile(Arc<std::sync::Mutex<Cache>>);

impl DiskFile for OneFile {
    fn write_at(&self, _: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.lock().unwrap().written.extend(bytes.iter().skip(32).take_while(|&&byte| byte > 0));
        Ok(())
    }

    fn set_len(&self, _: u64) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let cache = &mut *self.0.lock().unwrap();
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
        frame.records().extend(group);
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
        let outcome = self.queue.submit(request, 1, |group| self.commit(group));
        outcome
            .inspect(|&answer| assert!(answer == request && self.durable().contains(&request)))
            .is_ok()
    }

    fn durable(&self) -> Vec<u8> {
        self.file.0.lock().unwrap().durable.clone()
    }
}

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
            assert!(rig.write(3) && others.into_iter().all(|other| other.join().unwrap()));
            assert_eq!(rig.durable().len(), 3);
        });
    }
}

#[test]
fn closing_commits_all_that_was_let_in_and_leaves_nobody_waiting() {
    check(2, || {
        let rig = Rig::new(1);
        let (server, writer) = (
            beside(&rig, |rig| rig.queue.serve(|group| rig.commit(group))),
            beside(&rig, |rig| rig.write(1)),
        );
        let was_queued = rig.queue.try_push(2, 1).is_ok();
        rig.queue.close();
        server.join().unwrap();
        let durable = rig.durable();
        assert_eq!(
            (durable.contains(&1), durable.contains(&2)),
            (writer.join().unwrap(), was_queued)
        );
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
        rig.file.0.lock().unwrap().fails_once = true;
        let flush = beside(&rig, |rig| rig.log.sync());
        assert!(!rig.write(1));
        assert!(flush.join().unwrap().ok().is_none_or(|end| end.offset == 0));
        assert!(matches!(rig.log.sync(), Err(Error::Halted { .. })));
    });
}
