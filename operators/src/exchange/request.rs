//! One range of rows that a consumer asks a worker for.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use parking_lot::Mutex;
use scrollql_engine::storage::ByteList;
use scrollql_engine::{
    Batch, BatchRequest, Bindings, CancelToken, Context, Error, Result, Snapshot, bail,
};

/// How many chunks a worker may be ahead of its consumer.
pub(super) const QUEUED_CHUNKS: usize = 16;
/// How often a waiting consumer looks whether it has been cancelled.
const PATIENCE: Duration = Duration::from_millis(5);

/// What a consumer's ranges have in common.
pub(super) struct Job {
    pub(super) snapshot: Snapshot,
    pub(super) bindings: Bindings,
    /// Present if the consumer is read by batches.
    pub(super) batches: Option<BatchRequest>,
}

/// Some rows of a range.
pub(super) enum Chunk {
    Records(ByteList),
    Batch(Batch),
}

/// The worker's end.
pub(super) struct Request {
    pub(super) job: Arc<Job>,
    pub(super) range: Bindings,
    pub(super) replies: Sender<Reply>,
    state: Arc<Mutex<State>>,
}

/// The consumer's end. Dropping it stops the work.
pub(super) struct Ticket {
    replies: Receiver<Reply>,
    state: Arc<Mutex<State>>,
}

pub(super) enum Reply {
    Rows(Chunk),
    Done,
    Failed(Error),
    Panicked(Box<dyn Any + Send>),
}

enum State {
    Waiting,
    Running(CancelToken),
    Over,
}

impl Request {
    pub(super) fn new(job: &Arc<Job>, range: Bindings) -> (Self, Ticket) {
        let (sender, receiver) = crossbeam_channel::bounded(QUEUED_CHUNKS);
        let state = Arc::new(Mutex::new(State::Waiting));
        (
            Self { job: Arc::clone(job), range, replies: sender, state: Arc::clone(&state) },
            Ticket { replies: receiver, state },
        )
    }

    /// Says whether it is still wanted. If so, its consumer may cancel the token until `end`.
    pub(super) fn begin(&self, cancel: &CancelToken) -> bool {
        let mut state = self.state.lock();
        let is_wanted = matches!(*state, State::Waiting);
        if is_wanted {
            *state = State::Running(cancel.clone());
        }
        is_wanted
    }

    pub(super) fn end(&self) {
        *self.state.lock() = State::Over;
    }
}

impl Ticket {
    /// Gives `None`, and withdraws the request, if no worker has begun it.
    pub(super) fn if_begun(self) -> Option<Self> {
        let mut state = self.state.lock();
        let is_begun = !matches!(*state, State::Waiting);
        if !is_begun {
            *state = State::Over;
        }
        drop(state);
        is_begun.then_some(self)
    }

    pub(super) fn is_ready(&self) -> bool {
        !self.replies.is_empty()
    }

    /// The next chunk of rows. A worker's panic goes on in the caller, as if there were no threads.
    pub(super) fn receive(&self, context: &Context) -> Result<Option<Chunk>> {
        loop {
            match self.replies.recv_timeout(PATIENCE) {
                Ok(Reply::Rows(rows)) => return Ok(Some(rows)),
                Ok(Reply::Done) => return Ok(None),
                Ok(Reply::Failed(error)) => return Err(error),
                Ok(Reply::Panicked(payload)) => std::panic::resume_unwind(payload),
                Err(RecvTimeoutError::Timeout) => context.check_cancelled()?,
                Err(RecvTimeoutError::Disconnected) => {
                    bail!(Contract, "a worker ended in the middle of its rows")
                }
            }
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.state.lock();
        if let State::Running(cancel) = std::mem::replace(&mut *state, State::Over) {
            cancel.cancel();
        }
    }
}
