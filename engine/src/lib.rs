//! ScrollQL's operator contract, and all that running a plan needs: expressions, parameters,
//! markers, counters, a memory budget, and cursors over any plan.
//!
//! A [`PlanNode`] is immutable and reusable. It declares its [`Properties`] and makes an
//! [`Operator`], which holds the state of one run. Both traits are open: the built-in operators of
//! `scrollql-operators` use nothing that yours cannot. A parent drives each child through an
//! [`Input`], which keeps the parts of the contract that are the same for every operator, and
//! [`Conformance`] checks the rest.
//!
//! To read a [`Plan`], use [`Rows`] for one pass or [`Cursor`] to scroll.

mod aliases;
mod batch;
mod conformance;
mod cursor;
mod explain;
mod expr;
mod fields;
mod memory;
mod parameter;
mod plan;
mod position;
mod properties;

pub use aliases::Sifted;
pub use batch::{Batch, BatchBuilder, BatchRequest, BatchRow, MOST_TEXT_BYTES};
pub use conformance::Conformance;
pub use cursor::{
    BaseTable, ChangeFinder, Concurrency, Conversion, Cursor, CursorModel, CursorPlan, Fetch,
    FetchStatus, FoundChanges, Refresh, RowChanges, RowRef, Rows, Watch,
};
pub use explain::{Counters, Description, Explanation, PlanFormat};

pub use expr::{
    Arena, Arithmetic, Collation, Comparison, Evaluator, Expr, Function, Monotonic, Operation,
    Program, Scalar, ScalarFunction, ScalarKind, Signature, col, lit, param,
};
pub use fields::{ColumnIndex, Field, Fields};
pub use memory::{Kept, KeptKind, KeptList, MemoryBudget, Reservation, RowBuffer, Spilling, Tape};
pub use parameter::{Bindings, Freshness, Parameter};
pub use plan::{
    Allowance, BatchProducer, Batched, Buffered, Context, Counter, Environment, Input, Operator,
    Parts, Plan, PlanNode, Producer, Progress, RowCopier, ThreadPermit,
};
pub use position::{
    BoundPart, Edge, Landing, Lineage, ListPosition, Marker, MarkerReader, SortBound,
};
pub use properties::{Capabilities, Estimate, Properties};
pub use scrollql_storage as storage;
#[doc(no_inline)]
pub use scrollql_storage::{
    CancelToken, DataType, Direction, Error, ErrorKind, OrderedColumn, Result, Row, Snapshot,
    SortOrder, Value, ValueRef, Vector, VectorBuilder, bail,
};
