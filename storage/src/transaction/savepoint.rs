//! Going back to an earlier state of a transaction.

use super::Transaction;
use super::deferred::CheckTimes;
use crate::Snapshot;
use crate::store::State;
use crate::tree::NodeId;

/// A transaction as it was at one moment. It costs a pointer to the trees.
#[derive(Debug)]
#[doc(hidden)]
pub struct Savepoint {
    state: Snapshot,
    replaced: usize,
    edits: usize,
    check_times: CheckTimes,
    pub(super) first_node: NodeId,
}

impl Transaction {
    /// The transaction as it is now.
    #[doc(hidden)]
    pub fn savepoint(&self) -> Savepoint {
        Savepoint {
            state: self.snapshot(),
            replaced: self.writer.replaced.len(),
            edits: self.writer.edits.len(),
            check_times: self.deferred.check_times.clone(),
            first_node: self.next_node(),
        }
    }

    /// Undoes all since one of this transaction's savepoints. That one can be used again, and none made after it can.
    #[doc(hidden)]
    pub fn roll_back_to(&mut self, savepoint: &Savepoint) {
        self.writer_lock.begin_change();
        let restored = self.go_back_to(savepoint);
        self.writer_lock.end_change(Some(&restored));
        self.settled = Some(restored);
    }

    pub(super) fn go_back_to(&mut self, savepoint: &Savepoint) -> Snapshot {
        let staged_since = savepoint.first_node..self.next_node();
        self.writer.replaced.truncate(savepoint.replaced);
        self.writer.edits.truncate(savepoint.edits);
        self.writer.replaced.extend(staged_since);
        self.writer.source = savepoint.state.0.source.clone();
        self.state = State::clone(&savepoint.state.0);
        self.deferred.check_times.clone_from(&savepoint.check_times);
        savepoint.state.clone()
    }
}
