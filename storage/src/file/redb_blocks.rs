//! Blocks in one redb table. No other file names redb's types.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use redb::{
    BackendError, CompactionMode, Database, ReadOnlyTable, ReadableDatabase, ReadableTable,
    TableDefinition, TableError,
};

use super::blocks::{Batch, BlockId, BlockView, Blocks, Durability};
use super::deferred::DeferredWrites;
use super::page_checksums::{ChecksummedDevice, Mode};
use crate::{CancelToken, Device, Error, ErrorKind, Result};

const BLOCKS: TableDefinition<BlockId, &[u8]> = TableDefinition::new("scrollql");

type Table = ReadOnlyTable<BlockId, &'static [u8]>;

pub(crate) struct RedbBlocks(Arc<Opened>);

struct Opened {
    /// `None` if it could not be opened again.
    database: RwLock<Option<Database>>,
    /// All who view the last write share one view, so that compacting can move them all.
    last_view: Mutex<Weak<View>>,
    checksummed: Arc<ChecksummedDevice>,
    /// What redb is writing to, until the first write of a block.
    deferred: Mutex<Option<Arc<DeferredWrites>>>,
    cache_bytes: usize,
    has_failed: AtomicBool,
    /// What redb refuses all further work for.
    cause: Mutex<Option<(ErrorKind, String)>>,
}

struct View {
    /// `Ok(None)` in a new file.
    table: RwLock<Result<Option<Table>, Lost>>,
    file: Arc<Opened>,
}

/// A view that could not be had again after the file was compacted.
struct Lost;

impl RedbBlocks {
    /// For writing, an empty device is made a database.
    pub(crate) fn open(device: Box<dyn Device>, mode: Mode, cache_bytes: usize) -> Result<Self> {
        let blocks = Self(Arc::new(Opened {
            database: RwLock::default(),
            last_view: Mutex::default(),
            checksummed: Arc::new(ChecksummedDevice::open(device, mode)?),
            deferred: Mutex::default(),
            cache_bytes,
            has_failed: false.into(),
            cause: Mutex::default(),
        }));
        blocks.reopen().map(|()| blocks)
    }

    /// Whether the file was closed by its last writer, and has not been written since.
    pub(crate) fn was_closed(&self) -> bool {
        self.0.checksummed.has_trailer()
    }
}

impl Opened {
    fn start_redb(&self) -> Result<Database> {
        let mut builder = Database::builder();
        builder.set_cache_size(self.cache_bytes);
        builder.set_check_integrity_on_open(self.checksummed.prepare_to_open()?);
        let mut pages = Arc::clone(&self.checksummed) as Arc<dyn Device>;
        *self.deferred.lock() = None;
        if !self.checksummed.has_changed() {
            let deferred = Arc::new(DeferredWrites::new(pages)?);
            *self.deferred.lock() = Some(Arc::clone(&deferred));
            pages = deferred;
        }
        let backend = Backend(pages);
        let database = builder.create_with_backend(backend).map_err(|error| self.failed(error))?;
        self.checksummed.trust().map(|()| database)
    }

    /// Lets redb's writes reach the file from now on, unless that is read-only.
    fn begin_writing(&self) -> Result<()> {
        let mut deferred = self.deferred.lock();
        let Some(held) = deferred.as_ref().filter(|_| self.checksummed.mode() == Mode::ReadWrite)
        else {
            return Ok(());
        };
        if self.has_failed.load(Ordering::Relaxed) {
            return Err(self.failed(redb::Error::PreviousIo));
        }
        held.release().map_err(|error| self.failed(redb::Error::Io(error)))?;
        *deferred = None;
        Ok(())
    }

    fn failed(&self, error: impl Into<redb::Error>) -> Error {
        let mut cause = self.cause.lock();
        let error = match error.into() {
            redb::Error::DatabaseClosed | redb::Error::PreviousIo => {
                return match &*cause {
                    Some((ErrorKind::Corrupt, message)) => Error::new(ErrorKind::Corrupt, message),
                    cause => Error::new(
                        ErrorKind::Io,
                        format!(
                            "this transaction or cursor began before the file failed, and must be \
                             begun again: {}",
                            cause.as_ref().map_or("its cause is unknown", |(_, message)| message)
                        ),
                    ),
                };
            }
            redb::Error::Io(error) if error.kind() != std::io::ErrorKind::InvalidData => {
                error.into()
            }
            redb::Error::Corrupted(reason) => Error::corrupt(reason),
            error => Error::corrupt(error),
        };
        *cause = Some((error.kind(), error.message().into()));
        self.has_failed.store(true, Ordering::Relaxed);
        error
    }

    fn with_database<T>(
        &self,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T> {
        let database = self.database.read();
        let outcome = database.as_ref().ok_or(redb::Error::DatabaseClosed).and_then(work);
        outcome.map_err(|error| self.failed(error))
    }
}

fn open_table(database: &Database) -> Result<Option<Table>, redb::Error> {
    match database.begin_read()?.open_table(BLOCKS) {
        Err(TableError::TableDoesNotExist(_)) => Ok(None),
        table => Ok(Some(table?)),
    }
}

fn write(database: &Database, batch: &Batch, durability: Durability) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    if durability == Durability::Deferred {
        transaction.set_durability(redb::Durability::None)?;
    }
    let mut table = transaction.open_table(BLOCKS)?;
    for id in batch.removals.iter().cloned().flatten() {
        table.remove(id)?;
    }
    for (id, bytes) in &batch.puts {
        table.insert(id, bytes.as_slice())?;
    }
    drop(table);
    Ok(transaction.commit()?)
}

impl Blocks for RedbBlocks {
    fn view(&self) -> Result<Arc<dyn BlockView>> {
        let mut last_view = self.0.last_view.lock();
        if let Some(view) = last_view.upgrade() {
            return Ok(view);
        }
        let table = Ok(self.0.with_database(open_table)?).into();
        let view = Arc::new(View { table, file: Arc::clone(&self.0) });
        *last_view = Arc::downgrade(&view);
        Ok(view)
    }

    fn write(&self, batch: &Batch, durability: Durability) -> Result<()> {
        let mut last_view = self.0.last_view.lock();
        // The header changes first, so that no crash leaves a block under too old a one.
        if self.0.checksummed.mode() == Mode::ReadWrite {
            self.0.checksummed.upgrade_format()?;
        }
        self.0.begin_writing()?;
        *last_view = Weak::new();
        self.0.with_database(|database| write(database, batch, durability))
    }

    fn has_written(&self) -> bool {
        self.0.checksummed.has_changed()
    }

    fn has_failed(&self) -> bool {
        self.0.has_failed.load(Ordering::Relaxed)
    }

    fn reopen(&self) -> Result<()> {
        let mut last_view = self.0.last_view.lock();
        let mut database = self.0.database.write();
        *last_view = Weak::new();
        *database = None;
        *database = Some(self.0.start_redb()?);
        self.0.has_failed.store(false, Ordering::Relaxed);
        Ok(())
    }

    fn compact(&self) -> Result<bool> {
        let last_view = self.0.last_view.lock();
        let mut database = self.0.database.write();
        let database =
            database.as_mut().ok_or_else(|| self.0.failed(redb::Error::DatabaseClosed))?;
        self.0.begin_writing()?;
        let view = last_view.upgrade();
        let mut table = view.as_ref().map(|view| view.table.write());
        table.iter_mut().for_each(|table| **table = Err(Lost));
        let outcome = match database.compact(CompactionMode::Maximum) {
            Err(redb::CompactionError::TransactionInProgress) => Ok(false),
            outcome => outcome.map(|_| true).map_err(|error| self.0.failed(error)),
        };
        if let Some(table) = table.as_mut().filter(|_| outcome.is_ok()) {
            **table = Ok(open_table(database).map_err(|error| self.0.failed(error))?);
        }
        outcome
    }

    fn verify(&self, cancel: &CancelToken) -> Result<()> {
        let mut page = 0;
        while self.0.checksummed.verify(page)? {
            cancel.check()?;
            page += 1;
        }
        Ok(())
    }
}

impl View {
    fn with_table<T>(
        &self,
        read: impl FnOnce(&Table) -> Result<Option<T>, redb::StorageError>,
    ) -> Result<Option<T>> {
        let outcome = match &*self.table.read() {
            Ok(table) => table.as_ref().map_or(Ok(None), read),
            Err(Lost) => Err(redb::StorageError::PreviousIo),
        };
        outcome.map_err(|error| self.file.failed(error))
    }
}

impl BlockView for View {
    fn read(&self, id: BlockId) -> Result<Option<Vec<u8>>> {
        self.with_table(|table| Ok(table.get(id)?.map(|bytes| bytes.value().to_vec())))
    }

    fn last_id(&self) -> Result<Option<BlockId>> {
        self.with_table(|table| Ok(table.last()?.map(|(id, _)| id.value())))
    }
}

#[derive(Debug)]
struct Backend(Arc<dyn Device>);

impl redb::StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.size()?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.0.resize(len)?)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.0.read(offset, out)?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        Ok(self.0.write(offset, data)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(self.0.sync()?)
    }
}
