//! DuckDB, in memory, through its Python package.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use super::python::{Python, Reading};
use super::{Engine, Step};
use crate::{Answer, Dataset};

pub(crate) struct Duckdb {
    pub(crate) python: Python,
    folder: PathBuf,
    timeout: Duration,
}

impl Duckdb {
    pub(crate) fn start(folder: &Path, timeout: Duration) -> Result<Self> {
        Ok(Self {
            python: Python::start("duckdb", &folder.join("duckdb"))?,
            folder: folder.into(),
            timeout,
        })
    }
}

impl Engine for Duckdb {
    /// Foreign keys would only slow it.
    fn load(&self, data: &Dataset) -> Result<Duration> {
        let mut script = Vec::new();
        for table in &data.tables {
            let path = self.folder.join(&table.name);
            table.write_text(File::create(&path)?)?;
            let path = path.display().to_string().replace('\'', "''");
            script.push(table.create(&[]));
            script.push(format!(
                "COPY {} FROM '{path}' (FORMAT csv, DELIMITER '|', HEADER false, NULL 'NULL')",
                table.name
            ));
        }
        script.extend(data.create_indexes());
        let run = |sql: String| {
            self.python.run(
                &[Step::new(sql)],
                Reading::Fetchall,
                Duration::from_secs(86_400),
                &mut Answer::default(),
            )
        };
        let time = run(script.join(";"))?;
        run("ANALYZE".into()).map(|_| time)
    }

    fn run(&self, steps: &[Step], answer: &mut Answer) -> Result<Duration> {
        self.python.run(steps, Reading::Fetchall, self.timeout, answer)
    }
}
