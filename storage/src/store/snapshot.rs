//! One unchanging version of a store.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Weak};

use super::history::Past;
use super::temporary::{Parts, is_temporary};
use super::{Backlog, Shared, TableReads};
use crate::catalog::ObjectId;
use crate::tree::{IndexVersion, NodeSource, Tree, TreeWriter};
use crate::{
    Catalog, Index, IndexCursor, LiveView, Result, SegmentReader, Store, StoreOptions, Table,
    TableName, Value, bail,
};

/// Everything that a commit replaces. A clone shares all nodes.
#[derive(Clone, Default)]
pub(crate) struct State {
    /// Counts commits.
    pub(crate) version: u64,
    /// Tells this commit from one of the same version in another copy of the file. It is 0 in a file of format 1.
    pub(crate) commit_id: u64,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) last_object_id: ObjectId,
    /// By index.
    pub(crate) trees: BTreeMap<ObjectId, Tree>,
    /// The last row id of each table, and the greatest value of each auto-increment column. A
    /// deleted row's is not given out again, so it cannot be mistaken for another.
    pub(crate) counters: BTreeMap<ObjectId, u64>,
    pub(crate) source: NodeSource,
    pub(crate) backlog: Arc<Backlog>,
    pub(crate) secret: [u8; 32],
    pub(crate) store: Weak<Shared>,
    /// Takes the place of `trees` in a snapshot that was rebuilt from the history.
    pub(crate) past: Option<Arc<Past>>,
    /// They are told of each index that is read.
    pub(crate) observers: Vec<TableReads>,
    /// Present if the snapshot has a user's temporary tables too.
    pub(crate) parts: Option<Arc<Parts>>,
}

impl State {
    /// The state of a new store. Panics if the system has no random numbers, as `HashMap` does.
    pub(crate) fn first() -> Self {
        let mut state = Self::default();
        getrandom::fill(&mut state.secret).expect("the system gives random numbers");
        state
    }

    /// A writer for the trees of a committed state, some of whose nodes may be unwritten.
    pub(crate) fn writer(&self) -> TreeWriter {
        let mut writer = TreeWriter::new(self.source.clone());
        writer.unwritten_bytes = self.backlog.unwritten_bytes;
        writer
    }

    /// The state that has an index's nodes.
    fn owner_of(&self, index: ObjectId) -> &Self {
        self.parts.as_ref().filter(|_| is_temporary(index)).map_or(self, |parts| &parts.temporary.0)
    }

    pub(crate) fn find_tree(&self, index: ObjectId) -> Result<Option<&Tree>> {
        self.observers.iter().for_each(|observer| observer.note(index));
        self.past
            .as_ref()
            .map_or_else(|| Ok(self.owner_of(index).trees.get(&index)), |past| past.tree(index))
    }

    pub(crate) fn tree_version(&self, index: ObjectId) -> Option<IndexVersion> {
        self.observers.iter().for_each(|observer| observer.note(index));
        match &self.past {
            Some(past) => past.version(index),
            None => self.owner_of(index).trees.get(&index).map(|tree| tree.version),
        }
    }

    pub(crate) fn tree(&self, index: &Index) -> Result<&Tree> {
        match self.find_tree(index.id)? {
            Some(tree) => Ok(tree),
            None => bail!(
                SchemaChanged,
                "index {} has been dropped, or its table dropped or altered, since the plan was made",
                index.name()
            ),
        }
    }
}

/// A digest of every column of a row. Two are equal only if the rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct RowVersion(blake3::Hash);

/// The whole store as it was at one moment. It costs a pointer to take or clone, never waits for
/// a writer, and keeps the file open for as long as it lives. The default has no tables.
#[derive(Clone, Default)]
pub struct Snapshot(pub(crate) Arc<State>);

impl Snapshot {
    /// How many commits came before this snapshot.
    pub fn version(&self) -> u64 {
        self.0.version
    }

    /// With the [version](Self::version), this tells whether two copies of a file are at the same commit: once they
    /// have been written differently, their ids differ. It is 0 in memory, and in a file of format 1.
    pub fn commit_id(&self) -> u64 {
        self.0.commit_id
    }

    /// Whether it was taken from this store.
    #[doc(hidden)]
    pub fn is_of(&self, store: &Store) -> bool {
        std::ptr::eq(self.0.store.as_ptr(), Arc::as_ptr(&store.0))
    }

    /// Whether the two are clones of one snapshot.
    pub fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The schemas, tables and indexes. The pointer changes whenever a definition does.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.0.catalog
    }

    /// The snapshot without any temporary tables.
    pub(crate) fn shared_part(&self) -> &Self {
        self.0.parts.as_ref().map_or(self, |parts| &parts.shared)
    }

    /// Finds a table.
    pub fn table(&self, name: impl Into<TableName>) -> Result<Arc<Table>> {
        self.catalog().table(name).cloned()
    }

    /// How many rows a table has, in constant time.
    pub fn row_count(&self, table: &Table) -> Result<u64> {
        Ok(self.0.tree(table.primary_index())?.len)
    }

    /// What tells whether something derived from an index is still right.
    #[doc(hidden)]
    pub fn index_version(&self, index: &Index) -> Result<IndexVersion> {
        Ok(self.0.tree(index)?.version)
    }

    /// A cursor before the first entry of an index.
    pub fn cursor(&self, index: &Index) -> Result<IndexCursor> {
        Ok(IndexCursor::new(self.0.tree(index)?.clone(), self.0.owner_of(index.id).source.clone()))
    }

    /// A reader of an index's entries as vectors.
    #[doc(hidden)]
    pub fn segments(&self, index: &Index) -> Result<SegmentReader> {
        let cache = self.0.owner_of(index.id).store.upgrade().map(|store| store.vector_cache());
        Ok(SegmentReader::new(self.cursor(index)?, cache))
    }

    /// The version of the row with this primary key, or row id, if there is such a row.
    #[doc(hidden)]
    pub fn row_version(&self, table: &Table, key: &[Value]) -> Result<Option<RowVersion>> {
        let mut cursor = self.cursor(table.primary_index())?;
        let is_there = cursor.seek(&table.encode_primary_key(key)?)?;
        Ok(is_there.then(|| RowVersion(blake3::hash(cursor.record().bytes()))))
    }

    /// A new user of the store that the snapshot came from. If that store has been dropped, the
    /// view is of a private one in memory, which begins as this snapshot.
    pub fn live_view(&self) -> LiveView {
        let private = || Store::new(StoreOptions::default(), None, State::clone(&self.0));
        self.0.store.upgrade().map_or_else(private, Store).live_view()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("version", &self.version()).finish_non_exhaustive()
    }
}
