//! Tables, indexes and foreign keys as a user describes them, by name and not yet checked.

use crate::{Check, Column, Deferral, IndexExpression, ReferentialAction, SortOrder, TableName};

/// One column of a key, or an expression. A plain name converts to an ascending column.
#[derive(Clone, Debug)]
pub struct IndexKey {
    pub(crate) value: KeyValue,
    pub(crate) order: SortOrder,
}

#[derive(Clone, Debug)]
pub(crate) enum KeyValue {
    Column(String),
    Expression(IndexExpression),
}

impl IndexKey {
    /// A column, sorted in an order.
    pub fn new(column: impl Into<String>, order: SortOrder) -> Self {
        Self { value: KeyValue::Column(column.into()), order }
    }

    /// An expression, sorted in an order. A primary key or a merged index cannot have one.
    pub fn expression(expression: IndexExpression, order: SortOrder) -> Self {
        Self { value: KeyValue::Expression(expression), order }
    }

    /// What the key gives to the name of an index: the column, or the expression's first word.
    pub(crate) fn label(&self) -> &str {
        match &self.value {
            KeyValue::Column(name) => name,
            KeyValue::Expression(expression) => {
                let mut words = expression.sql.split(|c: char| !c.is_alphanumeric() && c != '_');
                words.find(|word| !word.is_empty()).unwrap_or("expr")
            }
        }
    }
}

impl From<&str> for IndexKey {
    fn from(column: &str) -> Self {
        Self::new(column, SortOrder::ASC)
    }
}

/// An index to create. One with no name is named after its table and columns.
#[derive(Clone, Debug)]
pub struct IndexDefinition {
    pub(crate) name: Option<String>,
    pub(crate) key: Vec<IndexKey>,
    pub(crate) unique: bool,
    pub(crate) condition: Option<IndexExpression>,
}

impl IndexDefinition {
    /// An index on some columns.
    pub fn new(key: impl IntoIterator<Item: Into<IndexKey>>) -> Self {
        Self {
            name: None,
            key: key.into_iter().map(Into::into).collect(),
            unique: false,
            condition: None,
        }
    }

    /// Names the index.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Forbids two rows with the same key.
    #[must_use]
    pub fn unique(self) -> Self {
        Self { unique: true, ..self }
    }

    /// Makes the index a partial one, of the rows for which an SQL condition is true.
    #[must_use]
    pub fn only_where(self, condition: IndexExpression) -> Self {
        Self { condition: Some(condition), ..self }
    }

    /// The expressions among the keys, and the condition.
    #[doc(hidden)]
    pub fn expressions(&self) -> impl Iterator<Item = &IndexExpression> {
        let keys = self.key.iter().filter_map(|key| match &key.value {
            KeyValue::Expression(expression) => Some(expression),
            KeyValue::Column(_) => None,
        });
        keys.chain(&self.condition)
    }
}

impl<K: Into<IndexKey>, const N: usize> From<[K; N]> for IndexDefinition {
    fn from(key: [K; N]) -> Self {
        Self::new(key)
    }
}

/// A merged index to create: one tree in which the entries of several tables are interleaved by
/// their keys. A row comes just before those of other tables whose keys continue its own, so a
/// master and its details are one range.
#[derive(Clone, Debug)]
pub struct MergedIndexDefinition {
    pub(crate) name: String,
    pub(crate) members: Vec<MergedMember>,
}

impl MergedIndexDefinition {
    /// An index of two or more tables of one schema, whose keys all begin with one type.
    pub fn new(name: impl Into<String>, members: impl IntoIterator<Item = MergedMember>) -> Self {
        Self { name: name.into(), members: members.into_iter().collect() }
    }
}

/// One table of a [`MergedIndexDefinition`].
#[derive(Clone, Debug)]
pub struct MergedMember {
    pub(crate) table: TableName,
    pub(crate) key: Vec<IndexKey>,
    pub(crate) included: Option<Vec<String>>,
}

impl MergedMember {
    /// A copy of each whole row, under a key.
    pub fn new(table: impl Into<TableName>, key: impl IntoIterator<Item: Into<IndexKey>>) -> Self {
        Self { table: table.into(), key: key.into_iter().map(Into::into).collect(), included: None }
    }

    /// Copies only the key, the primary key and these columns.
    #[must_use]
    pub fn including(self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { included: Some(columns.into_iter().map(Into::into).collect()), ..self }
    }
}

/// A foreign key to create.
#[derive(Clone, Debug)]
pub struct ForeignKeyDefinition {
    pub(crate) name: Option<String>,
    pub(crate) columns: Vec<String>,
    pub(crate) parent: TableName,
    /// Empty for the parent's primary key.
    pub(crate) parent_columns: Vec<String>,
    pub(crate) on_delete: ReferentialAction,
    pub(crate) on_update: ReferentialAction,
    pub(crate) deferral: Deferral,
}

impl ForeignKeyDefinition {
    /// Columns that refer to the primary key of `parent`, which may be created later.
    pub fn new(
        columns: impl IntoIterator<Item: Into<String>>,
        parent: impl Into<TableName>,
    ) -> Self {
        let columns = columns.into_iter().map(Into::into).collect();
        Self {
            name: Default::default(),
            columns,
            parent: parent.into(),
            parent_columns: Default::default(),
            on_delete: Default::default(),
            on_update: Default::default(),
            deferral: Default::default(),
        }
    }

    /// Says what becomes of the rows that refer to a row that is deleted.
    #[must_use]
    pub fn on_delete(self, on_delete: ReferentialAction) -> Self {
        Self { on_delete, ..self }
    }

    /// Says what becomes of the rows that refer to a key that is changed.
    #[must_use]
    pub fn on_update(self, on_update: ReferentialAction) -> Self {
        Self { on_update, ..self }
    }

    /// Says whether its check can wait for the commit.
    #[must_use]
    pub fn deferral(self, deferral: Deferral) -> Self {
        Self { deferral, ..self }
    }

    /// Refers to these columns of the parent, which must be a primary or unique key.
    #[must_use]
    pub fn referring_to(self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { parent_columns: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Names the constraint.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

/// A table to create.
#[derive(Clone, Debug)]
#[must_use]
pub struct TableDefinition {
    pub(crate) name: TableName,
    pub(crate) columns: Vec<Column>,
    /// More than one is reported when the table is created.
    pub(crate) primary_keys: Vec<IndexDefinition>,
    pub(crate) indexes: Vec<IndexDefinition>,
    pub(crate) foreign_keys: Vec<ForeignKeyDefinition>,
    pub(crate) checks: Vec<Check>,
}

impl TableDefinition {
    /// A table with no columns yet.
    pub fn new(name: impl Into<TableName>) -> Self {
        Self {
            name: name.into(),
            columns: Default::default(),
            primary_keys: Default::default(),
            indexes: Default::default(),
            foreign_keys: Default::default(),
            checks: Default::default(),
        }
    }

    /// Adds a column.
    pub fn column(mut self, column: Column) -> Self {
        self.columns.push(column);
        self
    }

    /// Clusters the table on a unique key, whose columns become NOT NULL. A table without one is
    /// clustered on a hidden row id.
    pub fn primary_key(mut self, key: impl Into<IndexDefinition>) -> Self {
        self.primary_keys.push(key.into().unique());
        self
    }

    /// Adds a secondary index.
    pub fn index(mut self, index: impl Into<IndexDefinition>) -> Self {
        self.indexes.push(index.into());
        self
    }

    /// Adds a check. The table can then be written only with a [`Checker`](crate::Checker), as SQL does.
    pub fn check(mut self, check: Check) -> Self {
        self.checks.push(check);
        self
    }

    /// Adds a foreign key.
    pub fn foreign_key(mut self, key: ForeignKeyDefinition) -> Self {
        self.foreign_keys.push(key);
        self
    }
}
