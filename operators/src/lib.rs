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
mod any;
mod batch;
mod bitmap;
mod builder;
mod cache;
mod concat;
mod correlation;
// For the planner. Its formulas change with each calibration, so it is not part of the API.
#[doc(hidden)]
pub mod cost;
mod count;
mod exchange;
mod filter;
mod hash_join;
mod index_seek;
mod join;
mod key_lookup;
mod key_set;
mod limit;
mod merge;
mod merge_join;
mod nested_loops;
mod per_row;
mod prefetch;
mod project;
mod recursion;
mod reverse;
mod scan;
mod search;
mod series;
mod sort;
mod sort_ties;
mod sorting;
mod spool;
mod start_at;
mod subquery;
mod support;
mod switch;
mod values;
mod virtual_cursor;
mod weighted;
mod window;
mod within;

pub use aggregate::{
    Aggregate, AggregateDefinition, AggregateFunction, AggregateState, DefinedAggregate,
};
pub use batch::Batching;
pub use bitmap::Combination;
pub use builder::PlanBuilder;
pub use correlation::Outer;
pub use join::{JoinKind, Matching};
pub use key_lookup::{Lookup, Missing};
pub use limit::Slice;
pub use recursion::{RecursionOptions, Repeats};
pub use scan::{KeyRange, MergedScan, Scan};
pub use scrollql_engine as engine;
pub use sort::SortKey;
pub use spool::SpoolMode;
pub use switch::Patience;
pub use weighted::{JoinKeys, JoinTree, Selection, Strategy};
pub use window::{Frame, FrameBound, FrameUnit, WindowCall, WindowFunction};
