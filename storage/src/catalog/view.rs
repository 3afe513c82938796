//! Views.

use crate::TableName;

/// A query with a name. Only its text is kept, and that is read anew wherever the view is used.
#[derive(Clone, Debug)]
pub struct View {
    pub(crate) name: TableName,
    pub(crate) columns: Vec<String>,
    pub(crate) sql: String,
}

impl View {
    /// A view whose columns are named as the query's are.
    pub fn new(name: impl Into<TableName>, sql: impl Into<String>) -> Self {
        Self { name: name.into(), columns: Vec::new(), sql: sql.into() }
    }

    /// Gives the first columns other names.
    #[must_use]
    pub fn with_columns(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { columns: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// The name and schema.
    pub fn name(&self) -> &TableName {
        &self.name
    }

    /// The names that were given to its first columns.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The query.
    pub fn sql(&self) -> &str {
        &self.sql
    }
}
