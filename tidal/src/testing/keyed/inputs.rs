//! Random events, records and contexts, and the many ways in which the database may be given each.

use fastrand::Rng;

pub use super::model::{RecordChange, SourceEvent};
use super::rules::{Fields, PLAIN_SIGNALS, SIGNALS, Text, Visit};
use crate::testing::model::{HOUR, MINUTE, floor};
use crate::*;

/// The last of each is never written. An item and a user share `7`, and erasing one must spare the other.
pub const ITEMS: [Text; 4] = ["7", "film|9", "007", "never-written"];
pub const USERS: [Text; 4] = ["7", "ann", "042", "never-written"];
const DEVICES: [Text; 4] = ["phone", "phone", "7", "bot"];
const TAGS: [Text; 3] = ["new", "7", "ann"];
const GENRES: [Text; 3] = ["comedy", "drama", "1984"];
const COUNTRIES: [Text; 2] = ["fr", "jp"];

pub fn entities_of(kind: &str) -> [Text; 4] {
    if kind == "user" { USERS } else { ITEMS }
}

fn written_entity(random: &mut Rng, kind: &str) -> Text {
    let entities = entities_of(kind);
    entities[random.usize(..entities.len() - 1)]
}

/// One of the values, or one time in six a null.
fn or_null<T: Copy>(random: &mut Rng, values: &[T]) -> Option<T> {
    let value = values[random.usize(..values.len())];
    (random.u8(..6) > 0).then_some(value)
}

/// It may have repeats. One time in six it is null.
fn list(random: &mut Rng, values: &[Text], least: usize) -> Option<Vec<Text>> {
    let len = random.usize(least..=3);
    let list = (0..len).map(|_| values[random.usize(..values.len())]).collect();
    (random.u8(..6) > 0).then_some(list)
}

/// A time up to `late` ago, and now and then as far past the clock as is allowed.
fn time_before(random: &mut Rng, now: i64, late: i64) -> i64 {
    let ahead = if random.u8(..16) == 0 { 5 * MINUTE } else { 0 };
    // Round times make events and versions meet at one instant.
    floor(now + ahead - random.i64(0..late), [1, 1, MINUTE, HOUR][random.usize(..4)])
}

pub fn visit(random: &mut Rng) -> Visit {
    let users = &USERS[..USERS.len() - 1];
    Visit {
        user: or_null(random, users),
        user_id: if random.bool() { or_null(random, users) } else { None },
        device: or_null(random, &DEVICES),
        tags: list(random, &TAGS, 1),
    }
}

/// Half of them repeat one visit, so that its series become busy.
pub fn events(random: &mut Rng, count: usize, now: i64, late: i64) -> Vec<SourceEvent> {
    let favourite = visit(random);
    let has_weights = random.bool();
    let mut events = Vec::new();
    for _ in 0..count {
        let signal = random.usize(..PLAIN_SIGNALS);
        // There are few ids, so that duplicates are common. A lone event always counts.
        let has_id = count > 1 && random.u8(..4) == 0;
        events.push(SourceEvent {
            signal,
            entity: written_entity(random, SIGNALS[signal].kind),
            time: time_before(random, now, late),
            weight: if has_weights { random.f64() * 10.0 - 3.0 } else { 1.0 },
            id: has_id.then(|| random.u8(..4).to_string()),
            visit: if random.bool() { favourite.clone() } else { visit(random) },
        });
    }
    events
}

/// Puts with a time and without, and deletes.
pub fn changes(random: &mut Rng, count: usize, now: i64, late: i64) -> Vec<RecordChange> {
    let mut changes = Vec::new();
    for _ in 0..count {
        let kind = if random.u8(..3) == 0 { "user" } else { "item" };
        let entity = written_entity(random, kind);
        // Records are drawn from a few, so that a put often changes nothing.
        let of_fields = &mut Rng::with_seed(random.u64(..12));
        let fields = Fields {
            genres: list(of_fields, &GENRES, 0),
            country: or_null(of_fields, &COUNTRIES),
            price: or_null(of_fields, &[1.0, 2.5, -4.0, 30.0]),
        };
        changes.push(match random.u8(..8) {
            0 => RecordChange { kind, entity, fields: None, time: None },
            1..4 => RecordChange { kind, entity, fields: Some(fields), time: None },
            _ => {
                let time = Some(time_before(random, now, late));
                RecordChange { kind, entity, fields: Some(fields), time }
            }
        });
    }
    changes
}

/// The number that a text is the same key as, if any.
fn number_of(text: &str) -> Option<i64> {
    text.parse().ok().filter(|number: &i64| number.to_string() == text)
}

/// A number is given as a text, an integer or a float, which are all one key.
fn to_value(random: &mut Rng, text: Text) -> Value {
    match (number_of(text), random.u8(..3)) {
        (Some(number), 0) => Value::Int(number),
        (Some(number), 1) => Value::Float(number as f64),
        _ => text.into(),
    }
}

/// Each field of a visit, null or not.
fn fields_of(random: &mut Rng, visit: &Visit) -> [(Text, Value); 4] {
    let mut id = |user: Option<Text>| user.map_or(Value::Null, |user| to_value(random, user));
    [
        ("user", id(visit.user)),
        ("user_id", id(visit.user_id)),
        ("device", visit.device.into()),
        ("tags", visit.joined_tags().into()),
    ]
}

/// A context with those of a visit's fields that are named.
pub fn to_context_of(random: &mut Rng, visit: &Visit, names: &[Text]) -> Context {
    fields_of(random, visit).into_iter().filter(|(name, _)| names.contains(name)).collect()
}

pub fn to_context(random: &mut Rng, visit: &Visit) -> Context {
    fields_of(random, visit).into_iter().collect()
}

pub fn to_event(random: &mut Rng, source: &SourceEvent) -> Event {
    let mut event = Event::new(SIGNALS[source.signal].name, source.entity)
        .at(Timestamp::from_nanos(source.time))
        .weight(source.weight);
    for (name, value) in fields_of(random, &source.visit) {
        if value != Value::Null {
            event = event.field(name, value);
        }
    }
    match &source.id {
        Some(id) => event.id(id),
        None => event,
    }
}

/// The same events as [`to_event`] makes, with every field a text. `tags` has each one's, joined.
pub fn to_columns<'a>(events: &'a [SourceEvent], tags: &'a [Option<String>]) -> EventColumns<'a> {
    let rows = events.len();
    let texts =
        |of: fn(&SourceEvent) -> Option<&str>| Cells::from_fn(rows, move |row| of(&events[row]));
    EventColumns::of_texts(
        texts(|event| Some(SIGNALS[event.signal].name)),
        texts(|event| Some(event.entity)),
    )
    .times(Cells::from_fn(rows, |row| Some(Timestamp::from_nanos(events[row].time))))
    .weights(Cells::from_fn(rows, |row| Some(events[row].weight)))
    .ids(texts(|event| event.id.as_deref()))
    .field("user", texts(|event| event.visit.user))
    .field("user_id", texts(|event| event.visit.user_id))
    .field("device", texts(|event| event.visit.device))
    .field("tags", Cells::from_fn(rows, |row| tags[row].as_deref()))
}

/// Equal fields always make equal records, so that both sides agree on which puts change nothing.
fn to_record(kind: Text, entity: Text, fields: &Fields) -> Record {
    let element = |&genre: &Text| number_of(genre).map_or(format!("{genre:?}"), |n| n.to_string());
    let genres = fields.genres.as_deref().map(|genres| match genres {
        [only] => (*only).to_owned(),
        _ => format!("[{}]", Vec::from_iter(genres.iter().map(element)).join(", ")),
    });
    Record::new(entity)
        .kind(kind)
        .field("genres", genres)
        .field("country", fields.country)
        .field("price", fields.price.map_or("unknown".into(), Value::Float))
}

pub fn to_batch(random: &mut Rng, changes: &[RecordChange], events: &[SourceEvent]) -> Batch {
    let mut batch = Batch::new();
    for event in events {
        batch.push(to_event(random, event));
    }
    for &RecordChange { kind, entity, ref fields, time } in changes {
        let record = fields.as_ref().map(|fields| to_record(kind, entity, fields));
        match (record, time) {
            (Some(record), Some(time)) => batch.put(record.at(Timestamp::from_nanos(time))),
            (Some(record), None) => batch.put(record),
            (None, _) => batch.delete_record(kind, entity),
        }
    }
    batch
}
