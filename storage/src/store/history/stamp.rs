//! The state of some tables at one moment, and how a snapshot differs from it.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use super::log::{History, Route, Watch};
use super::past::{Past, PastTree};
use crate::catalog::ObjectId;
use crate::store::State;
use crate::tree::{Image, IndexVersion};
use crate::{Record, Result, Snapshot, Table};

/// The part of a table that something is derived from: which rows it has, and some of their columns.
#[derive(Clone, Debug)]
#[doc(hidden)]
#[non_exhaustive]
pub struct Dependency {
    pub table: Arc<Table>,
    /// Positions among [all its columns](Table::all_columns).
    pub columns: Vec<usize>,
}

/// The versions that some tables had in one snapshot. It does not keep that snapshot alive. The
/// writes to those tables are logged for as long as it exists.
#[derive(Clone)]
#[doc(hidden)]
pub struct Stamp {
    dependencies: Arc<[Dependency]>,
    /// One for each dependency.
    tables: Vec<StampedTable>,
    commit: u64,
    snapshot: Weak<State>,
}

#[derive(Clone)]
struct StampedTable {
    columns: IndexVersion,
    /// The primary index comes first.
    indexes: Vec<StampedIndex>,
}

#[derive(Clone)]
struct StampedIndex {
    id: ObjectId,
    version: IndexVersion,
    _watch: Watch,
}

/// How a snapshot differs from a [`Stamp`], in the columns that the stamp depends on.
#[doc(hidden)]
#[non_exhaustive]
pub struct Difference {
    pub rows: Vec<ChangedRow>,
    /// Has those columns as they were. What else it has is not defined.
    pub before: Snapshot,
}

/// A row that was inserted, updated or removed.
#[doc(hidden)]
#[non_exhaustive]
pub struct ChangedRow {
    pub table: Arc<Table>,
    old: Option<Vec<u8>>,
    new: Option<Vec<u8>>,
}

impl Dependency {
    pub fn new(table: &Arc<Table>, columns: Vec<usize>) -> Self {
        Self { table: Arc::clone(table), columns }
    }

    pub fn on_all_of(table: &Arc<Table>) -> Self {
        Self::new(table, (0..table.all_columns().len()).collect())
    }

    /// Whether the snapshot has the table, with the same definition.
    pub fn is_defined_in(&self, snapshot: &Snapshot) -> bool {
        let table = snapshot.catalog().table(self.table.name().clone());
        table.is_ok_and(|table| Arc::ptr_eq(table, &self.table))
    }

    fn version_in(&self, snapshot: &Snapshot) -> Result<IndexVersion> {
        Ok(snapshot.0.tree(self.table.primary_index())?.version_of(&self.columns))
    }
}

impl ChangedRow {
    /// The row at the stamp, if it existed.
    pub fn old(&self) -> Option<Record<'_>> {
        self.old.as_deref().map(Record::new)
    }

    /// The row in the snapshot, if it exists.
    pub fn present(&self) -> Option<Record<'_>> {
        self.new.as_deref().map(Record::new)
    }

    /// Whether the row came or went, or one of some columns changed.
    pub fn differs_in(&self, columns: &[usize]) -> Result<bool> {
        let (Some(old), Some(new)) = (self.old(), self.present()) else { return Ok(true) };
        for column in columns {
            if !old.get(*column)?.is_identical(new.get(*column)?) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn of(table: &Arc<Table>, image: Image<'_>) -> Self {
        Self {
            table: Arc::clone(table),
            old: image.old.map(Vec::from),
            new: image.new.map(Vec::from),
        }
    }
}

impl Stamp {
    /// Fails if the snapshot lacks one of the tables.
    pub fn new(snapshot: &Snapshot, dependencies: Arc<[Dependency]>) -> Result<Self> {
        let state = &snapshot.0;
        let store = state.store.upgrade();
        let stamp_index = |id| StampedIndex {
            id,
            version: state.tree_version(id).unwrap_or_default(),
            _watch: store.as_ref().map(|store| store.history.watch(id)).unwrap_or_default(),
        };
        let stamp_table = |dependency: &Dependency| {
            let indexes =
                dependency.table.all_indexes().map(|index| stamp_index(index.id)).collect();
            Ok(StampedTable { columns: dependency.version_in(snapshot)?, indexes })
        };
        let tables = dependencies.iter().map(stamp_table).collect::<Result<_>>()?;
        Ok(Self { dependencies, tables, commit: state.version, snapshot: Arc::downgrade(state) })
    }

    pub fn dependencies(&self) -> &Arc<[Dependency]> {
        &self.dependencies
    }

    /// The [version](Snapshot::version) of the snapshot that was stamped.
    pub fn commit(&self) -> u64 {
        self.commit
    }

    /// Whether someone still holds the snapshot that was stamped.
    pub fn is_in_use(&self) -> bool {
        self.snapshot.strong_count() > 0
    }

    /// Whether no write at all sets the snapshot's tables apart from the stamped ones.
    pub fn is_of(&self, snapshot: &Snapshot) -> bool {
        let mut indexes = self.tables.iter().flat_map(|table| &table.indexes);
        indexes.all(|index| snapshot.0.tree_version(index.id) == Some(index.version))
    }

    /// Whether the snapshot is sure to have the same values in the columns that are depended on.
    pub fn holds_in(&self, snapshot: &Snapshot) -> bool {
        self.dependencies.iter().zip(&self.tables).all(|(dependency, stamped)| {
            dependency.version_in(snapshot).is_ok_and(|version| version == stamped.columns)
        })
    }

    /// Whether the snapshot has every table, with the same definition.
    pub fn is_defined_in(&self, snapshot: &Snapshot) -> bool {
        self.dependencies.iter().all(|dependency| dependency.is_defined_in(snapshot))
    }

    /// The rows that differ in a snapshot, which may be earlier, later or uncommitted. It is `None`
    /// if the log no longer tells, or a table has had more than `most_changes`.
    pub fn difference(
        &self,
        snapshot: &Snapshot,
        most_changes: usize,
    ) -> Result<Option<Difference>> {
        let store = snapshot.0.store.upgrade();
        let mut rows = Vec::new();
        let mut trees = BTreeMap::new();
        for (dependency, stamped) in self.dependencies.iter().zip(&self.tables) {
            if !dependency.is_defined_in(snapshot) {
                return Ok(None);
            }
            if dependency.version_in(snapshot)? == stamped.columns {
                continue;
            }
            let routes = store.as_ref().and_then(|store| stamped.routes(&store.history, snapshot));
            let Some(routes) = routes.filter(|routes| routes[0].len() <= most_changes) else {
                return Ok(None);
            };
            for image in routes[0].net_images() {
                let row = ChangedRow::of(&dependency.table, image);
                if row.differs_in(&dependency.columns)? {
                    rows.push(row);
                }
            }
            for (index, route) in
                stamped.indexes.iter().zip(routes).filter(|(_, route)| route.len() > 0)
            {
                trees.insert(
                    index.id,
                    PastTree { version: index.version, route, rebuilt: OnceLock::new() },
                );
            }
        }
        let past = Some(Arc::new(Past { present: snapshot.clone(), trees }));
        let before = State { past, trees: BTreeMap::new(), ..State::clone(&snapshot.0) };
        Ok(Some(Difference { rows, before: Snapshot(Arc::new(before)) }))
    }
}

impl StampedTable {
    fn routes(&self, history: &History, snapshot: &Snapshot) -> Option<Vec<Route>> {
        let route =
            |index: &StampedIndex| history.route(index.version, snapshot.0.tree_version(index.id)?);
        self.indexes.iter().map(route).collect()
    }
}
