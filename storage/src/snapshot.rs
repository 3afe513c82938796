//! One unchanging version of a store.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::catalog::ObjectId;
use crate::file::NodeSource;
use crate::tree::Tree;
use crate::{Catalog, Index, IndexCursor, Result, Table, TableName, bail};

/// Everything that a commit replaces. A clone shares all nodes.
#[derive(Clone, Default)]
pub(crate) struct State {
    /// Counts commits.
    pub(crate) version: u64,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) last_object_id: ObjectId,
    /// By index.
    pub(crate) trees: BTreeMap<ObjectId, Tree>,
    /// By table. A deleted row's id is not given out again, so it cannot be mistaken for another.
    pub(crate) last_row_ids: BTreeMap<ObjectId, u64>,
    pub(crate) source: NodeSource,
}

impl State {
    pub(crate) fn tree(&self, index: &Index) -> Result<&Tree> {
        match self.trees.get(&index.id) {
            Some(tree) => Ok(tree),
            None => bail!(SchemaChanged, "index {} is not in this snapshot", index.name()),
        }
    }
}

/// The whole store as it was at one moment. It costs a pointer to take or clone, never waits for
/// a writer, and keeps the file open for as long as it lives. The default has no tables.
#[derive(Clone, Default)]
pub struct Snapshot(pub(crate) Arc<State>);

impl Snapshot {
    /// How many commits came before this snapshot.
    pub fn version(&self) -> u64 {
        self.0.version
    }

    /// The schemas, tables and indexes. The pointer changes whenever a definition does.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.0.catalog
    }

    /// Finds a table.
    pub fn table(&self, name: impl Into<TableName>) -> Result<Arc<Table>> {
        self.catalog().table(name).cloned()
    }

    /// How many rows a table has, in constant time.
    pub fn row_count(&self, table: &Table) -> Result<u64> {
        Ok(self.0.tree(table.primary_index())?.len)
    }

    /// A cursor before the first entry of an index.
    pub fn cursor(&self, index: &Index) -> Result<IndexCursor> {
        Ok(IndexCursor::new(self.0.tree(index)?.clone(), self.0.source.clone()))
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("version", &self.version()).finish_non_exhaustive()
    }
}
