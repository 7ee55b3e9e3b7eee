//! This crate's own files. `kdbc` carries them into the crates that it
//! generates, so those build with no checkout and no registry copy.

const LISTED: (&[(&str, &str)], &str) = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// Each file's path within the crate, and its text.
pub static FILES: &[(&str, &str)] = LISTED.0;

/// A lock file that pins every dependency of the crate.
pub static LOCK: &str = LISTED.1;
