//! The three blocks from which everything else is found, and the commit that replaces them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{catalog_json, journal};
use crate::file::varint::{self, Reader};
use crate::file::{Batch, BlockId, Durability};
use crate::file::{put_block, read_block};
use crate::store::State;
use crate::tree::Pager;
use crate::tree::{IndexVersion, Link, NodeId, Tree, TreeWriter};
use crate::{Error, Result};

pub(super) const CATALOG: BlockId = 1;
pub(super) const ROOTS: BlockId = 2;
pub(super) const SECRET: BlockId = 3;

impl Pager {
    /// Reads the last committed state, first writing an empty one to a new file.
    pub(crate) fn load(self: &Arc<Self>) -> Result<State> {
        let view = self.blocks.view()?;
        if view.last_id()?.is_none() {
            let mut state = State::first();
            return self.start_with(&mut state).map(|()| state);
        }
        let catalog = catalog_json::decode(&read_block(&*view, CATALOG)?)?;
        let mut state =
            State { catalog: Arc::new(catalog), source: self.source()?, ..State::default() };
        state.secret = read_block(&*view, SECRET)?
            .try_into()
            .map_err(|_| Error::corrupt("the secret has the wrong length"))?;
        let mut next_id = decode_roots(&read_block(&*view, ROOTS)?, &mut state)
            .ok_or_else(|| Error::corrupt("the list of trees cannot be read"))?;
        while view.read(next_id)?.is_some()
            && journal::replay(next_id, &read_block(&*view, next_id)?, &mut state)?
        {
            next_id += 1;
        }
        self.skip_ids_below(next_id);
        self.first_uncommitted.store(next_id, Ordering::Relaxed);
        Ok(state)
    }

    /// After a failure, reads the state that the file is left with.
    pub(crate) fn reload(self: &Arc<Self>) -> Result<State> {
        self.blocks.reopen()?;
        self.load()
    }

    /// Makes `state`, whose trees are empty, the first one of a new file.
    pub(crate) fn start_with(self: &Arc<Self>, state: &mut State) -> Result<()> {
        self.initialize(Batch::default(), state)
    }

    /// Makes `state` the first one of a new file, together with a batch of its nodes.
    pub(super) fn initialize(self: &Arc<Self>, mut batch: Batch, state: &mut State) -> Result<()> {
        put_block(&mut batch, SECRET, state.secret.to_vec());
        put_block(&mut batch, CATALOG, catalog_json::encode(&state.catalog));
        self.publish(batch, state)
    }

    /// Makes `state` the durable one. `writer` made it of `base`, starting when the next node id was
    /// `first_id`.
    pub(crate) fn commit(
        self: &Arc<Self>,
        base: &State,
        state: &mut State,
        first_id: NodeId,
        writer: &TreeWriter,
    ) -> Result<()> {
        let has_same_catalog = Arc::ptr_eq(&state.catalog, &base.catalog);
        let first_uncommitted = self.first_uncommitted.load(Ordering::Relaxed);
        // Entries are found by following each other, so none can come after a staged node.
        if has_same_catalog
            && first_uncommitted == self.next_id()
            && let Some(entry) = writer.edits.entry(base, state)
        {
            state.commit_id = journal::id_after(&entry, base.commit_id);
            let mut batch = Batch::default();
            put_block(&mut batch, first_uncommitted, entry);
            self.skip_ids_below(first_uncommitted + 1);
            Arc::make_mut(&mut state.backlog).add(first_uncommitted, writer);
            return self.sync(&batch, state);
        }
        // A checkpoint has the version of its base, and is no new commit.
        if state.version != base.version {
            state.commit_id =
                getrandom::u64().map_err(|error| std::io::Error::other(error.to_string()))?;
        }
        let garbage = [&std::mem::take(&mut state.backlog).garbage[..], &writer.replaced].concat();
        let mut batch = self.batch(state.trees.values_mut(), &garbage);
        // What earlier transactions staged before a rollback or a crash.
        batch.removals.push(first_uncommitted..first_id);
        if !has_same_catalog {
            put_block(&mut batch, CATALOG, catalog_json::encode(&state.catalog));
        }
        self.publish(batch, state)
    }

    /// Writes the nodes that the journal stands for, so that the next opening has nothing to replay.
    /// A journal that a crash has left stays as it is, if the file has only been read since.
    pub(crate) fn clear_backlog(self: &Arc<Self>, latest: &State) -> Result<()> {
        if latest.backlog.is_empty() || !self.blocks.has_written() {
            return Ok(());
        }
        self.commit(latest, &mut latest.clone(), self.next_id(), &latest.writer())
    }

    fn publish(self: &Arc<Self>, mut batch: Batch, state: &mut State) -> Result<()> {
        put_block(&mut batch, ROOTS, encode_roots(state, self.next_id()));
        self.sync(&batch, state)
    }

    fn sync(self: &Arc<Self>, batch: &Batch, state: &mut State) -> Result<()> {
        self.blocks.write(batch, Durability::Synced)?;
        self.first_uncommitted.store(self.next_id(), Ordering::Relaxed);
        state.source = self.source()?;
        Ok(())
    }
}

fn encode_roots(state: &State, next_id: NodeId) -> Vec<u8> {
    let mut numbers = vec![next_id, state.version, state.last_object_id, state.trees.len() as u64];
    for (index, tree) in &state.trees {
        let root = match tree.root {
            None => 0,
            Some(Link::Stored(id, _)) => id,
            Some(Link::Memory(_)) => unreachable!("trees are written before their roots"),
        };
        numbers.extend([*index, root, tree.len]);
    }
    numbers.push(state.counters.len() as u64);
    numbers.extend(state.counters.iter().flat_map(|(owner, last)| [*owner, *last]));
    numbers.push(state.commit_id);
    let mut bytes = Vec::new();
    numbers.into_iter().for_each(|number| varint::push(&mut bytes, number));
    bytes
}

/// Fills in `state`, and returns the first node id that it cannot refer to.
pub(super) fn decode_roots(bytes: &[u8], state: &mut State) -> Option<NodeId> {
    let mut reader = Reader::new(bytes);
    let next_id = reader.number()?;
    state.version = reader.number()?;
    state.last_object_id = reader.number()?;
    for _ in 0..reader.number()? {
        let index = reader.number()?;
        let root = reader.number()?;
        let len = reader.number()?;
        state.trees.insert(
            index,
            Tree {
                root: (len > 0).then(|| Link::stored(root)),
                len,
                version: IndexVersion::fresh(),
                ..Tree::default()
            },
        );
    }
    for _ in 0..reader.number()? {
        state.counters.insert(reader.number()?, reader.number()?);
    }
    state.commit_id = if reader.is_empty() { 0 } else { reader.number()? };
    let mut indexes = state.catalog.tables().flat_map(|table| table.all_indexes());
    let complete = indexes.all(|index| state.trees.contains_key(&index.id));
    (complete && reader.is_empty()).then_some(next_id)
}
