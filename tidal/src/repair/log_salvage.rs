//! What a repair keeps of the log: the longest sound prefix after the store's checkpoint.
//!
//! Whole frames beyond the first damage are given up too, since each may depend on those before
//! it. They are counted, so that the user can be told what is lost.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::model::{Error, Result, Timestamp};
use crate::wal::entry::{self, LogEntry};
use crate::wal::{Log, Lsn, Scanned, Segment, Segments};

pub(super) struct LogSalvage {
    /// The segment after the checkpoint.
    first: Segment,
    kept: Vec<Scanned>,
    /// The place of the first damage, if there is any.
    cut: Option<Lsn>,
    /// What can still be read after the cut.
    given_up: Census,
}

impl LogSalvage {
    /// Reads the segments after `checkpoint`, whether the manifest lists them or the folder does.
    pub(super) fn read(segments: &Segments, listed: &[Lsn], checkpoint: Segment) -> Result<Self> {
        let first = checkpoint.next();
        let mut wanted = BTreeSet::from([first]);
        wanted.extend(listed.iter().map(|end| end.segment));
        wanted.extend(unless_damaged(segments.list())?.into_iter().flatten());
        let wanted: Vec<Segment> = wanted.range(first..).copied().collect();

        let mut salvage = Self { first, kept: Vec::new(), cut: None, given_up: Census::default() };
        // A sound log has one segment, or two in a row during a checkpoint.
        let mut sound_order = [first, first.next()].into_iter();
        // A checkpoint makes the next segment ahead of time, while this one is still being written.
        let mut last_written = wanted.last().copied();
        if let [.., before, last] = wanted[..]
            && listed.iter().all(|end| end.segment != last)
            && segments.is_empty(last)?
        {
            last_written = Some(before);
        }
        for &segment in &wanted {
            let vouched = listed.iter().copied().find(|end| end.segment == segment);
            let scanned = Scanned::read(segments, vouched.unwrap_or(start_of(segment)));
            let scanned = unless_damaged(scanned)?;
            let expected = sound_order.next();
            if salvage.cut.is_none() && (expected != Some(segment) || scanned.is_none()) {
                salvage.cut = Some(start_of(expected.unwrap_or(segment)));
            }
            if let Some(scanned) = scanned {
                salvage.take(segments, scanned, Some(segment) >= last_written);
            }
        }
        Ok(salvage)
    }

    /// Keeps what comes before the cut of a segment, and counts the rest.
    fn take(&mut self, segments: &Segments, scanned: Scanned, is_last: bool) {
        if self.cut.is_some() {
            for (_offset, payload) in scanned.payloads() {
                self.given_up.count_frame(payload);
            }
            self.count_beyond_the_end(segments, &scanned);
            return;
        }
        // A segment is synced before the next takes a frame, so only the last can be torn.
        if scanned.check(segments).is_err() || (scanned.is_torn() && !is_last) {
            self.cut = Some(scanned.end);
            self.count_beyond_the_end(segments, &scanned);
        }
        self.kept.push(scanned);
    }

    fn count_beyond_the_end(&mut self, segments: &Segments, scanned: &Scanned) {
        for payload in scanned.payloads_beyond(segments) {
            self.given_up.count_frame(payload);
        }
    }

    pub(super) fn kept(&self) -> &[Scanned] {
        &self.kept
    }

    pub(super) fn has_whole_first_segment(&self) -> bool {
        self.cut.is_none_or(|cut| cut.segment > self.first)
    }

    /// Writes what is kept as a new log, and returns where each of its segments ends.
    pub(super) fn write(&self, to: &Segments) -> Result<Vec<Lsn>> {
        if self.kept.is_empty() {
            Log::open(to.clone(), start_of(self.first), &[], Arc::default())?;
            return Ok(vec![start_of(self.first)]);
        }
        let mut ends = Vec::new();
        for scanned in &self.kept {
            Log::open(to.clone(), scanned.end, scanned.frames(), Arc::default())?;
            ends.push(scanned.end);
        }
        Ok(ends)
    }

    /// What has been given up of the log in `segments`, in words.
    pub(super) fn describe_loss(&self, segments: &Segments) -> Option<String> {
        let Lsn { segment, offset } = self.cut?;
        let path = segments.path(segment);
        let name = path.file_name().unwrap_or(path.as_os_str()).display();
        let mut loss =
            format!("all that was written from offset {offset} of {name} on: what cannot be read");
        if self.given_up.frames > 0 {
            let counts = self.given_up.describe();
            loss += &format!(", and what follows it, of which this can still be read ({counts})");
        }
        Some(loss)
    }
}

fn start_of(segment: Segment) -> Lsn {
    Lsn { segment, offset: 0 }
}

fn unless_damaged<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(Error::Damaged { .. }) => Ok(None),
        Err(error) => Err(error),
    }
}

/// What some frames hold.
#[derive(Default)]
struct Census {
    frames: u64,
    events: u64,
    newest_event: Option<Timestamp>,
    record_changes: u64,
    erasures: u64,
    schema_changes: u64,
}

impl Census {
    fn count_frame(&mut self, payload: &[u8]) {
        self.frames += 1;
        // A frame that stops making sense is counted as far as it does.
        let _ = entry::read(payload, |entry| {
            self.count_entry(entry);
            Ok(())
        });
    }

    fn count_entry(&mut self, entry: LogEntry<'_>) {
        match entry {
            LogEntry::Event(event) => {
                self.events += 1;
                self.newest_event = self.newest_event.max(Some(event.time));
            }
            LogEntry::Put { .. } | LogEntry::Delete { .. } => self.record_changes += 1,
            LogEntry::Erase { .. } | LogEntry::EraseKeys(..) => self.erasures += 1,
            LogEntry::Schema(_) => self.schema_changes += 1,
            // These only go along with the others.
            LogEntry::Hashes(..)
            | LogEntry::Name { .. }
            | LogEntry::Cursor { .. }
            | LogEntry::Cutoffs(_)
            | LogEntry::Today(_)
            | LogEntry::Versions { .. }
            | LogEntry::Version { .. }
            | LogEntry::ForgetVersions { .. }
            | LogEntry::Backfilled(..)
            | LogEntry::ErasedThrough { .. } => {}
        }
    }

    fn describe(&self) -> String {
        let mut parts = Vec::new();
        for (what, count) in [
            ("commits", self.frames),
            ("events", self.events),
            ("changes to records", self.record_changes),
            ("erasures", self.erasures),
            ("schema changes", self.schema_changes),
        ] {
            if count > 0 {
                parts.push(format!("{what}: {count}"));
            }
        }
        if let Some(time) = self.newest_event {
            parts.push(format!("newest event: {time}"));
        }
        parts.join(", ")
    }
}
