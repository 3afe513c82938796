//! The store: its latest version, and the right to write the next.

mod backup;
mod catalog_json;
mod concurrency;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod history;
mod journal;
mod root;
mod salvage;
mod sample;
mod snapshot;
mod temporary;

use std::fmt;
use std::fs::File;
use std::num::NonZeroUsize;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

pub(crate) use self::backup::NewFile;
pub(crate) use self::concurrency::WriterLock;
use self::concurrency::{Access, SnapshotRegistry};
pub use self::concurrency::{LiveView, RowLock, SnapshotHolder};
use self::history::History;
pub use self::history::{ChangedRow, Dependency, Difference, Stamp, TableReads};
pub(crate) use self::journal::{Backlog, Edit, Entry};
pub(crate) use self::salvage::{Commit, Salvage};
use self::sample::Samples;
pub use self::sample::{Sample, SampledColumn};
pub(crate) use self::snapshot::State;
pub use self::snapshot::{RowVersion, Snapshot};
use crate::file::{DiskFile, Mode, RedbBlocks};
use crate::tree::{Pager, VectorCache};
use crate::{CancelToken, Device, Result, TemporarySpace, bail};

/// How a [`Store`] uses memory and waits for a writer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoreOptions {
    /// The memory for cached nodes and columns, and for a transaction's changes until they move to the file.
    /// An in-memory store's tables are not counted. The default is 256 MiB.
    pub memory_bytes: usize,
    /// How long to wait for another writer, or for a locked row. The default is 5 seconds.
    pub busy_timeout: Duration,
    /// Whether every write is refused. A file is then never created or changed, and any number of
    /// processes can read it together. The default is false.
    pub is_read_only: bool,
    /// Where a large write sorts its index entries. The default is the system's temporary folder.
    pub temporary_space: TemporarySpace,
    /// The most threads on which a large write sorts and compresses. The default is 1.
    pub threads: NonZeroUsize,
}

// The options themselves never change, whatever the function behind a temporary space does.
impl UnwindSafe for StoreOptions {}
impl RefUnwindSafe for StoreOptions {}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            memory_bytes: 256 << 20,
            busy_timeout: Duration::from_secs(5),
            is_read_only: false,
            temporary_space: TemporarySpace::default(),
            threads: NonZeroUsize::MIN,
        }
    }
}

impl StoreOptions {
    fn mode(&self) -> Mode {
        if self.is_read_only { Mode::ReadOnly } else { Mode::ReadWrite }
    }

    fn node_cache_bytes(&self) -> usize {
        self.memory_bytes / 2
    }

    fn vector_cache_bytes(&self) -> usize {
        self.memory_bytes / 8
    }

    /// redb needs to cache only its own branches, since the hot nodes are cached decoded.
    fn redb_cache_bytes(&self) -> usize {
        self.memory_bytes / 8
    }

    /// For the log of recent changes. A list that is further behind than this is quicker to build again.
    fn history_bytes(&self) -> usize {
        (self.memory_bytes / 8).clamp(64 << 10, 128 << 20)
    }

    /// Allowed twice: for entries waiting to be sorted, and for nodes waiting to be written.
    pub(crate) fn write_buffer_bytes(&self) -> usize {
        self.memory_bytes / 8
    }
}

/// A set of tables, in memory or in one file. Clones share it, across threads too.
#[derive(Clone)]
pub struct Store(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) options: StoreOptions,
    pub(crate) pager: Option<Arc<Pager>>,
    pub(crate) latest: RwLock<Snapshot>,
    /// Outlives a rollback, so that a plan made for a rolled-back table cannot read a later one.
    pub(crate) last_object_id: AtomicU64,
    /// Advanced while `latest` is locked for writing, so nobody sees a commit before it counts.
    pub(crate) commits: AtomicU64,
    /// Held during a recovery, for readers to wait on.
    recovering: Mutex<()>,
    pub(crate) access: Access,
    pub(crate) snapshot_registry: SnapshotRegistry,
    pub(crate) history: History,
    /// Made by the first scan.
    vectors: OnceLock<Arc<VectorCache>>,
    samples: Samples,
}

impl Store {
    /// An empty store with no file.
    pub fn in_memory() -> Self {
        Self::in_memory_with(StoreOptions::default())
    }

    /// Like [`in_memory`](Self::in_memory), with options.
    pub fn in_memory_with(options: StoreOptions) -> Self {
        Self::new(options, None, State::first())
    }

    /// Opens a database file, creating it if it is missing or empty. Nothing else can open the
    /// file until the store and all its snapshots are dropped. No byte of a database changes until a
    /// transaction writes.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, StoreOptions::default())
    }

    /// Like [`open`](Self::open), with options.
    pub fn open_with(path: impl AsRef<Path>, options: StoreOptions) -> Result<Self> {
        let path = path.as_ref();
        let store = DiskFile::open(path, options.mode()).and_then(|file| {
            let handle = file.handle()?;
            Self::open_device(Box::new(file), Some(handle), options)
        });
        store.map_err(|error| error.within(format_args!("cannot open {}", path.display())))
    }

    /// Opens the database on a device, creating it if the device is empty. Keeping others from
    /// opening it too is left to the caller.
    pub fn open_on(device: impl Device, options: StoreOptions) -> Result<Self> {
        Self::open_device(Box::new(device), None, options)
    }

    fn open_device(
        device: Box<dyn Device>,
        file: Option<File>,
        options: StoreOptions,
    ) -> Result<Self> {
        let blocks = RedbBlocks::open(device, options.mode(), options.redb_cache_bytes())?;
        let mut pager = Pager::new(Box::new(blocks), options.node_cache_bytes())?;
        pager.file = file;
        pager.threads = options.threads.get();
        let pager = Arc::new(pager);
        let state = pager.load()?;
        Ok(Self::new(options, Some(pager), state))
    }

    pub(crate) fn new(options: StoreOptions, pager: Option<Arc<Pager>>, state: State) -> Self {
        Self(Arc::new_cyclic(|store| Shared {
            history: History::new(options.history_bytes()),
            options,
            pager,
            last_object_id: state.last_object_id.into(),
            latest: RwLock::new(Snapshot(Arc::new(State { store: store.clone(), ..state }))),
            commits: 0.into(),
            recovering: Mutex::default(),
            access: Access::default(),
            snapshot_registry: SnapshotRegistry::default(),
            vectors: OnceLock::new(),
            samples: Samples::default(),
        }))
    }

    /// The last committed version.
    pub fn snapshot(&self) -> Snapshot {
        self.0.last_commit()
    }

    /// A new user of the store.
    pub fn live_view(&self) -> LiveView {
        LiveView::new(Arc::clone(&self.0))
    }

    /// A secret for signing what is handed to outsiders. It is made from random bytes that the
    /// store has kept since it was created, so a copy of the file gives the same. Each `purpose`
    /// gives an unrelated secret.
    pub fn secret(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.snapshot().0.secret)
    }

    /// Shrinks the file to what its rows need, by writing each table and index anew, with full and
    /// compressed leaves. Commits reuse freed space without this.
    ///
    /// It waits, as a writer does, for the end of any transaction and of any snapshot older than
    /// itself. While it moves pages it cannot be stopped, and reads from the file wait for it.
    pub fn vacuum(&self, cancel: &CancelToken) -> Result<()> {
        let writer = self.live_view().with_cancel(cancel.clone());
        let Some(pager) = &self.0.pager else { return writer.begin().map(drop) };
        // If an old snapshot is in the way, this fails before the copies have made the file larger.
        self.compact(pager, &writer, cancel)?;
        let trees = Vec::from_iter(self.snapshot().0.trees.keys().copied());
        // With a commit for each tree, its copy can take the space that the one before has freed.
        for tree in trees {
            writer.begin()?.rebuild(tree)?;
        }
        self.compact(pager, &writer, cancel)
    }

    fn compact(&self, pager: &Pager, writer: &LiveView, cancel: &CancelToken) -> Result<()> {
        writer.begin()?.checkpoint()?;
        let started = Instant::now();
        while !pager.compact()? {
            if started.elapsed() >= self.0.options.busy_timeout {
                bail!(
                    Busy,
                    "the file cannot be shrunk while a transaction, a result or a STATIC cursor is open"
                );
            }
            cancel.check()?;
            std::thread::sleep(Duration::from_millis(10));
            if pager.has_uncommitted_nodes() {
                writer.begin()?.checkpoint()?;
            }
        }
        Ok(())
    }

    /// The memory that cached nodes and columns of the file hold now.
    pub fn cached_bytes(&self) -> usize {
        let vectors = self.0.vectors.get().map_or(0, |vectors| vectors.bytes());
        self.0.pager.as_ref().map_or(0, |pager| pager.cached_bytes() + vectors)
    }
}

impl Shared {
    fn vector_cache(&self) -> Arc<VectorCache> {
        let make = || Arc::new(VectorCache::new(self.options.vector_cache_bytes()));
        Arc::clone(self.vectors.get_or_init(make))
    }
    /// After a failure of the file, this goes back to what the file holds, unless someone is writing.
    /// If that fails too, so will reading the snapshot.
    pub(crate) fn last_commit(self: &Arc<Self>) -> Snapshot {
        if self.has_failed() {
            match WriterLock::take_if_free(&LiveView::new(Arc::clone(self))) {
                Some(_turn) => drop(self.recover()),
                None => drop(self.recovering.lock()),
            }
        }
        self.latest.read().clone()
    }

    fn has_failed(&self) -> bool {
        self.pager.as_ref().is_some_and(|pager| pager.has_failed())
    }

    /// Call it only while holding the writer lock, since a transaction's staged nodes do not survive it.
    pub(crate) fn recover(self: &Arc<Self>) -> Result<()> {
        if let Some(pager) = self.pager.as_ref().filter(|pager| pager.has_failed()) {
            let recovering = self.recovering.lock();
            self.publish(State { store: Arc::downgrade(self), ..pager.reload()? });
            drop(recovering);
            self.snapshot_registry.release_all();
        }
        Ok(())
    }

    pub(crate) fn publish(&self, state: State) {
        let mut latest = self.latest.write();
        self.commits.fetch_add(1, Ordering::Release);
        let old = std::mem::replace(&mut *latest, Snapshot(Arc::new(state)));
        // In this order, so that readers do not wait while the old version is freed.
        drop((latest, old));
    }
}

impl Drop for Shared {
    /// A failure loses nothing: the journal is then replayed when the file is next opened.
    fn drop(&mut self) {
        let is_sound =
            !(self.has_failed() || self.options.is_read_only || std::thread::panicking());
        if let Some(pager) = self.pager.as_ref().filter(|_| is_sound) {
            drop(pager.clear_backlog(&self.latest.get_mut().0));
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("options", &self.0.options).finish_non_exhaustive()
    }
}
