//! What the operators of one run have in common, across its threads.

use std::any::Any;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::Plan;

pub(super) struct Shared {
    spare_threads: AtomicUsize,
    values: Mutex<Vec<(Plan, Weak<dyn Any + Send + Sync>)>>,
}

/// One of a run's threads, given back on drop: see
/// [`Context::thread_permit`](crate::Context::thread_permit).
#[doc(hidden)]
pub struct ThreadPermit(Arc<Shared>);

impl Shared {
    pub(super) fn new(threads: usize) -> Arc<Self> {
        Arc::new(Self { spare_threads: (threads - 1).into(), values: Mutex::default() })
    }

    pub(super) fn thread_permit(self: &Arc<Self>) -> Option<ThreadPermit> {
        let take = |spare: usize| spare.checked_sub(1);
        self.spare_threads.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).ok()?;
        Some(ThreadPermit(Arc::clone(self)))
    }

    pub(super) fn value<T: Any + Send + Sync>(
        &self,
        plan: &Plan,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        let mut values = self.values.lock();
        let own = values.iter().filter(|(owner, _)| std::ptr::addr_eq(owner.node(), plan.node()));
        let known = own.filter_map(|(_, value)| value.upgrade()?.downcast().ok()).next();
        known.unwrap_or_else(|| {
            let value = Arc::new(make());
            values.retain(|(_, value)| value.strong_count() > 0);
            values.push((plan.clone(), Arc::downgrade(&value) as _));
            value
        })
    }
}

impl Drop for ThreadPermit {
    fn drop(&mut self) {
        self.0.spare_threads.fetch_add(1, Ordering::Relaxed);
    }
}
