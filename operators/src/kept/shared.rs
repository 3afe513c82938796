//! One list with one set of parameter values, as all runs share it: its versions, and its accounts.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use scrollql_engine::storage::Stamp;
use scrollql_engine::{
    Bindings, Context, Kept, KeptKind, KeptList, MemoryBudget, Reservation, Result, Snapshot,
    Spilling,
};

use super::definition::{Fingerprint, List};
use crate::support::identity::{encode_values, hash_of};
use crate::support::weighted_tree::{self, LeafStore, Tree};

/// Beyond this, even a version whose snapshot someone holds is let go. It can be had again by a repair.
const MOST_VERSIONS: usize = 16;

/// The latest versions stay even if nobody holds their snapshots: one is not enough, since a rollback
/// or a reader of an old snapshot may make the one before it the nearest.
const RECENT_VERSIONS: usize = 2;

/// A smaller list is quicker to build again than it is worth a file.
const LEAST_SPILLED_BYTES: u64 = 256 << 10;

/// A fingerprint with the values of its parameters.
#[derive(Clone, PartialEq)]
struct Instance {
    text: Arc<str>,
    values: Vec<u8>,
}

/// Tells one [`SharedList`] from all others.
#[derive(Clone)]
pub(super) struct Identity {
    /// Of the rows alone, so that a count finds the lists of every order.
    pub(super) hash: u64,
    rows: Instance,
    arrangement: Option<Instance>,
}

pub(super) struct SharedList {
    identity: Identity,
    label: Arc<str>,
    pub(super) state: Mutex<State>,
    build_ended: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    /// The least recently used first.
    versions: Vec<Arc<Version>>,
    pub(super) pins: Vec<String>,
    pub(super) is_being_built: bool,
    /// The work that runs have done without the list since it was last built.
    pub(super) spent: f64,
    /// Whether the next run is to use the weights that the first has left. A list that is asked for just twice is
    /// then spared a build.
    pub(super) rests_on_weights: bool,
    /// The builds, finished or not, since the list last spared a run its work.
    pub(super) fruitless_builds: u32,
    pub(super) hits: u64,
    pub(super) builds: u64,
    pub(super) repairs: u64,
}

/// A list in one state of its tables.
pub(super) struct Version {
    pub(super) stamp: Stamp,
    pub(super) contents: Contents,
    pub(super) origin: Arc<Origin>,
}

#[derive(Clone)]
pub(super) enum Contents {
    Entries(Tree),
    Count(u128),
}

/// What a version was built from. Any run can repair it with this, whatever that run's statement.
pub(super) struct Origin {
    pub(super) list: Arc<List>,
    pub(super) bindings: Bindings,
    pub(super) memory_bytes: usize,
    pub(super) _memory: Reservation,
}

impl Identity {
    /// `None` if a parameter has no value.
    pub(super) fn of(list: &List, bindings: &Bindings) -> Option<Self> {
        let instance = |part: &Fingerprint| {
            Some(Instance {
                text: Arc::clone(&part.text),
                values: encode_values(&part.parameters, bindings)?,
            })
        };
        let rows = instance(&list.rows)?;
        let arrangement = match &list.arrangement {
            Some(arrangement) => Some(instance(arrangement)?),
            None => None,
        };
        Some(Self { hash: hash_of((list.rows.hash, &rows.values)), rows, arrangement })
    }

    pub(super) fn size(&self) -> usize {
        let parts = [&self.rows].into_iter().chain(&self.arrangement);
        parts.map(|part| part.text.len() + part.values.len()).sum()
    }
}

impl Contents {
    pub(super) fn rows(&self) -> u128 {
        match self {
            Self::Entries(tree) => tree.weight(),
            Self::Count(rows) => *rows,
        }
    }

    pub(super) fn tree(&self) -> Option<&Tree> {
        if let Self::Entries(tree) = self { Some(tree) } else { None }
    }
}

impl State {
    pub(super) fn has_version_of(&self, snapshot: &Snapshot) -> bool {
        self.versions
            .iter()
            .any(|version| version.stamp.is_of(snapshot) && version.stamp.is_defined_in(snapshot))
    }
}

impl SharedList {
    pub(super) fn new(identity: Identity, label: &Arc<str>) -> Self {
        Self {
            identity,
            label: Arc::clone(label),
            state: Mutex::default(),
            build_ended: Condvar::new(),
        }
    }

    pub(super) fn is(&self, identity: &Identity) -> bool {
        self.identity.rows == identity.rows && self.identity.arrangement == identity.arrangement
    }

    /// Whether it has been built, and has the entries of the same rows, in whatever order.
    pub(super) fn has_entries_of(&self, identity: &Identity) -> bool {
        self.identity.arrangement.is_some()
            && self.identity.rows == identity.rows
            && !self.state.lock().versions.is_empty()
    }

    /// Waits until nobody else is building the list, and says whether anyone was.
    pub(super) fn begin_building(&self, context: &Context) -> Result<bool> {
        const BETWEEN_CHECKS: Duration = Duration::from_millis(10);
        let mut state = self.state.lock();
        let has_waited = state.is_being_built;
        while state.is_being_built {
            context.check_cancelled()?;
            self.build_ended.wait_for(&mut state, BETWEEN_CHECKS);
        }
        state.is_being_built = true;
        Ok(has_waited)
    }

    pub(super) fn end_building(&self) {
        self.state.lock().is_being_built = false;
        self.build_ended.notify_all();
    }

    /// The most recently used first.
    pub(super) fn versions(&self) -> Vec<Arc<Version>> {
        self.state.lock().versions.iter().rev().cloned().collect()
    }

    /// Adds a version, or makes it the most recently used.
    pub(super) fn add(&self, version: &Arc<Version>) {
        let mut state = self.state.lock();
        let versions = &mut state.versions;
        versions.retain(|other| !Arc::ptr_eq(other, version));
        versions.push(Arc::clone(version));
        let older = ..versions.len().saturating_sub(RECENT_VERSIONS);
        let mut dropped = Vec::from_iter(versions.extract_if(older, |old| !old.stamp.is_in_use()));
        dropped.extend(versions.drain(..versions.len().saturating_sub(MOST_VERSIONS)));
        // In this order, so that nobody waits while trees are freed.
        drop((state, dropped));
    }

    /// Lets go of the versions that are before a commit and that nobody is reading. They have proved
    /// to be beyond repair.
    pub(super) fn forget_before(&self, commit: u64) {
        let is_useless =
            |old: &mut Arc<Version>| old.stamp.commit() < commit && !old.stamp.is_in_use();
        let dropped = Vec::from_iter(self.state.lock().versions.extract_if(.., is_useless));
        drop(dropped);
    }

    /// Keeps the temporary space of a tree and its relatives in proportion to their size.
    pub(super) fn compact(&self, store: &Arc<LeafStore>) -> Result<()> {
        if store.abandon_wasteful_file() {
            for tree in self.trees().iter().filter(|tree| Arc::ptr_eq(&tree.store, store)) {
                tree.for_each_leaf(|leaf| store.move_out_of_old_file(leaf))?;
            }
        }
        Ok(())
    }

    fn trees(&self) -> Vec<Tree> {
        self.versions().iter().filter_map(|version| version.contents.tree().cloned()).collect()
    }

    /// The sum of a size over the versions' stores, each counted once.
    fn total(&self, size: impl Fn(&LeafStore) -> u64) -> u64 {
        let mut stores = Vec::from_iter(self.trees().into_iter().map(|tree| tree.store));
        stores.sort_by_key(Arc::as_ptr);
        stores.dedup_by_key(|store| Arc::as_ptr(store));
        stores.iter().map(|store| size(store)).sum()
    }
}

impl Kept for SharedList {
    fn report(&self) -> Option<KeptList> {
        let mut report = KeptList::default();
        report.kind =
            if self.identity.arrangement.is_some() { KeptKind::List } else { KeptKind::Count };
        report.query = self.label.to_string();
        report.memory_bytes = self.total(LeafStore::memory_bytes);
        report.spilled_bytes = self.total(LeafStore::spilled_bytes);
        let state = self.state.lock();
        if let Some(latest) = state.versions.last() {
            report.rows = latest.contents.rows();
            report.memory_bytes += latest.origin.memory_bytes as u64;
        }
        report.pins.clone_from(&state.pins);
        report.hits = state.hits;
        report.builds = state.builds;
        report.repairs = state.repairs;
        (!state.versions.is_empty() || !state.pins.is_empty()).then_some(report)
    }

    fn is_pinned(&self) -> bool {
        !self.state.lock().pins.is_empty()
    }

    fn spill(&self) -> Spilling {
        let size = self.total(|store| store.resident_bytes() + store.spilled_bytes());
        match size {
            1..LEAST_SPILLED_BYTES if !self.is_pinned() => Spilling::NotWorthIt,
            _ => weighted_tree::spill(&self.trees()),
        }
    }
}

/// Takes a name off the list that is pinned under it, and says whether there was one.
pub fn unpin(name: &str, memory: &MemoryBudget) -> bool {
    let take_off =
        |list: &Arc<SharedList>| list.state.lock().pins.extract_if(.., |pin| pin == name).count();
    memory.all_kept().iter().map(take_off).sum::<usize>() > 0
}
