//! The log against every way that a crash or a bad disk can leave it.

use std::sync::Arc;

use super::*;
use crate::disk::{Disk, MemoryDisk};
use crate::model::Error;

const FIRST: Lsn = Lsn { segment: Segment(1), offset: 0 };

/// A log of one segment, as a crash left it.
struct Crashed {
    disk: Arc<MemoryDisk>,
    key: LogKey,
    bytes: Vec<u8>,
    /// Where each frame ends.
    ends: Vec<usize>,
}

impl Crashed {
    /// A log of one frame for each entry, which says whether a sync followed it.
    fn new(synced: &[bool]) -> Self {
        let mut crashed = Self {
            disk: Arc::default(),
            key: LogKey::random(),
            bytes: Vec::new(),
            ends: Vec::new(),
        };
        let log = Log::open(crashed.segments(), FIRST, &[], Arc::default()).unwrap();
        for (n, &synced) in synced.iter().enumerate() {
            append(&log, &[n as u8 + 1; 20]);
            crashed.ends.push(log.end().offset as usize);
            if synced {
                log.sync().unwrap();
            }
        }
        crashed.bytes = crashed.disk.read(&log.segments().path(FIRST.segment)).unwrap();
        crashed.bytes.truncate(log.end().offset as usize + 100);
        crashed
    }

    fn segments(&self) -> Segments {
        Segments { disk: self.disk.clone(), folder: "wal".into(), key: self.key }
    }

    /// Replaces a segment's file.
    fn put(&self, segment: Segment, bytes: &[u8]) {
        let file = self.disk.open(&self.segments().path(segment)).unwrap();
        file.set_len(0).unwrap();
        file.write_at(0, bytes).unwrap();
    }

    /// The first byte of each frame that recovery would keep, or the offset that it refuses at.
    /// `sealed` is the length that the manifest knows to be durable.
    fn recover(&self, bytes: &[u8], sealed: usize) -> Result<Vec<u8>, Option<u64>> {
        self.put(FIRST.segment, bytes);
        self.scan(&[Lsn { offset: sealed as u64, ..FIRST }])
    }

    fn scan(&self, listed: &[Lsn]) -> Result<Vec<u8>, Option<u64>> {
        match scan(&self.segments(), listed) {
            Ok(scanned) => Ok(scanned
                .iter()
                .flat_map(Scanned::payloads)
                .map(|(_, payload)| payload[0])
                .collect()),
            Err(Error::Damaged { offset, .. }) => Err(offset),
            Err(other) => panic!("{other}"),
        }
    }
}

fn append(log: &Log, payload: &[u8]) {
    let mut frame = Frame::new();
    frame.entries().extend(payload);
    log.append(&mut frame).unwrap();
}

#[test]
fn a_last_frame_that_is_cut_or_zeroed_at_any_byte_is_a_torn_tail() {
    let log = Crashed::new(&[true, true, true]);
    assert_eq!(log.recover(&log.bytes, 0), Ok(vec![1, 2, 3]));
    for cut in log.ends[1]..log.ends[2] {
        assert_eq!(log.recover(&log.bytes[..cut], 0), Ok(vec![1, 2]));
        assert_eq!(log.recover(&[&log.bytes[..cut], &[0; 200]].concat(), 0), Ok(vec![1, 2]));
    }
}

#[test]
fn a_flipped_bit_in_what_had_been_synced_is_damage_at_its_frame() {
    let log = Crashed::new(&[true, true, true]);
    for at in 0..log.ends[2] {
        let mut bytes = log.bytes.clone();
        bytes[at] ^= 1 << (at % 8);
        let frame = log.ends.iter().rev().find(|&&end| end <= at).map_or(0, |&end| end as u64);
        assert_eq!(log.recover(&bytes, log.ends[2]), Err(Some(frame)), "sealed, at {at}");
        let unsealed = if at < log.ends[1] { Err(Some(frame)) } else { Ok(vec![1, 2]) };
        assert_eq!(log.recover(&bytes, 0), unsealed, "at {at}");
    }
    assert_eq!(log.recover(&log.bytes[..log.ends[1]], log.ends[2]), Err(Some(log.ends[1] as u64)));
}

#[test]
fn unsynced_frames_that_land_out_of_order_are_cut_and_never_come_back() {
    let log = Crashed::new(&[true, false, false, false]);
    let mut bytes = log.bytes.clone();
    bytes[log.ends[0]..log.ends[1]].fill(0);
    assert_eq!(log.recover(&bytes, 0), Ok(vec![1]));

    // A new frame of the same length fills the gap exactly.
    let end = Lsn { offset: log.ends[0] as u64, ..FIRST };
    let reopened = Log::open(log.segments(), end, &[], Arc::default()).unwrap();
    assert_eq!(log.disk.read(&log.segments().path(end.segment)).unwrap().len(), log.ends[0]);
    append(&reopened, &[9; 20]);
    assert_eq!(log.scan(&[FIRST]), Ok(vec![1, 9]));
}

#[test]
fn a_frame_counts_only_in_its_own_place_and_database() {
    let log = Crashed::new(&[true, true]);
    let other = Crashed::new(&[true, true]);
    let repeated = [&log.bytes[..log.ends[1]], &log.bytes[log.ends[0]..log.ends[1]]].concat();
    assert_eq!(log.recover(&repeated, 0), Ok(vec![1, 2]));
    assert_eq!(log.recover(&other.bytes, log.ends[1]), Err(Some(0)));
}

#[test]
fn a_missing_segment_and_one_that_the_manifest_lacks_are_damage() {
    let log = Crashed::new(&[true]);
    let second = Lsn { segment: Segment(2), offset: 0 };
    assert_eq!(log.scan(&[FIRST, second]), Err(None));
    log.put(second.segment, b"");
    assert_eq!(log.scan(&[FIRST]), Ok(vec![1]));
    log.put(second.segment, b"frames");
    assert_eq!(log.scan(&[FIRST]), Err(None));
}

#[test]
fn the_same_ids_are_remembered_with_or_without_a_restart() {
    let hash = |n: u8| EventHash([n; 16]);
    for total in 1..20 {
        let oldest = RecentIds::oldest_remembered(total.into(), 4) as u8;
        assert!(total - oldest >= total.min(4) && total - oldest < 8);
        for asked in 0..total {
            let mut live = RecentIds::new(4, 0, Vec::new());
            for n in 0..total {
                assert!(live.insert(hash(n)));
            }
            let mut restarted =
                RecentIds::new(4, total.into(), (oldest..total).map(hash).collect());
            let is_forgotten = asked < oldest;
            assert_eq!(live.insert(hash(asked)), is_forgotten);
            assert_eq!(restarted.insert(hash(asked)), is_forgotten);
        }
    }
}
