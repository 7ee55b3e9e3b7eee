//! What `/metrics` tells Prometheus.
//!
//! No request adds a series. A tenant does only while it is out of service, and only the first few.

use std::time::Instant;

use axum::http::StatusCode;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounterVec, Opts};

use super::problem::{Code, Reply};
use crate::engine::Procedure;

const BUCKETS: [f64; 15] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 10., 30., 60.];
const OUTCOMES: [&str; 8] = ["ok", "failed", "refused", "limit", "fault", "timeout", "stopped", "left"];
pub(super) const VALID: &str = "the metrics have valid and distinct names";

pub(crate) struct Metrics {
    pub(super) calls: IntCounterVec,
    pub(super) latencies: HistogramVec,
    pub(super) requests: IntCounterVec,
}

impl Metrics {
    pub fn new(procedures: &[Procedure]) -> Self {
        let counter = |name, help, labels| IntCounterVec::new(Opts::new(name, help), labels).expect(VALID);
        let latencies =
            HistogramOpts::new("kdb_call_duration_seconds", "How long calls took, waiting included.");
        let by_route = &["route", "status"];
        let metrics = Self {
            calls: counter("kdb_calls_total", "Calls that have ended.", &["procedure", "outcome"]),
            latencies: HistogramVec::new(latencies.buckets(BUCKETS.into()), &["procedure"]).expect(VALID),
            requests: counter("kdb_http_requests_total", "Requests that were answered.", by_route),
        };
        // A series that appears with its first event hides that event from `rate`.
        for procedure in procedures {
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
        let (calls, procedure) = (&self.calls, procedure.name);
        CallRecord { calls, latency, procedure, started: Instant::now(), outcome: "left" }
    }
}

/// Counts a call when it is dropped, so that one whose caller hangs up is counted too.
pub(crate) struct CallRecord<'m> {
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
