//! The open connections, for those who must reach one from outside: cancel requests, the watch for vanished
//! clients, and shutdown.

use std::collections::HashMap;
use std::io;
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use constant_time_eq::constant_time_eq;
use parking_lot::{Condvar, Mutex};
use scrollql::CancelToken;

use crate::failure::{Result, fatal};

/// So many more than the limit may be logging in, or sending a cancel request.
const SPARE_CONNECTIONS: usize = 64;

pub(crate) struct Registry {
    most_logged_in: usize,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    entries: HashMap<i32, Entry>,
    last_id: i32,
    is_stopping: bool,
}

struct Entry {
    stream: Arc<TcpStream>,
    secret: i32,
    /// Present once the client has logged in.
    cancel: Option<CancelToken>,
    had_hung_up: bool,
}

/// A connection's place in the registry, which it leaves when this is dropped.
pub(crate) struct Registration {
    registry: Arc<Registry>,
    /// What clients know as the process ID.
    pub(crate) id: i32,
    /// What a request to cancel its statement must know.
    pub(crate) secret: i32,
}

impl Registry {
    pub(crate) fn new(most_logged_in: usize) -> Self {
        Self { most_logged_in, state: Mutex::default(), changed: Condvar::new() }
    }

    pub(crate) fn register(self: &Arc<Self>, stream: &Arc<TcpStream>) -> Result<Registration> {
        let secret =
            getrandom::u32().map_err(|error| io::Error::other(error.to_string()))?.cast_signed();
        let mut state = self.state.lock();
        if state.entries.len()
            >= self.most_logged_in.saturating_mul(2).saturating_add(SPARE_CONNECTIONS)
        {
            fatal!(TOO_MANY_CONNECTIONS, "too many clients are connecting");
        }
        let mut id = state.last_id % i32::MAX + 1;
        while state.entries.contains_key(&id) {
            id = id % i32::MAX + 1;
        }
        state.last_id = id;
        state.entries.insert(
            id,
            Entry { stream: Arc::clone(stream), secret, cancel: None, had_hung_up: false },
        );
        Ok(Registration { registry: Arc::clone(self), id, secret })
    }

    pub(crate) fn cancel(&self, id: i32, secret: i32) {
        let state = self.state.lock();
        if let Some(Entry { secret: own, cancel: Some(cancel), .. }) = state.entries.get(&id)
            && constant_time_eq(&own.to_be_bytes(), &secret.to_be_bytes())
        {
            cancel.cancel();
        }
    }

    /// Until the server stops, cancels the statements of clients that have gone. A thread that is running one does not
    /// read its socket, and so would not notice.
    pub(crate) fn watch(&self) {
        const PERIOD: Duration = Duration::from_millis(500);
        let mut state = self.state.lock();
        while !state.is_stopping {
            for entry in state.entries.values_mut() {
                // A client may close its side as soon as it has asked, so a short statement gets one more period.
                if entry.had_hung_up {
                    entry.cancel.iter().for_each(CancelToken::cancel);
                }
                entry.had_hung_up = has_hung_up(&entry.stream);
            }
            self.changed.wait_for(&mut state, PERIOD);
        }
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.state.lock().is_stopping
    }

    pub(crate) fn begin_stopping(&self) {
        self.state.lock().is_stopping = true;
        self.changed.notify_all();
    }

    /// Ends every connection, and waits until each has let go of its session.
    pub(crate) fn close_all(&self) {
        const PERIOD: Duration = Duration::from_millis(20);
        const PERIODS_TO_SAY_GOODBYE: usize = 50;
        for period in 0.. {
            let state = self.state.lock();
            if state.entries.is_empty() {
                return;
            }
            // Each new statement resets its token, so once would not be enough.
            for entry in state.entries.values() {
                entry.cancel.iter().for_each(CancelToken::cancel);
                let side =
                    if period < PERIODS_TO_SAY_GOODBYE { Shutdown::Read } else { Shutdown::Both };
                drop(entry.stream.shutdown(side));
            }
            drop(state);
            std::thread::sleep(PERIOD);
        }
    }
}

impl Registration {
    /// Counts the connection as logged in, if it was not, and sets what stops its statements.
    pub(crate) fn admit(&self, cancel: &CancelToken) -> Result<()> {
        let most = self.registry.most_logged_in;
        let mut state = self.registry.state.lock();
        let others =
            state.entries.iter().filter(|(id, entry)| **id != self.id && entry.cancel.is_some());
        if others.count() >= most {
            fatal!(TOO_MANY_CONNECTIONS, "the server has its limit of {most} connections");
        }
        state.entries.entry(self.id).and_modify(|entry| entry.cancel = Some(cancel.clone()));
        Ok(())
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.registry.state.lock().entries.remove(&self.id);
    }
}

/// Sees the end of the client's data even if some of that is still unread.
#[cfg(target_os = "linux")]
fn has_hung_up(stream: &TcpStream) -> bool {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};

    let mut sockets = [PollFd::new(stream, PollFlags::RDHUP)];
    poll(&mut sockets, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
}

/// Only a connection that was reset, or that failed its keepalive probes, can be told here.
#[cfg(not(target_os = "linux"))]
fn has_hung_up(stream: &TcpStream) -> bool {
    stream.peer_addr().is_err()
}
