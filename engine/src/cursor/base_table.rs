//! The tables that can be changed through a cursor.

use std::sync::Arc;

use crate::storage::{Table, names_match};

/// A table that gives one row to each row of a cursor's plan, and where that row's key is.
#[derive(Clone, Debug)]
#[must_use]
pub struct BaseTable {
    table: Arc<Table>,
    alias: Option<String>,
    key_columns: Vec<usize>,
    assignable: Option<Vec<usize>>,
}

impl BaseTable {
    /// `key_columns` are the positions, among the plan's columns, of the table's primary key.
    pub fn new(table: &Arc<Table>, key_columns: impl Into<Vec<usize>>) -> Self {
        Self {
            table: Arc::clone(table),
            alias: None,
            key_columns: key_columns.into(),
            assignable: None,
        }
    }

    /// Tells this use of the table from others in the same plan.
    pub fn alias(self, alias: impl Into<String>) -> Self {
        Self { alias: Some(alias.into()), ..self }
    }

    /// Lets SQL assign to only these columns of the table, as `FOR UPDATE OF` does.
    pub fn assigning_only(self, columns: impl Into<Vec<usize>>) -> Self {
        Self { assignable: Some(columns.into()), ..self }
    }

    /// Whether SQL may assign to a column of the table.
    pub fn is_assignable(&self, column: usize) -> bool {
        self.assignable.as_ref().is_none_or(|assignable| assignable.contains(&column))
    }

    pub(super) fn table(&self) -> &Table {
        &self.table
    }

    pub(super) fn key_columns(&self) -> &[usize] {
        &self.key_columns
    }

    pub(super) fn is_called(&self, name: &str) -> bool {
        names_match(self.alias.as_deref().unwrap_or(self.table.name().name()), name)
    }
}
