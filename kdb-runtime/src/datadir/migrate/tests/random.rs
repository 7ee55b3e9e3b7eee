//! Random migrations, killed at random points. The process that is killed is this test, run again.

use std::io::{BufRead as _, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use rusqlite::types::Value as Cell;
use rusqlite::{Connection, params_from_iter};

use super::model::{LOCALITIES, Model};
use super::*;
use crate::datadir::journal::Progress;
use crate::store::catalogue::{adopted, format, tables};

const NAME: &str = "datadir::migrate::tests::random::killed_migrations_end_with_every_row_at_every_locality";
/// Has the seed, the number of the migration and the folder.
const CHILD: &str = "KDB_TEST_MIGRATION_CHILD";
const MIGRATIONS_A_SEED: usize = 4;

#[test]
fn killed_migrations_end_with_every_row_at_every_locality() {
    if let Ok(job) = env::var(CHILD) {
        return be_killed(&job);
    }
    let seeds = env::var("KDB_TEST_MIGRATIONS").map_or(4, |seeds| seeds.parse().unwrap());
    let halfway: usize = (0..seeds).map(try_seed).sum();
    println!("{halfway} kills left some files changed and some not");
}

fn be_killed(job: &str) {
    let [seed, number, folder] = job.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("{job}") };
    let mut model = Model::new(seed.parse().unwrap());
    let migration =
        (0..=number.parse().unwrap()).map(|_: usize| model.change()).reduce(|_, last| last).unwrap();
    let report = |_, _| println!("step");
    report(0, 0);
    migrate(declared(&model.declarations()), Path::new(folder), &migration, Durability::Normal, &report)
        .unwrap();
}

/// Gives the number of kills that left a migration halfway.
fn try_seed(seed: u64) -> usize {
    let (mut model, mut random) = (Model::new(seed), fastrand::Rng::with_seed(seed));
    let (folder, mut halfway) = (tempfile::tempdir().unwrap(), 0);
    let folder = folder.path();
    (0..LOCALITIES).for_each(|locality| fill(folder, &model, locality));
    for number in 0..MIGRATIONS_A_SEED {
        let before = model.declarations();
        let (migration, spec) = (model.change(), declared(&model.declarations()));
        let context = format!("seed {seed}, from {before} to {}, {migration:?}", model.declarations());
        // The same swap may come twice in a row.
        _ = fs::remove_file(folder.join("kdb.migrated"));
        for _ in 0..2 {
            let mut command = Command::new(env::current_exe().unwrap());
            let job = format!("{seed} {number} {}", folder.display());
            command.args([NAME, "--exact", "--nocapture"]).env(CHILD, job);
            let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
            let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
            let steps = random.usize(1..=LOCALITIES);
            assert!(lines.by_ref().filter(|line| line.ends_with("step")).take(steps).count() > 0);
            thread::sleep(Duration::from_micros(random.u64(..if steps == 1 { 60_000 } else { 2_000 })));
            child.kill().unwrap();
            assert!(matches!(child.wait().unwrap().code(), None | Some(0)), "{context}");
            let locked = Folder::lock(folder, settings(spec)).unwrap();
            if Progress::of(&locked).unwrap().is_some_and(|progress| progress.is_halfway()) {
                halfway += 1;
                let refusal = startup::prepare(&locked).unwrap_err();
                assert!(refusal.message().contains("is unfinished"), "{context}");
            }
        }
        let finish = || migrate(spec, folder, &migration, Durability::Normal, &|_, _| {});
        finish().unwrap_or_else(|error| panic!("{context}: {error}"));
        assert!(finish().unwrap().is_empty(), "{context}");
        start(folder, spec).unwrap();
        (0..LOCALITIES).for_each(|locality| compare(folder, &model, locality, &context));
    }
    halfway
}

/// A third of the files are plain, a third have another client's objects, and a third have those and are adopted.
fn fill(folder: &Path, model: &Model, locality: usize) {
    let (spec, path) = (declared(&model.declarations()), folder.join(format!("l{locality}.sqlite")));
    let is_adopted = locality % 3 == 2;
    if !is_adopted {
        format::create(&path, &settings(spec), |store| tables::give(store, &[(0, "[]"), (1, "[]")])).unwrap();
    }
    let client = Connection::open(&path).unwrap();
    client.execute_batch("PRAGMA synchronous = OFF; BEGIN").unwrap();
    for (number, table) in model.tables.iter().enumerate() {
        let (name, id) = (&table.name, &table.id().name);
        let names = table.columns.iter().map(|column| &*column.name).collect::<Vec<_>>().join(", ");
        if is_adopted {
            let sql = format!("CREATE TABLE {name} (extra DEFAULT 'kept', {names}, next AS ({id} + 1))");
            client.execute_batch(&sql).unwrap();
        }
        for row in 0..table.id().values[locality].len() {
            let values = params_from_iter(table.columns.iter().map(|column| &column.values[locality][row]));
            let sql = format!("INSERT INTO {name} ({names}) VALUES (?, ?, ?, ?)");
            client.prepare_cached(&sql).unwrap().execute(values).unwrap();
        }
        let more = if is_adopted { format!("extra = 'kept' AND next = {id} + 1") } else { "true".to_owned() };
        let objects = format!(
            "CREATE UNIQUE INDEX ids{number} ON {name} ({id});
             CREATE VIEW view{number} AS SELECT {id} AS id FROM {name} WHERE {more};
             CREATE TABLE notes{number} (id REFERENCES {name} ({id}) ON DELETE CASCADE); CREATE TABLE log{number} (id);
             INSERT INTO notes{number} SELECT {id} FROM {name};
             CREATE TRIGGER logs{number} AFTER DELETE ON {name} BEGIN INSERT INTO log{number} VALUES (old.{id}); END"
        );
        client.execute_batch(if locality.is_multiple_of(3) { "" } else { &objects }).unwrap();
    }
    client.execute_batch("COMMIT").unwrap();
    drop(client);
    if is_adopted {
        adopted::make_locality(&path, &settings(spec), &[], None).unwrap();
    }
}

fn compare(folder: &Path, model: &Model, locality: usize, context: &str) {
    let client = Connection::open(folder.join(format!("l{locality}.sqlite"))).unwrap();
    let values = |sql: &str| -> Vec<Cell> {
        let mut query = client.prepare(sql).unwrap_or_else(|error| panic!("{context}: {error}"));
        query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    };
    assert_eq!(values("PRAGMA integrity_check"), [Cell::Text("ok".into())], "{context}");
    for (number, table) in model.tables.iter().enumerate() {
        for column in &table.columns {
            let sql = format!("SELECT {} FROM {} ORDER BY _rowid_", column.name, table.name);
            assert_eq!(values(&sql), column.values[locality], "{sql} at l{locality}; {context}");
        }
        if !locality.is_multiple_of(3) {
            let ids = |of: &str| values(&format!("SELECT id FROM {of}{number} ORDER BY 1"));
            let expected = &table.id().values[locality][..];
            assert_eq!([ids("view"), ids("notes"), ids("log")], [expected, expected, &[]], "{context}");
            client.execute_batch(&format!("BEGIN; DELETE FROM {}", table.name)).unwrap();
            assert_eq!([ids("view"), ids("notes"), ids("log")], [&[], &[], expected], "{context}");
            client.execute_batch("ROLLBACK").unwrap();
        }
    }
}
