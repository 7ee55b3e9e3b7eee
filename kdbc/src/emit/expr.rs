//! Emits the expressions and predicates that read no stored row, as Rust.

use proc_macro2::TokenStream;
use quote::quote;

use super::function::Body;
use super::tokens;
use crate::check::tree::{Constant, Expr, ExprKind, Function, OrderKey, Predicate, Relation, VariableId};
use crate::types::Type;

impl Body<'_> {
    /// A reference to a tuple of the values, for the runtime to bind or print.
    pub fn arguments(&mut self, values: &[Expr]) -> TokenStream {
        let values = tokens::tuple(values.iter().map(|value| self.lent(value)).collect::<Vec<_>>());
        quote!(&#values)
    }

    /// The value itself.
    pub fn owned(&mut self, expr: &Expr) -> TokenStream {
        match &expr.kind {
            ExprKind::Constant(constant) => self.constant(constant, expr.ty),
            ExprKind::Variable(_) | ExprKind::Cell(_) => {
                self.variable_of(expr).map(|variable| self.give(variable)).unwrap_or_default()
            }
            ExprKind::Here => {
                let here = self.lent(expr);
                quote!(#here.clone())
            }
            ExprKind::Apply(function, operands) => self.application(*function, operands),
        }
    }

    /// An Int, or a reference to any other value.
    fn lent(&mut self, expr: &Expr) -> TokenStream {
        match (&expr.kind, self.variable_of(expr)) {
            (_, Some(variable)) => self.lend(variable),
            (ExprKind::Constant(Constant::String(text)), _) => quote!(#text),
            (ExprKind::Here, _) => {
                let actor = self.actor();
                quote!(#actor.here())
            }
            _ if expr.ty == Type::INT => self.owned(expr),
            _ => {
                let value = self.owned(expr);
                quote!(&#value)
            }
        }
    }

    /// The value or a reference to it, to call a method on.
    fn receiver(&mut self, expr: &Expr) -> TokenStream {
        match self.variable_of(expr).map(|variable| self.emitter.variable(variable)) {
            Some(name) => quote!(#name),
            None if expr.kind == ExprKind::Here => self.lent(expr),
            None => self.owned(expr),
        }
    }

    /// A form in which any two values of one type compare: an Int, a `&str`, or a reference to a multiset.
    fn comparable(&mut self, expr: &Expr) -> TokenStream {
        match (&expr.kind, expr.ty) {
            (_, Type::INT | Type::Mset(_)) => self.lent(expr),
            (ExprKind::Constant(Constant::String(text) | Constant::Id(text)), _) => quote!(#text),
            _ => {
                let text = self.receiver(expr);
                quote!(#text.as_str())
            }
        }
    }

    fn variable_of(&self, expr: &Expr) -> Option<VariableId> {
        match expr.kind {
            ExprKind::Variable(variable) => Some(variable),
            ExprKind::Cell(cell) => self.cells[cell.column].1,
            _ => None,
        }
    }

    pub fn constant(&self, constant: &Constant, ty: Type) -> TokenStream {
        match constant {
            Constant::Int(number) => {
                let number = tokens::int(*number);
                quote!(#number)
            }
            Constant::String(text) => quote!(String::from(#text)),
            Constant::Id(name) => quote!(Id::written(#name)),
            Constant::Loc(locality) => {
                let name = &self.emitter.plan.names[*locality].name;
                quote!(Loc::written(#name))
            }
            Constant::Multiset(elements) => {
                let (Type::One(base) | Type::Mset(base)) = ty;
                let (elements, element) =
                    (elements.iter().map(|one| self.constant(one, Type::One(base))), tokens::base_type(base));
                quote!(Mset::<#element>::of(vec![#(#elements),*]))
            }
        }
    }

    fn application(&mut self, function: Function, operands: &[Expr]) -> TokenStream {
        let checked = match function {
            Function::Multiset => {
                let ty = tokens::rust_type(operands[0].ty);
                let elements: Vec<_> = operands.iter().map(|element| self.owned(element)).collect();
                return quote!(Mset::<#ty>::of(vec![#(#elements),*]));
            }
            Function::Size => return self.method(quote!(size), operands),
            Function::Except => return self.method(quote!(except), operands),
            Function::Intersect => return self.method(quote!(intersect), operands),
            Function::Remainder => None,
            Function::Add => Some(quote!(plus)),
            Function::Subtract | Function::Negate => Some(quote!(minus)),
            Function::Multiply => Some(quote!(times)),
            Function::Divide => Some(quote!(divide)),
            Function::Concatenate => Some(quote!(concatenate)),
            Function::Union => Some(quote!(union)),
        };
        let zero = (function == Function::Negate).then(|| quote!(0));
        let operands: Vec<_> =
            zero.into_iter().chain(operands.iter().map(|operand| self.lent(operand))).collect();
        let Some(operation) = checked else { return quote!(remainder(#(#operands),*)) };
        let site = self.site();
        quote!(#site.#operation(#(#operands),*)?)
    }

    fn method(&mut self, name: TokenStream, operands: &[Expr]) -> TokenStream {
        let receiver = self.receiver(&operands[0]);
        let rest: Vec<_> = operands[1..].iter().map(|operand| self.lent(operand)).collect();
        quote!(#receiver.#name(#(#rest),*))
    }

    pub fn sort_key(&mut self, key: &OrderKey) -> TokenStream {
        let value =
            if self.variable_of(&key.key).is_some() { self.lent(&key.key) } else { self.owned(&key.key) };
        if key.descending { quote!(Reverse(#value)) } else { value }
    }

    pub fn predicate(&mut self, predicate: &Predicate) -> TokenStream {
        match predicate {
            Predicate::Truth(holds) => quote!(#holds),
            Predicate::Not(inner) => {
                let inner = self.predicate(inner);
                quote!(!(#inner))
            }
            Predicate::And(terms) => self.chain(terms, &quote!(&&)),
            Predicate::Or(terms) => self.chain(terms, &quote!(||)),
            Predicate::Compare(relation, left, right) => self.comparison(*relation, left, right),
        }
    }

    /// A long chain is balanced, so that rustc does not recurse as deep as it is long.
    fn chain(&mut self, terms: &[Predicate], operator: &TokenStream) -> TokenStream {
        const FLAT: usize = 4;
        if terms.len() > FLAT {
            let (left, right) = terms.split_at(terms.len().div_ceil(2));
            let (left, right) = (self.chain(left, operator), self.chain(right, operator));
            return quote!((#left) #operator (#right));
        }
        let mut chain = TokenStream::new();
        for term in terms {
            let (operator, test) = ((!chain.is_empty()).then_some(operator), self.predicate(term));
            let is_chain = matches!(term, Predicate::And(_) | Predicate::Or(_));
            chain.extend(if is_chain { quote!(#operator (#test)) } else { quote!(#operator #test) });
        }
        chain
    }

    fn comparison(&mut self, relation: Relation, left: &Expr, right: &Expr) -> TokenStream {
        let sign = match relation {
            Relation::Equal => quote!(==),
            Relation::NotEqual => quote!(!=),
            Relation::Less => quote!(<),
            Relation::LessOrEqual => quote!(<=),
            Relation::Greater => quote!(>),
            Relation::GreaterOrEqual => quote!(>=),
            Relation::Subset | Relation::SubsetOrEqual => {
                let method =
                    if relation == Relation::Subset { quote!(is_subset) } else { quote!(is_subset_or_equal) };
                let (left, right) = (self.receiver(left), self.lent(right));
                return quote!(#left.#method(#right));
            }
            Relation::In => {
                let (element, multiset) = (self.comparable(left), self.receiver(right));
                let borrow = (left.ty == Type::INT).then(|| quote!(&));
                return quote!(#multiset.holds(#borrow #element));
            }
        };
        let (left, right) = (self.comparable(left), self.comparable(right));
        quote!(#left #sign #right)
    }
}
