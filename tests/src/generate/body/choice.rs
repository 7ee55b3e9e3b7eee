//! Chooses types, schemas and tables from those that a net keeps to.

use std::ops::RangeInclusive;

use super::Generator;
use super::names::Named;
use crate::generate::model::schema::{Holds, Role, Schema, Table};
use crate::generate::model::types::{Base, Type};

impl Generator {
    /// A net keeps to a few types, so that its columns, variables and operands meet.
    pub fn choose_bases(&mut self) {
        self.bases = vec![Base::Int, Base::Int, Base::Int, Base::String, Base::String, Base::Loc];
        for _ in 0..self.number(2..=3) {
            let places = self.weighted(&[(3, 1), (6, 2), (2, 3), (1, 4), (1, 6), (1, 9), (1, 18)]);
            let base = self.weighted(&[
                (2, Base::Id),
                (2, Base::Bool),
                (6, Base::Decimal(places)),
                (3, Base::Real),
                (3, Base::Date),
                (3, Base::Time),
                (2, Base::Bytes),
            ]);
            self.bases.extend([base; 2]);
        }
    }

    pub fn base(&mut self) -> Base {
        self.pick(&self.bases.clone())
    }

    pub fn any_type(&mut self) -> Type {
        let base = self.base();
        self.weighted(&[(6, Type::One(base)), (3, Type::Optional(base)), (2, Type::Mset(base))])
    }

    /// The type of a recent variable, or now and then any type.
    pub fn type_in_scope(&mut self) -> Type {
        let recent: Vec<_> = self.types_in_scope().take(5).collect();
        self.pick_any(&recent).filter(|_| self.chance(85)).unwrap_or_else(|| self.any_type())
    }

    /// The latest first.
    pub fn types_in_scope(&self) -> impl Iterator<Item = Type> {
        self.scope.iter().rev().filter_map(|variable| match variable.holds {
            Holds::Value(ty) => Some(ty),
            Holds::Rows(_) => None,
        })
    }

    /// How much an operand of this type is worth: most if a variable could stand there.
    pub fn base_weight(&self, base: Base) -> usize {
        match base {
            _ if self.types_in_scope().any(|ty| ty.base() == base) => 12,
            _ if self.bases.contains(&base) => 3,
            Base::Decimal(9..) => 0,
            _ => 1,
        }
    }

    /// One of the types that pass `test`, or else `otherwise`.
    pub fn base_where(&mut self, otherwise: Base, test: impl Fn(Base) -> bool) -> Base {
        let options: Vec<_> =
            Base::all().filter(|base| test(*base)).map(|base| (self.base_weight(base), base)).collect();
        self.weighted_any(&options).unwrap_or(otherwise)
    }

    /// `ty`, or a type that widens to it.
    pub fn narrower(&mut self, ty: Type) -> Type {
        let base = ty.base();
        let base = if self.chance(65) { base } else { self.base_where(base, |other| other.widens_to(base)) };
        if ty.is_optional() && self.chance(50) { Type::One(base) } else { ty.with_base(base) }
    }

    /// A type that `=` compares with `ty`.
    pub fn comparable(&mut self, ty: Type) -> Type {
        let base = ty.base();
        let base =
            if self.chance(65) { base } else { self.base_where(base, |other| other.compares_with(base)) };
        if ty.is_multiset() { Type::Mset(base) } else { self.scalar_of(base) }
    }

    /// Optional more often if a variable is.
    pub fn scalar_of(&mut self, base: Base) -> Type {
        let has_variable = self.types_in_scope().any(|ty| ty == Type::Optional(base));
        Type::scalar(base, self.chance(if has_variable { 60 } else { 8 }))
    }

    pub fn schema(&mut self, columns: RangeInclusive<usize>) -> Schema {
        let types = self.several(columns, Self::any_type);
        self.schema_of(types)
    }

    pub fn schema_of(&mut self, types: Vec<Type>) -> Schema {
        if self.chance(75) { self.named_schema(types) } else { Schema::new(types, None) }
    }

    pub fn named_schema(&mut self, types: Vec<Type>) -> Schema {
        let mut names = Vec::new();
        types.iter().for_each(|_| names.push(self.name(Named::Column, &names)));
        Schema::new(types, Some(names))
    }

    pub fn table_for(&self, role: &Role) -> Table {
        self.tables.iter().find(|table| table.role == *role).expect("the net has one").clone()
    }

    pub fn has_table(&self, role: &Role) -> bool {
        self.tables.iter().any(|table| table.role == *role)
    }

    /// Whether removing one of its rows can break a `foreign`.
    pub fn is_referenced(&self, table: &Table) -> bool {
        table.role == Role::Keyed && self.tables.iter().any(|other| !other.rules.foreign.is_empty())
    }
}
