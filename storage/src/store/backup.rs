//! Copying a snapshot to a new file, node by node.

use std::fs::Permissions;
use std::path::Path;
use std::sync::Arc;

use crate::file::{Batch, Durability};
use crate::file::{DiskFile, Draft, Mode, RedbBlocks};
use crate::store::State;
use crate::tree::NODES_PER_BATCH;
use crate::tree::{Link, Node};
use crate::tree::{NodeSource, Pager};
use crate::{CancelToken, Result, Snapshot, bail};

const CACHE_BYTES: usize = 4 << 20;

impl Snapshot {
    /// Writes the snapshot as a new database file, while others go on writing to the store. The file
    /// appears only when it is whole, and never replaces another. It has the permissions of the store's
    /// own file, and page tokens are good in both.
    pub fn save_as(&self, path: impl AsRef<Path>, cancel: &CancelToken) -> Result<()> {
        let path = path.as_ref();
        save(&self.shared_part().0, path, cancel).map_err(|error| {
            error.within(format_args!("cannot copy the database to {}", path.display()))
        })
    }
}

/// A new database file, which gets its name only when it is whole and never replaces another.
pub(crate) struct NewFile {
    pub(crate) pager: Arc<Pager>,
    draft: Draft,
}

impl NewFile {
    pub(crate) fn begin(path: &Path, permissions: Option<Permissions>) -> Result<Self> {
        if path.symlink_metadata().is_ok() {
            bail!(InUse, "the file already exists");
        }
        let draft = Draft::new(path, permissions)?;
        let file = Box::new(DiskFile::open(draft.path(), Mode::ReadWrite)?);
        let blocks = RedbBlocks::open(file, Mode::ReadWrite, CACHE_BYTES)?;
        Ok(Self { pager: Arc::new(Pager::new(Box::new(blocks), CACHE_BYTES)?), draft })
    }

    /// Whatever else had the pager must have been dropped.
    pub(crate) fn finish(self) -> Result<()> {
        drop(self.pager);
        Ok(self.draft.create()?)
    }
}

fn save(original: &State, path: &Path, cancel: &CancelToken) -> Result<()> {
    let file = NewFile::begin(path, original.source.permissions()?)?;
    let pager = &file.pager;
    let mut copier = Copier { from: &original.source, to: pager, batch: Batch::default(), cancel };
    let mut state = State { backlog: Arc::default(), ..original.clone() };
    for root in state.trees.values_mut().filter_map(|tree| tree.root.as_mut()) {
        *root = copier.copy(original.source.load(root)?)?;
    }
    pager.initialize(copier.batch, &mut state)?;
    drop(state);
    file.finish()
}

struct Copier<'a> {
    from: &'a NodeSource,
    to: &'a Pager,
    batch: Batch,
    cancel: &'a CancelToken,
}

impl Copier<'_> {
    fn copy(&mut self, node: Node) -> Result<Link> {
        self.cancel.check()?;
        let from = self.from;
        let mut link = Link::Memory(node.with_children(from, |child| self.copy(child))?);
        self.to.add_to(&mut self.batch, &mut link);
        if self.batch.puts.len() >= NODES_PER_BATCH {
            self.to.blocks.write(&std::mem::take(&mut self.batch), Durability::Deferred)?;
        }
        Ok(link)
    }
}
