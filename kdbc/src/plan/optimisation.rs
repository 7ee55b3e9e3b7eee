//! The optimisations, each of which can be switched off.

/// A change to the plain translation that keeps every outcome allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Optimisation {
    /// Index the columns that actions look rows up by
    Indexes,
    /// Index all that a query reads, where no action writes it
    CoveringIndexes,
    /// Filter and project each source of a join where it is stored
    Pushdown,
    /// Aggregate a table before it is joined with one that it refers to
    PartialAggregates,
    /// Wake a waiter only for an inserted row that has the key it waits for
    KeyedWaiting,
    /// Use SQLite's own operators where no overflow can go unseen
    PlainArithmetic,
    /// Keep statistics on the tables that one locality joins
    Statistics,
    /// Make the first read of a loop's later rounds early, on other cores
    ReadAhead,
    /// Run a loop that only copies or emits its rows all at once
    CopyLoops,
    /// Store the rows that a loop inserts many to a statement
    GroupedInserts,
    /// Let reads that follow each other closely share one lock on their file
    SharedSnapshots,
}

impl Optimisation {
    pub const ALL: [Self; 11] = [
        Self::Indexes,
        Self::CoveringIndexes,
        Self::Pushdown,
        Self::PartialAggregates,
        Self::KeyedWaiting,
        Self::PlainArithmetic,
        Self::Statistics,
        Self::ReadAhead,
        Self::CopyLoops,
        Self::GroupedInserts,
        Self::SharedSnapshots,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Indexes => "indexes",
            Self::CoveringIndexes => "covering-indexes",
            Self::Pushdown => "pushdown",
            Self::PartialAggregates => "partial-aggregates",
            Self::KeyedWaiting => "keyed-waiting",
            Self::PlainArithmetic => "plain-arithmetic",
            Self::Statistics => "statistics",
            Self::ReadAhead => "read-ahead",
            Self::CopyLoops => "copy-loops",
            Self::GroupedInserts => "grouped-inserts",
            Self::SharedSnapshots => "shared-snapshots",
        }
    }
}
