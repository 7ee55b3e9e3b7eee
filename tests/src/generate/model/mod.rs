//! What the generator knows of the language: its types, its operations, and the shapes of tables.

pub mod operations;
pub mod schema;
pub mod types;
