//! The database file: checksummed blocks in redb, and a bounded cache of decoded nodes.
//!
//! redb makes each write atomic and keeps old versions for open readers. A snapshot holds such a
//! reader, so it can load its nodes lazily while later commits delete them.

mod blocks;
mod catalog_json;
mod device;
mod journal;
mod pager;
mod prefetch;
mod redb_blocks;
mod root;
mod temporary;
pub(crate) mod varint;

pub use device::Device;
pub(crate) use journal::{Backlog, Edits};
pub(crate) use pager::{NodeSource, Pager};
pub use prefetch::Prefetcher;
pub(crate) use redb_blocks::RedbBlocks;
pub use temporary::TemporaryFile;
