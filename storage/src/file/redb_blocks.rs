//! Blocks in one redb table. No other file names redb's types.

use std::path::Path;
use std::sync::Arc;

use redb::{
    BackendError, Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition,
    TableError,
};

use super::blocks::{Batch, BlockId, BlockView, Blocks, Durability};
use crate::{Device, Error, ErrorKind, Result};

const BLOCKS: TableDefinition<BlockId, &[u8]> = TableDefinition::new("scrollql");

pub(crate) struct RedbBlocks(Arc<Database>);

struct View {
    /// `None` in a new file.
    table: Option<ReadOnlyTable<BlockId, &'static [u8]>>,
    /// Reads fail once the database is dropped.
    _database: Arc<Database>,
}

impl RedbBlocks {
    /// Opens a file, or creates it if it is missing or empty.
    pub(crate) fn open(path: &Path, cache_bytes: usize) -> Result<Self> {
        Self::opened(Database::builder().set_cache_size(cache_bytes).create(path))
    }

    pub(crate) fn open_on(device: Box<dyn Device>, cache_bytes: usize) -> Result<Self> {
        Self::opened(
            Database::builder().set_cache_size(cache_bytes).create_with_backend(Backend(device)),
        )
    }

    fn opened(outcome: Result<Database, redb::DatabaseError>) -> Result<Self> {
        match outcome.map_err(redb::Error::from) {
            Ok(database) => Ok(Self(Arc::new(database))),
            Err(redb::Error::Io(io)) if io.kind() == std::io::ErrorKind::InvalidData => {
                Err(foreign())
            }
            Err(error) => Err(translate(error)),
        }
    }

    #[cfg(test)]
    pub(crate) fn in_memory() -> Self {
        let backend = redb::backends::InMemoryBackend::new();
        Self(Arc::new(Database::builder().create_with_backend(backend).unwrap()))
    }

    fn try_write(&self, batch: &Batch, durability: Durability) -> Result<(), redb::Error> {
        let mut transaction = self.0.begin_write()?;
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
}

impl Blocks for RedbBlocks {
    fn view(&self) -> Result<Box<dyn BlockView>> {
        let transaction = self.0.begin_read().map_err(translate)?;
        let table = match transaction.open_table(BLOCKS) {
            Ok(table) => Some(table),
            Err(TableError::TableDoesNotExist(_)) => {
                let tables = transaction.list_tables().map_err(translate)?.count();
                if tables + transaction.list_multimap_tables().map_err(translate)?.count() > 0 {
                    return Err(foreign());
                }
                None
            }
            Err(error) => return Err(translate(error)),
        };
        Ok(Box::new(View { table, _database: Arc::clone(&self.0) }))
    }

    fn write(&self, batch: &Batch, durability: Durability) -> Result<()> {
        self.try_write(batch, durability).map_err(translate)
    }
}

impl BlockView for View {
    fn read(&self, id: BlockId) -> Result<Option<Vec<u8>>> {
        let Some(table) = &self.table else { return Ok(None) };
        Ok(table.get(id).map_err(translate)?.map(|bytes| bytes.value().to_vec()))
    }

    fn last_id(&self) -> Result<Option<BlockId>> {
        let Some(table) = &self.table else { return Ok(None) };
        Ok(table.last().map_err(translate)?.map(|(id, _)| id.value()))
    }
}

#[derive(Debug)]
struct Backend(Box<dyn Device>);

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

fn foreign() -> Error {
    Error::new(ErrorKind::Format, "the file is not a ScrollQL database")
}

fn translate(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::DatabaseAlreadyOpen => {
            Error::new(ErrorKind::Busy, "the file is already open, in this process or another")
        }
        redb::Error::Corrupted(reason) => Error::corrupt(reason),
        redb::Error::UpgradeRequired(_) | redb::Error::TableTypeMismatch(_) => foreign(),
        redb::Error::Io(error) => error.into(),
        error => Error::new(ErrorKind::Io, error.to_string()),
    }
}
