//! A dump or a script, of PostgreSQL or of SQLite.

mod columns;
mod loader;
mod rows;
mod script;
mod statement;
mod survey;

use std::io::BufRead;

use rusqlite::Connection;
use scrollql::engine::bail;
use scrollql::{Error, ErrorKind, Result, Session};

use self::script::{Dialect, Script};
use super::arguments::Choices;
use super::input::Input;
use super::{Report, sqlite};

pub(super) fn import(session: &mut Session, input: Input<'_>, choices: &Choices) -> Result<Report> {
    if dialect_of(Script::new(input.text("reading")?, Dialect::Sqlite)) == Dialect::Sqlite {
        return through_sqlite(session, &input, choices);
    } else if choices.table.is_some() {
        bail!(Invalid, "a script of PostgreSQL is imported whole, so --table does not apply");
    }
    let survey =
        survey::survey(Script::new(input.text("1/2 finding the keys")?, Dialect::Postgres))?;
    loader::load(
        session,
        Script::new(input.text("2/2 loading")?, Dialect::Postgres),
        &survey,
        choices,
    )
}

/// How a script numbers its rows tells the most, and otherwise how it begins.
fn dialect_of(mut script: Script<impl BufRead>) -> Dialect {
    const STATEMENTS_TO_READ: usize = 200;
    let mut dialect = None;
    for text in std::iter::from_fn(|| script.statement().ok().flatten()).take(STATEMENTS_TO_READ) {
        let text = text.trim().to_uppercase();
        let is_table = text.starts_with("CREATE TABLE");
        let mut types =
            text.split(['(', ',']).filter_map(|column| column.split_whitespace().nth(1));
        if text.starts_with("PRAGMA") || (is_table && text.contains(" AUTOINCREMENT")) {
            return Dialect::Sqlite;
        } else if ["SET ", "COPY ", "\\"].iter().any(|first| text.starts_with(first))
            || (is_table
                && (text.contains(" AS IDENTITY") || types.any(|name| name.ends_with("SERIAL"))))
        {
            return Dialect::Postgres;
        }
        dialect.get_or_insert(if text == "BEGIN TRANSACTION" {
            Dialect::Sqlite
        } else {
            Dialect::Postgres
        });
    }
    dialect.unwrap_or(Dialect::Postgres)
}

/// Passes each statement to `run`, and gives any error the line that it belongs to.
fn for_each_statement<R: BufRead>(
    script: &mut Script<R>,
    mut run: impl FnMut(&str, &mut Script<R>) -> Result<()>,
) -> Result<()> {
    loop {
        match script.statement().and_then(|text| text.map(|text| run(&text, script)).transpose()) {
            Ok(Some(())) => {}
            Ok(None) if script.is_unfinished_dump => {
                bail!(InvalidValue, "the dump is cut short: it lacks the comment that ends one")
            }
            Ok(None) => return Ok(()),
            Err(error) => {
                return Err(error
                    .without_place()
                    .within(format_args!("line {}", script.start_line)));
            }
        }
    }
}

/// SQLite itself runs the script in a temporary file, which is then imported as any database of its is.
fn through_sqlite(session: &mut Session, input: &Input<'_>, choices: &Choices) -> Result<Report> {
    let refused = |error: rusqlite::Error| {
        Error::new(ErrorKind::InvalidValue, format!("SQLite cannot run this: {error}"))
    };
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("dump.sqlite");
    let database = Connection::open(&path).map_err(refused)?;
    database
        .execute_batch("PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF")
        .map_err(refused)?;
    // Without other databases, neither ATTACH nor VACUUM INTO can reach a file.
    database.set_limit(rusqlite::limits::Limit::SQLITE_LIMIT_ATTACHED, 0).map_err(refused)?;
    let mut script = Script::new(input.text("reading")?, Dialect::Sqlite);
    for_each_statement(&mut script, |sql, _| {
        let is_pragma =
            sql.get(.."PRAGMA".len()).is_some_and(|word| word.eq_ignore_ascii_case("PRAGMA"));
        if sql.trim().eq_ignore_ascii_case("ROLLBACK") {
            bail!(
                InvalidValue,
                "the dump ends in ROLLBACK, as it does when its database was damaged"
            );
        } else if is_pragma && !sql.contains("writable_schema") {
            return Ok(());
        }
        database.execute_batch(sql).map_err(refused)
    })?;
    if !database.is_autocommit() {
        bail!(InvalidValue, "the dump is cut short: it has no COMMIT");
    }
    drop((database, script));
    sqlite::import(session, &path, choices)
}
