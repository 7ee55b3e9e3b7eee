//! Estimates the sizes of tables, and keeps SQLite's planner informed of those that it joins.

use super::store::Store;
use crate::error::Result;
use crate::spec::identifier;

/// The fact that a participant has while its part of a block is unfinished.
pub(in crate::store) const INTENT_FACT: &str = "intent";
/// While every table is smaller, the order of a join hardly matters.
const MIN_ROWS: i64 = 1000;
/// A table is analysed again once it has grown or shrunk this many times.
const DRIFT: i64 = 4;

impl Store {
    /// Roughly how many rows a table has, without counting them.
    pub fn estimate(&self, table: usize) -> Result<i64> {
        const SAMPLE: i64 = 128;
        /// A row and the pointer to it take about this much at the least.
        const MIN_ROW_BYTES: i64 = 8;
        let name = identifier(self.spec.tables[table].sql_name);
        // Each of the two is one step down the tree only as a query of its own.
        let sql = format!("SELECT (SELECT min(_rowid_) FROM {name}), (SELECT max(_rowid_) FROM {name})");
        let Some((Some(first), Some(last))) = self.row::<(Option<i64>, Option<i64>)>(&sql, &())? else {
            return Ok(0);
        };
        let ids_through = |id: i64| i128::from(id) - i128::from(first) + 1;
        // Only in format 2 can a row's id be its key. Other ids have few gaps.
        if self.format.get() == 1 || ids_through(last) <= SAMPLE.into() {
            return Ok(i64::try_from(ids_through(last)).unwrap_or(i64::MAX));
        }
        let sql = format!(
            "SELECT count(*), max(id) FROM (SELECT _rowid_ AS id FROM {name} ORDER BY 1 LIMIT {SAMPLE})"
        );
        let (rows, last_sampled): (i64, i64) = self.row(&sql, &())?.unwrap_or((0, first));
        // The rest is taken to be as dense as the sample, as far as the file has room.
        let spread = i128::from(rows) * ids_through(last) / ids_through(last_sampled);
        let pages: i64 = self.row("PRAGMA page_count", &())?.unwrap_or(0);
        let page_bytes: i64 = self.row("PRAGMA page_size", &())?.unwrap_or(0);
        Ok(i64::try_from(spread).unwrap_or(i64::MAX).min(pages * page_bytes / MIN_ROW_BYTES))
    }

    /// Call it before a commit. It looks after many changes, and ever more rarely otherwise.
    pub(super) fn refresh_statistics(&mut self) -> Result<()> {
        self.statistics.commits += 1;
        let changes = self.connection.total_changes();
        if changes - self.statistics.changes < MIN_ROWS as u64 && !self.statistics.commits.is_power_of_two() {
            return Ok(());
        }
        // A part of a block must be redone with the plans that it first had.
        if self.row::<i64>("SELECT 1 FROM _kdb_facts WHERE name = ?1", &INTENT_FACT)?.is_some() {
            return Ok(());
        }
        self.statistics.changes = changes;
        let tables = self.spec.analysed;
        if self.statistics.sizes.is_empty() {
            self.statistics.sizes = tables.iter().map(|table| self.analysed_size(*table)).collect();
        }
        let size = |table: &usize| if self.has(*table) { self.estimate(*table) } else { Ok(0) };
        let sizes = tables.iter().map(size).collect::<Result<Vec<_>>>()?;
        if sizes.iter().chain(&self.statistics.sizes).all(|rows| *rows < MIN_ROWS) {
            return Ok(());
        }
        for (position, (table, size)) in tables.iter().zip(sizes).enumerate() {
            let known = self.statistics.sizes[position];
            if size.max(known) / DRIFT < size.min(known) {
                continue;
            }
            if size > 0 {
                let name = identifier(self.spec.tables[*table].sql_name);
                // A sample, so that the time does not grow with the table. No value seems to have more rows
                // than the sample, so a smaller one makes a column with few values look selective.
                self.script(&format!("PRAGMA analysis_limit = 10000; ANALYZE main.{name}"))?;
            }
            self.statistics.sizes[position] = size;
        }
        Ok(())
    }

    /// 0 if it never was, and then SQLite's table of statistics may not exist.
    fn analysed_size(&self, table: usize) -> i64 {
        let sql = "SELECT CAST(stat AS INTEGER) FROM sqlite_stat1 WHERE tbl = ?1 COLLATE NOCASE LIMIT 1";
        self.rows(sql, &self.spec.tables[table].sql_name).ok().and_then(|mut sizes| sizes.pop()).unwrap_or(0)
    }
}
