//! The bytes of a database: devices, page checksums, and checksummed blocks in redb.
//!
//! redb makes each write atomic and keeps old versions for open readers. A snapshot holds such a
//! reader, so it can load its nodes lazily while later commits delete them.

mod block_checksum;
mod blocks;
mod deferred;
mod device;
mod disk_file;
mod draft;
mod header;
mod overlay;
mod page_checksums;
mod redb_blocks;
mod temporary;
pub(crate) mod varint;

pub(crate) use block_checksum::{Block, put_block, read_block};
pub(crate) use blocks::{Batch, BlockId, BlockView, Blocks, Durability};
pub use device::{Device, MemoryDevice};
pub(crate) use disk_file::DiskFile;
pub use draft::Draft;
pub(crate) use header::{MAGIC, check_header};
pub(crate) use page_checksums::{Mode, PAGE};
pub(crate) use redb_blocks::RedbBlocks;
pub use temporary::{TemporaryFile, TemporarySpace};
