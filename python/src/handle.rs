//! An object of the engine that Python's threads take turns at, and that its connection can close.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};
use pyo3::Python;
use scrollql::CancelToken;

use crate::error::{Error, Result};
use crate::files::Lease;
use crate::fork::Process;
use crate::signals;

/// How long to wait for another thread before looking for signals.
const PATIENCE: Duration = Duration::from_millis(50);

/// No thread waits for the lock while it has the GIL, so the holder of the lock can always take the GIL.
pub(crate) struct Handle<T> {
    /// Reentrant so that a call from within a call, as by a generator or a signal's handler, is an error and not a
    /// deadlock. `None` once it is closed.
    state: ReentrantMutex<RefCell<Option<Leased<T>>>>,
    cancel: CancelToken,
    /// What messages call it.
    noun: &'static str,
    process: Process,
}

struct Leased<T> {
    value: T,
    lease: Arc<Lease>,
}

type Guard<'h, T> = ReentrantMutexGuard<'h, RefCell<Option<Leased<T>>>>;

impl<T: Send> Handle<T> {
    /// `cancel` is what stops the value's work.
    pub(crate) fn new(
        noun: &'static str,
        value: T,
        cancel: CancelToken,
        lease: Arc<Lease>,
    ) -> Self {
        let state = ReentrantMutex::new(RefCell::new(Some(Leased { value, lease })));
        Self { state, cancel, noun, process: Process::current() }
    }

    /// For work that is brief, and so keeps the GIL.
    pub(crate) fn with<U>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T) -> Result<U>,
    ) -> Result<U> {
        self.enter(&self.lock(py)?, |leased| work(&mut leased.value))
    }

    /// For the engine's work.
    pub(crate) fn run<U: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut T) -> Result<U> + Send,
    ) -> Result<U> {
        signals::prepare(py)?;
        self.with(py, |value| py.detach(|| self.perform(|| work(value))))
    }

    /// The same, for a caller that may or may not have the GIL.
    pub(crate) fn run_anywhere<U>(&self, work: impl FnOnce(&mut T) -> Result<U>) -> Result<U> {
        self.require_own_process()?;
        let guard = self.state.try_lock().map_or_else(|| Python::attach(|py| self.lock(py)), Ok)?;
        self.enter(&guard, |leased| self.perform(|| work(&mut leased.value)))
    }

    pub(crate) fn lease(&self, py: Python<'_>) -> Result<Arc<Lease>> {
        self.enter(&self.lock(py)?, |leased| Ok(Arc::clone(&leased.lease)))
    }

    fn perform<U>(&self, work: impl FnOnce() -> Result<U>) -> Result<U> {
        self.cancel.reset();
        signals::listen(&self.cancel, || guarded(work))
    }

    fn enter<U>(
        &self,
        guard: &Guard<'_, T>,
        work: impl FnOnce(&mut Leased<T>) -> Result<U>,
    ) -> Result<U> {
        let mut state = guard.try_borrow_mut().map_err(|_| self.in_use())?;
        let closed = || Error::misuse(format!("the {} is closed", self.noun));
        let leased = state.as_mut().ok_or_else(closed)?;
        guarded(|| work(leased))
    }

    fn lock(&self, py: Python<'_>) -> Result<Guard<'_, T>> {
        self.require_own_process()?;
        loop {
            if let Some(guard) = self.state.try_lock() {
                return Ok(guard);
            }
            py.detach(|| drop(self.state.try_lock_for(PATIENCE)));
            py.check_signals()?;
        }
    }

    fn require_own_process(&self) -> Result<()> {
        if !self.process.is_current() {
            let noun = self.noun;
            return Err(Error::misuse(format!(
                "the {noun} was opened before a fork; connect again in this process"
            )));
        }
        Ok(())
    }

    fn in_use(&self) -> Error {
        Error::misuse(format!("the {} cannot be used from within one of its own calls", self.noun))
    }
}

/// The engine undoes a statement that panics, so its session can go on.
pub(crate) fn guarded<U>(work: impl FnOnce() -> Result<U>) -> Result<U> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(Error::of_panic(&*payload)))
}

impl<T> Drop for Handle<T> {
    fn drop(&mut self) {
        if !self.process.is_current() {
            std::mem::forget(self.state.get_mut().get_mut().take());
        }
    }
}

/// A handle of any type.
pub(crate) trait Resource: Send + Sync {
    /// Stops its work, if any is running.
    fn interrupt(&self);

    /// Waits for any other thread's call to end. Closing again does nothing.
    fn close(&self, py: Python<'_>) -> Result<()>;
}

impl<T: Send> Resource for Handle<T> {
    fn interrupt(&self) {
        self.cancel.cancel();
    }

    fn close(&self, py: Python<'_>) -> Result<()> {
        if !self.process.is_current() {
            return Ok(());
        }
        let leased = self.lock(py)?.try_borrow_mut().map_err(|_| self.in_use())?.take();
        py.detach(|| {
            guarded(|| {
                drop(leased);
                Ok(())
            })
        })
    }
}

/// The results and lists of one connection.
#[derive(Default)]
pub(crate) struct Resources(Mutex<Vec<Weak<dyn Resource>>>);

impl Resources {
    pub(crate) fn add<T: Send + 'static>(&self, handle: Handle<T>) -> Arc<Handle<T>> {
        let handle = Arc::new(handle);
        let mut all = self.0.lock();
        if all.len() == all.capacity() {
            all.retain(|resource| resource.strong_count() > 0);
            let alive = all.len();
            all.reserve(alive);
        }
        all.push(Arc::downgrade(&handle) as _);
        handle
    }

    pub(crate) fn alive(&self) -> Vec<Arc<dyn Resource>> {
        self.0.lock().iter().filter_map(Weak::upgrade).collect()
    }
}
