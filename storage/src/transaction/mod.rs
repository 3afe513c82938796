//! Transactions: a private next version of the store, published by a commit.

mod alter;
mod analyze;
mod begin;
mod cascade;
mod constraints;
mod ddl;
mod deferred;
mod edit;
mod indexes;
mod loader;
mod merged;
mod pending;
mod rebuild;
mod recent_keys;
mod references;
mod restore;
mod runs;
mod savepoint;

use std::sync::Arc;

pub use alter::Alteration;
pub use deferred::CheckTime;
pub use edit::TableEdit;
pub(crate) use references::verify_foreign_key;
pub use savepoint::Savepoint;

use self::deferred::Deferred;
use crate::store::State;
use crate::store::WriterLock;
use crate::tree::Edits;
use crate::tree::{Images, NodeId, PAGE_BYTES, Tree, TreeWriter};
use crate::{
    CancelToken, Catalog, Checker, Direction, Index, IndexCursor, Result, Row, Snapshot, Table,
    Value, bail,
};

/// With less room than a few paths from root to leaf, every change would go to the file.
const MIN_UNWRITTEN_BYTES: usize = 16 * PAGE_BYTES;

/// The one writer of a store. Nobody else sees its changes until it commits, and dropping it
/// rolls them back. A call that fails changes nothing and leaves the transaction usable.
pub struct Transaction {
    base: Snapshot,
    /// Its node source is kept equal to the writer's.
    state: State,
    writer: TreeWriter,
    /// The first node id that this transaction could have written.
    first_node: NodeId,
    /// Nodes from this id on belong to the change in progress, and no undo needs them.
    first_node_of_change: NodeId,
    /// The state between changes, or `None` during one.
    settled: Option<Snapshot>,
    writer_lock: WriterLock,
    cancel: CancelToken,
    deferred: Deferred,
}

/// Ends a change on drop, however it has come out.
struct RunningChange<'t> {
    transaction: &'t mut Transaction,
    /// Taken away when the change has succeeded.
    undo: Option<Savepoint>,
    is_outermost: bool,
}

/// Keeps a check from being passed over in silence.
struct NoChecker;

impl Checker for NoChecker {
    fn allows(&mut self, table: &Table, _: usize, _: &dyn Row) -> Result<bool> {
        bail!(Unsupported, "table {} must be written by SQL, or with a Checker", table.name())
    }
}

impl Drop for RunningChange<'_> {
    fn drop(&mut self) {
        let transaction = &mut *self.transaction;
        let restored = self.undo.take().map(|savepoint| transaction.go_back_to(&savepoint));
        if self.is_outermost {
            let changed = restored.is_none().then(|| transaction.snapshot());
            transaction.writer_lock.end_change(changed.as_ref());
            transaction.settled = changed.or(restored);
        }
    }
}

impl Transaction {
    pub(crate) fn new(writer_lock: WriterLock, base: Snapshot) -> Self {
        let state = State::clone(&base.0);
        let mut writer = state.writer();
        if writer_lock.0.store.pager.is_some() {
            writer.edits = Edits::recording();
        }
        let first_node = writer_lock.0.store.pager.as_ref().map_or(0, |pager| pager.next_id());
        let first_node_of_change = first_node;
        let settled = Some(base.clone());
        let cancel = writer_lock.0.cancel.clone().unwrap_or_default();
        Self {
            base,
            state,
            writer,
            first_node,
            first_node_of_change,
            settled,
            writer_lock,
            cancel,
            deferred: Deferred::default(),
        }
    }

    /// Sets the token that stops its later changes. A commit cannot be stopped.
    pub fn set_cancel(&mut self, cancel: CancelToken) {
        self.cancel = cancel;
    }

    /// The store with this transaction's changes so far. It outlives a rollback.
    pub fn snapshot(&self) -> Snapshot {
        self.settled.clone().unwrap_or_else(|| Snapshot(Arc::new(self.state.clone())))
    }

    /// The definitions with this transaction's changes so far.
    pub fn catalog(&self) -> &Catalog {
        &self.state.catalog
    }

    /// Inserts all of some rows or none. Each has a value for every declared column.
    pub fn insert(
        &mut self,
        table: &Table,
        rows: impl IntoIterator<Item: AsRef<[Value]>>,
    ) -> Result<()> {
        self.edit(table, |edit| rows.into_iter().try_for_each(|row| edit.insert(row.as_ref())))
    }

    /// Makes any number of changes to one table as a unit. Keys and foreign keys are checked by
    /// the outcome of the whole, and if they or `changes` fail, nothing has changed.
    pub fn edit<T>(
        &mut self,
        table: &Table,
        changes: impl FnOnce(&mut TableEdit<'_>) -> Result<T>,
    ) -> Result<T> {
        self.edit_checked(table, &mut NoChecker, changes)
    }

    /// Like [`edit`](Self::edit), where the table or one that its changes cascade to has checks,
    /// or indexes with expressions.
    pub fn edit_checked<T>(
        &mut self,
        table: &Table,
        checker: &mut dyn Checker,
        changes: impl FnOnce(&mut TableEdit<'_>) -> Result<T>,
    ) -> Result<T> {
        self.atomically(|transaction| {
            let mut edit = TableEdit::new(transaction, table, checker)?;
            let outcome = changes(&mut edit)?;
            cascade::settle(edit.close()?, transaction, checker)?;
            Ok(outcome)
        })
    }

    /// Runs `change`, and undoes all that it did if it fails or panics.
    pub fn atomically<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.savepoint();
        self.first_node_of_change = savepoint.first_node;
        let is_outermost = self.settled.take().is_some();
        if is_outermost {
            self.writer_lock.begin_change();
        }
        let mut running = RunningChange { transaction: self, undo: Some(savepoint), is_outermost };
        let outcome = change(running.transaction)?;
        running.undo = None;
        Ok(outcome)
    }

    /// Makes the changes durable and visible to new snapshots. If a deferred foreign key is violated, it fails and
    /// discards them.
    pub fn commit(mut self) -> Result<()> {
        if !self.has_changes() {
            return Ok(());
        }
        self.check_deferred_keys()?;
        self.state.version += 1;
        self.publish()
    }

    /// A statement may run and change nothing, as `CREATE TABLE IF NOT EXISTS` mostly does.
    fn has_changes(&self) -> bool {
        let base = &self.base.0;
        let version = |tree: &Tree| tree.version;
        !Arc::ptr_eq(&self.state.catalog, &base.catalog)
            || self.state.counters != base.counters
            || !self.state.trees.values().map(version).eq(base.trees.values().map(version))
    }

    /// Commits no change, but clears the file of its journal and of what was staged and rolled back.
    pub(crate) fn checkpoint(mut self) -> Result<()> {
        self.writer.edits.give_up();
        self.publish()
    }

    fn publish(mut self) -> Result<()> {
        let store = Arc::clone(&self.writer_lock.0.store);
        if let Some(pager) = &store.pager {
            // Later transactions must find room in the buffer for their own nodes.
            if self.writer.unwritten_bytes > self.write_buffer_bytes() / 2 {
                self.writer.edits.give_up();
            }
            pager.commit(&self.base.0, &mut self.state, self.first_node, &self.writer)?;
        }
        store.publish(self.state);
        drop(self.writer_lock);
        store.snapshot_registry.release_all();
        Ok(())
    }

    /// Discards the changes, as dropping the transaction does.
    pub fn rollback(self) {}

    fn next_node(&self) -> NodeId {
        self.writer_lock.0.store.pager.as_ref().map_or(0, |pager| pager.next_id())
    }

    fn write_buffer_bytes(&self) -> usize {
        self.writer_lock.0.store.options.write_buffer_bytes()
    }

    /// How many bytes of new entries are held back to be sorted. Past some megabytes, fresh memory costs
    /// more than the merging of runs does.
    fn sort_buffer_bytes(&self) -> usize {
        const LARGEST_RUN: usize = 32 << 20;
        let has_runs = self.writer_lock.0.store.pager.is_some();
        self.write_buffer_bytes().min(if has_runs { LARGEST_RUN } else { usize::MAX })
    }

    fn cursor(&self, index: &Index) -> Result<IndexCursor> {
        Ok(IndexCursor::new(self.state.tree(index)?.clone(), self.state.source.clone()))
    }

    /// Goes to the next entry of a long scan, unless the transaction is to stop.
    fn step(&self, entries: &mut IndexCursor) -> Result<bool> {
        self.cancel.check()?;
        entries.step(Direction::Forward)
    }

    /// Changes one tree.
    fn write<T>(
        &mut self,
        index: &Index,
        change: impl FnOnce(&mut TreeWriter, &mut Tree) -> Result<T>,
    ) -> Result<T> {
        self.cancel.check()?;
        let tree = self.state.trees.entry(index.id).or_default();
        self.writer.edits.index = index.id;
        let history = &self.writer_lock.0.store.history;
        let from = tree.version;
        self.writer.images = history.is_watched(index.id).then(Images::default);
        let outcome = change(&mut self.writer, tree);
        let images = self.writer.images.take();
        let outcome = outcome?;
        let rows = images.as_ref().filter(|_| index.is_primary());
        let updated =
            rows.map(|rows| rows.updated_columns(index.stored_columns().len())).transpose()?;
        tree.advance(updated.flatten());
        if let Some(images) = images {
            history.record(from, tree.version, images);
        }
        self.stage_if_full().map(|()| outcome)
    }

    /// Moves the unwritten nodes to the file if they have outgrown their share of memory, so that a
    /// transaction can be larger than memory.
    fn stage_if_full(&mut self) -> Result<()> {
        if let Some(pager) = &self.writer_lock.0.store.pager
            && self.writer.unwritten_bytes > self.write_buffer_bytes().max(MIN_UNWRITTEN_BYTES)
        {
            let is_garbage = |id: &mut NodeId| *id >= self.first_node_of_change;
            let garbage: Vec<_> = self.writer.replaced.extract_if(.., is_garbage).collect();
            self.state.source =
                pager.stage(self.state.trees.values_mut(), &garbage, &self.cancel)?;
            self.writer.source = self.state.source.clone();
            self.writer.unwritten_bytes = 0;
        }
        Ok(())
    }
}
