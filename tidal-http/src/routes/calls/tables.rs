//! The calls whose result is a table, which is sent a batch at a time as an Arrow IPC stream.

use std::io::{self, BufWriter, Write};

use arrow_ipc::writer::StreamWriter;
use tidal_io::{ErrorKind, Observer, Table};

use super::relay::Relay;
use super::reply;
use crate::failure::{Failure, Outcome};
use crate::routes::reads::max_top_rows;
use crate::routes::{Call, Reply, bodies, priority};
use crate::wire::arguments::{Nothing, Series, Sql, Top};
use crate::wire::frames;

const FRAME_BYTES: usize = 256 << 10;

pub(crate) fn top(call: &Call<'_>) -> Outcome<Reply> {
    let Top { feature, mut options } = bodies::one(call.body())?;
    // A top list is made in memory, so unlike other tables it is under the limit on a result.
    let most = max_top_rows(call);
    options.n = options.n.min(most + 1);
    stream_at_most(most, call, |observer| call.database().top(&feature, &options, observer))
}

pub(crate) fn history(call: &Call<'_>) -> Outcome<Reply> {
    let Series { entity, signal, options } = bodies::one(call.body())?;
    stream(call, |observer| call.database().history(&entity, &signal, &options, observer))
}

pub(crate) fn events(call: &Call<'_>) -> Outcome<Reply> {
    let Series { entity, signal, options } = bodies::one(call.body())?;
    stream(call, |observer| call.database().events(&entity, &signal, &options, observer))
}

pub(crate) fn all_events(call: &Call<'_>) -> Outcome<Reply> {
    let Nothing {} = bodies::one(call.body())?;
    stream(call, |observer| call.database().all_events(observer))
}

pub(crate) fn sql(call: &Call<'_>) -> Outcome<Reply> {
    let Sql { query, options } = bodies::one(call.body())?;
    priority::lower_for(&query);
    stream(call, |observer| call.database().sql(&query, &options, observer))
}

/// Makes a table within the time limit, and sends it at the client's pace.
pub(super) fn stream(
    call: &Call<'_>,
    make: impl FnOnce(&dyn Observer) -> tidal_io::Result<Table>,
) -> Outcome<Reply> {
    stream_at_most(usize::MAX, call, make)
}

fn stream_at_most(
    most_rows: usize,
    call: &Call<'_>,
    make: impl FnOnce(&dyn Observer) -> tidal_io::Result<Table>,
) -> Outcome<Reply> {
    let limit = call.options().timeout;
    let relay = Relay::start(call).within(limit);
    let table = make(&relay).map_err(|error| match error.kind() {
        ErrorKind::Stopped if !relay.is_unwanted() => Failure::timed_out(limit),
        _ => Failure::of_call(error),
    })?;

    let sink = BufWriter::with_capacity(FRAME_BYTES, ArrowFrames(&relay));
    let mut writer = StreamWriter::try_new(sink, &table.schema()).map_err(Failure::internal)?;
    let mut rows = 0;
    for batch in table {
        // A statement that has changed something has one batch, and is never said to have stopped.
        if rows > 0 && relay.is_unwanted() {
            return Err(Failure::of_call(tidal::Error::Stopped.into()));
        }
        let batch = batch.map_err(Failure::of_call)?;
        rows += batch.num_rows();
        if rows > most_rows {
            return Err(Failure::result_too_large(call.options().max_result));
        }
        writer.write(&batch).map_err(Failure::internal)?;
    }
    writer.finish().map_err(Failure::internal)?;
    writer.flush().map_err(Failure::internal)?;
    reply(Ok(()))
}

struct ArrowFrames<'a>(&'a Relay<'a>);

impl Write for ArrowFrames<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = bytes.len().min(FRAME_BYTES);
        self.0.send(frames::ARROW, &bytes[..length]);
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
