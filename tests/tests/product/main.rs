//! Tests of the whole product: `kdbc`, the programs that it builds, and their files.

mod conformance;
mod support;
