//! Prometheus metrics. Every label's value is from a fixed list, or is a signal's name.

use std::time::Duration;

use hyper::StatusCode;
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tidal::Written;

use super::failure::{Failure, Outcome};
use super::reply::Reply;
use super::service::Call;

type Labels<const N: usize> = [(&'static str, String); N];

pub(super) struct Metrics {
    requests: Family<Labels<3>, Counter>,
    seconds: Family<Labels<2>, Histogram>,
    events: Counter,
    duplicates: Counter,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let seconds = Family::<_, _>::new_with_constructor(|| {
            Histogram::new(exponential_buckets(0.000_125, 2.0, 18))
        });
        let (requests, events, duplicates) = Default::default();
        Self { requests, seconds, events, duplicates }
    }

    pub(super) fn count_request(
        &self,
        (method, route): (&str, &str),
        status: StatusCode,
        took: Duration,
    ) {
        let [method, route, status] =
            [("method", method), ("route", route), ("status", status.as_str())]
                .map(|(name, value)| (name, value.to_owned()));
        self.seconds.get_or_create(&[method.clone(), route.clone()]).observe(took.as_secs_f64());
        self.requests.get_or_create(&[method, route, status]).inc();
    }

    pub(super) fn count_events(&self, written: Written) {
        self.events.inc_by(written.new as u64);
        self.duplicates.inc_by(written.duplicates as u64);
    }
}

pub(super) fn scrape(call: &Call<'_>) -> Outcome<Reply> {
    let (own, stats, mut registry) =
        (&call.service.metrics, call.db().stats()?, Registry::with_prefix("tidal"));
    registry.register("http_requests", "Requests that were answered", own.requests.clone());
    registry.register(
        "http_request_seconds",
        "From a request's head to its answer",
        own.seconds.clone(),
    );
    registry.register("events_written", "New events since the server started", own.events.clone());
    registry.register(
        "events_duplicate",
        "Events that were left out for their id",
        own.duplicates.clone(),
    );

    let checkpoint =
        stats.last_checkpoint.map_or(0, |time| time.as_nanos().max(0) as u64 / 1_000_000_000);
    for (name, help, value) in [
        ("records", "Records that exist", stats.records),
        ("ledger_bytes", "Memory that series take up", stats.ledger_bytes),
        ("log_bytes", "Bytes logged since the last checkpoint began", stats.log_bytes),
        ("last_checkpoint_timestamp_seconds", "When the last checkpoint was taken", checkpoint),
        ("halted", "1 if writes have stopped", stats.failure.is_some().into()),
    ] {
        let gauge = Gauge::<i64>::default();
        gauge.set(value as i64);
        registry.register(name, help, gauge);
    }
    let by_signal = |value: fn(&tidal::SignalStats) -> u64| {
        family("signal", stats.signals.iter().map(|each| (each.name.clone(), value(each))))
    };
    registry.register(
        "signal_events",
        "Events that a signal has ever had",
        by_signal(|each| each.events),
    );
    registry.register("stored_series", "Series in the store", by_signal(|each| each.stored_series));
    registry.register(
        "resident_series",
        "Series in memory",
        by_signal(|each| each.resident_series),
    );
    let tiers = stats.tiers.iter().map(|each| (each.tier.to_string(), each.bytes));
    registry.register(
        "disk_bytes",
        "Disk that a tier takes up",
        family("tier", tiers.chain([("state".to_owned(), stats.state_bytes)])),
    );

    let mut body = String::new();
    text::encode(&mut body, &registry).map_err(Failure::internal)?;
    Ok(Reply {
        content_type: "application/openmetrics-text; version=1.0.0; charset=utf-8",
        body: body.into(),
    })
}

fn family(
    label: &'static str,
    values: impl Iterator<Item = (String, u64)>,
) -> Family<Labels<1>, Gauge> {
    let family = Family::<_, Gauge>::default();
    values.for_each(|(name, value)| _ = family.get_or_create(&[(label, name)]).set(value as i64));
    family
}
