//! The shop in SQLite, to compare with.

use rusqlite::Connection;
use rusqlite::types::Value;
use scrollql::{Database, Error, ErrorKind, Result, ValueRef};

use crate::shop::{INDEXES, TABLES};

/// A value as SQLite stores it. A date is its ISO text.
pub fn to_sqlite(value: ValueRef<'_>) -> Value {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => Value::Integer(number),
        other => Value::Text(other.to_string()),
    }
}

/// Copies a shop into memory, at SQLite's best: clustered on the same keys, with the same indexes,
/// and analyzed.
pub fn copy_to_sqlite(shop: &Database) -> Result<Connection> {
    let failed =
        |error: rusqlite::Error| Error::new(ErrorKind::External, "SQLite failed").caused_by(error);
    let sqlite = Connection::open_in_memory().map_err(failed)?;
    let tables = TABLES
        .replace("INT PRIMARY KEY", "INTEGER PRIMARY KEY")
        .replace("line))", "line)) WITHOUT ROWID");
    sqlite.execute_batch(&format!("BEGIN; {tables}")).map_err(failed)?;
    for table in ["customers", "products", "orders", "items"] {
        let mut rows = shop.session().query(&format!("SELECT * FROM {table}"), ())?;
        let places = vec!["?"; rows.fields().len()].join(", ");
        let mut insert =
            sqlite.prepare(&format!("INSERT INTO {table} VALUES ({places})")).map_err(failed)?;
        while let Some(row) = rows.next()? {
            let values =
                row.values().map(|value| value.map(to_sqlite)).collect::<Result<Vec<_>>>()?;
            insert.execute(rusqlite::params_from_iter(values)).map_err(failed)?;
        }
    }
    sqlite.execute_batch(&format!("{INDEXES} COMMIT; ANALYZE")).map_err(failed)?;
    Ok(sqlite)
}
