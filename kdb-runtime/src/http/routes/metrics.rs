//! `GET /metrics`.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse as _, Response};
use prometheus::core::Collector;
use prometheus::{IntCounter, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::common::Shared;
use super::health;
use crate::engine::remote::Remote;
use crate::error::Error;
use crate::http::metrics::VALID;
use crate::http::service::Service;
use crate::value::Loc;

pub(crate) async fn measure(State(service): Shared) -> Response {
    let text = render(&service, &health::outages(&service).await);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}

/// The service's own metrics, and the net's as they are now.
fn render(service: &Service, outages: &[(Loc, Error)]) -> String {
    let (core, metrics, registry) = (&service.core, &service.metrics, Registry::new());
    let add = |collector: Box<dyn Collector>| registry.register(collector).expect(VALID);
    let add_value = |(name, help, value): (&str, &str, u64)| {
        if name.ends_with("_total") {
            add(Box::new(IntCounter::new(name, help).inspect(|counter| counter.inc_by(value)).expect(VALID)));
        } else {
            let level = i64::try_from(value).unwrap_or(i64::MAX);
            add(Box::new(IntGauge::new(name, help).inspect(|gauge| gauge.set(level)).expect(VALID)));
        }
    };
    add(Box::new(metrics.calls.clone()));
    add(Box::new(metrics.latencies.clone()));
    add(Box::new(metrics.requests.clone()));
    let (counters, dropped_lines) = (&core.counters, service.log.dropped_lines());
    let totals = [
        ("kdb_actions_total", "Actions on tables; an atomic block is one.", counters.steps.get()),
        ("kdb_commits_total", "Commits, each of one or more actions.", counters.commits.get()),
        ("kdb_faults_total", "Processes that ended in a fault.", counters.faults.get()),
        (
            "kdb_unknown_writes_total",
            "Writes that failed, and may have been stored.",
            counters.unknown_writes.get(),
        ),
        ("kdb_stored_calls_total", "Stored calls that have run.", counters.stored_calls.get()),
        ("kdb_stored_calls_failed", "Stored calls that are set aside.", core.timetable.failed()),
        ("kdb_processes_started_total", "Processes that have started.", core.processes.started()),
        ("kdb_log_lines_dropped_total", "Lines lost because the log's reader stalled.", dropped_lines),
    ];
    totals.into_iter().for_each(add_value);
    for (name, help, level) in [
        ("kdb_processes_live", "Processes that run or wait.", core.processes.live()),
        ("kdb_processes_waiting", "Processes that wait for a row or a table.", core.processes.waiting()),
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
        add_value((name, help, level as u64));
    }
    let help = "1 for each of the first localities that are out of service.";
    let named = IntGaugeVec::new(Opts::new("kdb_locality_out_of_service", help), &["locality"]).expect(VALID);
    for (name, _) in outages.iter().take(health::MAX_NAMED) {
        named.with_label_values(&[name.as_str()]).set(1);
    }
    add(Box::new(named));
    let doubts = core.folder.doubts();
    add_value((
        "kdb_localities_in_doubt",
        "Localities that wait for the coordinator of a block.",
        doubts.len() as u64,
    ));
    let help = "1 for each of the first localities that wait for a coordinator.";
    let named = IntGaugeVec::new(Opts::new("kdb_locality_in_doubt", help), &["locality", "coordinator"])
        .expect(VALID);
    for (name, doubt) in doubts.iter().take(health::MAX_NAMED) {
        named.with_label_values(&[name.as_str(), &doubt.intent.coordinator]).set(1);
    }
    add(Box::new(named));
    core.remote().map(Remote::metrics).into_iter().flatten().for_each(add_value);
    TextEncoder::new().encode_to_string(&registry.gather()).expect(VALID)
}
