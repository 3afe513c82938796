//! Ctrl-C, where it is to stop a statement and not the program.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use scrollql::CancelToken;

/// Each statement resets its token, so one that comes between two is kept here.
static IS_PENDING: AtomicBool = AtomicBool::new(false);

/// From now on, Ctrl-C cancels this token. Once in a process.
pub(crate) fn cancels(token: CancelToken) -> scrollql::Result<()> {
    let cancel = move || {
        IS_PENDING.store(true, Ordering::Relaxed);
        token.cancel();
    };
    Ok(ctrlc::set_handler(cancel).map_err(io::Error::other)?)
}

pub(crate) fn is_pending() -> bool {
    IS_PENDING.load(Ordering::Relaxed)
}

pub(crate) fn forget() {
    IS_PENDING.store(false, Ordering::Relaxed);
}
