//! Deleting what an import replaces.

use tidal::Db;

use super::review::Review;
use super::span::Span;
use super::stored::Region;
use crate::mapping::EventFile;
use crate::report::{Error, ErrorKind, Message, Result, Setting, counted, message};

const SIGNALS_NAMED: usize = 8;

/// What a delete did.
#[derive(Default)]
pub(super) struct Removal {
    pub(super) events: u64,
    pub(super) notes: Vec<Message>,
}

/// The events that the files are the whole truth for. It is `None` where nothing is to be deleted.
pub(super) fn region_of(review: &Review) -> Result<Option<Region<'_>>> {
    let found = || review.contents.findings.iter().flat_map(|findings| &findings.signals);
    let spans = found().flat_map(|(_, signal)| [signal.open, signal.taken]);
    let Some(span) = Span::around(spans.flatten()) else { return Ok(None) };
    let expired = found().find(|(signal, _)| review.signals.may_have_expired_in(signal, span));
    let (Some((signal, _)), Some(cutoff)) = (expired, review.signals.raw_cutoff()) else {
        return Ok(Some(Region { signals: review.contents.signals().collect(), span }));
    };
    // The delete has been done, and the events that have expired since are the replacement's own.
    if review.records.iter().all(|record| record.past.is_resumed) {
        return Ok(None);
    }
    Err(Error::invalid(message!(
        Setting::Replace,
        format!(" would have to delete the events of {signal} {span}, but those before {cutoff} "),
        "are no longer kept raw, and would count twice; leave the rows before that out with ",
        Setting::Filter(None),
    )))
}

pub(super) fn delete(db: &Db, region: &Region<'_>) -> Result<Removal> {
    let mut rows = region.statement(db, "DELETE", "").run()?;
    let notes = rows.notes().iter().map(|note| note.as_str().into()).collect();
    let row =
        rows.next().ok_or_else(|| Error::new(ErrorKind::Database, "a delete gave no count"))?;
    Ok(Removal { events: row?.get("deleted")?, notes })
}

impl Removal {
    pub(super) fn summary(&self, region: &Region<'_>) -> Message {
        let signals = match region.signals.len() {
            ..=SIGNALS_NAMED => region.signals.join(", "),
            many => counted(many as u64, "signal"),
        };
        format!("removed {} of {signals}, {}", counted(self.events, "event"), region.span).into()
    }

    /// Warns if an earlier reading of a file, as in another zone, put events where the delete did not reach.
    pub(super) fn note_strays(&mut self, review: &Review, files: &[EventFile<'_>], deleted: Span) {
        let mut earlier = review
            .records
            .iter()
            .zip(files)
            .filter_map(|(record, file)| Some((record.past.span_read_otherwise?, file.name())));
        if let Some((span, name)) = earlier.find(|&(span, _)| !deleted.contains(span)) {
            self.notes.push(Message::from(format!(
                "an earlier import of {name} read it differently, and added events {span}; \
                 those outside the files' times are still stored, and DELETE FROM events removes them"
            )));
        }
    }
}
