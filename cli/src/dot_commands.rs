//! The lines that begin with a dot.

use std::fs::File;

use clap::ValueEnum;
use scrollql::planner::schema_sql;
use scrollql::storage::{TableName, names_match};
use scrollql::{Error, ErrorKind};

use crate::output::Format;
use crate::runner::{Runner, cannot_read};
use crate::stop::Stop;
use crate::{browse, import};

pub(crate) struct DotCommand {
    pub(crate) name: &'static str,
    takes: &'static str,
    help: &'static str,
}

const FORMATS: &str = "table|vertical|csv|spreadsheet|json|jsonl";

/// The commands of psql and of SQLite's shell, and ours for each.
const OTHER_SPELLINGS: [(&str, &str); 9] = [
    ("\\dt \\dv \\l .databases", ".tables"),
    ("\\d \\d+ .describe .desc", "DESCRIBE or .schema"),
    ("\\di .indexes .indices .dump", ".schema"),
    ("\\x \\pset .headers .header", ".mode"),
    ("\\copy", ".import or COPY"),
    ("\\o .output .once .excel", "COPY ... TO"),
    ("\\i \\ir", ".read"),
    ("\\timing", ".timer"),
    ("\\? \\h", ".help"),
];

pub(crate) const ALL: [DotCommand; 11] = [
    DotCommand {
        name: ".browse",
        takes: "[SQL]",
        help: "Scroll a query's rows, or any table, on the whole screen",
    },
    DotCommand { name: ".format", takes: FORMATS, help: "Choose how results are printed" },
    DotCommand { name: ".help", takes: "", help: "Show this" },
    DotCommand {
        name: ".import",
        takes: "FILE [TABLE] [OPTION]...",
        help: "Load a file, as `scrollql import` does",
    },
    DotCommand { name: ".mode", takes: FORMATS, help: "The same as .format" },
    DotCommand { name: ".quit", takes: "", help: "Leave, as Ctrl-D does" },
    DotCommand { name: ".read", takes: "FILE", help: "Run the statements in a file" },
    DotCommand {
        name: ".rows",
        takes: "N",
        help: "Show the head and tail of a table of more rows; 0 shows all",
    },
    DotCommand {
        name: ".schema",
        takes: "[NAME]",
        help: "Show the definition of a table or a view, or of all",
    },
    DotCommand {
        name: ".tables",
        takes: "[PART]",
        help: "List the tables and views that have this in their names",
    },
    DotCommand {
        name: ".timer",
        takes: "on|off",
        help: "Show each statement's time and the rows that it read",
    },
];

impl Runner<'_> {
    pub(crate) fn dot_command(&mut self, line: &str) -> Result<(), Stop> {
        let (name, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let word = rest.trim().trim_end_matches(';').trim_matches(['"', '\'']);
        match (name.trim_end_matches(';'), word) {
            (".browse", sql) => browse::browse(
                self.session.database(),
                Some(rest).filter(|_| !sql.is_empty()),
                &[],
            )?,
            (".import", files) if !files.is_empty() => {
                import::dot_command(rest, &mut self.session, self.printer)?
            }
            (".format" | ".mode", name) if let Ok(format) = Format::from_str(name, true) => {
                self.printer.format = format
            }
            (".help", _) => self.printer.say(&help())?,
            (".quit" | ".exit", "") => return Err(Stop::Quit),
            (".read", path) if !path.is_empty() => self
                .stream(Some(path), File::open(path).map_err(|error| cannot_read(path, error))?)?,
            (".rows", number) if let Ok(number) = number.parse() => self.printer.most_rows = number,
            (".schema", name) => self.schema(name)?,
            (".tables", part) => self.tables(&part.replace('%', "").to_lowercase())?,
            (".timer", "on" | "off") => self.printer.shows_cost = word == "on",
            (name, _) => return Err(misuse(name).into()),
        }
        Ok(())
    }

    fn tables(&mut self, part: &str) -> Result<(), Stop> {
        let catalog = self.session.catalog();
        let mut lines = Vec::from_iter(
            (catalog.tables().map(|table| table.name().to_string()))
                .chain(catalog.views().map(|view| format!("{} (view)", view.name())))
                .filter(|line| line.to_lowercase().contains(part)),
        );
        lines.sort_by_key(|line| line.to_lowercase());
        Ok(lines.iter().try_for_each(|line| self.printer.say(line))?)
    }

    fn schema(&mut self, name: &str) -> Result<(), Stop> {
        let catalog = self.session.catalog();
        let is_wanted = |other: &TableName| {
            name.is_empty()
                || names_match(other.name(), name)
                || names_match(&other.to_string(), name)
        };
        let statements = schema_sql(&catalog, is_wanted);
        if statements.is_empty() && !name.is_empty() {
            catalog.table(name)?;
        }
        Ok(statements.iter().try_for_each(|statement| self.printer.say(statement))?)
    }
}

fn help() -> String {
    let line = |command: &DotCommand| {
        let usage = format!("{} {}", command.name, command.takes);
        match usage.len() {
            ..36 => format!("{usage:<36}{}\n", command.help),
            _ => format!("{usage}\n{:36}{}\n", "", command.help),
        }
    };
    String::from_iter(ALL.iter().map(line))
        + "\nEnd a statement with a semicolon. Tab completes a name, and Ctrl-C stops a statement."
}

fn misuse(name: &str) -> Error {
    if let Some((_, ours)) =
        OTHER_SPELLINGS.iter().find(|(others, _)| others.split(' ').any(|other| other == name))
    {
        return Error::unknown(format!("no command named {name}; use {ours}"));
    }
    match ALL.iter().find(|command| command.name == name) {
        Some(own) => Error::new(ErrorKind::Syntax, format!("write it as {name} {}", own.takes)),
        None => Error::unknown(format!("no command named {name}; .help lists them"))
            .suggesting(name, ALL.iter().map(|command| command.name)),
    }
}
