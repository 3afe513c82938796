//! Reading an index column by column.
//!
//! The leaves below each lowest branch are cut into *segments* of about two thousand entries. A column of a segment
//! is decoded once, compressed, and cached under the identity of that branch. A write gives the branch a new identity,
//! so nothing is ever invalidated, and a scan of cached columns visits no leaf.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::node::{Branch, Leaf, Node};
use super::{Direction, IndexCursor, Prefetcher};
use crate::{Record, Result, SelectionVector, Vector, VectorBuilder};

const SEGMENT_ENTRIES: u64 = 2048;
/// This bounds the bytes in a segment of wide rows.
const MOST_LEAVES: u64 = 32;

/// Tells a branch from every other of this process, and from itself before a change. A clone is a new one.
#[derive(Default)]
pub(super) struct Identity(OnceLock<u64>);

impl Clone for Identity {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Identity {
    fn get(&self) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        *self.0.get_or_init(|| NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SegmentId {
    branch: u64,
    first_child: usize,
}

#[derive(Clone)]
struct VectorSize;

/// A segment, and a field of its records.
type ColumnId = (SegmentId, usize);

impl Weighter<ColumnId, Arc<Vector>> for VectorSize {
    fn weight(&self, _: &ColumnId, vector: &Arc<Vector>) -> u64 {
        const OVERHEAD: usize = 96;
        (vector.size() + OVERHEAD) as u64
    }
}

/// The decoded columns of one store.
pub(crate) struct VectorCache(Cache<ColumnId, Arc<Vector>, VectorSize, foldhash::fast::FixedState>);

impl VectorCache {
    pub(crate) fn new(bytes: usize) -> Self {
        let items = bytes / (2 * SEGMENT_ENTRIES as usize) + 1;
        Self(Cache::with(items, bytes as u64, VectorSize, Default::default(), Default::default()))
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.weight() as usize
    }
}

/// Reads the fields of an index's entries as vectors, one segment at a time.
#[doc(hidden)]
pub struct SegmentReader {
    cursor: IndexCursor,
    cache: Option<Arc<VectorCache>>,
    /// `None` for a tree of one leaf, which is not worth caching.
    id: Option<SegmentId>,
    segment: Range<u64>,
    /// The ranks that vectors are made for: the segment, or the small part of it that is wanted.
    decoded: Range<u64>,
    /// The leaves of those ranks with the wanted entries of each, once a column has been missing from the cache.
    leaves: Vec<(Arc<Leaf>, Range<usize>)>,
    ahead: Option<ReadAhead>,
}

struct ReadAhead {
    prefetcher: Prefetcher,
    ranks: Range<u64>,
    direction: Direction,
    requested: u64,
}

impl SegmentReader {
    pub(crate) fn new(cursor: IndexCursor, cache: Option<Arc<VectorCache>>) -> Self {
        Self {
            cursor,
            cache,
            id: None,
            segment: 0..0,
            decoded: 0..0,
            leaves: Vec::new(),
            ahead: None,
        }
    }

    /// Has the leaves of some ranks read ahead whenever a leaf is needed. Returns how many have been since the
    /// last call.
    pub fn read_ahead(&mut self, ranks: Range<u64>, direction: Direction) -> u64 {
        let (prefetcher, requested) =
            self.ahead.take().map_or_else(Default::default, |old| (old.prefetcher, old.requested));
        self.ahead = Some(ReadAhead { prefetcher, ranks, direction, requested: 0 });
        requested
    }

    /// Goes to the first segment that a scan of some ranks meets, and returns those of them that are in it. There
    /// must be some, and all must be in the index.
    pub fn visit(&mut self, ranks: Range<u64>, direction: Direction) -> Result<Range<u64>> {
        let first = if direction == Direction::Forward { ranks.start } else { ranks.end - 1 };
        self.leaves.clear();
        if !self.segment.contains(&first) {
            self.find_segment(first)?;
        }
        let wanted = ranks.start.max(self.segment.start)..ranks.end.min(self.segment.end);
        let is_most = 2 * (wanted.end - wanted.start) >= self.segment.end - self.segment.start;
        self.decoded = if is_most { self.segment.clone() } else { wanted.clone() };
        Ok(wanted)
    }

    /// The rank of the first entry in each vector. It may come before those that were asked for.
    pub fn first_rank(&self) -> u64 {
        self.decoded.start
    }

    /// One field of the entries that were last visited.
    pub fn column(&mut self, field: usize) -> Result<Arc<Vector>> {
        let Some((cache, id)) = self.cache.clone().zip(self.id) else {
            return self.decode(field).map(Arc::new);
        };
        let is_whole = self.decoded == self.segment;
        Ok(match cache.0.get(&(id, field)) {
            Some(whole) if is_whole => whole,
            Some(whole) => {
                Arc::new(whole.take(&SelectionVector::Range(within(&self.segment, &self.decoded))))
            }
            None if is_whole => {
                let whole = Arc::new(self.decode(field)?.compressed());
                cache.0.insert((id, field), Arc::clone(&whole));
                whole
            }
            None => Arc::new(self.decode(field)?),
        })
    }

    fn find_segment(&mut self, rank: u64) -> Result<()> {
        let mut first_rank = 0;
        let mut node = self.cursor.root()?;
        while let Some(Node::Branch(branch)) = &node {
            let child = branch.child_for_rank(rank - first_rank);
            if branch.height == 1 {
                let children = segment_around(branch, child);
                let [start, end] = [children.start, children.end].map(|c| branch.entries_before(c));
                self.id =
                    Some(SegmentId { branch: branch.identity.get(), first_child: children.start });
                self.segment = first_rank + start..first_rank + end;
                return Ok(());
            }
            first_rank += branch.entries_before(child);
            node = Some(branch.load_child(child, self.cursor.source())?);
        }
        self.segment = 0..self.cursor.len();
        Ok(())
    }

    fn decode(&mut self, field: usize) -> Result<Vector> {
        if self.leaves.is_empty() {
            self.load_leaves().inspect_err(|_| self.leaves.clear())?;
        }
        let mut builder =
            VectorBuilder::with_capacity((self.decoded.end - self.decoded.start) as usize);
        for (leaf, entries) in &self.leaves {
            for record in leaf.values.starting_at(entries.start).take(entries.len()) {
                builder.push_field(Record::new(record), field)?;
            }
        }
        Ok(builder.finish())
    }

    fn load_leaves(&mut self) -> Result<()> {
        let mut rank = self.decoded.start;
        while rank < self.decoded.end
            && self.cursor.select(rank)?
            && let Some(leaf) = self.cursor.leaf()
        {
            let first = self.cursor.first_rank_of_leaf();
            let ranks = first..first + leaf.len() as u64;
            let wanted = rank..ranks.end.min(self.decoded.end);
            self.leaves.push((Arc::clone(leaf), within(&ranks, &wanted)));
            if let Some(ReadAhead { prefetcher, ranks, direction, requested }) = &mut self.ahead {
                *requested += prefetcher.hint_scan(&self.cursor, ranks, *direction);
            }
            rank = wanted.end;
        }
        Ok(())
    }
}

/// The children of a lowest branch that are in one segment with a given one.
fn segment_around(branch: &Branch, child: usize) -> Range<usize> {
    let children = branch.children.len();
    let per_leaf = (branch.entries_before(children) / children as u64).max(1);
    let leaves = (SEGMENT_ENTRIES / per_leaf).clamp(1, MOST_LEAVES) as usize;
    let first = child - child % leaves;
    first..children.min(first + leaves)
}

/// Some ranks, counted from the start of others.
fn within(whole: &Range<u64>, part: &Range<u64>) -> Range<usize> {
    (part.start - whole.start) as usize..(part.end - whole.start) as usize
}
