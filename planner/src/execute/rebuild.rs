//! Carrying out a [`Rebuild`].

use std::sync::Arc;

use scrollql_engine::storage::{Alteration, Column, FromValue, Table, Transaction};
use scrollql_engine::{Direction, Environment, Error, Result};

use crate::bind::{Rebuild, with_draws};
use crate::command::{CatalogChange, Checks};
use crate::parse::Define;

impl CatalogChange {
    /// The old rows are read from a snapshot, so the old table can be dropped first and leave its names free.
    pub(super) fn rebuild(
        &self,
        old: &Arc<Table>,
        rebuild: &Rebuild,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Arc<Table>> {
        let before = transaction.snapshot();
        for child in before.catalog().tables().filter(|child| child.name() != old.name()) {
            for key in child.foreign_keys().iter().filter(|key| key.has_parent(old)) {
                transaction.alter_table(child, Alteration::DropConstraint(key.name().into()))?;
            }
        }
        transaction.drop_tables(std::slice::from_ref(old))?;
        self.define(&rebuild.create, transaction, environment)?;
        let current = |transaction: &Transaction| transaction.catalog().table(old.name()).cloned();
        let table = current(transaction)?;

        let catalog = transaction.catalog();
        let checks =
            self.bind(catalog, environment, |binder| Checks::of(&table, catalog, binder))?;
        let mut new_row = rebuild.row.evaluator();
        new_row.bind(&environment.bindings)?;
        let mut rows = before.cursor(old.primary_index())?;
        let filled =
            transaction.edit_checked(&table, &mut checks.checker(&environment.bindings)?, |edit| {
                while rows.step(Direction::Forward)? {
                    environment.cancel.check()?;
                    if table.has_row_id() {
                        edit.set_next_row_id(i64::from_value(
                            rows.record().get(old.columns().len())?,
                        )?);
                    }
                    edit.insert(&with_draws(&mut new_row, &rows.record())?)?;
                }
                Ok(())
            });
        filled.map_err(Error::without_place)?;
        transaction.continue_numbering(&table, old, &before)?;

        rebuild
            .restore
            .iter()
            .try_for_each(|define| self.define(define, transaction, environment))?;
        if old.columns().iter().filter_map(Column::statistics).next().is_some() {
            transaction.analyze(&*current(transaction)?)?;
        }
        current(transaction)
    }

    /// A place in the text of such a statement would mean nothing to the user.
    fn define(
        &self,
        define: &Define,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<()> {
        let mut environment = environment.clone();
        environment.snapshot = transaction.snapshot();
        let bound = self
            .bind(transaction.catalog(), &environment, |binder| binder.define(define, &mut None));
        let change = bound.map(|definition| Self {
            definition,
            rows: None,
            finishing: None,
            extensions: self.extensions.clone(),
            now: self.now.clone(),
        });
        change
            .and_then(|change| change.apply(transaction, &environment))
            .map(drop)
            .map_err(Error::without_place)
    }
}
