//! Adding sorted entries at the end of a tree, with full nodes and no searching.

use std::sync::Arc;

use super::link::Link;
use super::node::{Branch, CAPACITY, CHILD_BYTES, Cut, Leaf, Node, Sibling, separator_between};
use super::slots::Slots;
use super::{Change, Image, Tree, TreeWriter};
use crate::Result;

impl TreeWriter {
    /// The keys must be in strictly rising order, and above all that the tree has.
    pub(crate) fn append<'e>(
        &mut self,
        tree: &mut Tree,
        entries: impl Iterator<Item = (&'e [u8], &'e [u8])>,
    ) -> Result<()> {
        let Some(root) = tree.root.take() else {
            self.edits.give_up();
            self.images = None;
            let root = self.build(leaves(entries));
            tree.len = root.as_ref().map_or(0, Node::entries);
            tree.root = root.map(Link::Memory);
            return Ok(());
        };
        let mut root = self.own(root)?;
        let noted = entries.inspect(|(key, value)| {
            self.edits.note(key, Change::Insert(value));
            self.images
                .iter_mut()
                .for_each(|all| all.push(Image { key, old: None, new: Some(value) }));
        });
        for leaf in leaves(noted) {
            self.unwritten_bytes += leaf.node.heap_size();
            tree.writes += leaf.node.entries();
            if root.height() == 0 {
                root = Node::Branch(Arc::new(Branch::above(root)));
            }
            self.attach(&mut root, leaf)?;
            root = self.split_root(root, Cut::End);
        }
        tree.len = root.entries();
        tree.root = Some(Link::Memory(root));
        Ok(())
    }

    /// Makes the branches above some leaves, and returns the root.
    fn build(&mut self, mut level: Vec<Sibling>) -> Option<Node> {
        self.unwritten_bytes += level.iter().map(|leaf| leaf.node.heap_size()).sum::<usize>();
        while level.len() > 1 {
            level = branches(level);
        }
        level.pop().map(|only| only.node)
    }

    /// Makes a leaf the last below a branch, which may then have to be split.
    fn attach(&mut self, node: &mut Node, leaf: Sibling) -> Result<()> {
        let Node::Branch(branch) = node else { unreachable!("a leaf has no children") };
        let branch = Branch::edit(branch);
        if branch.height == 1 {
            branch.push(leaf);
            return Ok(());
        }
        let last = branch.children.len() - 1;
        let added = leaf.node.entries();
        let child = self.child_mut(branch, last)?;
        self.attach(child, leaf)?;
        branch.totals[last] += added;
        self.split_child(branch, last, Cut::End);
        Ok(())
    }
}

fn leaves<'e>(entries: impl Iterator<Item = (&'e [u8], &'e [u8])>) -> Vec<Sibling> {
    let mut level = Vec::new();
    let mut entries = entries.peekable();
    let mut last_key = None;
    while let Some((first_key, _)) = entries.peek() {
        let separator =
            last_key.map_or_else(|| first_key.to_vec(), |last| separator_between(last, first_key));
        let mut leaf = Leaf::default();
        while let Some((key, value)) = entries.next_if(|(key, value)| {
            let added = key.len() + value.len() + 2 * Slots::LENGTH_BYTES;
            leaf.len() == 0 || leaf.stored_size(leaf.len()) + added <= CAPACITY
        }) {
            leaf.keys.push(key);
            leaf.values.push(value);
            last_key = Some(key);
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
