//! The `scrollql` command.

mod arguments;
mod demo;
mod output;
mod page;
mod runner;
mod shell;

use std::fs::File;
use std::io::{self, IsTerminal};
use std::process::ExitCode;

use scrollql::{Database, Options};

use crate::arguments::{Arguments, Input, Subcommand};
use crate::output::{Format, Printer};
use crate::runner::{OnError, Runner, Stop};

fn main() -> ExitCode {
    let arguments = Arguments::from_command_line();
    let is_page = matches!(arguments.subcommand, Some(Subcommand::Page(_)));
    let mut printer = Printer::new(if is_page { Format::Json } else { arguments.format });
    let outcome = match &arguments.subcommand {
        Some(Subcommand::Page(page)) => page::run(page, &mut printer),
        Some(Subcommand::Demo) => demo::run(),
        None => run_sql(&arguments, &mut printer),
    };
    match outcome {
        Ok(()) => {}
        // Whoever was reading has seen enough.
        Err(Stop::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {}
        Err(Stop::Output(error)) => printer.complain(&format!("cannot write the output: {error}")),
        Err(Stop::Failed(error)) => printer.error(&error.to_string()),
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
                (Some(name), Box::new(file) as Box<dyn io::Read>)
            }
        });
    }
    let mut options = Options::default();
    options.memory_bytes = arguments.memory.unwrap_or(options.memory_bytes);
    options.threads = arguments.threads.unwrap_or(options.threads);
    let database = match arguments.database_file() {
        Some(path) => Database::open_with(path, &options)?,
        None => Database::in_memory_with(&options),
    };

    let is_interactive = sources.is_empty() && io::stdin().is_terminal();
    let on_error =
        if arguments.keep_going || is_interactive { OnError::Continue } else { OnError::Stop };
    let mut runner = Runner::new(database.session(), printer, on_error);
    if is_interactive {
        shell::run(&mut runner)?;
    } else if sources.is_empty() {
        runner.stream(None, io::stdin())?;
    }
    for (name, source) in sources {
        runner.stream(name.as_deref(), source)?;
    }
    runner.finish();
    Ok(())
}
