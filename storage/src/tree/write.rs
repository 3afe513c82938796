//! Changing a tree: copy the path to a leaf, edit the leaf, and mend each branch on the way up.

use std::sync::Arc;

use super::Tree;
use super::link::{Link, NodeId};
use super::node::{Branch, CAPACITY, Cut, Leaf, Node, PAGE_BYTES, Sibling};
use super::{Edits, Image, Images, NodeSource};
use crate::Result;

/// What the trees of one transaction share while they are written. After an error a tree may be
/// half changed, and the caller must go back to a clone of it.
pub(crate) struct TreeWriter {
    pub(crate) source: NodeSource,
    /// Stored nodes that the changed trees no longer refer to.
    pub(crate) replaced: Vec<NodeId>,
    /// Roughly the memory in nodes that are not yet written.
    pub(crate) unwritten_bytes: usize,
    pub(crate) edits: Edits,
    /// Present while the changes of one write are being recorded for the history.
    pub(crate) images: Option<Images>,
}

#[derive(Clone, Copy)]
pub(crate) enum Change<'a> {
    Insert(&'a [u8]),
    Replace(&'a [u8]),
    Remove,
}

struct Outcome {
    /// The value that the key had.
    previous: Option<Vec<u8>>,
    added: i64,
    cut: Cut,
}

impl TreeWriter {
    pub(crate) fn new(source: NodeSource) -> Self {
        Self {
            source,
            replaced: Vec::new(),
            unwritten_bytes: 0,
            edits: Edits::default(),
            images: None,
        }
    }

    /// Adds an entry, and returns true, unless the key is already there.
    pub(crate) fn insert(&mut self, tree: &mut Tree, key: &[u8], value: &[u8]) -> Result<bool> {
        Ok(self.apply(tree, key, Change::Insert(value))?.is_none())
    }

    /// Changes the value of a key that is there, and returns the old one.
    pub(crate) fn replace(
        &mut self,
        tree: &mut Tree,
        key: &[u8],
        value: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        self.apply(tree, key, Change::Replace(value))
    }

    /// Removes a key, and returns its value.
    pub(crate) fn remove(&mut self, tree: &mut Tree, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.apply(tree, key, Change::Remove)
    }

    /// Gives up every stored node of a tree, loading only its branches.
    pub(crate) fn discard(&mut self, link: &Link) -> Result<()> {
        self.edits.give_up();
        self.images = None;
        self.release(link);
        if let Node::Branch(branch) = self.source.load(link)? {
            for child in &branch.children {
                if branch.height > 1 { self.discard(child)? } else { self.release(child) }
            }
        }
        Ok(())
    }

    fn release(&mut self, link: &Link) {
        self.replaced.extend(link.stored_id());
    }

    pub(crate) fn apply(
        &mut self,
        tree: &mut Tree,
        key: &[u8],
        change: Change,
    ) -> Result<Option<Vec<u8>>> {
        self.edits.note(key, change);
        let mut root = match tree.root.take() {
            Some(root) => self.own(root)?,
            None => Node::Leaf(Arc::default()),
        };
        let outcome = self.descend(&mut root, key, change, Cut::End)?;
        let root = self.split_root(root, outcome.cut);
        tree.len = root.entries();
        tree.writes += 1;
        tree.root = match root {
            Node::Branch(branch) if branch.children.len() == 1 => Some(branch.children[0].clone()),
            _ => (tree.len > 0).then_some(Link::Memory(root)),
        };
        if let Some(images) = &mut self.images {
            let old = outcome.previous.as_deref();
            match (change, old) {
                (Change::Insert(new), None) | (Change::Replace(new), Some(_)) => {
                    images.push(Image { key, old, new: Some(new) })
                }
                (Change::Remove, Some(_)) => images.push(Image { key, old, new: None }),
                _ => {}
            }
        }
        Ok(outcome.previous)
    }

    /// `cut` is [`Cut::End`] while the path keeps to the right edge of the tree.
    fn descend(
        &mut self,
        node: &mut Node,
        key: &[u8],
        change: Change,
        cut: Cut,
    ) -> Result<Outcome> {
        let branch = match node {
            Node::Leaf(leaf) => return Ok(self.edit_leaf(leaf, key, change, cut)),
            Node::Branch(branch) => Branch::edit(branch),
        };
        let index = branch.child_for_key(key);
        let cut = if index + 1 == branch.children.len() { cut } else { Cut::Middle };
        let child = self.child_mut(branch, index)?;
        let outcome = self.descend(child, key, change, cut)?;
        let rebalance = !matches!(change, Change::Insert(_)) && child.is_sparse();
        for total in &mut branch.totals[index..] {
            *total = total.wrapping_add_signed(outcome.added);
        }
        if rebalance {
            self.rebalance(branch, index)?;
        } else {
            self.split_child(branch, index, outcome.cut);
        }
        Ok(outcome)
    }

    fn edit_leaf(&mut self, leaf: &mut Arc<Leaf>, key: &[u8], change: Change, cut: Cut) -> Outcome {
        let mut outcome = Outcome { previous: None, added: 0, cut: Cut::Middle };
        match (leaf.keys.search(key), change) {
            (Ok(index), Change::Insert(_)) => {
                outcome.previous = Some(leaf.values.get(index).into());
            }
            (Err(index), Change::Insert(value)) => {
                let leaf = Arc::make_mut(leaf);
                if index == leaf.len() {
                    outcome.cut = cut;
                }
                leaf.keys.insert(index, key);
                leaf.values.insert(index, value);
                outcome.added = 1;
                self.unwritten_bytes += key.len() + value.len();
            }
            (Ok(index), Change::Replace(value)) => {
                let leaf = Arc::make_mut(leaf);
                outcome.previous = Some(leaf.values.remove(index));
                leaf.values.insert(index, value);
                self.unwritten_bytes += value.len();
            }
            (Ok(index), Change::Remove) => {
                let leaf = Arc::make_mut(leaf);
                leaf.keys.remove(index);
                outcome.previous = Some(leaf.values.remove(index));
                outcome.added = -1;
            }
            (Err(_), Change::Replace(_) | Change::Remove) => {}
        }
        outcome
    }

    /// The root of a tree that is about to be changed.
    pub(super) fn own(&mut self, root: Link) -> Result<Node> {
        match root {
            Link::Memory(node) => Ok(node),
            stored => Ok(self.take_over(self.source.load(&stored)?, &stored)),
        }
    }

    /// Adds levels above a root until it fits.
    pub(super) fn split_root(&mut self, mut root: Node, cut: Cut) -> Node {
        while root.must_split() {
            let mut above = Branch::above(root);
            self.split_child(&mut above, 0, cut);
            root = Node::Branch(Arc::new(above));
        }
        root
    }

    /// Notes that `node`, loaded from `link`, is about to be replaced by a changed copy.
    fn take_over(&mut self, node: Node, link: &Link) -> Node {
        self.release(link);
        self.unwritten_bytes += PAGE_BYTES;
        node
    }

    pub(super) fn child_mut<'b>(
        &mut self,
        branch: &'b mut Branch,
        index: usize,
    ) -> Result<&'b mut Node> {
        if let stored @ Link::Stored(..) = &branch.children[index] {
            let node = self.take_over(branch.load_child(index, &self.source)?, stored);
            branch.children[index] = Link::Memory(node);
        }
        match &mut branch.children[index] {
            Link::Memory(node) => Ok(node),
            Link::Stored(..) => unreachable!("the child was just loaded"),
        }
    }

    /// Splits a child until every piece fits. A large row can make three pieces.
    pub(super) fn split_child(&mut self, branch: &mut Branch, index: usize, cut: Cut) {
        let Link::Memory(child) = &mut branch.children[index] else { return };
        if !child.must_split() {
            return;
        }
        let Sibling { separator, node } = child.split(cut);
        branch.totals.insert(index, branch.totals[index] - node.entries());
        branch.separators.insert(index, &separator);
        branch.children.insert(index + 1, Link::Memory(node));
        self.split_child(branch, index + 1, Cut::Middle);
        self.split_child(branch, index, Cut::Middle);
    }

    /// Merges a sparse child with a neighbour, and splits the result evenly if it is too large.
    fn rebalance(&mut self, branch: &mut Branch, index: usize) -> Result<()> {
        let left = index.min(branch.children.len() - 2);
        let neighbour =
            branch.load_child(if left == index { left + 1 } else { left }, &self.source)?;
        let holds_large_row = neighbour.height() == 0 && neighbour.stored_size() > CAPACITY;
        if holds_large_row && branch.entries_in(index) > 0 {
            return Ok(());
        }
        let node = self.child_mut(branch, left + 1)?.clone();
        let separator = branch.separators.remove(left);
        self.child_mut(branch, left)?.absorb(&Sibling { separator, node });
        branch.children.remove(left + 1);
        branch.totals.remove(left);
        self.split_child(branch, left, Cut::Middle);
        Ok(())
    }
}
