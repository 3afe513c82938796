//! Foreign keys, checked from both ends for one edit.

use std::collections::HashMap;
use std::sync::Arc;

use super::Transaction;
use super::pending::{Entry, EntryEncoder, Pending};
use crate::{
    Catalog, Direction, Error, ErrorKind, ForeignKey, Index, Key, Place, Record, Result, Table,
};

pub(super) struct References {
    /// The edited table's own foreign keys, with the parent keys that its new rows need.
    needed: Vec<Check>,
    /// The foreign keys that refer to the edited table, with the keys that it has given up.
    given_up: Vec<Check>,
    old_key: EntryEncoder,
    new_key: EntryEncoder,
}

struct Check {
    child: Arc<Table>,
    foreign_key: ForeignKey,
    parent: Arc<Table>,
    parent_index: Index,
    /// Where the key's values are in a row of the edited table.
    columns: Vec<usize>,
    /// Keys of `parent_index`, each with a record of its values.
    keys: Pending,
}

impl References {
    pub(super) fn new(catalog: &Catalog, table: &Arc<Table>) -> Result<Self> {
        let needed = table.foreign_keys().iter().map(|key| Check::new(catalog, table, key));
        let given_up = catalog.references_to(table).map(|(child, key)| {
            let check = Check::new(catalog, child, key)?;
            let columns = check.parent_index.key().iter().map(|key| key.column).collect();
            Ok(Check { columns, ..check })
        });
        Ok(Self {
            needed: needed.collect::<Result<_>>()?,
            given_up: given_up.collect::<Result<_>>()?,
            old_key: EntryEncoder::default(),
            new_key: EntryEncoder::default(),
        })
    }

    pub(super) fn size(&self) -> usize {
        self.needed.iter().chain(&self.given_up).map(|check| check.keys.size()).sum()
    }

    /// Takes note of one row's change.
    pub(super) fn note(
        &mut self,
        old: Option<Record>,
        new: Option<Record>,
        row: u64,
    ) -> Result<()> {
        for (checks, from, to) in [(&mut self.needed, old, new), (&mut self.given_up, new, old)] {
            let Some(to) = to else { continue };
            for Check { parent_index, columns, keys, .. } in checks {
                let before = match from {
                    Some(from) => self.old_key.encode_probe(parent_index, columns, from, row)?,
                    None => None,
                };
                if let Some(entry) = self.new_key.encode_probe(parent_index, columns, to, row)?
                    && before.is_none_or(|before| before.key != entry.key)
                {
                    keys.push(entry);
                }
            }
        }
        Ok(())
    }

    /// Drops the noted keys that the parent has now. Should one of them go later in the edit, it
    /// is noted again as given up.
    pub(super) fn forget_satisfied(&mut self, transaction: &Transaction) -> Result<()> {
        for check in self.needed.iter_mut().chain(&mut self.given_up) {
            let mut parent = transaction.cursor(&check.parent_index)?;
            check.keys.retain(|entry| Ok(!parent.seek(entry.key)?))?;
        }
        Ok(())
    }

    /// Judges the keys that [`forget_satisfied`](Self::forget_satisfied) has left.
    pub(super) fn finish(&mut self, transaction: &Transaction) -> Result<()> {
        for check in &self.needed {
            if let Some(entry) = check.keys.earliest() {
                return Err(check.violation(entry, &format!("is not in {}", check.parent.name())));
            }
        }
        for check in &mut self.given_up {
            check.keep_referenced(transaction)?;
            if let Some(entry) = check.keys.earliest() {
                let parent = check.parent.name();
                return Err(
                    check.violation(entry, &format!("still refers to this row of {parent}"))
                );
            }
        }
        Ok(())
    }
}

impl Check {
    fn new(catalog: &Catalog, child: &Arc<Table>, foreign_key: &ForeignKey) -> Result<Self> {
        let (parent, parent_index) = catalog.parent_of(foreign_key)?;
        Ok(Self {
            child: Arc::clone(child),
            foreign_key: foreign_key.clone(),
            parent: Arc::clone(parent),
            parent_index: parent_index.clone(),
            columns: foreign_key.columns.clone(),
            keys: Pending::default(),
        })
    }

    /// Keeps the keys that a child row refers to.
    fn keep_referenced(&mut self, transaction: &Transaction) -> Result<()> {
        let columns = self.foreign_key.columns();
        // For an index that begins with the foreign key: the key's field for each of its columns.
        let fields_for = |index: &Index| -> Option<Vec<usize>> {
            let leading = index.searchable().get(..columns.len())?;
            leading.iter().map(|key| columns.iter().position(|c| *c == key.column)).collect()
        };
        let mut indexes = self.child.indexes().iter();
        let Some((index, fields)) = indexes.find_map(|index| Some((index, fields_for(index)?)))
        else {
            return self.keep_referenced_by_scan(transaction);
        };
        let mut children = transaction.cursor(index)?;
        let mut prefix = Key::new();
        self.keys.retain(|entry| {
            prefix.clear();
            for (field, key) in fields.iter().zip(index.order()) {
                prefix.push(Record::new(entry.record).get(*field)?, key.order);
            }
            let found = children.seek(&prefix)? || children.step(Direction::Forward)?;
            Ok(found && children.key().starts_with(&prefix))
        })
    }

    /// Reads the child table once, however many keys there are.
    fn keep_referenced_by_scan(&mut self, transaction: &Transaction) -> Result<()> {
        let mut referenced = HashMap::new();
        self.keys.retain(|entry| Ok(referenced.insert(entry.key.to_vec(), false).is_none()))?;
        let mut children = transaction.cursor(self.child.primary_index())?;
        let (mut encoder, columns) = (EntryEncoder::default(), self.foreign_key.columns());
        while !referenced.is_empty() && children.step(Direction::Forward)? {
            let probe = encoder.encode_probe(&self.parent_index, columns, children.record(), 0)?;
            if let Some(found) = probe.and_then(|probe| referenced.get_mut(probe.key)) {
                *found = true;
            }
        }
        self.keys.retain(|entry| Ok(referenced[entry.key]))
    }

    fn violation(&self, entry: Entry<'_>, problem: &str) -> Error {
        let record = Record::new(entry.record);
        let columns = self.foreign_key.columns().iter().enumerate();
        let key = self.child.describe(columns.map(|(field, column)| (*column, record.get(field))));
        let (name, child) = (self.foreign_key.name(), self.child.name());
        let message = format!("foreign key {name} is violated: {child} {key} {problem}");
        Error::new(ErrorKind::ForeignKeyViolation, message).at(Place::Row(entry.row))
    }
}
