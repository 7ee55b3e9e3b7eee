//! Emits the expressions that read no stored row, as Rust. Each is safe as an operand.
//!
//! Names that start with `_` are the generator's own, since no word of a specification does.

use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote};

use super::function::Body;
use super::tokens;
use crate::builtins::{Builtin, Faults, Gives, Overload, Takes};
use crate::check::tree::{Constant, Expr, ExprKind, Function, OrderKey, Relation, unit};
use crate::types::{Base, Type};

impl Body<'_> {
    /// A reference to a tuple of the values, for the runtime to bind or print.
    pub fn arguments(&mut self, values: &[Expr]) -> TokenStream {
        let values = tokens::tuple(values.iter().map(|value| self.lent(value)).collect::<Vec<_>>());
        quote!(&#values)
    }

    /// The value itself, where a `wanted` is expected, which may be optional although the value is not.
    pub fn owned_as(&mut self, expr: &Expr, wanted: Type) -> TokenStream {
        let value = self.owned(expr);
        if wanted.is_optional() && !expr.ty.is_optional() { quote!(Some(#value)) } else { value }
    }

    /// The value itself.
    pub fn owned(&mut self, expr: &Expr) -> TokenStream {
        match &expr.kind {
            ExprKind::Constant(constant) => self.constant(constant, expr.ty),
            ExprKind::Variable(variable) if !self.is_narrowed(expr) => self.give(*variable),
            ExprKind::Now => quote!(_now),
            ExprKind::Variable(_) | ExprKind::Cell(_) | ExprKind::Here => {
                let value = self.receiver(expr);
                if expr.ty.is_copy() { value } else { quote!(#value.clone()) }
            }
            ExprKind::Apply(function, operands) => self.application(*function, operands, expr.ty),
        }
    }

    /// The value if it is `Copy`, or else a reference to it.
    pub fn lent(&mut self, expr: &Expr) -> TokenStream {
        match &expr.kind {
            ExprKind::Constant(Constant::String(text)) => quote!(#text),
            ExprKind::Variable(variable) if !self.is_narrowed(expr) => self.lend(*variable),
            ExprKind::Variable(_) | ExprKind::Cell(_) | ExprKind::Here => self.receiver(expr),
            ExprKind::Constant(_) | ExprKind::Now | ExprKind::Apply(..) => {
                let value = self.owned(expr);
                if expr.ty.is_copy() { value } else { quote!(&#value) }
            }
        }
    }

    /// The value or a reference to it, to call a method on.
    fn receiver(&mut self, expr: &Expr) -> TokenStream {
        let name = match expr.kind {
            ExprKind::Variable(variable) => self.emitter.variable(variable).clone(),
            ExprKind::Cell(cell) => self.cell_name(cell.column),
            ExprKind::Here => {
                let actor = self.actor();
                return quote!(#actor.here());
            }
            ExprKind::Constant(_) | ExprKind::Now | ExprKind::Apply(..) => return self.owned(expr),
        };
        // The checker has shown that a narrowed one holds a value.
        match (self.is_narrowed(expr), expr.ty.is_copy()) {
            (false, _) => quote!(#name),
            (true, true) => quote!(#name.unwrap()),
            (true, false) => quote!(#name.as_ref().unwrap()),
        }
    }

    fn is_narrowed(&self, expr: &Expr) -> bool {
        let holds_option = match expr.kind {
            ExprKind::Variable(variable) => self.emitter.value_type(variable).is_some_and(Type::is_optional),
            ExprKind::Cell(cell) => self.cells[cell.column].0.is_optional(),
            ExprKind::Constant(_) | ExprKind::Here | ExprKind::Now | ExprKind::Apply(..) => false,
        };
        holds_option && !expr.ty.is_optional()
    }

    /// A `Copy` form in which any two values of one type compare: the value, a `&str` or a reference, perhaps in an `Option`.
    fn view(&mut self, expr: &Expr) -> TokenStream {
        let is_text = expr.ty.scalar().is_some_and(|base| base.description().has_collation);
        if let Some(Constant::String(text) | Constant::Id(text)) = expr.as_constant() {
            return quote!(#text);
        }
        if expr.ty.is_copy() || !is_text && !expr.ty.is_optional() {
            return self.lent(expr);
        }
        let (value, ty) = (self.receiver(expr), tokens::base_type(expr.ty.base()));
        match (is_text, expr.ty.is_optional()) {
            (true, false) => quote!(#value.as_str()),
            (true, true) => quote!(#value.as_ref().map(#ty::as_str)),
            (false, _) => quote!(#value.as_ref()),
        }
    }

    /// What `apply` makes of the operands' views, or `otherwise` if one is `none`. All are computed in any case.
    fn unless_none(
        &mut self,
        operands: &[Expr],
        otherwise: &TokenStream,
        apply: impl FnOnce(&mut Self, Vec<TokenStream>) -> TokenStream,
    ) -> TokenStream {
        let views: Vec<_> = operands.iter().map(|operand| self.view(operand)).collect();
        if !has_optional(operands) {
            return apply(self, views);
        }
        let names: Vec<_> = (1..=operands.len()).map(|number| format_ident!("_{number}")).collect();
        let patterns = (operands.iter().zip(&names)).map(|(operand, name)| {
            if operand.ty.is_optional() { quote!(Some(#name)) } else { quote!(#name) }
        });
        let (views, patterns) = (tokens::tuple(views), tokens::tuple(patterns));
        let applied = apply(self, names.iter().map(|name| quote!(#name)).collect());
        quote!((match #views { #patterns => #applied, _ => #otherwise }))
    }

    pub fn constant(&self, constant: &Constant, ty: Type) -> TokenStream {
        let base = tokens::base_type(ty.base());
        match constant {
            Constant::Int(number) => tokens::int(*number),
            Constant::Decimal(count, _) => of_count(&tokens::int(*count), ty.base()),
            Constant::Real(bits) => {
                let number = Literal::f64_suffixed(f64::from_bits(*bits));
                quote!(Real::written(#number))
            }
            Constant::Bool(truth) => quote!(#truth),
            Constant::String(text) => quote!(String::from(#text)),
            Constant::Id(name) => quote!(Id::written(#name)),
            Constant::Loc(locality) => {
                let name = &self.emitter.plan.names[*locality].name;
                quote!(Loc::written(#name))
            }
            Constant::Date(days) => quote!(Date::written(#days)),
            Constant::Time(micros) => quote!(Time::written(#micros)),
            Constant::Bytes(bytes) => {
                let bytes = Literal::byte_string(bytes);
                quote!(Bytes::written(#bytes))
            }
            Constant::None => quote!(None::<#base>),
            Constant::Multiset(elements) => {
                let elements = elements.iter().map(|one| self.constant(one, Type::One(ty.base())));
                quote!(Mset::<#base>::of(vec![#(#elements),*]))
            }
        }
    }

    fn application(&mut self, function: Function, operands: &[Expr], ty: Type) -> TokenStream {
        match function {
            Function::Builtin(overload) => self.call_builtin(overload, operands, ty),
            Function::Extern(function) => {
                let (position, result) = (tokens::index(function.index()), tokens::rust_type(ty));
                let arguments = self.arguments(operands);
                self.located(&quote!(SPEC.spec.externs[#position].call::<#result>(#arguments)))
            }
            Function::Compare(_) | Function::Not | Function::And | Function::Or => {
                let test = self.test_of(function, operands);
                quote!((#test))
            }
            Function::In => {
                let borrow = operands[0].ty.is_copy().then(|| quote!(&));
                self.unless_none(operands, &quote!(false), |_, views| {
                    let (element, multiset) = (&views[0], &views[1]);
                    quote!(Mset::holds(#multiset, #borrow #element))
                })
            }
            Function::If => {
                let (test, then) = (self.predicate(&operands[0]), self.owned_as(&operands[1], ty));
                let otherwise = self.owned_as(&operands[2], ty);
                quote!((if #test { #then } else { #otherwise }))
            }
            Function::Coalesce if !operands[0].ty.is_optional() => self.owned(&operands[0]),
            Function::Coalesce => {
                let (value, fallback) = (self.owned(&operands[0]), self.owned(&operands[1]));
                let found = if ty.is_optional() { quote!(Some(_1)) } else { quote!(_1) };
                quote!((match #value { Some(_1) => #found, None => #fallback }))
            }
            Function::Widen => self.widened(&operands[0], ty),
            Function::Multiset => {
                let base = tokens::base_type(ty.base());
                let elements: Vec<_> = operands.iter().map(|element| self.owned(element)).collect();
                quote!(Mset::<#base>::of(vec![#(#elements),*]))
            }
        }
    }

    /// The value of a `Result`, whose fault gets the current place.
    pub fn located(&mut self, result: &TokenStream) -> TokenStream {
        let site = self.site();
        quote!(#site.locate(#result)?)
    }

    /// A function or an operator of the table in `builtins.rs`. The runtime takes a Decimal as its count.
    fn call_builtin(&mut self, overload: &'static Overload, operands: &[Expr], ty: Type) -> TokenStream {
        let otherwise = if overload.result == Gives::Test { quote!(false) } else { quote!(None) };
        let gives_option = matches!(overload.result, Gives::A(Type::Optional(_)));
        let is_choice =
            [Builtin::Least, Builtin::Greatest].map(|builtin| builtin.overloads().contains(overload));
        self.unless_none(operands, &otherwise, |this, views| {
            let value = if is_choice.contains(&true) {
                let choose = if is_choice[0] { quote!(min) } else { quote!(max) };
                let owned = (!ty.is_copy()).then(|| quote!(.to_owned()));
                quote!(::std::cmp::#choose(#(#views),*) #owned)
            } else {
                let arguments =
                    views.iter().zip(operands).zip(overload.parameters).map(|((view, operand), takes)| {
                        if *takes == Takes::Scalar { quote!(&#view) } else { count(view, operand.ty) }
                    });
                let places = overload.extra.and_then(|extra| extra.places(operands[0].ty, ty));
                let arguments = arguments.chain(places.map(|places| tokens::int(places.into())));
                let operation = format_ident!("{}", overload.operation);
                let call = quote!(ops::#operation(#(#arguments),*));
                let value = if overload.faults == Faults::Never { call } else { this.located(&call) };
                ty.scalar().map_or(value.clone(), |base| of_count(&value, base))
            };
            if ty.is_optional() && !gives_option { quote!(Some(#value)) } else { value }
        })
    }

    fn widened(&mut self, operand: &Expr, ty: Type) -> TokenStream {
        let (from, to) = (operand.ty.base(), ty.base());
        let places = from.places().unwrap_or_default();
        // A `Result` if it can overflow.
        let convert = |value: &TokenStream| {
            let (value, wrap) = (count(value, Type::One(from)), of_count(&quote!(_count), to));
            let (own, factor) =
                (tokens::int(places.into()), to.places().map(|more| tokens::int(unit(more - places))));
            match factor {
                Some(factor) => quote!(ops::decimal_times(#value, #factor).map(|_count| #wrap)),
                None if places == 0 => quote!(ops::int_to_real(#value)),
                None => quote!(ops::decimal_to_real(#value, #own)),
            }
        };
        if ty.is_multiset() {
            let (multiset, element) = (self.lent(operand), convert(&quote!(_1)));
            let element = if to.is_decimal() { element } else { quote!(Ok(#element)) };
            return self.located(&quote!(ops::map_multiset(#multiset, |_1| #element)));
        }
        self.unless_none(std::slice::from_ref(operand), &quote!(None), |this, views| {
            let value = if to.is_decimal() { this.located(&convert(&views[0])) } else { convert(&views[0]) };
            if ty.is_optional() { quote!(Some(#value)) } else { value }
        })
    }

    pub fn sort_key(&mut self, OrderKey { key, descending }: &OrderKey) -> TokenStream {
        let is_kept = matches!(key.kind, ExprKind::Variable(_) | ExprKind::Cell(_));
        let value = if is_kept { self.lent(key) } else { self.owned(key) };
        if *descending { quote!(Reverse(#value)) } else { value }
    }

    /// Without the brackets that it would need as an operand.
    pub fn predicate(&mut self, test: &Expr) -> TokenStream {
        match &test.kind {
            ExprKind::Apply(
                function @ (Function::Compare(_) | Function::Not | Function::And | Function::Or),
                operands,
            ) => self.test_of(*function, operands),
            _ => self.owned(test),
        }
    }

    fn test_of(&mut self, function: Function, operands: &[Expr]) -> TokenStream {
        if let Function::Compare(relation) = function {
            return self.comparison(relation, operands);
        }
        if function == Function::Not {
            let inner = self.owned(&operands[0]);
            return quote!(!#inner);
        }
        self.chain(operands, &if function == Function::And { quote!(&&) } else { quote!(||) })
    }

    /// A long chain is balanced, so that rustc does not recurse as deep as it is long.
    fn chain(&mut self, terms: &[Expr], operator: &TokenStream) -> TokenStream {
        const FLAT: usize = 4;
        if terms.len() > FLAT {
            let (left, right) = terms.split_at(terms.len().div_ceil(2));
            let (left, right) = (self.chain(left, operator), self.chain(right, operator));
            return quote!((#left) #operator (#right));
        }
        let mut chain = TokenStream::new();
        for term in terms {
            let operator = (!chain.is_empty()).then_some(operator);
            let is_chain = matches!(term.kind, ExprKind::Apply(Function::And | Function::Or, _));
            let test = if is_chain { self.owned(term) } else { self.predicate(term) };
            chain.extend(quote!(#operator #test));
        }
        chain
    }

    fn comparison(&mut self, relation: Relation, operands: &[Expr]) -> TokenStream {
        let sign = match relation {
            Relation::Equal => quote!(==),
            Relation::NotEqual => quote!(!=),
            Relation::Less => quote!(<),
            Relation::LessOrEqual => quote!(<=),
            Relation::Greater => quote!(>),
            Relation::GreaterOrEqual => quote!(>=),
        };
        let compare = |_: &mut Self, views: Vec<TokenStream>| {
            let (left, right) = (&views[0], &views[1]);
            quote!(#left #sign #right)
        };
        if !relation.is_equality() {
            return self.unless_none(operands, &quote!(false), compare);
        }
        let sides = operands.iter().map(|operand| {
            let view = self.view(operand);
            if has_optional(operands) && !operand.ty.is_optional() { quote!(Some(#view)) } else { view }
        });
        let sides = sides.collect();
        compare(self, sides)
    }
}

fn has_optional(operands: &[Expr]) -> bool {
    operands.iter().any(|operand| operand.ty.is_optional())
}

/// A Decimal's count, or any other value as it is.
fn count(value: &TokenStream, ty: Type) -> TokenStream {
    if ty.scalar().is_some_and(Base::is_decimal) { quote!(#value.0) } else { value.clone() }
}

/// The inverse of [`count`].
fn of_count(value: &TokenStream, base: Base) -> TokenStream {
    let ty = tokens::base_type(base);
    if base.is_decimal() { quote!(#ty(#value)) } else { value.clone() }
}
