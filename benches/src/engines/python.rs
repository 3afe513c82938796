//! An engine's package for `python3`, in a process that does its own timing.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::{Step, TimedOut, output_of};
use crate::Answer;

/// Fails with the reason if the package is not installed.
pub(crate) fn version_of(package: &str) -> Result<String> {
    let script = format!("import {package}; print({package}.__version__)");
    output_of(Command::new("python3").args(["-c", &script]))
}

pub(crate) struct Python {
    process: Child,
    replies: RefCell<BufReader<ChildStdout>>,
}

/// How a statement's rows are taken.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reading {
    Fetchall,
    Fetchmany,
    Fetchone,
    List,
    Arrow,
    ListToArrow,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reply {
    Done { seconds: f64, rows: Vec<Vec<String>> },
    TimedOut,
    Failed(String),
}

impl Python {
    /// `path` is the database's file or, for DuckDB, a folder to spill to.
    pub(crate) fn start(package: &str, path: &Path) -> Result<Self> {
        let mut process = Command::new("python3")
            .args(["-c", include_str!("python_driver.py"), package])
            .arg(path)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let replies = BufReader::new(process.stdout.take().context("Python has no output")?).into();
        Ok(Self { process, replies })
    }

    pub(crate) fn run(
        &self,
        steps: &[Step],
        reading: Reading,
        timeout: Duration,
        answer: &mut Answer,
    ) -> Result<Duration> {
        let request = serde_json::json!({
            "steps": steps,
            "reading": reading,
            "timeout": timeout.as_secs_f64(),
            "keep": answer.is_kept(),
        });
        let mut requests = self.process.stdin.as_ref().context("Python has no input")?;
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

impl Drop for Python {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        drop(self.process.wait());
    }
}
