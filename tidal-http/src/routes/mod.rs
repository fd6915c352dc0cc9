//! The table of routes. Each is a plain blocking function from a [`Call`] to a [`Reply`].
//!
//! A new route is a function, a line of [`ROUTES`] and an entry in `openapi.json`. A test keeps the
//! last two alike.

mod bodies;
mod call;
mod calls;
mod pieces;
pub(crate) mod priority;
mod reads;
mod records;
mod reply;
mod responder;
mod schema;
mod sql;
mod status;
mod writes;

use hyper::Method;

pub(crate) use self::call::{Call, Service};
use self::calls::{changes, features, quick, tables, uploads};
pub(crate) use self::pieces::{Piece, Pieces};
pub(crate) use self::reply::Reply;
pub(crate) use self::responder::{Answer, Responder};
pub(crate) use self::status::OPENAPI;
use crate::failure::Outcome;
use crate::wire::CALLS_PATH;

/// The one route that needs no token.
pub(crate) const HEALTH_PATH: &str = "/healthz";

/// A kind of request, which has its own limit on how many are in hand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    /// Reads of named entities.
    Features,
    Writes,
    /// Reads that are mostly quick, but may have to go through every series.
    Lookups,
    /// Work that may take long. Each has a thread of its own, by default at a lower priority.
    Queries,
    /// Queries of which only one runs at a time, since each must know what the last has written.
    Imports,
    /// What monitoring asks, which must get through when the other lanes are full.
    Status,
}

/// What a request's body is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Json,
    /// A line of JSON and then bytes, all in memory.
    Binary,
    /// The same, but read as it comes, and under the limit on uploads.
    Upload,
}

type Function = fn(&Call<'_>) -> Outcome<Reply>;

pub(crate) struct Route {
    pub(crate) method: &'static str,
    pub(crate) path: &'static str,
    pub(crate) lane: Lane,
    pub(crate) form: Form,
    pub(crate) has_low_priority: bool,
    pub(crate) answer: Function,
}

const fn route(method: &'static str, path: &'static str, lane: Lane, answer: Function) -> Route {
    let has_low_priority = matches!(lane, Lane::Queries);
    Route { method, path, lane, form: Form::Json, has_low_priority, answer }
}

const fn post(path: &'static str, lane: Lane, answer: Function) -> Route {
    route("POST", path, lane, answer)
}

impl Route {
    const fn taking(self, form: Form) -> Self {
        Self { form, ..self }
    }

    /// For a query that writers may have to wait for. SQL lowers its own, once it has the statement.
    const fn at_normal_priority(self) -> Self {
        Self { has_low_priority: false, ..self }
    }
}

static ROUTES: &[Route] = &[
    route("POST", "/v1/features", Lane::Features, reads::features),
    route("POST", "/v1/events", Lane::Writes, writes::events),
    route("GET", "/v1/top", Lane::Lookups, reads::top),
    route("GET", "/v1/history", Lane::Lookups, reads::history),
    route("POST", "/v1/sql", Lane::Queries, sql::run).at_normal_priority(),
    route("GET", "/v1/records", Lane::Features, records::get),
    route("POST", "/v1/records", Lane::Writes, records::put),
    route("DELETE", "/v1/records", Lane::Writes, records::delete),
    route("POST", "/v1/erase", Lane::Writes, writes::erase),
    route("GET", "/v1/schema", Lane::Status, schema::get),
    route("POST", "/v1/schema", Lane::Queries, schema::extend),
    route("POST", "/v1/rebuild", Lane::Queries, schema::rebuild),
    route("POST", "/v1/backup", Lane::Queries, writes::backup),
    route("GET", CALLS_PATH, Lane::Status, quick::greet),
    post("/v1/calls/stop", Lane::Status, quick::stop),
    post("/v1/calls/schema", Lane::Features, quick::schema),
    post("/v1/calls/stats", Lane::Features, quick::stats),
    post("/v1/calls/record", Lane::Features, quick::record),
    post("/v1/calls/features", Lane::Features, features::prepare),
    post("/v1/calls/approximate", Lane::Features, features::approximate),
    post("/v1/calls/note_on_read", Lane::Features, features::note_on_read),
    post("/v1/calls/read", Lane::Features, features::read).taking(Form::Binary),
    post("/v1/calls/write", Lane::Writes, quick::write),
    post("/v1/calls/put_records", Lane::Writes, quick::put_records),
    post("/v1/calls/delete_record", Lane::Writes, quick::delete_record),
    post("/v1/calls/flush", Lane::Writes, quick::flush),
    post("/v1/calls/top", Lane::Lookups, tables::top),
    post("/v1/calls/history", Lane::Lookups, tables::history),
    post("/v1/calls/events", Lane::Lookups, tables::events),
    post("/v1/calls/all_events", Lane::Queries, tables::all_events),
    post("/v1/calls/sql", Lane::Queries, tables::sql).at_normal_priority(),
    post("/v1/calls/join", Lane::Queries, uploads::join).taking(Form::Upload),
    post("/v1/calls/import", Lane::Imports, uploads::import).taking(Form::Upload),
    post("/v1/calls/put", Lane::Queries, uploads::put).taking(Form::Upload).at_normal_priority(),
    post("/v1/calls/change_schema", Lane::Queries, changes::change_schema),
    post("/v1/calls/erase", Lane::Queries, changes::erase).at_normal_priority(),
    post("/v1/calls/backup", Lane::Queries, changes::backup),
    post("/v1/calls/checkpoint", Lane::Queries, changes::checkpoint).at_normal_priority(),
    route("GET", HEALTH_PATH, Lane::Status, status::health),
    route("GET", "/metrics", Lane::Status, status::metrics),
    route("GET", "/openapi.json", Lane::Status, status::openapi),
];

/// `HEAD` takes the route of `GET`, and hyper leaves out the body.
pub(crate) fn find(method: &Method, path: &str) -> Option<&'static Route> {
    let method = if method == Method::HEAD { "GET" } else { method.as_str() };
    ROUTES.iter().find(|route| route.path == path && route.method == method)
}

pub(crate) fn methods_of(path: &str) -> Vec<&'static str> {
    ROUTES.iter().filter(|route| route.path == path).map(|route| route.method).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;

    use super::*;

    #[test]
    fn the_description_has_just_these_routes() {
        let description: Value = serde_json::from_str(OPENAPI).unwrap();
        let mut described = BTreeSet::new();
        for (path, methods) in description["paths"].as_object().unwrap() {
            for method in methods.as_object().unwrap().keys() {
                described.insert(format!("{} {path}", method.to_uppercase()));
            }
        }
        let routes = ROUTES.iter().map(|route| format!("{} {}", route.method, route.path));
        assert_eq!(described, BTreeSet::from_iter(routes));
    }

    #[test]
    fn the_description_has_no_dangling_reference() {
        let description: Value = serde_json::from_str(OPENAPI).unwrap();
        for after_mark in OPENAPI.split("\"#").skip(1) {
            let (reference, _) = after_mark.split_once('"').unwrap();
            assert!(description.pointer(reference).is_some(), "{reference}");
        }
    }
}
