//! Nodes as bytes. `docs/file-format.md` gives the layout.

use std::sync::Arc;

use super::link::{Link, NodeId};
use super::node::{Branch, Leaf, Node};
use super::slots::Slots;
use crate::file::varint::{self, Reader};

impl Link {
    /// Passes each unwritten node below this link to `store`, children first, and keeps only the
    /// ids that `store` gives them.
    pub(crate) fn write_out(&mut self, store: &mut impl FnMut(Node, Vec<u8>) -> NodeId) -> NodeId {
        let node = match self {
            Self::Stored(id, _) => return *id,
            Self::Memory(node) => node,
        };
        let mut bytes = Vec::with_capacity(node.stored_size() + 16);
        bytes.push(node.height());
        match node {
            Node::Leaf(leaf) => {
                varint::push(&mut bytes, leaf.len() as u64);
                encode_slots(&leaf.keys, &mut bytes);
                encode_slots(&leaf.values, &mut bytes);
            }
            Node::Branch(branch) => {
                let branch = Branch::edit(branch);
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

impl Node {
    /// Reads a node, or gives `None` if the bytes are not one.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let (&height, rest) = bytes.split_first()?;
        let mut reader = Reader::new(rest);
        let count =
            usize::try_from(reader.number()?).ok().filter(|n| (1..bytes.len()).contains(n))?;
        let node = if height == 0 {
            let keys = decode_slots(&mut reader, count)?;
            Self::Leaf(Arc::new(Leaf { keys, values: decode_slots(&mut reader, count)? }))
        } else if count >= 2 && height < u8::MAX {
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
