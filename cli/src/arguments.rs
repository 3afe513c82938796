//! The command line.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{CommandFactory, FromArgMatches, Parser};

use crate::output::Format;
use crate::page::PageArguments;

/// Kept for subcommands, so that none of them is ever taken for a new database's name.
const RESERVED: [&str; 3] = ["import", "browse", "check"];

/// In place of a file's name.
pub(crate) const IN_MEMORY: &str = ":memory:";

/// Run SQL on a ScrollQL database, in which any result can be counted and scrolled.
///
/// With no -c or -f, statements are read from standard input: a shell on a terminal, and otherwise
/// each one runs as soon as its semicolon arrives.
#[derive(Parser)]
#[command(name = "scrollql", version, args_conflicts_with_subcommands = true)]
#[command(disable_help_subcommand = true)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) subcommand: Option<Subcommand>,

    /// The database file, created on first use. Left out, or :memory:, the database is in memory
    #[arg(value_name = "DB")]
    database: Option<PathBuf>,

    /// Run these statements. May be repeated
    #[arg(short = 'c', long = "command", value_name = "SQL", allow_hyphen_values = true)]
    commands: Vec<String>,

    /// Run the statements in this file
    #[arg(short = 'f', long = "file", value_name = "FILE")]
    files: Vec<PathBuf>,

    /// How results are printed
    #[arg(long, value_enum, default_value = "table")]
    pub(crate) format: Format,

    /// Go on after an error. The exit status is still 1
    #[arg(long)]
    pub(crate) keep_going: bool,

    /// The memory for caching the file and for queries, such as 256MB or 4GB [default: 1GB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub(crate) memory: Option<usize>,

    /// The most threads that a query may work on [default: one for each core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<NonZeroUsize>,

    /// The -c and -f arguments, in the order in which they were written.
    #[arg(skip)]
    pub(crate) inputs: Vec<Input>,
}

#[derive(clap::Subcommand)]
pub(crate) enum Subcommand {
    /// Scroll a result of over a billion rows, and show what each step cost
    Demo,
    /// Print one page of a query as a line of JSON, with tokens for the pages on either side
    Page(PageArguments),
}

pub(crate) enum Input {
    Sql(String),
    File(PathBuf),
}

impl Arguments {
    /// Exits with status 2 if the command line is wrong.
    pub(crate) fn from_command_line() -> Self {
        if let Some(word) =
            std::env::args_os().nth(1).filter(|word| RESERVED.iter().any(|r| word == r))
        {
            let word = word.display();
            let message =
                format!("there is no subcommand '{word}'; a database of that name is ./{word}");
            Self::command().error(ErrorKind::InvalidSubcommand, message).exit();
        }
        let matches = Self::command().get_matches();
        let mut arguments = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        let positions = |name| matches.indices_of(name).into_iter().flatten();
        let commands = positions("commands").zip(arguments.commands.drain(..).map(Input::Sql));
        let files = positions("files").zip(arguments.files.drain(..).map(Input::File));
        let mut inputs: Vec<_> = commands.chain(files).collect();
        inputs.sort_by_key(|(position, _)| *position);
        arguments.inputs = inputs.into_iter().map(|(_, input)| input).collect();
        arguments
    }

    pub(crate) fn database_file(&self) -> Option<&Path> {
        self.database.as_deref().filter(|path| *path != Path::new(IN_MEMORY))
    }
}

/// Units are powers of 1,024, however they are spelt.
fn parse_size(text: &str) -> Result<usize, String> {
    const LEAST: f64 = 65_536.0;
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit.to_uppercase().as_str() {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 10,
        "M" | "MB" | "MIB" => 20,
        "G" | "GB" | "GIB" => 30,
        _ => return Err("write a number and then KB, MB or GB".into()),
    };
    match number.trim().parse::<f64>().map(|number| number * f64::from(1 << shift)) {
        Ok(bytes @ LEAST..) => Ok(bytes as usize),
        Ok(_) => Err("the least is 64KB".into()),
        Err(_) => Err("write a number and then KB, MB or GB".into()),
    }
}
