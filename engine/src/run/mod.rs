//! Running a plan: the operator contract and what operators are given to work with.

mod allowance;
mod context;
mod counters;
mod input;
mod marker;
mod memory;
mod operator;
mod parameter;
mod position;
mod shared;
mod sort_bound;

pub use allowance::Allowance;
pub use context::{Context, Environment};
pub use counters::{Counter, Counters};
pub use input::Input;
pub use marker::{Landing, Marker, MarkerReader};
pub use memory::{MemoryBudget, Reservation};
pub use operator::{Operator, Parts};
pub use parameter::{Bindings, Freshness, Parameter};
pub use position::{Edge, ListPosition};
pub use shared::ThreadPermit;
pub use sort_bound::{BoundPart, Lineage, SortBound};
