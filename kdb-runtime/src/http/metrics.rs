//! What `/metrics` tells Prometheus.
//!
//! No request adds a series. A tenant does only while it is out of service, and only the first few.

use std::time::Instant;

use axum::http::StatusCode;
use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use super::problem::{Code, Reply};
use super::routes::health;
use super::service::Service;
use crate::error::Error;
use crate::net::remote::Remote;
use crate::spec::{Procedure, Spec};
use crate::value::Loc;

const BUCKETS: [f64; 15] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 10., 30., 60.];
const OUTCOMES: [&str; 7] = ["ok", "refused", "limit", "fault", "timeout", "stopped", "left"];
const VALID: &str = "the metrics have valid and distinct names";

pub(super) struct Metrics {
    calls: IntCounterVec,
    latencies: HistogramVec,
    requests: IntCounterVec,
}

impl Metrics {
    pub fn new(spec: &Spec) -> Self {
        let counter = |name, help, labels| IntCounterVec::new(Opts::new(name, help), labels).expect(VALID);
        let latencies =
            HistogramOpts::new("kdb_call_duration_seconds", "How long calls took, waiting included.");
        let metrics = Self {
            calls: counter("kdb_calls_total", "Calls that have ended.", &["procedure", "outcome"]),
            latencies: HistogramVec::new(latencies.buckets(BUCKETS.into()), &["procedure"]).expect(VALID),
            requests: counter(
                "kdb_http_requests_total",
                "Requests that were answered.",
                &["route", "status"],
            ),
        };
        // A series that appears with its first event hides that event from `rate`.
        for procedure in spec.procedures {
            metrics.latencies.with_label_values(&[procedure.name]);
            OUTCOMES
                .iter()
                .for_each(|outcome| _ = metrics.calls.with_label_values(&[procedure.name, outcome]));
        }
        metrics
    }

    pub fn count_request(&self, route: &str, status: StatusCode) {
        self.requests.with_label_values(&[route, status.as_str()]).inc();
    }

    pub fn start_call(&self, procedure: &'static Procedure) -> CallRecord<'_> {
        let latency = self.latencies.with_label_values(&[procedure.name]);
        CallRecord {
            calls: &self.calls,
            latency,
            procedure: procedure.name,
            started: Instant::now(),
            outcome: "left",
        }
    }
}

/// Counts a call when it is dropped, so that one whose caller hangs up is counted too.
pub(super) struct CallRecord<'m> {
    calls: &'m IntCounterVec,
    latency: Histogram,
    procedure: &'static str,
    started: Instant,
    outcome: &'static str,
}

impl CallRecord<'_> {
    pub fn end(mut self, reply: &Reply) {
        self.outcome = match reply.as_ref().map_err(|problem| problem.code) {
            Ok(_) => "ok",
            Err(Code::Fault | Code::Storage) => "fault",
            Err(Code::Failed) => "failed",
            Err(Code::Timeout) => "timeout",
            Err(Code::Ended | Code::ShuttingDown) => "stopped",
            Err(code) if matches!(code.status().as_u16(), 408 | 413 | 429 | 503) => "limit",
            Err(_) => "refused",
        };
    }
}

impl Drop for CallRecord<'_> {
    fn drop(&mut self) {
        self.calls.with_label_values(&[self.procedure, self.outcome]).inc();
        self.latency.observe(self.started.elapsed().as_secs_f64());
    }
}

/// The service's own metrics, and the net's as they are now.
pub(super) fn render(service: &Service, outages: &[(Loc, Error)]) -> String {
    let (core, metrics, registry) = (&service.core, &service.metrics, Registry::new());
    let add = |collector: Box<dyn Collector>| registry.register(collector).expect(VALID);
    add(Box::new(metrics.calls.clone()));
    add(Box::new(metrics.latencies.clone()));
    add(Box::new(metrics.requests.clone()));
    for (name, help, count) in [
        ("kdb_actions_total", "Actions on tables; an atomic block is one.", core.counters.steps.get()),
        ("kdb_commits_total", "Commits, each of one or more actions.", core.counters.commits.get()),
        ("kdb_faults_total", "Processes that ended in a fault.", core.counters.faults.get()),
        (
            "kdb_unknown_writes_total",
            "Writes that failed, and may have been stored.",
            core.counters.unknown_writes.get(),
        ),
        ("kdb_processes_started_total", "Processes that have started.", core.counters.processes.get()),
        (
            "kdb_log_lines_dropped_total",
            "Lines lost because the log's reader stalled.",
            service.log.dropped_lines(),
        ),
    ] {
        let counter = IntCounter::new(name, help).expect(VALID);
        counter.inc_by(count);
        add(Box::new(counter));
    }
    for (name, help, level) in [
        ("kdb_processes_live", "Processes that run or wait.", core.activity.live()),
        ("kdb_processes_waiting", "Processes that wait for a row or a table.", core.activity.waiting()),
        ("kdb_calls_in_flight", "Calls that have not been answered.", service.calls.taken()),
        ("kdb_connections", "Open connections.", service.connections.taken()),
        ("kdb_buffered_bytes", "Memory held by large bodies and results.", service.budget.used()),
        ("kdb_localities", "Localities that exist.", core.directory.count()),
        (
            "kdb_localities_out_of_service",
            "Localities whose files are missing, damaged, full or read-only.",
            outages.len(),
        ),
    ] {
        let gauge = IntGauge::new(name, help).expect(VALID);
        gauge.set(i64::try_from(level).unwrap_or(i64::MAX));
        add(Box::new(gauge));
    }
    let named = Opts::new(
        "kdb_locality_out_of_service",
        "1 for each of the first localities that are out of service.",
    );
    let named = IntGaugeVec::new(named, &["locality"]).expect(VALID);
    outages
        .iter()
        .take(health::MAX_NAMED)
        .for_each(|(name, _)| named.with_label_values(&[name.as_str()]).set(1));
    add(Box::new(named));
    for (name, help, value) in core.remote().map(Remote::metrics).unwrap_or_default() {
        if name.ends_with("_total") {
            let counter = IntCounter::new(name, help).expect(VALID);
            counter.inc_by(value);
            add(Box::new(counter));
        } else {
            let gauge = IntGauge::new(name, help).expect(VALID);
            gauge.set(i64::try_from(value).unwrap_or(i64::MAX));
            add(Box::new(gauge));
        }
    }
    TextEncoder::new().encode_to_string(&registry.gather()).expect(VALID)
}
