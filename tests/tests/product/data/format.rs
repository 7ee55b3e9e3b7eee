//! Folders that earlier releases wrote.

use std::fs;

use serde_json::json;

use super::{contents, restore};
use crate::support::{Program, root};

#[test]
fn a_folder_in_format_1_opens_with_every_row_and_takes_more() {
    let fixture = root().join("tests/fixtures/format-1");
    let program = Program::of(&fs::read_to_string(fixture.join("spec.kdb")).unwrap());
    restore(&program.path("data"), &contents(&fixture.join("data")));

    let tables = json!({
        "north": {"Stock": [
            ["boot", 5, [9, 40], ["\"\0", "é\n"], "KLD", "vault~1"],
            ["logged", 1, [], [], "Wal", "north"],
        ]},
        "vault~1": {"Stock": [["gold", -i64::MAX, [], [], "Au", "north"]]},
        "kiosk": {"Stock": [["a\0😀", 9_007_199_254_740_993_i64, [1, 1], [""], "X'", "kiosk"]]},
    });
    assert_eq!(program.data(&["run", "--json"]).ends(0).json()["tables"], tables);
    // SQL compares multisets as text, so this fails if their spelling changes.
    program.data(&["call", "sized", "40", "9", "--format", "csv"]).prints("item\nboot\n");
    program.data(&["migrate"]).prints("").says("nothing to migrate");
    program.import("Stock@kiosk", "sock,7,[],[],KLD,north", &[]).ends(0);
    program.data(&["call", "count", "sock", "--at", "kiosk", "--format", "csv"]).prints("n\n7\n");
    program.assert_intact();
}
