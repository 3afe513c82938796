//! The benchmark harness.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::{Parser, Subcommand};
use scrollql_benches::{Settings, advise, compare};

/// Times ScrollQL beside other engines, and its cursor models beside each other.
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    settings: Settings,
    /// Write every figure to this file.
    #[arg(long, global = true, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Draw SVG charts in this folder.
    #[arg(long, global = true, value_name = "FOLDER")]
    charts: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Tells which cursor model is quickest for your own query, at each number of rows fetched.
    Advise {
        /// A ScrollQL database.
        database: PathBuf,
        /// The query.
        sql: String,
        /// The next parameter. It takes the type that its place needs.
        #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
        param: Vec<String>,
    },
}

fn run(Arguments { command, settings, json, charts }: Arguments) -> Result<()> {
    // A run is long, so a place that cannot be written to should be found before it.
    for folder in
        charts.as_deref().into_iter().chain(json.as_deref().and_then(|file| file.parent()))
    {
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
    }
    if let Some(path) = &json {
        let probe = std::fs::File::options().append(true).create(true).open(path);
        probe.with_context(|| format!("cannot write {}", path.display()))?;
    }
    let report = match command {
        Some(Command::Advise { database, sql, param }) => {
            advise(&settings, &database, &sql, &param)
        }
        None => compare(&settings),
    }?;
    let printed = write!(std::io::stdout(), "{report}");
    if let Some(path) = json {
        std::fs::write(&path, serde_json::to_string_pretty(&report)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    charts.map_or(Ok(()), |folder| report.draw(&folder))?;
    match (report.failure(), printed) {
        (Some(failure), _) => bail!("{failure}"),
        (None, Err(error)) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        (None, _) => Ok(()),
    }
}

fn main() -> ExitCode {
    let Err(error) = run(Arguments::parse()) else { return ExitCode::SUCCESS };
    eprintln!("error: {error:#}");
    ExitCode::FAILURE
}
