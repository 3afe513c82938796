//! Writing a tree anew, for VACUUM.

use super::Transaction;
use super::pending::Pending;
use crate::catalog::ObjectId;
use crate::tree::Tree;
use crate::{IndexCursor, Result};

impl Transaction {
    /// Commits a copy of a tree, if there still is one, with full nodes in the newest format. Since its
    /// entries are the same, it keeps its version, and what was derived from it stays good.
    pub(crate) fn rebuild(mut self, id: ObjectId) -> Result<()> {
        let Some(old) = self.state.trees.get(&id).cloned() else { return Ok(()) };
        let Some(root) = &old.root else { return Ok(()) };
        self.writer.discard(root)?;
        self.state.trees.insert(id, Tree::default());
        let mut entries = IndexCursor::new(old.clone(), self.state.source.clone());
        let mut buffer = Pending::default();
        while self.step(&mut entries)? {
            buffer.push_record(entries.key(), entries.record().bytes());
            if buffer.size() > self.sort_buffer_bytes() || entries.rank() + 1 == old.len {
                let new = self.state.trees.entry(id).or_default();
                self.writer.append(new, buffer.entries().map(|entry| (entry.key, entry.record)))?;
                self.stage_if_full()?;
                buffer.clear();
            }
        }
        let new = self.state.trees.entry(id).or_default();
        *new = Tree { root: new.root.take(), ..old };
        self.checkpoint()
    }
}
