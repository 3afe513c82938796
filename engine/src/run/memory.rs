//! The memory that operators may fill with rows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::{Result, bail};

/// Reservations grow in steps of this size, so that most rows do not touch the shared counter.
const STEP_BYTES: usize = 4096;

/// A limit on the working memory of all the plans that share it. The default is 1 GiB.
#[derive(Clone, Debug)]
pub struct MemoryBudget(Arc<Account>);

#[derive(Debug)]
struct Account {
    limit: usize,
    used: AtomicUsize,
}

impl Default for MemoryBudget {
    fn default() -> Self {
        Self::new(1 << 30)
    }
}

impl MemoryBudget {
    /// A budget of this many bytes.
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Account { limit, used: 0.into() }))
    }

    /// The bytes that are reserved now.
    pub fn used(&self) -> usize {
        self.0.used.load(Ordering::Relaxed)
    }

    /// An empty share of the budget.
    pub fn reservation(&self) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0 }
    }
}

/// One operator's share of a [`MemoryBudget`], given back on drop.
#[derive(Debug)]
pub struct Reservation {
    budget: MemoryBudget,
    bytes: usize,
}

impl Reservation {
    /// Makes the share at least `bytes`, or fails with
    /// [`OutOfMemory`](crate::ErrorKind::OutOfMemory) and leaves it as it was.
    #[inline]
    pub fn grow_to(&mut self, bytes: usize) -> Result<()> {
        if bytes <= self.bytes { Ok(()) } else { self.take(bytes.next_multiple_of(STEP_BYTES)) }
    }

    /// Gives the whole share back.
    pub fn release(&mut self) {
        if self.bytes > 0 {
            self.budget.0.used.fetch_sub(std::mem::take(&mut self.bytes), Ordering::Relaxed);
        }
    }

    fn take(&mut self, bytes: usize) -> Result<()> {
        let Account { limit, used } = &*self.budget.0;
        let add = |used: usize| used.checked_add(bytes - self.bytes).filter(|sum| sum <= limit);
        if used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_err() {
            bail!(
                OutOfMemory,
                "the query needs more than the {:.1} MiB of working memory; raise the memory \
                 limit, or ask for fewer rows or an order that an index gives",
                *limit as f64 / f64::from(1 << 20)
            );
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.release();
    }
}
