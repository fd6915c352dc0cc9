//! Preparing and reading features. The server keeps nothing for a client: each request has the list.

use std::cell::RefCell;
use std::sync::Arc;

use tidal::EntityId;
use tidal_io::{ErrorKind, Message, Observer, PreparedFeatures};

use super::reply;
use crate::failure::{Failure, Outcome};
use crate::routes::reads::MAX_FEATURES;
use crate::routes::{Call, Reply, bodies};
use crate::wire::arguments::{FeatureList, Reading};
use crate::wire::{BINARY, Returned};

pub(crate) fn prepare(call: &Call<'_>) -> Outcome<Reply> {
    let FeatureList { features } = bodies::one(call.body())?;
    check_count(&features)?;
    let notes = Notes::default();
    let prepared = call.database().features(&features, &notes).map_err(Failure::of_call)?;
    Reply::json(&Returned { result: prepared.names(), notes: notes.0.take() })
}

pub(crate) fn approximate(call: &Call<'_>) -> Outcome<Reply> {
    let FeatureList { features } = bodies::one(call.body())?;
    reply(prepared(call, features)?.approximate())
}

pub(crate) fn note_on_read(call: &Call<'_>) -> Outcome<Reply> {
    let Reading { features, context, at } = bodies::one(call.body())?;
    let notes = Notes::default();
    prepared(call, features)?.note_on_read(&context, at, &notes).map_err(Failure::of_call)?;
    Reply::json(&Returned { result: (), notes: notes.0.take() })
}

/// The body is a line of JSON and then the ids. The answer is the matrix, a row after a row.
pub(crate) fn read(call: &Call<'_>) -> Outcome<Reply> {
    let Some(line_end) = call.body().iter().position(|&byte| byte == b'\n') else {
        return Err(Failure::invalid("the body must be a line of JSON, and then the ids"));
    };
    let Reading { features, context, at } = bodies::one(&call.body()[..line_end])?;
    let (ids, []) = call.body()[line_end + 1..].as_chunks() else {
        return Err(Failure::invalid("the ids after the first line must have 8 bytes each"));
    };
    let features = prepared(call, features)?;
    let count = ids.len().saturating_mul(features.names().len());
    if count > call.options().max_result / size_of::<f64>() {
        return Err(Failure::result_too_large(call.options().max_result));
    }

    let ids = Vec::from_iter(ids.iter().map(|&id| EntityId::new(u64::from_le_bytes(id))));
    let mut values = vec![0.0; count];
    let read = features.read(&ids, &context, at, &mut values, &TimeLimit(call));
    read.map_err(|error| match error.kind() {
        ErrorKind::Stopped => Failure::timed_out(call.options().timeout),
        _ => Failure::of_call(error),
    })?;
    let body = Vec::from_iter(values.into_iter().map(f64::to_le_bytes)).into_flattened();
    Ok(Reply { content_type: BINARY, body })
}

pub(super) fn prepared(call: &Call<'_>, names: Vec<String>) -> Outcome<Arc<dyn PreparedFeatures>> {
    check_count(&names)?;
    call.feature_cache().get(call.database(), names)
}

fn check_count(names: &[String]) -> Outcome<()> {
    if names.len() > MAX_FEATURES {
        return Err(Failure::invalid("a server takes at most 1,024 features in one list"));
    }
    Ok(())
}

#[derive(Default)]
struct Notes(RefCell<Vec<Message>>);

impl Observer for Notes {
    fn note(&self, note: &Message) {
        self.0.borrow_mut().push(note.clone());
    }
}

struct TimeLimit<'a>(&'a Call<'a>);

impl Observer for TimeLimit<'_> {
    fn should_stop(&self) -> bool {
        self.0.check_time().is_err()
    }
}
