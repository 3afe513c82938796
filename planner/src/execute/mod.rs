//! Carrying out the statements that change a store. Queries need nothing of the kind: the engine runs their plans.

mod ddl;
mod rebuild;
mod rows;

use scrollql_engine::storage::Transaction;
use scrollql_engine::{Cursor, Environment, MemoryBudget, Result, RowBuffer, bail};

use crate::bind::current_key_parameter;
use crate::command::{Change, ChangeKind, RowChange};
use crate::parse::on_large_stack;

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
    fn nothing(memory: &MemoryBudget) -> Self {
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
            ChangeKind::Rows(RowChange { cursor: Some(name), .. }) => {
                bail!(State, "a change WHERE CURRENT OF {name} needs that cursor")
            }
            ChangeKind::Rows(change) => change.apply(transaction, environment),
            ChangeKind::Catalog(change) => on_large_stack(|| {
                transaction.atomically(|transaction| change.apply(transaction, environment))
            }),
        }
    }

    /// Like [`apply`](Self::apply) for a change WHERE CURRENT OF, whatever name it gives the cursor.
    pub fn apply_at(
        &self,
        cursor: &mut Cursor,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Changed> {
        let ChangeKind::Rows(change @ RowChange { table, alias, cursor: Some(_), .. }) = &self.0
        else {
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
}
