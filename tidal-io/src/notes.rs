//! Why an answer or a change could surprise, in words for a user.
//!
//! A [`Database`](crate::Database) gives these to its observer. They are here for a program that
//! reaches the same answers another way, such as from a cluster.

use tidal::{
    Clock, Context, DEFAULT_KIND, Db, Feature, Features, LeftOut, Schema, SignalStats, Stats,
    SystemClock, Timestamp, TopList,
};

use crate::report::{Message, Result, Setting, counted, message};

/// After this many half-lives a score is under a millionth of what it was.
const HALF_LIVES_TO_FADE: u32 = 20;

/// The features that are approximate, and those of a field that no record has.
pub fn on_features(features: &Features) -> Result<Vec<Message>, tidal::Error> {
    let mut notes = Vec::from_iter(features.approximate()?.into_iter().map(on_approximate));
    notes.extend(features.unknown_fields()?.into_iter().map(on_unknown_field));
    Ok(notes)
}

/// A score that rests partly on rollups.
pub fn on_approximate(feature: &str) -> Message {
    Message::from(format!(
        "{feature} is approximate: its half-life was not declared before raw events expired, so \
         their weights count at the middle of their hour or day"
    ))
}

/// A feature of a field that no record has.
pub fn on_unknown_field(feature: &str) -> Message {
    format!("{feature} is missing everywhere, since no record has that field").into()
}

/// A live read of features in which even the newest event no longer shows. Someone who reads an old
/// log as of now sees only zeros, and would take that for a fault.
pub fn on_faded(features: &[String], newest: Timestamp) -> Option<Message> {
    features.iter().any(|name| has_faded(name, newest)).then(|| {
        let doubt = format!("the newest event is from {newest}, too long ago to show now; try ");
        message!(doubt, Setting::AtLatest)
    })
}

/// Whether an event at `newest` has left the feature's window by now, or has all but left its score.
fn has_faded(name: &str, newest: Timestamp) -> bool {
    let Ok(feature) = name.parse::<Feature>() else { return false };
    let lifetime = match feature.half_life() {
        Some(half_life) => Some(half_life * HALF_LIVES_TO_FADE),
        None => feature.window().and_then(|window| window.length()),
    };
    lifetime.is_some_and(|lifetime| newest.saturating_add(lifetime) < SystemClock.now())
}

/// The names in a context that no feature reads. A mistyped one is no error to a top list, which
/// would list the keys of every context.
pub fn on_unread_context(
    db: &Db,
    features: &[String],
    context: &Context,
) -> Result<Vec<Message>, tidal::Error> {
    let mut notes = Vec::new();
    if context.fields().is_empty() {
        return Ok(notes);
    }
    let read = names_read(db, features)?;
    let others = match &read[..] {
        [] => String::new(),
        names => format!("; the names that count are {}", names.join(", ")),
    };
    for (name, _) in context.fields() {
        if !read.contains(name) && name != "time" {
            notes.push(format!("{name:?} in the context makes no difference here{others}").into());
        }
    }
    Ok(notes)
}

fn names_read(db: &Db, features: &[String]) -> Result<Vec<String>, tidal::Error> {
    let mut names = db.features(features)?.join()?.context_fields();
    // A join of one kind takes that kind's entity from its row, but a read asks the context first.
    let signals = Vec::from_iter(features.iter().filter_map(|name| name.split('.').next()));
    for signal in db.schema()?.signals() {
        let kind = signal.entity_kind();
        if kind != DEFAULT_KIND && signals.contains(&signal.name()) {
            names.extend([kind.to_owned(), format!("{kind}_id")]);
        }
    }
    names.sort_unstable();
    names.dedup();
    Ok(names)
}

/// What the condition of a top list could not judge, and how to load the records so that it can.
pub fn on_misjudged(list: &TopList) -> Vec<Message> {
    let mut notes = Vec::new();
    if list.skipped > 0 {
        let skipped = format!(" skipped {} of the wrong type", counted(list.skipped, "value"));
        notes.push(message!(Setting::Filter(None), skipped));
    }
    notes.extend(list.notes.iter().map(|text| Message::from(text.as_str())));
    for field in &list.mistyped_fields {
        notes.push(message!(
            format!("to give {field} a type, put the records again with "),
            Setting::SomeType(field.clone()),
            ", where TYPE is int, float, time, bool or text",
        ));
    }
    notes
}

/// A derived signal that lacks the events before some time.
pub fn on_since(signal: &str, since: Timestamp) -> Message {
    Message::from(format!(
        "{signal} counts from {since}: its scores and `all` lack earlier events, and a window that \
         starts earlier is an error"
    ))
}

/// What each derived signal has left out between two looks at a database.
pub fn on_left_out(before: &Stats, after: &Stats) -> Vec<Message> {
    let mut notes = Vec::new();
    for signal in &after.signals {
        let earlier = before.signals.iter().find(|earlier| earlier.name == signal.name);
        let known = earlier.and_then(|earlier| earlier.left_out).unwrap_or_default();
        notes.extend(on_left_out_of(signal, known));
    }
    notes
}

/// What one signal has left out, beyond what is `known`.
pub(crate) fn on_left_out_of(signal: &SignalStats, known: LeftOut) -> Vec<Message> {
    let name = &signal.name;
    let mut notes = Vec::new();
    let Some(now) = signal.left_out else { return notes };
    if now.no_record > known.no_record {
        let events = counted(now.no_record - known.no_record, "event");
        let cause = format!("for {name}, {events} found no record; after a put of those records");
        notes.push(message!(cause, ", run: ", Setting::Rebuild(name.clone())));
    }
    for (now, known, cause) in [
        (now.null_key, known.null_key, "a part of `by` that is null or missing"),
        (now.bad_weight, known.bad_weight, "a `weight` that is null or out of range"),
        (now.null_filter, known.null_filter, "a `where` that is null or mixes types"),
        (now.too_many_keys, known.too_many_keys, "having over 1,024 keys"),
    ] {
        if now > known {
            let events = counted(now - known, "event");
            notes.push(format!("{name} left out {events} for {cause}").into());
        }
    }
    notes
}

/// After a put, the derived signals that read records of its kind and have had events that found none.
pub fn on_lacked_records(db: &Db, kind: &str) -> Result<Vec<Message>, tidal::Error> {
    let schema = db.schema()?;
    let reads_kind = |name: &str| {
        let signal = schema.signals().iter().find(|signal| signal.name() == name);
        signal.is_some_and(|signal| signal.record_kinds().iter().any(|each| each == kind))
    };
    let mut notes = Vec::new();
    for SignalStats { name, left_out, .. } in db.stats()?.signals {
        if left_out.is_some_and(|counts| counts.no_record > 0) && reads_kind(&name) {
            let cause = format!("{name} has events that found no record; to count them, run: ");
            notes.push(message!(cause, Setting::Rebuild(name)));
        }
    }
    Ok(notes)
}

/// Which derived signals an erasure reaches. It cannot know that `buyer` or `lower(user)` is a user.
pub fn on_erased_keys(schema: &Schema, kind: &str) -> Vec<Message> {
    let mut reached = Vec::new();
    let mut others = Vec::new();
    for signal in schema.signals().iter().filter(|signal| signal.is_derived()) {
        let list = if signal.has_key_part_of(kind) { &mut reached } else { &mut others };
        list.push(signal.name());
    }
    let mut notes = Vec::new();
    if !reached.is_empty() {
        notes.push(Message::from(format!(
            "any key that had them as its {kind} is gone from {}, and no rebuild brings it back; \
             events that only name them in a field stay",
            reached.join(", ")
        )));
    }
    if !others.is_empty() {
        notes.push(Message::from(format!(
            "any share of theirs stays in {}, where no key part is simply the {kind}",
            others.join(", ")
        )));
    }
    notes
}
