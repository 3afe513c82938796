//! Small commits, made durable as their edits and not as the nodes that those change.
//!
//! One row touches a path of nodes in each of its indexes, which is a hundred times its own size.
//! So such nodes stay in memory, and a later commit writes them once for many.

use std::collections::BTreeMap;

use crate::catalog::ObjectId;
use crate::file::varint::{self, Reader};
use crate::store::State;
use crate::tree::{Change, Edits, NodeId, TreeWriter};
use crate::{Error, Result};

/// Begins an entry. No node is this high.
const MARK: u8 = u8::MAX;
/// Opening a file after a crash replays no more than this.
pub(super) const MOST_ENTRIES: usize = 256;

/// What the entries since the last full commit have left for the next one to do.
#[derive(Clone, Default)]
pub(crate) struct Backlog {
    entries: usize,
    /// The entries themselves, and the nodes that they have replaced.
    pub(super) garbage: Vec<NodeId>,
    pub(crate) unwritten_bytes: usize,
}

impl Edits {
    /// The entry that leads from one state to another, unless it is time for a full commit.
    pub(super) fn entry(&self, base: &State, state: &State) -> Option<Vec<u8>> {
        let edits = self.bytes().filter(|_| base.backlog.entries < MOST_ENTRIES)?;
        let moved =
            state.counters.iter().filter(|(owner, last)| base.counters.get(owner) != Some(last));
        let mut entry = vec![MARK];
        varint::push(&mut entry, moved.clone().count() as u64);
        moved
            .flat_map(|(owner, last)| [owner, last])
            .for_each(|number| varint::push(&mut entry, *number));
        entry.extend_from_slice(edits);
        Some(entry)
    }
}

impl Backlog {
    pub(crate) fn is_empty(&self) -> bool {
        self.entries == 0
    }

    /// Takes in the entry that was stored under an id, and what a writer did for it.
    pub(super) fn add(&mut self, id: NodeId, writer: &TreeWriter) {
        self.entries += 1;
        self.garbage.extend(writer.replaced.iter().chain([&id]));
        self.unwritten_bytes = writer.unwritten_bytes;
    }
}

/// One commit of the journal, as it is read.
pub(crate) struct Entry<'a> {
    /// The counters that it has moved, by their owners.
    pub(crate) counters: BTreeMap<ObjectId, u64>,
    pub(crate) edits: Vec<Edit<'a>>,
}

pub(crate) struct Edit<'a> {
    pub(crate) index: ObjectId,
    pub(crate) key: &'a [u8],
    pub(crate) change: Change<'a>,
}

/// The commit id that follows an entry. It is a hash, so that the entry need not hold it.
pub(super) fn id_after(entry: &[u8], previous: u64) -> u64 {
    let hash = blake3::Hasher::new().update(&previous.to_le_bytes()).update(entry).finalize();
    u64::from_le_bytes(hash.as_bytes().as_chunks().0[0])
}

pub(super) fn is_entry(block: &[u8]) -> bool {
    block.first() == Some(&MARK)
}

impl<'a> Entry<'a> {
    pub(crate) fn decode(block: &'a [u8]) -> Option<Self> {
        let mut reader = Reader::new(block.strip_prefix(&[MARK])?);
        let mut entry = Self { counters: BTreeMap::new(), edits: Vec::new() };
        for _ in 0..reader.number()? {
            entry.counters.insert(reader.number()?, reader.number()?);
        }
        while !reader.is_empty() {
            entry.edits.push(read_edit(&mut reader)?);
        }
        Some(entry)
    }
}

/// Applies a block to a state, or returns false if it is no entry.
pub(super) fn replay(id: NodeId, block: &[u8], state: &mut State) -> Result<bool> {
    if !is_entry(block) {
        return Ok(false);
    }
    let damaged = || Error::corrupt(format_args!("the commit in block {id} cannot be read"));
    let Entry { counters, edits } = Entry::decode(block).ok_or_else(damaged)?;
    let mut writer = state.writer();
    state.counters.extend(counters);
    for Edit { index, key, change } in edits {
        writer.apply(state.trees.get_mut(&index).ok_or_else(damaged)?, key, change)?;
    }
    state.version += 1;
    state.commit_id = id_after(block, state.commit_id);
    std::sync::Arc::make_mut(&mut state.backlog).add(id, &writer);
    Ok(true)
}

fn read_edit<'a>(reader: &mut Reader<'a>) -> Option<Edit<'a>> {
    let index = reader.number()?;
    let kind = reader.number()?;
    let [key, value] =
        [reader.number()?, reader.number()?].map(|len| reader.bytes(len.try_into().ok()?));
    let change =
        *[Change::Insert(value?), Change::Replace(value?), Change::Remove].get(kind as usize)?;
    Some(Edit { index, key: key?, change })
}
