//! Where the pages of a list are: in the memory budget, or else in temporary space.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use scrollql_engine::storage::TemporaryFile;
use scrollql_engine::{Reservation, Result};

use super::page::Page;

/// What a leaf takes in memory wherever its page is, with its share of the branches. Its first key
/// comes on top.
const LEAF_BYTES: usize = 224;

/// A file is rewritten when it is this much larger than twice its live pages.
const TOLERATED_GARBAGE: u64 = 1 << 20;

/// Makes the leaves of all the versions that descend from one build.
pub(crate) struct LeafStore {
    /// Empty. It only leads to the budget.
    budget: Reservation,
    /// Where pages are spilled to from now on.
    file: Mutex<Option<Arc<SpillFile>>>,
    resident_bytes: Arc<AtomicU64>,
    index_bytes: Arc<AtomicU64>,
}

/// A page can move while versions and cursors share its leaf, since its contents never change.
pub(crate) struct Leaf {
    place: Mutex<Place>,
    _index: Charge,
}

enum Place {
    Memory { page: Page, _charge: Charge },
    File { file: Arc<SpillFile>, range: Range<u64>, _live: Tallied },
}

struct SpillFile {
    file: Mutex<TemporaryFile>,
    written_bytes: AtomicU64,
    live_bytes: Arc<AtomicU64>,
}

/// Bytes that count toward a total until this is dropped.
struct Tallied {
    total: Arc<AtomicU64>,
    bytes: u64,
}

struct Charge {
    _reservation: Reservation,
    _tallied: Tallied,
}

impl Tallied {
    fn new(total: &Arc<AtomicU64>, bytes: usize) -> Self {
        total.fetch_add(bytes as u64, Ordering::Relaxed);
        Self { total: Arc::clone(total), bytes: bytes as u64 }
    }
}

impl Drop for Tallied {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

impl Charge {
    fn new(reservation: Reservation, total: &Arc<AtomicU64>, bytes: usize) -> Self {
        Self { _reservation: reservation, _tallied: Tallied::new(total, bytes) }
    }
}

impl LeafStore {
    pub(crate) fn new(budget: Reservation) -> Arc<Self> {
        Arc::new(Self {
            budget,
            file: Mutex::default(),
            resident_bytes: Arc::default(),
            index_bytes: Arc::default(),
        })
    }

    pub(crate) fn leaf(&self, page: Page) -> Result<Leaf> {
        let index_bytes = LEAF_BYTES + page.entry(0).key.len();
        let index =
            Charge::new(self.budget.for_kept_index(index_bytes)?, &self.index_bytes, index_bytes);
        let bytes = page.0.len();
        let place = match self.budget.for_kept_rows(bytes) {
            Some(room) => {
                Place::Memory { page, _charge: Charge::new(room, &self.resident_bytes, bytes) }
            }
            None => self.write(&page)?,
        };
        Ok(Leaf { place: Mutex::new(place), _index: index })
    }

    /// The bytes of the pages that are in memory.
    pub(crate) fn resident_bytes(&self) -> u64 {
        self.resident_bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn memory_bytes(&self) -> u64 {
        self.resident_bytes() + self.index_bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn spilled_bytes(&self) -> u64 {
        self.file.lock().as_ref().map_or(0, |file| file.written_bytes.load(Ordering::Relaxed))
    }

    /// Gives up the file if it is mostly pages that repairs have replaced, and says whether it has.
    /// The file is gone once its last leaf is dropped or [moved](Self::move_out_of_old_file).
    pub(crate) fn abandon_wasteful_file(&self) -> bool {
        let is_wasteful = |file: &mut Arc<SpillFile>| {
            let live_bytes = file.live_bytes.load(Ordering::Relaxed);
            file.written_bytes.load(Ordering::Relaxed) > 2 * live_bytes + TOLERATED_GARBAGE
        };
        self.file.lock().take_if(is_wasteful).is_some()
    }

    pub(crate) fn spill(&self, leaf: &Leaf) -> Result<()> {
        let mut place = leaf.place.lock();
        if let Place::Memory { page, .. } = &*place {
            *place = self.write(page)?;
        }
        Ok(())
    }

    pub(crate) fn move_out_of_old_file(&self, leaf: &Leaf) -> Result<()> {
        let mut place = leaf.place.lock();
        if let Place::File { file, .. } = &*place
            && !Arc::ptr_eq(file, &self.file()?)
        {
            *place = self.write(&place.page()?)?;
        }
        Ok(())
    }

    fn file(&self) -> Result<Arc<SpillFile>> {
        let mut current = self.file.lock();
        if let Some(file) = &*current {
            return Ok(Arc::clone(file));
        }
        let file = Mutex::new(self.budget.temporary_file()?);
        let file = SpillFile { file, written_bytes: 0.into(), live_bytes: Arc::default() };
        Ok(Arc::clone(current.insert(Arc::new(file))))
    }

    fn write(&self, page: &Page) -> Result<Place> {
        let file = self.file()?;
        let range = file.file.lock().append(&page.0)?;
        file.written_bytes.fetch_max(range.end, Ordering::Relaxed);
        Ok(Place::File { _live: Tallied::new(&file.live_bytes, page.0.len()), file, range })
    }
}

impl Leaf {
    pub(crate) fn page(&self) -> Result<Page> {
        self.place.lock().page()
    }
}

impl Place {
    fn page(&self) -> Result<Page> {
        match self {
            Self::Memory { page, .. } => Ok(page.clone()),
            Self::File { file, range, .. } => {
                let mut bytes = Vec::new();
                file.file.lock().read(range.clone(), &mut bytes)?;
                Ok(Page(bytes.into()))
            }
        }
    }
}
