//! Reads a specification from a file.

use std::path::Path;

use super::failure::Failure;
use super::report;
use crate::Analysis;
use crate::check::tree::Spec;
use crate::resolve;
use crate::source::Source;
use crate::syntax::include;

/// Reads and analyses a file, and shows nothing.
pub fn analyse(path: &Path) -> Result<(Source, Analysis), Failure> {
    let bytes = include::read_bounded(path).map_err(Failure::file("read", path))?;
    let (mut source, problem) = Source::decode(&path.display().to_string(), &bytes);
    include::load(&mut source, path);
    let analysis = match problem {
        Some(problem) => Analysis { resolved: None, typed: None, diagnostics: vec![problem] },
        None => crate::analyse(&source),
    };
    Ok((source, analysis))
}

/// Reads a file that must be well typed, and shows its diagnostics.
pub fn checked(path: &Path) -> Result<(Source, Spec), Failure> {
    let (source, analysis) = analyse(path)?;
    report::show(&source, &analysis.diagnostics);
    Ok((source, analysis.typed.ok_or(Failure::Reported)?))
}

/// Reads a file whose names must resolve, and which must be well typed unless `unchecked`.
pub fn resolved(path: &Path, unchecked: bool) -> Result<(Source, resolve::tree::Spec), Failure> {
    let (source, analysis) = analyse(path)?;
    let spec = analysis.resolved.filter(|_| unchecked || analysis.typed.is_some());
    if spec.is_none() || !unchecked {
        report::show(&source, &analysis.diagnostics);
    }
    Ok((source, spec.ok_or(Failure::Reported)?))
}
