//! Running a plan: the operator contract and what operators are given to work with.

mod context;
mod counters;
mod input;
mod marker;
mod memory;
mod operator;
mod parameter;
mod position;

pub use context::{CancelToken, Context, Environment};
pub use counters::{Counter, Counters};
pub use input::Input;
pub use marker::{Landing, Marker, MarkerReader};
pub use memory::{MemoryBudget, Reservation};
pub use operator::{Operator, Parts};
pub use parameter::{Bindings, Freshness, Parameter};
pub use position::{Edge, ListPosition};
