//! The models that read one snapshot: static and fast-forward.

use super::by_ordinal::List;
use super::stream::Stream;
use crate::{
    Batch, CursorPlan, Direction, Edge, Environment, Estimate, Explanation, FetchStatus, Input,
    Result, Row,
};

/// A positional plan.
pub(super) struct Static {
    input: Input,
    /// Whether the input has been moved or counted, which pays for its set-up.
    is_set_up: bool,
    /// While the input is read by batches, the row that it gives next.
    next_batched: Option<u128>,
    stream: Option<Box<Stream>>,
}

impl Static {
    pub(super) fn open(plan: &CursorPlan, environment: &Environment) -> Result<Self> {
        let input = Input::start(plan.fetch_plan(), environment)?;
        let planner = plan.stream_planner.clone();
        let stream = planner.map(|planner| Box::new(Stream::new(planner, environment.clone())));
        Ok(Self { input, is_set_up: false, next_batched: None, stream })
    }

    /// For any use but the next batch.
    fn input(&mut self) -> Result<&mut Input> {
        self.is_set_up = true;
        self.next_batched = None;
        self.input.resume().map(|()| &mut self.input)
    }

    fn streamed_batch(&mut self, first: u128, most_rows: usize) -> Result<Option<Batch>> {
        let Some(stream) = &mut self.stream else { return Ok(None) };
        if first == 0 {
            let whole = self.input.plan().estimate();
            let setup = if self.is_set_up { 0.0 } else { whole.setup };
            stream.start_if_cheaper(most_rows, Estimate { setup, ..whole })?;
        }
        stream.batch_from(first, most_rows)
    }

    fn stop_streaming(&mut self) {
        self.stream.iter_mut().for_each(|stream| stream.stop());
    }

    fn streamed_count(&self) -> Option<u128> {
        self.stream.as_ref()?.count
    }

    fn is_known_to_lack(&self, row: u128) -> bool {
        self.streamed_count().is_some_and(|count| row >= count)
    }
}

fn status(is_there: bool) -> FetchStatus {
    if is_there { FetchStatus::Row } else { FetchStatus::NoRow }
}

impl List for Static {
    fn visit(&mut self, row: u128) -> Result<FetchStatus> {
        if self.is_known_to_lack(row) {
            return Ok(FetchStatus::NoRow);
        }
        self.stop_streaming();
        self.input()?.seek(row).map(status)
    }

    fn batch_from(&mut self, first: u128, most_rows: usize) -> Result<Option<Batch>> {
        if let Some(batch) = self.streamed_batch(first, most_rows)? {
            return Ok(Some(batch));
        }
        if first == 0 || self.is_known_to_lack(first) {
            return Ok(None);
        }
        if self.next_batched.take() != Some(first) {
            let input = self.input()?;
            let is_there = input.position()? == Some(first - 1) || input.seek(first - 1)?;
            if !is_there || !input.prefers_batches() {
                return Ok(None);
            }
        }
        let batch = self.input.next_rows(most_rows)?;
        self.next_batched = batch.as_ref().map(|batch| first + batch.len() as u128);
        Ok(batch)
    }

    fn row(&self) -> &dyn Row {
        &self.input
    }

    fn count(&mut self) -> Result<u128> {
        self.streamed_count().map_or_else(|| self.input()?.count(), Ok)
    }

    fn pause(&mut self) -> Result<()> {
        self.stop_streaming();
        if self.next_batched.take().is_some() {
            self.input.rewind(Edge::Start)?;
        }
        self.input.pause()
    }

    fn rows_read(&self) -> u64 {
        self.input.rows_read() + self.stream.as_ref().map_or(0, |stream| stream.rows_read())
    }

    fn explain(&self) -> Vec<Explanation> {
        let streaming = self.stream.as_ref().and_then(|stream| stream.input());
        vec![streaming.unwrap_or(&self.input).explain()]
    }
}

/// Any plan, read forward. Only a count or an error makes it start again.
pub(super) struct FastForward {
    input: Input,
    /// The rows that the input has delivered, or `None` after an error.
    delivered: Option<u128>,
    count: Option<u128>,
}

impl FastForward {
    pub(super) fn new(input: Input) -> Self {
        Self { input, delivered: Some(0), count: None }
    }
}

impl List for FastForward {
    fn visit(&mut self, row: u128) -> Result<FetchStatus> {
        if self.count.is_some_and(|count| row >= count) {
            return Ok(FetchStatus::NoRow);
        }
        self.input.resume()?;
        let mut delivered = match self.delivered.take() {
            Some(delivered) if delivered <= row => delivered,
            _ => self.input.rewind(Edge::Start).map(|()| 0)?,
        };
        while delivered <= row {
            if !self.input.next(Direction::Forward)? {
                self.count = Some(delivered);
                break;
            }
            delivered += 1;
        }
        self.delivered = Some(delivered);
        Ok(status(delivered > row))
    }

    fn row(&self) -> &dyn Row {
        &self.input
    }

    fn count(&mut self) -> Result<u128> {
        self.visit(u128::MAX)?;
        Ok(self.count.unwrap_or(u128::MAX))
    }

    fn pause(&mut self) -> Result<()> {
        self.input.pause()
    }

    fn rows_read(&self) -> u64 {
        self.input.rows_read()
    }

    fn explain(&self) -> Vec<Explanation> {
        vec![self.input.explain()]
    }
}
