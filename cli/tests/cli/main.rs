//! The `scrollql` binary, run as a user runs it.

mod command_line;
mod crashes;
mod dumps;
mod formats;
mod import;
mod layers;
#[path = "../../../scrollql/tests/sql/robustness/ledger.rs"]
mod ledger;
mod manual;
mod page;
mod reference_data;
mod reference_plans;
mod terminal;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

struct Run {
    status: i32,
    out: String,
    err: String,
}

fn command(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scrollql"));
    command.current_dir(folder).args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn run_in(folder: &Path, arguments: &[&str], input: &[u8]) -> Run {
    let mut child = command(folder, arguments).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run { status: output.status.code().unwrap(), out, err }
}

impl Run {
    fn json(&self) -> Vec<serde_json::Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// The rows of a query of `a.db`, or its error.
fn csv(folder: &Path, sql: &str) -> String {
    let Run { out, err, .. } = run_in(folder, &["a.db", "--format", "csv", "-c", sql], b"");
    out + &err
}

/// Writes a file, and imports it into `a.db`.
fn import(folder: &Path, name: &str, bytes: impl AsRef<[u8]>, options: &[&str]) -> Run {
    std::fs::write(folder.join(name), bytes).unwrap();
    run_in(folder, &[&["import", "a.db", name], options].concat(), b"")
}
