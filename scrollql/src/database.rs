//! A database, and how it is opened.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::RwLock;
use scrollql_engine::{Environment, Function, MemoryBudget};
use scrollql_operators::AggregateFunction;
use scrollql_planner::{CustomTable, Extensions, PlannerRule};
use scrollql_storage::{Device, Result, Snapshot, Store, StoreOptions, TableName, TemporarySpace};

use crate::page::TokenKey;
use crate::{CancelToken, CheckReport, RecoveryReport};

/// What a [`Database`] may use, and what its SQL may do.
///
/// ```
/// use scrollql::{Database, ErrorKind, Options};
///
/// let mut options = Options::default();
/// options.allows_file_access = false;
/// options.statement_timeout = Some(std::time::Duration::from_secs(5));
/// let mut session = Database::in_memory_with(&options).session();
/// let refused = session.execute("COPY (SELECT 1) TO 'one.csv'", ()).unwrap_err();
/// assert_eq!(refused.kind(), ErrorKind::Forbidden);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// A quarter of this caches the file and buffers writes, and the rest is working memory for
    /// queries. An in-memory database's tables are not counted. The default is 1 GiB.
    pub memory_bytes: usize,
    /// How long to wait for another session's transaction or row lock. The default is 5 seconds.
    pub busy_timeout: Duration,
    /// The most threads that one statement may work on. The default is one for each core.
    pub threads: NonZeroUsize,
    /// Where to spill what outgrows the working memory. The default is the system's temporary folder.
    pub temporary_space: TemporarySpace,
    /// Whether every write is refused. The file is then never created or changed, and any number of
    /// processes can read it together. The default is false.
    pub is_read_only: bool,
    /// Whether SQL may name a file, as `COPY` and `VACUUM INTO` do. The default is true.
    pub allows_file_access: bool,
    /// How long a statement may take, up to the reading of its last row. A session can shorten this,
    /// and cannot lengthen it. The default is no limit.
    pub statement_timeout: Option<Duration>,
    /// Whether counts and lists are kept for later statements, unless a session says otherwise with
    /// `SET kept_lists`. The default is true.
    pub keeps_lists: bool,
}

impl Default for Options {
    fn default() -> Self {
        static CORES: LazyLock<NonZeroUsize> =
            LazyLock::new(|| std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN));
        Self {
            memory_bytes: 1 << 30,
            busy_timeout: StoreOptions::default().busy_timeout,
            threads: *CORES,
            temporary_space: TemporarySpace::default(),
            is_read_only: false,
            allows_file_access: true,
            statement_timeout: None,
            keeps_lists: true,
        }
    }
}

impl Options {
    fn for_store(&self) -> StoreOptions {
        let mut options = StoreOptions::default();
        options.memory_bytes = self.memory_bytes / 4;
        options.busy_timeout = self.busy_timeout;
        options.is_read_only = self.is_read_only;
        options.temporary_space = self.temporary_space.clone();
        options.threads = self.threads;
        options
    }
}

/// A database in memory or in one file. Clones share it, across threads too.
///
/// ```
/// # use scrollql::Database;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("notes.db");
/// Database::open(&path)?.session().execute("CREATE TABLE notes (body TEXT)", ())?;
///
/// let database = Database::open_read_only(&path)?;
/// let report = database.check()?;
/// assert!(report.tables == 1 && report.problems.is_empty());
/// # Ok::<(), scrollql::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Database {
    store: Store,
    memory: MemoryBudget,
    threads: NonZeroUsize,
    pub(crate) allows_file_access: bool,
    pub(crate) statement_timeout: Option<Duration>,
    pub(crate) keeps_lists: bool,
    pub(crate) token_key: TokenKey,
    extensions: Arc<RwLock<Extensions>>,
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

    /// Opens a file that exists, and refuses every write. Others can read it too, and none can write it.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &Options { is_read_only: true, ..Options::default() })
    }

    /// Like [`open`](Self::open), with options.
    pub fn open_with(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        Ok(Self::new(Store::open_with(path, options.for_store())?, options))
    }

    /// Opens the database on a device, creating it if the device is empty.
    pub fn open_on(device: impl Device, options: &Options) -> Result<Self> {
        Ok(Self::new(Store::open_on(device, options.for_store())?, options))
    }

    fn new(store: Store, options: &Options) -> Self {
        let memory = MemoryBudget::spilling_to(
            options.memory_bytes / 4 * 3,
            options.temporary_space.clone(),
        );
        Self {
            token_key: TokenKey::of(&store),
            store,
            memory,
            threads: options.threads,
            allows_file_access: options.allows_file_access,
            statement_timeout: options.statement_timeout,
            keeps_lists: options.keeps_lists,
            extensions: Arc::default(),
        }
    }

    /// Copies the last commit to a new file, while others go on writing, as `VACUUM INTO` does. The
    /// file appears only when it is whole, and never replaces another.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        self.store.snapshot().save_as(path, &CancelToken::default())
    }

    /// Reads everything, and reports what is damaged: see [`Store::check`].
    pub fn check(&self) -> Result<CheckReport> {
        self.store.check(&CancelToken::default())
    }

    /// Copies all that can still be read of a damaged file to a new one, and reports what is lost: see
    /// [`Store::recover`].
    pub fn recover(damaged: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<RecoveryReport> {
        Store::recover(damaged, new, &CancelToken::default())
    }

    /// Lets SQL call a function, in every session. Like all that is registered, it is not kept in the
    /// file, and replaces any other of its name.
    pub fn register_function(&self, function: Function) {
        self.extensions.write().add_function(function);
    }

    /// Lets SQL call an aggregate, in a grouping or over a window.
    pub fn register_aggregate(&self, function: AggregateFunction) {
        self.extensions.write().add_aggregate(function);
    }

    /// Lets SQL read a table whose rows come from an operator of your own.
    pub fn register_table(&self, name: impl Into<TableName>, table: CustomTable) {
        self.extensions.write().add_table(name, table);
    }

    /// Lets a rule put an operator of your own in plans.
    pub fn register_rule(&self, rule: impl PlannerRule) {
        self.extensions.write().add_rule(rule);
    }

    /// All that has been registered so far, for planning a [`Statement`](crate::Statement) by hand.
    pub fn extensions(&self) -> Extensions {
        self.extensions.read().clone()
    }

    /// The tables, for plans built by hand and for loading rows without SQL.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// What a plan by hand needs to run as a query does: the last commit, the working memory and
    /// the threads.
    pub fn environment(&self) -> Environment {
        self.environment_on(self.store.snapshot())
    }

    pub(crate) fn environment_on(&self, snapshot: Snapshot) -> Environment {
        Environment::within(snapshot, self.memory.clone()).with_threads(self.threads.get())
    }

    /// The working memory of all its queries, which holds the [kept lists](MemoryBudget::kept_lists) too.
    pub fn memory(&self) -> &MemoryBudget {
        &self.memory
    }
}
