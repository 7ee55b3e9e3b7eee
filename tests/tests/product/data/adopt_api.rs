//! `Net::adopt`.

use futures_lite::future::{block_on, poll_once};
use kdb_runtime::ErrorKind;
use tempfile::TempDir;

use super::infer::{database, infer_in};

kdb_macros::klaim_db! {
    mod library;
    table Books as "books"(id: Int = auto, title: String, tags: Id mset = {New}, due: Date?, home: Loc) key(id) unique(title)
    table Loans(book: Int, fee: Decimal(2) = 0.50, token: String = uuid()) foreign(book) -> Books
    let
      pub borrow(title: String) -> (id: Int) = read(Books@self, {title, !id}).insert({book: id}, Loans@self).emit(id)
      pub add(title: String) = insert({title, home: self}, Books@self)
    in town :: table *
}

const BOOKS: &str = "
    PRAGMA encoding = 'UTF-16';
    CREATE TABLE Books(home, due, tags, title TEXT CHECK (title <> 'banned'), id INTEGER PRIMARY KEY, shelf DEFAULT 1);
    INSERT INTO Books VALUES ('town', '2024-02-29 00:00:00', '[\"Old\", \"Long\"]', 'Émma', 4, 2)";

#[test]
fn an_application_adopts_a_file_while_its_net_runs() {
    let (net, folder) = (library::Net::temporary().unwrap(), TempDir::new().unwrap());
    let file = folder.path().join("books.db");
    database(&file, BOOKS);
    let mut waiting = Box::pin(library::borrow(&net, "Émma"));
    assert!(block_on(poll_once(&mut waiting)).is_none());
    let adopted = block_on(net.adopt("town", &file)).unwrap();
    assert_eq!((adopted.tables, adopted.rows, adopted.notes.len()), (1, 1, 1));
    assert_eq!(block_on(waiting).unwrap()[0].id, 4);
    assert_eq!(net.adopt_blocking("town", &file).unwrap_err().kind(), ErrorKind::Refused);

    net.adopt_blocking("village", &file).unwrap();
    assert_eq!(net.localities(), ["town", "village"]);
    let village = net.at("village");
    for (title, failure) in [("Émma", "Duplicate"), ("banned", "Invalid")] {
        assert_eq!(library::blocking::add(&village, title).unwrap_err().failure(), Some(failure));
    }
    library::blocking::add(&village, "Kim").unwrap();
    assert_eq!(library::blocking::borrow(&village, "Kim").unwrap()[0].id, 5);
}

#[test]
fn a_locality_s_file_gives_back_its_declarations() {
    let folder = TempDir::new().unwrap();
    let net = library::Net::open(&folder).unwrap();
    library::blocking::add(&net, "Kim").unwrap();
    net.close_blocking().unwrap();
    let inferred = infer_in(folder.path(), &["town.sqlite".to_owned()]);
    insta::assert_snapshot!(inferred.out + &inferred.err);
}
