//! Statements that change a store.

use std::sync::Arc;

use scrollql_engine::storage::{Place, Table, Transaction};
use scrollql_engine::{
    Cursor, Description, Environment, Error, Explanation, Plan, Result, Rows, Value, bail,
};

use crate::bind::{Definition, WriteKind, current_key_parameter};

/// An INSERT, UPDATE, DELETE, CREATE or DROP.
#[derive(Debug)]
pub struct Change(pub(super) Kind);

#[derive(Debug)]
pub(super) enum Kind {
    Rows(RowChange),
    Catalog(Definition),
}

#[derive(Debug)]
pub(super) struct RowChange {
    pub(super) table: Arc<Table>,
    pub(super) kind: WriteKind,
    /// Gives the key of each row to update or delete, and then the row to update to or insert.
    pub(super) source: Plan,
    /// Where each row of a VALUES list stands.
    pub(super) row_places: Vec<Place>,
    pub(super) alias: Option<String>,
    /// The columns that an UPDATE assigns to.
    pub(super) assigned: Vec<usize>,
    /// The name in WHERE CURRENT OF. The source then takes the row's key as parameters.
    pub(super) cursor: Option<String>,
}

/// What a [`Change`] did.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Changed {
    /// The rows inserted, updated or deleted.
    pub rows: u64,
    /// The table rows and index entries looked at to find them, or to build an index.
    pub rows_read: u64,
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
            Kind::Catalog(definition) => {
                definition.apply(transaction)?;
                let rows_read = match definition {
                    Definition::CreateIndex(table, _) => environment.snapshot.row_count(table)?,
                    _ => 0,
                };
                Ok(Changed { rows: 0, rows_read })
            }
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

    pub(super) fn source(&self) -> Option<&Plan> {
        match &self.0 {
            Kind::Rows(change) => Some(&change.source),
            Kind::Catalog(_) => None,
        }
    }
}

impl RowChange {
    pub(super) fn explain(&self) -> Explanation {
        let description =
            Description::new(format!("{:?}", self.kind)).detail(self.table.name()).detail(
                self.cursor
                    .as_ref()
                    .map_or(String::new(), |name| format!("at the current row of {name}")),
            );
        Explanation::above(description, [self.source.explain()])
    }

    fn apply(&self, transaction: &mut Transaction, environment: &Environment) -> Result<Changed> {
        let mut rows = Rows::open(&self.source, environment)?;
        let mut values = vec![Value::Null; self.source.fields().len()];
        let key_width = self.table.primary_index().key().len();
        let outcome = transaction.edit(&self.table, |edit| {
            let mut changed = 0;
            while let Some(row) = rows.next()? {
                for (value, slot) in row.values().zip(&mut values) {
                    slot.assign(value?);
                }
                changed += u64::from(match self.kind {
                    WriteKind::Insert => edit.insert(&values).map(|()| true),
                    WriteKind::Update => edit.update(&values[..key_width], &values[key_width..]),
                    WriteKind::Delete => edit.delete(&values),
                }?);
            }
            Ok(changed)
        });
        Ok(Changed {
            rows: outcome.map_err(|error| self.relocate(error))?,
            rows_read: rows.rows_read(),
        })
    }

    /// A row's number means something only for a VALUES list, where it gives a place in the text.
    fn relocate(&self, error: Error) -> Error {
        let Some(Place::Row(number)) = error.place() else { return error };
        match self.row_places.get(*number as usize - 1) {
            Some(place) => error.at(place.clone()),
            None => error.without_place(),
        }
    }
}
