//! Running a script of PostgreSQL, as far as its statements have a meaning here.
//!
//! A table and its rows are loaded whole or the import fails. What only describes or restricts them is carried over if it
//! can be, and is listed if it cannot.

use std::collections::{BTreeMap, HashMap};
use std::io::BufRead;

use scrollql::engine::bail;
use scrollql::planner::quote_name;
use scrollql::storage::TableName;
use scrollql::{Error, ErrorKind, Result, Session};

use super::columns::Column;
use super::script::Script;
use super::statement::{Words, key_of, name_sql};
use super::survey::{Survey, added_primary_key, sequence_in};
use super::{for_each_statement, rows};
use crate::import::Report;
use crate::import::arguments::Choices;
use crate::output::{counted, fitted};

/// The engine has these names too, for other kinds of value.
const FALSE_FRIENDS: [&str; 2] = ["bit", "money"];
const CONSTRAINTS: [&str; 7] =
    ["CONSTRAINT", "PRIMARY KEY", "UNIQUE", "CHECK", "FOREIGN KEY", "EXCLUDE USING", "NOT NULL"];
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
                if matches!(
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
        } else if rows::has_rows(sql) && rows::insert(sql, self.session)? {
            return Ok(());
        }
        let mut words = Words::of(sql)?;
        let whole = words.clone();
        let mut begins = |choices: &[&str]| choices.iter().any(|choice| words.eat(choice));
        if begins(&["COPY"]) {
            rows::copy(words, script, self.session)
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
            let subject = format!("index {}", words.until(&["ON"]).text());
            self.attempt(&Step { sql: whole.respelled(&self.types), subject })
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
            self.types.insert(key_of(name), base.flatten().unwrap_or("text".into()));
        }
        self.skip(format!("{verb} {kind}"), name.map(|name| name.to_string()));
        Ok(())
    }

    fn our_type(&self, written: &Words) -> Option<String> {
        let mut rest = written.clone();
        let own = rest
            .table_name()
            .ok()
            .filter(|_| rest.is_done())
            .and_then(|name| self.types.get(&key_of(&name)));
        let sql = written.respelled(&self.types);
        let is_known = || {
            let is_false_friend = FALSE_FRIENDS.iter().any(|name| written.begins_with(name));
            !is_false_friend
                && !sql.contains('[')
                && self.session.describe(&format!("SELECT CAST(NULL AS {sql})")).is_ok()
        };
        own.cloned().or_else(|| is_known().then(|| sql.clone()))
    }

    fn definition(&mut self, table: &TableName, column: &Column) -> String {
        let subject = format!("column {table}.{}", column.name);
        let data_type = self.our_type(&column.written_type).unwrap_or_else(|| {
            self.warnings.push(format!(
                "{subject} is text, since there is no type {}",
                column.written_type.text()
            ));
            "text".into()
        });
        if let Some(collation) = column
            .collation
            .as_ref()
            .filter(|name| !["C", "POSIX", "default"].contains(&name.as_str()))
        {
            self.warnings.push(format!("the collation {collation} of {subject} is left out"));
        }
        let numbering = self.survey.numbering(table, &column.name, column.numbering);
        format!(
            "{} {data_type}{}{}{}",
            quote_name(&column.name),
            if column.is_required && column.formula.is_none() { " NOT NULL" } else { "" },
            if column.is_primary_key { " PRIMARY KEY" } else { "" },
            numbering
                .map(|sequence| format!(" IDENTITY({}, {})", sequence.next, sequence.step))
                .unwrap_or_default(),
        )
    }

    fn create_table(&mut self, mut words: Words) -> Result<()> {
        let may_exist = words.begins_with("IF NOT EXISTS");
        let name = words.table_name()?;
        let table = name_sql(&name);
        if self.session.catalog().has_table(&name) {
            match (self.tables.contains_key(&key_of(&name)), self.choices.replace) {
                (true, _) if may_exist => return Ok(()),
                (false, true) => self.run(&format!("DROP TABLE {table} CASCADE"))?,
                _ => bail!(DuplicateName, "{name} already exists; --replace would drop it first"),
            }
        }
        let Some(items) = words.group() else {
            self.run(&format!("CREATE TABLE {table} {}", words.respelled(&self.types)))?;
            self.tables.insert(key_of(&name), Created { name, columns: Vec::new() });
            return Ok(());
        };
        let (constraints, own): (Vec<_>, _) = items
            .list()
            .into_iter()
            .partition(|item| CONSTRAINTS.iter().any(|word| item.begins_with(word)));
        let own = own
            .into_iter()
            .map(|item| Column::parse(item, self.survey))
            .collect::<Result<Vec<_>>>()?;
        let mut columns = self.inherited_columns(&name, &words)?;
        columns.retain(|inherited| own.iter().all(|column| column.name != inherited.name));
        columns.extend(own);
        if words.has("PARTITION BY") {
            self.warnings.push(format!(
                "{name} is left empty, and each of its partitions is a table of its own"
            ));
        }

        let (keys, constraints): (Vec<_>, Vec<_>) =
            constraints.into_iter().partition(|item| item.has("PRIMARY KEY"));
        let has_key = !keys.is_empty() || columns.iter().any(|column| column.is_primary_key);
        let is_of_these = |key: &&Words| {
            let mut key = (*key).clone();
            let parts = key
                .skip_past("PRIMARY KEY")
                .then(|| key.group())
                .flatten()
                .map(Words::list)
                .unwrap_or_default();
            parts.into_iter().all(|mut part| {
                part.name().is_ok_and(|part| columns.iter().any(|column| column.name == part))
            })
        };
        let later_key =
            self.survey.primary_keys.get(&key_of(&name)).filter(|key| !has_key && is_of_these(key));
        let mut parts = Vec::from_iter(columns.iter().map(|column| self.definition(&name, column)));
        parts.extend(keys.iter().chain(later_key).map(Words::text));
        self.run(&format!("CREATE TABLE {table} ({})", parts.join(", ")))
            .map_err(|error| error.within(format_args!("table {name}")))?;
        columns.iter().try_for_each(|column| self.complete(&name, column))?;
        constraints.iter().try_for_each(|constraint| self.add_constraint(&name, constraint))?;
        self.tables.insert(key_of(&name), Created { name, columns });
        Ok(())
    }

    /// `words` follow the list of a table's own columns.
    fn inherited_columns(&mut self, child: &TableName, words: &Words) -> Result<Vec<Column>> {
        let mut rest = words.clone();
        let mut columns = Vec::new();
        for mut parent in rest
            .eat("INHERITS")
            .then(|| rest.group())
            .flatten()
            .map(Words::list)
            .unwrap_or_default()
        {
            let parent = parent.table_name()?;
            self.warnings.push(format!(
                "{child} has the columns of {parent}, but its rows are not part of that"
            ));
            let inherited =
                self.tables.get(&key_of(&parent)).into_iter().flat_map(|parent| &parent.columns);
            columns.extend(inherited.map(|column| Column {
                is_primary_key: false,
                constraints: Vec::new(),
                ..column.clone()
            }));
        }
        Ok(columns)
    }

    /// Gives a column what it was not created with.
    fn complete(&mut self, table: &TableName, column: &Column) -> Result<()> {
        if let Some(default) = &column.default {
            self.set_default(table, &column.name, default)?;
        }
        if let Some(formula) = &column.formula {
            let subject = format!("column {table}.{}", column.name);
            self.warnings.push(format!("the formula of {subject} is not kept for later rows"));
            let sql = format!(
                "UPDATE {} SET {} = {}",
                name_sql(table),
                quote_name(&column.name),
                formula.respelled(&self.types)
            );
            self.postponed.push(Step { sql, subject: format!("every value of {subject}") });
        }
        column.constraints.iter().try_for_each(|constraint| self.add_constraint(table, constraint))
    }

    fn set_default(&mut self, table: &TableName, column: &str, default: &Words) -> Result<()> {
        let sql = format!(
            "ALTER TABLE {} ALTER {} SET DEFAULT {}",
            name_sql(table),
            quote_name(column),
            default.respelled(&self.types)
        );
        self.attempt(&Step { sql, subject: format!("the default of {table}.{column}") })
    }

    fn add_constraint(&mut self, table: &TableName, constraint: &Words) -> Result<()> {
        let subject = format!("{} of {table}", fitted(&constraint.text(), 60));
        let step = Step {
            sql: format!(
                "ALTER TABLE {} ADD {}",
                name_sql(table),
                constraint.respelled(&self.types)
            ),
            subject,
        };
        if constraint.has("FOREIGN KEY") {
            self.postponed.push(step);
            return Ok(());
        }
        self.attempt(&step)
    }

    fn alter_table(&mut self, table: &TableName, mut action: Words) -> Result<()> {
        let whole = action.clone();
        let catalog = self.session.catalog();
        if action.begins_with("OWNER TO") {
            self.skip("changes of owner", None);
        } else if action.has("DROP") && !self.tables.contains_key(&key_of(table)) {
            self.skip("ALTER TABLE ... DROP", None);
        } else if added_primary_key(&action).is_some()
            && catalog.table(table).is_ok_and(|own| !own.has_row_id())
        {
            // The table was created with it.
        } else if CONSTRAINTS.iter().any(|word| action.begins_with(&format!("ADD {word}"))) {
            action.eat("ADD");
            self.add_constraint(table, &action)?;
        } else if action.eat("ADD") {
            action.eat("COLUMN");
            let column = Column::parse(action, self.survey)?;
            let default = column
                .default
                .as_ref()
                .map(|default| format!(" DEFAULT {}", default.respelled(&self.types)));
            let definition = self.definition(table, &column) + &default.unwrap_or_default();
            self.run(&format!("ALTER TABLE {} ADD {definition}", name_sql(table)))?;
            self.complete(table, &column)?;
        } else if action.eat("ALTER COLUMN") || action.eat("ALTER") {
            let column = action.name()?;
            if action.eat("SET DEFAULT") && sequence_in(&action).is_none() {
                self.set_default(table, &column, &action)?;
            } else if action.eat("ADD GENERATED ALWAYS") {
                self.warnings.push(format!("column {table}.{column} numbers its rows, but will also take values of their own"));
            } else if sequence_in(&action).is_none() && !action.begins_with("ADD GENERATED") {
                self.alter_as_written(table, &whole)?;
            }
        } else {
            self.alter_as_written(table, &whole)?;
        }
        Ok(())
    }

    fn alter_as_written(&mut self, table: &TableName, action: &Words) -> Result<()> {
        let sql = format!("ALTER TABLE {} {}", name_sql(table), action.respelled(&self.types));
        self.attempt(&Step { sql, subject: format!("{} of {table}", fitted(&action.text(), 60)) })
    }

    fn create_view(&mut self, mut words: Words, whole: &Words) -> Result<()> {
        let name = words.table_name()?;
        if whole.begins_with("CREATE MATERIALIZED") {
            self.warnings.push(format!("materialized view {name} becomes an ordinary view"));
        }
        let replace =
            if self.choices.replace || whole.begins_with("CREATE OR") { "OR REPLACE " } else { "" };
        let definition = words.until(&["WITH NO DATA", "WITH DATA"]).respelled(&self.types);
        self.attempt(&Step {
            sql: format!("CREATE {replace}VIEW {} {definition}", name_sql(&name)),
            subject: format!("view {name}"),
        })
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
        self.warnings.extend(skipped);
        Ok(Report { lines, warnings: self.warnings })
    }
}
