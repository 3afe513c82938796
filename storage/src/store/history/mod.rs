//! The recent changes to the tables that something derived depends on.
//!
//! What is derived from a snapshot takes a [`Stamp`] of the tables that it read. Given any other
//! snapshot, the stamp says which rows differ, and rebuilds the tables as they were by undoing those
//! changes in memory. So nothing derived holds a snapshot, and the file reuses its space as if
//! nothing were kept.

mod log;
mod past;
mod reads;
mod stamp;
#[cfg(test)]
mod tests;

pub(crate) use log::History;
pub(crate) use past::Past;
pub use reads::TableReads;
pub use stamp::{ChangedRow, Dependency, Difference, Stamp};
