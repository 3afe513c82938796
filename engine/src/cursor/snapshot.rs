//! The models that read one snapshot: static and fast-forward.

use super::by_ordinal::List;
use crate::{Batch, Direction, Edge, Explanation, FetchStatus, Input, Result, Row};

/// A positional plan.
pub(super) struct Static {
    input: Input,
    /// While the input is read by batches, the last row that it has given.
    batched_through: Option<u128>,
}

impl Static {
    pub(super) fn new(input: Input) -> Self {
        Self { input, batched_through: None }
    }

    /// For any use but the next batch.
    fn input(&mut self) -> Result<&mut Input> {
        self.batched_through = None;
        self.input.resume().map(|()| &mut self.input)
    }
}

fn status(is_there: bool) -> FetchStatus {
    if is_there { FetchStatus::Row } else { FetchStatus::NoRow }
}

impl List for Static {
    fn visit(&mut self, row: u128) -> Result<FetchStatus> {
        self.input()?.seek(row).map(status)
    }

    fn batch_after(&mut self, row: u128, most_rows: usize) -> Result<Option<Batch>> {
        if self.batched_through.take() != Some(row) {
            let input = self.input()?;
            let is_there = input.position()? == Some(row) || input.seek(row)?;
            if !is_there || !input.prefers_batches() {
                return Ok(None);
            }
        }
        let batch = self.input.next_rows(most_rows)?;
        self.batched_through = batch.as_ref().map(|batch| row + batch.len() as u128);
        Ok(batch)
    }

    fn row(&self) -> &dyn Row {
        &self.input
    }

    fn count(&mut self) -> Result<u128> {
        self.input()?.count()
    }

    fn pause(&mut self) -> Result<()> {
        if self.batched_through.take().is_some() {
            self.input.rewind(Edge::Start)?;
        }
        self.input.pause()
    }

    fn rows_read(&self) -> u64 {
        self.input.rows_read()
    }

    fn explain(&self) -> Vec<Explanation> {
        vec![self.input.explain()]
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
