//! What the commands say of derived signals: what they left out, and from when they count.

use std::path::Path;

use tidal::{LeftOut, SignalStats, Stats, Timestamp};

use crate::output::{counted, note, shell_word};

const NO_RECORD: &str = "no_record";

/// One reason for which a derived signal has left events out.
pub(super) struct Cause {
    pub(super) name: &'static str,
    pub(super) events: u64,
    /// It follows "3 events".
    wording: &'static str,
}

pub(super) fn causes(left_out: LeftOut) -> [Cause; 5] {
    let cause = |name, events, wording| Cause { name, events, wording };
    [
        cause(NO_RECORD, left_out.no_record, "found no record"),
        cause("null_key", left_out.null_key, "for a part of `by` that is null or missing"),
        cause("bad_weight", left_out.bad_weight, "for a `weight` that is null or out of range"),
        cause("null_filter", left_out.null_filter, "for a `where` that is null or mixes types"),
        cause("too_many_keys", left_out.too_many_keys, "for having over 1,024 keys"),
    ]
}

/// Notes what each derived signal has left out between two looks at a database.
pub(super) fn note_newly_left_out(db: &Path, before: &Stats, after: &Stats) {
    for signal in &after.signals {
        let earlier = before.signals.iter().find(|earlier| earlier.name == signal.name);
        note_left_out(db, signal, earlier.and_then(|earlier| earlier.left_out).unwrap_or_default());
    }
}

/// Notes what a signal has left out, beyond what is `known`.
pub(super) fn note_left_out(db: &Path, signal: &SignalStats, known: LeftOut) {
    let name = &signal.name;
    let Some(left_out) = signal.left_out else { return };
    for (cause, known) in causes(left_out).into_iter().zip(causes(known)) {
        let count = cause.events.saturating_sub(known.events);
        if count == 0 {
            continue;
        }
        let events = counted(count, "event");
        let wording = cause.wording;
        if cause.name == NO_RECORD {
            let rebuild = rebuild_command(db, name);
            note(format!(
                "note: for {name}, {events} {wording}; after `tidal put` of those records, run: {rebuild}"
            ));
        } else {
            note(format!("note: {name} left out {events} {wording}"));
        }
    }
}

pub(super) fn rebuild_command(db: &Path, signal: &str) -> String {
    format!("tidal schema {} --rebuild {signal}", shell_word(&db.to_string_lossy()))
}

pub(super) fn note_since(signal: &str, since: Timestamp) {
    note(format!(
        "note: {signal} counts from {since}: its scores and `all` lack earlier events, and a window \
         that starts earlier is an error"
    ));
}
