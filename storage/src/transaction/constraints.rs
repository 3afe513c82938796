//! Giving a table its foreign keys and checks.

use super::Transaction;
use super::ddl::{free_name, positions};
use crate::catalog::Parent;
use crate::{
    Catalog, Check, Checker, Column, ForeignKey, ForeignKeyDefinition, Index, OrderedColumn,
    ReferentialAction, Result, Table, bail, names_match,
};

impl Table {
    /// `given`, or else a name made from `stem` that no other constraint has.
    fn constraint_name(&self, given: Option<String>, stem: &str) -> Result<String> {
        let is_taken = |name: &str| {
            let keys = self.foreign_keys.iter().map(ForeignKey::name);
            keys.chain(self.checks.iter().map(Check::name)).any(|known| names_match(known, name))
        };
        match given {
            Some(name) if is_taken(&name) => {
                bail!(DuplicateName, "table {} already has a constraint named {name}", self.name)
            }
            Some(name) => Ok(name),
            None => Ok(free_name(format!("{}_{stem}", self.name.name()), is_taken)),
        }
    }

    pub(super) fn add_check(&mut self, Check { name, sql }: Check) -> Result<()> {
        let name = self.constraint_name(Some(name).filter(|name| !name.is_empty()), "check")?;
        self.checks.push(Check { name, sql });
        Ok(())
    }

    pub(super) fn add_foreign_key(
        &mut self,
        definition: ForeignKeyDefinition,
        catalog: &Catalog,
    ) -> Result<()> {
        let ForeignKeyDefinition {
            name,
            columns,
            parent,
            parent_columns,
            on_delete,
            on_update,
            deferral,
        } = definition;
        let name = self.constraint_name(name, &format!("{}_fkey", columns.join("_")))?;
        let columns = positions(self, &columns)?;
        if [on_delete, on_update].contains(&ReferentialAction::SetNull)
            && let Some(column) = columns.iter().map(|c| &self.columns[*c]).find(|c| !c.nullable)
        {
            bail!(Invalid, "foreign key {name} cannot SET NULL, since {} is NOT NULL", column.name);
        }
        if catalog.view(&parent).is_ok() {
            bail!(Invalid, "foreign key {name} cannot refer to {parent}, which is a view");
        }
        let known = if parent == self.name {
            Some(&*self)
        } else {
            catalog.table(&parent).ok().map(|t| &**t)
        };
        let parent = Parent::Awaited { table: parent, columns: parent_columns };
        let mut key = ForeignKey { name, columns, parent, on_delete, on_update, deferral };
        known.into_iter().try_for_each(|parent| key.resolve(self, parent))?;
        self.foreign_keys.push(key);
        Ok(())
    }
}

impl ForeignKey {
    /// Ties a key that awaits its parent to one of that table's unique indexes.
    fn resolve(&mut self, child: &Table, parent: &Table) -> Result<()> {
        let Self { name, columns: from, parent: Parent::Awaited { columns, .. }, .. } = &*self
        else {
            return Ok(());
        };
        let to = match columns.as_slice() {
            [] if parent.has_row_id() => bail!(Invalid, "table {} has no primary key", parent.name),
            [] => parent.primary_index().key().iter().map(|key| key.column).collect(),
            names => positions(parent, names)?,
        };
        if from.len() != to.len() {
            let from = from.len();
            let to = to.len();
            bail!(Invalid, "foreign key {name} has {from} columns, but refers to {to}");
        }
        for (from, to) in from.iter().zip(&to) {
            let from = &child.columns[*from];
            let to = &parent.columns[*to];
            if from.data_type() != to.data_type() {
                let describe =
                    |column: &Column| format!("{} ({})", column.name, column.data_type());
                bail!(Type, "foreign key {name} pairs {} with {}", describe(from), describe(to));
            }
        }
        let in_key_order = |index: &Index| -> Option<Vec<usize>> {
            let referring =
                |key: &OrderedColumn| Some(from[to.iter().position(|c| *c == key.column)?]);
            (index.is_unique() && index.key().len() == to.len()).then_some(())?;
            index.key().iter().map(referring).collect()
        };
        let found =
            parent.indexes().iter().find_map(|index| Some((index.id, in_key_order(index)?)));
        let Some((index, columns)) = found else {
            if to.iter().any(|column| parent.columns[*column].collation.is_some()) {
                bail!(
                    Unsupported,
                    "foreign key {name} can refer to text with a collation only in a primary key"
                );
            }
            let parent = &parent.name;
            bail!(Invalid, "foreign key {name} must refer to a primary or unique key of {parent}")
        };
        self.columns = columns;
        self.parent = Parent::Key { table: parent.id, index };
        Ok(())
    }
}

impl Transaction {
    /// Completes the foreign keys that have been waiting for a table of this name.
    pub(super) fn receive_children(&mut self, parent: &Table) -> Result<()> {
        let awaits = |key: &ForeignKey| key.awaited_parent() == Some(&parent.name);
        let children =
            self.catalog().tables().filter(|child| child.foreign_keys.iter().any(awaits));
        for old in Vec::from_iter(children.cloned()) {
            let mut child = Table::clone(&old);
            for key in child.foreign_keys.iter_mut().filter(|key| awaits(key)) {
                key.resolve(&old, parent)
                    .map_err(|e| e.within(format_args!("table {}", old.name)))?;
            }
            self.put_table(child);
        }
        Ok(())
    }

    /// Fails unless every row of a table passes all its checks.
    #[doc(hidden)]
    pub fn verify_checks(&self, table: &Table, checker: &mut dyn Checker) -> Result<()> {
        let table = self.catalog().current(table)?;
        let mut rows = self.cursor(table.primary_index())?;
        while self.step(&mut rows)? {
            table.check(rows.record(), checker)?;
        }
        Ok(())
    }
}
