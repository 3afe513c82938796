//! Tables.

use super::{Index, Membership, ObjectId, TableName, names_match};
use crate::{
    Check, Checker, Column, Error, ForeignKey, IndexExpression, Key, OrderedColumn, Record, Result,
    Value, ValueRef, bail,
};

/// The definition of a stored table. Its rows are the entries of its primary index.
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) id: ObjectId,
    pub(crate) name: TableName,
    pub(crate) columns: Vec<Column>,
    pub(crate) indexes: Vec<Index>,
    pub(crate) merged: Vec<Index>,
    pub(crate) foreign_keys: Vec<ForeignKey>,
    pub(crate) checks: Vec<Check>,
}

impl Table {
    /// A table that still needs its primary index.
    pub(crate) fn new(id: ObjectId, name: TableName, columns: Vec<Column>) -> Self {
        Self {
            id,
            name,
            columns,
            indexes: Vec::new(),
            merged: Vec::new(),
            foreign_keys: Vec::new(),
            checks: Vec::new(),
        }
    }

    /// The first index added is the primary one.
    pub(crate) fn add_index(&mut self, mut index: Index) {
        match self.indexes.first() {
            Some(primary) => index.lay_out_as_secondary(primary),
            None => index.lay_out_as_primary(self.columns.len()),
        }
        self.indexes.push(index);
    }

    pub(crate) fn add_merged(&mut self, mut index: Index, membership: Membership) {
        index.lay_out_as_member(self.primary_index(), membership);
        self.merged.push(index);
    }

    /// The name and schema.
    pub fn name(&self) -> &TableName {
        &self.name
    }

    /// The declared columns.
    pub fn columns(&self) -> &[Column] {
        let hidden = self.columns.iter().rev().take_while(|column| column.hidden).count();
        &self.columns[..self.columns.len() - hidden]
    }

    /// The declared columns and then, in a table with no primary key, the hidden row id that it
    /// is clustered on. Last come the hidden columns that hold the [expressions](Column::expression)
    /// of its indexes. Column positions everywhere refer to this list.
    pub fn all_columns(&self) -> &[Column] {
        &self.columns
    }

    /// All the columns but those that hold expressions.
    #[doc(hidden)]
    pub fn named_columns(&self) -> &[Column] {
        let computed = self.columns.iter().rev().take_while(|column| column.expression.is_some());
        &self.columns[..self.columns.len() - computed.count()]
    }

    /// Whether it has no primary key.
    #[doc(hidden)]
    pub fn has_row_id(&self) -> bool {
        self.named_columns().last().is_some_and(|column| column.hidden)
    }

    /// The expressions of its indexes, in the order of their columns.
    #[doc(hidden)]
    pub fn expressions(&self) -> impl Iterator<Item = &IndexExpression> {
        self.columns[self.named_columns().len()..].iter().flat_map(Column::expression)
    }

    /// The position of the column that holds an expression, which is added if there is none.
    pub(crate) fn column_for(&mut self, expression: &IndexExpression) -> usize {
        let holds_it = |column: &Column| column.expression.as_ref() == Some(expression);
        self.columns.iter().position(holds_it).unwrap_or_else(|| {
            self.columns.push(Column::holding(expression.clone()));
            self.name_expressions();
            self.indexes[0].lay_out_as_primary(self.columns.len());
            self.columns.len() - 1
        })
    }

    /// The position of a column.
    pub fn column_position(&self, name: &str) -> Result<usize> {
        match self.named_columns().iter().position(|column| names_match(&column.name, name)) {
            Some(position) => Ok(position),
            None => Err(Error::unknown(format!("table {} has no column named {name}", self.name))
                .with_sql_state("42703")
                .suggesting(name, self.named_columns().iter().map(Column::name))),
        }
    }

    /// Like [`column_position`](Self::column_position), but finds the columns that hold expressions too.
    #[doc(hidden)]
    pub fn any_column_position(&self, name: &str) -> Result<usize> {
        let found = self.columns.iter().position(|column| names_match(&column.name, name));
        found.map_or_else(|| self.column_position(name), Ok)
    }

    /// Names each column that holds an expression by its text, with primes to tell it from the columns before it.
    pub(crate) fn name_expressions(&mut self) {
        for position in self.named_columns().len()..self.columns.len() {
            let mut name =
                self.columns[position].expression().map_or(String::new(), |own| own.sql.clone());
            while self.columns[..position].iter().any(|other| names_match(&other.name, &name)) {
                name.push('\'');
            }
            self.columns[position].name = name;
        }
    }

    /// The index that the rows are clustered on.
    pub fn primary_index(&self) -> &Index {
        &self.indexes[0]
    }

    /// Every index, the primary one first.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// Finds an index.
    pub fn index(&self, name: &str) -> Result<&Index> {
        match self.indexes.iter().find(|index| names_match(index.name(), name)) {
            Some(index) => Ok(index),
            None => Err(Error::unknown(format!("table {} has no index named {name}", self.name))
                .suggesting(name, self.indexes.iter().map(Index::name))),
        }
    }

    /// The table's part in each merged index that it is in. The tree of one has other tables'
    /// entries too, so these are not among its [`indexes`](Self::indexes).
    pub fn merged_indexes(&self) -> &[Index] {
        &self.merged
    }

    /// Finds the table's part in a merged index.
    pub fn merged_index(&self, name: &str) -> Result<&Index> {
        match self.merged.iter().find(|index| names_match(index.name(), name)) {
            Some(index) => Ok(index),
            None => bail!(UnknownName, "table {} is in no merged index named {name}", self.name),
        }
    }

    /// Whether no two rows can have the same values in some columns, unless one of those is NULL.
    #[doc(hidden)]
    pub fn is_unique_by(&self, columns: &[OrderedColumn]) -> bool {
        let is_among =
            |key: &OrderedColumn| columns.iter().any(|column| column.column == key.column);
        self.indexes.iter().any(|index| index.is_unique() && index.key().iter().all(is_among))
    }

    /// Everything that has entries for its rows.
    pub(crate) fn all_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().chain(&self.merged)
    }

    /// The foreign keys by which this table refers to others.
    pub fn foreign_keys(&self) -> &[ForeignKey] {
        &self.foreign_keys
    }

    /// The conditions on its rows.
    pub fn checks(&self) -> &[Check] {
        &self.checks
    }

    /// Fails if a row makes one of the checks false.
    pub(crate) fn check(&self, row: Record<'_>, checker: &mut dyn Checker) -> Result<()> {
        for (position, Check { name, sql }) in self.checks.iter().enumerate() {
            let allows = checker.allows(self, position, &row);
            if !allows.map_err(|error| error.within(format_args!("check {name}")))? {
                let row = self.describe(
                    (0..self.columns().len()).map(|position| (position, row.get(position))),
                );
                bail!(
                    CheckViolation,
                    "check {name} is violated: {sql} is false for {} {row}",
                    self.name
                );
            }
        }
        Ok(())
    }

    /// Gives `value` as the column at `position` stores it, or says why it cannot.
    pub(crate) fn admit<'v>(&self, position: usize, value: ValueRef<'v>) -> Result<ValueRef<'v>> {
        let Column { name, column_type, nullable, .. } = &self.columns[position];
        if value.is_null() && !nullable {
            bail!(NotNullViolation, "column {}.{name} cannot be NULL", self.name);
        }
        column_type.fit(value).map_err(|e| e.within(format_args!("column {}.{name}", self.name)))
    }

    /// The key in the primary index of the row with these values in its key columns.
    pub(crate) fn encode_primary_key(&self, key: &[Value]) -> Result<Key> {
        let columns = self.primary_index().key();
        if key.len() != columns.len() {
            let table = self.name();
            let expected = columns.len();
            bail!(Invalid, "the key of {table} has {expected} columns, not {}", key.len());
        }
        let mut encoded = Key::new();
        for (value, column) in key.iter().zip(columns) {
            encoded.push(self.admit(column.column, value.as_ref())?, column.order);
        }
        Ok(encoded)
    }

    /// Names a row by its primary key, for a message.
    #[doc(hidden)]
    pub fn describe_row(&self, key: &[Value]) -> String {
        let columns = self.primary_index().key().iter().zip(key);
        let key = self.describe(columns.map(|(key, value)| (key.column, Ok(value.as_ref()))));
        format!("the row of {} with {key}", self.name)
    }

    /// Writes `(a, b) = (1, 'x')` for a message, given each column's position and value.
    pub(crate) fn describe<'v>(
        &self,
        columns: impl Iterator<Item = (usize, Result<ValueRef<'v>>)>,
    ) -> String {
        let (names, values): (Vec<_>, Vec<_>) = columns
            .map(|(position, value)| {
                (self.columns[position].name(), value.map_or("?".into(), ValueRef::quoted))
            })
            .unzip();
        format!("({}) = ({})", names.join(", "), values.join(", "))
    }
}
