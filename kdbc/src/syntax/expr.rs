//! Builds expressions: precedence, and the limit on depth.

use std::iter::Peekable;

use pest::iterators::Pairs;

use super::grammar::Rule;
use super::tree::{Arguments, Expr, ExprKind, Operator, Text};
use super::{Builder, Pair, Parts, literal};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::span::Span;

/// Precedence, from loose to tight.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Or,
    And,
    Not,
    Comparison,
    Coalesce,
    Sum,
    Product,
    Unary,
}

#[derive(Clone, Copy, PartialEq)]
enum Infix {
    Or,
    And,
    Binary(Operator),
}

/// An expression with the number of operators on its longest path.
struct Measured<'s> {
    expr: Expr<'s>,
    depth: usize,
}

/// Building stops as soon as the limit is passed, so no deeper tree ever exists.
struct TooDeep;

type Built<'s> = Result<Measured<'s>, TooDeep>;
type Tokens<'c> = Peekable<Pairs<'c, Rule>>;

impl<'s> Builder<'s, '_> {
    pub(super) fn exprs(&mut self, list: Pair<'_>) -> Vec<Expr<'s>> {
        list.into_inner().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn arguments(&mut self, list: Pair<'_>) -> Arguments<'s> {
        let mut parts = Parts::of(list);
        let distinct = parts.optional(Rule::kw_distinct).map(|word| self.span(&word));
        Arguments { distinct, values: parts.map(|value| self.expr(value)).collect() }
    }

    pub(super) fn expr(&mut self, pair: Pair<'_>) -> Expr<'s> {
        let span = self.span(&pair);
        self.whole(pair, 0).map(|built| built.expr).unwrap_or_else(|TooDeep| {
            let max = limits::EXPRESSION_DEPTH;
            let problem = Diagnostic::error(
                Code::Limit,
                format!("an expression is deeper than the limit of {max} operators"),
            )
            .primary(span, "too deep")
            .help("each operator of a chain counts, except `and` and `or`; group it as `(a + b) + (c + d)`");
            self.report(problem);
            Expr { kind: ExprKind::Broken, span }
        })
    }

    /// `above` counts the operators that are known to enclose this expression.
    fn whole(&mut self, pair: Pair<'_>, above: usize) -> Built<'s> {
        self.climb(&mut pair.into_inner().peekable(), Level::Or, above)
    }

    /// Reads an operand and every following operator of level `loosest` or tighter.
    fn climb(&mut self, tokens: &mut Tokens<'_>, loosest: Level, above: usize) -> Built<'s> {
        if above > limits::EXPRESSION_DEPTH {
            return Err(TooDeep);
        }
        let mut left = self.operand(tokens, above)?;
        let mut compared = false;
        while let Some(token) = tokens.next_if(|token| infix(token.as_str()).1 >= loosest) {
            let (operator, level, tighter) = infix(token.as_str());
            self.check_spelling(&token);
            let right = self.climb(tokens, tighter, above + 1)?;
            let mut depth = left.depth.max(right.depth);
            let mut span = left.expr.span.to(right.expr.span);
            left = match operator {
                Infix::Binary(_) if level == Level::Comparison && compared => {
                    let problem = Diagnostic::error(Code::Syntax, "comparisons do not chain")
                        .primary(self.span(&token), "a second comparison")
                        .help("join two comparisons with `and`, as in `a < b and b < c`");
                    self.report(problem);
                    measured(ExprKind::Broken, span, 0)?
                }
                Infix::Binary(operator) => measured(
                    ExprKind::Binary(operator, Box::new(left.expr), Box::new(right.expr)),
                    span,
                    depth + 1,
                )?,
                Infix::And | Infix::Or => {
                    let mut terms = vec![left.expr, right.expr];
                    while let Some(token) = tokens.next_if(|token| infix(token.as_str()).0 == operator) {
                        self.check_spelling(&token);
                        let term = self.climb(tokens, tighter, above + 1)?;
                        (depth, span) = (depth.max(term.depth), span.to(term.expr.span));
                        terms.push(term.expr);
                    }
                    // The terms become a balanced tree in SQL and in Rust.
                    depth += terms.len().next_power_of_two().ilog2() as usize;
                    let kind =
                        if operator == Infix::And { ExprKind::And(terms) } else { ExprKind::Or(terms) };
                    measured(kind, span, depth)?
                }
            };
            compared = level == Level::Comparison;
        }
        Ok(left)
    }

    fn operand(&mut self, tokens: &mut Tokens<'_>, above: usize) -> Built<'s> {
        let token = tokens.next().expect("the grammar requires an operand");
        let span = self.span(&token);
        let mut depth = 0;
        let kind = match token.as_rule() {
            Rule::prefix => return self.prefixed(&token, tokens, above),
            Rule::expr => {
                let inner = self.whole(token, above)?;
                return measured(inner.expr.kind, self.with_parentheses(span), inner.depth);
            }
            Rule::number => self.number(token.as_str(), span),
            Rule::string => self.text(&token).map_or(ExprKind::Broken, |text| ExprKind::String(text.value)),
            Rule::truth => ExprKind::Truth(token.as_str() == "true"),
            Rule::here => ExprKind::Here,
            Rule::table_name => ExprKind::Id(self.word(&token).text),
            Rule::name => ExprKind::Name(self.word(&token).text),
            Rule::multiset => ExprKind::Multiset(self.elements(Parts::of(token), above, &mut depth)?),
            Rule::choice => {
                let parts = self.elements(Parts::of(token), above, &mut depth)?;
                ExprKind::If(parts.try_into().expect("the grammar requires a test and two branches"))
            }
            Rule::literal_table => {
                let mut parts = Parts::of(token);
                ExprKind::Table(Box::new(self.columns(parts.required())), self.rows(parts.required()))
            }
            _ => {
                let mut parts = Parts::of(token);
                let (name, mut list) = (self.word(&parts.required()), Parts::of(parts.required()));
                let distinct = list.optional(Rule::kw_distinct).map(|word| self.span(&word));
                ExprKind::Apply(name, Arguments { distinct, values: self.elements(list, above, &mut depth)? })
            }
        };
        measured(kind, span, depth)
    }

    fn prefixed(&mut self, prefix: &Pair<'_>, tokens: &mut Tokens<'_>, above: usize) -> Built<'s> {
        let start = self.span(prefix);
        self.check_spelling(prefix);
        let is_minus = prefix.as_str() == "-";
        // The sign belongs to the literal: the smallest Int has no positive twin.
        if let Some(digits) = tokens.next_if(|next| is_minus && next.as_rule() == Rule::number) {
            let span = start.to(self.span(&digits));
            return measured(self.number(&format!("-{}", digits.as_str()), span), span, 0);
        }
        let inner = self.climb(tokens, if is_minus { Level::Unary } else { Level::Not }, above + 1)?;
        let span = start.to(inner.expr.span);
        let wrap = if is_minus { ExprKind::Negate } else { ExprKind::Not };
        measured(wrap(Box::new(inner.expr)), span, inner.depth + 1)
    }

    fn elements(
        &mut self,
        list: Parts<'_>,
        above: usize,
        depth: &mut usize,
    ) -> Result<Vec<Expr<'s>>, TooDeep> {
        let mut elements = Vec::new();
        for element in list {
            let built = self.whole(element, above + 1)?;
            *depth = (*depth).max(built.depth + 1);
            elements.push(built.expr);
        }
        Ok(elements)
    }

    fn with_parentheses(&self, inner: Span) -> Span {
        let start = self.code[..inner.start()].trim_end().len() - 1;
        let end = self.code.len() - self.code[inner.end()..].trim_start().len() + 1;
        Span::new(start, end)
    }

    fn check_spelling(&mut self, token: &Pair<'_>) {
        let typed = token.as_str();
        let meant = match typed {
            "==" => "=".to_owned(),
            "<>" => "!=".to_owned(),
            "&&" => "and".to_owned(),
            "||" => "or".to_owned(),
            "!" => "not".to_owned(),
            _ if typed.bytes().any(|byte| byte.is_ascii_uppercase()) => typed.to_ascii_lowercase(),
            _ => return,
        };
        let hint = match typed {
            "||" => "write `or` between predicates, or `++` between Strings".to_owned(),
            "!" => "write `not` to negate; `!x` binds a name, and only in a template".to_owned(),
            _ => format!("write `{meant}`"),
        };
        let problem = Diagnostic::error(Code::Syntax, format!("`{typed}` is not an operator"));
        self.report(problem.primary(self.span(token), format!("this is spelled `{meant}`")).help(hint));
    }

    fn number(&mut self, text: &str, span: Span) -> ExprKind<'s> {
        literal::number(text, span).unwrap_or_else(|problem| {
            self.report(*problem);
            ExprKind::Broken
        })
    }

    pub(super) fn text(&mut self, string: &Pair<'_>) -> Option<Text> {
        let span = self.span(string);
        let value = literal::string(self.text, span).map_err(|problem| self.report(*problem));
        Some(Text { value: value.ok()?, span })
    }
}

fn measured(kind: ExprKind<'_>, span: Span, depth: usize) -> Built<'_> {
    if depth > limits::EXPRESSION_DEPTH {
        Err(TooDeep)
    } else {
        Ok(Measured { expr: Expr { kind, span }, depth })
    }
}

/// An operator's meaning, its level, and the level of its right operand.
fn infix(spelling: &str) -> (Infix, Level, Level) {
    let comparison = |operator| (Infix::Binary(operator), Level::Comparison, Level::Coalesce);
    let sum = |operator| (Infix::Binary(operator), Level::Sum, Level::Product);
    let product = |operator| (Infix::Binary(operator), Level::Product, Level::Unary);
    match spelling.to_ascii_lowercase().as_str() {
        "or" | "∨" | "||" => (Infix::Or, Level::Or, Level::And),
        "and" | "∧" | "&&" => (Infix::And, Level::And, Level::Not),
        "=" | "==" => comparison(Operator::Equal),
        "!=" | "≠" | "<>" => comparison(Operator::NotEqual),
        "<" => comparison(Operator::Less),
        "<=" | "≤" => comparison(Operator::LessOrEqual),
        ">" => comparison(Operator::Greater),
        ">=" | "≥" => comparison(Operator::GreaterOrEqual),
        "in" | "∈" => comparison(Operator::In),
        "subset" | "⊂" => comparison(Operator::Subset),
        "subseteq" | "⊆" => comparison(Operator::SubsetOrEqual),
        "??" => (Infix::Binary(Operator::Coalesce), Level::Coalesce, Level::Sum),
        "+" => sum(Operator::Add),
        "-" => sum(Operator::Subtract),
        "++" | "·" => sum(Operator::Concatenate),
        "union" | "⊎" => sum(Operator::Union),
        "except" | "∖" => sum(Operator::Except),
        "*" | "×" => product(Operator::Multiply),
        "/" => product(Operator::Divide),
        "%" => product(Operator::Remainder),
        "intersect" | "∩" => product(Operator::Intersect),
        other => unreachable!("the grammar has no operator `{other}`"),
    }
}
