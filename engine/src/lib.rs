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

mod buffer;
mod conformance;
mod cursor;
mod expr;
mod plan;
mod run;

pub use buffer::{Buffered, Producer, Progress, RowBuffer, Tape};
pub use conformance::Conformance;
pub use cursor::{
    BaseTable, ColumnIndex, Concurrency, Conversion, Cursor, CursorModel, CursorPlan, Fetch,
    FetchStatus, RowRef, Rows,
};
pub use expr::{
    Arena, Arithmetic, Comparison, Evaluator, Expr, Function, Operation, Program, Scalar,
    ScalarFunction, ScalarKind, Sifted, Signature, col, lit, param,
};
pub use plan::{
    Capabilities, Description, Estimate, Explanation, Field, Fields, Plan, PlanFormat, PlanNode,
    Properties,
};
pub use run::{
    Allowance, Bindings, BoundPart, Context, Counter, Counters, Edge, Environment, Freshness,
    Input, Landing, Lineage, ListPosition, Marker, MarkerReader, MemoryBudget, Operator, Parameter,
    Parts, Reservation, SortBound, ThreadPermit,
};
pub use scrollql_storage as storage;
#[doc(no_inline)]
pub use scrollql_storage::{
    CancelToken, DataType, Direction, Error, ErrorKind, OrderedColumn, Result, Row, Snapshot,
    SortOrder, Value, ValueRef, bail,
};
