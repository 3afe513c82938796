//! Checking that a store is sound.

use std::hash::BuildHasher;
use std::sync::Arc;

use crate::transaction::verify_foreign_key;
use crate::{
    CancelToken, Error, ErrorKind, Index, Key, Record, RecordWriter, Result, Snapshot, Store,
    Table, ValueRef,
};

/// What [`Store::check`] looked at, and what it found wrong.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct CheckReport {
    /// The tables that are sound.
    pub tables: u64,
    /// Their rows.
    pub rows: u64,
    /// Their indexes, other than the primary ones.
    pub indexes: u64,
    /// Their foreign keys.
    pub foreign_keys: u64,
    /// The first problem in the file's pages, and the first in each table. None means that all is well.
    pub problems: Vec<Error>,
}

impl Store {
    /// Reads everything: the checksums of the file, the counts and order of each tree, each value
    /// against its column, each index against its table, and each foreign key. Others may write
    /// meanwhile. It fails only if it is stopped.
    pub fn check(&self, cancel: &CancelToken) -> Result<CheckReport> {
        let mut report = CheckReport::default();
        if let Some(pager) = &self.0.pager {
            report.note(pager.verify(cancel))?;
        }
        for listed in self.snapshot().catalog().tables() {
            // Meeting damage spoils a snapshot, and the next table may yet be sound.
            let snapshot = self.snapshot();
            let Ok(table) = snapshot.table(listed.name()) else { continue };
            let outcome = check_table(&snapshot, &table, cancel).map(|rows| {
                report.tables += 1;
                report.rows += rows;
                report.indexes += table.all_indexes().count() as u64 - 1;
                report.foreign_keys += table.foreign_keys().len() as u64;
            });
            report.note(
                outcome.map_err(|error| error.within(format_args!("table {}", table.name()))),
            )?;
        }
        Ok(report)
    }
}

impl CheckReport {
    fn note(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if !matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::TimedOut) => {
                self.problems.push(error);
                Ok(())
            }
            outcome => outcome,
        }
    }
}

/// Stands for a set of entries, in whatever order they come. So an index is compared with its table
/// in one pass over each.
#[derive(Clone, Copy, Default, PartialEq)]
struct Digest {
    entries: u64,
    sum: u64,
}

impl Digest {
    fn add(&mut self, key: &[u8], record: &[u8]) {
        let hash = foldhash::quality::FixedState::default().hash_one((key, record));
        self.entries += 1;
        self.sum = self.sum.wrapping_add(hash);
    }
}

/// Returns how many rows it has.
fn check_table(snapshot: &Snapshot, table: &Arc<Table>, cancel: &CancelToken) -> Result<u64> {
    let mut expected = Vec::from_iter(table.all_indexes().map(|_| Digest::default()));
    let mut key = Key::new();
    let mut writer = RecordWriter::default();
    let found_rows = digest_of(snapshot, table.primary_index(), cancel, |row| {
        for position in 0..table.all_columns().len() {
            table.admit(position, row.get(position)?)?;
        }
        for (index, digest) in table.all_indexes().zip(&mut expected) {
            if index.has_row(row)? {
                index.encode_key(row, &mut key)?;
                digest.add(&key, index.encode_record(row, &mut writer)?);
            }
        }
        Ok(())
    })?;
    for (index, expected) in table.all_indexes().zip(expected) {
        let found = if index.is_primary() {
            found_rows
        } else {
            digest_of(snapshot, index, cancel, |_| Ok(()))?
        };
        if found != expected {
            return Err(Error::corrupt(format_args!(
                "the {} entries of index {} do not match the {} rows",
                found.entries,
                index.name(),
                expected.entries
            )));
        }
    }
    for key in table.foreign_keys() {
        verify_foreign_key(snapshot, table, key, cancel)?;
    }
    Ok(found_rows.entries)
}

/// In a merged index, only this table's entries count.
fn digest_of(
    snapshot: &Snapshot,
    index: &Index,
    cancel: &CancelToken,
    mut visit: impl FnMut(Record<'_>) -> Result<()>,
) -> Result<Digest> {
    let mut digest = Digest::default();
    let member = index.member_number();
    snapshot.0.tree(index)?.verify(&snapshot.0.source, &mut |key, bytes| {
        cancel.check()?;
        let record = Record::new(bytes);
        if let Some(number) = member
            && record.get(0)? != ValueRef::Integer(number.into())
        {
            return Ok(());
        }
        digest.add(key, bytes);
        visit(record)
    })?;
    Ok(digest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::State;
    use crate::tree::Tree;

    use crate::{Column, DataType, ForeignKeyDefinition, StoreOptions, TableDefinition, Value};

    /// The problem that is found once the trees of a sound table have been tampered with.
    fn problem_after(tamper: impl FnOnce(&mut State, &Table)) -> String {
        let store = Store::in_memory();
        let mut transaction = store.begin().unwrap();
        let definition = TableDefinition::new("t")
            .column(Column::new("id", DataType::Integer))
            .column(Column::new("up", DataType::Integer))
            .primary_key(["id"])
            .index(["up"])
            .foreign_key(ForeignKeyDefinition::new(["up"], "t"));
        let table = transaction.create_table(definition).unwrap();
        transaction.insert(&table, (0..500).map(|id| [id, id / 2].map(Value::from))).unwrap();
        let mut state = State::clone(&transaction.snapshot().0);
        tamper(&mut state, &table);
        let report =
            Store::new(StoreOptions::default(), None, state).check(&CancelToken::default());
        report.unwrap().problems.iter().map(Error::to_string).collect()
    }

    /// Rebuilds an index of its entries as `change` leaves them.
    fn rebuild(state: &mut State, index: &Index, change: impl FnOnce(&mut Vec<[Vec<u8>; 2]>)) {
        let mut entries = Vec::new();
        let mut keep = |key: &[u8], record: &[u8]| {
            entries.push([key.into(), record.into()]);
            Ok(())
        };
        state.trees[&index.id].verify(&state.source, &mut keep).unwrap();
        change(&mut entries);
        let entries = entries.iter().map(|[key, record]| (&key[..], &record[..]));
        let mut tree = Tree::default();
        state.writer().append(&mut tree, entries).unwrap();
        state.trees.insert(index.id, tree);
    }

    #[test]
    fn each_kind_of_fault_is_found() {
        assert_eq!(problem_after(|_, _| {}), "");
        type Tamper = fn(&mut State, &Table);
        let faults: [(Tamper, &str); 5] = [
            (|s, t| s.trees.get_mut(&t.indexes[1].id).unwrap().len += 1, "that it counts"),
            (|s, t| rebuild(s, &t.indexes[1], |all| all.swap(7, 300)), "out of order"),
            (|s, t| rebuild(s, &t.indexes[1], |all| drop(all.pop())), "the 499 entries of index"),
            (|s, t| rebuild(s, &t.indexes[0], |all| all[9][1] = all[8][1].clone()), "index t_pkey"),
            (
                |s, t| {
                    t.indexes.iter().for_each(|index| rebuild(s, index, |all| drop(all.remove(0))))
                },
                "foreign key t_up_fkey is violated",
            ),
        ];
        for (tamper, expected) in faults {
            let found = problem_after(tamper);
            assert!(found.contains(expected), "{expected}: {found}");
        }
    }
}
