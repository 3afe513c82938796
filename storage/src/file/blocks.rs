//! What ScrollQL asks of the library that makes it durable.

use std::ops::Range;
use std::sync::Arc;

use crate::{CancelToken, Result};

pub(crate) type BlockId = u64;

/// An atomic, versioned map from numbers to bytes.
pub(crate) trait Blocks: Send + Sync {
    /// A view of the last write, which later writes do not change.
    fn view(&self) -> Result<Arc<dyn BlockView>>;

    /// Applies all of a batch or none of it, removals first.
    fn write(&self, batch: &Batch, durability: Durability) -> Result<()>;

    /// Whether anything has been written since the opening. Until then, the file is as it was found.
    fn has_written(&self) -> bool;

    /// Whether a read or a write has failed. All others then do, until [`reopen`](Self::reopen).
    fn has_failed(&self) -> bool;

    /// Goes back to the last synced write, or to one that failed and yet took effect. Earlier views fail.
    fn reopen(&self) -> Result<()>;

    /// Gives back the space that is free. Returns false if a view of an earlier write prevents that.
    fn compact(&self) -> Result<bool>;

    /// Reads all that is stored, to find damage.
    fn verify(&self, cancel: &CancelToken) -> Result<()>;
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
