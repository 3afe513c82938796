//! A user's own tables and queries, from a folder with a `load.sql` and a `queries.sql`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use scrollql::Database;
use scrollql::storage::{self, Index};

use super::{Dataset, Table};

impl Dataset {
    /// The tables and indexes that the folder's `load.sql` makes. Each table needs a primary key.
    pub(crate) fn of_folder(folder: &Path) -> Result<Self> {
        let script = read(folder, "load.sql")?;
        let database = Database::in_memory();
        // COPY names its files from the working directory.
        let start = std::env::current_dir()?;
        std::env::set_current_dir(folder)?;
        let loaded = database.session().execute_script(&script);
        std::env::set_current_dir(start)?;
        loaded.context("load.sql")?;

        let snapshot = database.store().snapshot();
        let mut data = Self::new(Vec::new(), &[]);
        for stored in snapshot.catalog().tables() {
            let name = stored.name().name();
            let columns =
                stored.columns().iter().map(|c| format!("{} {}", c.name(), c.data_type()));
            let key = key_of(stored, stored.primary_index())?;
            let mut table = Table::new(name, Vec::from_iter(columns).join(", "), &key);
            let mut cursor = snapshot.cursor(stored.primary_index())?;
            for rank in 0..cursor.len() {
                cursor.select(rank)?;
                let record = cursor.record();
                table.push(
                    (0..table.width)
                        .map(|column| record.get(column))
                        .collect::<Result<Vec<_>, _>>()?,
                );
            }
            for index in stored.indexes().iter().filter(|index| !index.is_primary()) {
                data.indexes.push(format!("{name} ({})", key_of(stored, index)?));
            }
            data.tables.push(table);
        }
        Ok(data)
    }
}

/// The lines of the folder's `queries.sql` that are not blank or comments.
pub(crate) fn queries_of_folder(folder: &Path) -> Result<Vec<String>> {
    let text = read(folder, "queries.sql")?;
    let lines =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("--"));
    let queries = Vec::from_iter(lines.map(|line| line.trim_end_matches(';').to_owned()));
    ensure!(!queries.is_empty(), "queries.sql has no queries");
    Ok(queries)
}

fn read(folder: &Path, name: &str) -> Result<String> {
    let path = folder.join(name);
    std::fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
}

fn key_of(table: &storage::Table, index: &Index) -> Result<String> {
    let names = index.key().iter().map(|key| Some(table.columns().get(key.column)?.name()));
    let names: Option<Vec<_>> = names.collect();
    let problem = || format!("{} needs a primary key, and indexes of plain columns", table.name());
    Ok(names.with_context(problem)?.join(", "))
}
