//! Finding out which tables a plan reads, by running it.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Dependency;
use crate::Snapshot;
use crate::catalog::ObjectId;
use crate::store::State;

/// The indexes that have been read through one snapshot.
#[derive(Clone, Default)]
#[doc(hidden)]
pub struct TableReads(Arc<Mutex<BTreeSet<ObjectId>>>);

impl TableReads {
    /// A snapshot with the same contents, whose reads are noted here.
    pub fn observe(&self, snapshot: &Snapshot) -> Snapshot {
        let mut state = State::clone(&snapshot.0);
        state.observers.push(self.clone());
        Snapshot(Arc::new(state))
    }

    pub(crate) fn note(&self, index: ObjectId) {
        self.0.lock().insert(index);
    }

    /// Every column of each table that has been read.
    pub fn dependencies(&self, snapshot: &Snapshot) -> Vec<Dependency> {
        let indexes = self.0.lock();
        let tables = snapshot.catalog().tables();
        let read =
            tables.filter(|table| table.all_indexes().any(|index| indexes.contains(&index.id)));
        read.map(Dependency::on_all_of).collect()
    }
}
