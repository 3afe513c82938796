//! `scrollql import`, `.import`, and the temporary copy through which a data file is opened.

mod arguments;
mod csv;
mod dump;
mod input;
mod json;
#[cfg(feature = "parquet")]
mod parquet;
mod sqlite;
mod table;
#[cfg(feature = "xlsx")]
mod xlsx;

use std::path::{Path, PathBuf};

pub(crate) use arguments::ImportArguments;
use clap::Parser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use scrollql::engine::bail;
use scrollql::{Database, Error, ErrorKind, Result, Session};
use tempfile::TempDir;

use self::arguments::{Choices, CsvArguments, DotArguments};
use self::input::{FileFormat, Input};
use crate::interrupt;
use crate::output::Printer;
use crate::resources::Resources;
use crate::stop::Stop;

/// What there is to tell of an import that has been committed.
#[derive(Default)]
struct Report {
    lines: Vec<String>,
    warnings: Vec<String>,
}

impl Report {
    fn add(&mut self, other: Self) {
        self.lines.extend(other.lines);
        self.warnings.extend(other.warnings);
    }

    fn print(&self, printer: &mut Printer) -> Result<(), Stop> {
        self.warnings.iter().for_each(|warning| printer.warn(warning));
        Ok(self.lines.iter().try_for_each(|line| printer.say(line))?)
    }
}

pub(crate) fn run(arguments: &ImportArguments, printer: &mut Printer) -> Result<(), Stop> {
    arguments.files.iter().try_for_each(|path| input::require_readable(path))?;
    let is_new = !arguments.database.exists();
    let mut session = arguments.resources.open(&arguments.database)?.session();
    interrupt::cancels_and_then_exits(session.cancel_token().clone())?;
    let outcome = import_all(&mut session, &arguments.files, &arguments.choices);
    // It is still locked, so nobody else can have put anything in it.
    if outcome.is_err() && is_new && session.catalog().tables().next().is_none() {
        drop(std::fs::remove_file(&arguments.database));
    }
    outcome?.print(printer)
}

/// As in SQLite's shell, a second word that is not a file names the table.
pub(crate) fn dot_command(
    line: &str,
    session: &mut Session,
    printer: &mut Printer,
) -> Result<(), Stop> {
    let misused = |error: clap::Error| {
        let message = error.to_string();
        Error::new(
            ErrorKind::Syntax,
            message.lines().next().unwrap_or_default().trim_start_matches("error: "),
        )
    };
    let DotArguments { mut files, mut choices } =
        DotArguments::try_parse_from(words(line.trim_end_matches(';'))).map_err(misused)?;
    if let [_, second] = &files[..]
        && choices.table.is_none()
        && !second.exists()
        && second.extension().is_none()
    {
        choices.table = files.pop().map(|name| name.display().to_string());
    }
    import_all(session, &files, &choices)?.print(printer)
}

/// Splits a line at spaces that are outside quotes.
fn words(line: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut quote = None;
    for character in line.chars() {
        match character {
            '"' | '\'' if quote.is_none() => quote = Some(character),
            _ if quote == Some(character) => quote = None,
            _ if quote.is_none() && character.is_whitespace() => words.push(String::new()),
            _ => words.iter_mut().rev().take(1).for_each(|word| word.push(character)),
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

/// A data file's tables, in a database that is gone when this is dropped.
pub(crate) struct TemporaryCopy {
    pub(crate) database: Database,
    /// The tables and their columns.
    pub(crate) summary: Vec<String>,
    _folder: TempDir,
}

/// Gives `None` for a path that is to be opened as a database.
pub(crate) fn copy_if_data_file(
    path: &Path,
    resources: &Resources,
    printer: &Printer,
) -> Result<Option<TemporaryCopy>> {
    if !input::is_data_file(path) {
        return Ok(None);
    }
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("copy.db");
    let database = resources.open(&file)?;
    // Where an open file can lose its name, not even a kill leaves it behind.
    drop(std::fs::remove_file(&file).and_then(|()| std::fs::remove_dir(folder.path())));
    let report = import_all(&mut database.session(), &[path.into()], &Choices::default());
    let hint = |error: Error| match error.message().contains("--") {
        true => {
            Error::new(error.kind(), format!("{error} (`scrollql import` takes those options)"))
        }
        false => error,
    };
    let Report { lines, warnings } = report.map_err(hint)?;
    warnings.iter().for_each(|warning| printer.warn(warning));
    Ok(Some(TemporaryCopy { database, summary: lines, _folder: folder }))
}

/// Imports all the files or none, within the session's transaction if it has one.
fn import_all(session: &mut Session, files: &[PathBuf], choices: &Choices) -> Result<Report> {
    let [begin, commit, undo] = match session.is_in_transaction() {
        true => ["SAVEPOINT import", "RELEASE import", "ROLLBACK TO import; RELEASE import"],
        false => ["BEGIN", "COMMIT", "ROLLBACK"],
    };
    session.execute(begin, ())?;
    let mut report = Report::default();
    let mut choices = choices.clone();
    for path in files {
        let outcome = Input::open(path).and_then(|input| import(session, input, &choices));
        let name_it = |message: &mut String| *message = format!("{}: {message}", path.display());
        match outcome {
            Ok(mut own) => {
                own.warnings.iter_mut().filter(|_| files.len() > 1).for_each(name_it);
                report.add(own);
            }
            Err(error) => {
                session.execute_script(undo)?;
                return Err(if files.len() > 1 { error.within(path.display()) } else { error });
            }
        }
        if choices.table.is_some() {
            choices.append = true;
            choices.replace = false;
        }
    }
    session.execute(commit, ()).map(|_| report).map_err(Error::without_place)
}

fn import(session: &mut Session, input: Input<'_>, choices: &Choices) -> Result<Report> {
    let name = input.path.display();
    let format = input.format;
    let csv =
        if format == FileFormat::Xlsx { choices.csv.without_layout() } else { choices.csv.clone() };
    if format != FileFormat::Csv && csv != CsvArguments::default() {
        bail!(Invalid, "{name} is {format}, and the options for CSV do not apply");
    } else if choices.sheet.is_some() && format != FileFormat::Xlsx {
        bail!(Invalid, "{name} is {format}, and has no sheets");
    } else if choices.append && matches!(format, FileFormat::Sqlite | FileFormat::Dump) {
        bail!(Invalid, "{name} is {format}, which cannot be appended to a table");
    }
    match format {
        FileFormat::Csv => csv::import(session, input, choices),
        FileFormat::Json => json::import(session, input, choices),
        FileFormat::Dump => dump::import(session, input, choices),
        FileFormat::Sqlite => input.with_path(|path| sqlite::import(session, path, choices)),
        #[cfg(feature = "parquet")]
        FileFormat::Parquet => parquet::import(session, input, choices),
        #[cfg(feature = "xlsx")]
        FileFormat::Xlsx => xlsx::import(session, input, choices),
        #[cfg(not(all(feature = "parquet", feature = "xlsx")))]
        _ => {
            bail!(Unsupported, "{name} is {format}, which needs a build with the default features")
        }
    }
}

/// It is drawn only on a terminal, and is gone when it is dropped.
fn progress_bar(length: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {percent}%").expect("the template is valid");
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// For work between statements, which no token reaches.
fn check_interrupt() -> Result<()> {
    if interrupt::is_pending() {
        bail!(Cancelled, "the import was cancelled");
    }
    Ok(())
}
