//! ScrollQL's operators, and a [`PlanBuilder`] that makes plans of them by hand. No SQL parser is
//! linked, and only the public API of [`engine`] is used.
//!
//! ```
//! use scrollql_operators::engine::storage::{Column, DataType, Store, TableDefinition, Value};
//! use scrollql_operators::engine::{Cursor, CursorModel, Environment, Fetch, col};
//! use scrollql_operators::{PlanBuilder, Scan};
//!
//! let store = Store::in_memory();
//! let mut transaction = store.begin()?;
//! let definition = TableDefinition::new("numbers").column(Column::new("n", DataType::Integer));
//! let numbers = transaction.create_table(definition)?;
//! transaction.insert(&numbers, (0..10_000).map(|n| [Value::from(n)]))?;
//! transaction.commit()?;
//!
//! let [a, b, c] = ["a", "b", "c"].map(|alias| Scan::table(&numbers).alias(alias));
//! let plan = PlanBuilder::product([a.filter(col("n").lt(5000)), b, c])
//!     .project([(col("a.n") + "b.n" + "c.n").alias("sum")])
//!     .build()?;
//!
//! let mut cursor = Cursor::open(&plan, CursorModel::Static, &Environment::new(store.snapshot()))?;
//! assert_eq!(cursor.count()?, 500_000_000_000);
//! let last = cursor.fetch(Fetch::Last)?.expect("the result has rows");
//! assert_eq!(last.get::<i64>("sum")?, 4999 + 9999 + 9999);
//! # Ok::<(), scrollql_operators::engine::Error>(())
//! ```

mod aggregate;
mod builder;
// For the planner. Its formulas change with each calibration, so it is not part of the API.
#[doc(hidden)]
pub mod cost;
mod direct_access;
mod exchange;
mod join;
// For the planner, but for the two types that are exported below.
#[doc(hidden)]
#[allow(clippy::exhaustive_structs, reason = "only our own crates fill them in")]
pub mod kept;
mod position;
mod scan;
mod sort;
mod spool;
mod subquery;
mod support;
mod transform;
mod window;

pub use aggregate::{
    Aggregate, AggregateDefinition, AggregateFunction, AggregateState, DefinedAggregate,
};
pub use builder::PlanBuilder;
pub use direct_access::{JoinKeys, JoinTree, Selection, Strategy};
pub use join::{Batching, Lookup, Matching, Missing};
pub use kept::{Keeping, Repair};
pub use position::{Patience, Slice};
pub use scan::{Combination, KeyRange, MergedScan, Scan};
pub use scrollql_engine as engine;
pub use spool::SpoolMode;
pub use subquery::{RecursionOptions, Repeats};
pub use support::correlation::Outer;
pub use support::join_kind::JoinKind;
pub use support::sort_keys::SortKey;
pub use window::{Frame, FrameBound, FrameUnit, WindowCall, WindowFunction};
