//! The sizes past which a specification is refused.
//!
//! They keep every tree walk within its stack, and every statement within what
//! SQLite accepts: 2000 result columns, 64 joined tables, 32766 parameters and
//! expressions 1000 deep. `docs/language.md` states them for users.

/// Bytes in one specification, with the files that it includes.
pub const FILE_BYTES: usize = 32 << 20;
pub const INCLUDED_FILES: usize = 1000;
/// Brackets, or processes, inside one another.
pub const NESTING: usize = 200;
/// Calls and blocks inside one another, in an `atomic` block. They use the machine stack.
pub const BLOCK_DEPTH: usize = 200;
/// Operators on one path through an expression. `a + b + c` has two.
pub const EXPRESSION_DEPTH: usize = 500;
/// Characters in a word. A locality's name must fit in a file name.
pub const WORD_LENGTH: usize = 200;
/// Columns of a table, fields of a tuple, keys of an order, and parameters.
pub const COLUMNS: usize = 1000;
/// Sources of one `select` or `aggr`.
pub const JOINED_TABLES: usize = 64;
/// Operands in the expressions of one action on a table.
pub const OPERANDS: usize = 30_000;

/// Runs `work` on a stack that holds the deepest tree these limits admit,
/// whatever the calling thread has left.
pub fn with_deep_stack<T>(work: impl FnOnce() -> T) -> T {
    const STACK_BYTES: usize = 128 << 20;
    stacker::maybe_grow(STACK_BYTES / 2, STACK_BYTES, work)
}
