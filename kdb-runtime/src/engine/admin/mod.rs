//! Changes to a running net that no process makes: adding, adopting, removing and mending localities, imports, and
//! what an operator decides of stored calls and of blocks in doubt.

pub(crate) mod adopt;
pub(crate) mod doubts;
pub(crate) mod health;
#[cfg(feature = "transfer")]
pub(crate) mod import;
pub(crate) mod localities;
pub(crate) mod stored_calls;
