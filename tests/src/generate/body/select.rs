//! `select` and `aggr`.

use super::Generator;
use super::names::Named;
use super::template::Field;
use crate::generate::model::schema::{Holds, Role, Schema, Source, Table};
use crate::generate::model::types::{Base, INT, Type};

impl Generator {
    /// A `select`, and its result as a source.
    pub fn select(&mut self) -> (String, Source) {
        let children = self.tables.iter().filter(|table| !table.rules.foreign.is_empty());
        if let Some(child) = self.pick_any(&children.cloned().collect::<Vec<_>>()).filter(|_| self.chance(35))
        {
            return self.select_by_parent(&child);
        }
        self.select_of(|this| {
            if this.chance(65) {
                return this.several(1..=3, |this| this.any_expr(2));
            }
            let mut fields = this.several(0..=2, |this| this.any_expr(1));
            fields.extend(this.several(1..=2, |this| this.aggregator(&[])));
            this.shuffle(&mut fields);
            fields
        })
    }

    /// The same, with the tuple that `fields` gives.
    pub fn select_of(&mut self, fields: impl FnOnce(&mut Self) -> Vec<(String, Type)>) -> (String, Source) {
        let (arguments, schema) = self.scoped(|this| {
            let sources = this.sources();
            let (query, _) = this.join(&sources);
            let (mut fields, types): (Vec<_>, Vec<_>) = fields(this).into_iter().unzip();
            let names = this.chance(50).then(|| this.name_fields(&mut fields));
            let (open, close) = if names.is_some() { ('{', '}') } else { ('(', ')') };
            let distinct = if this.chance(25) { "distinct " } else { "" };
            (format!("{query}, {distinct}{open}{}{close}", fields.join(", ")), Schema::new(types, names))
        });
        let result = self.bind(Holds::Rows(schema.clone()));
        (format!("select({arguments}, !{result})"), Source { text: result, schema })
    }

    /// Joins `child` along its `foreign`, groups by the parent and aggregates the child, which the
    /// compiler may do before the join. Now and then the two are at different places, where no rule ties them.
    fn select_by_parent(&mut self, child: &Table) -> (String, Source) {
        let (parent, place) = (self.table_for(&Role::Keyed), self.reachable_place());
        let other_place = if self.chance(15) { self.reachable_place() } else { place.clone() };
        let (arguments, types) = self.scoped(|this| {
            let first = this.scope.len();
            let outer = this.template(&parent.schema, 100);
            let mut fields = this.several(0..=2, |this| {
                let depth = u32::from(this.chance(30));
                this.any_expr(depth)
            });
            let mut wanted = this.binders(&child.schema.types, 100);
            for (column, key) in child.rules.foreign.iter().zip(outer.names_of(&parent.rules.key)) {
                wanted[*column] = Field::Equal(key);
            }
            let second = this.scope.len();
            let inner = this.template_of(&child.schema, wanted);
            // The rest sees only the child's variables.
            this.scope.drain(first..second);
            let predicate = this.row_predicate(25);
            fields.extend(this.several(1..=2, |this| this.aggregator(&[])));
            let (fields, types): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
            let sources = format!("[{}, {}]", parent.at(&place).text, child.at(&other_place).text);
            (
                format!("{sources}, [{}, {}]{predicate}, ({})", outer.text, inner.text, fields.join(", ")),
                types,
            )
        });
        let schema = Schema::new(types, None);
        let result = self.bind(Holds::Rows(schema.clone()));
        (format!("select({arguments}, !{result})"), Source { text: result, schema })
    }

    /// Writes a name before each field, and gives the names.
    fn name_fields(&mut self, fields: &mut [String]) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for field in fields {
            let is_variable = self.scope.iter().any(|variable| variable.name == *field);
            let is_free = !names.iter().any(|name| name.eq_ignore_ascii_case(field));
            let name = if is_variable && is_free { field.clone() } else { self.name(Named::Column, &names) };
            *field = self.named_field(&name, field);
            names.push(name);
        }
        names
    }

    pub fn aggr(&mut self) -> String {
        let (query, mut aggregators) = self.scoped(|this| {
            let sources = this.sources();
            let (query, columns) = this.join(&sources);
            (query, this.several(1..=3, |this| this.aggregator(&columns)))
        });
        for (text, ty) in &mut aggregators {
            let may_be_none = text.starts_with("min") || text.starts_with("max");
            if may_be_none || text.starts_with("avg") && ty.base() == Base::Real {
                *ty = Type::Optional(ty.base());
                if self.chance(55) {
                    let otherwise = self.comparable(*ty);
                    *text += &format!(" else {}", self.expr(otherwise, 1));
                    *ty = if ty.base().widens_to(otherwise.base()) {
                        otherwise
                    } else {
                        otherwise.with_base(ty.base())
                    };
                } else if self.mutates() {
                    *ty = Type::One(ty.base());
                }
            }
        }
        let (mut texts, types): (Vec<_>, Vec<_>) = aggregators.into_iter().unzip();
        let list = if texts.len() == 1 { texts.remove(0) } else { format!("({})", texts.join(", ")) };
        let results = self.positional_template(&types, 92);
        format!("aggr({query}, {list}, {}){}", results.text, self.show(&results.binders))
    }

    /// Without any `else`, and with its type in a `select`. `columns` are those that `sum_N` may name.
    fn aggregator(&mut self, columns: &[Type]) -> (String, Type) {
        let function = self.pick(&["count", "count", "sum", "sum", "avg", "avg", "collect", "min", "max"]);
        let (argument, ty) = match function {
            "count" if self.chance(35) => return ("count()".to_owned(), INT),
            "collect" if self.mutates() => self.any_expr(0),
            "count" | "collect" => self.any_scalar(1),
            "min" | "max" => self.operand_where(Base::is_ordered),
            _ if !columns.is_empty() && self.mutates() => {
                return (format!("{function}_{}", self.number(1..=columns.len() + 1)), INT);
            }
            _ => {
                let numbers = (1..).zip(columns).filter(|(_, ty)| !ty.is_multiset() && ty.base().is_number());
                match self.pick_any::<(usize, _)>(&numbers.collect::<Vec<_>>()) {
                    Some((number, ty)) if self.chance(35) => {
                        return (format!("{function}_{number}"), result(function, *ty));
                    }
                    _ => self.operand_where(Base::is_number),
                }
            }
        };
        // After a variable `distinct`, a minus would subtract.
        let is_distinct = function == "count" && !argument.starts_with('-') && self.chance(55);
        (
            format!("{function}({}{argument})", if is_distinct { "distinct " } else { "" }),
            result(function, ty),
        )
    }

    fn operand_where(&mut self, test: fn(Base) -> bool) -> (String, Type) {
        let base = self.base_where(Base::Int, test);
        let ty = self.scalar_of(base);
        (self.expr(ty, 1), ty)
    }
}

fn result(aggregator: &str, operand: Type) -> Type {
    match aggregator {
        "count" => INT,
        "collect" => Type::Mset(operand.base()),
        "sum" => Type::One(operand.base()),
        "avg" if operand.base() == Base::Int => INT,
        "avg" => operand.with_base(Base::Real),
        _ => operand,
    }
}
