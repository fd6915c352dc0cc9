//! What a route is given: the request's own parts, and what every request shares.

use std::cell::Cell;
use std::time::Instant;

use serde::de::DeserializeOwned;
use tidal::{Context, Db};
use tidal_io::{Database, parse_context};

use super::calls::{FeatureCache, RunningCalls};
use super::pieces::Pieces;
use super::responder::Responder;
use crate::failure::{Failure, Outcome};
use crate::metrics::Metrics;
use crate::options::{Advice, Options};

/// What every request shares.
pub(crate) struct Service {
    db: Db,
    pub(crate) options: Options,
    pub(crate) metrics: Metrics,
    feature_cache: FeatureCache,
    running: RunningCalls,
}

impl Service {
    pub(crate) fn new(db: Db, options: Options) -> Self {
        Self {
            db,
            options,
            metrics: Metrics::new(),
            feature_cache: FeatureCache::default(),
            running: RunningCalls::default(),
        }
    }
}

/// One request that has been let in, with all of its body unless that is an upload.
pub(crate) struct Call<'a> {
    service: &'a Service,
    /// What follows `?` in the URL.
    query: &'a str,
    body: &'a [u8],
    upload: Cell<Option<Pieces>>,
    responder: &'a Responder,
    started: Instant,
}

impl<'a> Call<'a> {
    /// The time limit counts from here.
    pub(crate) fn new(
        service: &'a Service,
        query: &'a str,
        body: &'a [u8],
        upload: Option<Pieces>,
        responder: &'a Responder,
    ) -> Self {
        Self { service, query, body, upload: Cell::new(upload), responder, started: Instant::now() }
    }

    pub(super) fn db(&self) -> &'a Db {
        &self.service.db
    }

    /// The same database, with the calls that a client has.
    pub(super) fn database(&self) -> &'a dyn Database {
        &self.service.db
    }

    pub(super) fn feature_cache(&self) -> &'a FeatureCache {
        &self.service.feature_cache
    }

    pub(super) fn running(&self) -> &'a RunningCalls {
        &self.service.running
    }

    pub(super) fn responder(&self) -> &'a Responder {
        self.responder
    }

    pub(super) fn take_upload(&self) -> Outcome<Pieces> {
        self.upload.take().ok_or_else(|| Failure::internal("the route has no upload"))
    }

    pub(super) fn options(&self) -> &'a Options {
        &self.service.options
    }

    pub(super) fn metrics(&self) -> &'a Metrics {
        &self.service.metrics
    }

    pub(super) fn body(&self) -> &'a [u8] {
        self.body
    }

    /// The parameters in the URL.
    pub(super) fn parameters<T: DeserializeOwned>(&self) -> Outcome<T> {
        parse_query(self.query)
    }

    /// The same for a route that takes `context=NAME=VALUE` any number of times, besides `T`.
    pub(super) fn parameters_and_context<T: DeserializeOwned>(&self) -> Outcome<(T, Context)> {
        let pairs: Vec<(String, String)> = self.parameters()?;
        let (context, others): (Vec<_>, Vec<_>) =
            pairs.into_iter().partition(|(name, _)| name == "context");
        let others = serde_urlencoded::to_string(others).map_err(Failure::internal)?;
        // A parameter that is empty has not been given.
        let given = context.iter().map(|(_, pair)| pair).filter(|pair| !pair.is_empty());
        Ok((parse_query(&others)?, parse_context(given)?))
    }

    pub(super) fn check_time(&self) -> Outcome<()> {
        let limit = self.options().timeout;
        if self.started.elapsed() > limit {
            return Err(Failure::timed_out(limit));
        }
        Ok(())
    }

    pub(super) fn advice(&self, advice: Advice) -> String {
        (self.options().word_advice)(advice)
    }
}

fn parse_query<T: DeserializeOwned>(query: &str) -> Outcome<T> {
    serde_urlencoded::from_str(query)
        .map_err(|error| Failure::invalid(format!("in the URL: {error}")))
}
