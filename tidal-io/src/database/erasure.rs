//! Erasing entities, and saying what is left of them.

use tidal::{Db, Entity};

use super::queries;
use super::requests::{EraseOptions, EraseReport, SqlOptions};
use crate::mentions::mentions_of;
use crate::notes;
use crate::report::{Error, ErrorKind, Message, Observer, Result, counted};

/// A note spells out a statement of up to this length. The report has a condition of any length.
const MAX_CONDITION_IN_NOTE: usize = 1000;

pub(super) fn erase(
    db: &Db,
    entities: &[Entity],
    options: &EraseOptions,
    observer: &dyn Observer,
) -> Result<EraseReport> {
    let kind = &options.kind;
    let names = Vec::from_iter(entities.iter().map(Entity::to_string));
    let mut unknown = Vec::new();
    observer.writing_started();
    for (entity, name) in entities.iter().zip(&names) {
        if observer.should_stop() {
            return Err(Error::stopped());
        }
        if !db.erase_of_kind(kind, entity)? {
            unknown.push(name);
        }
    }
    // This runs even if none was found, since an earlier call may have been cut short just here.
    if options.compact {
        db.compact()?;
    }
    if let [first, others @ ..] = &unknown[..] {
        let mut note = format!("there is no {kind} {first:?}");
        if !others.is_empty() {
            note += &format!(", nor {} of those given", counted(others.len() as u64, "other"));
        }
        observer.note(&note.into());
    }
    observer.note_all(notes::on_erased_keys(&db.schema()?, kind));

    let mut report = EraseReport { erased: (names.len() - unknown.len()) as u64, mentions: None };
    let Some(condition) = mentions_of(db, kind, &names)? else { return Ok(report) };
    match count_events(db, &condition, observer) {
        Ok(0) => {}
        Ok(events) => {
            observer.note(&note_on_mentions(events, &condition));
            report.mentions = Some(condition);
        }
        // The erasure is done, so a condition that is too long for one statement must not fail it.
        Err(error) if error.kind() == ErrorKind::Invalid => {
            let note = format!(
                "events may still name them in a field, but they are too many to look for at once \
                 ({error}); erase them again in smaller groups to find out"
            );
            observer.note(&note.into());
        }
        Err(error) => return Err(error),
    }
    Ok(report)
}

fn count_events(db: &Db, condition: &str, observer: &dyn Observer) -> Result<u64> {
    let query = format!("SELECT count(*) AS n FROM events WHERE {condition}");
    let mut events = 0;
    for row in queries::run(db, &query, &SqlOptions::default(), observer)? {
        events += row?.get::<u64>("n")?;
    }
    Ok(events)
}

fn note_on_mentions(events: u64, condition: &str) -> Message {
    let remedy = if condition.len() <= MAX_CONDITION_IN_NOTE {
        format!("run this SQL: DELETE FROM events WHERE {condition}")
    } else {
        "delete the events that meet the condition in `mentions`".to_owned()
    };
    let events = counted(events, "event");
    format!("they are still named in a field of {events}; to remove that too, {remedy}").into()
}
