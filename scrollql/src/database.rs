//! A database, and how it is opened.

use std::path::Path;
use std::time::Duration;

use scrollql_engine::MemoryBudget;
use scrollql_storage::{Result, Store, StoreOptions};

use crate::Session;
use crate::page::TokenKey;

/// How a [`Database`] uses memory and waits for a writer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// A quarter of this caches the file and buffers writes, and the rest is working memory for
    /// queries. An in-memory database's tables are not counted. The default is 1 GiB.
    pub memory_bytes: usize,
    /// How long to wait for another session's transaction or row lock. The default is 5 seconds.
    pub busy_timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { memory_bytes: 1 << 30, busy_timeout: StoreOptions::default().busy_timeout }
    }
}

impl Options {
    fn for_store(&self) -> StoreOptions {
        let mut options = StoreOptions::default();
        (options.memory_bytes, options.busy_timeout) = (self.memory_bytes / 4, self.busy_timeout);
        options
    }
}

/// A database in memory or in one file. Clones share it, across threads too.
#[derive(Clone, Debug)]
pub struct Database {
    store: Store,
    memory: MemoryBudget,
    pub(crate) token_key: TokenKey,
}

impl Database {
    /// An empty database with no file.
    pub fn in_memory() -> Self {
        Self::in_memory_with(&Options::default())
    }

    /// Like [`in_memory`](Self::in_memory), with options.
    pub fn in_memory_with(options: &Options) -> Self {
        Self::new(Store::in_memory_with(options.for_store()), options)
    }

    /// Opens a database file, creating it if it is missing. Nothing else can open the file until
    /// the database and all its sessions, rows and cursors are dropped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &Options::default())
    }

    /// Like [`open`](Self::open), with options.
    pub fn open_with(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        Ok(Self::new(Store::open_with(path, options.for_store())?, options))
    }

    fn new(store: Store, options: &Options) -> Self {
        Self {
            token_key: TokenKey::of(&store),
            store,
            memory: MemoryBudget::new(options.memory_bytes / 4 * 3),
        }
    }

    /// A new session, with its own transaction and named cursors.
    pub fn session(&self) -> Session {
        Session::new(self.clone())
    }

    /// The tables, for plans built by hand and for loading rows without SQL.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The working memory of all its queries, in which the weights of joins are kept too.
    pub fn memory(&self) -> &MemoryBudget {
        &self.memory
    }
}
