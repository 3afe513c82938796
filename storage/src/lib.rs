//! ScrollQL's storage: typed values in counted, copy-on-write B+trees, in memory or in one file.
//!
//! A [`Store`] hands out [`Snapshot`]s to any number of readers and a [`Transaction`] to one
//! writer at a time. Every table and index is a tree whose branches know how many entries lie
//! below them, so an [`IndexCursor`] reaches entry *n*, or sizes a key range, in one descent.
//!
//! ```
//! use scrollql_storage::{Column, DataType, Row, Store, TableDefinition, Value, ValueRef};
//!
//! let store = Store::in_memory();
//! let mut transaction = store.begin()?;
//! let squares = transaction.create_table(
//!     TableDefinition::new("squares")
//!         .column(Column::new("n", DataType::Integer))
//!         .column(Column::new("square", DataType::Integer))
//!         .primary_key(["n"]),
//! )?;
//! transaction.insert(&squares, (0..10_000).map(|n| [Value::from(n), Value::from(n * n)]))?;
//! transaction.commit()?;
//!
//! let mut cursor = store.snapshot().cursor(squares.primary_index())?;
//! assert!(cursor.select(9_000)?);
//! assert_eq!(cursor.record().column(1)?, ValueRef::Integer(81_000_000));
//! # Ok::<(), scrollql_storage::Error>(())
//! ```

mod cancel;
mod catalog;
mod check;
mod compression;
mod encoding;
mod error;
mod file;
mod recovery;
mod store;
mod threads;
mod transaction;
mod tree;
mod value;
mod vector;

pub use cancel::CancelToken;
pub use catalog::{
    AutoIncrement, Catalog, Check, Checker, Column, Deferral, ForeignKey, ForeignKeyDefinition,
    Index, IndexDefinition, IndexExpression, IndexKey, MergedIndexDefinition, MergedMember,
    ReferentialAction, Statistics, Table, TableDefinition, TableName, View, names_match,
};
pub use check::CheckReport;
pub use encoding::{
    ByteList, Key, OrderedColumn, Packed, Record, RecordWriter, Row, Scaled, SortOrder, head_of,
    sort_in_parts, sort_stoppably,
};
pub use error::{Error, ErrorKind, Place, Result};
#[doc(hidden)]
pub use file::Draft;
pub use file::{Device, MemoryDevice, TemporaryFile, TemporarySpace};
pub use jiff::civil::{Date, DateTime, Time};
pub use recovery::RecoveryReport;
pub use rust_decimal::Decimal;
pub use store::{
    ChangedRow, Dependency, Difference, LiveView, RowLock, RowVersion, Sample, SampledColumn,
    Snapshot, SnapshotHolder, Stamp, Store, StoreOptions, TableReads,
};
pub use threads::{STACK_BYTES, map_on_threads};
pub use transaction::{Alteration, CheckTime, Savepoint, TableEdit, Transaction};
pub use tree::{Direction, IndexCursor, IndexVersion, Prefetcher, SegmentReader};
pub use uuid::Uuid;
pub use value::{
    ColumnType, DataType, FromValue, Interval, Json, JsonNode, JsonRef, Value, ValueRef, from_utc,
    time_zone, to_utc,
};
pub use vector::{Dictionary, Encoding, SelectionVector, Vector, VectorBuilder};
