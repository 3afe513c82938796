//! The counted, copy-on-write B+tree of byte keys and byte values.
//!
//! Invariants:
//! - All leaves are at one depth. No leaf is empty, and every branch has two children or more.
//! - A branch knows how many entries lie below each child.
//! - A node fits a page, unless it is too short to split: a large row has a leaf to itself.
//! - A node that another tree can reach is never changed, so cloning a [`Tree`] is a snapshot.

mod build;
mod codec;
mod cursor;
mod node;
mod slots;
#[cfg(test)]
mod tests;
mod write;

pub use cursor::{Direction, IndexCursor};
pub(crate) use node::{Link, Node, NodeId, PAGE_BYTES};
pub(crate) use write::TreeWriter;

#[derive(Clone, Default)]
pub(crate) struct Tree {
    pub(crate) root: Option<Link>,
    pub(crate) len: u64,
}
