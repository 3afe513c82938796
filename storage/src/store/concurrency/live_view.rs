//! One user's view of a store as it changes.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::writer_lock::{Access, Claims, RowName};
use crate::store::Shared;
use crate::store::temporary::Temporary;
use crate::{CancelToken, Result, Snapshot, SnapshotHolder, Stamp};

pub(super) type ViewId = u64;

/// One user of a store, such as a session. It sees all that is committed, and the changes so far
/// of a transaction that it has begun. It also owns [row locks](Self::lock_row). Clones are the
/// same user.
#[derive(Clone)]
pub struct LiveView {
    pub(crate) store: Arc<Shared>,
    own: Arc<Own>,
    pub(crate) cancel: Option<CancelToken>,
}

struct Own {
    id: ViewId,
    changes: AtomicU64,
    /// The locked row that last made one of this view's changes fail.
    obstacle: Mutex<Option<RowName>>,
    /// Made for the first temporary table.
    temporary: OnceLock<Temporary>,
}

impl LiveView {
    pub(crate) fn new(store: Arc<Shared>) -> Self {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Ordering::Relaxed);
        let own = Arc::new(Own {
            id,
            changes: 0.into(),
            obstacle: Mutex::new(None),
            temporary: OnceLock::new(),
        });
        Self { store, own, cancel: None }
    }

    /// The same user, whose waits and transactions a token stops.
    #[must_use]
    pub fn with_cancel(self, cancel: CancelToken) -> Self {
        Self { cancel: Some(cancel), ..self }
    }

    /// What the view sees now.
    pub fn snapshot(&self) -> Snapshot {
        self.with_temporary_tables(self.own_store_snapshot())
    }

    /// A snapshot of the view's store, with the view's temporary tables as they are now.
    #[inline]
    #[doc(hidden)]
    pub fn with_temporary_tables(&self, snapshot: Snapshot) -> Snapshot {
        match self.own.temporary.get() {
            Some(temporary) => temporary.beside(snapshot.shared_part().clone()),
            None => snapshot,
        }
    }

    /// The view through which this user writes its temporary tables.
    #[doc(hidden)]
    pub fn temporary(&self) -> Result<Self> {
        let temporary = match self.own.temporary.get() {
            Some(temporary) => temporary,
            None => {
                let made = Temporary::new(&self.store.options)?;
                self.own.temporary.get_or_init(|| made)
            }
        };
        Ok(Self { cancel: self.cancel.clone(), ..temporary.view.clone() })
    }

    pub(crate) fn own_store_snapshot(&self) -> Snapshot {
        let uncommitted = match &self.access().claims.lock().writer {
            Some(writer) if writer.view == self.id() => writer.uncommitted.clone(),
            _ => None,
        };
        uncommitted.unwrap_or_else(|| self.store.last_commit())
    }

    /// A number that grows whenever what the view sees may have changed. It takes no lock. Read it
    /// before the [`snapshot`](Self::snapshot) that it is to stand for.
    #[inline]
    #[doc(hidden)]
    pub fn stamp(&self) -> u64 {
        let temporary = self.own.temporary.get().map_or(0, |temporary| temporary.view.stamp());
        self.store.commits.load(Ordering::Acquire)
            + self.own.changes.load(Ordering::Acquire)
            + temporary
    }

    /// Has the next commit, by anyone, ask a holder to release its snapshot.
    #[doc(hidden)]
    pub fn release_after_commit(&self, holder: Weak<dyn SnapshotHolder>) {
        self.store.snapshot_registry.add(holder);
    }

    /// Sleeps until a commit leaves the tables other than `stamp` has them, and gives the latest
    /// snapshot, or `None` at the timeout. Each commit wakes it.
    #[doc(hidden)]
    pub fn wait_for_change(&self, stamp: &Stamp, timeout: Duration) -> Result<Option<Snapshot>> {
        let is_unchanged = |_: &Claims| {
            let latest = self.store.latest.read();
            latest.version() == stamp.commit()
                || stamp.holds_in(&self.with_temporary_tables(latest.clone()))
        };
        let has_changed =
            self.wait_while(Instant::now().checked_add(timeout), is_unchanged)?.is_some();
        Ok(has_changed.then(|| self.with_temporary_tables(self.store.last_commit())))
    }

    /// If a change has just failed on another view's row lock, waits for that lock and returns
    /// true: the change is worth another try. The wait ends with false at the
    /// [timeout](crate::StoreOptions::busy_timeout), counted from `since`. Drop the transaction
    /// first if it can be, since the lock's owner may need to write before it lets go.
    #[doc(hidden)]
    pub fn outwait_lock(&self, since: Instant) -> Result<bool> {
        let deadline = self.deadline(since);
        let Some(row) = self.own.obstacle.lock().take() else { return Ok(false) };
        Ok(deadline.is_none_or(|deadline| Instant::now() < deadline)
            && self.wait_while(deadline, |c| c.is_locked_against(self.id(), &row))?.is_some())
    }

    /// Waits for as long as `blocks` is true. Gives `None` if it still is at the deadline.
    pub(super) fn wait_while(
        &self,
        deadline: Option<Instant>,
        blocks: impl Fn(&Claims) -> bool,
    ) -> Result<Option<MutexGuard<'_, Claims>>> {
        const BETWEEN_CHECKS: Duration = Duration::from_millis(10);
        let mut claims = self.access().claims.lock();
        while blocks(&claims) {
            self.cancel.iter().try_for_each(CancelToken::check)?;
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(None);
            }
            self.access().relaxed.wait_for(&mut claims, BETWEEN_CHECKS);
        }
        Ok(Some(claims))
    }

    pub(super) fn id(&self) -> ViewId {
        self.own.id
    }

    pub(super) fn access(&self) -> &Access {
        &self.store.access
    }

    pub(super) fn timeout(&self) -> Duration {
        self.store.options.busy_timeout
    }

    /// `None` for a timeout too long to reach.
    pub(super) fn deadline(&self, since: Instant) -> Option<Instant> {
        since.checked_add(self.timeout())
    }

    pub(super) fn note_own_change(&self) {
        self.own.changes.fetch_add(1, Ordering::Release);
    }

    pub(super) fn note_obstacle(&self, row: RowName) {
        *self.own.obstacle.lock() = Some(row);
    }
}

impl fmt::Debug for LiveView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveView").field("id", &self.id()).finish_non_exhaustive()
    }
}
