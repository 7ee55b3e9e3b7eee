//! The parser that pest makes of `grammar.pest`, and the words that it reserves.

#[derive(pest_derive::Parser)]
#[grammar = "syntax/grammar.pest"]
pub struct Grammar;

/// Words that cannot be names.
pub const RESERVED: [&str; 20] = [
    "and",
    "else",
    "except",
    "false",
    "if",
    "in",
    "intersect",
    "let",
    "new",
    "nil",
    "not",
    "or",
    "pub",
    "self",
    "subset",
    "subseteq",
    "table",
    "then",
    "true",
    "union",
];
