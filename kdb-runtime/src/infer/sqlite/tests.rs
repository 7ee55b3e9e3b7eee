//! Random databases, adopted with what was inferred from them.

use fastrand::Rng;

use crate::datadir::adopt::tests::Trial;
use crate::infer::declaration;
use crate::spec::{Column, Rule, Table};

const TYPES: [&str; 12] = [
    "",
    "INTEGER",
    "TEXT",
    "TEXT COLLATE NOCASE",
    "REAL",
    "BLOB",
    "NUMERIC",
    "DECIMAL(9,2)",
    "BOOLEAN",
    "DATE",
    "DATETIME",
    "STRING",
];

/// The values of a column come from one of these, or two.
const VALUES: [&[&str]; 6] = [
    &["0", "1", "'1'", "NULL"],
    &["2", "1.5", "0.1 + 0.2", "2.0", "9223372036854775807", "9e999"],
    &["'a'", "'A'", "'007'", "''", "'1.5'"],
    &["x'61'", "x'ff'", "x'31'", "CAST(x'ff' AS TEXT)"],
    &["'2024-01-01'", "'2024-01-02'", "'2024-01-01T00:00Z'", "'2024-01-03 10:00:00'", "NULL"],
    &["'2024-01-01T10:00'", "'2024-01-02T10:00'", "'2024-01-03 10:00:00'"],
];

/// Two tables with any mix of types, values and constraints.
fn untidy_file(random: &mut Rng) -> String {
    let shared = VALUES[random.usize(..VALUES.len())];
    let mut sql = String::new();
    for table in ["p", "c"] {
        let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
        let key =
            pick(&["", "", ", PRIMARY KEY (a)", ", PRIMARY KEY (a)", ", PRIMARY KEY (b, a)", ", UNIQUE (a)"]);
        let check = pick(&["", "", "", ", CHECK (length(a) < 18)", ", CHECK (typeof(b) <> 'text')"]);
        let foreign = pick(&[
            "",
            ", FOREIGN KEY (a) REFERENCES p",
            ", FOREIGN KEY (b) REFERENCES p(a)",
            ", FOREIGN KEY (a, b) REFERENCES p(a, b)",
        ]);
        let options = if key.contains("PRIMARY") { pick(&["", "", "WITHOUT ROWID"]) } else { "" };
        let (a, b) = (pick(&TYPES), pick(&TYPES));
        // A row id takes only integers, and no OR IGNORE passes over another value.
        let a = if a == "INTEGER" && key.ends_with("KEY (a)") && options.is_empty() { "INT" } else { a };
        sql += &format!("CREATE TABLE {table}(a {a}, b {b}{key}{check}{foreign}) {options};\n");
        let pools = [(); 2].map(|()| {
            if random.bool() {
                shared.to_vec()
            } else {
                [shared, VALUES[random.usize(..VALUES.len())]].concat()
            }
        });
        for _ in 0..random.usize(..6) {
            let [a, b] = pools.each_ref().map(|pool| pool[random.usize(..pool.len())]);
            sql += &format!("INSERT OR IGNORE INTO {table} VALUES ({a}, {b});\n");
        }
    }
    sql
}

/// As the compiler would describe it.
fn described(table: &declaration::Table, all: &[declaration::Table]) -> Table {
    let leak = |text: &str| &*text.to_owned().leak();
    let rule = |text: &String| {
        let (kind, rest) = text.split_once('(').unwrap();
        let (names, rest) = rest.split_once(')').unwrap();
        let position = |name| table.columns.iter().position(|column| column.name.word == name).unwrap();
        let columns = Vec::from_iter(names.split(", ").map(position)).leak();
        match kind {
            "key" => Rule::Key(columns),
            "unique" => Rule::Unique(columns),
            _ => Rule::Foreign {
                columns,
                table: all.iter().position(|table| rest.ends_with(&table.name.word)).unwrap(),
            },
        }
    };
    let columns = table.columns.iter().map(|column| Column::new(leak(&column.name.source), column.ty));
    Table {
        name: leak(&table.name.word),
        sql_name: leak(&table.name.source),
        doc: "",
        columns: Vec::from_iter(columns).leak(),
        indexes: &[],
        rules: Vec::from_iter(table.rules.iter().map(rule)).leak(),
    }
}

#[test]
fn adopt_takes_every_file_with_the_declarations_that_were_inferred_from_it() {
    let rounds = std::env::var("KDB_TEST_FILES").map_or(150, |number| number.parse().unwrap());
    for seed in 0..rounds {
        let random = &mut Rng::with_seed(seed);
        let scripts = Vec::from_iter((0..=seed % 3 / 2).map(|_| untidy_file(random)));
        let trials = Vec::from_iter(scripts.iter().map(|sql| Trial::of(sql)));
        let tables =
            super::tables(&Vec::from_iter(trials.iter().map(Trial::source)), &mut Vec::new()).unwrap();
        for (trial, sql) in trials.iter().zip(&scripts) {
            let case =
                format!("seed {seed}:\n{sql}{}", tables.iter().map(ToString::to_string).collect::<String>());
            let adopted = trial.adopt_as(tables.iter().map(|table| described(table, &tables)).collect());
            adopted.unwrap_or_else(|error| panic!("{error}\n{case}"));
            let count = "SELECT (SELECT count(*) FROM p) || ' ' || (SELECT count(*) FROM c)";
            let source = rusqlite::Connection::open(trial.source()).unwrap();
            assert_eq!(
                trial.ask(count),
                source.query_row(count, [], |row| row.get::<_, String>(0)).unwrap(),
                "{case}"
            );
        }
    }
}
