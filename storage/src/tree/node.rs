//! Leaves and branches, and how one splits or absorbs its neighbour.

use std::sync::Arc;

use super::NodeSource;
use super::link::Link;
use super::segments::Identity;
use super::slots::Slots;
use crate::{Error, Result, head_of};

/// The stored size of a full node, with its header: two of redb's pages, less redb's overhead.
pub(crate) const PAGE_BYTES: usize = 8176;
pub(super) const HEADER_BYTES: usize = 16;
/// Unit tests shrink nodes, so that a few hundred entries make a tree of several levels.
pub(super) const CAPACITY: usize = if cfg!(test) { 160 } else { PAGE_BYTES - HEADER_BYTES };
/// The most that a child's id and count take on disk.
pub(super) const CHILD_BYTES: usize = 16;

#[derive(Clone)]
pub(crate) enum Node {
    Leaf(Arc<Leaf>),
    Branch(Arc<Branch>),
}

#[derive(Clone, Default)]
pub(crate) struct Leaf {
    pub(super) keys: Slots,
    pub(super) values: Slots,
}

#[derive(Clone, Default)]
pub(crate) struct Branch {
    /// Separator `i` is above every key of child `i`, and at most every key of child `i + 1`.
    pub(super) separators: Slots,
    pub(super) children: Vec<Link>,
    /// The entries in children `0..=i`.
    pub(super) totals: Vec<u64>,
    /// 1 when the children are leaves.
    pub(super) height: u8,
    pub(super) identity: Identity,
}

/// A node with the separator that goes in front of it.
pub(super) struct Sibling {
    pub(super) separator: Vec<u8>,
    pub(super) node: Node,
}

/// Where to cut a node that has outgrown its page.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cut {
    Middle,
    /// As late as can be, so that rising keys leave full nodes behind them.
    End,
}

/// The shortest string that is above `left` and at most `right`.
pub(super) fn separator_between(left: &[u8], right: &[u8]) -> Vec<u8> {
    let shared = left.iter().zip(right).take_while(|(a, b)| a == b).count();
    right[..right.len().min(shared + 1)].to_vec()
}

/// The first count in `low..=high` whose size is half of `total` or more, or else `high`.
fn halfway(low: usize, high: usize, total: usize, size: impl Fn(usize) -> usize) -> usize {
    (low..high).find(|count| size(*count) * 2 >= total).unwrap_or(high)
}

impl Leaf {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(super) fn stored_size(&self, count: usize) -> usize {
        self.keys.stored_size(count) + self.values.stored_size(count)
    }

    /// Searches a leaf that is unlikely to be in the processor's caches.
    #[inline]
    pub(super) fn search_cold(&self, key: &[u8]) -> Result<usize, usize> {
        let head = head_of(key);
        let Some(guess) = self.keys.guess(head) else {
            self.keys.warm();
            return self.keys.search(key);
        };
        self.keys.warm_near(guess);
        self.values.warm_near(guess);
        self.keys.search_from(guess.min(self.len() - 1), key, head)
    }

    fn split(&mut self, cut: Cut) -> Sibling {
        let last = self.len() - 1;
        let at = match cut {
            Cut::Middle => halfway(1, last, self.stored_size(self.len()), |n| self.stored_size(n)),
            Cut::End => last,
        };
        let separator = separator_between(self.keys.get(at - 1), self.keys.get(at));
        let right = Self { keys: self.keys.split_off(at), values: self.values.split_off(at) };
        Sibling { separator, node: Node::Leaf(Arc::new(right)) }
    }
}

impl Branch {
    pub(super) fn above(child: Node) -> Self {
        Self {
            separators: Slots::default(),
            totals: vec![child.entries()],
            height: child.height() + 1,
            children: vec![Link::Memory(child)],
            identity: Identity::default(),
        }
    }

    /// The only way to change a branch, so that what was cached for it is no longer found.
    pub(super) fn edit(shared: &mut Arc<Self>) -> &mut Self {
        let branch = Arc::make_mut(shared);
        branch.identity = Identity::default();
        branch
    }

    pub(crate) fn child_for_key(&self, key: &[u8]) -> usize {
        self.separators.search(key).map_or_else(|index| index, |equal| equal + 1)
    }

    pub(super) fn child_for_rank(&self, rank: u64) -> usize {
        self.totals.partition_point(|total| *total <= rank)
    }

    pub(super) fn entries_before(&self, child: usize) -> u64 {
        child.checked_sub(1).map_or(0, |previous| self.totals[previous])
    }

    pub(super) fn entries_in(&self, child: usize) -> u64 {
        self.totals[child] - self.entries_before(child)
    }

    /// The size on disk of the first `count` children, of which there is at least one.
    pub(super) fn stored_size(&self, count: usize) -> usize {
        self.separators.stored_size(count - 1) + count * CHILD_BYTES
    }

    /// Loads a child, checking it against what this branch says of it. No walk over a damaged
    /// file can then loop, or index past the end of a leaf.
    #[inline]
    pub(crate) fn load_child(&self, child: usize, source: &NodeSource) -> Result<Node> {
        let node = source.load(&self.children[child])?;
        if node.height() + 1 != self.height || node.entries() != self.entries_in(child) {
            return Err(Error::corrupt("a tree node does not match its parent"));
        }
        Ok(node)
    }

    pub(super) fn push(&mut self, Sibling { separator, node }: Sibling) {
        self.separators.push(&separator);
        self.totals.push(self.entries_before(self.children.len()) + node.entries());
        self.children.push(Link::Memory(node));
    }

    fn split(&mut self, cut: Cut) -> Sibling {
        let count = self.children.len();
        let at = match cut {
            Cut::Middle => halfway(2, count - 2, self.stored_size(count), |n| self.stored_size(n)),
            Cut::End => count - 2,
        };
        let moved_from = self.entries_before(at);
        let right = Self {
            separators: self.separators.split_off(at),
            children: self.children.split_off(at),
            totals: self.totals.drain(at..).map(|total| total - moved_from).collect(),
            height: self.height,
            identity: Identity::default(),
        };
        Sibling { separator: self.separators.remove(at - 1), node: Node::Branch(Arc::new(right)) }
    }
}

impl Node {
    pub(super) fn entries(&self) -> u64 {
        match self {
            Self::Leaf(leaf) => leaf.len() as u64,
            Self::Branch(branch) => branch.entries_before(branch.children.len()),
        }
    }

    pub(super) fn height(&self) -> u8 {
        match self {
            Self::Leaf(_) => 0,
            Self::Branch(branch) => branch.height,
        }
    }

    pub(super) fn stored_size(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.stored_size(leaf.len()),
            Self::Branch(branch) => branch.stored_size(branch.children.len()),
        }
    }

    /// The memory that the node itself holds, without its children.
    pub(crate) fn heap_size(&self) -> usize {
        match self {
            Self::Leaf(leaf) => size_of::<Leaf>() + leaf.keys.heap_size() + leaf.values.heap_size(),
            Self::Branch(branch) => {
                let per_child = size_of::<Link>() + size_of::<u64>();
                let children = branch.children.capacity() * per_child;
                size_of::<Branch>() + branch.separators.heap_size() + children
            }
        }
    }

    /// The node with other links to its children, which `relink` makes of each.
    pub(crate) fn with_children(
        self,
        source: &NodeSource,
        mut relink: impl FnMut(Self) -> Result<Link>,
    ) -> Result<Self> {
        let Self::Branch(branch) = self else { return Ok(self) };
        let children =
            (0..branch.children.len()).map(|child| relink(branch.load_child(child, source)?));
        let children = children.collect::<Result<_>>()?;
        Ok(Self::Branch(Arc::new(Branch { children, ..Branch::clone(&branch) })))
    }

    pub(super) fn must_split(&self) -> bool {
        let divisible = match self {
            Self::Leaf(leaf) => leaf.len() >= 2,
            Self::Branch(branch) => branch.children.len() >= 4,
        };
        divisible && self.stored_size() > CAPACITY
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.stored_size() < CAPACITY / 4
    }

    /// Moves the upper part of a node that [must split](Self::must_split) into a new one.
    pub(super) fn split(&mut self, cut: Cut) -> Sibling {
        match self {
            Self::Leaf(leaf) => Arc::make_mut(leaf).split(cut),
            Self::Branch(branch) => Branch::edit(branch).split(cut),
        }
    }

    /// Appends the contents of the next node at the same height.
    pub(super) fn absorb(&mut self, next: &Sibling) {
        match (self, &next.node) {
            (Self::Leaf(leaf), Self::Leaf(right)) => {
                let leaf = Arc::make_mut(leaf);
                leaf.keys.append(&right.keys);
                leaf.values.append(&right.values);
            }
            (Self::Branch(branch), Self::Branch(right)) => {
                let branch = Branch::edit(branch);
                let shift = branch.entries_before(branch.children.len());
                branch.separators.push(&next.separator);
                branch.separators.append(&right.separators);
                branch.children.extend_from_slice(&right.children);
                branch.totals.extend(right.totals.iter().map(|total| total + shift));
            }
            _ => unreachable!("a child's height is checked when it is loaded"),
        }
    }
}
