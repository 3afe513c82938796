//! Small commits, made durable as their edits and not as the nodes that those change.
//!
//! One row touches a path of nodes in each of its indexes, which is a hundred times its own size.
//! So such nodes stay in memory, and a later commit writes them once for many.

use super::varint::{self, Reader};
use crate::catalog::ObjectId;
use crate::snapshot::State;
use crate::tree::{Change, NodeId, TreeWriter};
use crate::{Error, Result};

/// Begins an entry. No node is this high.
const MARK: u8 = u8::MAX;
const LARGEST_ENTRY: usize = 16 << 10;
/// Opening a file after a crash replays no more than this.
const MOST_ENTRIES: usize = 256;

/// The edits of one transaction, for as long as they are few and all that it has done to trees.
#[derive(Default)]
pub(crate) struct Edits {
    bytes: Option<Vec<u8>>,
    /// The index that the next edits are of.
    pub(crate) index: ObjectId,
}

/// What the entries since the last full commit have left for the next one to do.
#[derive(Clone, Default)]
pub(crate) struct Backlog {
    entries: usize,
    /// The entries themselves, and the nodes that they have replaced.
    pub(super) garbage: Vec<NodeId>,
    pub(crate) unwritten_bytes: usize,
}

impl Edits {
    pub(crate) fn recording() -> Self {
        Self { bytes: Some(Vec::new()), index: 0 }
    }

    #[inline]
    pub(crate) fn note(&mut self, key: &[u8], change: Change<'_>) {
        let (kind, value) = match change {
            Change::Insert(value) => (0, value),
            Change::Replace(value) => (1, value),
            Change::Remove => (2, &[][..]),
        };
        self.bytes.take_if(|bytes| bytes.len() + key.len() + value.len() > LARGEST_ENTRY);
        if let Some(bytes) = &mut self.bytes {
            [self.index, kind, key.len() as u64, value.len() as u64]
                .into_iter()
                .for_each(|own| varint::push(bytes, own));
            bytes.extend_from_slice(key);
            bytes.extend_from_slice(value);
        }
    }

    /// Makes the transaction's commit a full one.
    pub(crate) fn give_up(&mut self) {
        self.bytes = None;
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.as_ref().map_or(0, Vec::len)
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.bytes.iter_mut().for_each(|bytes| bytes.truncate(len));
    }

    /// The entry that leads from one state to another, unless it is time for a full commit.
    pub(super) fn entry(&self, base: &State, state: &State) -> Option<Vec<u8>> {
        let edits = self.bytes.as_ref().filter(|_| base.backlog.entries < MOST_ENTRIES)?;
        let moved =
            state.counters.iter().filter(|(owner, last)| base.counters.get(owner) != Some(last));
        let mut entry = vec![MARK];
        varint::push(&mut entry, moved.clone().count() as u64);
        moved
            .flat_map(|(owner, last)| [owner, last])
            .for_each(|own| varint::push(&mut entry, *own));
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

/// Applies a block to a state, or returns false if it is no entry.
pub(super) fn replay(id: NodeId, block: &[u8], state: &mut State) -> Result<bool> {
    let [MARK, entry @ ..] = block else { return Ok(false) };
    let damaged = || Error::corrupt(format_args!("the commit in block {id} cannot be read"));
    let (mut reader, mut writer) = (Reader::new(entry), TreeWriter::continuing(state));
    for _ in 0..reader.number().ok_or_else(damaged)? {
        let (owner, last) = reader.number().zip(reader.number()).ok_or_else(damaged)?;
        state.counters.insert(owner, last);
    }
    while !reader.is_empty() {
        let (index, key, change) = read_edit(&mut reader).ok_or_else(damaged)?;
        writer.apply(state.trees.get_mut(&index).ok_or_else(damaged)?, key, change)?;
    }
    state.version += 1;
    std::sync::Arc::make_mut(&mut state.backlog).add(id, &writer);
    Ok(true)
}

fn read_edit<'a>(reader: &mut Reader<'a>) -> Option<(ObjectId, &'a [u8], Change<'a>)> {
    let (index, kind) = (reader.number()?, reader.number()?);
    let [key, value] =
        [reader.number()?, reader.number()?].map(|len| reader.bytes(len.try_into().ok()?));
    let change =
        *[Change::Insert(value?), Change::Replace(value?), Change::Remove].get(kind as usize)?;
    Some((index, key?, change))
}
