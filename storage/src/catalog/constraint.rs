//! The rules on a table's rows, other than its keys.

use super::ObjectId;
use crate::{Index, IndexExpression, Result, Row, Table, TableName, Value, bail};

/// A rule that each row's values in some columns, unless one is NULL, are a key of a parent row.
#[derive(Clone, Debug)]
pub struct ForeignKey {
    pub(crate) name: String,
    pub(crate) columns: Vec<usize>,
    pub(crate) parent: Parent,
    pub(crate) on_delete: ReferentialAction,
    pub(crate) on_update: ReferentialAction,
    pub(crate) deferral: Deferral,
}

/// Whether the check of a foreign key can wait for the end of its transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Deferral {
    /// It is checked at the end of each statement.
    #[default]
    NotDeferrable,
    /// So it is, until `SET CONSTRAINTS` defers it.
    InitiallyImmediate,
    /// It is checked at the commit.
    InitiallyDeferred,
}

#[derive(Clone, Debug)]
pub(crate) enum Parent {
    Key {
        table: ObjectId,
        index: ObjectId,
    },
    /// Not yet created. No columns stand for its primary key.
    Awaited {
        table: TableName,
        columns: Vec<String>,
    },
}

/// What becomes of the rows that refer to a key when it is deleted or changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReferentialAction {
    /// Nothing, and so the change fails if there are any.
    #[default]
    NoAction,
    /// They are deleted, or take the new key.
    Cascade,
    /// Their referring columns become NULL.
    SetNull,
}

impl ForeignKey {
    /// The constraint's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The referring columns, in the order of the parent's key.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Whether `index` is the parent's key.
    pub fn refers_to(&self, index: &Index) -> bool {
        matches!(self.parent, Parent::Key { index: own, .. } if own == index.id)
    }

    /// Whether `table` is the parent.
    pub fn has_parent(&self, table: &Table) -> bool {
        matches!(self.parent, Parent::Key { table: own, .. } if own == table.id)
    }

    /// The parent's name, if it has yet to be created. Until then, no row can refer to it.
    #[doc(hidden)]
    pub fn awaited_parent(&self) -> Option<&TableName> {
        if let Parent::Awaited { table, .. } = &self.parent { Some(table) } else { None }
    }

    /// What deleting a parent row does.
    pub fn on_delete(&self) -> ReferentialAction {
        self.on_delete
    }

    /// What changing a parent's key does.
    pub fn on_update(&self) -> ReferentialAction {
        self.on_update
    }

    /// When it is checked.
    pub fn deferral(&self) -> Deferral {
        self.deferral
    }

    /// Whether a transaction may see it violated, so that no plan can rely on it.
    #[doc(hidden)]
    pub fn is_deferrable(&self) -> bool {
        self.deferral != Deferral::NotDeferrable
    }

    /// The columns that were named for a parent that has yet to be created.
    #[doc(hidden)]
    pub fn awaited_columns(&self) -> &[String] {
        if let Parent::Awaited { columns, .. } = &self.parent { columns } else { &[] }
    }

    /// Whether a change to the parent can change the referring rows.
    #[doc(hidden)]
    pub fn has_action(&self) -> bool {
        [self.on_delete, self.on_update] != [ReferentialAction::NoAction; 2]
    }
}

/// An SQL condition that no row may make false.
#[derive(Clone, Debug)]
pub struct Check {
    /// Empty until the table gives it one.
    pub(crate) name: String,
    pub(crate) sql: String,
}

impl Check {
    /// A check that will be named after its table.
    pub fn new(sql: impl Into<String>) -> Self {
        Self { name: String::new(), sql: sql.into() }
    }

    /// Names the constraint.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The constraint's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The condition.
    pub fn sql(&self) -> &str {
        &self.sql
    }
}

/// Evaluates [`Check`]s and [`IndexExpression`]s for a store, which cannot read SQL itself.
pub trait Checker {
    /// Whether the table's check at a position is true or unknown for a row.
    fn allows(&mut self, table: &Table, check: usize, row: &dyn Row) -> Result<bool>;

    /// The value of an expression of one of the table's indexes, for a row.
    fn evaluate(
        &mut self,
        table: &Table,
        expression: &IndexExpression,
        row: &dyn Row,
    ) -> Result<Value> {
        let _ = row;
        bail!(
            Unsupported,
            "table {} has an index on {}, so it must be written by SQL, or with a Checker that evaluates that",
            table.name(),
            expression.sql()
        )
    }
}
