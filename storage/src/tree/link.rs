//! How a branch or a tree refers to a node.

use std::sync::{Arc, OnceLock, Weak};

use super::node::{Branch, Leaf, Node};

/// A node's number in the file. Numbers are never used twice, so a cached node is never stale.
pub(crate) type NodeId = u64;

#[derive(Clone)]
pub(crate) enum Link {
    /// A node of an in-memory store, or one that a transaction has not yet written.
    Memory(Node),
    Stored(NodeId, Shortcut),
}

impl Link {
    pub(crate) fn stored(id: NodeId) -> Self {
        Self::Stored(id, Shortcut::default())
    }

    pub(super) fn stored_id(&self) -> Option<NodeId> {
        if let Self::Stored(id, _) = self { Some(*id) } else { None }
    }
}

/// Leads to a stored node without a search of the cache, and without keeping it in memory.
#[derive(Clone, Default)]
pub(crate) struct Shortcut(OnceLock<Target>);

#[derive(Clone)]
enum Target {
    Leaf(Weak<Leaf>),
    Branch(Weak<Branch>),
}

impl Shortcut {
    #[inline]
    pub(crate) fn follow(&self) -> Option<Node> {
        match self.0.get()? {
            Target::Leaf(leaf) => leaf.upgrade().map(Node::Leaf),
            Target::Branch(branch) => branch.upgrade().map(Node::Branch),
        }
    }

    /// Only the first call has any effect.
    pub(crate) fn lead_to(&self, node: &Node) {
        self.0.get_or_init(|| match node {
            Node::Leaf(leaf) => Target::Leaf(Arc::downgrade(leaf)),
            Node::Branch(branch) => Target::Branch(Arc::downgrade(branch)),
        });
    }
}
