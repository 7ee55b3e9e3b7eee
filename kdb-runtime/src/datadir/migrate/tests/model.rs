//! Random tables and random changes to them, with the rows that they must then have. It shares no code with `migrate`.

use fastrand::Rng;
use rusqlite::types::Value as Cell;

use crate::datadir::migrate::request::Migration;

pub const LOCALITIES: usize = 6;

#[derive(Clone)]
pub struct Column {
    pub name: String,
    /// `Int`, `Cents`, `Real` or `String`.
    ty: &'static str,
    is_optional: bool,
    default: Option<Cell>,
    /// For each locality, oldest row first.
    pub values: Vec<Vec<Cell>>,
    /// Whether it numbers the rows. Another client's objects use it, so it stays, as an Int.
    pub is_id: bool,
    /// Whether the migration that is being made up has changed it.
    is_changed: bool,
}

#[derive(Clone)]
pub struct Table {
    pub name: String,
    pub columns: Vec<Column>,
    /// Which of `key`, `unique`, `check` and `index` its id has.
    rules: [bool; 4],
}

pub struct Model {
    random: Rng,
    names: usize,
    pub tables: Vec<Table>,
}

fn value(random: &mut Rng, ty: &str) -> Cell {
    match ty {
        "Int" => Cell::Integer(random.i64(-1_000_000..1_000_000)),
        "Cents" => Cell::Real(random.i64(-100_000..100_000) as f64 / 100.0),
        "Real" => Cell::Real((random.f64() - 0.5) * 10_f64.powi(random.i32(-20..20))),
        _ => Cell::Text(["it's", "", "é\0\n", "007", "\"NULL\""][random.usize(..5)].to_owned()),
    }
}

fn text(value: &Cell) -> String {
    match value {
        Cell::Integer(number) => number.to_string(),
        Cell::Real(number) => format!("{number:?}"),
        Cell::Text(text) => text.clone(),
        Cell::Null | Cell::Blob(_) => unreachable!("it has no text"),
    }
}

impl Column {
    fn map(&mut self, change: impl Fn(&Cell) -> Cell) {
        self.values.iter_mut().flatten().for_each(|value| *value = change(value));
    }

    /// Changes its type, if it can.
    fn retype(&mut self, random: &mut Rng, table: &str, migration: Migration) -> Migration {
        let is_number = |value: &Cell| {
            matches!(value, Cell::Text(text) if text.parse::<i64>().is_ok()) || *value == Cell::Null
        };
        let ty = match self.ty {
            "Int" => ["Cents", "Real", "String"][random.usize(..3)],
            "Cents" => ["Real", "String"][random.usize(..2)],
            "String" if self.values.iter().flatten().all(is_number) => "Int",
            _ => return migration,
        };
        let from = std::mem::replace(&mut self.ty, ty);
        self.default = None;
        self.map(|value| match (value, ty) {
            (Cell::Integer(number), "String") => Cell::Text(number.to_string()),
            (Cell::Real(number), "String") => Cell::Text(format!("{number:.2}")),
            (Cell::Integer(number), _) => Cell::Real(*number as f64),
            (Cell::Text(text), _) => Cell::Integer(text.parse().unwrap()),
            _ => value.clone(),
        });
        if [from, ty].contains(&"String") { migration.convert(table, &self.name) } else { migration }
    }
}

impl Table {
    pub fn id(&self) -> &Column {
        self.columns.iter().find(|column| column.is_id).unwrap()
    }

    /// As `declared` reads it.
    fn declaration(&self) -> String {
        let column = |column: &Column| {
            let default = column.default.as_ref().map(|value| match value {
                Cell::Text(text) => format!(" = {}", serde_json::Value::from(&**text)),
                number => format!(" = {}", text(number)),
            });
            let optional = if column.is_optional { "?" } else { "" };
            format!("{}: {}{optional}{}", column.name, column.ty, default.unwrap_or_default())
        };
        let rules = ["key", "unique", "check", "index"].iter().zip(self.rules).filter(|(_, has)| *has);
        let rules: String = rules.map(|(rule, _)| format!(" {rule}({})", self.id().name)).collect();
        format!("{}({}){rules}", self.name, self.columns.iter().map(column).collect::<Vec<_>>().join(", "))
    }
}

impl Model {
    pub fn new(seed: u64) -> Self {
        let mut model = Self { random: Rng::with_seed(seed), names: 0, tables: Vec::new() };
        for _ in 0..2 {
            let sizes: Vec<_> = (0..LOCALITIES).map(|_| [0, 1, 20, 300][model.random.usize(..4)]).collect();
            let values =
                sizes.iter().map(|rows| (0..*rows).map(|row| Cell::Integer(row * 3)).collect()).collect();
            let mut id = Column { values, is_id: true, ..model.column(&[]) };
            (id.ty, id.is_optional, id.default) = ("Int", false, None);
            let columns = (0..3).map(|_| model.column(&id.values)).chain([id.clone()]).collect();
            let table =
                Table { name: model.name("T"), columns, rules: [(); 4].map(|()| model.random.bool()) };
            model.tables.push(table);
        }
        model
    }

    pub fn declarations(&self) -> String {
        self.tables.iter().map(Table::declaration).collect::<Vec<_>>().join(";")
    }

    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    /// With as many values as `like` has.
    fn column(&mut self, like: &[Vec<Cell>]) -> Column {
        let (name, random) = (self.name("c"), &mut self.random);
        let (ty, is_optional) = (["Int", "Cents", "Real", "String"][random.usize(..4)], random.bool());
        let default = random.bool().then(|| value(random, ty));
        let mut cell = |_: &Cell| if is_optional && random.bool() { Cell::Null } else { value(random, ty) };
        let values = like.iter().map(|rows| rows.iter().map(&mut cell).collect()).collect();
        Column { name, ty, is_optional, default, values, is_id: false, is_changed: false }
    }

    /// Makes some changes, and gives the flags that they need.
    pub fn change(&mut self) -> Migration {
        let (mut migration, old_names) =
            (Migration::new(), [0, 1].map(|table| self.tables[table].name.clone()));
        let new_names = match self.random.u8(..6) {
            0 => [old_names[1].clone(), old_names[0].clone()],
            1 => [old_names[1].clone(), self.name("T")],
            2 => [self.name("T"), old_names[1].clone()],
            _ => old_names.clone(),
        };
        for (table, (old, new)) in old_names.into_iter().zip(new_names).enumerate() {
            migration = if old == new { migration } else { migration.rename_table(&old, &new) };
            self.tables[table].name = new;
            self.tables[table].columns.iter_mut().for_each(|column| column.is_changed = false);
        }
        (0..self.random.usize(1..6)).fold(migration, |migration, _| self.change_column(migration))
    }

    fn change_column(&mut self, migration: Migration) -> Migration {
        let table = self.random.usize(..self.tables.len());
        let mut fresh = self.column(&self.tables[table].id().values.clone());
        let (random, Table { name: table, columns, rules }) = (&mut self.random, &mut self.tables[table]);
        let [at, other] = [(); 2].map(|()| random.usize(..columns.len()));
        if std::mem::replace(&mut columns[at].is_changed, true) {
            return migration;
        }
        let column = &mut columns[at];
        match random.u8(..11) {
            0 | 1 => {
                let given = (random.bool() || !fresh.is_optional && fresh.default.is_none())
                    .then(|| value(random, fresh.ty));
                let filling = given.clone().or(fresh.default.clone()).unwrap_or(Cell::Null);
                fresh.map(|_| filling.clone());
                fresh.is_changed = true;
                let fill = |all: Migration, value| all.default_value(table, &fresh.name, &text(value));
                let migration = given.iter().fold(migration, fill);
                columns.insert(if random.bool() { at } else { columns.len() }, fresh);
                return migration;
            }
            2 => {
                let old = std::mem::replace(&mut column.name, fresh.name.clone());
                return migration.rename(table, &old, &fresh.name);
            }
            3 | 4 if !std::mem::replace(&mut columns[other].is_changed, true) => {
                let [one, two] = [at, other].map(|column| columns[column].name.clone());
                (columns[at].name, columns[other].name) = (two.clone(), one.clone());
                // With equal types, this leaves the declaration as it was.
                columns.swap(at, if random.bool() { other } else { at });
                return migration.rename(table, &one, &two).rename(table, &two, &one);
            }
            5 => rules[random.usize(..4)] ^= true,
            _ if columns[at].is_id => random.shuffle(columns),
            6 => return migration.drop_column(table, &columns.remove(at).name),
            7 => columns[at].default = random.bool().then(|| value(random, columns[at].ty)),
            8 if columns[at].is_optional => {
                let given = value(random, columns[at].ty);
                columns[at].is_optional = false;
                columns[at].map(|value| if *value == Cell::Null { given.clone() } else { value.clone() });
                return migration.default_value(table, &columns[at].name, &text(&given));
            }
            8 => columns[at].is_optional = true,
            _ => return columns[at].retype(random, table, migration),
        }
        migration
    }
}
