//! DuckDB, in memory, in a Python process that does its own timing.

use std::cell::RefCell;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;

use super::{Engine, Step, TimedOut, output_of};
use crate::{Answer, Dataset};

pub(super) fn version() -> Result<String> {
    output_of(Command::new("python3").args(["-c", "import duckdb; print(duckdb.__version__)"]))
}

pub(super) struct Duckdb {
    python: Child,
    replies: RefCell<BufReader<ChildStdout>>,
    folder: PathBuf,
    timeout: Duration,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reply {
    Done { seconds: f64, rows: Vec<Vec<String>> },
    TimedOut,
    Failed(String),
}

impl Duckdb {
    pub(super) fn start(folder: &Path, timeout: Duration) -> Result<Self> {
        let mut python = Command::new("python3")
            .args(["-c", include_str!("duckdb_driver.py")])
            .arg(folder.join("duckdb"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let replies = BufReader::new(python.stdout.take().context("Python has no output")?).into();
        Ok(Self { python, replies, folder: folder.into(), timeout })
    }

    fn request(&self, steps: &[Step], timeout: Duration, answer: &mut Answer) -> Result<Duration> {
        let request = serde_json::json!({ "steps": steps, "timeout": timeout.as_secs_f64(), "keep": answer.is_kept() });
        let mut requests = self.python.stdin.as_ref().context("Python has no input")?;
        requests.write_all(format!("{request}\n").as_bytes())?;
        let mut line = String::new();
        self.replies.borrow_mut().read_line(&mut line)?;
        match serde_json::from_str(&line).context("Python has ended")? {
            Reply::Done { seconds, rows } => {
                rows.into_iter().for_each(|row| answer.push(row));
                Ok(Duration::from_secs_f64(seconds))
            }
            Reply::TimedOut => bail!(TimedOut(timeout)),
            Reply::Failed(message) => bail!(message),
        }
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
            self.request(&[Step::new(sql)], Duration::from_secs(86_400), &mut Answer::default())
        };
        let time = run(script.join(";"))?;
        run("ANALYZE".into()).map(|_| time)
    }

    fn run(&self, steps: &[Step], answer: &mut Answer) -> Result<Duration> {
        self.request(steps, self.timeout, answer)
    }
}

impl Drop for Duckdb {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        drop(self.python.wait());
    }
}
