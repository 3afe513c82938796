//! The engines that are compared, behind one interface.

mod driver;
mod duckdb;
mod ours;
mod postgres;
mod python;
mod sqlite;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
pub(crate) use driver::Driver;
pub(crate) use duckdb::Duckdb;
pub(crate) use ours::Ours;
pub use ours::load;
pub(crate) use python::{Python, Reading, version_of};

use crate::{Answer, Dataset};

pub(crate) const SCROLLQL: &str = "ScrollQL";

/// Another engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Peer {
    /// In this process.
    Sqlite,
    /// Through its package for `python3`.
    Duckdb,
    /// A server of the harness's own, from the programs that `pg_config` points to.
    Postgres,
}

impl Peer {
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Sqlite => "SQLite",
            Self::Duckdb => "DuckDB",
            Self::Postgres => "PostgreSQL",
        }
    }

    /// Fails with the reason if the peer is not installed.
    pub(crate) fn version(self) -> Result<String> {
        match self {
            Self::Sqlite => Ok(rusqlite::version().into()),
            Self::Duckdb => version_of("duckdb"),
            Self::Postgres => postgres::version(),
        }
    }

    /// An empty database, whose files go in a folder.
    pub(crate) fn start(self, folder: &Path, timeout: Duration) -> Result<Box<dyn Engine>> {
        Ok(match self {
            Self::Sqlite => Box::new(sqlite::Sqlite::start(folder, timeout)?),
            Self::Duckdb => Box::new(Duckdb::start(folder, timeout)?),
            Self::Postgres => Box::new(postgres::Postgres::start(timeout)?),
        })
    }
}

/// A statement, which is run once or else once for each argument.
#[derive(Clone, serde::Serialize)]
pub(crate) struct Step {
    pub(crate) sql: String,
    /// The values of its one parameter, `?`.
    pub(crate) arguments: Vec<i64>,
}

impl Step {
    pub(crate) fn new(sql: impl Into<String>) -> Self {
        Self::for_each(sql, [])
    }

    pub(crate) fn for_each(
        sql: impl Into<String>,
        arguments: impl IntoIterator<Item = i64>,
    ) -> Self {
        Self { sql: sql.into(), arguments: arguments.into_iter().collect() }
    }

    fn executions(&self) -> impl Iterator<Item = Option<i64>> {
        self.arguments.iter().copied().map(Some).chain(self.arguments.is_empty().then_some(None))
    }
}

pub(crate) trait Engine {
    /// Creates and fills the tables and then their indexes, and returns how long that took. The
    /// gathering of statistics, which follows, is not counted.
    fn load(&self, data: &Dataset) -> Result<Duration>;

    /// Prepares some statements, and then times running them and reading all their rows.
    fn run(&self, steps: &[Step], answer: &mut Answer) -> Result<Duration>;
}

/// A run was stopped at this limit.
#[derive(Debug)]
pub(crate) struct TimedOut(pub(crate) Duration);

impl fmt::Display for TimedOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "no answer in {:?}", self.0)
    }
}

impl std::error::Error for TimedOut {}

/// What a program prints, or else the last line of its complaint.
pub(crate) fn output_of(command: &mut std::process::Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.output().map_err(|error| anyhow::anyhow!("cannot run {name}: {error}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    anyhow::ensure!(
        output.status.success(),
        "{name}: {}",
        complaint.lines().last().unwrap_or("failed")
    );
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_is_no_larger_than_that_of_sqlite() {
        for data in [Dataset::shop(0.05, 1), Dataset::tracker(0.05, 1), Dataset::tpch(0.01)] {
            let folder = tempfile::tempdir().unwrap();
            Ours::start(folder.path()).unwrap().load(&data).unwrap();
            Peer::Sqlite.start(folder.path(), Duration::MAX).unwrap().load(&data).unwrap();
            let size = |name| folder.path().join(name).metadata().unwrap().len();
            assert!(
                size("scrollql") <= size("sqlite"),
                "{} and {}",
                size("scrollql"),
                size("sqlite")
            );
        }
    }
}
