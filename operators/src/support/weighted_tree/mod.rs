//! The weighted, copy-on-write B+tree that holds one version of a kept list, or one table of a join
//! whose weights do not fit in memory.
//!
//! It differs from the store's tree in two ways that those need: branches sum weights of 128 bits, and
//! a leaf's page can leave memory for temporary space. Nodes that shrink are not merged, so a tree has
//! at most the leaves that it had at its largest.

mod leaf;
mod page;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::Key;
use scrollql_engine::{Error, ErrorKind, Result, Spilling};

use self::leaf::Leaf;
pub(crate) use self::leaf::LeafStore;
use self::page::PageWriter;
pub(crate) use self::page::{Entry, Page};

/// Unit tests shrink nodes, so that a few hundred entries make a tree of several levels.
const PAGE_BYTES: usize = if cfg!(test) { 64 } else { 6 << 10 };
const FANOUT: usize = if cfg!(test) { 3 } else { 24 };

/// A clone shares all nodes.
#[derive(Clone)]
pub(crate) struct Tree {
    root: Option<Child>,
    pub(crate) store: Arc<LeafStore>,
}

#[derive(Clone)]
struct Child {
    first_key: Arc<[u8]>,
    weight: u128,
    node: Node,
}

#[derive(Clone)]
enum Node {
    Leaf(Arc<Leaf>),
    Branch(Arc<[Child]>),
}

/// The page that has a row, and the number of the page's first row.
pub(crate) struct Located {
    pub(crate) page: Page,
    first_row: u128,
}

impl Located {
    pub(crate) fn has_row(&self, row: u128) -> bool {
        row.checked_sub(self.first_row).is_some_and(|offset| offset < self.page.weight())
    }

    /// The place in the page of the entry that stands for a row.
    pub(crate) fn index_of(&self, row: u128) -> usize {
        self.page.partition_point(|index| self.first_row_of(index + 1) <= row)
    }

    pub(crate) fn first_row_of(&self, index: usize) -> u128 {
        self.first_row + self.page.weight_before(index)
    }
}

/// A change to the entry of one key.
pub(crate) struct Edit<'a> {
    pub(crate) key: &'a [u8],
    /// Whether the key must be there, or must not, for the tree to be what the editor takes it for.
    pub(crate) is_expected: Option<bool>,
    pub(crate) new: Option<Entry<'a>>,
}

/// Makes a tree, or some leaves of one, of entries in the order of their keys.
pub(crate) struct TreeBuilder {
    store: Arc<LeafStore>,
    page: PageWriter,
    /// The size at which a page is ended.
    page_bytes: usize,
    leaves: Vec<Child>,
}

fn too_many_rows() -> Error {
    Error::new(ErrorKind::Overflow, "the result has more rows than a 128-bit position can number")
}

impl TreeBuilder {
    pub(crate) fn new(store: &Arc<LeafStore>) -> Self {
        Self {
            store: Arc::clone(store),
            page: PageWriter::default(),
            page_bytes: PAGE_BYTES,
            leaves: Vec::new(),
        }
    }

    pub(crate) fn push(&mut self, entry: Entry<'_>) -> Result<()> {
        if self.page.size() >= self.page_bytes {
            self.end_page()?;
        }
        self.page.push(entry).ok_or_else(too_many_rows)
    }

    /// Adds all the entries of another builder, which follow this one's.
    pub(crate) fn append(&mut self, mut later: Self) -> Result<()> {
        self.end_page()?;
        self.leaves.append(&mut later.leaves);
        self.page = later.page;
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Tree> {
        self.end_page()?;
        Tree::above(self.leaves, self.store)
    }

    fn end_page(&mut self) -> Result<()> {
        if !self.page.is_empty() {
            let page = self.page.finish();
            let first_key = page.entry(0).key.into();
            let weight = page.weight();
            self.leaves.push(Child {
                first_key,
                weight,
                node: Node::Leaf(Arc::new(self.store.leaf(page)?)),
            });
        }
        Ok(())
    }
}

/// Moves the pages of some trees to temporary space.
pub(crate) fn spill(trees: &[Tree]) -> Spilling {
    let resident = || trees.iter().map(|tree| tree.store.resident_bytes()).sum::<u64>();
    let before = resident();
    let mut unspilled = trees.iter().filter(|tree| tree.store.resident_bytes() > 0);
    match unspilled.try_for_each(|tree| tree.for_each_leaf(|leaf| tree.store.spill(leaf))) {
        Err(_) => Spilling::NotWorthIt,
        Ok(()) if resident() < before => Spilling::FreedMemory,
        Ok(()) => Spilling::NothingLeft,
    }
}

/// As few branches as can hold some children, all of about one size.
fn branches(children: &[Child]) -> Result<Vec<Child>> {
    let count = children.len().div_ceil(FANOUT).max(1);
    let branch = |children: &[Child]| {
        let weight = children.iter().try_fold(0, |sum: u128, child| sum.checked_add(child.weight));
        Ok(Child {
            first_key: Arc::clone(&children[0].first_key),
            weight: weight.ok_or_else(too_many_rows)?,
            node: Node::Branch(children.into()),
        })
    };
    children.chunks(children.len().div_ceil(count).max(1)).map(branch).collect()
}

impl Tree {
    fn above(mut level: Vec<Child>, store: Arc<LeafStore>) -> Result<Self> {
        while level.len() > 1 {
            level = branches(&level)?;
        }
        Ok(Self { root: level.pop(), store })
    }

    /// How many rows the entries stand for.
    pub(crate) fn weight(&self) -> u128 {
        self.root.as_ref().map_or(0, |root| root.weight)
    }

    /// `None` if there are not that many rows.
    pub(crate) fn locate(&self, row: u128) -> Result<Option<Located>> {
        let mut level = self.root.as_slice();
        let mut first_row = 0;
        loop {
            let holder = level.iter().find(|child| {
                let is_before = row - first_row >= child.weight;
                first_row += if is_before { child.weight } else { 0 };
                !is_before
            });
            match holder.map(|child| &child.node) {
                None => return Ok(None),
                Some(Node::Leaf(leaf)) => {
                    return Ok(Some(Located { page: leaf.page()?, first_row }));
                }
                Some(Node::Branch(children)) => level = children,
            }
        }
    }

    /// The rows of the entries whose keys begin with some whole columns. `prefix` is spoilt.
    pub(crate) fn rows_under(&self, prefix: &mut Key) -> Result<Range<u128>> {
        if prefix.is_empty() {
            return Ok(0..self.weight());
        }
        let first = self.weight_before(prefix)?;
        prefix.bound_after();
        Ok(first..self.weight_before(prefix)?)
    }

    /// How many rows the entries below a key stand for.
    fn weight_before(&self, key: &[u8]) -> Result<u128> {
        let mut level = self.root.as_slice();
        let mut before = 0;
        loop {
            let begun = level.partition_point(|child| *child.first_key < *key);
            let Some((last, earlier)) = level[..begun].split_last() else { return Ok(before) };
            before += earlier.iter().map(|child| child.weight).sum::<u128>();
            match &last.node {
                Node::Branch(children) => level = children,
                Node::Leaf(leaf) => {
                    let page = leaf.page()?;
                    let below = page.partition_point(|index| page.entry(index).key < key);
                    return Ok(before + page.weight_before(below));
                }
            }
        }
    }

    /// A copy with some edits, which are in the order of their keys. It is `None` if an entry is not as
    /// an edit expects.
    pub(crate) fn edited(&self, edits: &[Edit<'_>]) -> Result<Option<Self>> {
        let level = match &self.root {
            Some(root) => self.edit(root, edits)?,
            None => self.merge(std::iter::empty(), edits)?,
        };
        level.map(|level| Self::above(level, Arc::clone(&self.store))).transpose()
    }

    pub(crate) fn for_each_leaf(&self, mut visit: impl FnMut(&Leaf) -> Result<()>) -> Result<()> {
        let mut pending = Vec::from_iter(&self.root);
        while let Some(child) = pending.pop() {
            match &child.node {
                Node::Leaf(leaf) => visit(leaf)?,
                Node::Branch(children) => pending.extend(children.iter().rev()),
            }
        }
        Ok(())
    }

    /// The nodes that take a child's place: none, one, or several of its height.
    fn edit(&self, child: &Child, mut edits: &[Edit<'_>]) -> Result<Option<Vec<Child>>> {
        let children = match &child.node {
            _ if edits.is_empty() => return Ok(Some(vec![child.clone()])),
            Node::Leaf(leaf) => return self.merge(leaf.page()?.entries(), edits),
            Node::Branch(children) => children,
        };
        let mut edited = Vec::with_capacity(children.len() + 1);
        for (index, child) in children.iter().enumerate() {
            let own = children.get(index + 1).map_or(edits.len(), |next| {
                edits.partition_point(|edit| *edit.key < *next.first_key)
            });
            let (own, later) = edits.split_at(own);
            edits = later;
            if own.is_empty() {
                edited.push(child.clone());
            } else {
                let Some(replacement) = self.edit(child, own)? else { return Ok(None) };
                edited.extend(replacement);
            }
        }
        branches(&edited).map(Some)
    }

    /// The leaves that hold some entries after some edits.
    fn merge<'e>(
        &self,
        entries: impl Iterator<Item = Entry<'e>>,
        edits: &[Edit<'e>],
    ) -> Result<Option<Vec<Child>>> {
        let mut entries = entries.peekable();
        let mut merged = Vec::new();
        for edit in edits {
            merged.extend(std::iter::from_fn(|| entries.next_if(|entry| entry.key < edit.key)));
            let is_there = entries.next_if(|entry| entry.key == edit.key).is_some();
            if edit.is_expected.is_some_and(|is_expected| is_expected != is_there) {
                return Ok(None);
            }
            merged.extend(edit.new);
        }
        merged.extend(entries);

        // A page may grow to half as much again before it is split, and is then split evenly.
        let bytes: usize = merged.iter().map(|entry| PageWriter::size_of(*entry)).sum();
        let pages = ((bytes + PAGE_BYTES / 2) / PAGE_BYTES).max(1);
        let mut builder =
            TreeBuilder { page_bytes: bytes.div_ceil(pages), ..TreeBuilder::new(&self.store) };
        merged.into_iter().try_for_each(|entry| builder.push(entry))?;
        builder.end_page()?;
        Ok(Some(builder.leaves))
    }
}
