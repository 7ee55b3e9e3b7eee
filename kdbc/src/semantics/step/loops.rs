//! The rules for `foreach`.

use super::transition::{Effect, Effects};
use super::turn::Turn;
use crate::resolve::tree::{Expr, Foreach, VariableId};
use crate::semantics::data::stack::Stack;
use crate::semantics::data::value::Value;
use crate::semantics::program::{Point, Program, fields};
use crate::semantics::state::agent::{Env, Frame, Ties};
use crate::semantics::state::halt::{Fault, Halt, Monitor, Stop};

impl<'p> Turn<'p, '_> {
    /// FOR: reads the sources, and sorts the rows that pass. Of each row it keeps what the body uses.
    pub fn for_start(&self, each: &Foreach, body: Point) -> Result<Effect, Stop> {
        let program = self.at.program;
        let matches = self.matches(&each.rows)?;
        let (mut to_keep, mut to_skip) = match &each.limit {
            Some(limit) => {
                (self.bound(&limit.count)?, limit.offset.as_ref().map_or(Ok(0), |m| self.bound(m))?)
            }
            None => (usize::MAX, 0),
        };
        let used = used_columns(program, each, body);
        let mut rounds = Vec::new();
        for tied in matches.sorted(self.scope(), &each.order)? {
            let count: usize = tied.iter().map(|(_, copies)| copies).sum();
            let skipped = count.min(to_skip);
            let kept = (count - skipped).min(to_keep);
            (to_skip, to_keep) = (to_skip - skipped, to_keep - kept);
            if kept > 0 {
                let rows = tied.iter().map(|(row, copies)| {
                    (used.iter().map(|(column, _)| row[*column].clone()).collect(), *copies)
                });
                rounds.push(Ties { rows: rows.collect(), wanted: kept, spare: count - kept });
            }
        }
        let frame = Frame {
            rounds: Some(rounds.into_iter().rev().fold(Stack::default(), Stack::with)),
            env: self.at.top.env.used_in(program, program.extent(body)),
            ..self.at.top
        };
        Ok(self.at.with_frames([frame]))
    }

    /// A `limit` or an `offset`.
    fn bound(&self, rows: &Expr) -> Result<usize, Halt> {
        match self.scope().value(rows)? {
            Value::Int(count) if count < 0 => Err(Fault::NegativeLimit(count).at(rows.span)),
            Value::Int(count) => Ok(usize::try_from(count).unwrap_or(usize::MAX)),
            other => {
                Err(Monitor::Evaluation
                    .caught(rows.span, format!("{} is no number of rows", other.literal())))
            }
        }
    }

    /// FOR-tt: the body runs for any one minimal row, and then the loop for the others. Where a `limit`
    /// cuts a tie, the rows that are left over when enough have run are the ones that it cuts.
    pub fn for_tt(&self, each: &Foreach, body: Point, least: &Ties, later: &Stack<Ties>) -> Effects<'p> {
        let (at, least, later) = (self.at.clone(), least.clone(), later.clone());
        let template: Vec<_> =
            used_columns(at.program, each, body).iter().map(|(_, used)| Some(*used)).collect();
        Box::new(self.rotation(least.rows.distinct()).map(move |choice| {
            let (row, copies) = least.rows.counted().nth(choice).expect("the choice is in range");
            let mut tied = Ties { wanted: least.wanted - 1, ..least.clone() };
            tied.rows.remove(row, 1);
            let rounds = if tied.wanted == 0 { later.clone() } else { later.clone().with(tied) };
            let rest = Frame { rounds: Some(rounds), ..at.top.clone() };
            let bound = Env::matching(&template, row);
            let seed = || at.top.seed.part(later.depth()).part(copies).round(row);
            let round = Frame::new(at.program, body, &at.top.env.and(&bound), at.top.calls, seed);
            Ok(Effect { bound, ..at.with_frames([rest, round]) })
        }))
    }
}

/// The columns of a loop's joined row that its body uses, and their variables.
fn used_columns(program: &Program<'_>, each: &Foreach, body: Point) -> Vec<(usize, VariableId)> {
    let bound =
        fields(&each.rows.template).enumerate().filter_map(|(column, field)| Some((column, field.binder()?)));
    bound.filter(|(_, variable)| program.is_used(*variable, &program.extent(body))).collect()
}
