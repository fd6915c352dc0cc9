//! The long calls that change or copy the database, and have no upload. None has a time limit.

use super::relay::Relay;
use super::reply;
use crate::failure::Outcome;
use crate::routes::writes::backup_folder;
use crate::routes::{Call, Reply, bodies};
use crate::wire::arguments::{Backup, Erasure, Nothing};

pub(crate) fn change_schema(call: &Call<'_>) -> Outcome<Reply> {
    let change = bodies::one(call.body())?;
    reply(call.database().change_schema(&change, &Relay::start(call)))
}

pub(crate) fn erase(call: &Call<'_>) -> Outcome<Reply> {
    let Erasure { entities, options } = bodies::one(call.body())?;
    reply(call.database().erase(&entities, &options, &Relay::start(call)))
}

pub(crate) fn backup(call: &Call<'_>) -> Outcome<Reply> {
    let Backup { name } = bodies::one(call.body())?;
    let folder = backup_folder(call, &name)?;
    // It has nothing to say, but its client needs the heartbeats.
    Relay::start(call);
    reply(call.database().backup(&folder))
}

pub(crate) fn checkpoint(call: &Call<'_>) -> Outcome<Reply> {
    let Nothing {} = bodies::one(call.body())?;
    Relay::start(call);
    reply(call.database().checkpoint())
}
