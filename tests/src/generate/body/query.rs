//! Places, sources and joins.

use super::Generator;
use super::template::Field;
use crate::generate::model::schema::{Holds, Role, Schema, Source, Table};
use crate::generate::model::types::{LOC, Type};

impl Generator {
    /// Any locality: by name, as `self` or through a variable.
    pub fn place(&mut self) -> String {
        if self.mutates() && !self.scope.is_empty() {
            return self.pick(&self.scope.clone()).name;
        }
        match self.variable(LOC) {
            Some(variable) if self.chance(50) => variable,
            _ if self.chance(20) => "self".to_owned(),
            _ => self.constant(LOC),
        }
    }

    /// Where a table that is everywhere can be reached from here.
    pub fn reachable_place(&mut self) -> String {
        self.context.block.clone().unwrap_or_else(|| self.place())
    }

    /// A table that exists, other than the ledger.
    pub fn stored(&mut self) -> Source {
        self.stored_where(|_, _| true)
    }

    /// One from which any row may go.
    pub fn unreferenced(&mut self) -> Source {
        self.stored_where(|this, table| this.context.may_fault || !this.is_referenced(table))
    }

    /// One that takes any row.
    pub fn without_rules(&mut self) -> Source {
        self.stored_where(|_, table| !matches!(table.role, Role::Keyed | Role::Child))
    }

    fn stored_where(&mut self, test: impl Fn(&Self, &Table) -> bool) -> Source {
        let is_reachable = |table: &&Table| match &table.role {
            Role::Everywhere | Role::Keyed | Role::Child => true,
            Role::At(home) => self.context.block.as_ref().is_none_or(|place| place == home),
            Role::Ledger | Role::Scratch | Role::Tokens => false,
        };
        let fitting = self.tables.iter().filter(is_reachable).filter(|table| test(self, table));
        let table = self.pick(&fitting.cloned().collect::<Vec<_>>());
        match &table.role {
            Role::At(home) => table.at(home),
            _ => table.at(&self.reachable_place()),
        }
    }

    pub fn source(&mut self) -> Source {
        let mutates = self.mutates();
        let variables = self.scope.iter().filter_map(|variable| {
            let schema = match &variable.holds {
                Holds::Rows(schema) => schema.clone(),
                Holds::Value(Type::Mset(base)) => Schema::new(vec![Type::One(*base)], None),
                Holds::Value(ty) => mutates.then(|| Schema::new(vec![*ty], None))?,
            };
            Some(Source { text: variable.name.clone(), schema })
        });
        match self.pick_any(&variables.collect::<Vec<_>>()) {
            Some(variable) if mutates || self.chance(50) => variable,
            _ if self.chance(12) => self.literal_table(),
            _ => self.stored(),
        }
    }

    pub fn literal_table(&mut self) -> Source {
        let schema = self.schema(1..=2);
        Source { text: format!("table {schema} {}", self.rows(&schema.types, 0..=3)), schema }
    }

    /// `source, template` and perhaps a predicate, with the template left in scope.
    pub fn query(&mut self, source: &Source, percent: usize) -> String {
        let fields = self.fields(&source.schema, percent);
        let has_actual = fields.iter().any(|field| matches!(field, Field::Equal(_)));
        let template = self.template_of(&source.schema, fields);
        format!("{}, {}{}", source.text, template.text, self.row_predicate(if has_actual { 25 } else { 70 }))
    }

    /// `, predicate`, which tests something in about `percent` of the cases, and may be left out in the rest.
    pub fn row_predicate(&mut self, percent: usize) -> String {
        match self.chance(percent) {
            true => format!(", {}", self.guard(2)),
            false => self.pick(&["", "", ", true"]).to_owned(),
        }
    }

    pub fn sources(&mut self) -> Vec<Source> {
        let count = self.weighted(&[(11, 1), (7, 2), (2, if self.context.repeats { 2 } else { 3 })]);
        self.several(count..=count, Self::source)
    }

    /// A query over `sources`, and the types of the leading columns that `sum_N` can name.
    pub fn join(&mut self, sources: &[Source]) -> (String, Vec<Type>) {
        if let ([only], true) = (sources, self.chance(90)) {
            return (self.query(only, 80), only.schema.types.clone());
        }
        let first = self.scope.len();
        let (mut texts, mut templates, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        let (mut is_linked, mut has_absent_columns) = (false, false);
        for Source { text, schema } in sources {
            let kind = match texts.is_empty() {
                true => "",
                false => self.weighted(&[(5, ""), (3, "optional "), (2, "not ")]),
            };
            let mut fields =
                if self.chance(50) { self.fields(schema, 75) } else { self.binders(&schema.types, 75) };
            if self.chance(if kind.is_empty() { 55 } else { 90 }) {
                is_linked |= self.link(schema, &mut fields, first);
            }
            for field in &mut fields {
                match (kind, &field) {
                    ("not ", Field::Bind(_)) | ("optional ", Field::Bind(Type::Mset(_))) => {
                        *field = Field::Any
                    }
                    ("optional ", Field::Bind(ty)) if !self.mutates() => {
                        *field = Field::Bind(Type::Optional(ty.base()))
                    }
                    _ => {}
                }
            }
            has_absent_columns |= kind == "not ";
            columns.extend(schema.types.iter().filter(|_| !has_absent_columns));
            templates.push(self.template_of(schema, fields));
            texts.push(format!("{kind}{text}"));
        }
        let template = if self.chance(35) {
            format!("({})", templates.into_iter().flat_map(|one| one.fields).collect::<Vec<_>>().join(", "))
        } else {
            format!("[{}]", templates.into_iter().map(|one| one.text).collect::<Vec<_>>().join(", "))
        };
        let predicate = match self.equal_columns(first).filter(|_| !is_linked) {
            Some(equality) if self.chance(35) => format!(", {equality}"),
            Some(equality) if self.chance(30) => format!(", {equality} and ({})", self.guard(1)),
            _ => self.row_predicate(if is_linked { 45 } else { 70 }),
        };
        (format!("[{}], {template}{predicate}", texts.join(", ")), columns)
    }

    /// Makes one of `fields` equal a variable from `first` on in the scope, if any compares with its column.
    fn link(&mut self, schema: &Schema, fields: &mut [Field], first: usize) -> bool {
        let mut links = Vec::new();
        for variable in &self.scope[first..] {
            let Holds::Value(ty) = variable.holds else { continue };
            let columns = schema.types.iter().enumerate().filter(|(_, column)| ty.compares_with(**column));
            links.extend(columns.map(|(column, _)| (column, variable.name.clone(), ty)));
        }
        let Some((column, variable, ty)) = self.pick_any(&links) else { return false };
        fields[column] = Field::Equal(if self.chance(80) { variable } else { self.expr(ty, 1) });
        true
    }

    /// `a = b`, for two variables from `first` on in the scope.
    fn equal_columns(&mut self, first: usize) -> Option<String> {
        let bound = self.scope[first..].to_vec();
        let left = self.pick_any(&bound)?;
        let right = bound.iter().rfind(|right| {
            matches!((&left.holds, &right.holds), (Holds::Value(one), Holds::Value(other)) if one.compares_with(*other))
                && right.name != left.name
        })?;
        Some(format!("{} = {}", left.name, right.name))
    }

    /// Keys for the variables from `first` on, which leave no ties but between multisets of one size.
    pub fn keys(&mut self, first: usize) -> Vec<String> {
        let (mut keys, mut sizes) = (Vec::new(), Vec::new());
        let bound = self.scope[first..].to_vec();
        for variable in bound {
            match variable.holds {
                Holds::Value(Type::Mset(_)) if !self.mutates() => {
                    sizes.push(format!("size({})", variable.name))
                }
                _ => keys.push(variable.name),
            }
        }
        self.shuffle(&mut keys);
        if self.chance(30) {
            keys.insert(0, self.any_scalar(1).0);
        }
        keys.into_iter()
            .chain(sizes)
            .map(|key| key + self.pick(&["", "", " asc", " desc", " desc"]))
            .collect()
    }
}
