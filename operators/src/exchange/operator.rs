//! The consumer's side of an exchange.

use std::collections::VecDeque;
use std::sync::Arc;

use scrollql_engine::storage::{ByteList, Record};
use scrollql_engine::{
    Batch, BatchRequest, Bindings, Context, Counter, Direction, Edge, ErrorKind, Freshness, Input,
    Operator, Parameter, Parts, Reservation, Result, Row, Snapshot, Value, ValueRef, VectorBuilder,
    bail,
};

use super::Exchange;
use super::dealer::Dealer;
use super::pool::{Membership, Pool};
use super::request::{Chunk, Job, QUEUED_CHUNKS, Request, Ticket};

// Places in `inputs`.
const PIPELINE: usize = 0;
const SOURCE: usize = 1;

/// How many ranges each thread is dealt in advance.
const ROUNDS_AHEAD: usize = 3;

/// It depends on nothing but the plan and the size of the source, so neither does the result. Where
/// few rows come out, a range is longer, since waking a thread can take as long as a short one.
fn range_size(rows: i64, expected_output: f64) -> i64 {
    const LEAST_RANGES: i64 = 16;
    const USUAL_RANGES: i64 = 64;
    const MOST_OUTPUT: i64 = 8192;
    const LONGEST: i64 = 1 << 17;
    let for_output = (MOST_OUTPUT as f64 * rows as f64 / expected_output.max(1.0)) as i64;
    (rows / LEAST_RANGES)
        .clamp(1, MOST_OUTPUT)
        .max(for_output.min(rows / USUAL_RANGES).min(LONGEST))
}

pub(super) struct ExchangeOperator {
    node: Exchange,
    /// The consumer's own pipeline, and the source for counting.
    inputs: [Input; 2],
    snapshot: Snapshot,
    bindings: Bindings,
    pool: Arc<Pool>,
    team: Option<Team>,
    rows: i64,
    range_size: i64,
    /// The first row of the next range.
    next_start: i64,
    current: Current,
    /// How many rows of the current range have been delivered.
    delivered: usize,
    chunk: ByteList,
    taken: usize,
    /// Present while it is read by batches.
    request: Option<BatchRequest>,
    /// The one that has been moved to.
    batch: Option<Batch>,
    /// How many chunks have come from workers.
    batches: Counter,
    context: Context,
}

enum Current {
    None,
    Own,
    /// A pause takes the ticket away, and the consumer then finishes the range itself.
    Remote(Option<Ticket>),
}

struct Team {
    /// For each range from the next on, the ticket if it was given to a worker.
    dealt: VecDeque<Option<Ticket>>,
    dealer: Dealer,
    job: Arc<Job>,
    _memory: Reservation,
    membership: Membership,
}

impl ExchangeOperator {
    pub(super) fn new(node: &Exchange, context: &Context) -> Result<Self> {
        Ok(Self {
            inputs: [context.input(&node.pipeline)?, context.input(&node.source)?],
            node: node.clone(),
            snapshot: Default::default(),
            bindings: Default::default(),
            pool: context.shared(Pool::default),
            team: None,
            rows: 0,
            range_size: 1,
            next_start: 0,
            current: Current::None,
            delivered: 0,
            chunk: Default::default(),
            taken: 0,
            request: None,
            batch: None,
            batches: context.counter("batches"),
            context: context.clone(),
        })
    }

    fn range_at(&self, start: i64) -> Bindings {
        self.node.range.iter().cloned().zip([start, self.range_size].map(Value::from)).collect()
    }

    fn dismiss(&mut self) {
        self.current = Current::None;
        self.team = None;
    }

    fn assemble(&self) -> Team {
        let others = ((self.rows - self.next_start - 1) / self.range_size) as usize;
        let mut memory = self.context.reservation();
        let mut wanted = others.min(self.node.threads - 1);
        while wanted > 0
            && !memory.try_grow_to(wanted * ROUNDS_AHEAD * QUEUED_CHUNKS * memory.block_bytes())
        {
            wanted -= 1;
        }
        let membership = self.pool.join(wanted, &self.node.pipeline, &self.context);
        Team {
            dealt: VecDeque::new(),
            dealer: Dealer::new(membership.workers),
            job: Arc::new(Job {
                snapshot: self.snapshot.clone(),
                bindings: self.bindings.clone(),
                batches: self.request,
            }),
            _memory: memory,
            membership,
        }
    }

    fn begin_range(&mut self) {
        let mut team = self.team.take().unwrap_or_else(|| self.assemble());
        let threads = team.membership.workers + 1;
        let starts = std::iter::successors(Some(self.next_start), |start| {
            start.checked_add(self.range_size)
        });
        for start in starts
            .take_while(|start| *start < self.rows)
            .take(ROUNDS_AHEAD * threads)
            .skip(team.dealt.len())
        {
            let request = team
                .dealer
                .gives_next_away()
                .then(|| Request::new(&team.job, self.range_at(start)));
            team.dealt.push_back(
                request.and_then(|(request, ticket)| {
                    team.membership.submit(request).then_some(ticket)
                }),
            );
        }
        let ticket = team.dealt.pop_front().flatten();
        ticket.iter().for_each(|ticket| team.dealer.learn_from(ticket));
        let ticket = ticket.and_then(Ticket::if_begun);
        self.team = Some(team);
        self.delivered = 0;
        self.taken = 0;
        self.next_start = self.next_start.saturating_add(self.range_size);
        self.chunk.clear();
        self.current = Current::Remote(ticket);
    }

    fn take_over(&mut self) -> Result<()> {
        self.inputs[PIPELINE].bind(&self.range_at(self.next_start - self.range_size))?;
        self.inputs[PIPELINE].rewind(Edge::Start)?;
        self.current = Current::Own;
        (0..self.delivered)
            .try_for_each(|_| self.inputs[PIPELINE].next(Direction::Forward).map(drop))
    }

    #[inline]
    fn advance_own(&mut self) -> Result<bool> {
        let Some(request) = self.request else {
            return self.inputs[PIPELINE].next(Direction::Forward);
        };
        self.batch = self.inputs[PIPELINE].next_batch(request)?;
        Ok(self.batch.is_some())
    }

    /// Workers that began while the exchange was read by rows go on sending records.
    fn batch_of_chunk(&self, first: usize, request: BatchRequest) -> Result<Batch> {
        let mut batch = Batch::new(self.chunk.len() - first);
        for column in request.columns(0..self.node.pipeline.fields().len()) {
            let mut values = VectorBuilder::default();
            for row in first..self.chunk.len() {
                values.push_field(Record::new(self.chunk.get(row)), column)?;
            }
            batch.set_column(column, Arc::new(values.finish()));
        }
        Ok(batch)
    }

    /// Moves to the next row or, if there is a request, to the next batch.
    fn advance(&mut self) -> Result<bool> {
        loop {
            match &self.current {
                Current::None if self.next_start >= self.rows => return Ok(false),
                Current::None => self.begin_range(),
                Current::Own => match self.advance_own()? {
                    true => return Ok(true),
                    false => self.current = Current::None,
                },
                Current::Remote(_) if self.taken < self.chunk.len() => {
                    let first = self.taken;
                    self.taken = if self.request.is_some() { self.chunk.len() } else { first + 1 };
                    self.delivered += self.taken - first;
                    if let Some(request) = self.request {
                        self.batch = Some(self.batch_of_chunk(first, request)?);
                    }
                    return Ok(true);
                }
                Current::Remote(None) => self.take_over()?,
                Current::Remote(Some(ticket)) => match ticket.receive(&self.context) {
                    Ok(Some(Chunk::Batch(batch))) => {
                        self.delivered += batch.len();
                        self.batch = Some(batch);
                        self.batches.add(1);
                        return Ok(true);
                    }
                    Ok(Some(Chunk::Records(chunk))) => {
                        self.chunk = chunk;
                        self.taken = 0;
                        self.batches.add(1);
                    }
                    Ok(None) => self.current = Current::None,
                    // The worker met a cancellation that has since been lifted.
                    Err(error)
                        if error.kind() == ErrorKind::Cancelled
                            && self.context.check_cancelled().is_ok() =>
                    {
                        self.current = Current::Remote(None);
                    }
                    Err(error) => return Err(error),
                },
            }
        }
    }
}

impl Operator for ExchangeOperator {
    fn rewind(&mut self, _: Edge) -> Result<()> {
        self.dismiss();
        self.request = None;
        let Ok(rows) = i64::try_from(self.inputs[SOURCE].count()?) else {
            bail!(Overflow, "an exchange cannot number so many rows")
        };
        (self.rows, self.range_size, self.next_start) =
            (rows, range_size(rows, self.node.pipeline.estimate().rows), 0);
        Ok(())
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        let outcome = self.advance();
        if !matches!(outcome, Ok(true)) {
            self.dismiss();
        }
        outcome
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match self.current {
            Current::Remote(_) => Record::new(self.chunk.get(self.taken - 1)).get(index),
            Current::Own | Current::None => self.inputs[PIPELINE].column(index),
        }
    }

    /// The pipeline can answer only for some range, so between two it is asked about all the rows.
    fn prefers_batches(&mut self) -> bool {
        let [pipeline, source] = &mut self.inputs;
        if !matches!(self.current, Current::Own) {
            let Ok(Ok(rows)) = source.count().map(i64::try_from) else { return false };
            let all = self.node.range.iter().cloned().zip([0, rows].map(Value::from));
            if pipeline.bind(&all.collect()).is_err() {
                return false;
            }
        }
        pipeline.prefers_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        self.request = Some(request);
        self.next(Direction::Forward).map(|_| self.batch.take())
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.snapshot = snapshot.clone();
        self.parts().open(snapshot)
    }

    fn close(&mut self) {
        self.dismiss();
        (self.snapshot, self.chunk) = Default::default();
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let mut freshness = self.bindings.update(self.node.pipeline.parameters(), bindings);
        if freshness == Freshness::Stale {
            self.dismiss();
        }
        freshness |= self.parts().bind(bindings)?;
        Ok(freshness)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.dismiss();
        self.bindings.remove(parameters);
        self.parts().unbind(parameters);
    }

    fn pause(&mut self) -> Result<()> {
        if let Current::Remote(ticket) = &mut self.current {
            *ticket = None;
        }
        self.team = None;
        self.parts().pause()
    }
}
