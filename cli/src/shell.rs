//! The prompt on a terminal.

use std::io;

use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;
use scrollql::Script;

use crate::runner::{self, Runner, Stop};

pub(crate) fn run(runner: &mut Runner<'_>) -> Result<(), Stop> {
    let unreadable = |error| runner::cannot_read("the terminal", io::Error::other(error));
    let mut editor = DefaultEditor::new().map_err(unreadable)?;
    eprintln!(
        "ScrollQL {}. End a statement with ; and leave with Ctrl-D.",
        env!("CARGO_PKG_VERSION")
    );
    // A script for each entry, so that the lines in an error count from its first.
    let (mut script, mut entry) = (Script::default(), String::new());
    loop {
        match editor.readline(if entry.is_empty() { "scrollql> " } else { "     ...> " }) {
            Ok(line) if entry.is_empty() && [".quit", ".exit", "\\q"].contains(&line.trim()) => {
                return Ok(());
            }
            Ok(line) => {
                let line = line + "\n";
                script.push(line.as_bytes());
                entry += &line;
                runner.run_ready(None, &mut script)?;
                if script.is_mid_statement() {
                    continue;
                }
                editor.add_history_entry(entry.trim()).map_err(unreadable)?;
            }
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(unreadable(error).into()),
        }
        (script, entry) = Default::default();
    }
}
