//! Declarations of tables, and the rows that they start with.

use std::ops::RangeInclusive;

use crate::generate::body::constants::written_rows;
use crate::generate::body::names::Named;
use crate::generate::body::{Context, Generator};
use crate::generate::model::schema::{Check, Role, Rules, Schema, Table};
use crate::generate::model::types::{Base, INT, STRING, Type};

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
enum Constraint {
    Free,
    Key,
    Unique,
    Foreign,
    Checked,
}

pub(super) fn declarations(generator: &mut Generator) -> String {
    let mut roles = vec![Role::Everywhere, Role::Ledger, Role::Scratch, Role::Keyed];
    roles.extend(generator.chance(50).then_some(Role::Child));
    roles.extend(generator.chance(12).then_some(Role::Tokens));
    roles.extend(
        generator.several(1..=2, |generator| Role::At(generator.pick(&generator.localities.clone()))),
    );
    for role in roles {
        let table = table(generator, role);
        generator.tables.push(table);
    }
    let mut sql_names = SQL_NAMES.to_vec();
    generator.shuffle(&mut sql_names);
    // A table at one locality gives its schema there.
    let declared = generator.tables.clone().into_iter().filter(|table| !matches!(table.role, Role::At(_)));
    declared.zip(sql_names).map(|(table, sql_name)| declaration(generator, &table, sql_name)).collect()
}

fn table(generator: &mut Generator, role: Role) -> Table {
    let taken: Vec<_> = generator.tables.iter().map(|table| table.name.clone()).collect();
    let (mut schema, rules) = match role {
        Role::Ledger => (generator.schema_of(vec![INT, INT]), Rules::default()),
        Role::Tokens => {
            let mut schema = generator.named_schema(vec![STRING, INT]);
            schema.defaults[0] = Some("uuid()".to_owned());
            (schema, Rules { key: vec![0], ..Rules::default() })
        }
        Role::Keyed | Role::Child => schema_with_rules(generator, &role),
        Role::Scratch if generator.chance(30) => schema_with_rules(generator, &role),
        Role::Everywhere | Role::At(_) | Role::Scratch => (generator.schema(1..=4), Rules::default()),
    };
    if schema.names.is_some() && !matches!(role, Role::At(_) | Role::Ledger | Role::Tokens) {
        for (column, ty) in schema.types.clone().into_iter().enumerate() {
            let may_have_one = !rules.governs(column) || rules.key.contains(&column);
            if may_have_one && !schema.is_auto(column) && generator.chance(25) {
                let is_now = generator.has_clock && !ty.is_multiset() && ty.base() == Base::Time;
                schema.defaults[column] =
                    Some(if is_now { "now()".to_owned() } else { generator.constant(ty) });
            }
        }
    }
    Table { name: generator.name(Named::Table, &taken), schema, role, rules }
}

fn schema_with_rules(generator: &mut Generator, role: &Role) -> (Schema, Rules) {
    let is_auto = *role == Role::Scratch || generator.chance(40);
    let key = match role {
        _ if is_auto => vec![INT],
        Role::Child if generator.chance(50) => Vec::new(),
        _ => one_or_two(generator, |generator| Type::One(generator.base())),
    };
    let mut groups =
        vec![(Constraint::Free, one_or_two(generator, Generator::any_type)), (Constraint::Key, key.clone())];
    if *role == Role::Child {
        let parent = generator.table_for(&Role::Keyed);
        let bases = parent.rules.key.iter().map(|column| parent.schema.types[*column].base());
        groups.push((
            Constraint::Foreign,
            bases.map(|base| Type::scalar(base, generator.chance(50))).collect(),
        ));
    } else if *role == Role::Keyed && generator.chance(15) {
        groups.push((Constraint::Foreign, key.iter().map(|ty| Type::Optional(ty.base())).collect()));
    }
    if *role != Role::Scratch && generator.chance(35) {
        groups.push((
            Constraint::Unique,
            one_or_two(generator, |generator| Type::scalar(generator.base(), generator.chance(60))),
        ));
    }
    if *role != Role::Scratch && generator.chance(35) {
        groups.push((Constraint::Checked, vec![INT, generator.any_type()]));
    }

    let columns: Vec<_> = groups
        .iter()
        .flat_map(|(constraint, types)| types.iter().map(move |ty| (*constraint, *ty)))
        .collect();
    let mut positions: Vec<_> = (0..columns.len()).collect();
    generator.shuffle(&mut positions);
    let mut types = vec![INT; columns.len()];
    columns.iter().zip(&positions).for_each(|((_, ty), position)| types[*position] = *ty);
    let having = |wanted| -> Vec<usize> {
        columns
            .iter()
            .zip(&positions)
            .filter(|((constraint, _), _)| *constraint == wanted)
            .map(|(_, at)| *at)
            .collect()
    };
    let mut schema = generator.named_schema(types);
    if is_auto {
        schema.defaults[having(Constraint::Key)[0]] = Some("auto".to_owned());
    }
    let checked = having(Constraint::Checked);
    let check = (!checked.is_empty()).then(|| check(generator, &schema, &checked));
    (
        schema,
        Rules {
            key: having(Constraint::Key),
            unique: having(Constraint::Unique),
            foreign: having(Constraint::Foreign),
            check,
        },
    )
}

fn one_or_two(generator: &mut Generator, one: impl FnMut(&mut Generator) -> Type) -> Vec<Type> {
    let count = if generator.chance(30) { 2 } else { 1 };
    generator.several(count..=count, one)
}

fn check(generator: &mut Generator, schema: &Schema, columns: &[usize]) -> Check {
    let check = generator.within(Context { is_in_check: true, ..Context::default() }, |generator| {
        let template = generator.binding(schema, columns);
        let binders: Vec<_> = columns.iter().copied().zip(template.names_of(columns)).collect();
        let predicate = format!("{} >= 0 or ({})", binders[0].1, generator.predicate(1));
        Check { template: template.text, binders, predicate }
    });
    generator.reserved.extend(check.binders.iter().map(|(_, name)| name.clone()));
    check
}

fn declaration(
    generator: &mut Generator,
    Table { name, schema, rules, .. }: &Table,
    sql_name: &str,
) -> String {
    let stored_as = if generator.chance(20) { format!(" as \"{sql_name}\"") } else { String::new() };
    let Some(names) = &schema.names else { return format!("table {name}{stored_as}{schema}\n") };
    let columns = columns(generator, schema, names);
    let list =
        |columns: &[usize]| columns.iter().map(|at| names[*at].as_str()).collect::<Vec<_>>().join(", ");
    let mut indexed: Vec<_> = (0..names.len()).collect();
    generator.shuffle(&mut indexed);
    indexed.truncate(generator.weighted(&[(6, 0), (2, 1), (1, 2)]));
    let parent = format!(" -> {}", generator.table_for(&Role::Keyed).name);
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
    generator.shuffle(&mut written);
    format!("table {name}{stored_as}({columns}){}\n", written.concat())
}

fn columns(generator: &mut Generator, schema: &Schema, names: &[String]) -> String {
    let mut odd_names = SQL_NAMES.to_vec();
    generator.shuffle(&mut odd_names);
    // Then SQL that uses a column's name in the language reads the wrong column, and raises no error.
    let swaps_names = generator.chance(10);
    let column = |(index, name): (usize, &String)| {
        let stored_as = match swaps_names {
            true => format!(" as \"{}\"", names[(index + 1) % names.len()]),
            false if generator.chance(12) => format!(" as \"{}\"", odd_names[index]),
            false => String::new(),
        };
        let default = schema.defaults[index].as_ref().map(|text| format!(" = {text}")).unwrap_or_default();
        format!("{name}{stored_as}: {}{default}", schema.types[index])
    };
    names.iter().enumerate().map(column).collect::<Vec<_>>().join(", ")
}

pub(super) fn tables_at(generator: &mut Generator, locality: &str) -> String {
    let has_all = generator.chance(15);
    let (mut components, mut keys) = (Vec::from_iter(has_all.then(|| "table *".to_owned())), Vec::new());
    for table in generator.tables.clone() {
        let Table { name, schema, role, .. } = &table;
        let count = if generator.chance(8) { 0..=0 } else { 2..=4 };
        let rows = match role {
            Role::Everywhere => generator.rows(&schema.types, count),
            Role::At(home) if home == locality => {
                format!("{schema} {}", generator.rows(&schema.types, count))
            }
            Role::Ledger => {
                format!("{{ (1, {}), (2, {}) }}", generator.number(2..=6), generator.number(2..=6))
            }
            Role::Keyed | Role::Child => rows_within_rules(generator, &table, count, &mut keys),
            Role::Tokens => written_rows(&[]),
            Role::At(_) | Role::Scratch => continue,
        };
        if !has_all || rows != written_rows(&[]) {
            components.push(format!("table {name} {rows}"));
        }
    }
    generator.shuffle(&mut components);
    format!("{locality} :: {}", components.join("\n    | "))
}

/// `keys` are those of the keyed table at this locality.
fn rows_within_rules(
    generator: &mut Generator,
    table: &Table,
    count: RangeInclusive<usize>,
    keys: &mut Vec<Vec<String>>,
) -> String {
    let Table { schema, rules, .. } = table;
    let part = |row: &[String], columns: &[usize]| -> Vec<String> {
        columns.iter().map(|column| row[*column].clone()).collect()
    };
    let mut rows: Vec<Vec<String>> = Vec::new();
    for _ in 0..generator.number(count) {
        let mut row: Vec<_> = schema.types.iter().map(|ty| generator.constant(*ty)).collect();
        for column in rules.key.iter().chain(&rules.unique) {
            if row[*column] != "none" {
                row[*column] = generator.canonical_literal(schema.types[*column].base());
            }
        }
        if let Some(check) = &rules.check {
            row[check.binders[0].0] = generator.number(0..=3).to_string();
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
            let Some(parent) = generator.pick_any(keys) else { continue };
            rules.foreign.iter().zip(parent).for_each(|(column, value)| row[*column] = value);
        }
        rows.push(row);
    }
    written_rows(&rows)
}
