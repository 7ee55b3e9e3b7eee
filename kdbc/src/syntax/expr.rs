//! Builds expressions: precedence, literals, and the limit on depth.

use std::iter::Peekable;

use pest::iterators::Pairs;

use super::tree::{Expr, ExprKind, Operator};
use super::{Builder, Pair, Parts, Rule};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::source::Span;

/// Precedence, from loose to tight.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Or,
    And,
    Not,
    Comparison,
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

    pub(super) fn expr(&mut self, pair: Pair<'_>) -> Expr<'s> {
        let span = self.span(&pair);
        self.whole(pair, 0).map(|built| built.expr).unwrap_or_else(|TooDeep| {
            let most = limits::EXPRESSION_DEPTH;
            let problem = Diagnostic::error(
                Code::Limit,
                format!("an expression is deeper than the limit of {most} operators"),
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
            Rule::integer => self.integer(token.as_str(), false, span),
            Rule::string => self.string(span),
            Rule::truth => ExprKind::Truth(token.as_str() == "true"),
            Rule::here => ExprKind::Here,
            Rule::table_name => ExprKind::Id(self.word(&token).text),
            Rule::name => ExprKind::Name(self.word(&token).text),
            Rule::multiset => ExprKind::Multiset(self.elements(token, above, &mut depth)?),
            _ => {
                let mut parts = Parts::of(token);
                ExprKind::Apply(
                    self.word(&parts.required()),
                    self.elements(parts.required(), above, &mut depth)?,
                )
            }
        };
        measured(kind, span, depth)
    }

    fn prefixed(&mut self, prefix: &Pair<'_>, tokens: &mut Tokens<'_>, above: usize) -> Built<'s> {
        let start = self.span(prefix);
        self.check_spelling(prefix);
        let is_minus = prefix.as_str() == "-";
        // The sign belongs to the literal: the smallest Int has no positive twin.
        if let Some(digits) = tokens.next_if(|next| is_minus && next.as_rule() == Rule::integer) {
            let span = start.to(self.span(&digits));
            return measured(self.integer(digits.as_str(), true, span), span, 0);
        }
        let inner = self.climb(tokens, if is_minus { Level::Unary } else { Level::Not }, above + 1)?;
        let span = start.to(inner.expr.span);
        let wrap = if is_minus { ExprKind::Negate } else { ExprKind::Not };
        measured(wrap(Box::new(inner.expr)), span, inner.depth + 1)
    }

    fn elements(
        &mut self,
        list: Pair<'_>,
        above: usize,
        depth: &mut usize,
    ) -> Result<Vec<Expr<'s>>, TooDeep> {
        let mut elements = Vec::new();
        for element in list.into_inner() {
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

    fn integer(&mut self, digits: &str, negative: bool, span: Span) -> ExprKind<'s> {
        let text = format!("{}{}", if negative { "-" } else { "" }, digits.replace('_', ""));
        text.parse().map(ExprKind::Int).unwrap_or_else(|_| {
            let problem = Diagnostic::error(Code::IntegerRange, "this integer does not fit in 64 bits")
                .primary(span, "out of range")
                .help(format!("an Int is between {} and {}", i64::MIN, i64::MAX));
            self.report(problem);
            ExprKind::Broken
        })
    }

    fn string(&mut self, span: Span) -> ExprKind<'s> {
        let end = span.end() - 1;
        let mut rest = &self.text[span.start() + 1..end];
        let mut value = String::with_capacity(rest.len());
        while let Some((plain, escaped)) = rest.split_once('\\') {
            value.push_str(plain);
            let Some((character, length)) = unescape(escaped) else {
                let at = end - escaped.len() - 1;
                let length = 1 + escaped.chars().next().map_or(0, char::len_utf8);
                let problem = Diagnostic::error(Code::Syntax, "this is not an escape that a string can hold")
                    .primary(Span::new(at, at + length), "unknown or out of range")
                    .help(r#"the escapes are `\"`, `\\`, `\n`, `\r`, `\t`, `\0` and `\u{1F600}`"#);
                self.report(problem);
                return ExprKind::Broken;
            };
            value.push(character);
            rest = &escaped[length..];
        }
        value.push_str(rest);
        ExprKind::String(value)
    }
}

fn measured(kind: ExprKind<'_>, span: Span, depth: usize) -> Built<'_> {
    if depth > limits::EXPRESSION_DEPTH {
        Err(TooDeep)
    } else {
        Ok(Measured { expr: Expr { kind, span }, depth })
    }
}

/// The character that the text after a backslash stands for, and that text's length.
fn unescape(escaped: &str) -> Option<(char, usize)> {
    let character = match escaped.chars().next()? {
        same @ ('"' | '\\') => same,
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        '0' => '\0',
        _ => {
            let (digits, _) = escaped.strip_prefix("u{")?.split_once('}')?;
            let is_hex = digits.len() <= 6 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            let number = u32::from_str_radix(digits, 16).ok().filter(|_| is_hex)?;
            return Some((char::from_u32(number)?, digits.len() + "u{}".len()));
        }
    };
    Some((character, 1))
}

/// An operator's meaning, its level, and the level of its right operand.
fn infix(spelling: &str) -> (Infix, Level, Level) {
    let comparison = |operator| (Infix::Binary(operator), Level::Comparison, Level::Sum);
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
