//! Changes a stored table, if the rules hold of it and of its locality afterwards.

use super::query::require_fields;
use crate::resolve::tree::{self, Expr, Fields, RuleKind, TableId};
use crate::semantics::data::bag::Counted;
use crate::semantics::data::table::{Table, key_rule, projection};
use crate::semantics::data::uuid::Seed;
use crate::semantics::data::value::{Locality, Row, Value};
use crate::semantics::eval::expr::Scope;
use crate::semantics::program::Program;
use crate::semantics::state::agent::Env;
use crate::semantics::state::halt::{Breach, Cause, Fault, Halt, is_about_duplicates};
use crate::semantics::state::slot::{Slot, Tables, Write};
use crate::span::Span;

/// The most digits of a stored Decimal.
pub const MAX_STORED_DIGITS: u32 = 15;

/// A table that an action is about to write to.
pub(crate) struct Target<'p> {
    pub program: &'p Program<'p>,
    pub slot: Slot,
    pub table: Table,
    /// Those at its locality to which a `foreign` leads from it, or from which one leads to it.
    pub related: Tables,
    /// That of the action.
    pub span: Span,
}

impl<'p> Target<'p> {
    pub fn declared(&self) -> &'p tree::Table {
        &self.program.spec.names[self.slot.table]
    }

    /// Removes rows and adds rows, which must be well sorted, all at once.
    pub fn change(&self, removed: &[Counted], added: &[Counted]) -> Result<Write, Halt> {
        let (declared, mut after) = (self.declared(), self.table.clone());
        removed.iter().for_each(|(row, copies)| after.remove(declared, row, *copies));
        for (row, copies) in added {
            require_storable(row, self.span)?;
            after.add(declared, row, *copies);
        }
        let judge_all = |duplicates: bool| {
            let rules = (0..declared.rules.len())
                .filter(|rule| is_about_duplicates(&declared.rules[*rule].kind) == duplicates);
            added.iter().try_for_each(|(row, _)| {
                rules.clone().try_for_each(|rule| self.require_rule(rule, row, &after))
            })
        };
        let valid =
            judge_all(false).and_then(|()| removed.iter().try_for_each(|(row, _)| self.release(row, &after)));
        if let Err(mut clash) = judge_all(true) {
            if let Cause::Fault(Fault::Broken(breach)) = &mut clash.cause {
                breach.is_of_both_kinds = valid.is_err();
            }
            return Err(clash);
        }
        valid?;
        Ok((self.slot.clone(), Some(after)))
    }

    /// A table that is missing has no rows, so nothing may refer to those that it had.
    pub fn remove(&self) -> Result<Write, Halt> {
        if !self.related.is_empty() {
            let empty = Table::new(self.declared());
            self.table.rows.counted().try_for_each(|(row, _)| self.release(row, &empty))?;
        }
        Ok((self.slot.clone(), None))
    }

    /// Requires that a new row keeps one of its table's rules.
    fn require_rule(&self, rule: usize, row: &Row, after: &Table) -> Result<(), Halt> {
        let kind = &self.declared().rules[rule].kind;
        let (holds, values) = match (kind, projection(kind, row)) {
            (RuleKind::Check(template, predicate), _) => {
                (keeps_check(self.program, &self.slot.locality, template, predicate, row)?, row.clone())
            }
            (RuleKind::Key(_) | RuleKind::Unique(_), Some(values)) => {
                (after.rows_with(rule, &values) == 1, values)
            }
            (RuleKind::Foreign(_, parent), Some(values)) => {
                let key = key_rule(&self.program.spec.names[*parent]);
                let parent = self.table_after(*parent, after).zip(key);
                (parent.is_some_and(|(parent, key)| parent.rows_with(key, &values) > 0), values)
            }
            (RuleKind::Index(_), _) | (_, None) => return Ok(()),
        };
        if holds { Ok(()) } else { Err(self.breach(self.slot.table, rule, values)) }
    }

    /// Requires that nothing refers to a row that has gone, unless another has its key.
    fn release(&self, row: &Row, after: &Table) -> Result<(), Halt> {
        let Some(key) = key_rule(self.declared()) else { return Ok(()) };
        let values = projection(&self.declared().rules[key].kind, row);
        let Some(values) = values.filter(|values| after.rows_with(key, values) == 0) else { return Ok(()) };
        for &child in self.program.related(self.slot.table) {
            for (number, rule) in self.program.spec.names[child].rules.iter().enumerate() {
                if matches!(rule.kind, RuleKind::Foreign(_, parent) if parent == self.slot.table)
                    && self.table_after(child, after).is_some_and(|rows| rows.rows_with(number, &values) > 0)
                {
                    return Err(self.breach(child, number, values));
                }
            }
        }
        Ok(())
    }

    fn table_after<'t>(&'t self, table: TableId, after: &'t Table) -> Option<&'t Table> {
        if table == self.slot.table { Some(after) } else { self.related.get(&self.slot.beside(table)) }
    }

    fn breach(&self, table: TableId, rule: usize, values: Row) -> Halt {
        Fault::Broken(Box::new(Breach {
            slot: self.slot.beside(table),
            rule,
            values,
            is_of_both_kinds: false,
        }))
        .at(self.span)
    }
}

/// Whether a row passes the predicate of a `check`, or does not match its template.
pub(crate) fn keeps_check(
    program: &Program<'_>,
    locality: &Locality,
    template: &Fields,
    predicate: &Expr,
    row: &[Value],
) -> Result<bool, Halt> {
    require_fields(template.fields.len(), row.len(), template.span)?;
    let (binders, fields): (Vec<_>, Vec<_>) =
        template.fields.iter().map(|field| (field.binder(), field)).unzip();
    let env = Env::default();
    let scope = Scope::new(program, locality, &env, Seed::default());
    Ok(!scope.passes(&fields, row)? || scope.on(&binders, row).holds(predicate)?)
}

pub(crate) fn require_storable(values: &[Value], span: Span) -> Result<(), Halt> {
    for value in values {
        if let Value::Multiset(elements) = value {
            require_storable(elements, span)?;
        }
        if matches!(value, Value::Decimal(count, _) if count.unsigned_abs() >= 10_u64.pow(MAX_STORED_DIGITS))
        {
            return Err(Fault::TooManyDigits(value.to_string()).at(span));
        }
    }
    Ok(())
}
