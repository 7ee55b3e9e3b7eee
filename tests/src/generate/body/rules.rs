//! Writes to tables with rules. A broken rule ends the run, so a write first tests what it needs,
//! unless it may fault. Each function gives a `step`.

use super::Generator;
use crate::generate::model::schema::{Holds, Role, Source, Table};
use crate::generate::model::types::{INT, STRING};

/// A row that is being made, after the steps that lead up to its write.
struct Draft {
    lead: String,
    values: Vec<Option<String>>,
}

impl Draft {
    fn give(&mut self, columns: &[usize], values: Vec<String>) {
        columns.iter().zip(values).for_each(|(column, value)| self.values[*column] = Some(value));
    }
}

impl Generator {
    pub fn ruled_write(&mut self, place: &str) -> String {
        let role = if self.has_table(&Role::Child) && self.chance(50) { Role::Child } else { Role::Keyed };
        let table = self.table_for(&role);
        let target = table.at(place);
        match self.number(if self.context.may_fault { 1..=18 } else { 9..=18 }) {
            1..=4 => self.update_where(&target, |column| table.rules.governs(column)),
            5 | 6 => self.delete(&self.table_for(&Role::Keyed).at(place)),
            7 => format!("drop({})", self.table_for(&Role::Keyed).at(place).text),
            // In a loop of loops, new rows could double the table again and again.
            8..=14 if !self.context.compounds => self.add_row(&table, place),
            8..=16 => self.update_where(&target, |column| !table.rules.governs(column)),
            _ if table.rules.key.is_empty() => self.delete(&target),
            _ => self.remove_key(&table, place),
        }
    }

    /// An `insert` or an `upsert`.
    pub fn add_row(&mut self, table: &Table, place: &str) -> String {
        let (Table { schema, rules, .. }, target) = (table, table.at(place));
        let values = self.new_row(schema, |this, column| match rules.governs(column) {
            true => this.constant(schema.types[column]),
            false => this.value_for(schema, column),
        });
        let mut draft = Draft { lead: String::new(), values };
        self.meet_foreign(table, place, &mut draft);
        self.meet_unique(&target, &rules.unique, &mut draft);
        let is_upsert = !rules.key.is_empty() && !self.declares("upsert") && self.chance(45);
        let leaves_key = rules.key.iter().any(|column| schema.is_auto(*column)) && self.chance(75);
        if is_upsert && self.chance(50) {
            let key = self.first_values(&target, &rules.key, &mut draft.lead);
            draft.give(&rules.key, key);
        } else if !is_upsert && !leaves_key {
            self.meet_unique(&target, &rules.key, &mut draft);
        }
        self.meet_check(table, &mut draft);
        let tuple = self.tuple_of(schema, &draft.values);
        draft.lead
            + &if is_upsert {
                self.write("upsert", &target, &tuple, "")
            } else {
                self.insert_tuple(&target, &tuple, 50)
            }
    }

    /// Takes the reference from a row of the keyed table, unless it has a `none`.
    fn meet_foreign(&mut self, table: &Table, place: &str, draft: &mut Draft) {
        let columns = &table.rules.foreign;
        if columns.is_empty() || !self.guards_write() {
            return;
        }
        let parent = self.table_for(&Role::Keyed);
        let mut key = self.first_values(&parent.at(place), &parent.rules.key, &mut draft.lead);
        if table.schema.types[columns[0]].is_optional() && self.chance(25) {
            key[0] = "none".to_owned();
        }
        draft.give(columns, key);
    }

    /// Goes on only if no row has the same values in `columns`.
    fn meet_unique(&mut self, target: &Source, columns: &[usize], draft: &mut Draft) {
        let Some(first) = columns.first() else { return };
        if target.schema.types[*first].is_optional() && self.chance(30) {
            return draft.give(&[*first], vec!["none".to_owned()]);
        }
        if !self.guards_write() && self.chance(70) {
            let taken = self.first_values(target, columns, &mut draft.lead);
            return draft.give(columns, taken);
        }
        let mut values = Vec::new();
        for column in columns {
            let ty = self.narrower(target.schema.types[*column]);
            let value = self.expr(ty, 1);
            let name = self.bind_for(&target.schema, *column, ty);
            draft.lead += &format!("let {name} = {value}. ");
            values.push(name);
        }
        if self.guards_write() {
            draft.lead += &format!(
                "if not read({}, {}) then ",
                target.text,
                self.matching(&target.schema, columns, &values)
            );
        }
        draft.give(columns, values);
    }

    /// Makes the rule's own test, so that Rust and SQL both compute it.
    fn meet_check(&mut self, table: &Table, draft: &mut Draft) {
        let Some(check) = &table.rules.check else { return };
        for (column, name) in &check.binders {
            let decides = *column == check.binders[0].0 && self.chance(60);
            let value = if decides { "-1".to_owned() } else { self.expr(table.schema.types[*column], 1) };
            draft.lead += &format!("let {name} = {value}. ");
            draft.give(&[*column], vec![name.clone()]);
        }
        if self.guards_write() {
            draft.lead += &format!("if {} then ", check.predicate);
        }
    }

    /// Binds `columns` of the first row in some order, if there is a row.
    fn first_values(&mut self, source: &Source, columns: &[usize], lead: &mut String) -> Vec<String> {
        let first = self.scope.len();
        let template = self.binding(&source.schema, columns);
        *lead += &format!(
            "if read({}, {}, {{{}}}) then ",
            source.text,
            template.text,
            self.keys(first).join(", ")
        );
        template.names_of(columns)
    }

    /// Deletes a row to which none refers, or gives it another key. `auto` must remember the old one.
    fn remove_key(&mut self, table: &Table, place: &str) -> String {
        let (Table { schema, rules, .. }, target) = (table, table.at(place).text);
        let mut lead = String::new();
        let key = self.first_values(&table.at(place), &rules.key, &mut lead);
        if self.is_referenced(table) && self.guards_write() {
            for child in self.tables.clone().iter().filter(|other| !other.rules.foreign.is_empty()) {
                let template = self.matching(&child.schema, &child.rules.foreign, &key);
                lead += &format!("if not read({}, {template}) then ", child.at(place).text);
            }
        }
        let template = self.matching(schema, &rules.key, &key);
        if schema.is_auto(rules.key[0]) && self.chance(40) {
            let mut values = vec![None; schema.types.len()];
            let moved = format!("{} % 1000 {}", key[0], self.pick(&["+ 100", "- 100"]));
            values[rules.key[0]] = Some(moved.clone());
            let taken = self.matching(schema, &rules.key, &[moved]);
            let tuple = self.tuple_of(schema, &values);
            return format!(
                "{lead}if not read({target}, {taken}) then update({target}, {template}, {tuple})"
            );
        }
        format!("{lead}{}({target}, {template})", self.pick(&["delete", "take"]))
    }

    fn guards_write(&mut self) -> bool {
        !self.context.may_fault || self.chance(25)
    }

    /// Shows what does not depend on the UUIDs that are drawn, and leaves none in a table.
    pub fn tokens(&mut self) -> String {
        let place = self.reachable_place();
        let Source { text: target, schema } = self.table_for(&Role::Tokens).at(&place);
        let by_default = self.tuple_of(&schema, &[None, Some("1".to_owned())]);
        let written = self.tuple_of(&schema, &[Some("uuid()".to_owned()), Some("2".to_owned())]);
        let (drawn, stored) = (self.bind(Holds::Value(STRING)), self.binding(&schema, &[0]));
        let each = self.scoped(|this| this.binding(&schema, &[0]));
        let (kept, token) = (stored.names_of(&[0]).remove(0), each.names_of(&[0]).remove(0));
        let count = self.bind(Holds::Value(INT));
        let work = format!(
            "let {drawn} = uuid(). insert({by_default}, {target}, {}).insert({written}, {target}).\
             insert({by_default}, {target}).aggr({target}, {}, count(distinct {token}), !{count}).\
             print(length({drawn}), length({kept}), {drawn} = {kept}, {count}).delete({target}, (_, _))",
            stored.text, each.text
        );
        if self.context.block.is_some() { work } else { format!("atomic({work})@{place}") }
    }
}
