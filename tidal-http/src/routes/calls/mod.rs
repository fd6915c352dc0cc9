//! `/v1/calls`: a route for each call of [`tidal_io::Database`], which makes that call on the server's
//! own database. So no rule of a call is written here, only the server's limits.

pub(super) mod changes;
mod feature_cache;
pub(super) mod features;
pub(super) mod quick;
mod relay;
mod running;
pub(super) mod tables;
pub(super) mod uploads;

use serde::Serialize;

pub(super) use self::feature_cache::FeatureCache;
pub(super) use self::running::RunningCalls;
use super::reply::Reply;
use crate::failure::{Failure, Outcome};
use crate::wire::Returned;

fn reply(result: tidal_io::Result<impl Serialize>) -> Outcome<Reply> {
    Reply::json(&Returned { result: result.map_err(Failure::of_call)?, notes: Vec::new() })
}
