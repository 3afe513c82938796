//! Chinook's script for SQLite, against the database file that SQLite made of it.

use rusqlite::types::Value as Theirs;
use rusqlite::{Connection, OpenFlags};
use scrollql::{Database, Value};

use super::shared;
use crate::support::{rows, text};

fn as_sqlite_holds(value: &Value) -> Theirs {
    match value {
        Value::Null => Theirs::Null,
        Value::Integer(whole) => Theirs::Integer(*whole),
        Value::Decimal(exact) => Theirs::Real(exact.to_string().parse().unwrap()),
        other => Theirs::Text(other.to_string()),
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn the_script_loads_unchanged_and_gives_the_same_tables() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Database::open(folder.path().join("chinook.db")).unwrap().session();
    open()
        .execute_script(
            &std::fs::read_to_string(shared("data/chinook/Chinook_Sqlite.sql")).unwrap(),
        )
        .unwrap();

    let mut session = open();
    let peer = Connection::open_with_flags(
        shared("data/chinook/Chinook_Sqlite.sqlite"),
        OpenFlags::SQLITE_OPEN_READ_ONLY,
    )
    .unwrap();
    let theirs = |sql: &str| -> Vec<Vec<Theirs>> {
        let mut statement = peer.prepare(sql).unwrap();
        let width = statement.column_count();
        statement
            .query_map([], |row| (0..width).map(|column| row.get(column)).collect())
            .unwrap()
            .map(Result::unwrap)
            .collect()
    };
    let mut ours = |sql: &str| {
        Vec::from_iter(
            rows(&mut session, sql)
                .iter()
                .map(|row| Vec::from_iter(row.iter().map(as_sqlite_holds))),
        )
    };

    let tables = theirs("SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name");
    assert_eq!(ours("SELECT table_name FROM information_schema.tables ORDER BY 1"), tables);
    assert_eq!(tables.len(), 11);
    for table in tables {
        let [Theirs::Text(name)] = &table[..] else { panic!("a name is text") };
        let sql = format!("SELECT * FROM {name} ORDER BY 1, 2");
        assert_eq!(ours(&sql), theirs(&sql), "{name}");
    }
    // Album was created before Artist, and its foreign key holds all the same.
    assert!(session.execute("DELETE FROM Artist WHERE ArtistId = 1", ()).is_err());
    assert_eq!(text(&mut session, "SELECT sum(Total) FROM Invoice"), "2328.60");
}
