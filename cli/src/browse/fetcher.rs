//! The threads behind the grid: one does its jobs, and one counts.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use scrollql::{CancelToken, Database, PageRequest, Result};

use super::listing::{Filter, Listing, Query};
use super::worker::{Done, Job, Worker};

pub(super) struct Fetcher {
    database: Database,
    base: Query,
    jobs: Option<Sender<Job>>,
    replies: Receiver<Result<Done>>,
    session_token: CancelToken,
    cursor_token: Arc<Mutex<CancelToken>>,
    worker: JoinHandle<()>,
    counter: Option<Counter>,
}

/// Counts the rows that pass some filters, until it is dropped.
struct Counter {
    filters: Vec<Filter>,
    total: Receiver<Result<u128>>,
    token: CancelToken,
    thread: JoinHandle<()>,
}

/// A statement that is only just starting resets its token, so once may not be enough.
fn stop(thread: &JoinHandle<()>, cancel: impl Fn()) {
    while !thread.is_finished() {
        cancel();
        thread::sleep(Duration::from_millis(1));
    }
}

impl Fetcher {
    pub(super) fn start(database: &Database, base: Query) -> Self {
        let (jobs, asked) = mpsc::channel();
        let (reply, replies) = mpsc::channel();
        let session = database.session();
        let session_token = session.cancel_token().clone();
        let cursor_token = Arc::default();
        let mut worker = Worker::new(session, base.clone(), Arc::clone(&cursor_token));
        // A reply that cannot be sent is no longer wanted.
        let worker =
            thread::spawn(move || asked.iter().for_each(|job| drop(reply.send(worker.run(job)))));
        Self {
            database: database.clone(),
            base,
            jobs: Some(jobs),
            replies,
            session_token,
            cursor_token,
            worker,
            counter: None,
        }
    }

    /// Each job gets one reply.
    pub(super) fn ask(&self, job: Job) {
        if let Some(jobs) = &self.jobs {
            drop(jobs.send(job));
        }
    }

    pub(super) fn reply(&self) -> Option<Result<Done>> {
        self.replies.try_recv().ok()
    }

    /// Starts counting the rows that pass some filters, unless it has. It gives the outcome once.
    pub(super) fn count(&mut self, filters: &[Filter]) -> Option<Result<u128>> {
        if self.counter.as_ref().is_none_or(|counter| counter.filters != filters) {
            let query = Listing { filters: filters.into(), ..Listing::default() }.apply(&self.base);
            let mut session = self.database.session();
            let token = session.cancel_token().clone();
            let (reply, total) = mpsc::channel();
            let thread = thread::spawn(move || {
                let request = PageRequest::first(1).with_total();
                let page =
                    query.and_then(|query| session.page(&query.statement, query.values, &request));
                drop(reply.send(page.map(|page| page.total.unwrap_or(0))));
            });
            self.counter = Some(Counter { filters: filters.into(), total, token, thread });
        }
        self.counter.as_ref()?.total.try_recv().ok()
    }

    /// Stops the present job.
    pub(super) fn cancel(&self) {
        self.session_token.cancel();
        self.cursor_token.lock().unwrap_or_else(PoisonError::into_inner).cancel();
    }

    pub(super) fn cancel_count(&self) {
        self.counter.iter().for_each(|counter| counter.token.cancel());
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        self.jobs = None;
        stop(&self.worker, || self.cancel());
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        stop(&self.thread, || self.token.cancel());
    }
}
