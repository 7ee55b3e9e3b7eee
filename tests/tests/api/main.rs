//! Tests of `klaim_db!` and the Rust API, on real SQLite files.

#![deny(warnings, missing_docs)]

mod aggregators;
mod blocks;
mod calls;
mod faults;
mod files;
mod grouped;
mod leaving;
mod names;
mod optimised;
mod rules;
mod scheduled;
mod sharing;
mod types;

/// Waits for something that must happen. The deadline only keeps a failure from hanging.
#[track_caller]
fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(120);
    while !has_happened() {
        assert!(std::time::Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
}
