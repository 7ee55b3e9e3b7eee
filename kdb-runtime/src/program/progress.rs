//! Progress and closing words on standard error. A bar is drawn only on a terminal.

use std::fmt::Display;
use std::io::Write as _;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

/// A bar that clears itself when its last handle is dropped. `figures` is an indicatif template.
pub(super) fn bar(doing: &str, figures: &str, length: Option<u64>) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} {{prefix}} {figures}"))
        .expect("the templates are valid");
    let bar = ProgressBar::with_draw_target(length, ProgressDrawTarget::stderr())
        .with_style(style)
        .with_prefix(doing.to_owned())
        .with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

pub(super) fn say(message: impl Display) {
    // The work is done, so a closed stream is no reason to fail.
    _ = writeln!(std::io::stderr(), "{message}");
}
