//! Expressions.

use super::Generator;
use crate::generate::model::operations::{Behaviour, OPERATIONS, Operation, Signature};
use crate::generate::model::schema::Holds;
use crate::generate::model::types::{BOOL, Base, INT, LOC, Type};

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
    /// An expression for a place that has a type of its own, so it may be narrower, `none` or `{}`.
    pub fn field(&mut self, ty: Type) -> String {
        self.fitting(ty, 2)
    }

    pub fn fitting(&mut self, ty: Type, depth: u32) -> String {
        if self.chance(20) {
            return self.constant(ty);
        }
        let ty = self.narrower(ty);
        self.expr(ty, depth)
    }

    /// An expression of any type, mostly of a recent variable.
    pub fn any_expr(&mut self, depth: u32) -> (String, Type) {
        let ty = self.type_in_scope();
        if depth > 0 && !ty.is_multiset() && self.chance(40) {
            let takes_it = |_: &Operation, signature: &Signature| signature.operands[0] == ty.base();
            if let Some((operation, signature)) = self.operation(takes_it) {
                let is_optional = ty.is_optional() || matches!(operation.behaviour, Behaviour::Partial(_));
                let text = self.apply(operation, signature, ty.is_optional().then_some(0), depth - 1);
                return (text, Type::scalar(signature.result, is_optional));
            }
        }
        (self.expr(ty, depth), ty)
    }

    /// The same, but never a multiset.
    pub fn any_scalar(&mut self, depth: u32) -> (String, Type) {
        match self.any_expr(depth) {
            (text, Type::Mset(_)) => (format!("size({text})"), INT),
            scalar => scalar,
        }
    }

    /// An expression of exactly this type. Any operator at its top is in parentheses.
    pub fn expr(&mut self, ty: Type, depth: u32) -> String {
        if self.mutates() {
            return self.ill_typed(ty, depth);
        }
        if depth == 0 || self.chance(50) {
            return self.leaf(ty);
        }
        let depth = depth - 1;
        match ty {
            _ if self.chance(12) => self.choice(ty, depth),
            Type::Mset(base) => self.multiset(base, depth),
            _ if self.chance(10) => self.fallback(ty, depth),
            BOOL => format!("({})", self.test(1, depth).text),
            INT if self.chance(6) => {
                let ty = Type::Mset(self.type_in_scope().base());
                format!("size({})", self.expr(ty, depth))
            }
            Type::One(_) | Type::Optional(_) => self.computed(ty, depth).unwrap_or_else(|| self.leaf(ty)),
        }
    }

    /// What a mutant has in place of a `wanted`. Often it is only too wide.
    fn ill_typed(&mut self, wanted: Type, depth: u32) -> String {
        let table = self.scope.iter().rfind(|variable| matches!(variable.holds, Holds::Rows(_)));
        let mut ty = match (table.map(|table| table.name.clone()), self.number(1..=12)) {
            (Some(table), 1 | 2) => return table,
            (_, 3) => return "none".to_owned(),
            (_, 4) => Type::Optional(wanted.base()),
            (_, 5) => wanted.with_base(self.pick(&[Base::Real, Base::Decimal(6), Base::Bool, Base::Time])),
            _ => wanted,
        };
        while ty == wanted {
            ty = self.any_type();
        }
        self.expr(ty, depth)
    }

    fn computed(&mut self, ty: Type, depth: u32) -> Option<String> {
        let (operation, signature) = self.operation(|operation, signature| {
            signature.result == ty.base()
                && (ty.is_optional() || !matches!(operation.behaviour, Behaviour::Partial(_)))
        })?;
        let needs_none = ty.is_optional() && !matches!(operation.behaviour, Behaviour::Partial(_));
        let optional = needs_none.then(|| self.number(0..=signature.operands.len() - 1));
        Some(self.apply(operation, signature, optional, depth))
    }

    /// One that passes `test`, most likely with operands of the types that are in scope.
    fn operation(
        &mut self,
        test: impl Fn(&Operation, &Signature) -> bool,
    ) -> Option<(&'static Operation, &'static Signature)> {
        let mut options = Vec::new();
        for operation in OPERATIONS.iter() {
            if operation.behaviour == Behaviour::Faults && !self.context.may_fault {
                continue;
            }
            let fitting = operation.signatures.iter().filter(|signature| test(operation, signature));
            let signatures: Vec<_> =
                fitting.map(|one| (self.operation_weight(operation, one), one)).collect();
            let best = signatures.iter().map(|(operation_weight, _)| *operation_weight).max().unwrap_or(0);
            options.extend(
                self.weighted_any(&signatures).map(|one| (operation.weight * best, (operation, one))),
            );
        }
        self.weighted_any(&options)
    }

    fn operation_weight(&self, operation: &Operation, signature: &Signature) -> usize {
        let interests = signature.operands.iter().map(|base| self.base_weight(*base));
        let base_weight = interests.clone().min().unwrap_or(0).min(1) * interests.sum::<usize>();
        let is_mixed =
            signature.operands.iter().any(|base| *base != signature.operands[0] && base.is_number());
        // Among extremes, what can overflow is rarer, or few runs would get far.
        let is_risky = (operation.behaviour == Behaviour::Overflows || is_mixed)
            && !self.context.may_fault
            && signature.operands.iter().any(|base| self.has_extremes(*base));
        base_weight * if is_risky { 1 } else { 6 } / signature.operands.len()
    }

    /// The operand `optional` has an optional type.
    fn apply(
        &mut self,
        operation: &Operation,
        signature: &Signature,
        optional: Option<usize>,
        depth: u32,
    ) -> String {
        // With one operand that is not constant, a loop cannot double a value's length each time round.
        let only = (operation.behaviour == Behaviour::Grows && self.context.repeats)
            .then(|| optional.unwrap_or_else(|| self.number(0..=1)));
        let mut operands = Vec::new();
        for (index, base) in signature.operands.iter().enumerate() {
            operands.push(match operation.behaviour {
                _ if optional == Some(index) => self.expr(Type::Optional(*base), depth),
                _ if only.is_some_and(|only| only != index) => self.literal(*base),
                Behaviour::Partial(texts @ [_, ..]) if self.chance(75) => format!("\"{}\"", self.pick(texts)),
                _ if optional.is_some() && self.chance(15) => self.expr(Type::Optional(*base), depth),
                _ => self.expr(Type::One(*base), depth),
            });
        }
        let pattern: Vec<_> = operation.pattern.split(' ').map(|word| self.sign(word)).collect();
        let pattern = pattern.join(" ");
        let mut parts = pattern.split('$');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (placeholder, rest) = part.split_at(1);
            match (placeholder.parse::<usize>(), signature.result) {
                (Ok(index), _) => text += &operands[index],
                (Err(_), Base::Decimal(places)) => text += &places.to_string(),
                (Err(_), _) => unreachable!("only a Decimal has places"),
            }
            text += rest;
        }
        text
    }

    /// `if p then a else b`.
    fn choice(&mut self, ty: Type, depth: u32) -> String {
        let (test, exact) = (self.test(depth, depth), self.number(0..=1));
        let [yes, no] = [(0, &test.if_true), (1, &test.if_false)].map(|(branch, known)| {
            self.assuming(
                known,
                |this| if branch == exact { this.expr(ty, depth) } else { this.fitting(ty, depth) },
            )
        });
        format!("(if {} then {yes} else {no})", test.text)
    }

    /// `a ?? b`.
    fn fallback(&mut self, ty: Type, depth: u32) -> String {
        let mut bases = [ty.base(), self.narrower(ty).base()];
        self.shuffle(&mut bases);
        let (value, otherwise) = (self.expr(Type::Optional(bases[0]), depth), ty.with_base(bases[1]));
        let sum = if ty == INT && !self.has_extremes(Base::Int) && self.chance(20) { " + 1" } else { "" };
        format!("({value} ?? {}{sum})", self.expr(otherwise, depth))
    }

    fn multiset(&mut self, base: Base, depth: u32) -> String {
        if self.chance(30) {
            let mut elements = self.several(0..=2, |this| this.fitting(Type::One(base), depth));
            elements.push(self.expr(Type::One(base), depth));
            self.shuffle(&mut elements);
            return format!("{{{}}}", elements.join(", "));
        }
        let (ty, operator) = (Type::Mset(base), self.pick(&["union", "except", "intersect"]));
        let may_grow = operator == "union" && self.context.repeats;
        let mut sides =
            [self.expr(ty, depth), if may_grow { self.constant(ty) } else { self.fitting(ty, depth) }];
        if self.chance(25) {
            sides.reverse();
        }
        format!("({} {} {})", sides[0], self.sign(operator), sides[1])
    }

    fn leaf(&mut self, ty: Type) -> String {
        if let Some(variable) =
            self.variable(ty).filter(|_| self.chance(if ty.is_optional() { 90 } else { 75 }))
        {
            return variable;
        }
        match ty {
            LOC if !self.context.is_in_check && self.chance(30) => "self".to_owned(),
            Type::One(Base::Time) if self.may_read_clock() && self.chance(40) => "now()".to_owned(),
            Type::One(base) => match self.variable(Type::Optional(base)).filter(|_| self.chance(60)) {
                Some(variable) => format!("({variable} ?? {})", self.literal(base)),
                None => self.literal(base),
            },
            Type::Optional(base) => {
                let test = self.variable(BOOL).unwrap_or_else(|| self.chance(65).to_string());
                format!("(if {test} then {} else none)", self.leaf(Type::One(base)))
            }
            Type::Mset(base) => format!("{{{}}}", self.several(1..=3, |this| this.literal(base)).join(", ")),
        }
    }

    fn may_read_clock(&self) -> bool {
        self.has_clock && !self.context.is_in_check && !self.context.waits
    }

    pub fn variable(&mut self, ty: Type) -> Option<String> {
        self.variable_where(|held| held == ty)
    }

    /// Mostly a recent one, which makes predicates depend on their rows.
    pub fn variable_where(&mut self, test: impl Fn(Type) -> bool) -> Option<String> {
        let fitting = self.scope.iter().rev().filter(|one| matches!(one.holds, Holds::Value(ty) if test(ty)));
        let mut names: Vec<_> = fitting.map(|variable| variable.name.clone()).collect();
        if self.chance(60) {
            names.truncate(2);
        }
        self.pick_any(&names)
    }

    pub fn sign<'s>(&self, ascii: &'s str) -> &'s str {
        SIGNS.iter().find(|(word, _)| self.uses_signs && *word == ascii).map_or(ascii, |(_, sign)| sign)
    }
}
