//! What a kept list needs to know of a logical query: what tells it from other lists, what its entries
//! are, and which of them a changed row can affect. All of it is said in further logical queries, which
//! the pipeline plans like any other.

mod fingerprint;
mod listing;
mod narrowing;
mod probes;
mod tracing;
mod weights;

pub(crate) use fingerprint::Fingerprinter;
pub(crate) use listing::{Listing, counted_rows};
pub(crate) use narrowing::{Narrowing, StepQuery, parameter_for};
pub(crate) use probes::probe_instead_of_reading;
pub(crate) use tracing::{Tracer, Trail};
pub(crate) use weights::{Split, drop_side_branches};
