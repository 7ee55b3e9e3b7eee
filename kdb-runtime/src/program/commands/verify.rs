//! The `verify` command.

use crate::datadir::verify::verify;
use crate::error::count;
use crate::program::context::{Failure, Program};
use crate::program::progress;

pub(crate) fn execute(program: &Program) -> Result<(), Failure> {
    let folder = program.unchecked_folder("verify")?;
    let bar = progress::bar(program, "Verifying", "{elapsed}", None);
    let (findings, localities) = verify(&folder)?;
    drop(bar);
    let localities = count(localities, "locality", "localities");
    if findings.is_empty() {
        program.say(format_args!("Verified {localities}, and found nothing wrong."));
        return Ok(());
    }
    // The status tells what was found, even if nobody reads the lines.
    let written =
        findings.iter().try_for_each(|finding| program.output.write_stored(&format!("{finding}\n")));
    _ = written.and_then(|()| program.output.flush());
    let problems = count(findings.len(), "problem", "problems");
    program.say(format_args!("error: found {problems} in {localities}"));
    Err(Failure::Reported(1))
}
