//! The `verify` command.

use super::rows::ListingOutput;
use super::{Failure, Program, progress};
use crate::error::count;
use crate::store::verify::verify;

pub(super) fn execute(program: &Program) -> Result<(), Failure> {
    let folder = program.unchecked_folder("verify")?;
    let bar = progress::bar(program, "Verifying", "{elapsed}", None);
    let (findings, localities) = verify(&folder)?;
    drop(bar);
    let (output, localities) =
        (ListingOutput::new(&program.output), count(localities, "locality", "localities"));
    if findings.is_empty() {
        program.say(format_args!("Verified {localities}, and found nothing wrong."));
        return Ok(());
    }
    // The status tells what was found, even if nobody reads the lines.
    _ = findings
        .iter()
        .try_for_each(|finding| output.write(&format!("{finding}\n")))
        .and_then(|()| program.output.flush());
    program
        .say(format_args!("error: found {} in {localities}", count(findings.len(), "problem", "problems")));
    Err(Failure::Reported(1))
}
