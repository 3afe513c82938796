//! What ScrollQL asks of the library that makes it durable.

use std::ops::Range;

use crate::Result;

pub(crate) type BlockId = u64;

/// An atomic, versioned map from numbers to bytes.
pub(crate) trait Blocks: Send + Sync {
    /// A view of the last write, which later writes do not change.
    fn view(&self) -> Result<Box<dyn BlockView>>;

    /// Applies all of a batch or none of it, removals first.
    fn write(&self, batch: &Batch, durability: Durability) -> Result<()>;
}

pub(crate) trait BlockView: Send + Sync {
    fn read(&self, id: BlockId) -> Result<Option<Vec<u8>>>;

    fn last_id(&self) -> Result<Option<BlockId>>;
}

#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) removals: Vec<Range<BlockId>>,
    pub(crate) puts: Vec<(BlockId, Vec<u8>)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Durability {
    /// On the disk when the write returns.
    Synced,
    /// May be lost in a crash, until a later synced write.
    Deferred,
}
