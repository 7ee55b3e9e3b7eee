//! A full disk, a read-only folder, and files that are damaged, newer or not ours.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt as _, PermissionsExt as _};
use std::os::unix::process::CommandExt as _;
use std::process::Command;

use serde_json::json;

use super::{MIGRATE, SHOP, SHOP_2, contents, many_rows, on_data};
use crate::support::{Program, Ran};

/// Runs a command whose writes fail beyond `blocks` of 512 bytes in any file.
/// A test cannot fill a real disk, and SQLite gives up on a write in the same way.
fn with_little_room(program: &Program, blocks: u32, arguments: &[&str]) -> Ran {
    Ran::of(&mut program.limited(&format!("-f {blocks} && trap '' XFSZ"), &on_data(arguments)))
}

#[test]
fn a_full_disk_is_named_and_loses_nothing() {
    let shop = Program::of(SHOP);
    with_little_room(&shop, 8, &["run"]).ends(1).says("cannot create").says("vault~1.sqlite");
    assert_eq!(contents(&shop.path("data")).len(), ["kdb.lock"].len());

    shop.import("Stock@south", many_rows(20_000), &["--replace"]).ends(0);
    with_little_room(&shop, 400, &["import", "Stock@north", "input", "--replace"])
        .ends(1)
        .says("north.sqlite")
        .says("full");
    assert_eq!(shop.stored("Stock", "north"), json!([["clog", 1, "first"]]));

    shop.import("Sites@north", "north\n".repeat(50_000), &[]).ends(0);
    with_little_room(&shop, 80, &["call", "stock_all", "1"]).ends(4).says("north.sqlite").says("full");
    shop.assert_intact();

    let shop = shop.upgraded(SHOP_2);
    with_little_room(&shop, 400, &MIGRATE)
        .ends(1)
        .says(".sqlite")
        .says("the same command finishes the migration");
    shop.assert_intact();
    shop.data(&MIGRATE).ends(0);
    assert_eq!(shop.number("south", "SELECT count(*) FROM Stock"), 20_000);
}

#[test]
fn a_read_only_folder_or_file_is_named() {
    const NOBODY: u32 = 65534;
    let shop = Program::of(SHOP);
    shop.import("Stock@north", "boot,1,", &[]).ends(0);
    let set_mode =
        |name: &str, mode| fs::set_permissions(shop.path(name), Permissions::from_mode(mode)).unwrap();
    // Permissions do not bind root, so root runs the program as another user, from a place that user can reach.
    Ran::of(Command::new("cp").arg(&shop.executable).arg(shop.path("program"))).ends(0);
    [(".", 0o755), ("program", 0o755), ("input", 0o644)]
        .into_iter()
        .for_each(|(name, mode)| set_mode(name, mode));
    let run = |arguments: &[&str]| {
        let mut command = Command::new("./program");
        if shop.path("program").metadata().unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        Ran::of(command.args(on_data(arguments)).current_dir(&shop.scratch))
    };
    let before = contents(&shop.path("data"));
    let set_modes = |folder, files| {
        before.keys().for_each(|file| set_mode(&format!("data/{}", file.display()), files));
        set_mode("data", folder);
    };

    set_modes(0o555, 0o444);
    run(&["import", "Stock@north", "input"]).ends(1).says("data/kdb.lock").says("Permission denied");
    set_modes(0o555, 0o666);
    run(&["import", "Stock@north", "input"]).ends(1).says("vault~1.sqlite").says("its folder is read-only");
    set_modes(0o777, 0o666);
    set_mode("data/north.sqlite", 0o444);
    run(&["import", "Stock@north", "input"]).ends(1).says("north.sqlite").says("read-only");
    let after = contents(&shop.path("data"));
    assert!(before.iter().all(|(file, bytes)| after[file] == *bytes));
}

#[test]
fn a_damaged_file_is_named_and_stops_a_migration_before_it_starts() {
    let shop = Program::of(SHOP);
    shop.import("Stock@south", many_rows(5000), &[]).ends(0);
    let sound = fs::read(shop.path("data/south.sqlite")).unwrap();
    let mut holed = sound.clone();
    holed[sound.len() / 4..sound.len() / 2].fill(0xAA);
    for damaged in [&sound[..sound.len() / 2], &holed] {
        fs::write(shop.path("data/south.sqlite"), damaged).unwrap();
        shop.data(&["export", "Stock@south"]).ends(1).says("south.sqlite`: ").says("damaged");
    }
    let shop = shop.upgraded(SHOP_2);
    let before = contents(&shop.path("data"));
    shop.data(&MIGRATE).ends(1).says("south.sqlite`: the file is damaged");
    assert!(contents(&shop.path("data")) == before);
}

#[test]
fn a_newer_or_foreign_file_is_refused_untouched() {
    let shop = Program::of(SHOP);
    shop.import("Stock@north", "boot,1,", &[]).ends(0);
    let (file, log) = (shop.path("data/zoo.sqlite"), shop.path("data/zoo.sqlite-wal"));
    let assert_refused = |message: &str| {
        // A log's index is shared memory, which any reader may rebuild.
        let lasting = || {
            contents(&shop.path("data"))
                .into_iter()
                .filter(|(name, _)| !name.to_str().unwrap().ends_with("-shm"))
        };
        let before: Vec<_> = lasting().collect();
        for command in [&["run"][..], &["show"], &["migrate"], &["import", "Stock@north", "input"]] {
            shop.data(command).ends(1).says("zoo.sqlite`: ").says(message);
        }
        assert!(lasting().eq(before), "{message}");
    };
    for content in ["", "Not a database, though its name says so.\n"] {
        fs::write(&file, content).unwrap();
        assert_refused("not a Klaim-DB database");
    }
    fs::write(&file, "").unwrap();
    shop.database("zoo").execute_batch("CREATE TABLE animals (name)").unwrap();
    assert_refused("not a Klaim-DB database");

    fs::copy(shop.path("data/south.sqlite"), &file).unwrap();
    let newer = shop.database("zoo");
    newer.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    newer.pragma_update(None, "user_version", 3).unwrap();
    drop(newer);
    assert!(log.metadata().unwrap().len() > 0, "the newer program left its log, as after a crash");
    assert_refused("its format is 3");
}
