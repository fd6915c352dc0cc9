//! What a route is given: the request's own parts, and what every request shares.

use std::time::Instant;

use serde::de::DeserializeOwned;
use tidal::Db;

use crate::failure::{Failure, Outcome};
use crate::metrics::Metrics;
use crate::options::{Advice, Options};

/// What every request shares.
pub(crate) struct Service {
    db: Db,
    pub(crate) options: Options,
    pub(crate) metrics: Metrics,
}

impl Service {
    pub(crate) fn new(db: Db, options: Options) -> Self {
        Self { db, options, metrics: Metrics::new() }
    }
}

/// One request that has been let in, with all of its body.
pub(crate) struct Call<'a> {
    service: &'a Service,
    /// What follows `?` in the URL.
    query: &'a str,
    body: &'a [u8],
    started: Instant,
}

impl<'a> Call<'a> {
    /// The time limit counts from here.
    pub(crate) fn new(service: &'a Service, query: &'a str, body: &'a [u8]) -> Self {
        Self { service, query, body, started: Instant::now() }
    }

    pub(super) fn db(&self) -> &'a Db {
        &self.service.db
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
        serde_urlencoded::from_str(self.query)
            .map_err(|error| Failure::invalid(format!("in the URL: {error}")))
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
