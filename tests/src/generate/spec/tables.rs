//! Declarations of tables, and the rows that they start with.

use std::ops::RangeInclusive;

use super::names::Named;
use super::schema::{Check, Role, Rules, Schema, Table};
use super::types::{Base, INT, STRING, Type};
use super::{Context, Generator};

/// For `as`, as they stand between quotes. None is a word of the language.
const SQL_NAMES: &[&str] = &[
    "Order Details",
    r#"a\"b"#,
    "it's so",
    "é",
    "x.y",
    "[t]",
    "`t`",
    "?1",
    "100%",
    "a;--",
    "1",
    "{}",
    r"a\\b",
];

#[derive(Clone, Copy, PartialEq)]
enum Duty {
    Free,
    Key,
    Unique,
    Foreign,
    Checked,
}

impl Generator {
    pub(super) fn declarations(&mut self) -> String {
        let mut roles = vec![Role::Everywhere, Role::Ledger, Role::Scratch, Role::Keyed];
        roles.extend(self.chance(50).then_some(Role::Child));
        roles.extend(self.chance(12).then_some(Role::Tokens));
        roles.extend(self.several(1..=2, |this| Role::At(this.pick(&this.localities.clone()))));
        for role in roles {
            let table = self.table(role);
            self.tables.push(table);
        }
        let mut sql_names = SQL_NAMES.to_vec();
        self.shuffle(&mut sql_names);
        // A table at one locality gives its schema there.
        let declared = self.tables.clone().into_iter().filter(|table| !matches!(table.role, Role::At(_)));
        declared.zip(sql_names).map(|(table, sql_name)| self.declaration(&table, sql_name)).collect()
    }

    fn table(&mut self, role: Role) -> Table {
        let taken: Vec<_> = self.tables.iter().map(|table| table.name.clone()).collect();
        let (mut schema, rules) = match role {
            Role::Ledger => (self.schema_of(vec![INT, INT]), Rules::default()),
            Role::Tokens => {
                let mut schema = self.named_schema(vec![STRING, INT]);
                schema.defaults[0] = Some("uuid()".to_owned());
                (schema, Rules { key: vec![0], ..Rules::default() })
            }
            Role::Keyed | Role::Child => self.schema_with_rules(&role),
            Role::Scratch if self.chance(30) => self.schema_with_rules(&role),
            Role::Everywhere | Role::At(_) | Role::Scratch => (self.schema(1..=4), Rules::default()),
        };
        if schema.names.is_some() && !matches!(role, Role::At(_) | Role::Ledger | Role::Tokens) {
            for (column, ty) in schema.types.clone().into_iter().enumerate() {
                let may_have_one = !rules.governs(column) || rules.key.contains(&column);
                if may_have_one && !schema.is_auto(column) && self.chance(25) {
                    let is_now = self.has_clock && !ty.is_multiset() && ty.base() == Base::Time;
                    schema.defaults[column] =
                        Some(if is_now { "now()".to_owned() } else { self.constant(ty) });
                }
            }
        }
        Table { name: self.name(Named::Table, &taken), schema, role, rules }
    }

    fn schema_with_rules(&mut self, role: &Role) -> (Schema, Rules) {
        let is_auto = *role == Role::Scratch || self.chance(40);
        let key = match role {
            _ if is_auto => vec![INT],
            Role::Child if self.chance(50) => Vec::new(),
            _ => self.one_or_two(|this| Type::One(this.base())),
        };
        let mut groups = vec![(Duty::Free, self.one_or_two(Self::any_type)), (Duty::Key, key.clone())];
        if *role == Role::Child {
            let parent = self.table_for(&Role::Keyed);
            let bases = parent.rules.key.iter().map(|column| parent.schema.types[*column].base());
            groups.push((Duty::Foreign, bases.map(|base| Type::scalar(base, self.chance(50))).collect()));
        } else if *role == Role::Keyed && self.chance(15) {
            groups.push((Duty::Foreign, key.iter().map(|ty| Type::Optional(ty.base())).collect()));
        }
        if *role != Role::Scratch && self.chance(35) {
            groups.push((Duty::Unique, self.one_or_two(|this| Type::scalar(this.base(), this.chance(60)))));
        }
        if *role != Role::Scratch && self.chance(35) {
            groups.push((Duty::Checked, vec![INT, self.any_type()]));
        }

        let columns: Vec<_> =
            groups.iter().flat_map(|(duty, types)| types.iter().map(move |ty| (*duty, *ty))).collect();
        let mut positions: Vec<_> = (0..columns.len()).collect();
        self.shuffle(&mut positions);
        let mut types = vec![INT; columns.len()];
        columns.iter().zip(&positions).for_each(|((_, ty), position)| types[*position] = *ty);
        let having = |wanted| -> Vec<usize> {
            columns
                .iter()
                .zip(&positions)
                .filter(|((duty, _), _)| *duty == wanted)
                .map(|(_, at)| *at)
                .collect()
        };
        let mut schema = self.named_schema(types);
        if is_auto {
            schema.defaults[having(Duty::Key)[0]] = Some("auto".to_owned());
        }
        let checked = having(Duty::Checked);
        let check = (!checked.is_empty()).then(|| self.check(&schema, &checked));
        (
            schema,
            Rules {
                key: having(Duty::Key),
                unique: having(Duty::Unique),
                foreign: having(Duty::Foreign),
                check,
            },
        )
    }

    fn one_or_two(&mut self, one: impl FnMut(&mut Self) -> Type) -> Vec<Type> {
        let count = if self.chance(30) { 2 } else { 1 };
        self.several(count..=count, one)
    }

    fn check(&mut self, schema: &Schema, columns: &[usize]) -> Check {
        let check = self.within(Context { is_in_check: true, ..Context::default() }, |this| {
            let template = this.binding(schema, columns);
            let binders: Vec<_> = columns.iter().copied().zip(template.names_of(columns)).collect();
            let predicate = format!("{} >= 0 or ({})", binders[0].1, this.predicate(1));
            Check { template: template.text, binders, predicate }
        });
        self.reserved.extend(check.binders.iter().map(|(_, name)| name.clone()));
        check
    }

    fn declaration(&mut self, Table { name, schema, rules, .. }: &Table, sql_name: &str) -> String {
        let stored_as = if self.chance(20) { format!(" as \"{sql_name}\"") } else { String::new() };
        let Some(names) = &schema.names else { return format!("table {name}{stored_as}{schema}\n") };
        let columns = self.columns(schema, names);
        let list =
            |columns: &[usize]| columns.iter().map(|at| names[*at].as_str()).collect::<Vec<_>>().join(", ");
        let mut indexed: Vec<_> = (0..names.len()).collect();
        self.shuffle(&mut indexed);
        indexed.truncate(self.weighted(&[(6, 0), (2, 1), (1, 2)]));
        let parent = format!(" -> {}", self.table_for(&Role::Keyed).name);
        let lists = [
            ("key", &rules.key, ""),
            ("unique", &rules.unique, ""),
            ("index", &indexed, ""),
            ("foreign", &rules.foreign, parent.as_str()),
        ];
        let mut written: Vec<_> = (lists.iter().filter(|(_, columns, _)| !columns.is_empty()))
            .map(|(word, columns, rest)| format!(" {word}({}){rest}", list(columns)))
            .chain(rules.check.iter().map(|check| format!(" check({}, {})", check.template, check.predicate)))
            .collect();
        self.shuffle(&mut written);
        format!("table {name}{stored_as}({columns}){}\n", written.concat())
    }

    fn columns(&mut self, schema: &Schema, names: &[String]) -> String {
        let mut odd_names = SQL_NAMES.to_vec();
        self.shuffle(&mut odd_names);
        // Then SQL that uses a column's name in the language reads the wrong column, and raises no error.
        let swaps_names = self.chance(10);
        let column = |(index, name): (usize, &String)| {
            let stored_as = match swaps_names {
                true => format!(" as \"{}\"", names[(index + 1) % names.len()]),
                false if self.chance(12) => format!(" as \"{}\"", odd_names[index]),
                false => String::new(),
            };
            let default =
                schema.defaults[index].as_ref().map(|text| format!(" = {text}")).unwrap_or_default();
            format!("{name}{stored_as}: {}{default}", schema.types[index])
        };
        names.iter().enumerate().map(column).collect::<Vec<_>>().join(", ")
    }

    pub(super) fn tables_at(&mut self, locality: &str) -> String {
        let has_all = self.chance(15);
        let (mut components, mut keys) = (Vec::from_iter(has_all.then(|| "table *".to_owned())), Vec::new());
        for table in self.tables.clone() {
            let Table { name, schema, role, .. } = &table;
            let count = if self.chance(8) { 0..=0 } else { 2..=4 };
            let rows = match role {
                Role::Everywhere => self.rows(&schema.types, count),
                Role::At(home) if home == locality => format!("{schema} {}", self.rows(&schema.types, count)),
                Role::Ledger => format!("{{ (1, {}), (2, {}) }}", self.number(2..=6), self.number(2..=6)),
                Role::Keyed | Role::Child => self.rows_within_rules(&table, count, &mut keys),
                Role::Tokens => written_rows(&[]),
                Role::At(_) | Role::Scratch => continue,
            };
            if !has_all || rows != written_rows(&[]) {
                components.push(format!("table {name} {rows}"));
            }
        }
        self.shuffle(&mut components);
        format!("{locality} :: {}", components.join("\n    | "))
    }

    /// `{ (1, "a"), ... }`, often with a row twice.
    pub(super) fn rows(&mut self, types: &[Type], count: RangeInclusive<usize>) -> String {
        let mut rows = self.several(count, |this| types.iter().map(|ty| this.constant(*ty)).collect());
        if self.chance(35) {
            rows.extend(self.pick_any(&rows));
        }
        written_rows(&rows)
    }

    /// `keys` are those of the keyed table at this locality.
    fn rows_within_rules(
        &mut self,
        table: &Table,
        count: RangeInclusive<usize>,
        keys: &mut Vec<Vec<String>>,
    ) -> String {
        let Table { schema, rules, .. } = table;
        let part = |row: &[String], columns: &[usize]| -> Vec<String> {
            columns.iter().map(|column| row[*column].clone()).collect()
        };
        let mut rows: Vec<Vec<String>> = Vec::new();
        for _ in 0..self.number(count) {
            let mut row: Vec<_> = schema.types.iter().map(|ty| self.constant(*ty)).collect();
            for column in rules.key.iter().chain(&rules.unique) {
                if row[*column] != "none" {
                    row[*column] = self.canonical_literal(schema.types[*column].base());
                }
            }
            if let Some(check) = &rules.check {
                row[check.binders[0].0] = self.number(0..=3).to_string();
            }
            let clashes = [&rules.key, &rules.unique].into_iter().any(|columns| {
                let values = part(&row, columns);
                !columns.is_empty()
                    && values.iter().all(|value| value != "none")
                    && rows.iter().any(|other| part(other, columns) == values)
            });
            if clashes {
                continue;
            }
            if table.role == Role::Keyed {
                keys.push(part(&row, &rules.key));
            }
            if !rules.foreign.iter().any(|column| row[*column] == "none") {
                let Some(parent) = self.pick_any(keys) else { continue };
                rules.foreign.iter().zip(parent).for_each(|(column, value)| row[*column] = value);
            }
            rows.push(row);
        }
        written_rows(&rows)
    }
}

fn written_rows(rows: &[Vec<String>]) -> String {
    format!("{{ {} }}", rows.iter().map(|row| format!("({})", row.join(", "))).collect::<Vec<_>>().join(", "))
}
