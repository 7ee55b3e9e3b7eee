//! Declarations for the tables of an existing database.
