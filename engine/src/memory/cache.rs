//! What runs have derived from the tables and left for later runs: lists, counts and weights.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

const MOST_VALUES: usize = 1024;

/// A value below this size is let go before a larger one when there are too many, since a count for
/// each of a thousand users should not cost a large list its place.
const SMALL_BYTES: u64 = 64 << 10;

/// Each holds a file open.
const MOST_SPILLED_VALUES: usize = 64;

/// A value that a [`MemoryBudget`](crate::MemoryBudget) can keep. It holds
/// [`Reservation`](crate::Reservation)s of its size, and all that is needed to tell whether it is
/// still right.
#[doc(hidden)]
pub trait Kept: Any + Send + Sync {
    /// `None` while the value holds nothing that a user would want to know of.
    fn report(&self) -> Option<KeptList>;

    /// Whether the value stays even when its memory is wanted.
    fn is_pinned(&self) -> bool {
        false
    }

    /// Moves what it can to temporary space. It must not reserve memory.
    fn spill(&self) -> Spilling {
        Spilling::NotWorthIt
    }
}

/// How [`Kept::spill`] came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
#[non_exhaustive]
pub enum Spilling {
    FreedMemory,
    /// All that can be in temporary space is there already.
    NothingLeft,
    /// The value is better dropped.
    NotWorthIt,
}

/// One of the things that a [`MemoryBudget`](crate::MemoryBudget) keeps between runs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeptList {
    /// How much of the result is kept.
    pub kind: KeptKind,
    /// The statement that first asked for it, or the name that a plan by hand gave it.
    pub query: String,
    /// The names under which it is pinned.
    pub pins: Vec<String>,
    /// The rows of the result, as of its last use.
    pub rows: u128,
    /// The memory that it takes.
    pub memory_bytes: u64,
    /// The temporary space that it takes.
    pub spilled_bytes: u64,
    /// How many times it has spared a run its work, with or without a repair.
    pub hits: u64,
    /// How many times it has been computed from nothing.
    pub builds: u64,
    /// How many times it has been brought up to date from the rows that changed.
    pub repairs: u64,
}

/// How much of a result a [`KeptList`] has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeptKind {
    /// The keys of its rows, in order.
    #[default]
    List,
    /// Only the number of its rows.
    Count,
    /// The weights of a join, for one state of its tables.
    Weights,
}

impl KeptKind {
    /// The name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::List => "list",
            Self::Count => "count",
            Self::Weights => "weights",
        }
    }
}

/// How badly memory is wanted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    /// For another kept value, which displaces none that is in use.
    Keeping,
    /// For an operator that could spill instead.
    Wish,
    /// For an operator that would fail without it.
    Must,
}

/// The least recently used comes first. No value is called or dropped while the list is locked, since
/// that may take long.
#[derive(Default)]
pub(super) struct Cache(Mutex<Vec<Slot>>);

struct Slot {
    hash: u64,
    value: Arc<dyn Kept>,
}

impl Slot {
    fn get<T: Kept>(&self) -> Option<Arc<T>> {
        let value: Arc<dyn Any + Send + Sync> = Arc::<dyn Kept>::clone(&self.value);
        value.downcast().ok()
    }

    fn fits<T: Kept>(&self, hash: u64, fits: impl Fn(&T) -> bool) -> bool {
        self.hash == hash && (&*self.value as &dyn Any).downcast_ref().is_some_and(fits)
    }
}

impl Cache {
    pub(super) fn find<T: Kept>(&self, hash: u64, fits: impl Fn(&T) -> bool) -> Option<Arc<T>> {
        find_in(&mut self.0.lock(), hash, fits)
    }

    pub(super) fn find_or_keep<T: Kept>(
        &self,
        hash: u64,
        fits: impl Fn(&T) -> bool,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        let mut slots = self.0.lock();
        if let Some(found) = find_in(&mut slots, hash, fits) {
            return found;
        }
        let value = Arc::new(make());
        slots.push(Slot { hash, value: Arc::<T>::clone(&value) });
        let is_overfull = slots.len() > MOST_VALUES;
        drop(slots);
        let is_small = |value: &dyn Kept| {
            value.report().is_none_or(|kept| kept.memory_bytes + kept.spilled_bytes < SMALL_BYTES)
        };
        if is_overfull && !self.drop_oldest(is_small) {
            self.drop_oldest(|_| true);
        }
        value
    }

    pub(super) fn all<T: Kept>(&self) -> Vec<Arc<T>> {
        self.0.lock().iter().filter_map(Slot::get).collect()
    }

    pub(super) fn forget<T: Kept>(&self, hash: u64, is_outdated: impl Fn(&T) -> bool) {
        let forgotten =
            Vec::from_iter(self.0.lock().extract_if(.., |slot| slot.fits(hash, &is_outdated)));
        drop(forgotten);
    }

    pub(super) fn clear(&self) {
        let forgotten = std::mem::take(&mut *self.0.lock());
        drop(forgotten);
    }

    pub(super) fn reports(&self) -> Vec<KeptList> {
        self.oldest_first().filter_map(|value| value.report()).collect()
    }

    /// Frees some memory, and says whether it could.
    pub(super) fn give_way(&self, need: Need) -> bool {
        for value in self.oldest_first() {
            if need == Need::Keeping && is_in_use(&value) {
                continue;
            }
            match value.spill() {
                Spilling::FreedMemory => return true,
                Spilling::NotWorthIt if self.try_drop(&value) => return true,
                _ => {}
            }
        }
        need == Need::Must && self.drop_oldest(|_| true)
    }

    /// Lets go of the oldest values that have spilled, until the rest take at most `most_bytes`.
    pub(super) fn limit_spills(&self, most_bytes: u64) {
        let spilled = |value: &dyn Kept| value.report().map_or(0, |kept| kept.spilled_bytes);
        loop {
            let sizes = self.oldest_first().map(|value| spilled(&*value));
            let sizes = Vec::from_iter(sizes.filter(|bytes| *bytes > 0));
            let fits =
                sizes.len() <= MOST_SPILLED_VALUES && sizes.iter().sum::<u64>() <= most_bytes;
            if fits || !self.drop_oldest(|value| spilled(value) > 0) {
                return;
            }
        }
    }

    fn oldest_first(&self) -> impl Iterator<Item = Arc<dyn Kept>> + use<> {
        let values = Vec::from_iter(self.0.lock().iter().map(|slot| Arc::downgrade(&slot.value)));
        values.into_iter().filter_map(|value| Weak::upgrade(&value))
    }

    fn drop_oldest(&self, is_wanted: impl Fn(&dyn Kept) -> bool) -> bool {
        self.oldest_first().any(|value| is_wanted(&*value) && self.try_drop(&value))
    }

    /// A value that a run is using would free nothing, and is left.
    fn try_drop(&self, value: &Arc<dyn Kept>) -> bool {
        let can_go = !is_in_use(value) && !value.is_pinned();
        if can_go {
            self.0.lock().retain(|slot| !Arc::ptr_eq(&slot.value, value));
        }
        can_go
    }
}

/// The cache and the caller each hold the value once.
fn is_in_use(value: &Arc<dyn Kept>) -> bool {
    Arc::strong_count(value) > 2
}

fn find_in<T: Kept>(slots: &mut [Slot], hash: u64, fits: impl Fn(&T) -> bool) -> Option<Arc<T>> {
    let position = slots.iter().rposition(|slot| slot.fits(hash, &fits))?;
    slots[position..].rotate_left(1);
    slots.last()?.get()
}
