//! A SQLite database: its tables with their rows, and then whatever else can be carried over.

mod constraints;
mod file;
mod schema;
mod values;
mod views;

use std::path::Path;

use indicatif::ProgressBar;
use rusqlite::types::ValueRef as Stored;
use scrollql::engine::bail;
use scrollql::planner::quote_name;
use scrollql::storage::names_match;
use scrollql::{DataType, Error, ErrorKind, Result, Session, Value};

use self::schema::{Object, Source, SourceColumn};
use self::values::Fit;
use super::arguments::Choices;
use super::{Report, progress_bar};
use crate::interrupt;
use crate::output::{counted, printable};

struct Importer<'a> {
    source: &'a Source,
    session: &'a mut Session,
    report: Report,
    bar: ProgressBar,
}

/// The session must be in a transaction.
pub(super) fn import(session: &mut Session, path: &Path, choices: &Choices) -> Result<Report> {
    let source = Source::open(path)?;
    let mut objects = source.objects()?;
    if let Some(name) = &choices.table {
        if !objects.iter().any(|object| object.kind == "table" && names_match(&object.name, name)) {
            let message = format!("the file has no table named {name}");
            return Err(
                Error::unknown(message).suggesting(name, objects.iter().map(|object| &object.name))
            );
        }
        objects.retain(|known| names_match(&known.table, name));
    }
    let mut importer =
        Importer { source: &source, session, report: Report::default(), bar: progress_bar(0) };
    importer.make_way(&objects, choices)?;
    importer.all(&objects)?;
    let report = importer.report;
    source.require_unchanged().map(|()| report)
}

impl Importer<'_> {
    fn make_way(&mut self, objects: &[Object], choices: &Choices) -> Result<()> {
        let catalog = self.session.catalog();
        let mut tables = Vec::new();
        for Object { name, .. } in
            objects.iter().filter(|object| object.kind == "table" || object.kind == "view")
        {
            let is_table = catalog.table(name.as_str()).is_ok();
            let is_view = catalog.view(name.as_str()).is_ok();
            if (is_table || is_view) && !choices.replace {
                bail!(DuplicateName, "{name} already exists; --replace would drop it first");
            }
            tables.extend(is_table.then(|| quote_name(name)));
            if is_view {
                self.run(&format!("DROP VIEW {}", quote_name(name)))?;
            }
        }
        if tables.is_empty() {
            Ok(())
        } else {
            self.run(&format!("DROP TABLE {}", tables.join(", ")))
        }
    }

    fn all(&mut self, objects: &[Object]) -> Result<()> {
        let of_kind = |kind: &'static str| objects.iter().filter(move |object| object.kind == kind);
        for table in of_kind("table") {
            self.table(&table.name).map_err(|error| {
                error.without_place().within(format_args!("table {}", table.name))
            })?;
            self.indexes(&table.name)?;
        }
        for table in of_kind("table") {
            self.foreign_keys(&table.name)?;
            self.clauses(table)?;
        }
        self.views(of_kind("view").collect())?;
        of_kind("trigger").for_each(|object| {
            self.omit(&format!("trigger {}", object.name), "there are no triggers")
        });
        for table in of_kind("virtual") {
            let parts = of_kind("shadow").filter(|object| object.table == table.name);
            let reason = match Vec::from_iter(parts.map(|object| object.name.as_str())).join(", ") {
                parts if parts.is_empty() => "its module is SQLite's".into(),
                parts => format!("its module is SQLite's, and so are its tables {parts}"),
            };
            self.omit(&format!("virtual table {}", table.name), &reason);
        }
        if self.report.lines.is_empty() {
            self.report.lines.push("imported no tables".into());
        }
        Ok(())
    }

    fn table(&mut self, name: &str) -> Result<()> {
        let source = self.source;
        let columns = self.readable_columns(name)?;
        let mut names = Vec::from_iter(columns.iter().map(|column| column.name.as_str()));
        self.bar.set_length(source.row_count(name)?);
        let fits = self.survey(name, &columns)?;
        let mut key =
            Vec::from_iter(columns.iter().zip(&fits).filter(|(column, _)| column.place_in_key > 0));
        key.sort_by_key(|(column, _)| column.place_in_key);

        let mut elements = Vec::new();
        for (column, fit) in columns.iter().zip(&fits) {
            let mut element = format!("{} {}", quote_name(&column.name), fit.column_type());
            if fit.column_type().data_type() == DataType::Text {
                element += &self.collate(&column.collation, &format!("{name}.{}", column.name));
            }
            if column.is_not_null && !fit.has_null {
                element += " NOT NULL";
            }
            if key.len() == 1 && column.is_row_id() && fit.is_as_declared() && !fit.has_null {
                element += &format!(" IDENTITY ({}, 1)", source.next_row_id(name)?);
            }
            elements.push(element);
        }
        let key_names =
            Vec::from_iter(key.iter().map(|(column, _)| quote_name(&column.name))).join(", ");
        if key.iter().any(|(_, fit)| fit.has_null) {
            self.omit(
                &format!("the primary key of {name}"),
                "it has NULLs, and so is a unique key",
            );
            elements.push(format!("UNIQUE ({key_names})"));
        } else if !key.is_empty() {
            elements.push(format!("PRIMARY KEY ({key_names})"));
        }
        self.run(&format!("CREATE TABLE {} ({})", quote_name(name), elements.join(", ")))?;

        names.extend(self.row_id_to_keep(name, &columns)?);

        self.begin_pass(&format!("loading {name}"));
        let rows = self.session.append(name, |rows| {
            source.for_each_row(name, &names, |row| {
                self.bar.inc(1);
                if let Some(Stored::Integer(row_id)) = row.get(columns.len()) {
                    rows.set_next_row_id(*row_id);
                }
                let values = fits.iter().zip(row).map(|(fit, value)| fit.convert(*value));
                match values.collect::<Option<Vec<Value>>>() {
                    Some(values) => rows.push(values),
                    None => bail!(Conflict, "it has changed while it was being read"),
                }
            })
        });
        let rows = rows.map_err(|error| match key.iter().find(|(_, fit)| fit.is_mixed()) {
            Some((column, fit)) if error.kind() == ErrorKind::UniqueViolation => {
                error.within(fit.conversion_of(&column.name))
            }
            _ => error,
        })?;
        self.report.lines.push(format!(
            "imported {} into {}",
            counted(rows, "row"),
            quote_name(name)
        ));
        columns
            .iter()
            .zip(&fits)
            .try_for_each(|(column, fit)| self.column_details(name, column, fit))
    }

    fn readable_columns(&mut self, table: &str) -> Result<Vec<SourceColumn>> {
        let mut columns = self.source.columns(table)?;
        columns.retain(|column| {
            let refusal =
                column.is_computed.then(|| self.source.refusal_to_read(table, &column.name));
            let what = format!("the generated column {table}.{}", column.name);
            refusal.flatten().map(|reason| self.omit(&what, &reason)).is_none()
        });
        Ok(columns)
    }

    /// SQLite's name for the row id of a table that has been created, if that has a row id here too.
    fn row_id_to_keep(
        &mut self,
        table: &str,
        columns: &[SourceColumn],
    ) -> Result<Option<&'static str>> {
        let Some(row_id) = self.source.row_id_name(table, columns) else { return Ok(None) };
        if self.session.catalog().table(table)?.has_row_id() {
            return Ok(Some(row_id));
        }
        let mut key = columns.iter().filter(|column| column.place_in_key > 0);
        if !key.all(SourceColumn::is_row_id) && !self.source.has_plain_row_ids(table, row_id)? {
            self.omit(&format!("the rowid of {table}"), "a table with a primary key has none");
        }
        Ok(None)
    }

    /// SQLite lets any column hold any value, so types are found from the values, in as many passes as
    /// it takes for all to fit.
    fn survey(&self, table: &str, columns: &[SourceColumn]) -> Result<Vec<Fit>> {
        let mut fits = Vec::from_iter(columns.iter().map(|column| Fit::new(&column.declared_type)));
        let mut is_settled = false;
        let names = Vec::from_iter(columns.iter().map(|column| column.name.as_str()));
        while !std::mem::replace(&mut is_settled, true) {
            self.begin_pass(&format!("reading {table}"));
            self.source.for_each_row(table, &names, |row| {
                self.bar.inc(1);
                fits.iter_mut().zip(row).for_each(|(fit, value)| is_settled &= fit.admit(*value));
                self.session.cancel_token().check()
            })?;
        }
        Ok(fits)
    }

    fn begin_pass(&self, message: &str) {
        self.bar.set_message(printable(message));
        self.bar.set_position(0);
    }

    fn run(&mut self, sql: &str) -> Result<()> {
        if interrupt::is_pending() {
            bail!(Cancelled, "the import was cancelled");
        }
        self.session.execute(sql, ()).map(drop).map_err(Error::without_place)
    }

    /// Runs a statement that may be refused, and gives the reason if it is.
    fn refusal_of(&mut self, sql: &str) -> Result<Option<String>> {
        use ErrorKind::{Busy, Cancelled, Corrupt, Io, OutOfMemory, TimedOut};
        match self.run(sql) {
            Err(error)
                if !matches!(
                    error.kind(),
                    Busy | Cancelled | Corrupt | Io | OutOfMemory | TimedOut
                ) =>
            {
                Ok(Some(error.to_string()))
            }
            outcome => outcome.map(|()| None),
        }
    }

    fn attempt(&mut self, what: &str, sql: &str) -> Result<()> {
        self.refusal_of(sql)
            .map(|refusal| refusal.iter().for_each(|reason| self.omit(what, reason)))
    }

    fn omit(&mut self, what: &str, reason: &str) {
        self.report.warnings.push(format!("not carried over: {what}: {reason}"));
    }
}
