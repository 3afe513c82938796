//! Loading rows in bulk.

use std::io::{Read, Seek};
use std::sync::Arc;

use scrollql_engine::{Bindings, bail};
use scrollql_storage::{TableName, names_match};

use super::Session;
use super::transaction::Target;
use crate::csv::{self, ImportOptions, Imported, Progress};
use crate::loader::Loader;
use crate::variables::Variables;
use crate::{Appender, Result};

impl Session {
    /// Adds rows to a table in bulk, and returns how many. It is one statement: memory is bounded, and
    /// if `fill` or any constraint fails, no row is added.
    ///
    /// ```
    /// # use scrollql::{Database, params};
    /// # let mut session = Database::in_memory().session();
    /// session.execute("CREATE TABLE squares (n INT PRIMARY KEY, square INT)", ())?;
    /// let added = session.append("squares", |rows| (0..1000).try_for_each(|n| rows.push(params![n, n * n])))?;
    /// assert_eq!(added, 1000);
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    pub fn append(
        &mut self,
        table: impl Into<TableName>,
        fill: impl FnOnce(&mut Appender<'_, '_>) -> Result<()>,
    ) -> Result<u64> {
        self.append_columns(table, &[], fill)
    }

    /// Like [`append`](Self::append), with values for only some columns. The others get their defaults.
    pub fn append_columns(
        &mut self,
        table: impl Into<TableName>,
        columns: &[&str],
        fill: impl FnOnce(&mut Appender<'_, '_>) -> Result<()>,
    ) -> Result<u64> {
        let mut fill = Some(fill);
        let name = self.unless_hidden(table.into());
        self.load(&name, |loader| {
            let Some(fill) = fill.take() else {
                bail!(Busy, "a row of {name} was locked by another session")
            };
            loader.append(Arc::clone(loader.transaction.catalog().table(&name)?), columns, fill)
        })
    }

    /// Makes a table of a CSV or TSV file as people save one, finding its encoding, delimiter, header
    /// and types. The file is read three times, in bounded memory, and it is all or nothing.
    ///
    /// What cannot be told from the file, such as the meaning of `03/04/2024`, is an error that names
    /// the option to settle it.
    ///
    /// ```
    /// # use scrollql::{DataType, Database, csv::ImportOptions};
    /// # let mut session = Database::in_memory().session();
    /// let file = std::io::Cursor::new("Prices\n\ncode;price\n007;1,50\n");
    /// let imported = session.import_csv(file, "prices", &ImportOptions::default(), |_| {})?;
    /// let types: Vec<_> = imported.columns.iter().map(|column| column.data_type()).collect();
    /// assert_eq!((imported.rows, types), (1, vec![DataType::Text, DataType::Decimal]));
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    pub fn import_csv(
        &mut self,
        mut file: impl Read + Seek,
        table: impl Into<TableName>,
        options: &ImportOptions,
        mut progress: impl FnMut(Progress),
    ) -> Result<Imported> {
        let name = self.unless_hidden(table.into());
        self.load(&name, |loader| csv::import(loader, &mut file, &name, options, &mut progress))
    }

    /// A name in the default schema means a temporary table, if there is one.
    fn unless_hidden(&self, name: TableName) -> TableName {
        let temporary = TableName::new(TableName::TEMPORARY_SCHEMA, name.name());
        let is_hidden =
            name.schema() == TableName::DEFAULT_SCHEMA && self.catalog().has_table(&temporary);
        if is_hidden { temporary } else { name }
    }

    fn load<T>(
        &mut self,
        name: &TableName,
        mut work: impl FnMut(&mut Loader<'_>) -> Result<T>,
    ) -> Result<T> {
        self.start_statement()?;
        let mut environment = self.environment(self.transactions.view(), Bindings::new());
        let extensions = self.database.extensions();
        let cursors = &mut self.cursors;
        let is_temporary = names_match(name.schema(), TableName::TEMPORARY_SCHEMA)
            && !environment.snapshot.catalog().owns_temporary_schema();
        let target = if is_temporary { Target::Temporary } else { Target::Shared };
        self.transactions.write(target, &self.running, |transaction, _| {
            transaction.atomically(|transaction| {
                let environment = &mut environment;
                let variables = Variables::new(cursors, self.timeout);
                work(&mut Loader { transaction, environment, extensions: &extensions, variables })
            })
        })
    }
}
