//! Imports, puts and joins, whose files come in the request.
//!
//! The files are all copied to disk before the call starts, so a body that is cut short writes nothing.
//! The server chooses where they go, and a name from the request is only ever part of a message.

use std::io::{BufRead, BufReader, Read};
use std::{env, fs};

use serde::de::DeserializeOwned;
use tempfile::TempDir;
use tidal_io::{ErrorKind, ImportReport, Input};

use super::features::prepared;
use super::relay::Relay;
use super::{reply, tables};
use crate::failure::{Failure, Outcome};
use crate::options::MAX_QUESTION_BYTES;
use crate::routes::{Call, Reply, bodies};
use crate::wire::arguments::Upload;

const BUFFER_BYTES: usize = 256 << 10;

pub(crate) fn import(call: &Call<'_>) -> Outcome<Reply> {
    let Received { inputs, options, features, folder: _folder } = receive(call)?;
    check_has_none(&features)?;
    let count =
        |report: &ImportReport| call.metrics().count_events(report.events, report.duplicates);
    reply(call.database().import(inputs, &options, &Relay::start(call)).inspect(count))
}

pub(crate) fn put(call: &Call<'_>) -> Outcome<Reply> {
    let Received { inputs, options, features, folder: _folder } = receive(call)?;
    check_has_none(&features)?;
    let input = only(inputs)?;
    reply(call.database().put(input, &options, &Relay::start(call)))
}

pub(crate) fn join(call: &Call<'_>) -> Outcome<Reply> {
    let Received { inputs, options, features, folder: _folder } = receive(call)?;
    let input = only(inputs)?;
    let features = prepared(call, features)?;
    tables::stream(call, |observer| features.join(input, &options, observer))
}

struct Received<Options> {
    inputs: Vec<Input>,
    options: Options,
    features: Vec<String>,
    /// Dropping it removes the files.
    folder: TempDir,
}

fn receive<Options: DeserializeOwned>(call: &Call<'_>) -> Outcome<Received<Options>> {
    let mut body = BufReader::with_capacity(BUFFER_BYTES, call.take_upload()?);
    let mut line = Vec::new();
    let mut start = body.by_ref().take(MAX_QUESTION_BYTES as u64);
    start.read_until(b'\n', &mut line).map_err(|error| Failure::invalid(error.to_string()))?;
    if !line.ends_with(b"\n") {
        return Err(Failure::invalid(
            "the body must start with a line of JSON of up to 4 MiB; give fewer files at a time",
        ));
    }
    let Upload { files, options, features } = bodies::one(&line)?;

    let folder = new_folder(call)?;
    let mut inputs = Vec::new();
    for (number, label) in files.into_iter().enumerate() {
        let received = label.receive(&mut body, &folder.path().join(number.to_string()));
        inputs.push(received.map_err(|error| match error.kind() {
            ErrorKind::Io => Failure::io(format!("the server {error}")),
            _ => Failure::of_call(error),
        })?);
    }
    if !body.fill_buf().map_err(|error| Failure::invalid(error.to_string()))?.is_empty() {
        return Err(Failure::invalid("the body goes on after the last of its files"));
    }
    Ok(Received { inputs, options, features, folder })
}

/// It is in the database's own folder if there is one, where the next open removes what a kill leaves.
fn new_folder(call: &Call<'_>) -> Outcome<TempDir> {
    let parent = call.db().spill_folder().map_or_else(env::temp_dir, ToOwned::to_owned);
    fs::create_dir_all(&parent)
        .and_then(|()| TempDir::with_prefix_in("upload-", &parent))
        .map_err(|error| Failure::io(format!("the server cannot keep an upload: {error}")))
}

fn only(inputs: Vec<Input>) -> Outcome<Input> {
    let [input] = inputs.try_into().map_err(|_| Failure::invalid("give exactly one file"))?;
    Ok(input)
}

fn check_has_none(features: &[String]) -> Outcome<()> {
    if features.is_empty() { Ok(()) } else { Err(Failure::invalid("only a join takes features")) }
}
