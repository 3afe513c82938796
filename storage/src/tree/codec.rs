//! Nodes as bytes. `docs/file-format.md` gives the layout.

use std::sync::Arc;

use super::link::{Link, NodeId};
use super::node::{Branch, Leaf, Node};
use super::slots::Slots;
use crate::compression::{self, Entries};
use crate::file::varint::{self, Reader};

/// Stands in place of the height. A journal entry begins with the byte above it.
const COMPRESSED_LEAF: u8 = 0xFE;

impl Link {
    /// Passes each unwritten node below this link to `store`, children first, and keeps only the
    /// ids that `store` gives them.
    pub(crate) fn write_out(&mut self, store: &mut impl FnMut(Node, Vec<u8>) -> NodeId) -> NodeId {
        let node = match self {
            Self::Stored(id, _) => return *id,
            Self::Memory(node) => node,
        };
        let mut bytes = Vec::with_capacity(node.stored_size() + 16);
        match node {
            Node::Leaf(leaf) => leaf.encode(&mut bytes),
            Node::Branch(branch) => {
                let branch = Branch::edit(branch);
                bytes.push(branch.height);
                varint::push(&mut bytes, branch.children.len() as u64);
                for index in 0..branch.children.len() {
                    varint::push(&mut bytes, branch.children[index].write_out(store));
                    varint::push(&mut bytes, branch.entries_in(index));
                }
                encode_slots(&branch.separators, &mut bytes);
                branch.separators.index();
            }
        }
        let id = store(node.clone(), bytes);
        *self = Self::stored(id);
        id
    }
}

impl Leaf {
    /// Fills `bytes` with the leaf, compressed if that is shorter. A leaf that is too large to
    /// compress has only one entry, and so little to gain.
    fn encode(&self, bytes: &mut Vec<u8>) {
        if self.stored_size(self.len()) <= compression::MAX_BYTES {
            let keys: Vec<_> = self.keys.starting_at(0).collect();
            let records: Vec<_> = self.values.starting_at(0).collect();
            bytes.push(COMPRESSED_LEAF);
            compression::compress(&keys, &records, bytes);
            if bytes.len() <= self.stored_size(self.len()) {
                return;
            }
            bytes.clear();
        }
        bytes.push(0);
        varint::push(bytes, self.len() as u64);
        encode_slots(&self.keys, bytes);
        encode_slots(&self.values, bytes);
    }

    fn decompress(reader: &mut Reader<'_>) -> Option<Self> {
        let Entries { keys, records } = compression::decompress(reader)?;
        Some(Self {
            keys: keys.convert(Slots::from_parts),
            values: records.convert(Slots::from_parts),
        })
    }
}

impl Node {
    /// Reads a node, or gives `None` if the bytes are not one.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let (&height, rest) = bytes.split_first()?;
        let mut reader = Reader::new(rest);
        if height == COMPRESSED_LEAF {
            let leaf = Leaf::decompress(&mut reader).filter(|_| reader.is_empty())?;
            return Some(Self::Leaf(Arc::new(leaf)));
        }
        let count =
            usize::try_from(reader.number()?).ok().filter(|n| (1..bytes.len()).contains(n))?;
        let node = if height == 0 {
            let keys = decode_slots(&mut reader, count)?;
            Self::Leaf(Arc::new(Leaf { keys, values: decode_slots(&mut reader, count)? }))
        } else if count >= 2 && height < COMPRESSED_LEAF {
            let mut children = Vec::with_capacity(count);
            let mut totals = Vec::with_capacity(count);
            let mut total = 0_u64;
            for _ in 0..count {
                children.push(Link::stored(reader.number()?));
                total = total.checked_add(reader.number()?)?;
                totals.push(total);
            }
            let mut separators = decode_slots(&mut reader, count - 1)?;
            separators.index();
            Self::Branch(Arc::new(Branch {
                separators,
                children,
                totals,
                height,
                ..Branch::default()
            }))
        } else {
            return None;
        };
        reader.is_empty().then_some(node)
    }
}

fn encode_slots(slots: &Slots, bytes: &mut Vec<u8>) {
    (0..slots.len()).for_each(|index| varint::push(bytes, slots.get(index).len() as u64));
    bytes.extend_from_slice(slots.bytes());
}

fn decode_slots(reader: &mut Reader<'_>, count: usize) -> Option<Slots> {
    let mut ends = Vec::with_capacity(count);
    let mut end = 0_u32;
    for _ in 0..count {
        end = end.checked_add(reader.number()?.try_into().ok()?)?;
        ends.push(end);
    }
    Some(Slots::from_parts(reader.bytes(end as usize)?.to_vec(), ends))
}
