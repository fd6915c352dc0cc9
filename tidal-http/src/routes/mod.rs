//! The table of routes. Each is a plain blocking function from a [`Call`] to a [`Reply`].
//!
//! A new route is a function, a line of [`ROUTES`] and an entry in `openapi.json`. A test keeps the
//! last two alike.

mod bodies;
mod call;
mod reads;
mod records;
mod reply;
mod schema;
mod sql;
mod status;
mod writes;

use hyper::Method;

pub(crate) use self::call::{Call, Service};
pub(crate) use self::reply::Reply;
pub(crate) use self::status::OPENAPI;
use crate::failure::Outcome;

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
    /// Work that may take long. It runs at a lower priority.
    Queries,
    /// What monitoring asks, which must get through when the other lanes are full.
    Status,
}

type Answer = fn(&Call<'_>) -> Outcome<Reply>;

pub(crate) struct Route {
    pub(crate) method: &'static str,
    pub(crate) path: &'static str,
    pub(crate) lane: Lane,
    pub(crate) answer: Answer,
}

const fn route(method: &'static str, path: &'static str, lane: Lane, answer: Answer) -> Route {
    Route { method, path, lane, answer }
}

static ROUTES: &[Route] = &[
    route("POST", "/v1/features", Lane::Features, reads::features),
    route("POST", "/v1/events", Lane::Writes, writes::events),
    route("GET", "/v1/top", Lane::Lookups, reads::top),
    route("GET", "/v1/history", Lane::Lookups, reads::history),
    route("POST", "/v1/sql", Lane::Queries, sql::run),
    route("GET", "/v1/records", Lane::Features, records::get),
    route("POST", "/v1/records", Lane::Writes, records::put),
    route("DELETE", "/v1/records", Lane::Writes, records::delete),
    route("POST", "/v1/erase", Lane::Writes, writes::erase),
    route("GET", "/v1/schema", Lane::Status, schema::get),
    route("POST", "/v1/schema", Lane::Queries, schema::extend),
    route("POST", "/v1/rebuild", Lane::Queries, schema::rebuild),
    route("POST", "/v1/backup", Lane::Queries, writes::backup),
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
