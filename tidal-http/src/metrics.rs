//! Prometheus metrics. The server counts its own as it goes, and the database's are read at a scrape.
//!
//! Every label's value is from a fixed list or is a signal's name, so no client can make the number of
//! time series grow.

use std::fmt;
use std::time::Duration;

use hyper::StatusCode;
use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tidal::{LeftOut, SignalStats, Stats};

pub(crate) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, EncodeLabelSet)]
pub(crate) struct RouteLabels {
    pub(crate) method: &'static str,
    pub(crate) route: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct AnswerLabels {
    method: &'static str,
    route: &'static str,
    status: u16,
}

pub(crate) struct Metrics {
    requests: Family<AnswerLabels, Counter>,
    latency: Family<RouteLabels, Histogram>,
    new_events: Counter,
    duplicate_events: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        Self {
            requests: Family::default(),
            // The buckets go from 125 µs to 16 s.
            latency: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.000_125, 2.0, 18))
            }),
            new_events: Counter::default(),
            duplicate_events: Counter::default(),
        }
    }

    pub(crate) fn count_request(&self, labels: RouteLabels, status: StatusCode, took: Duration) {
        self.latency.get_or_create(&labels).observe(took.as_secs_f64());
        let RouteLabels { method, route } = labels;
        self.requests.get_or_create(&AnswerLabels { method, route, status: status.as_u16() }).inc();
    }

    pub(crate) fn count_events(&self, new: u64, duplicates: u64) {
        self.new_events.inc_by(new);
        self.duplicate_events.inc_by(duplicates);
    }

    /// The server's metrics and the database's, as text.
    pub(crate) fn encode(&self, stats: &Stats) -> Result<String, fmt::Error> {
        let mut registry = Registry::with_prefix("tidal");
        self.register(&mut registry);
        register_totals(&mut registry, stats);
        register_signals(&mut registry, &stats.signals);
        register_left_out(&mut registry, &stats.signals);
        register_tiers(&mut registry, stats);
        let mut body = String::new();
        text::encode(&mut body, &registry)?;
        Ok(body)
    }

    fn register(&self, registry: &mut Registry) {
        registry.register("http_requests", "Requests that were answered", self.requests.clone());
        let help = "From a request's head to its answer";
        registry.register("http_request_seconds", help, self.latency.clone());
        let help = "New events since the server started";
        registry.register("events_written", help, self.new_events.clone());
        let help = "Events that were left out for their id";
        registry.register("events_duplicate", help, self.duplicate_events.clone());
    }
}

fn register_totals(registry: &mut Registry, stats: &Stats) {
    let mut register = |name: &str, help: &str, value: u64| {
        let gauge = Gauge::<i64>::default();
        gauge.set(value as i64);
        registry.register(name, help, gauge);
    };
    let checkpoint_nanos = stats.last_checkpoint.map_or(0, |time| time.as_nanos().max(0) as u64);
    register("records", "Records that exist", stats.records);
    register("ledger_bytes", "Memory that series take up", stats.ledger_bytes);
    register("record_bytes", "Memory that the fields of records take up", stats.record_bytes);
    register("log_bytes", "Bytes logged since the last checkpoint began", stats.log_bytes);
    register(
        "last_checkpoint_timestamp_seconds",
        "When the last checkpoint was taken",
        checkpoint_nanos / 1_000_000_000,
    );
    register("halted", "1 if writes have stopped", u64::from(stats.failure.is_some()));
}

/// Gauges that one label tells apart.
type Gauges = Family<[(&'static str, String); 1], Gauge>;

fn register_signals(registry: &mut Registry, signals: &[SignalStats]) {
    let mut register = |name: &str, help: &str, value: fn(&SignalStats) -> u64| {
        let gauges = Gauges::default();
        for signal in signals {
            gauges.get_or_create(&[("signal", signal.name.clone())]).set(value(signal) as i64);
        }
        registry.register(name, help, gauges);
    };
    register("signal_events", "Events that a signal has ever had", |signal| signal.events);
    register("stored_series", "Series in the store", |signal| signal.stored_series);
    register("resident_series", "Series in memory", |signal| signal.resident_series);
}

/// Each cause has the name that `tidal stats` gives it.
pub(crate) fn left_out_by_cause(left_out: LeftOut) -> [(&'static str, u64); 5] {
    [
        ("no_record", left_out.no_record),
        ("null_key", left_out.null_key),
        ("bad_weight", left_out.bad_weight),
        ("null_filter", left_out.null_filter),
        ("too_many_keys", left_out.too_many_keys),
    ]
}

/// They are gauges, since a rebuild starts them again.
fn register_left_out(registry: &mut Registry, signals: &[SignalStats]) {
    let gauges = Family::<[(&'static str, String); 2], Gauge>::default();
    for signal in signals {
        for (cause, events) in signal.left_out.into_iter().flat_map(left_out_by_cause) {
            let labels = [("signal", signal.name.clone()), ("cause", cause.to_owned())];
            gauges.get_or_create(&labels).set(events as i64);
        }
    }
    registry.register("left_out_events", "Events that a derived signal has left out", gauges);
}

fn register_tiers(registry: &mut Registry, stats: &Stats) {
    let gauges = Gauges::default();
    for tier in &stats.tiers {
        gauges.get_or_create(&[("tier", tier.tier.to_string())]).set(tier.bytes as i64);
    }
    gauges.get_or_create(&[("tier", "state".to_owned())]).set(stats.state_bytes as i64);
    registry.register("disk_bytes", "Disk that a tier takes up", gauges);
}
