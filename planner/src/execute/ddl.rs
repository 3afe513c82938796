//! Carrying out the statements that change definitions.

use std::sync::Arc;

use scrollql_engine::storage::{Alteration, Catalog, IndexDefinition, Table, Transaction, View};
use scrollql_engine::{Environment, Result, bail};

use super::Changed;
use crate::bind::{Alter, Binder, Definition};
use crate::command::{CatalogChange, Checks, RowChange};
use crate::hints::Hints;
use crate::parse::AlterAction;

impl CatalogChange {
    pub(super) fn apply(
        &self,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Changed> {
        let mut changed = Changed::nothing(&environment.memory);
        let size = |table: &Table| environment.snapshot.row_count(table);
        match &self.definition {
            Definition::CreateSchema(name) => transaction.create_schema(name)?,
            Definition::CreateTable(table) => {
                let table = transaction.create_table(table.clone())?;
                if let Some(rows) = &self.rows {
                    changed = RowChange::inserting(&table, rows, self.finishing.clone())
                        .apply(transaction, environment)?;
                }
                changed.warnings = awaited_parents(&table);
            }
            Definition::CreateIndex(table, index) => {
                self.create_index(table, index.clone(), transaction, environment)?;
                changed.rows_read = size(table)?;
            }
            Definition::CreateMergedIndex(index) => {
                transaction.create_merged_index(index.clone())?
            }
            Definition::CreateView(view) => {
                if transaction.catalog().view(view.name()).is_ok() {
                    transaction.drop_view(view.name())?;
                }
                transaction.create_view(view.clone())?;
                self.bind(transaction.catalog(), environment, |binder| binder.view(view))?;
            }
            Definition::Drop(dropped) => {
                for (child, key) in &dropped.foreign_keys {
                    transaction.alter_table(child, Alteration::DropConstraint(key.clone()))?;
                }
                dropped.views.iter().try_for_each(|view| transaction.drop_view(view))?;
                transaction.drop_tables(&dropped.tables)?;
                dropped.schema.iter().try_for_each(|name| transaction.drop_schema(name))?;
            }
            Definition::DropIndex(table, name) => drop(transaction.drop_index(table, name)?),
            Definition::DropMergedIndex(name) => transaction.drop_merged_index(name)?,
            Definition::AlterTable(table, syntax) => {
                let table = self.alter(table, &syntax.actions, transaction, environment)?;
                changed.warnings = awaited_parents(&table);
            }
            Definition::Analyze(tables) => {
                for table in tables {
                    environment.cancel.check()?;
                    transaction.analyze(table)?;
                    changed.rows_read += size(table)?;
                }
            }
            Definition::SetConstraints(names, time) => transaction.set_check_time(names, *time)?,
            Definition::Nothing => {}
        }
        Ok(changed)
    }

    pub(super) fn bind<T>(
        &self,
        catalog: &Catalog,
        environment: &Environment,
        bind: impl FnOnce(&mut Binder<'_>) -> T,
    ) -> T {
        bind(&mut Binder::new(catalog, environment, &self.extensions, &Hints::default()))
    }

    fn create_index(
        &self,
        table: &Arc<Table>,
        index: IndexDefinition,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Arc<Table>> {
        let checks = self.bind(transaction.catalog(), environment, |binder| {
            Checks::for_index(table, &index, binder)
        })?;
        transaction.create_index_checked(table, index, &mut checks.checker(&environment.bindings)?)
    }

    /// Fails if that breaks a view.
    fn alter(
        &self,
        table: &Arc<Table>,
        actions: &[AlterAction],
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Arc<Table>> {
        // With a list of columns and a `*`, a view could come to give other columns under its names.
        let renames =
            actions.iter().any(|action| matches!(action, AlterAction::RenameColumn { .. }));
        let bind_view = |catalog: &Catalog, view: &View| {
            self.bind(catalog, environment, |binder| {
                let listed = if renames { 0 } else { view.columns().len() };
                let outputs = binder.view(view)?.outputs.into_iter().take(listed);
                let name = |id| binder.columns[id].field.name().to_owned();
                Result::<_>::Ok(Vec::from_iter(
                    outputs.map(|output| output.value.as_column().map(name)),
                ))
            })
        };
        let before = &Arc::clone(transaction.snapshot().catalog());
        let mut table = Arc::clone(table);
        let mut adds_check = false;
        for action in actions {
            if let Some(rebuild) = self
                .bind(transaction.catalog(), environment, |binder| binder.rebuild(&table, action))?
            {
                table = self.rebuild(&table, &rebuild, transaction, environment)?;
                continue;
            }
            for step in self.bind(transaction.catalog(), environment, |binder| {
                binder.alterations(&table, action)
            })? {
                adds_check |= matches!(
                    (action, &step),
                    (AlterAction::Add { .. }, Alter::Table(Alteration::AddCheck(_)))
                );
                table = match step {
                    Alter::Table(alteration) => transaction.alter_table(&table, alteration)?,
                    Alter::AddIndex(index) => {
                        self.create_index(&table, index, transaction, environment)?
                    }
                    Alter::DropIndex(name) => transaction.drop_index(&table, &name)?,
                };
            }
        }
        let after = transaction.catalog();
        if adds_check {
            let checks =
                self.bind(after, environment, |binder| Checks::of(&table, after, binder))?;
            transaction.verify_checks(&table, &mut checks.checker(&environment.bindings)?)?;
        }
        for view in before.views() {
            match (bind_view(before, view), bind_view(after, view)) {
                (Ok(_), Err(error)) => bail!(InUse, "the change would break {error}"),
                (Ok(old), Ok(new)) if old != new => {
                    bail!(
                        InUse,
                        "the change would give view {} other columns under the same names",
                        view.name()
                    )
                }
                _ => {}
            }
        }
        Ok(table)
    }
}

fn awaited_parents(table: &Table) -> Vec<String> {
    let keys =
        table.foreign_keys().iter().filter_map(|key| Some((key.name(), key.awaited_parent()?)));
    keys.map(|(name, parent)| {
        format!("foreign key {name} refers to table {parent}, which does not exist yet")
    })
    .collect()
}
