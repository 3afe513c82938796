//! The workers of one exchange, which all its consumers share.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use scrollql_engine::storage::{ByteList, RecordWriter, STACK_BYTES};
use scrollql_engine::{
    Batch, BatchRequest, CancelToken, Context, Direction, Edge, Input, Plan, Result,
};

use super::request::{Chunk, Job, Reply, Request};

/// A request that finds so many waiting is left to its consumer.
const QUEUED_REQUESTS: usize = 64;

/// The threads run, and their operators hold memory, only while some consumer is a member.
#[derive(Default)]
pub(super) struct Pool(Mutex<State>);

#[derive(Default)]
struct State {
    members: usize,
    queue: Option<(Sender<Request>, Receiver<Request>)>,
    threads: Vec<JoinHandle<Option<Worker>>>,
    /// Closed, and kept so that their counters go on.
    resting: Vec<Worker>,
}

/// A consumer's hold on the workers. Its tickets must be dropped before it is.
pub(super) struct Membership {
    pool: Arc<Pool>,
    /// `None` only while it is dropped.
    queue: Option<Sender<Request>>,
    pub(super) workers: usize,
}

impl Pool {
    /// Starts workers until there are `wanted`, or the run has no more threads to give.
    pub(super) fn join(
        self: &Arc<Self>,
        wanted: usize,
        pipeline: &Plan,
        context: &Context,
    ) -> Membership {
        let mut state = self.0.lock();
        let (queue, requests) =
            state.queue.get_or_insert_with(|| crossbeam_channel::bounded(QUEUED_REQUESTS)).clone();
        while state.threads.len() < wanted
            && let Some(permit) = context.thread_permit()
        {
            let resting = state.resting.pop();
            let requests = requests.clone();
            let pipeline = pipeline.clone();
            let context = context.clone();
            // A worker is made on its own thread, or its memory would share cache lines with the
            // consumer's. If it cannot be, the consumer takes its ranges back.
            let work = move || {
                let _permit = permit;
                resting.or_else(|| Worker::new(&pipeline, &context).ok())?.serve(&requests)
            };
            let thread = std::thread::Builder::new().name("scrollql-worker".into());
            let Ok(thread) = thread.stack_size(STACK_BYTES).spawn(work) else { break };
            state.threads.push(thread);
        }
        state.members += 1;
        Membership { pool: Arc::clone(self), queue: Some(queue), workers: state.threads.len() }
    }
}

impl Membership {
    pub(super) fn submit(&self, request: Request) -> bool {
        self.queue.as_ref().is_some_and(|queue| queue.try_send(request).is_ok())
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.queue = None;
        let state = &mut *self.pool.0.lock();
        state.members -= 1;
        if state.members == 0 {
            state.queue = None;
            state.resting.extend(state.threads.drain(..).filter_map(|thread| thread.join().ok()?));
        }
    }
}

struct Worker {
    input: Input,
    /// What the input is open on and bound for: one consumer at a time.
    job: Option<Arc<Job>>,
    cancel: CancelToken,
    chunk_bytes: usize,
}

impl Worker {
    fn new(pipeline: &Plan, context: &Context) -> Result<Self> {
        let cancel = CancelToken::default();
        Ok(Self {
            input: context.for_thread(&cancel).input(pipeline)?,
            job: None,
            cancel,
            chunk_bytes: context.reservation().block_bytes(),
        })
    }

    /// After a panic its operators cannot be trusted, so it is not given back.
    fn serve(mut self, requests: &Receiver<Request>) -> Option<Self> {
        for request in requests {
            if !request.begin(&self.cancel) {
                continue;
            }
            let outcome = catch_unwind(AssertUnwindSafe(|| self.run(&request)));
            request.end();
            self.cancel.reset();
            let has_panicked = outcome.is_err();
            let reply = outcome.map_or_else(Reply::Panicked, |outcome| {
                outcome.map_or_else(Reply::Failed, |()| Reply::Done)
            });
            drop(request.replies.send(reply));
            if has_panicked {
                return None;
            }
        }
        self.input.close();
        self.job = None;
        Some(self)
    }

    fn run(&mut self, Request { job, range, replies, .. }: &Request) -> Result<()> {
        let last = self.job.take();
        if last.as_ref().is_none_or(|last| !last.snapshot.is_same_as(&job.snapshot)) {
            self.input.open(&job.snapshot)?;
        }
        if last.is_none_or(|last| !Arc::ptr_eq(&last, job)) {
            self.input.bind(&job.bindings)?;
        }
        self.job = Some(Arc::clone(job));
        self.input.bind(range)?;
        self.input.rewind(Edge::Start)?;
        match job.batches {
            Some(request) => self.send_batches(request, replies),
            None => self.send_records(replies),
        }
    }

    /// The selected values are gathered here, since that is work which the consumer need not do.
    fn send_batches(&mut self, request: BatchRequest, replies: &Sender<Reply>) -> Result<()> {
        while let Some(batch) = self.input.next_batch(request)? {
            let mut dense = Batch::new(batch.len());
            for column in request.columns(0..self.input.plan().fields().len()) {
                dense.set_column(column, batch.column(column)?);
            }
            if replies.send(Reply::Rows(Chunk::Batch(dense))).is_err() {
                break;
            }
        }
        Ok(())
    }

    fn send_records(&mut self, replies: &Sender<Reply>) -> Result<()> {
        let mut writer = RecordWriter::default();
        let width = self.input.plan().fields().len();
        loop {
            let mut chunk = ByteList::default();
            let mut fill = || -> Result<bool> {
                while chunk.size() < self.chunk_bytes && self.input.next(Direction::Forward)? {
                    chunk.push(writer.encode(&self.input, width)?);
                }
                Ok(self.input.is_on_row())
            };
            // The rows before an error are delivered too, as they would be on one thread.
            let has_more = fill();
            if replies.send(Reply::Rows(Chunk::Records(chunk))).is_err() || !has_more? {
                return Ok(());
            }
        }
    }
}
