//! The command line.

use std::path::{Path, PathBuf};

use clap::{CommandFactory, FromArgMatches, Parser};
use scrollql::Database;

use crate::browse::BrowseArguments;
use crate::check::CheckArguments;
use crate::demo::DemoArguments;
use crate::import::ImportArguments;
use crate::output::Format;
use crate::page::PageArguments;
use crate::recover::RecoverArguments;
use crate::resources::{IN_MEMORY, Resources};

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

    /// The database file, created on first use, or any file that can be imported. Left out, or :memory:, the database is in memory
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

    /// Show only the head and tail of a table of more rows; 0 shows all [default: 40 on a terminal]
    #[arg(long, value_name = "N")]
    pub(crate) max_rows: Option<usize>,

    /// Refuse every change to the database, so that others can read the file too
    #[arg(long)]
    pub(crate) read_only: bool,

    #[command(flatten)]
    pub(crate) resources: Resources,

    /// The -c and -f arguments, in the order in which they were written.
    #[arg(skip)]
    pub(crate) inputs: Vec<Input>,
}

#[derive(clap::Subcommand)]
pub(crate) enum Subcommand {
    /// Scroll a result of over a billion rows, and show what each step cost
    Demo(DemoArguments),
    /// Load files: CSV, JSON, Parquet, xlsx, a SQLite database or a dump
    Import(Box<ImportArguments>),
    /// Scroll and search a query, a table or a data file on the whole screen
    Browse(BrowseArguments),
    /// Print one page of a query as a line of JSON, with tokens for the pages on either side
    Page(PageArguments),
    /// Verify a file's checksums, trees, indexes and foreign keys
    Check(CheckArguments),
    /// Copy all that can still be read of a damaged file to a new one, and list what is lost
    Recover(RecoverArguments),
}

pub(crate) enum Input {
    Sql(String),
    File(PathBuf),
}

impl Arguments {
    /// Exits with status 2 if the command line is wrong.
    pub(crate) fn from_command_line() -> Self {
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

    pub(crate) fn path(&self) -> &Path {
        self.database.as_deref().unwrap_or(Path::new(IN_MEMORY))
    }

    pub(crate) fn open(&self) -> scrollql::Result<Database> {
        let path = self.path();
        if self.read_only { self.resources.open_read_only(path) } else { self.resources.open(path) }
    }
}
