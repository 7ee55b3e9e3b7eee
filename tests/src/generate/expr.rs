//! Constants, expressions and predicates.

use super::schema::{Base, INT, STRING, Type};
use super::{Generator, Holds};

const EXTREMES: &[i64] = &[
    i64::MAX,
    i64::MIN,
    i64::MAX - 1,
    i64::MIN + 1,
    1 << 62,
    // The first that a double cannot hold, and the first two that 32 bits cannot.
    (1 << 53) + 1,
    1 << 31,
    -(1 << 31) - 1,
];

/// As they stand between quotes. The last two sort one way by code point and the other in UTF-16.
const HARD_STRINGS: &[&str] = &[
    r"\0",
    r"a\0b",
    r"a\0c",
    "'",
    "''",
    r#"\""#,
    r"\\",
    r"\n",
    r"\r\t",
    "%",
    "_",
    "?1",
    "{}",
    "[1]",
    "a, b",
    "1",
    "01",
    "1e3",
    "NULL",
    "a ",
    " ",
    "--",
    "/*",
    "é",
    r"e\u{301}",
    "ß",
    r"\u{ffff}",
    r"\u{1f600}",
];

/// The paper's signs.
const SIGNS: &[(&str, &str)] = &[
    ("and", "∧"),
    ("or", "∨"),
    ("not", "¬"),
    ("!=", "≠"),
    ("<=", "≤"),
    (">=", "≥"),
    ("in", "∈"),
    ("subset", "⊂"),
    ("subseteq", "⊆"),
    ("union", "⊎"),
    ("except", "∖"),
    ("intersect", "∩"),
    ("*", "×"),
    ("++", "·"),
    ("new", "ν"),
];

impl Generator {
    pub(super) fn constant(&mut self, ty: Type) -> String {
        match ty {
            Type::One(Base::Int) if self.has_extremes && self.chance(12) => self.pick(EXTREMES).to_string(),
            Type::One(Base::Int) => self.pick(&[0, 0, 1, 1, 1, 2, 2, 3, 3, 5, 10, -1, -2, -7]).to_string(),
            Type::One(Base::String) => {
                let pool = if self.chance(35) { HARD_STRINGS } else { &["", "a", "a", "A", "ab", "b"] };
                format!("\"{}\"", self.pick(pool))
            }
            Type::One(Base::Id) => self.id(),
            Type::One(Base::Loc) => self.pick(&self.localities.clone()),
            Type::Mset(base) => {
                format!("{{{}}}", self.several(0..=3, |this| this.constant(Type::One(base))).join(", "))
            }
        }
    }

    /// An expression for a place that has a type of its own, so it may be `{}`.
    pub(super) fn field(&mut self, ty: Type) -> String {
        if self.chance(15) { self.constant(ty) } else { self.expr(ty, 2) }
    }

    /// An expression whose type is evident. Any operator at its top is in parentheses.
    pub(super) fn expr(&mut self, mut ty: Type, depth: u32) -> String {
        if self.slips() {
            let wanted = ty;
            while ty == wanted {
                ty = self.any_type();
            }
            let table = self.scope.iter().rfind(|variable| matches!(variable.holds, Holds::Rows(_)));
            match (table.map(|table| table.name.clone()), self.number(1..=10)) {
                (Some(table), 1 | 2) => return table,
                (_, 3) => return format!("({})", self.predicate(0)),
                _ => {}
            }
        }
        if depth == 0 || self.chance(50) {
            return self.leaf(ty);
        }
        match ty {
            INT => self.arithmetic(depth - 1),
            // With one side constant, a loop cannot double a value's length each time round.
            STRING => {
                let mut sides = [self.expr(ty, depth - 1), self.constant(ty)];
                if !self.context.repeats && self.chance(50) {
                    sides[1] = self.leaf(ty);
                }
                self.shuffle(&mut sides);
                self.binary(&sides[0], "++", &sides[1])
            }
            Type::Mset(base) if self.chance(30) => {
                format!(
                    "{{{}}}",
                    self.several(1..=3, |this| this.expr(Type::One(base), depth - 1)).join(", ")
                )
            }
            Type::Mset(_) => {
                let operator = self.pick(&["union", "except", "intersect"]);
                let left = self.expr(ty, depth - 1);
                let may_grow = operator == "union" && self.context.repeats;
                let right =
                    if may_grow || self.chance(30) { self.constant(ty) } else { self.expr(ty, depth - 1) };
                self.binary(&left, operator, &right)
            }
            Type::One(_) => self.leaf(ty),
        }
    }

    fn arithmetic(&mut self, depth: u32) -> String {
        // Among extremes, the operators that can overflow are rarer, or few runs would get far.
        let risky = if self.has_extremes { 1 } else { 4 };
        match self.weighted(&[
            (risky, "+"),
            (risky, "-"),
            (risky, "*"),
            (3, "/"),
            (3, "%"),
            (1, "neg"),
            (2, "size"),
        ]) {
            "neg" => format!("(- {})", self.expr(INT, depth)),
            "size" => {
                let ty = Type::Mset(self.base_in_scope());
                format!("size({})", self.expr(ty, depth))
            }
            operator => {
                let (left, right) = (self.expr(INT, depth), self.expr(INT, depth));
                self.binary(&left, operator, &right)
            }
        }
    }

    fn leaf(&mut self, ty: Type) -> String {
        match (self.variable(ty), ty) {
            (Some(variable), _) if self.chance(75) => variable,
            (_, Type::One(Base::Loc)) if self.chance(30) => "self".to_owned(),
            (_, Type::Mset(base)) => {
                format!("{{{}}}", self.several(1..=3, |this| this.constant(Type::One(base))).join(", "))
            }
            _ => self.constant(ty),
        }
    }

    /// Mostly a recent one, which makes predicates depend on their rows.
    pub(super) fn variable(&mut self, ty: Type) -> Option<String> {
        let fitting = self.scope.iter().rev().filter(|variable| variable.holds == Holds::Value(ty));
        let mut names: Vec<_> = fitting.map(|variable| variable.name.clone()).collect();
        if self.chance(60) {
            names.truncate(2);
        }
        self.pick_any(&names)
    }

    /// The type of a recent variable, or now and then any type.
    pub(super) fn type_in_scope(&mut self) -> Type {
        let types = self.scope.iter().rev().filter_map(|variable| match variable.holds {
            Holds::Value(ty) => Some(ty),
            Holds::Rows(_) => None,
        });
        let recent: Vec<_> = types.take(5).collect();
        self.pick_any(&recent).filter(|_| self.chance(85)).unwrap_or_else(|| self.any_type())
    }

    pub(super) fn base_in_scope(&mut self) -> Base {
        let (Type::One(base) | Type::Mset(base)) = self.type_in_scope();
        base
    }

    pub(super) fn predicate(&mut self, depth: u32) -> String {
        if self.slips() {
            return self.expr(INT, 1);
        }
        if depth == 0 || self.chance(55) {
            return self.comparison();
        }
        match self.weighted(&[(2, "and"), (3, "or"), (1, "not")]) {
            "not" => format!("{} ({})", self.sign("not"), self.predicate(depth - 1)),
            joint => {
                let terms = self.several(2..=3, |this| format!("({})", this.predicate(depth - 1)));
                terms.join(&format!(" {} ", self.sign(joint)))
            }
        }
    }

    fn comparison(&mut self) -> String {
        const ORDER: &[&str] = &["=", "!=", "!=", "<", "<=", "<=", ">", ">=", ">="];
        if self.chance(4) {
            return self.pick(&["true", "false"]).to_owned();
        }
        let ty = self.type_in_scope();
        let (Type::One(base) | Type::Mset(base)) = ty;
        let (left, operator, right) = match ty {
            _ if self.slips() => (ty, self.pick(&["<", "in", "subset"]), ty),
            _ if self.chance(15) => (Type::One(base), "in", Type::Mset(base)),
            INT | STRING => (ty, self.pick(ORDER), ty),
            Type::One(_) => (ty, self.pick(&["=", "!="]), ty),
            Type::Mset(_) => (ty, self.pick(&["=", "!=", "subset", "subseteq"]), ty),
        };
        let left = self.variable(left).filter(|_| self.chance(50)).unwrap_or_else(|| self.expr(left, 1));
        let other = self.expr(right, 1);
        let right = if other == left || self.chance(35) { self.constant(right) } else { other };
        format!("{left} {} {right}", self.sign(operator))
    }

    fn binary(&self, left: &str, operator: &str, right: &str) -> String {
        format!("({left} {} {right})", self.sign(operator))
    }

    pub(super) fn sign<'s>(&self, ascii: &'s str) -> &'s str {
        SIGNS.iter().find(|(word, _)| self.uses_signs && *word == ascii).map_or(ascii, |(_, sign)| sign)
    }
}
