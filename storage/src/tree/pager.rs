//! Moves nodes between trees and blocks.

use std::fs::{File, Permissions};
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};

use super::{Link, Node, NodeId, PAGE_BYTES, Tree};
use crate::file::{Batch, BlockId, BlockView, Blocks, Durability, put_block, read_block};
use crate::{CancelToken, Error, Result};

/// The ids below this are kept for blocks with a fixed meaning.
const FIRST_NODE: BlockId = 16;
/// The part of the cache for nodes that have not been asked for twice. A prefetched node must last
/// there until it is used.
pub(super) const NEWCOMERS_SHARE: f64 = 0.25;

/// So many are written in some milliseconds, between which a long write can be stopped.
pub(crate) const NODES_PER_BATCH: usize = 512;

pub(crate) struct Pager {
    pub(crate) blocks: Box<dyn Blocks>,
    /// The file that the blocks are in, if it is an ordinary one.
    pub(crate) file: Option<File>,
    /// The most that a write may work on.
    pub(crate) threads: usize,
    cache: Cache<NodeId, Node, HeapSize, foldhash::fast::FixedState>,
    /// Whether links may take their shortcuts. The cache does not see those uses, which matters only
    /// once it must choose what to keep.
    has_room: AtomicBool,
    /// Only the one writer advances this.
    next_id: AtomicU64,
    /// Nodes from this id on were staged by a transaction that has not committed, or never did.
    pub(crate) first_uncommitted: AtomicU64,
}

#[derive(Clone)]
struct HeapSize;

impl Weighter<NodeId, Node> for HeapSize {
    fn weight(&self, _: &NodeId, node: &Node) -> u64 {
        node.heap_size() as u64
    }
}

/// Finds the nodes of one version of the store. The default serves in-memory trees.
#[derive(Clone, Default)]
pub(crate) struct NodeSource(Option<Arc<FileVersion>>);

struct FileVersion {
    view: Arc<dyn BlockView>,
    pager: Arc<Pager>,
}

impl NodeSource {
    /// The node, if it can be had without a read.
    pub(crate) fn cached(&self, link: &Link) -> Option<Node> {
        match link {
            Link::Memory(node) => Some(node.clone()),
            Link::Stored(id, _) => self.0.as_ref()?.pager.cache.peek(id),
        }
    }

    pub(crate) fn has_cached(&self, id: NodeId) -> bool {
        self.0.as_ref().is_some_and(|file| file.pager.cache.contains_key(&id))
    }

    /// Those that the database's file has now, if it has one.
    pub(crate) fn permissions(&self) -> io::Result<Option<Permissions>> {
        let file = self.0.as_ref().and_then(|version| version.pager.file.as_ref());
        file.map(|file| Ok(file.metadata()?.permissions())).transpose()
    }

    /// `None` if there is no file.
    pub(crate) fn cache_capacity(&self) -> Option<u64> {
        Some(self.0.as_ref()?.pager.cache.capacity())
    }

    #[inline]
    pub(crate) fn load(&self, link: &Link) -> Result<Node> {
        match (link, &self.0) {
            (Link::Stored(id, shortcut), Some(file))
                if file.pager.has_room.load(Ordering::Relaxed) =>
            {
                match shortcut.follow() {
                    Some(node) => Ok(node),
                    None => file.load(*id).inspect(|node| shortcut.lead_to(node)),
                }
            }
            _ => self.load_once(link),
        }
    }

    /// For a copy of a link that is too short-lived to be worth a shortcut.
    #[inline]
    pub(crate) fn load_once(&self, link: &Link) -> Result<Node> {
        match (link, &self.0) {
            (Link::Memory(node), _) => Ok(node.clone()),
            (Link::Stored(id, _), Some(file)) => file.load(*id),
            (Link::Stored(..), None) => unreachable!("only a pager stores nodes"),
        }
    }
}

impl FileVersion {
    fn load(&self, id: NodeId) -> Result<Node> {
        self.pager.cache.get_or_insert_with(&id, || {
            self.pager.note_room();
            Node::decode(&read_block(&*self.view, id)?)
                .ok_or_else(|| Error::corrupt(format_args!("block {id} is not a tree node")))
        })
    }
}

impl Pager {
    pub(crate) fn new(blocks: Box<dyn Blocks>, cache_bytes: usize) -> Result<Self> {
        let next_id =
            blocks.view()?.last_id()?.map_or(0, |id| id.saturating_add(1)).max(FIRST_NODE);
        let options = OptionsBuilder::new()
            .estimated_items_capacity(cache_bytes / PAGE_BYTES + 1)
            .weight_capacity(cache_bytes as u64)
            .hot_allocation(1.0 - NEWCOMERS_SHARE)
            .build()
            .expect("both capacities are given");
        Ok(Self {
            blocks,
            file: None,
            threads: 1,
            cache: Cache::with_options(options, HeapSize, Default::default(), Default::default()),
            has_room: true.into(),
            next_id: next_id.into(),
            first_uncommitted: next_id.into(),
        })
    }

    pub(crate) fn next_id(&self) -> NodeId {
        self.next_id.load(Ordering::Relaxed)
    }

    pub(crate) fn skip_ids_below(&self, id: NodeId) {
        self.next_id.fetch_max(id, Ordering::Relaxed);
    }

    pub(crate) fn cached_bytes(&self) -> usize {
        self.cache.weight() as usize
    }

    fn note_room(&self) {
        let share = self.cache.weight() as f64 / self.cache.capacity() as f64;
        self.has_room.store(share < 1.0 - NEWCOMERS_SHARE, Ordering::Relaxed);
    }

    /// The nodes as of the last write.
    pub(crate) fn source(self: &Arc<Self>) -> Result<NodeSource> {
        let version = FileVersion { view: self.blocks.view()?, pager: Arc::clone(self) };
        Ok(NodeSource(Some(Arc::new(version))))
    }

    /// Moves a transaction's unwritten nodes from memory to the file without committing them:
    /// no stored root leads to them yet. `garbage` must be nodes that it staged earlier.
    pub(crate) fn stage<'t>(
        self: &Arc<Self>,
        trees: impl IntoIterator<Item = &'t mut Tree>,
        garbage: &[NodeId],
        cancel: &CancelToken,
    ) -> Result<NodeSource> {
        let Batch { mut removals, puts } = self.batch(trees, garbage);
        let mut puts = puts.into_iter();
        while puts.len() > 0 || !removals.is_empty() {
            cancel.check()?;
            let removals = removals.split_off(removals.len().saturating_sub(NODES_PER_BATCH));
            let puts = puts.by_ref().take(NODES_PER_BATCH).collect();
            self.blocks.write(&Batch { removals, puts }, Durability::Deferred)?;
        }
        self.source()
    }

    /// A batch that stores the unwritten nodes of `trees` and removes `garbage`.
    pub(crate) fn batch<'t>(
        &self,
        trees: impl IntoIterator<Item = &'t mut Tree>,
        garbage: &[NodeId],
    ) -> Batch {
        let single = |id: &NodeId| -> Range<BlockId> {
            self.cache.remove(id);
            *id..id + 1
        };
        let mut batch = Batch { removals: garbage.iter().map(single).collect(), puts: Vec::new() };
        for root in trees.into_iter().filter_map(|tree| tree.root.as_mut()) {
            self.add_to(&mut batch, root);
        }
        batch
    }

    /// Gives ids to the unwritten nodes from a link down, and adds them to a batch.
    pub(crate) fn add_to(&self, batch: &mut Batch, link: &mut Link) {
        link.write_out(self.threads, &mut |node, bytes| {
            let id = self.next_id.fetch_add(1, Ordering::Relaxed);
            put_block(batch, id, bytes);
            self.cache.insert(id, node);
            id
        });
        self.note_room();
    }

    pub(crate) fn has_uncommitted_nodes(&self) -> bool {
        self.first_uncommitted.load(Ordering::Relaxed) != self.next_id()
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.blocks.has_failed()
    }

    pub(crate) fn compact(&self) -> Result<bool> {
        self.blocks.compact()
    }

    pub(crate) fn verify(&self, cancel: &CancelToken) -> Result<()> {
        self.blocks.verify(cancel)
    }
}
