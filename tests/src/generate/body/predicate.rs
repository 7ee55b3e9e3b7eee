//! Predicates, and the variables that they narrow.

use super::Generator;
use crate::generate::model::schema::Holds;
use crate::generate::model::types::{BOOL, Base, INT, Type};

#[derive(Default)]
pub struct Test {
    pub text: String,
    /// The variables that are not `none` if it holds.
    pub if_true: Vec<String>,
    /// And if it does not.
    pub if_false: Vec<String>,
}

impl From<String> for Test {
    fn from(text: String) -> Self {
        Self { text, ..Self::default() }
    }
}

impl Generator {
    /// One that guards nothing.
    pub fn predicate(&mut self, joints: u32) -> String {
        self.test(joints, 1).text
    }

    /// One that guards the rest of the scope.
    pub fn guard(&mut self, joints: u32) -> String {
        let test = self.test(joints, 1);
        self.narrow(&test.if_true);
        test.text
    }

    /// Runs `inside` where the variables `known` are not `none`.
    pub fn assuming<T>(&mut self, known: &[String], inside: impl FnOnce(&mut Self) -> T) -> T {
        self.scoped(|this| {
            this.narrow(known);
            inside(this)
        })
    }

    pub fn narrow(&mut self, known: &[String]) {
        for variable in self.scope.iter_mut().filter(|variable| known.contains(&variable.name)) {
            if let Holds::Value(Type::Optional(base)) = variable.holds {
                variable.holds = Holds::Value(Type::One(base));
            }
        }
    }

    /// With up to `joints` levels of `and`, `or` and `not`, over operands as deep as `depth`.
    pub fn test(&mut self, joints: u32, depth: u32) -> Test {
        if self.mutates() {
            let ty = self.pick(&[INT, Type::Optional(Base::Bool)]);
            return self.expr(ty, depth).into();
        }
        if joints == 0 || self.chance(55) {
            return self.none_test().unwrap_or_else(|| self.comparison(depth).into());
        }
        let joint = self.weighted(&[(2, "and"), (3, "or"), (1, "not")]);
        if joint == "not" {
            return format!("{} ({})", self.sign("not"), self.test(joints - 1, depth).text).into();
        }
        let mut known = Vec::new();
        let terms = self.several(2..=3, |this| {
            let term = this.assuming(&known, |this| this.test(joints - 1, depth));
            known.extend(if joint == "and" { term.if_true } else { term.if_false });
            format!("({})", term.text)
        });
        let test = Test::from(terms.join(&format!(" {} ", self.sign(joint))));
        if joint == "and" { Test { if_true: known, ..test } } else { Test { if_false: known, ..test } }
    }

    fn none_test(&mut self) -> Option<Test> {
        let variable = self.variable_where(Type::is_optional).filter(|_| self.chance(35))?;
        let is_present = self.chance(70);
        // A mutant takes the test to say the opposite.
        let operator = if is_present != self.mutates() { self.sign("!=") } else { "=" };
        let test = Test::from(match is_present && self.chance(20) {
            true => format!("none {operator} {variable}"),
            false => format!("{variable} {operator} none"),
        });
        Some(if is_present {
            Test { if_true: vec![variable], ..test }
        } else {
            Test { if_false: vec![variable], ..test }
        })
    }

    fn comparison(&mut self, depth: u32) -> String {
        const ORDER: &[&str] = &["=", "!=", "!=", "<", "<=", "<=", ">", ">=", ">="];
        if self.chance(4) {
            return self.literal(Base::Bool);
        }
        let left_depth = if self.chance(45) { 0 } else { depth };
        let (left, ty) = self.any_expr(left_depth);
        let other = self.comparable(ty);
        let (operator, other) = match ty {
            _ if self.mutates() => (self.pick(&["<", "in", "subset"]), ty),
            Type::Mset(_) if self.chance(35) => {
                let element = self.scalar_of(other.base());
                return format!("{} {} {left}", self.expr(element, depth), self.sign("in"));
            }
            Type::Mset(_) => (self.pick(&["=", "!=", "subset", "subseteq"]), other),
            // In parentheses it could be a test that narrows.
            BOOL if !left.starts_with('(') && self.chance(60) => return left,
            _ if ty.base() == Base::String && self.chance(35) => {
                let function = self.pick(&["contains", "starts_with", "ends_with"]);
                return format!("{function}({left}, {})", self.fitting(other, 0));
            }
            _ if self.chance(12) => ("in", Type::Mset(other.base())),
            _ if ty.base().is_ordered() => (self.pick(ORDER), other),
            _ => (self.pick(&["=", "!="]), other),
        };
        let mut right = self.expr(other, depth);
        if right == left || self.chance(35) {
            // Only `none_test` compares a variable with `none`, so that all narrowing is known.
            let may_narrow = matches!(operator, "=" | "!=") && !left.ends_with(')');
            right = self.constant(if may_narrow && other.is_optional() {
                Type::One(other.base())
            } else {
                other
            });
        }
        format!("{left} {} {right}", self.sign(operator))
    }
}
