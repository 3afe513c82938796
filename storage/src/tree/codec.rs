//! Nodes as bytes. `docs/file-format.md` gives the layout.

use std::sync::Arc;

use super::link::{Link, NodeId};
use super::node::{Branch, HEADER_BYTES, Leaf, Node};
use super::slots::Slots;
use crate::compression::{self, Entries};
use crate::file::varint::{self, Reader};
use crate::threads::map_on_threads;

/// Stands in place of the height. A journal entry begins with the byte above it.
const COMPRESSED_LEAF: u8 = 0xFE;

/// Fewer leaves than this take less time to compress than a thread takes to start.
const LEAVES_PER_THREAD: usize = 32;

impl Link {
    /// Passes each unwritten node below this link to `store`, children first, and keeps only the
    /// ids that `store` gives them. The leaves are compressed on up to so many threads.
    pub(crate) fn write_out(
        &mut self,
        threads: usize,
        store: &mut impl FnMut(Node, Vec<u8>) -> NodeId,
    ) {
        let mut leaves = Vec::new();
        self.list_unwritten_leaves(&mut leaves);
        let threads = threads.min(leaves.len() / LEAVES_PER_THREAD);
        let mut encoded = map_on_threads(leaves, threads, Leaf::encode).into_iter();
        self.write_with(&mut encoded, store);
    }

    fn list_unwritten_leaves<'l>(&'l self, leaves: &mut Vec<&'l Leaf>) {
        match self {
            Self::Stored(..) => {}
            Self::Memory(Node::Leaf(leaf)) => leaves.push(leaf),
            Self::Memory(Node::Branch(branch)) => {
                branch.children.iter().for_each(|child| child.list_unwritten_leaves(leaves));
            }
        }
    }

    fn write_with(
        &mut self,
        leaves: &mut impl Iterator<Item = Vec<u8>>,
        store: &mut impl FnMut(Node, Vec<u8>) -> NodeId,
    ) -> NodeId {
        let node = match self {
            Self::Stored(id, _) => return *id,
            Self::Memory(node) => node,
        };
        let bytes = match node {
            Node::Leaf(_) => leaves.next().expect("every unwritten leaf has been encoded"),
            Node::Branch(branch) => {
                let branch = Branch::edit(branch);
                let mut bytes = vec![branch.height];
                varint::push(&mut bytes, branch.children.len() as u64);
                for index in 0..branch.children.len() {
                    varint::push(&mut bytes, branch.children[index].write_with(leaves, store));
                    varint::push(&mut bytes, branch.entries_in(index));
                }
                encode_slots(&branch.separators, &mut bytes);
                branch.separators.index();
                bytes
            }
        };
        let id = store(node.clone(), bytes);
        *self = Self::stored(id);
        id
    }
}

impl Leaf {
    /// The leaf, compressed if that is shorter. One that is too large to compress has only one entry,
    /// and so little to gain.
    fn encode(&self) -> Vec<u8> {
        let plain_size = self.stored_size(self.len());
        if plain_size <= compression::MAX_BYTES {
            let keys: Vec<_> = self.keys.starting_at(0).collect();
            let records: Vec<_> = self.values.starting_at(0).collect();
            let mut bytes = vec![COMPRESSED_LEAF];
            compression::compress(&keys, &records, &mut bytes);
            if bytes.len() <= plain_size {
                return bytes;
            }
        }
        let mut bytes = Vec::with_capacity(plain_size + HEADER_BYTES);
        bytes.push(0);
        varint::push(&mut bytes, self.len() as u64);
        encode_slots(&self.keys, &mut bytes);
        encode_slots(&self.values, &mut bytes);
        bytes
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
