//! Stores whose blocks have been changed and given new checksums, so that the change gets as far as
//! the code that decodes them.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::file::{Batch, BlockId, BlockView, Blocks, Durability};
use crate::file::{put_block, read_block};
use crate::tree::Pager;
use crate::{CancelToken, Result, Store, StoreOptions};

type Contents = BTreeMap<BlockId, Vec<u8>>;

#[derive(Default)]
struct InMemory(Mutex<Arc<Contents>>);

impl Store {
    /// The blocks of the file, without their checksums.
    #[doc(hidden)]
    pub fn raw_blocks(&self) -> Result<Contents> {
        let Some(view) = self.0.pager.as_ref().map(|pager| pager.blocks.view()).transpose()? else {
            return Ok(Contents::new());
        };
        let ids =
            (0..=view.last_id()?.unwrap_or(0)).filter(|id| matches!(view.read(*id), Ok(Some(_))));
        ids.map(|id| Ok((id, read_block(&*view, id)?))).collect()
    }

    /// The store that some such blocks make.
    #[doc(hidden)]
    pub fn of_raw_blocks(contents: Contents) -> Result<Self> {
        let blocks = InMemory::default();
        let mut batch = Batch::default();
        contents.into_iter().for_each(|(id, bytes)| put_block(&mut batch, id, bytes));
        blocks.write(&batch, Durability::Synced)?;
        let pager = Arc::new(Pager::new(Box::new(blocks), 1 << 20)?);
        let state = pager.load()?;
        Ok(Self::new(StoreOptions::default(), Some(pager), state))
    }
}

impl Blocks for InMemory {
    fn view(&self) -> Result<Arc<dyn BlockView>> {
        Ok(Arc::<Contents>::clone(&self.0.lock()))
    }

    fn write(&self, batch: &Batch, _: Durability) -> Result<()> {
        let mut contents = self.0.lock();
        let contents = Arc::make_mut(&mut contents);
        contents.retain(|id, _| !batch.removals.iter().any(|removed| removed.contains(id)));
        contents.extend(batch.puts.iter().cloned());
        Ok(())
    }

    fn has_written(&self) -> bool {
        true
    }

    fn has_failed(&self) -> bool {
        false
    }

    fn reopen(&self) -> Result<()> {
        Ok(())
    }

    fn compact(&self) -> Result<bool> {
        Ok(true)
    }

    fn verify(&self, _: &CancelToken) -> Result<()> {
        Ok(())
    }
}

impl BlockView for Contents {
    fn read(&self, id: BlockId) -> Result<Option<Vec<u8>>> {
        Ok(self.get(&id).cloned())
    }

    fn last_id(&self) -> Result<Option<BlockId>> {
        Ok(self.keys().next_back().copied())
    }
}
