//! A log, in memory and of bounded size, of the writes to watched indexes.
//!
//! Each write is filed under the version that it made, with the version that it began from. The
//! versions of an index thus form a tree: a transaction that is rolled back leaves a branch behind.
//!
//! ```text
//! 1 --- 2 --- 5 --- 6      The route from 4 to 6 undoes 4 and 3, and redoes 5 and 6.
//!        \
//!         3 --- 4
//! ```

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::catalog::ObjectId;
use crate::tree::{Image, Images, IndexVersion};

/// What a write takes in the log beside its images.
const OVERHEAD_BYTES: usize = 256;

pub(crate) struct History {
    capacity: usize,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    watches: BTreeMap<ObjectId, Weak<()>>,
    /// By the version that each made, so the oldest comes first.
    writes: BTreeMap<IndexVersion, Arc<Write>>,
    bytes: usize,
}

struct Write {
    from: IndexVersion,
    images: Images,
}

/// The writes to an index are logged for as long as one of these exists for it.
#[derive(Clone, Default)]
pub(super) struct Watch {
    _count: Arc<()>,
}

/// The writes that lie between two versions of an index. Both lists end where the versions part.
#[derive(Default)]
pub(super) struct Route {
    undone: Vec<Arc<Write>>,
    redone: Vec<Arc<Write>>,
}

impl Write {
    fn size(&self) -> usize {
        self.images.size() + OVERHEAD_BYTES
    }
}

impl History {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity, log: Mutex::default() }
    }

    pub(super) fn watch(&self, index: ObjectId) -> Watch {
        let mut log = self.log.lock();
        let count = log.watches.get(&index).and_then(Weak::upgrade).unwrap_or_else(|| {
            let count = Arc::new(());
            log.watches.retain(|_, watch| watch.strong_count() > 0);
            log.watches.insert(index, Arc::downgrade(&count));
            count
        });
        Watch { _count: count }
    }

    pub(crate) fn is_watched(&self, index: ObjectId) -> bool {
        self.log.lock().watches.get(&index).is_some_and(|watch| watch.strong_count() > 0)
    }

    /// Files a write, and forgets the oldest ones to make room.
    pub(crate) fn record(&self, from: IndexVersion, to: IndexVersion, images: Images) {
        let write = Write { from, images };
        if write.size() > self.capacity / 2 {
            return;
        }
        let mut log = self.log.lock();
        log.bytes += write.size();
        log.writes.insert(to, Arc::new(write));
        while log.bytes > self.capacity {
            log.bytes -= log.writes.pop_first().map_or(log.bytes, |(_, oldest)| oldest.size());
        }
    }

    /// `None` if the log lacks one of the writes.
    pub(super) fn route(&self, mut from: IndexVersion, mut to: IndexVersion) -> Option<Route> {
        let log = self.log.lock();
        let mut route = Route::default();
        while from != to {
            let (later, writes) = if from > to {
                (&mut from, &mut route.undone)
            } else {
                (&mut to, &mut route.redone)
            };
            let write = log.writes.get(later)?;
            *later = write.from;
            writes.push(Arc::clone(write));
        }
        Some(route)
    }
}

impl Route {
    /// How many changes the route passes. One entry may have several.
    pub(super) fn len(&self) -> usize {
        self.undone.iter().chain(&self.redone).map(|write| write.images.len()).sum()
    }

    /// The entries that differ between the two ends, in the order of their keys.
    pub(super) fn net_images(&self) -> impl Iterator<Item = Image<'_>> {
        let mut images = since_parting(&self.redone);
        for (key, undone) in since_parting(&self.undone) {
            images.entry(key).or_insert(Image { new: undone.old, ..undone }).old = undone.new;
        }
        images.into_values().filter(|image| image.old != image.new)
    }
}

/// The net effect of some writes, of which the latest comes first.
fn since_parting(writes: &[Arc<Write>]) -> BTreeMap<&[u8], Image<'_>> {
    let mut images = BTreeMap::new();
    for image in writes.iter().flat_map(|write| write.images.iter().rev()) {
        images.entry(image.key).or_insert(image).old = image.old;
    }
    images
}
