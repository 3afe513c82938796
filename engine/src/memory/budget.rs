//! The memory that operators may fill with rows, and with what they keep for later runs.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use super::cache::{Cache, Kept, KeptList, Need};
use crate::storage::{TemporaryFile, TemporarySpace};
use crate::{Result, bail};

/// Reservations grow in steps, so that most rows do not touch the shared counter.
const LARGEST_STEP: usize = 4096;
const LARGEST_BLOCK: usize = 32 << 10;

/// A limit on the working memory of all the plans that share it. The default is 1 GiB.
///
/// An operator that can spill to disk takes at most half of what the others have left, so each
/// query and each level of nesting finds some. Memory that no run needs holds the
/// [lists](Self::kept_lists) that earlier runs have left for later ones.
#[derive(Clone)]
pub struct MemoryBudget {
    account: Arc<Account>,
    kept: Arc<Cache>,
}

struct Account {
    limit: usize,
    used: AtomicUsize,
    /// `None` for the system's.
    temporary_space: TemporarySpace,
}

impl Account {
    fn step(&self) -> usize {
        (self.limit / 256).clamp(1, LARGEST_STEP)
    }
}

impl Default for MemoryBudget {
    fn default() -> Self {
        Self::new(1 << 30)
    }
}

impl MemoryBudget {
    /// A budget of this many bytes, which spills to the system's temporary folder.
    pub fn new(limit: usize) -> Self {
        Self::spilling_to(limit, TemporarySpace::default())
    }

    /// Like [`new`](Self::new), spilling elsewhere.
    pub fn spilling_to(limit: usize, temporary_space: TemporarySpace) -> Self {
        Self::with_account(Account { limit, used: 0.into(), temporary_space })
    }

    fn with_account(account: Account) -> Self {
        Self { account: Arc::new(account), kept: Arc::default() }
    }

    /// The most bytes that may be reserved.
    pub fn limit(&self) -> usize {
        self.account.limit
    }

    /// The bytes that are reserved now, those of kept values included.
    pub fn used(&self) -> usize {
        self.account.used.load(Ordering::Relaxed)
    }

    /// An empty share of the budget.
    pub fn reservation(&self) -> Reservation {
        Reservation {
            account: Arc::clone(&self.account),
            kept: Arc::downgrade(&self.kept),
            bytes: 0,
        }
    }

    /// What is kept now, the least recently used first.
    pub fn kept_lists(&self) -> Vec<KeptList> {
        self.kept.reports()
    }

    /// The kept value of a type that was used last, among those that fit. `hash` is the one that it
    /// was kept under.
    #[doc(hidden)]
    pub fn find_hashed<T: Kept>(&self, hash: u64, fits: impl Fn(&T) -> bool) -> Option<Arc<T>> {
        self.kept.find(hash, fits)
    }

    /// The same, or else a new value, which is kept until its memory is wanted for something else.
    /// `make` must not reserve memory.
    #[doc(hidden)]
    pub fn find_or_keep<T: Kept>(
        &self,
        hash: u64,
        fits: impl Fn(&T) -> bool,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        self.kept.find_or_keep(hash, fits, make)
    }

    /// Every kept value of a type.
    #[doc(hidden)]
    pub fn all_kept<T: Kept>(&self) -> Vec<Arc<T>> {
        self.kept.all()
    }

    /// Lets go of the kept values of a type that are out of date.
    #[doc(hidden)]
    pub fn forget_hashed<T: Kept>(&self, hash: u64, is_outdated: impl Fn(&T) -> bool) {
        self.kept.forget(hash, is_outdated);
    }

    /// Lets go of kept values until they take no more temporary space than they may: sixteen times
    /// the budget, and at least 1 GiB.
    #[doc(hidden)]
    pub fn limit_kept_spills(&self) {
        self.kept.limit_spills((self.account.limit as u64).saturating_mul(16).max(1 << 30));
    }

    /// Lets go of every kept value, pinned or not.
    pub fn forget_all(&self) {
        self.kept.clear();
    }
}

impl fmt::Debug for MemoryBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryBudget")
            .field("limit", &self.account.limit)
            .field("used", &self.used())
            .finish()
    }
}

/// One operator's share of a [`MemoryBudget`], given back on drop.
pub struct Reservation {
    account: Arc<Account>,
    /// Weak, because kept values hold reservations.
    kept: Weak<Cache>,
    bytes: usize,
}

impl Reservation {
    /// Makes the share at least `bytes`, letting go of kept values if need be, or fails with
    /// [`OutOfMemory`](crate::ErrorKind::OutOfMemory) and leaves it as it was.
    #[inline]
    pub fn grow_to(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.bytes && !self.take(bytes, 1) {
            bail!(
                OutOfMemory,
                "the query needs more than the {:.1} MiB of working memory; raise the memory limit",
                self.account.limit as f64 / f64::from(1 << 20)
            );
        }
        Ok(())
    }

    /// Like [`grow_to`](Self::grow_to) for an operator that can spill: it says no unless as much
    /// again would be left for others. So that work can always go on, one
    /// [block](Self::block_bytes) is allowed even when nothing is left.
    #[inline]
    #[must_use]
    pub fn try_grow_to(&mut self, bytes: usize) -> bool {
        bytes <= self.bytes || self.take(bytes, 2) || bytes <= self.block_bytes()
    }

    /// The size in which to read and write what is spilled.
    #[doc(hidden)]
    pub fn block_bytes(&self) -> usize {
        (self.account.limit / 256).clamp(64, LARGEST_BLOCK)
    }

    /// A new share for the part of a kept value that could be in temporary space instead. It is
    /// refused if more than half of the budget would then be in use.
    #[doc(hidden)]
    pub fn for_kept_rows(&self, bytes: usize) -> Option<Self> {
        self.another(bytes, self.account.limit / 2)
    }

    /// The same for the part that must be in memory, which may fill three quarters.
    #[doc(hidden)]
    pub fn for_kept_index(&self, bytes: usize) -> Result<Self> {
        match self.another(bytes, self.account.limit / 4 * 3) {
            Some(share) => Ok(share),
            None => bail!(OutOfMemory, "there is no room to keep the list; raise the memory limit"),
        }
    }

    /// A file to spill to.
    #[doc(hidden)]
    pub fn temporary_file(&self) -> Result<TemporaryFile> {
        self.account.temporary_space.create()
    }

    /// Gives the whole share back.
    pub fn release(&mut self) {
        if self.bytes > 0 {
            self.account.used.fetch_sub(std::mem::take(&mut self.bytes), Ordering::Relaxed);
        }
    }

    /// Grows only if there is room for the share `times` over.
    fn take(&mut self, bytes: usize, times: usize) -> bool {
        let Account { limit, used, .. } = &*self.account;
        let bytes = bytes.next_multiple_of(self.account.step());
        let add = |used: usize| {
            let others = used - self.bytes;
            (bytes.saturating_mul(times) <= limit - others).then(|| others + bytes)
        };
        let is_possible = bytes.saturating_mul(times) <= *limit;
        while used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_err() {
            if !is_possible || !self.make_room(if times == 1 { Need::Must } else { Need::Wish }) {
                return false;
            }
        }
        self.bytes = bytes;
        true
    }

    /// A new share of exactly `bytes`, if all the shares together then stay within `ceiling`.
    fn another(&self, bytes: usize, ceiling: usize) -> Option<Self> {
        let add = |used: usize| Some(used + bytes).filter(|sum| *sum <= ceiling);
        while self.account.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_err() {
            if bytes > ceiling || !self.make_room(Need::Keeping) {
                return None;
            }
        }
        Some(Self { account: Arc::clone(&self.account), kept: Weak::clone(&self.kept), bytes })
    }

    fn make_room(&self, need: Need) -> bool {
        self.kept.upgrade().is_some_and(|kept| kept.give_way(need))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.release();
    }
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}
