//! Reading a tree by key or by rank, which is the number of entries before an entry.
//!
//! Each branch knows how many entries lie below each of its children:
//!
//! ```text
//!                 root: 120 | 90 | 150
//!                             |
//!                branch: 40 | 30 | 20
//!                             |
//!                   leaf of 30 entries
//! ```
//!
//! To reach rank 175, pass the root's first child and its 120 entries, which leaves 55. In the branch pass
//! 40, which leaves 15: the entry is number 15 of the leaf, counted from 0. A search by key adds up the
//! same counts on its way down, and so learns the rank of what it finds. The size of a range is therefore
//! the difference of two ranks, and no entry between them is read.
//!
//! The cursor keeps its path, so a descent to a nearby entry loads only the nodes below the first turn.

use std::ops::Range;
use std::sync::Arc;

use super::NodeSource;
use super::Tree;
use super::link::NodeId;
use super::node::{Branch, Leaf, Node, PAGE_BYTES};
use crate::{Error, Record, Result, head_of};

/// A way to move through a sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(clippy::exhaustive_enums, reason = "a sequence has two directions")]
pub enum Direction {
    /// Toward the end.
    Forward,
    /// Toward the start.
    Backward,
}

impl Direction {
    /// The other direction.
    #[must_use]
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// Reads one index of one snapshot as a list. An entry's *rank* is its place in key order,
/// counted from 0.
///
/// Every move costs at most one descent, and reuses the part of the last descent that it shares,
/// so a move to a nearby entry touches no other node. The cursor owns all that it needs. The default
/// reads an empty index.
#[derive(Clone, Default)]
pub struct IndexCursor {
    source: NodeSource,
    tree: Tree,
    /// The branches from the root down to `leaf`.
    path: Vec<PathStep>,
    leaf: Option<Arc<Leaf>>,
    /// The ranks in `leaf`.
    ranks: Range<u64>,
    /// The rank of the current entry, or of the one after the gap that a search ended in.
    rank: u64,
    on_entry: bool,
    /// Where in the leaf the current entry's record lies, since it is read column by column.
    record: Range<usize>,
}

#[derive(Clone)]
struct PathStep {
    branch: Arc<Branch>,
    child: usize,
}

impl IndexCursor {
    pub(crate) fn new(tree: Tree, source: NodeSource) -> Self {
        Self { source, tree, ..Self::default() }
    }

    /// How many entries the index has.
    #[inline]
    pub fn len(&self) -> u64 {
        self.tree.len
    }

    /// Whether the index has no entries.
    pub fn is_empty(&self) -> bool {
        self.tree.len == 0
    }

    /// Goes to the entry of a rank. If there is none, goes past the end and returns false.
    #[inline]
    pub fn select(&mut self, rank: u64) -> Result<bool> {
        if !self.ranks.contains(&rank) {
            if rank >= self.len() {
                self.land(self.len(), false);
                return Ok(false);
            }
            self.descend_to_rank(rank)?;
        }
        self.land(rank, true);
        Ok(true)
    }

    /// Goes to the entry with this key and returns true, or to the gap where it would be.
    pub fn seek(&mut self, key: &[u8]) -> Result<bool> {
        let found = match self.search_near(key) {
            Some(found) => found,
            None => {
                self.descend(|branch, _| branch.child_for_key(key))?;
                self.leaf.as_ref().map_or(Err(0), |leaf| leaf.search_cold(key))
            }
        };
        self.land(self.ranks.start + found.unwrap_or_else(|index| index) as u64, found.is_ok());
        Ok(self.on_entry)
    }

    /// How many entries come before the current entry or gap.
    #[inline]
    pub fn rank(&self) -> u64 {
        self.rank
    }

    /// Goes to the neighbouring entry, or past that end of the index and returns false.
    pub fn step(&mut self, direction: Direction) -> Result<bool> {
        match direction {
            Direction::Forward => self.select(self.rank + u64::from(self.on_entry)),
            Direction::Backward if self.rank > 0 => self.select(self.rank - 1),
            Direction::Backward => {
                self.land(0, false);
                Ok(false)
            }
        }
    }

    /// The ranks of the entries whose keys are in a range, found without visiting them.
    pub fn ranks_of(&mut self, keys: Range<&[u8]>) -> Result<Range<u64>> {
        self.seek(keys.start)?;
        let start = self.rank;
        self.seek(keys.end)?;
        Ok(start..self.rank.max(start))
    }

    /// The key of the current entry. It is empty when there is none.
    #[inline]
    pub fn key(&self) -> &[u8] {
        self.entry().map_or(&[], |(leaf, index)| leaf.keys.get(index))
    }

    /// The [stored columns](crate::Index::stored_columns) of the current entry. The record has no
    /// columns when there is none.
    #[inline(always)]
    pub fn record(&self) -> Record<'_> {
        let bytes =
            self.leaf.as_ref().and_then(|leaf| leaf.values.bytes().get(self.record.clone()));
        Record::new(bytes.unwrap_or_default())
    }

    /// Fills `records` with those from the current entry on in a direction, as far as the end of
    /// its node. Returns how many there were.
    #[inline]
    #[doc(hidden)]
    pub fn nearby_records<'c>(&'c self, direction: Direction, records: &mut [Record<'c>]) -> usize {
        let Some((leaf, index)) = self.entry() else { return 0 };
        if direction == Direction::Forward {
            let strings = leaf.values.starting_at(index);
            return fill(records, strings);
        }
        let strings = (0..index + 1).rev().map(|index| leaf.values.get(index));
        fill(records, strings)
    }

    /// Lets go of the nodes that the cursor pins. It is left in the gap before its entry.
    pub fn release(&mut self) {
        self.path.clear();
        self.leaf = None;
        self.ranks = 0..0;
        self.land(self.rank, false);
    }

    /// Searches the current leaf, if the key is within it. Keys are often sought in order, so the
    /// search begins beside the last.
    #[inline]
    fn search_near(&self, key: &[u8]) -> Option<Result<usize, usize>> {
        let keys = &self.leaf.as_ref()?.keys;
        let head = head_of(key);
        let next = self.rank.saturating_sub(self.ranks.start) as usize + usize::from(self.on_entry);
        keys.spans(key, head).then(|| keys.search_from(next.min(keys.len() - 1), key, head))
    }

    #[inline(always)]
    fn land(&mut self, rank: u64, on_entry: bool) {
        self.rank = rank;
        self.on_entry = on_entry;
        self.record = self.entry().map_or(0..0, |(leaf, index)| leaf.values.span(index));
    }

    #[inline(always)]
    fn entry(&self) -> Option<(&Leaf, usize)> {
        let leaf = self.leaf.as_deref().filter(|_| self.on_entry)?;
        Some((leaf, (self.rank - self.ranks.start) as usize))
    }

    /// A scan that runs off one leaf is likely to read all of the next.
    fn descend_to_rank(&mut self, rank: u64) -> Result<()> {
        let is_scan =
            self.leaf.is_some() && (rank == self.ranks.end || rank + 1 == self.ranks.start);
        self.descend(|branch, first_rank| branch.child_for_rank(rank - first_rank))?;
        self.leaf.iter().filter(|_| is_scan).for_each(|leaf| leaf.values.warm());
        Ok(())
    }

    #[inline]
    pub(super) fn root(&self) -> Result<Option<Node>> {
        let Some(root) = &self.tree.root else { return Ok(None) };
        let root = self.source.load_once(root)?;
        if root.entries() != self.tree.len {
            return Err(Error::corrupt("a tree's root has the wrong number of entries"));
        }
        Ok(Some(root))
    }

    pub(super) fn leaf(&self) -> Option<&Arc<Leaf>> {
        self.leaf.as_ref()
    }

    /// Goes down to a leaf. `choose` is given each branch and the rank of its first entry.
    fn descend(&mut self, choose: impl Fn(&Branch, u64) -> usize) -> Result<()> {
        let outcome = self.try_descend(choose);
        if outcome.is_err() {
            self.release();
        }
        outcome
    }

    fn try_descend(&mut self, choose: impl Fn(&Branch, u64) -> usize) -> Result<()> {
        let mut first_rank = 0;
        let mut turning = None;
        for (depth, step) in self.path.iter_mut().enumerate() {
            let child = choose(&step.branch, first_rank);
            first_rank += step.branch.entries_before(child);
            if child != std::mem::replace(&mut step.child, child) {
                turning = Some((depth, step.branch.load_child(child, &self.source)?));
                break;
            }
        }
        let mut node = match turning {
            Some((depth, node)) => {
                self.path.truncate(depth + 1);
                node
            }
            None if self.leaf.is_none()
                && let Some(root) = self.root()? =>
            {
                root
            }
            None => return Ok(()),
        };
        loop {
            match node {
                Node::Branch(branch) => {
                    let child = choose(&branch, first_rank);
                    first_rank += branch.entries_before(child);
                    node = branch.load_child(child, &self.source)?;
                    self.path.push(PathStep { branch, child });
                }
                Node::Leaf(leaf) => {
                    self.ranks = first_rank..first_rank + leaf.len() as u64;
                    self.leaf = Some(leaf);
                    return Ok(());
                }
            }
        }
    }
}

#[inline]
fn fill<'c>(records: &mut [Record<'c>], strings: impl ExactSizeIterator<Item = &'c [u8]>) -> usize {
    let count = records.len().min(strings.len());
    records.iter_mut().zip(strings).for_each(|(record, bytes)| *record = Record::new(bytes));
    count
}

/// What reading ahead needs to know.
impl IndexCursor {
    /// Whether the index is in a file and would fill over half its cache, judged by one leaf.
    #[doc(hidden)]
    pub fn outgrows_cache(mut self) -> Result<bool> {
        let Some(capacity) = self.source.cache_capacity() else { return Ok(false) };
        self.select(self.len() / 2)?;
        let leaves = self.len() / (self.ranks.end - self.ranks.start).max(1);
        Ok(leaves.saturating_mul(PAGE_BYTES as u64) > capacity / 2)
    }

    pub(crate) fn source(&self) -> &NodeSource {
        &self.source
    }

    #[inline]
    pub(crate) fn first_rank_of_leaf(&self) -> u64 {
        self.ranks.start
    }

    pub(crate) fn first_uncached_toward(&self, key: &[u8]) -> Option<NodeId> {
        let mut link = self.tree.root.clone()?;
        let mut height = u8::MAX;
        loop {
            // Heights must fall, or a damaged file could lead in a circle.
            (link, height) = match self.source.cached(&link) {
                Some(Node::Branch(branch)) if branch.height < height => {
                    (branch.children[branch.child_for_key(key)].clone(), branch.height)
                }
                Some(_) => return None,
                None => return link.stored_id(),
            };
        }
    }

    /// The stored leaves beside this one, under the same parent, that hold any of some ranks.
    pub(crate) fn leaves_ahead(
        &self,
        ranks: &Range<u64>,
        direction: Direction,
    ) -> impl Iterator<Item = NodeId> {
        self.path.last().into_iter().flat_map(move |PathStep { branch, child }| {
            let first = self.ranks.start - branch.entries_before(*child);
            let neighbour = move |child: &usize| match direction {
                Direction::Forward => Some(child + 1).filter(|next| {
                    *next < branch.children.len()
                        && first + branch.entries_before(*next) < ranks.end
                }),
                Direction::Backward => child
                    .checked_sub(1)
                    .filter(|_| first + branch.entries_before(*child) > ranks.start),
            };
            std::iter::successors(neighbour(child), neighbour)
                .filter_map(|child| branch.children[child].stored_id())
        })
    }
}
