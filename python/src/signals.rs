//! Ctrl-C during a query.
//!
//! Python only notes a signal when it arrives, and runs its handler later on the main thread. While that thread is in
//! the engine, a timer thread has the engine's next check for cancellation run the handlers. If one raises, the work is
//! cancelled. No handler of our own is installed, so `signal.signal`, `asyncio` and notebooks behave as they do for
//! Python code.

use std::cell::RefCell;
use std::sync::Arc;
use std::thread::ThreadId;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use pyo3::prelude::*;
use scrollql::CancelToken;

use crate::error::Result;
use crate::fork::Process;

const TICK: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Timer {
    state: Mutex<TimerState>,
    woken: Condvar,
}

#[derive(Default)]
struct TimerState {
    /// Of the work that the main thread is doing.
    cancel: Option<CancelToken>,
    /// Set by a tick that finds no work. So quick queries wake the timer once a tick, and not once each.
    is_asleep: bool,
}

struct Role {
    process: Process,
    /// Present on the main thread.
    timer: Option<Arc<Timer>>,
}

thread_local! {
    static ROLE: RefCell<Option<Role>> = const { RefCell::new(None) };
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Finds out, once, whether this is the main thread.
pub(crate) fn prepare(py: Python<'_>) -> PyResult<()> {
    if ROLE.with_borrow(|role| role.as_ref().is_some_and(|role| role.process.is_current())) {
        return Ok(());
    }
    let threading = py.import("threading")?;
    let main = threading.call_method0("main_thread")?.getattr("ident")?;
    let is_main = main.eq(threading.call_method0("get_ident")?)?;
    let timer = is_main.then(Arc::<Timer>::default);
    if let Some(timer) = timer.clone() {
        let main = std::thread::current().id();
        std::thread::Builder::new()
            .name("scrollql-signals".into())
            .spawn(move || timer.run(main))?;
    }
    ROLE.set(Some(Role { process: Process::current(), timer }));
    Ok(())
}

/// Does some work, which must not panic. An exception of a signal's handler cancels it, and replaces its outcome.
pub(crate) fn listen<T>(cancel: &CancelToken, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let timer = ROLE
        .with_borrow(|role| role.as_ref().filter(|role| role.process.is_current())?.timer.clone());
    let Some(timer) = timer else { return work() };
    let outer = timer.watch(Some(cancel.clone()));
    let outcome = work();
    timer.watch(outer);
    RAISED.take().map_or(outcome, |error| Err(error.into()))
}

impl Timer {
    /// Returns what it watched before.
    fn watch(&self, cancel: Option<CancelToken>) -> Option<CancelToken> {
        let mut state = self.state.lock();
        if cancel.is_some() && std::mem::take(&mut state.is_asleep) {
            self.woken.notify_one();
        }
        std::mem::replace(&mut state.cancel, cancel)
    }

    fn run(&self, main: ThreadId) {
        loop {
            std::thread::sleep(TICK);
            let mut state = self.state.lock();
            match &state.cancel {
                Some(cancel) => cancel.ask_on(main, has_handler_raised),
                None => {
                    state.is_asleep = true;
                    self.woken.wait_while(&mut state, |state| state.is_asleep);
                }
            }
        }
    }
}

fn has_handler_raised() -> bool {
    let Some(Err(error)) = Python::try_attach(|py| py.check_signals()) else { return false };
    RAISED.set(Some(error));
    true
}
