//! Types, tables and signatures, as the generator keeps track of them.

use std::fmt;
use std::ops::RangeInclusive;

use super::Generator;
use super::names::Named;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Base {
    Int,
    String,
    Id,
    Loc,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    One(Base),
    Mset(Base),
}

pub const INT: Type = Type::One(Base::Int);
pub const STRING: Type = Type::One(Base::String);
pub const LOC: Type = Type::One(Base::Loc);

#[derive(Clone)]
pub struct Schema {
    pub types: Vec<Type>,
    pub names: Option<Vec<String>>,
}

#[derive(Clone)]
pub struct Table {
    pub name: String,
    pub schema: Schema,
    pub role: Role,
}

#[derive(Clone, PartialEq)]
pub enum Role {
    /// At every locality, so that any Loc leads to one.
    Everywhere,
    /// At this locality alone.
    At(String),
    /// At every locality: a key and an amount, for races and handshakes.
    Ledger,
    /// Nowhere until a process creates it.
    Scratch,
}

#[derive(Clone)]
pub struct Procedure {
    pub name: String,
    /// Whether the first parameter counts down to the end of a recursion.
    pub is_recursive: bool,
    pub parameters: Vec<Type>,
    pub result: Option<Vec<Type>>,
}

impl Generator {
    pub(super) fn base(&mut self) -> Base {
        self.weighted(&[(5, Base::Int), (3, Base::String), (1, Base::Id), (2, Base::Loc)])
    }

    pub(super) fn any_type(&mut self) -> Type {
        if self.chance(20) { Type::Mset(self.base()) } else { Type::One(self.base()) }
    }

    pub(super) fn schema(&mut self, columns: RangeInclusive<usize>) -> Schema {
        let types = self.several(columns, Self::any_type);
        self.schema_of(types)
    }

    pub(super) fn schema_of(&mut self, types: Vec<Type>) -> Schema {
        let names = self.chance(70).then(|| {
            let mut names = Vec::new();
            types.iter().for_each(|_| names.push(self.name(Named::Column, &names)));
            names
        });
        Schema { types, names }
    }

    /// `{ (1, "a"), ... }`, often with a row twice.
    pub(super) fn rows(&mut self, types: &[Type], count: RangeInclusive<usize>) -> String {
        let mut rows = self.several(count, |this| {
            let fields = types.iter().map(|ty| this.constant(*ty)).collect::<Vec<_>>();
            format!("({})", fields.join(", "))
        });
        if self.chance(35) {
            rows.extend(self.pick_any(&rows));
        }
        format!("{{ {} }}", rows.join(", "))
    }

    pub(super) fn table_for(&self, role: &Role) -> Table {
        self.tables.iter().find(|table| table.role == *role).expect("every net has one").clone()
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(base) => write!(out, "{base:?}"),
            Self::Mset(base) => write!(out, "{base:?} mset"),
        }
    }
}

impl fmt::Display for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = |(index, ty): (usize, &Type)| match &self.names {
            Some(names) => format!("{}: {ty}", names[index]),
            None => ty.to_string(),
        };
        write!(out, "({})", self.types.iter().enumerate().map(column).collect::<Vec<_>>().join(", "))
    }
}
