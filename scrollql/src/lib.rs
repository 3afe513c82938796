//! An embedded query engine that makes any SQL result a list you can scroll: count it, jump to row
//! *n*, go backward, or resume from a short token.
//!
//! Where an index has the rows in order, that costs about as much as the rows fetched. Any other
//! list first needs a pass over its tables. If it is asked for again it is kept, and is then repaired
//! after each write at the cost of the change. `EXPLAIN` says which is the case.
//!
//! ```
//! use scrollql::{CursorModel, Database, Fetch, params};
//!
//! let mut session = Database::in_memory().session();
//! session.execute("CREATE TABLE digits (d INT PRIMARY KEY)", ())?;
//! let insert = session.prepare("INSERT INTO digits VALUES (?)")?;
//! for digit in 0..10 {
//!     session.execute(&insert, params![digit])?;
//! }
//!
//! let sql = "SELECT a.d * 100 + b.d * 10 + c.d AS n FROM digits a, digits b, digits c
//!            ORDER BY a.d, b.d, c.d";
//! let mut cursor = session.cursor(sql, CursorModel::Static, ())?;
//! assert_eq!(cursor.count()?, 1000);
//! let row = cursor.fetch(Fetch::Absolute(738))?.expect("there are that many rows");
//! assert_eq!(row.get::<i64>("n")?, 737);
//! assert_eq!(cursor.rows_read(), 3);
//! # Ok::<(), scrollql::Error>(())
//! ```
//!
//! A [`Database`] is shared by any number of [`Session`]s, each of which runs SQL on one thread at
//! a time. The layers below are here too, for plans by hand: [`storage`], [`engine`],
//! [`operators`] and [`planner`].

mod appender;
mod copy;
pub mod csv;
mod database;
mod executor_cache;
mod loader;
mod page;
mod params;
mod rows;
mod session;
mod variables;

pub use appender::Appender;
#[doc(hidden)]
pub use copy::{JsonLines, distinct_names};
pub use database::{Database, Options};
pub use page::{Page, PageRequest};
pub use params::Params;
pub use rows::Rows;
pub use scrollql_engine as engine;
pub use scrollql_engine::{
    CancelToken, Concurrency, Cursor, CursorModel, Fetch, FetchStatus, Field, Fields, Refresh,
    RowChanges, RowRef, SortOrder, Watch,
};
pub use scrollql_operators as operators;
pub use scrollql_planner as planner;
pub use scrollql_planner::{
    CursorOptions, CustomTable, Isolation, ParameterType, PlannerRule, Script, Statement,
};
pub use scrollql_storage as storage;
pub use scrollql_storage::{
    CheckReport, DataType, Date, DateTime, Decimal, Error, ErrorKind, FromValue, Interval, Json,
    JsonRef, Place, RecoveryReport, Result, Time, Uuid, Value, ValueRef,
};
pub use session::{Description, Session, Sql, Transaction};

/// Runs the Rust in the manual as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/cursors.md")]
#[doc = include_str!("../../docs/extensions.md")]
#[doc = include_str!("../../docs/kept-lists.md")]
#[doc = include_str!("../../docs/library.md")]
#[doc = include_str!("../../docs/vectors.md")]
#[doc = include_str!("../../docs/nested.md")]
#[doc = include_str!("../../docs/operators.md")]
#[doc = include_str!("../../docs/pages.md")]
#[doc = include_str!("../../docs/source-tour.md")]
struct Manual;
