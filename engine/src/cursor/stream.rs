//! A static cursor's second plan, for a reader that takes very many rows from the first on.
//!
//! A positional plan is chosen to reach any row soon, and may pay a descent for each row of a join. The plan that
//! is chosen to give all the rows, in the same order, would use a hash join and batches.

use std::fmt;
use std::sync::Arc;

use crate::{Batch, Environment, ErrorKind, Estimate, Input, Plan, Result};

/// For fewer rows, a second plan is not worth making.
const LEAST_ROWS: usize = 1 << 14;
/// A reader may stop early, so it never waits longer for the first batch than for so many rows of the positional plan.
const LONGEST_WAIT_ROWS: f64 = (1 << 20) as f64;

type MakePlan = dyn Fn(&Environment) -> Result<Plan> + Send + Sync;

/// Gives the second plan when it is first needed.
#[derive(Clone)]
pub(super) struct StreamPlanner(pub(super) Arc<MakePlan>);

impl fmt::Debug for StreamPlanner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StreamPlanner")
    }
}

/// Where it gives no batch, the positional plan must be asked.
pub(super) struct Stream {
    planner: StreamPlanner,
    environment: Environment,
    input: Option<Input>,
    /// The rows that the input has given.
    delivered: u128,
    /// The length of the list, once an input has come to its end.
    pub(super) count: Option<u128>,
    /// By the inputs that have been stopped.
    rows_read: u64,
}

impl Stream {
    pub(super) fn new(planner: StreamPlanner, environment: Environment) -> Self {
        Self { planner, environment, input: None, delivered: 0, count: None, rows_read: 0 }
    }

    /// Begins at the first row, unless that is the dearer way to so many. `positional` is what the other way still costs.
    pub(super) fn start_if_cheaper(&mut self, rows: usize, positional: Estimate) -> Result<()> {
        self.stop();
        if rows < LEAST_ROWS || positional.rows < LEAST_ROWS as f64 {
            return Ok(());
        }
        let Some(plan) = unless_interrupted((self.planner.0)(&self.environment))? else {
            return Ok(());
        };
        let streamed = plan.estimate();
        let is_cheaper = streamed.cost_of(0.0, rows as f64) <= positional.cost_of(0.0, rows as f64);
        let starts_soon = streamed.setup <= positional.cost_of(0.0, LONGEST_WAIT_ROWS);
        if is_cheaper && starts_soon {
            self.input = unless_interrupted(Input::start(&plan, &self.environment))?;
            self.delivered = 0;
        }
        Ok(())
    }

    /// The rows from one on, if that is the row that comes next. If not, the stream stops.
    pub(super) fn batch_from(&mut self, first: u128, most_rows: usize) -> Result<Option<Batch>> {
        let input = self.input.as_mut().filter(|_| first == self.delivered);
        let outcome = input.map(|input| input.next_rows(most_rows));
        match &outcome {
            Some(Ok(Some(batch))) => self.delivered += batch.len() as u128,
            Some(Ok(None)) => {
                self.count = Some(self.delivered);
                self.stop();
            }
            Some(Err(_)) | None => self.stop(),
        }
        Ok(unless_interrupted(outcome.unwrap_or(Ok(None)))?.flatten())
    }

    /// Frees the second plan's memory.
    #[inline]
    pub(super) fn stop(&mut self) {
        if let Some(input) = &self.input {
            self.rows_read += input.rows_read();
            self.input = None;
        }
    }

    pub(super) fn input(&self) -> Option<&Input> {
        self.input.as_ref()
    }

    pub(super) fn rows_read(&self) -> u64 {
        self.rows_read + self.input.as_ref().map_or(0, Input::rows_read)
    }
}

/// Forgets any other error. The positional plan raises it too, at its own row, if it is one of the query's.
fn unless_interrupted<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::TimedOut) => {
            Err(error)
        }
        Err(error) => {
            debug_assert_ne!(error.kind(), ErrorKind::Contract, "{error}");
            Ok(None)
        }
    }
}
