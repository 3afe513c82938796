//! The store: its latest version, and the right to write the next.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, RwLock};

use crate::file::{Pager, RedbBlocks};
use crate::snapshot::State;
use crate::{Result, Snapshot, Transaction, bail};

/// How a [`Store`] uses memory and waits for a writer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoreOptions {
    /// The memory for cached nodes, and for a transaction's changes until they move to the file.
    /// An in-memory store's tables are not counted. The default is 256 MiB.
    pub memory_bytes: usize,
    /// How long [`Store::begin`] waits for another writer. The default is 5 seconds.
    pub busy_timeout: Duration,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self { memory_bytes: 256 << 20, busy_timeout: Duration::from_secs(5) }
    }
}

impl StoreOptions {
    fn node_cache_bytes(&self) -> usize {
        self.memory_bytes / 8 * 5
    }

    /// redb needs to cache only its own branches, since the hot nodes are cached decoded.
    fn redb_cache_bytes(&self) -> usize {
        self.memory_bytes / 8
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
    /// Set when a commit fails: the file may then be ahead of `latest`.
    pub(crate) commit_failed: AtomicBool,
    writing: Mutex<bool>,
    writer_finished: Condvar,
}

/// The right to write, given up on drop. Unlike a mutex guard, it can move between threads.
pub(crate) struct WriteTurn(pub(crate) Arc<Shared>);

impl Drop for WriteTurn {
    fn drop(&mut self) {
        *self.0.writing.lock() = false;
        self.0.writer_finished.notify_one();
    }
}

impl Store {
    /// An empty store with no file.
    pub fn in_memory() -> Self {
        Self::in_memory_with(StoreOptions::default())
    }

    /// Like [`in_memory`](Self::in_memory), with options.
    pub fn in_memory_with(options: StoreOptions) -> Self {
        Self::new(options, None, State::default())
    }

    /// Opens a database file, creating it if it is missing or empty. Nothing else can open the
    /// file until the store and all its snapshots are dropped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, StoreOptions::default())
    }

    /// Like [`open`](Self::open), with options.
    pub fn open_with(path: impl AsRef<Path>, options: StoreOptions) -> Result<Self> {
        let path = path.as_ref();
        let open = || -> Result<Self> {
            let blocks = Box::new(RedbBlocks::open(path, options.redb_cache_bytes())?);
            let pager = Arc::new(Pager::new(blocks, options.node_cache_bytes())?);
            let state = pager.load()?;
            Ok(Self::new(options, Some(pager), state))
        };
        open().map_err(|error| error.within(format_args!("cannot open {}", path.display())))
    }

    fn new(options: StoreOptions, pager: Option<Arc<Pager>>, state: State) -> Self {
        Self(Arc::new(Shared {
            options,
            pager,
            last_object_id: state.last_object_id.into(),
            latest: RwLock::new(Snapshot(Arc::new(state))),
            commit_failed: false.into(),
            writing: Mutex::new(false),
            writer_finished: Condvar::new(),
        }))
    }

    /// The last committed version.
    pub fn snapshot(&self) -> Snapshot {
        self.0.latest.read().clone()
    }

    /// Starts writing, once no other transaction is. Fails with
    /// [`Busy`](crate::ErrorKind::Busy) after the [timeout](StoreOptions::busy_timeout).
    pub fn begin(&self) -> Result<Transaction> {
        let timeout = self.0.options.busy_timeout;
        let mut writing = self.0.writing.lock();
        self.0.writer_finished.wait_while_for(&mut writing, |writing| *writing, timeout);
        if std::mem::replace(&mut *writing, true) {
            bail!(Busy, "another transaction is still writing after {timeout:?}");
        }
        drop(writing);
        let turn = WriteTurn(Arc::clone(&self.0));
        if self.0.commit_failed.load(Ordering::Relaxed) {
            bail!(Io, "an earlier commit failed; reopen the database to write again");
        }
        Ok(Transaction::new(turn, self.snapshot()))
    }

    /// The memory that cached nodes of the file hold now.
    pub fn cached_bytes(&self) -> usize {
        self.0.pager.as_ref().map_or(0, |pager| pager.cached_bytes())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("options", &self.0.options).finish_non_exhaustive()
    }
}
