//! Copying a snapshot to a new file, node by node.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::blocks::{Batch, Durability};
use super::disk_file::{folder_of, sync_name};
use super::pager::NODES_PER_BATCH;
use super::{DiskFile, Mode, NodeSource, Pager, RedbBlocks};
use crate::snapshot::State;
use crate::tree::{Link, Node};
use crate::{CancelToken, Error, Result, Snapshot, bail};

const CACHE_BYTES: usize = 4 << 20;

impl Snapshot {
    /// Writes the snapshot as a new database file, while others go on writing to the store. The file
    /// appears only when it is whole, and never replaces another. Page tokens are good in both.
    pub fn save_as(&self, path: impl AsRef<Path>, cancel: &CancelToken) -> Result<()> {
        let path = path.as_ref();
        save(&self.0, path, cancel).map_err(|error| {
            error.within(format_args!("cannot copy the database to {}", path.display()))
        })
    }
}

fn save(original: &State, path: &Path, cancel: &CancelToken) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        bail!(InUse, "the file already exists");
    }
    folder_of(path).metadata()?;
    let draft = tempfile::Builder::new()
        .make_in(folder_of(path), |name| File::create_new(name))
        .map_err(|error| std::io::Error::from(error.kind()))?;
    let file = Box::new(DiskFile::open(draft.path(), Mode::ReadWrite)?);
    let pager =
        Arc::new(Pager::new(Box::new(RedbBlocks::open(file, Mode::ReadWrite, CACHE_BYTES)?), 0)?);
    let mut copier = Copier { from: &original.source, to: &pager, batch: Batch::default(), cancel };
    let mut state = State { backlog: Arc::default(), ..original.clone() };
    for root in state.trees.values_mut().filter_map(|tree| tree.root.as_mut()) {
        *root = copier.copy(original.source.load(root)?)?;
    }
    pager.initialize(copier.batch, &mut state)?;
    drop((state, pager));
    draft.persist_noclobber(path).map_err(|error| Error::from(error.error))?;
    sync_name(path);
    Ok(())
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
