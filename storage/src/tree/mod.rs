//! The counted, copy-on-write B+tree of byte keys and byte values.
//!
//! Invariants:
//! - All leaves are at one depth. No leaf is empty, and every branch has two children or more.
//! - A branch knows how many entries lie below each child.
//! - A node fits a page, unless it is too short to split: a large row has a leaf to itself.
//! - A node that another tree can reach is never changed, so cloning a [`Tree`] is a snapshot.

mod build;
mod codec;
mod columns;
mod cursor;
mod edits;
mod images;
mod link;
mod node;
mod pager;
mod prefetch;
mod salvage;
mod segments;
mod slots;
#[cfg(test)]
mod tests;
mod verify;
mod write;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use columns::{ColumnVersions, UpdatedColumns};
pub use cursor::{Direction, IndexCursor};
pub(crate) use edits::Edits;
pub(crate) use images::{Image, Images};
pub(crate) use link::{Link, NodeId};
pub(crate) use node::{Node, PAGE_BYTES};
pub(crate) use pager::{NODES_PER_BATCH, NodeSource, Pager};
pub use prefetch::Prefetcher;
pub(crate) use salvage::Remnant;
pub use segments::SegmentReader;
pub(crate) use segments::VectorCache;
pub(crate) use write::{Change, TreeWriter};

#[derive(Clone, Default)]
pub(crate) struct Tree {
    pub(crate) root: Option<Link>,
    pub(crate) len: u64,
    /// How many entries this process has written one by one, which tells how stale a sample is.
    pub(crate) writes: u64,
    pub(crate) version: IndexVersion,
    pub(crate) columns: Option<Arc<ColumnVersions>>,
}

/// Stands for the entries of an index. If two versions are equal, so are the entries, whichever
/// snapshots or stores of this process they come from. A write gives a greater one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub struct IndexVersion(u64);

impl IndexVersion {
    pub(crate) fn fresh() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self(LAST.fetch_add(1, Ordering::Relaxed) + 1)
    }
}
