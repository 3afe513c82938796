//! Running a script of PostgreSQL, as far as its statements have a meaning here.
//!
//! A table and its rows are loaded whole or the import fails. What only describes or restricts them is carried over if it
//! can be, and is listed if it cannot.

mod tables;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::BufRead;

use scrollql::engine::bail;
use scrollql::planner::quote_name;
use scrollql::storage::TableName;
use scrollql::{Error, ErrorKind, Result, Session};

use super::columns::Column;
use super::rows::Destinations;
use super::script::Script;
use super::statement::{Words, key_of, name_sql};
use super::survey::Survey;
use super::{for_each_statement, rows};
use crate::import::Report;
use crate::import::arguments::Choices;
use crate::output::{counted, fitted};

/// Statements about these are listed with the names of their objects.
const NAMED_KINDS: [&str; 9] = [
    "FUNCTION",
    "PROCEDURE",
    "AGGREGATE",
    "TRIGGER",
    "RULE",
    "POLICY",
    "EXTENSION",
    "TYPE",
    "DOMAIN",
];

struct Loader<'l> {
    session: &'l mut Session,
    survey: &'l Survey,
    destinations: Destinations<'l>,
    choices: &'l Choices,
    /// By [`key_of`], as `types` is.
    tables: BTreeMap<String, Created>,
    /// What stands for each of the dump's own types.
    types: HashMap<String, String>,
    /// Foreign keys, and the values of generated columns, wait for the rows.
    postponed: Vec<Step>,
    /// For each kind of statement, how many were skipped and the names of their objects.
    skipped: BTreeMap<String, (u64, Vec<String>)>,
    warnings: Vec<String>,
}

struct Created {
    name: TableName,
    columns: Vec<Column>,
}

/// SQL that the import can do without, and what is lost if it must.
struct Step {
    sql: String,
    subject: String,
    /// Whether the rows were never held to it, as they are not to a constraint that is NOT VALID.
    may_be_broken: bool,
}

impl Step {
    fn new(sql: String, subject: String) -> Self {
        Self { sql, subject, may_be_broken: false }
    }
}

pub(super) fn load(
    session: &mut Session,
    mut script: Script<impl BufRead>,
    survey: &Survey,
    choices: &Choices,
) -> Result<Report> {
    let types = [
        ("bpchar", "text"),
        ("name", "text"),
        ("citext", "text COLLATE NOCASE"),
        ("oid", "integer"),
    ];
    let mut loader = Loader {
        session,
        survey,
        destinations: Destinations { survey, padded: HashSet::new() },
        choices,
        tables: BTreeMap::new(),
        types: types.map(|(name, ours)| (key_of(&name.into()), ours.into())).into(),
        postponed: Vec::new(),
        skipped: BTreeMap::new(),
        warnings: Vec::new(),
    };
    for_each_statement(&mut script, |sql, script| loader.statement(sql, script))?;
    loader.catch_up()?;
    loader.report()
}

impl Loader<'_> {
    fn run(&mut self, sql: &str) -> Result<()> {
        self.session.execute(sql, ()).map(drop).map_err(Error::without_place)
    }

    /// Rows that break a constraint are an error all the same.
    fn attempt(&mut self, step: &Step) -> Result<()> {
        use ErrorKind::{
            AmbiguousName, DuplicateName, Invalid, InvalidValue, Syntax, Type, UnknownName,
            Unsupported,
        };
        match self.run(&step.sql) {
            Err(error)
                if (step.may_be_broken
                    && matches!(
                        error.kind(),
                        ErrorKind::CheckViolation | ErrorKind::ForeignKeyViolation
                    ))
                    || matches!(
                        error.kind(),
                        Syntax
                            | Unsupported
                            | UnknownName
                            | AmbiguousName
                            | DuplicateName
                            | Invalid
                            | InvalidValue
                            | Type
                    ) =>
            {
                self.warnings.push(format!("{} is left out: {}", step.subject, error.message()));
                Ok(())
            }
            outcome => outcome.map_err(|error| error.within(&step.subject)),
        }
    }

    fn catch_up(&mut self) -> Result<()> {
        std::mem::take(&mut self.postponed).iter().try_for_each(|step| self.attempt(step))
    }

    fn skip(&mut self, kind: impl Into<String>, name: Option<String>) {
        let (count, names) = self.skipped.entry(kind.into()).or_default();
        *count += 1;
        names.extend(name);
    }

    fn statement(&mut self, sql: &str, script: &mut Script<impl BufRead>) -> Result<()> {
        if let Some(command) = sql.split([' ', ';']).next().filter(|first| first.starts_with('\\'))
        {
            if ["\\i", "\\ir", "\\include", "\\copy", "\\if", "\\gexec"].contains(&command) {
                bail!(Unsupported, "psql's {command} is not supported");
            }
            self.skip(command, None);
            return Ok(());
        } else if rows::has_rows(sql) && rows::insert(sql, self.session, &self.destinations)? {
            return Ok(());
        }
        let mut words = Words::of(sql)?;
        let whole = words.clone();
        let mut begins = |choices: &[&str]| choices.iter().any(|choice| words.eat(choice));
        if begins(&["COPY"]) {
            rows::copy(words, script, self.session, &self.destinations)
        } else if begins(&["INSERT"]) {
            self.run(&whole.respelled(&self.types))
        } else if begins(&["UPDATE", "DELETE", "TRUNCATE", "WITH", "MERGE"]) {
            // The keys' actions must take place.
            self.catch_up().and_then(|()| self.run(&whole.respelled(&self.types)))
        } else if begins(&["CREATE TABLE", "CREATE UNLOGGED TABLE"]) {
            self.create_table(words)
        } else if begins(&["ALTER TABLE"]) {
            let table = words.table_name()?;
            words.list().into_iter().try_for_each(|action| self.alter_table(&table, action))
        } else if begins(&["CREATE INDEX", "CREATE UNIQUE INDEX"]) {
            if words.skip_past("ON") && self.survey.is_partition(&words.table_name()?) {
                self.skip("definitions of single partitions", None);
                return Ok(());
            }
            let subject =
                whole.clone().until(&["ON"]).text().to_lowercase().replacen("create ", "", 1);
            self.attempt(&Step::new(whole.respelled(&self.types), subject))
        } else if begins(&["CREATE VIEW", "CREATE OR REPLACE VIEW", "CREATE MATERIALIZED VIEW"]) {
            self.create_view(words, &whole)
        } else if begins(&["CREATE SCHEMA"]) {
            self.run(&format!(
                "CREATE SCHEMA IF NOT EXISTS {}",
                quote_name(words.table_name()?.name())
            ))
        } else if begins(&["DROP TABLE"]) {
            words.list().iter_mut().try_for_each(|name| self.drop_table(&name.table_name()?))
        } else if begins(&["ROLLBACK", "ABORT", "SET standard_conforming_strings = off"]) {
            bail!(Unsupported, "{} is not supported in an import", whole.text())
        } else if begins(&[
            "BEGIN",
            "START TRANSACTION",
            "COMMIT",
            "END",
            "CREATE SEQUENCE",
            "SELECT pg_catalog . setval",
        ]) {
            Ok(())
        } else {
            self.other(whole)
        }
    }

    /// Notes a statement that is skipped, and any type that it defines.
    fn other(&mut self, mut words: Words) -> Result<()> {
        if words.has("OWNER TO") || words.has("OWNED BY") {
            self.skip("changes of owner", None);
            return Ok(());
        }
        let verb = words.next().map(|verb| verb.to_string().to_uppercase()).unwrap_or_default();
        words.eat("OR REPLACE");
        if !["CREATE", "ALTER", "DROP"].contains(&verb.as_str()) {
            self.skip(verb, None);
            return Ok(());
        }
        let kind = words.next().map(|kind| kind.to_string().to_uppercase()).unwrap_or_default();
        let name = NAMED_KINDS.contains(&kind.as_str()).then(|| words.table_name().ok()).flatten();
        if let (Some(name), "CREATE", "TYPE" | "DOMAIN") = (&name, verb.as_str(), kind.as_str()) {
            words.eat("AS");
            let base = (kind == "DOMAIN").then(|| {
                self.our_type(&words.until(&["CONSTRAINT", "CHECK", "DEFAULT", "NOT", "COLLATE"]))
            });
            if base.as_ref().is_none_or(Option::is_none) {
                self.warnings.push(format!("columns of the type {name} are text, so they take any value and sort as text does"));
            } else if !words.is_done() {
                self.warnings.push(format!(
                    "columns of the domain {name} lack its rules: {}",
                    fitted(&words.text(), 60)
                ));
            }
            self.types.insert(key_of(name), base.flatten().unwrap_or("text".into()));
        }
        self.skip(format!("{verb} {kind}"), name.map(|name| name.to_string()));
        Ok(())
    }

    fn create_view(&mut self, mut words: Words, whole: &Words) -> Result<()> {
        let name = words.table_name()?;
        if whole.begins_with("CREATE MATERIALIZED") {
            self.warnings.push(format!("materialized view {name} becomes an ordinary view"));
        }
        let replace =
            if self.choices.replace || whole.begins_with("CREATE OR") { "OR REPLACE " } else { "" };
        let definition = words.until(&["WITH NO DATA", "WITH DATA"]).respelled(&self.types);
        self.attempt(&Step::new(
            format!("CREATE {replace}VIEW {} {definition}", name_sql(&name)),
            format!("view {name}"),
        ))
    }

    /// A script may drop only what it has made, since the rest is not its own.
    fn drop_table(&mut self, name: &TableName) -> Result<()> {
        if self.tables.remove(&key_of(name)).is_some() {
            return self
                .catch_up()
                .and_then(|()| self.run(&format!("DROP TABLE {} CASCADE", name_sql(name))));
        }
        self.skip("DROP TABLE", None);
        Ok(())
    }

    fn report(mut self) -> Result<Report> {
        let mut lines = Vec::new();
        let catalog = self.session.catalog();
        for Created { name, .. } in
            self.tables.values().filter(|table| catalog.has_table(&table.name))
        {
            let rows = self.session.query_row(
                &format!("SELECT count(*) FROM {}", name_sql(name)),
                (),
                |row| row.get::<u64>(0),
            )?;
            lines.push(format!("imported {} into {name}", counted(rows.unwrap_or(0), "row")));
        }
        if lines.is_empty() {
            lines.push("the script made no tables".into());
        }
        let skipped =
            self.skipped.into_iter().map(|(kind, (count, names))| match names.is_empty() {
                true => format!("skipped {kind} ({count})"),
                false => format!("skipped {kind} {}", names.join(", ")),
            });
        let shared = self.survey.shared_sequences();
        self.warnings.extend(shared.map(|name| {
            format!("each column that the sequence {name} numbers now has numbers of its own")
        }));
        self.warnings.extend(skipped);
        Ok(Report { lines, warnings: self.warnings })
    }
}
