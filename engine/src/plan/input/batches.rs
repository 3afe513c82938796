//! Reading an input by batches.

use std::sync::Arc;

use super::{Input, State};

use crate::{Batch, BatchRequest, Counter, Direction, Edge, Evaluator, Result, RowCopier, Vector};

/// What an input remembers while it is read by batches.
pub(super) struct Pass {
    /// Whether the operator makes its own batches. If not, its rows are copied.
    is_native: bool,
    /// Rows that the parent has put back, with the earliest last.
    returned: Vec<Batch>,
    copier: RowCopier,
    vectors: Option<Counter>,
}

impl Input {
    /// Whether the rows to come are quicker to read by [`next_batch`](Self::next_batch) than one at a time. It
    /// is false for a few rows, and for a plan that would only copy them.
    #[inline]
    pub fn prefers_batches(&mut self) -> bool {
        match (self.state, &self.pass) {
            (State::InBatches, Some(pass)) => pass.is_native,
            (State::Closed | State::Paused | State::Failed, _) => false,
            _ => self.context.uses_batches() && self.operator.prefers_batches(),
        }
    }

    /// The rows that come next, of which there is at least one, or `None` after the last. Any plan can be read so.
    ///
    /// Until the input is repositioned, it can then be moved only by this method, with the same columns. If a row
    /// raises an error, the rows before it are delivered first.
    pub fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        if self.state != State::InBatches {
            if self.state != State::OnRow && !self.prepare_to_move(Direction::Forward)? {
                return Ok(None);
            }
            let is_native = self.context.uses_batches() && self.operator.prefers_batches();
            self.pass = Some(Box::new(Pass {
                is_native,
                returned: Vec::new(),
                copier: RowCopier::default(),
                vectors: is_native.then(|| self.context.counter("vectors")),
            }));
        }
        self.state = State::Failed;
        let batch = self.pull(request.at_most(self.context.batch_rows()))?;
        self.state = if batch.is_some() { State::InBatches } else { State::At(Edge::End) };
        self.pass.take_if(|_| batch.is_none());
        Ok(batch)
    }

    /// Like [`next_batch`](Self::next_batch), with every column, and with no more rows than are asked for.
    #[doc(hidden)]
    pub fn next_rows(&mut self, most_rows: usize) -> Result<Option<Batch>> {
        let request = BatchRequest::for_columns(0..self.plan().fields().len()).at_most(most_rows);
        let mut batch = self.next_batch(request)?;
        self.put_back(batch.as_mut().and_then(|batch| batch.split_off(request.rows())));
        Ok(batch)
    }

    /// Keeps the rows of this input's last batch for which every expression is true. If one row raises an error, it
    /// and those after it are put back, so that the error comes after the rows before it, as it would without batches.
    pub fn filter(&mut self, condition: &mut Evaluator, batch: &mut Batch) -> Result<()> {
        let rest = condition.filter(batch)?;
        self.put_back(rest);
        Ok(())
    }

    /// The values of each expression for the rows of this input's last batch. The batch may be cut short, as by
    /// [`filter`](Self::filter), or because the values take much memory.
    pub fn evaluate(
        &mut self,
        expressions: &mut Evaluator,
        batch: &mut Batch,
    ) -> Result<Vec<Arc<Vector>>> {
        let values = expressions.evaluate(batch)?;
        self.put_back(batch.split_off(values.first().map_or(usize::MAX, |first| first.len())));
        Ok(values)
    }

    /// Has the last rows of the last batch delivered again.
    #[doc(hidden)]
    pub fn put_back(&mut self, rows: Option<Batch>) {
        if let Some(pass) = &mut self.pass {
            pass.returned.extend(rows);
        }
    }

    fn pull(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let Self { operator, context, pass: Some(pass), .. } = self else { return Ok(None) };
        loop {
            context.check_cancelled()?;
            if let Some(batch) = pass.returned.pop() {
                return Ok(Some(batch));
            }
            let batch = if pass.is_native {
                operator.next_batch(request)?
            } else {
                pass.copier.next_batch(
                    &mut **operator,
                    context.meter.plan.fields().len(),
                    request,
                )?
            };
            let Some(batch) = batch else { return Ok(None) };
            pass.vectors.iter_mut().for_each(|vectors| vectors.add(1));
            if !batch.is_empty() {
                context.meter.rows_returned.add(batch.len() as u64);
                return Ok(Some(batch));
            }
        }
    }
}
