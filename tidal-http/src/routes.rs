//! Every route. `openapi.json` describes the same ones.

use super::failure::Outcome;
use super::reply::Reply;
use super::response::JSON;
use super::service::Call;
use super::{metrics, reads, writes};

const OPENAPI: &str = include_str!("openapi.json");

/// Each lane has its own limit on requests, so that none can crowd out another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Features,
    Writes,
    /// Reads that are mostly quick, but may have to go through every series.
    Lookups,
    /// Work that may take long. It runs at a lower priority.
    Queries,
    Status,
}

pub(super) struct Route {
    pub(super) method: &'static str,
    pub(super) path: &'static str,
    pub(super) lane: Lane,
    pub(super) answer: fn(&Call<'_>) -> Outcome<Reply>,
}

/// The one route that needs no token.
pub(super) const HEALTH: &str = "/healthz";

const fn route(
    method: &'static str,
    path: &'static str,
    lane: Lane,
    answer: fn(&Call<'_>) -> Outcome<Reply>,
) -> Route {
    Route { method, path, lane, answer }
}

pub(super) static ROUTES: [Route; 15] = [
    route("POST", "/v1/features", Lane::Features, reads::features),
    route("POST", "/v1/events", Lane::Writes, writes::events),
    route("GET", "/v1/top", Lane::Lookups, reads::top),
    route("GET", "/v1/history", Lane::Lookups, reads::history),
    route("POST", "/v1/sql", Lane::Queries, reads::sql),
    route("GET", "/v1/records", Lane::Features, reads::record),
    route("POST", "/v1/records", Lane::Writes, writes::records),
    route("DELETE", "/v1/records", Lane::Writes, writes::delete_record),
    route("POST", "/v1/erase", Lane::Writes, writes::erase),
    route("GET", "/v1/schema", Lane::Status, reads::schema),
    route("POST", "/v1/schema", Lane::Queries, writes::schema),
    route("POST", "/v1/backup", Lane::Queries, writes::backup),
    route("GET", HEALTH, Lane::Status, reads::health),
    route("GET", "/metrics", Lane::Status, metrics::scrape),
    route("GET", "/openapi.json", Lane::Status, |_| {
        Ok(Reply { content_type: JSON, body: OPENAPI.into() })
    }),
];

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_description_has_just_these_routes_and_no_dangling_reference() {
        let description: serde_json::Value = serde_json::from_str(OPENAPI).unwrap();
        let described =
            description["paths"].as_object().unwrap().iter().flat_map(|(path, methods)| {
                methods
                    .as_object()
                    .unwrap()
                    .keys()
                    .map(move |method| format!("{} {path}", method.to_uppercase()))
            });
        let routes = ROUTES.iter().map(|route| format!("{} {}", route.method, route.path));
        assert_eq!(BTreeSet::from_iter(described), BTreeSet::from_iter(routes));
        for reference in OPENAPI.split("\"#").skip(1).map(|rest| rest.split('"').next().unwrap()) {
            assert!(description.pointer(reference).is_some(), "{reference}");
        }
    }
}
