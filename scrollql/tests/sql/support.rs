use scrollql::{CursorModel, Database, Fetch, Session, Value};

/// A session on a new database, after a script.
pub(crate) fn session_with(script: &str) -> Session {
    let mut session = Database::in_memory().session();
    session.execute_script(script).unwrap();
    session
}

pub(crate) fn rows(session: &mut Session, sql: &str) -> Vec<Vec<Value>> {
    let rows = session.query(sql, ()).and_then(|mut rows| rows.read_all());
    rows.unwrap_or_else(|error| panic!("{sql}\n{error}"))
}

/// The rows as a static cursor gives them, which `differential` checks against SQLite.
pub(crate) fn in_total_order(session: &mut Session, sql: &str) -> Vec<Vec<Value>> {
    let mut cursor = session
        .cursor(sql, CursorModel::Static, ())
        .unwrap_or_else(|error| panic!("{sql}\n{error}"));
    std::iter::from_fn(|| cursor.fetch(Fetch::Next).unwrap().map(|row| row.to_vec().unwrap()))
        .collect()
}

/// The rows as `1,a; 2,b`.
pub(crate) fn text(session: &mut Session, sql: &str) -> String {
    let line = |row: &Vec<Value>| row.iter().map(Value::to_string).collect::<Vec<_>>().join(",");
    rows(session, sql).iter().map(line).collect::<Vec<_>>().join("; ")
}

/// Runs a statement to its end, and returns the rows that it looked at.
pub(crate) fn rows_read(session: &mut Session, sql: &str) -> u64 {
    let mut rows = session.query(sql, ()).unwrap();
    rows.read_all().unwrap();
    rows.rows_read()
}

/// How many seeds a generated test runs. `SCROLLQL_SEEDS` asks for a longer run.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SCROLLQL_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}
