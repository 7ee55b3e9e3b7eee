//! Templates and tuples.

use super::Generator;
use crate::generate::model::schema::{Holds, Schema, Source};
use crate::generate::model::types::Type;

/// What a template is to do with a column.
#[derive(Clone)]
pub enum Field {
    Any,
    Bind(Type),
    Equal(String),
}

pub struct Template {
    pub text: String,
    /// The variable that it gives each column.
    pub binders: Vec<Option<String>>,
    /// Its fields by position, which can be part of a join's one template.
    pub fields: Vec<String>,
}

impl Template {
    pub fn names_of(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|column| self.binders[*column].clone().expect("the column is bound")).collect()
    }
}

impl Generator {
    /// Binds about `percent` of the columns.
    pub fn template(&mut self, schema: &Schema, percent: usize) -> Template {
        let fields = self.binders(&schema.types, percent);
        self.template_of(schema, fields)
    }

    pub fn positional_template(&mut self, types: &[Type], percent: usize) -> Template {
        self.template(&Schema::new(types.to_vec(), None), percent)
    }

    /// Binds just these columns.
    pub fn binding(&mut self, schema: &Schema, columns: &[usize]) -> Template {
        let mut fields = vec![Field::Any; schema.types.len()];
        columns.iter().for_each(|column| fields[*column] = Field::Bind(schema.types[*column]));
        self.template_of(schema, fields)
    }

    /// Passes the rows that have `values` in `columns`, and binds nothing.
    pub fn matching(&mut self, schema: &Schema, columns: &[usize], values: &[String]) -> String {
        let mut fields = vec![Field::Any; schema.types.len()];
        columns.iter().zip(values).for_each(|(column, value)| fields[*column] = Field::Equal(value.clone()));
        self.template_of(schema, fields).text
    }

    pub fn binders(&mut self, types: &[Type], percent: usize) -> Vec<Field> {
        types.iter().map(|ty| if self.chance(percent) { Field::Bind(*ty) } else { Field::Any }).collect()
    }

    /// The same, with an actual field now and then.
    pub fn fields(&mut self, schema: &Schema, percent: usize) -> Vec<Field> {
        let mut fields = self.binders(&schema.types, percent);
        for (column, field) in fields.iter_mut().enumerate() {
            let namesake = self.namesake(schema, column, Type::compares_with);
            if let Some(variable) = namesake.filter(|_| self.chance(60)) {
                *field = Field::Equal(variable);
            }
        }
        if self.chance(15) {
            let column = self.number(0..=fields.len() - 1);
            let ty = self.comparable(schema.types[column]);
            let value = if self.chance(50) { self.constant(schema.types[column]) } else { self.expr(ty, 1) };
            fields[column] = Field::Equal(value);
        }
        fields
    }

    /// The variable with the column's name, if its type `suits` the column's.
    fn namesake(&self, schema: &Schema, column: usize, suits: fn(Type, Type) -> bool) -> Option<String> {
        let variable =
            self.scope.iter().find(|variable| Some(variable.name.as_str()) == schema.name(column))?;
        matches!(variable.holds, Holds::Value(ty) if suits(ty, schema.types[column]))
            .then(|| variable.name.clone())
    }

    /// By position or by name.
    pub fn template_of(&mut self, schema: &Schema, wanted: Vec<Field>) -> Template {
        let is_named = schema.names.is_some() && self.chance(if wanted.len() > 3 { 85 } else { 60 });
        let (mut fields, mut named, mut binders) = (Vec::new(), Vec::new(), Vec::new());
        for (column, field) in wanted.into_iter().enumerate() {
            let name = schema.name(column).filter(|_| is_named);
            let (text, binder) = match field {
                Field::Any => ("_".to_owned(), None),
                Field::Equal(value) => (value, None),
                Field::Bind(ty) => {
                    let namesake =
                        name.filter(|name| self.chance(60) && self.bind_as(name, Holds::Value(ty)));
                    let binder = namesake.map_or_else(|| self.bind(Holds::Value(ty)), str::to_owned);
                    (format!("!{binder}"), Some(binder))
                }
            };
            named.extend(name.filter(|_| text != "_").map(|name| self.named_field(name, &text)));
            fields.push(text);
            binders.push(binder);
        }
        if is_named {
            self.shuffle(&mut named);
            return Template { text: format!("{{{}}}", named.join(", ")), binders, fields };
        }
        if self.mutates() {
            fields.push("_".to_owned());
        }
        let text = match &fields[..] {
            [only] if only.starts_with(['!', '_']) && self.chance(50) => only.clone(),
            _ => format!("({})", fields.join(", ")),
        };
        Template { text, binders, fields }
    }

    /// `name: value`, or its shorthand.
    pub fn named_field(&self, name: &str, value: &str) -> String {
        let variable = value.trim_start_matches('!');
        let is_short = variable == name && self.scope.iter().any(|known| known.name == name);
        if is_short { value.to_owned() } else { format!("{name}: {value}") }
    }

    /// What a tuple gives for the column.
    pub fn value_for(&mut self, schema: &Schema, column: usize) -> String {
        let namesake = self.namesake(schema, column, Type::widens_to).filter(|_| self.chance(60));
        namesake.unwrap_or_else(|| self.field(schema.types[column]))
    }

    /// The values of a new row. It leaves out an `auto` key, and some other columns that it may.
    pub fn new_row(
        &mut self,
        schema: &Schema,
        mut value: impl FnMut(&mut Self, usize) -> String,
    ) -> Vec<Option<String>> {
        let columns = 0..schema.types.len();
        let mut is_given: Vec<_> = columns
            .clone()
            .map(|at| !(schema.is_auto(at) || schema.can_fill(at) && self.chance(35)))
            .collect();
        if !is_given.contains(&true) {
            is_given = columns.clone().map(|column| !schema.is_auto(column)).collect();
        }
        columns.map(|column| is_given[column].then(|| value(self, column))).collect()
    }

    /// By name if it leaves a column out, and otherwise by chance.
    pub fn tuple_of(&mut self, schema: &Schema, values: &[Option<String>]) -> String {
        let Some(names) = schema.names.as_ref().filter(|_| values.contains(&None) || self.chance(55)) else {
            return format!("({})", self.counted_list(values.iter().flatten().cloned().collect(), "0"));
        };
        let given = names
            .iter()
            .zip(values)
            .filter_map(|(name, value)| Some(self.named_field(name, value.as_ref()?)));
        let mut fields: Vec<_> = given.collect();
        self.shuffle(&mut fields);
        format!("{{{}}}", fields.join(", "))
    }

    /// A template for the ledger, with the names of the key and the amount.
    pub fn entry(&mut self, ledger: &Source) -> (String, String, String) {
        let template = self.template(&ledger.schema, 100);
        let [key, amount] =
            [0, 1].map(|column| template.binders[column].clone().expect("every column is bound"));
        (template.text, key, amount)
    }
}
