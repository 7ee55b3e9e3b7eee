//! Places, sources, templates and tuples.

use super::schema::{LOC, Role, Schema, Table, Type};
use super::{Generator, Holds};

/// `Table@place`, or another source of rows.
#[derive(Clone)]
pub struct Source {
    pub text: String,
    pub schema: Schema,
}

/// A template's text, and the variable that it gives each column.
pub struct Template {
    pub text: String,
    pub binders: Vec<Option<String>>,
}

impl Table {
    pub fn at(&self, place: &str) -> Source {
        Source { text: format!("{}@{place}", self.name), schema: self.schema.clone() }
    }
}

impl Generator {
    /// Any locality: by name, as `self` or through a variable.
    pub(super) fn place(&mut self) -> String {
        if self.slips() && !self.scope.is_empty() {
            return self.pick(&self.scope.clone()).name;
        }
        match self.variable(LOC) {
            Some(variable) if self.chance(50) => variable,
            _ if self.chance(20) => "self".to_owned(),
            _ => self.constant(LOC),
        }
    }

    /// Where a table that is everywhere can be reached from here.
    pub(super) fn reachable_place(&mut self) -> String {
        self.context.block.clone().unwrap_or_else(|| self.place())
    }

    /// A table that exists, other than the ledger.
    pub(super) fn stored(&mut self) -> Source {
        let is_reachable = |table: &&Table| match &table.role {
            Role::Everywhere => true,
            Role::At(home) => self.context.block.as_ref().is_none_or(|place| place == home),
            Role::Ledger | Role::Scratch => false,
        };
        let reachable: Vec<_> = self.tables.iter().filter(is_reachable).cloned().collect();
        let table = self.pick(&reachable);
        match &table.role {
            Role::At(home) => table.at(home),
            _ => table.at(&self.reachable_place()),
        }
    }

    pub(super) fn source(&mut self) -> Source {
        let slips = self.slips();
        let results = self.scope.iter().filter_map(|variable| match &variable.holds {
            Holds::Rows(types) => Some((variable.name.clone(), types.clone())),
            Holds::Value(ty) => slips.then(|| (variable.name.clone(), vec![*ty])),
        });
        match self.pick_any(&results.collect::<Vec<_>>()) {
            Some((text, types)) if slips || self.chance(50) => {
                Source { text, schema: Schema { types, names: None } }
            }
            _ if self.chance(12) => self.literal_table(),
            _ => self.stored(),
        }
    }

    pub(super) fn literal_table(&mut self) -> Source {
        let schema = self.schema(1..=2);
        Source { text: format!("table {schema} {}", self.rows(&schema.types, 0..=3)), schema }
    }

    /// Binds about `percent` of the columns.
    pub(super) fn template(&mut self, schema: &Schema, percent: usize) -> Template {
        let Some(columns) = schema.names.as_ref().filter(|_| self.chance(55)) else {
            return self.positional_template(&schema.types, percent);
        };
        let (mut fields, mut binders) = (Vec::new(), Vec::new());
        for (column, ty) in columns.iter().zip(&schema.types) {
            binders.push(self.chance(percent).then(|| {
                if self.chance(60) && self.bind_as(column, Holds::Value(*ty)) {
                    fields.push(format!("!{column}"));
                    return column.clone();
                }
                let name = self.bind(Holds::Value(*ty));
                fields.push(format!("{column}: !{name}"));
                name
            }));
        }
        self.shuffle(&mut fields);
        Template { text: format!("{{{}}}", fields.join(", ")), binders }
    }

    pub(super) fn positional_template(&mut self, types: &[Type], percent: usize) -> Template {
        let binders: Vec<_> =
            types.iter().map(|ty| self.chance(percent).then(|| self.bind(Holds::Value(*ty)))).collect();
        let field =
            |binder: &Option<String>| binder.as_ref().map_or("_".to_owned(), |name| format!("!{name}"));
        let mut fields: Vec<_> = binders.iter().map(field).collect();
        if self.slips() {
            fields.push("_".to_owned());
        }
        let text = match &fields[..] {
            [only] if self.chance(50) => only.clone(),
            _ => format!("({})", fields.join(", ")),
        };
        Template { text, binders }
    }

    /// `source, template, predicate`, with the template left in scope.
    pub(super) fn query(&mut self, source: &Source) -> String {
        let template = self.template(&source.schema, 80);
        format!("{}, {}, {}", source.text, template.text, self.row_predicate())
    }

    /// The same over up to three sources, with the types of the joined row.
    pub(super) fn join(&mut self) -> (String, Vec<Type>) {
        let count = self.weighted(&[(11, 1), (7, 2), (1, if self.context.repeats { 2 } else { 3 })]);
        let sources = self.several(count..=count, Self::source);
        let types: Vec<_> = sources.iter().flat_map(|source| source.schema.types.clone()).collect();
        if count == 1 && self.chance(90) {
            return (self.query(&sources[0]), types);
        }
        let first = self.scope.len();
        let template = if self.chance(50) {
            self.positional_template(&types, 75).text
        } else {
            let each: Vec<_> = sources.iter().map(|source| self.template(&source.schema, 75).text).collect();
            format!("[{}]", each.join(", "))
        };
        let predicate = match self.equal_columns(first) {
            Some(equality) if self.chance(35) => equality,
            Some(equality) if self.chance(30) => format!("{equality} and ({})", self.predicate(1)),
            _ => self.row_predicate(),
        };
        let sources: Vec<_> = sources.into_iter().map(|source| source.text).collect();
        (format!("[{}], {template}, {predicate}", sources.join(", ")), types)
    }

    /// `a = b`, for two variables of one type from `first` on in the scope.
    fn equal_columns(&mut self, first: usize) -> Option<String> {
        let bound = self.scope[first..].to_vec();
        let left = self.pick_any(&bound)?;
        let right = bound.iter().rfind(|right| right.holds == left.holds && right.name != left.name)?;
        Some(format!("{} = {}", left.name, right.name))
    }

    pub(super) fn row_predicate(&mut self) -> String {
        if self.chance(30) { "true".to_owned() } else { self.predicate(2) }
    }

    /// A whole row, by position or by name.
    pub(super) fn tuple(&mut self, schema: &Schema) -> String {
        let values = schema.types.iter().map(|ty| self.field(*ty)).collect();
        self.tuple_of(schema, values, schema.types.len())
    }

    /// If it goes by name, it gives only `named` of the columns.
    pub(super) fn tuple_of(&mut self, schema: &Schema, values: Vec<String>, named: usize) -> String {
        let Some(columns) = schema.names.as_ref().filter(|_| self.chance(55)) else {
            return format!("({})", self.counted_list(values, "0"));
        };
        let mut fields: Vec<_> =
            columns.iter().zip(values).map(|(column, value)| format!("{column}: {value}")).collect();
        self.shuffle(&mut fields);
        format!("{{{}}}", fields[..named].join(", "))
    }
}
