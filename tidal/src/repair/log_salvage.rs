//! What a repair keeps of the log: all up to the first damage.
//!
//! Whole frames beyond that are given up too, since each may depend on those before it.

use std::sync::Arc;

use crate::model::{Error, Result, Timestamp};
use crate::wal::record::{self, LogEntry};
use crate::wal::{Log, Lsn, Scanned, Segment, Segments};

pub(crate) struct LogSalvage {
    first: Segment,
    kept: Vec<Scanned>,
    pub(crate) has_whole_first_segment: bool,
    pub(crate) losses: Vec<String>,
}

/// What some frames hold.
#[derive(Default)]
struct Content {
    frames: u64,
    events: u64,
    newest: Option<Timestamp>,
    records: u64,
    erasures: u64,
    schemas: u64,
}

impl LogSalvage {
    /// Reads the segments after `checkpoint`, whether the manifest lists them or the folder does.
    pub(crate) fn read(segments: &Segments, listed: &[Lsn], checkpoint: Segment) -> Result<Self> {
        let first = checkpoint.next();
        let present = if_sound(segments.list())?.unwrap_or_default();
        let mut wanted = Vec::from_iter(
            listed
                .iter()
                .map(|end| end.segment)
                .chain(present)
                .chain([first])
                .filter(|&each| each >= first),
        );
        wanted.sort();
        wanted.dedup();

        let (mut kept, mut cut, mut content) =
            (Vec::<Scanned>::new(), None::<Lsn>, Content::default());
        for (&segment, expected) in wanted
            .iter()
            .zip([Some(first), Some(first.next())].into_iter().chain(std::iter::repeat(None)))
        {
            let start = Lsn { segment, offset: 0 };
            let durable =
                listed.iter().copied().find(|end| end.segment == segment).unwrap_or(start);
            let scanned = if_sound(Scanned::read(segments, durable))?;
            if expected != Some(segment) || scanned.is_none() {
                cut.get_or_insert(Lsn { segment: expected.unwrap_or(segment), offset: 0 });
            }
            let Some(scanned) = scanned else { continue };
            if cut.is_some() {
                scanned.payloads().for_each(|(_, payload)| content.add(payload));
                scanned.payloads_beyond(segments).for_each(|payload| content.add(payload));
                continue;
            }
            // A segment is synced before the next is started, so only the last can be torn.
            if scanned.check(segments).is_err()
                || scanned.is_torn() && Some(&segment) != wanted.last()
            {
                scanned.payloads_beyond(segments).for_each(|payload| content.add(payload));
                cut = Some(scanned.end);
            }
            kept.push(scanned);
        }
        let losses = Vec::from_iter(cut.map(|cut| {
            let name = segments.path(cut.segment);
            let name = name.file_name().unwrap_or_default().display();
            format!(
                "all that was written from offset {} of {name} on: what cannot be read{}",
                cut.offset,
                content.describe()
            )
        }));
        Ok(Self {
            first,
            kept,
            has_whole_first_segment: cut.is_none_or(|cut| cut.segment > first),
            losses,
        })
    }

    /// Writes what is kept as a new log, and returns where each segment ends.
    pub(crate) fn write(&self, to: Segments) -> Result<Vec<Lsn>> {
        let mut kept = Vec::from_iter(self.kept.iter().map(|each| (each.end, each.frames())));
        if kept.is_empty() {
            kept.push((Lsn { segment: self.first, offset: 0 }, &[]));
        }
        kept.into_iter()
            .map(|(end, frames)| Log::open(to.clone(), end, frames, Arc::default()).map(|_| end))
            .collect()
    }
}

fn if_sound<T>(outcome: Result<T>) -> Result<Option<T>> {
    if matches!(outcome, Err(Error::Damaged { .. })) { Ok(None) } else { outcome.map(Some) }
}

impl Content {
    fn add(&mut self, payload: &[u8]) {
        self.frames += 1;
        let _ = record::read(payload, |record| {
            match record {
                LogEntry::Event(event) => {
                    (self.events, self.newest) =
                        (self.events + 1, self.newest.max(Some(event.time)))
                }
                LogEntry::Put { .. } | LogEntry::Delete { .. } => self.records += 1,
                LogEntry::Erase { .. } => self.erasures += 1,
                LogEntry::Schema(_) => self.schemas += 1,
                LogEntry::Hash(..)
                | LogEntry::Name { .. }
                | LogEntry::Cursor { .. }
                | LogEntry::Cutoffs(_) => {}
            }
            Ok(())
        });
    }

    fn describe(&self) -> String {
        if self.frames == 0 {
            return String::new();
        }
        let counts = [
            ("events", self.events),
            ("changes to records", self.records),
            ("erasures", self.erasures),
            ("schema changes", self.schemas),
        ];
        let counts = counts
            .iter()
            .filter(|(_, count)| *count > 0)
            .map(|(what, count)| format!("{what}: {count}"));
        let parts = [format!("commits: {}", self.frames)]
            .into_iter()
            .chain(counts)
            .chain(self.newest.map(|time| format!("newest event: {time}")));
        format!(
            ", and what follows it, of which this can still be read ({})",
            Vec::from_iter(parts).join(", ")
        )
    }
}
