//! Building a tree from sorted entries, bottom up, with full nodes and no searching.

use std::sync::Arc;

use super::link::Link;
use super::node::{Branch, CAPACITY, CHILD_BYTES, Leaf, Node, Sibling, separator_between};
use super::slots::Slots;
use super::{IndexVersion, Tree, TreeWriter};

impl TreeWriter {
    /// The keys must be in strictly rising order.
    pub(crate) fn build<'e>(
        &mut self,
        entries: impl Iterator<Item = (&'e [u8], &'e [u8])>,
    ) -> Tree {
        self.edits.give_up();
        self.images = None;
        let mut level = leaves(entries);
        self.unwritten_bytes += level.iter().map(|leaf| leaf.node.heap_size()).sum::<usize>();
        while level.len() > 1 {
            level = branches(level);
        }
        let root = level.pop().map(|only| only.node);
        Tree {
            len: root.as_ref().map_or(0, Node::entries),
            root: root.map(Link::Memory),
            version: IndexVersion::fresh(),
            ..Tree::default()
        }
    }
}

fn leaves<'e>(entries: impl Iterator<Item = (&'e [u8], &'e [u8])>) -> Vec<Sibling> {
    let mut level = Vec::new();
    let mut entries = entries.peekable();
    let mut last_key: &[u8] = &[];
    while let Some((first_key, _)) = entries.peek() {
        let separator = separator_between(last_key, first_key);
        let mut leaf = Leaf::default();
        while let Some((key, value)) = entries.next_if(|(key, value)| {
            let added = key.len() + value.len() + 2 * Slots::LENGTH_BYTES;
            leaf.len() == 0 || leaf.stored_size(leaf.len()) + added <= CAPACITY
        }) {
            leaf.keys.push(key);
            leaf.values.push(value);
            last_key = key;
        }
        leaf.keys.shrink_to_fit();
        leaf.values.shrink_to_fit();
        level.push(Sibling { separator, node: Node::Leaf(Arc::new(leaf)) });
    }
    level
}

fn branches(children: Vec<Sibling>) -> Vec<Sibling> {
    let mut level = Vec::new();
    let mut children = children.into_iter();
    while let Some(Sibling { separator, node }) = children.next() {
        let mut branch = Branch::above(node);
        loop {
            // No branch may be left with one child, so the last two children go together.
            let group = match children.as_slice() {
                [] => break,
                last_two @ [_, _] => last_two,
                remaining => &remaining[..1],
            };
            let size = |child: &Sibling| child.separator.len() + Slots::LENGTH_BYTES + CHILD_BYTES;
            let count = branch.children.len();
            let added = group.iter().map(size).sum::<usize>();
            if count >= 2 && branch.stored_size(count) + added > CAPACITY {
                break;
            }
            let taken = group.len();
            children.by_ref().take(taken).for_each(|child| branch.push(child));
        }
        branch.separators.index();
        level.push(Sibling { separator, node: Node::Branch(Arc::new(branch)) });
    }
    level
}
