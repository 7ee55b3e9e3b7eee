//! Changes to a running net that no process makes: adding, adopting, removing and mending localities, and imports.

pub(crate) mod adopt;
pub(crate) mod health;
#[cfg(feature = "transfer")]
pub(crate) mod import;
pub(crate) mod localities;
