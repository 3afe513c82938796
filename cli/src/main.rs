//! The `scrollql` command.

mod arguments;
mod browse;
mod check;
mod demo;
mod dot_commands;
mod import;
mod interrupt;
mod output;
mod page;
mod recover;
mod resources;
mod runner;
mod shell;
mod stop;

use std::fs::File;
use std::io::{self, IsTerminal};
use std::process::ExitCode;

use crate::arguments::{Arguments, Input, Subcommand};
use crate::interrupt::Interruptible;
use crate::output::{Format, Printer};
use crate::runner::{OnError, Runner};
use crate::stop::Stop;

fn main() -> ExitCode {
    let arguments = Arguments::from_command_line();
    let is_page = matches!(arguments.subcommand, Some(Subcommand::Page(_)));
    let mut printer = Printer::new(if is_page { Format::Json } else { arguments.format });
    printer.most_rows = arguments.max_rows.unwrap_or(printer.most_rows);
    let outcome = match &arguments.subcommand {
        Some(Subcommand::Browse(browse)) => browse::run(browse, &printer),
        Some(Subcommand::Check(check)) => check::run(check, &mut printer),
        Some(Subcommand::Demo(demo)) => demo::run(demo),
        Some(Subcommand::Import(import)) => import::run(import, &mut printer),
        Some(Subcommand::Page(page)) => page::run(page, &mut printer),
        Some(Subcommand::Recover(recover)) => recover::run(recover, &mut printer),
        None => run_sql(&arguments, &mut printer),
    };
    match outcome {
        Ok(()) | Err(Stop::Quit | Stop::Reported) => {}
        // Whoever was reading has seen enough.
        Err(Stop::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {}
        Err(Stop::Output(error)) => printer.complain(&format!("cannot write the output: {error}")),
        Err(Stop::Failed(error)) => printer.error(&error, None),
    }
    if printer.has_met_damage && !matches!(arguments.subcommand, Some(Subcommand::Recover(_))) {
        printer.warn("`scrollql recover DB NEW` copies all that can still be read to a new file");
    }
    if printer.has_failed() { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

fn run_sql(arguments: &Arguments, printer: &mut Printer) -> Result<(), Stop> {
    // The files are opened first, so that a mistyped name runs nothing and creates no database.
    let mut sources = Vec::new();
    for input in &arguments.inputs {
        sources.push(match input {
            Input::Sql(text) => (None, Box::new(text.as_bytes()) as Box<dyn io::Read>),
            Input::File(path) => {
                let name = path.display().to_string();
                let file = File::open(path).map_err(|error| runner::cannot_read(&name, error))?;
                let source: Box<dyn io::Read> = if path.is_file() {
                    Box::new(file)
                } else {
                    Box::new(Interruptible::new(file))
                };
                (Some(name), source)
            }
        });
    }
    let on_error = if arguments.keep_going { OnError::Continue } else { OnError::Stop };
    let copy = import::copy_if_data_file(arguments.path(), &arguments.resources, printer)?;
    let mut session =
        copy.as_ref().map_or_else(|| arguments.open(), |copy| Ok(copy.database.clone()))?.session();
    if arguments.read_only && copy.is_some() {
        session.forbid_writes();
    }
    let mut runner = Runner::new(session, printer, on_error);
    runner.warning_for_write =
        copy.as_ref().map(|_| "this is a temporary copy, so no change will reach the file");
    let outcome = if sources.is_empty() && io::stdin().is_terminal() {
        copy.iter().flat_map(|copy| &copy.summary).try_for_each(|line| runner.printer.say(line))?;
        shell::run(&mut runner)
    } else {
        if sources.is_empty() {
            sources.push((None, Box::new(Interruptible::new(io::stdin()))));
        }
        interrupt::cancels_and_then_exits(runner.session.cancel_token().clone())?;
        sources.into_iter().try_for_each(|(name, source)| runner.stream(name.as_deref(), source))
    };
    if matches!(outcome, Ok(()) | Err(Stop::Quit)) {
        runner.finish();
    } else if matches!(outcome, Err(Stop::Output(_))) && runner.session.is_in_transaction() {
        runner.printer.complain("the output was closed inside a transaction, which is rolled back");
    }
    outcome
}
