//! Progress on standard error. A bar is drawn only on a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use super::context::Program;

/// A bar that clears itself when its last handle is dropped. `figures` is an indicatif template.
pub(super) fn bar(program: &Program, doing: &str, figures: &str, length: Option<u64>) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} {{prefix}} {figures}"))
        .expect("the templates are valid");
    let target =
        if program.errors.is_terminal { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
    let bar = ProgressBar::with_draw_target(length, target)
        .with_style(style)
        .with_prefix(doing.to_owned())
        .with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}
