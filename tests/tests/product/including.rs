//! `include`: where files are found, and what their errors name.

use std::fs;

use tempfile::TempDir;

use crate::support::{Ran, kdbc};

fn folder_of(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (path, text) in files {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn in_folder(folder: &TempDir, arguments: &[&str]) -> Ran {
    Ran::of(kdbc().args(arguments).current_dir(folder))
}

#[test]
fn each_file_is_read_once_from_the_folder_of_the_one_that_names_it() {
    let folder = folder_of(&[
        (
            "app/main.kdb",
            "include \"parts/a.kdb\" include \"parts/../parts/b.kdb\"\nl :: table * | insert({}, B@l, !n).print(n)",
        ),
        (
            "app/parts/a.kdb",
            "include \"b.kdb\" include \"../main.kdb\" table A(n: Int) key(n) // no line end",
        ),
        ("app/parts/b.kdb", "\u{feff}include \"a.kdb\"\r\ntable B(n: Int = 7) key(n)\r\n"),
    ]);
    assert!(in_folder(&folder, &["sim", "app/main.kdb"]).ends(0).out.starts_with("7\n"));
}

#[test]
fn an_error_names_its_own_file_and_line() {
    let places = |included: &str| {
        let folder = folder_of(&[
            ("main.kdb", "\n\ninclude \"sub/t.kdb\"\nl :: table T { (1) }"),
            ("sub/t.kdb", included),
        ]);
        let found = in_folder(&folder, &["check", "main.kdb", "--json"]).ends(1).json();
        let shown = in_folder(&folder, &["check", "main.kdb"]).err;
        let [error] = &found.as_array().unwrap()[..] else { panic!("{found}") };
        let place = format!("{}:{}:{}", error["file"].as_str().unwrap(), error["line"], error["column"]);
        assert!(shown.contains(&place), "{shown}");
        (place, shown)
    };
    assert_eq!(places("\ntable T(n: Itn)").0, "sub/t.kdb:2:12");
    assert_eq!(places("table T(n: Int)\n\"").0, "sub/t.kdb:2:1");
    assert_eq!(places("table T(n: Int) /*").0, "sub/t.kdb:1:17");
    assert_eq!(places("table T(n: Int").0, "sub/t.kdb:1:15");
    let (place, shown) = places("table T(n: Int)\ninclude \"gone.kdb\"");
    assert!(place == "sub/t.kdb:2:9" && shown.contains("cannot include `sub/gone.kdb`"), "{shown}");
    let (place, shown) = places("table T(n: Int)\nm :: nil");
    assert!(place == "sub/t.kdb:2:1" && shown.contains("holds only"), "{shown}");
    let (place, shown) = places("\n\n\n\n\n\ntable T(n: String)");
    assert!(place == "main.kdb:4:17" && shown.contains("sub/t.kdb:7:9"), "{shown}");
}

#[test]
fn an_edit_to_an_included_file_rebuilds_the_program() {
    let folder = folder_of(&[("main.kdb", "include \"t.kdb\" l :: table * | insert({}, T@l, !n).print(n)")]);
    for default in ["1", "2"] {
        fs::write(folder.path().join("t.kdb"), format!("table T(n: Int = {default})")).unwrap();
        in_folder(&folder, &["check", "t.kdb"]).ends(0);
        assert!(in_folder(&folder, &["run", "main.kdb"]).ends(0).out.starts_with(default));
    }
}
