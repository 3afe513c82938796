//! Statements that change a store.

use scrollql_engine::storage::Transaction;
use scrollql_engine::{
    Cursor, Environment, Fields, MemoryBudget, Parameter, Plan, Result, RowBuffer, bail,
};

use super::definition::CatalogChange;
use super::rows::RowChange;
use crate::bind::current_key_parameter;
use crate::parse::on_large_stack;

/// A statement that changes rows or definitions.
#[derive(Debug)]
pub struct Change(pub(super) Kind);

#[derive(Debug)]
pub(super) enum Kind {
    Rows(RowChange),
    Catalog(CatalogChange),
}

/// What a [`Change`] did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Changed {
    /// The rows inserted, updated or deleted.
    pub rows: u64,
    /// The table rows and index entries looked at to find them, or to build an index.
    pub rows_read: u64,
    /// The rows of RETURNING, whose columns are the change's [`fields`](Change::fields).
    pub returned: RowBuffer,
    /// What the user may want to know.
    pub warnings: Vec<String>,
}

impl Changed {
    pub(super) fn nothing(memory: &MemoryBudget) -> Self {
        Self {
            rows: 0,
            rows_read: 0,
            returned: RowBuffer::new(memory.reservation()),
            warnings: Vec::new(),
        }
    }
}

impl Change {
    /// Makes the whole change or none of it. The environment's snapshot should be the
    /// transaction's own: reading that, and not the changing trees, is what keeps a statement from
    /// meeting the rows that it has written.
    pub fn apply(
        &self,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Changed> {
        match &self.0 {
            Kind::Rows(RowChange { cursor: Some(name), .. }) => {
                bail!(State, "a change WHERE CURRENT OF {name} needs that cursor")
            }
            Kind::Rows(change) => change.apply(transaction, environment),
            Kind::Catalog(change) => on_large_stack(|| {
                transaction.atomically(|transaction| change.apply(transaction, environment))
            }),
        }
    }

    /// The columns of RETURNING. With no such clause there are none.
    pub fn fields(&self) -> Fields {
        match &self.0 {
            Kind::Rows(RowChange { returning: Some(rows), .. }) => rows.plan.fields().clone(),
            _ => Fields::default(),
        }
    }

    /// The name in WHERE CURRENT OF, if the change has that clause.
    pub fn cursor_name(&self) -> Option<&str> {
        match &self.0 {
            Kind::Rows(change) => change.cursor.as_deref(),
            Kind::Catalog(_) => None,
        }
    }

    /// Like [`apply`](Self::apply) for a change WHERE CURRENT OF, whatever name it gives the cursor.
    pub fn apply_at(
        &self,
        cursor: &mut Cursor,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Changed> {
        let Kind::Rows(change @ RowChange { table, alias, cursor: Some(_), .. }) = &self.0 else {
            bail!(Invalid, "only an UPDATE or a DELETE with WHERE CURRENT OF takes a cursor");
        };
        let base = cursor.plan().base_table(table, alias.as_deref())?;
        if let Some(column) = change.assigned.iter().find(|column| !base.is_assignable(**column)) {
            let name = table.columns()[*column].name();
            bail!(Invalid, "column {name} is not in the cursor's FOR UPDATE OF list");
        }
        cursor.change_current(table, alias.as_deref(), transaction, |transaction, key| {
            let mut environment = environment.clone();
            for (position, value) in key.iter().enumerate() {
                environment.bindings.set(&current_key_parameter(position), value.as_ref());
            }
            change.apply(transaction, &environment)
        })
    }

    pub(super) fn parameters(&self) -> Vec<&Parameter> {
        match &self.0 {
            Kind::Rows(change) => change
                .plans()
                .flat_map(Plan::parameters)
                .chain(change.checks.parameters())
                .collect(),
            Kind::Catalog(change) => {
                change.rows.iter().flat_map(Plan::parameters).chain([&change.now]).collect()
            }
        }
    }
}
