//! Writes expressions and predicates as SQL.
//!
//! The user's text reaches a statement only as a quoted name, which is a plain
//! word. Every value but an Int constant is a bound parameter.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::Optimisation;
use crate::check::tree::{
    Aggregator, AggregatorKind, Cell, Constant, Expr, ExprKind, Function, Predicate, Relation,
};
use crate::types::Type;

/// A longer list of constants is bound as one multiset.
const LONGEST_IN_LIST: usize = 32;
/// SQLite's functions take at most 1000 arguments.
const MOST_ARGUMENTS: usize = 500;
/// More operations could reach infinity, from which SQLite makes NULLs that a sum would skip.
const MOST_UNCHECKED: usize = 14;

pub(super) fn quoted(name: &str) -> String {
    format!("\"{name}\"")
}

/// Joins terms as a balanced tree, since a flat chain counts toward SQLite's limit on depth.
fn balanced(terms: &[String], join: &impl Fn(&[String]) -> String) -> String {
    const FLAT: usize = 4;
    if terms.len() <= FLAT {
        return join(terms);
    }
    let (left, right) = terms.split_at(terms.len().div_ceil(2));
    join(&[left, right].map(|half| format!("({})", balanced(half, join))))
}

pub(super) fn conjunction(terms: &[String]) -> String {
    balanced(terms, &|terms| terms.join(" AND "))
}

pub(super) fn where_clause(condition: Option<String>) -> String {
    condition.map(|condition| format!("\nWHERE {condition}")).unwrap_or_default()
}

/// SQL has no row without a column.
pub(super) fn select_list(results: &[String]) -> String {
    if results.is_empty() { "1".to_owned() } else { results.join(", ") }
}

/// The constants of `x in {..}`, if they are few enough to be written out, so that an index can serve it.
pub(super) fn short_list(multiset: &Expr) -> Option<&[Constant]> {
    let ExprKind::Constant(Constant::Multiset(elements)) = &multiset.kind else { return None };
    (1..=LONGEST_IN_LIST).contains(&elements.len()).then_some(elements)
}

/// The parameters of one action's statements.
#[derive(Default)]
pub(super) struct Writer {
    pub arguments: IndexSet<Expr, FxBuildHasher>,
    /// What the statement being written calls each column of each source.
    pub columns: Vec<Vec<String>>,
    /// Whether SQLite's own operators may stand for checked functions, and whether any does.
    pub may_be_plain: bool,
    pub has_been_plain: bool,
    pub calls_extern: bool,
}

impl Writer {
    /// For `explain`.
    pub fn applied(&self) -> Option<(Optimisation, String)> {
        let note = "SQLite's own operators, where no overflow can go unseen";
        self.has_been_plain.then(|| (Optimisation::PlainArithmetic, note.to_owned()))
    }

    pub fn column(&self, cell: Cell) -> String {
        self.columns[cell.source][cell.column].clone()
    }

    pub fn expr(&mut self, expr: &Expr) -> String {
        match &expr.kind {
            // `5--3` would start a comment.
            ExprKind::Constant(Constant::Int(number)) if *number < 0 => format!("({number})"),
            ExprKind::Constant(Constant::Int(number)) => number.to_string(),
            ExprKind::Cell(cell) => self.column(*cell),
            ExprKind::Constant(_) | ExprKind::Variable(_) | ExprKind::Here => {
                format!("?{}", self.arguments.insert_full(expr.clone()).0 + 1)
            }
            ExprKind::Apply(function, operands) => {
                let operands: Vec<_> = operands.iter().map(|operand| self.expr(operand)).collect();
                match operator(expr) {
                    // With a positive divisor neither can overflow.
                    Some((sign @ (" / " | " % "), _)) if self.may_be_plain => {
                        self.has_been_plain = true;
                        format!("({})", operands.join(sign))
                    }
                    _ => application(*function, &operands),
                }
            }
        }
    }

    pub fn aggregator(&mut self, aggregator: &Aggregator) -> String {
        let mut extreme = |name: &str, value: &Expr, otherwise: &Option<Expr>| {
            let extreme = format!("{name}({})", self.expr(value));
            otherwise
                .as_ref()
                .map_or(extreme.clone(), |otherwise| format!("ifnull({extreme}, {})", self.expr(otherwise)))
        };
        match &aggregator.kind {
            AggregatorKind::Min(value, otherwise) => extreme("min", value, otherwise),
            AggregatorKind::Max(value, otherwise) => extreme("max", value, otherwise),
            AggregatorKind::Count => "count(*)".to_owned(),
            AggregatorKind::Sum(value) => self.sum(value),
            // SQLite's own `avg` is floating point.
            AggregatorKind::Avg(value) => format!("kdb_divide({}, count(*))", self.sum(value)),
            AggregatorKind::Collect(value) => format!("kdb_collect({})", self.expr(value)),
            AggregatorKind::Extern(function, arguments) => {
                self.calls_extern = true;
                let arguments: Vec<_> = arguments.iter().map(|argument| self.expr(argument)).collect();
                format!("kdb_extern_{}({})", function.index() + 1, arguments.join(", "))
            }
        }
    }

    /// SQLite's operators give a float on overflow, and so does all that is
    /// made from it, the sum included. So a total that is an integer is exact.
    fn sum(&mut self, summand: &Expr) -> String {
        if self.may_be_plain && (1..=MOST_UNCHECKED).contains(&unchecked_operations(summand)) {
            self.has_been_plain = true;
            format!("kdb_exact(ifnull(sum({}), 0))", self.unchecked(summand))
        } else {
            format!("ifnull(sum({}), 0)", self.expr(summand))
        }
    }

    fn unchecked(&mut self, expr: &Expr) -> String {
        let Some((sign, operands)) = operator(expr) else { return self.expr(expr) };
        let mut operands: Vec<_> = operands.iter().map(|operand| self.unchecked(operand)).collect();
        if operands.len() == 1 {
            operands.insert(0, "0".to_owned());
        }
        format!("({})", operands.join(sign))
    }

    /// Safe to join with `AND`.
    pub fn predicate(&mut self, predicate: &Predicate) -> String {
        match predicate {
            // A column may be called `true`.
            Predicate::Truth(holds) => u8::from(*holds).to_string(),
            Predicate::Not(inner) => format!("NOT ({})", self.predicate(inner)),
            Predicate::And(terms) => format!("({})", conjunction(&self.predicates(terms))),
            Predicate::Or(terms) => {
                format!("({})", balanced(&self.predicates(terms), &|terms| terms.join(" OR ")))
            }
            Predicate::Compare(relation, left, right) => self.comparison(*relation, left, right),
        }
    }

    pub fn predicates<'p>(&mut self, terms: impl IntoIterator<Item = &'p Predicate>) -> Vec<String> {
        terms.into_iter().map(|term| self.predicate(term)).collect()
    }

    fn comparison(&mut self, relation: Relation, left: &Expr, right: &Expr) -> String {
        const MOST_LISTED_PARAMETERS: usize = 1000;
        let first = self.expr(left);
        if let (Relation::In, Some(elements)) = (relation, short_list(right))
            && (left.ty == Type::INT || self.arguments.len() < MOST_LISTED_PARAMETERS)
        {
            let element =
                |element: &Constant| Expr { kind: ExprKind::Constant(element.clone()), ty: left.ty };
            let elements: Vec<_> = elements.iter().map(|constant| self.expr(&element(constant))).collect();
            return format!("{first} IN ({})", elements.join(", "));
        }
        let second = self.expr(right);
        let sign = match relation {
            Relation::Equal => "=",
            Relation::NotEqual => "<>",
            Relation::Less => "<",
            Relation::LessOrEqual => "<=",
            Relation::Greater => ">",
            Relation::GreaterOrEqual => ">=",
            Relation::In => return format!("kdb_in({first}, {second})"),
            Relation::Subset => return format!("kdb_subset({first}, {second})"),
            Relation::SubsetOrEqual => return format!("kdb_subseteq({first}, {second})"),
        };
        format!("{first} {sign} {second}")
    }
}

/// SQLite's own sign for an operation that it gets right unless it overflows.
fn operator(expr: &Expr) -> Option<(&'static str, &[Expr])> {
    let ExprKind::Apply(function, operands) = &expr.kind else { return None };
    // SQLite makes NULL of a division by zero.
    let has_safe_divisor = || matches!(operands[1].kind, ExprKind::Constant(Constant::Int(1..)));
    let sign = match function {
        Function::Add => " + ",
        Function::Subtract | Function::Negate => " - ",
        Function::Multiply => " * ",
        Function::Divide if has_safe_divisor() => " / ",
        Function::Remainder if has_safe_divisor() => " % ",
        _ => return None,
    };
    Some((sign, operands))
}

fn unchecked_operations(expr: &Expr) -> usize {
    operator(expr).map_or(0, |(_, operands)| 1 + operands.iter().map(unchecked_operations).sum::<usize>())
}

fn application(function: Function, operands: &[String]) -> String {
    let name = match function {
        Function::Concatenate => return format!("({})", operands.join(" || ")),
        Function::Negate => return format!("kdb_minus(0, {})", operands[0]),
        Function::Multiset if operands.len() > MOST_ARGUMENTS => {
            let (left, right) = operands.split_at(operands.len() / 2);
            return application(Function::Union, &[left, right].map(|half| application(function, half)));
        }
        Function::Add => "plus",
        Function::Subtract => "minus",
        Function::Multiply => "times",
        Function::Divide => "divide",
        Function::Remainder => "remainder",
        Function::Union => "union",
        Function::Except => "except",
        Function::Intersect => "intersect",
        Function::Size => "size",
        Function::Multiset => "mset",
    };
    format!("kdb_{name}({})", operands.join(", "))
}
