//! A static cursor learns what changed.

use std::time::Duration;

use scrollql::{CursorModel, ErrorKind, Fetch, Refresh, Session, Value};

use super::{all_rows, patched, row_at, shop, warm};
use crate::support::{rows, session_with};

const OPEN: &str = "SELECT id, note FROM orders WHERE status = 'open' ORDER BY placed DESC, id";

fn letters() -> Session {
    session_with("CREATE TABLE t (id INT PRIMARY KEY, rank INT, name TEXT, hidden INT);
        INSERT INTO t VALUES (1, 10, 'a', 0), (2, 20, 'b', 0), (3, 30, 'c', 0), (4, 40, 'd', 0), (5, 50, 'e', 0)")
}

fn changes(session: &mut Session, cursor: &str) -> String {
    let lines = rows(session, &format!("REFRESH {cursor}"))
        .into_iter()
        .map(|row| format!("{} {}", row[0], row[1]));
    Vec::from_iter(lines).join(", ")
}

#[test]
fn refresh_gives_old_positions_for_removed_rows_and_new_ones_for_the_rest() {
    let mut session = letters();
    session.execute_script("DECLARE c CURSOR STATIC FOR SELECT name FROM t ORDER BY rank; FETCH ABSOLUTE 4 FROM c;
        DELETE FROM t WHERE id = 1; UPDATE t SET rank = 99 WHERE id = 2; UPDATE t SET name = 'D' WHERE id = 4;
        UPDATE t SET hidden = 1; INSERT INTO t VALUES (6, 35, 'f', 0)").unwrap();
    assert_eq!(
        changes(&mut session, "c"),
        "removed 1, removed 2, inserted 2, inserted 5, updated 3"
    );
    assert_eq!(rows(&mut session, "FETCH RELATIVE 0 FROM c"), [[Value::from("D")]]);
    assert_eq!(changes(&mut session, "c"), "");
}

#[test]
fn refresh_needs_a_static_cursor_that_is_not_closed() {
    let mut session = letters();
    session.execute_script("DECLARE k CURSOR KEYSET FOR SELECT * FROM t; DECLARE s CURSOR STATIC FOR SELECT * FROM t;
        DELETE FROM t WHERE id = 5").unwrap();
    assert_eq!(changes(&mut session, "s"), "removed 5");
    session.execute("CLOSE s", ()).unwrap();
    let kinds = ["k", "s", "other"]
        .map(|name| session.execute(&format!("REFRESH {name}"), ()).unwrap_err().kind());
    assert_eq!(kinds, [ErrorKind::State, ErrorKind::State, ErrorKind::UnknownName]);
}

#[test]
fn a_cursor_whose_row_is_removed_goes_to_the_next_or_past_the_end() {
    let mut session = letters();
    let mut cursor =
        session.cursor("SELECT name FROM t ORDER BY rank", CursorModel::Static, ()).unwrap();
    cursor.fetch(Fetch::Absolute(4)).unwrap();
    for (id, next) in [(4, Some(vec![Value::from("e")])), (5, None)] {
        session.execute("DELETE FROM t WHERE id = ?", [id]).unwrap();
        cursor.refresh().unwrap();
        assert_eq!(row_at(&mut cursor, Fetch::Relative(0)).unwrap(), next);
    }
    assert!(cursor.is_after_last());
}

#[test]
fn a_refresh_costs_what_changed() {
    let by_index = "SELECT id, note FROM orders ORDER BY customer, id";
    let grouped =
        "SELECT customer, count(*), min(note) FROM orders GROUP BY customer ORDER BY 2 DESC, 1";
    for sql in [OPEN, by_index, grouped] {
        let mut session = shop();
        warm(&mut session, sql);
        let mut cursor = session.cursor(sql, CursorModel::Static, ()).unwrap();
        let old = all_rows(&mut cursor).unwrap();
        session
            .execute_script(
                "DELETE FROM orders WHERE id = 502; UPDATE orders SET note = 'a' WHERE id = 9003;
            INSERT INTO orders VALUES (20000, 3, NULL, 77, 0, 'open', 'b')",
            )
            .unwrap();
        let read_before = cursor.rows_read();
        let Refresh::Changes(changes) = cursor.refresh().unwrap() else { panic!("{sql}") };
        assert!(
            cursor.rows_read() - read_before < 1000,
            "{sql} read {}",
            cursor.rows_read() - read_before
        );
        let new = all_rows(&mut cursor).unwrap();
        assert!(
            changes.updated.len() == 1 && patched(&old, &changes, &new) == new,
            "{sql}: {changes:?}"
        );
    }
}

#[test]
fn a_huge_change_is_a_reload_in_rust_and_is_given_in_full_in_sql() {
    let mut session = shop();
    session.execute(&format!("DECLARE c CURSOR STATIC FOR {OPEN}"), ()).unwrap();
    let mut cursor = session.cursor(OPEN, CursorModel::Static, ()).unwrap();
    session.execute("UPDATE orders SET placed = placed + 10000", ()).unwrap();
    assert_eq!(cursor.refresh().unwrap(), Refresh::Reload);
    assert_eq!(cursor.refresh().unwrap(), Refresh::Changes(Default::default()));
    assert_eq!(rows(&mut session, "REFRESH c").len(), 2 * 7200);
}

#[test]
fn a_refresh_that_fails_leaves_the_cursor_as_it_was() {
    let mut session = letters();
    let mut cursor =
        session.cursor("SELECT 100 / rank FROM t ORDER BY id", CursorModel::Static, ()).unwrap();
    let old = all_rows(&mut cursor).unwrap();
    session.execute("UPDATE t SET rank = 0 WHERE id = 3", ()).unwrap();
    assert_eq!(cursor.refresh().unwrap_err().kind(), ErrorKind::DivisionByZero);
    assert_eq!(all_rows(&mut cursor).unwrap(), old);
}

#[test]
fn a_watch_wakes_for_each_commit_to_what_its_cursor_reads_and_for_no_other() {
    let mut session = letters();
    let cursor =
        session.cursor("SELECT name FROM t ORDER BY rank", CursorModel::Static, ()).unwrap();
    let mut watch = cursor.watch().unwrap();
    session
        .execute_script(
            "CREATE TABLE other (n INT); INSERT INTO other VALUES (1); UPDATE t SET hidden = 5;
        BEGIN; DELETE FROM t WHERE id = 1",
        )
        .unwrap();
    assert!(!watch.wait(Duration::ZERO).unwrap());
    let waiter = std::thread::spawn(move || (watch.wait(Duration::MAX).unwrap(), watch));
    session.execute("COMMIT", ()).unwrap();
    let (has_woken, mut watch) = waiter.join().unwrap();
    assert!(has_woken && !watch.wait(Duration::ZERO).unwrap());
    cursor.cancel_token().cancel();
    assert_eq!(watch.wait(Duration::MAX).unwrap_err().kind(), ErrorKind::Cancelled);
}
