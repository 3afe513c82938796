//! The stream aggregate: groups that arrive one after another.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{Key, SelectionVector};
use scrollql_engine::{
    Batch, BatchRequest, Context, Description, Direction, Edge, Error, Evaluator, Input, Lineage,
    Operator, Parts, Plan, PlanNode, Program, Properties, Result, SortBound, Value, ValueRef,
    Vector, bail,
};

use super::accumulators::Accumulators;
use super::{Grouping, READ_SINGLY};
use crate::cost;
use crate::support::batch_keys::{BatchKeys, NO_KEY, encode_row};
use crate::support::helpers::Helpers;
use crate::support::{any_order, encode_key, lineage};

// Places in `evaluators`.
const KEYS: usize = 0;
const ARGUMENTS: usize = 1;

pub(crate) struct StreamAggregate(Grouping);

impl StreamAggregate {
    pub(crate) fn new(grouping: Grouping) -> Result<Self> {
        let keys = grouping.of.keys.expressions();
        let input = &grouping.input;
        let is_key = |column| keys.iter().any(|key| key.as_column() == Some(column));
        let leading = || input.order().iter().map(|key| key.column).take_while(|c| is_key(*c));
        if let Some(key) = keys.iter().find(|key| !leading().any(|c| key.as_column() == Some(c))) {
            let key = key.display(input.fields());
            bail!(Invalid, "the input is not grouped by {key}; sort it, or use hash_aggregate");
        }
        Ok(Self(grouping))
    }
}

impl PlanNode for StreamAggregate {
    fn describe(&self) -> Description {
        self.0.describe("StreamAggregate")
    }

    fn properties(&self) -> Properties {
        let estimate = cost::stream_aggregate(self.0.input.estimate(), self.0.expected_groups());
        self.0.properties().estimate(estimate)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.0.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(StreamAggregateOperator {
            input: context.input(&self.0.input)?,
            evaluators: [self.0.of.keys.evaluator(), self.0.of.arguments.evaluator()],
            keys: self.0.of.keys.clone(),
            key_count: self.0.key_count(),
            accumulators: Accumulators::new(&self.0.of.calls, context),
            is_ahead: None,
            rows_read: 0,
            batch: None,
            group_key: Key::new(),
            row_key: Key::new(),
            output: vec![Value::Null; self.0.of.fields.len()],
        }))
    }
}

struct StreamAggregateOperator {
    input: Input,
    /// For the keys and the arguments.
    evaluators: [Evaluator; 2],
    keys: Program,
    key_count: usize,
    accumulators: Accumulators,
    /// Whether the input is on the first row of a group to come. `None` before it has been moved.
    is_ahead: Option<bool>,
    /// Since the input was repositioned.
    rows_read: usize,
    /// Stands in for the input's row, once that is read by batches.
    batch: Option<Evaluated>,
    group_key: Key,
    row_key: Key,
    output: Vec<Value>,
}

/// The keys and arguments of a batch's rows.
struct Evaluated {
    keys: Vec<Arc<Vector>>,
    arguments: Vec<Arc<Vector>>,
    /// Raised by the first row's arguments, which a parent that stops at the group before it never needs.
    failure: Option<Error>,
    /// Those that have not been taken in.
    rows: Range<usize>,
    /// Whether one of its groups is known to raise an error.
    has_failing_group: bool,
}

impl StreamAggregateOperator {
    fn restart(&mut self) {
        self.is_ahead = None;
        self.rows_read = 0;
        self.batch = None;
    }

    /// Moves to the next row or batch. One group of all the rows is read by batches from the start. Otherwise a
    /// batch is no longer than the rows before it, since the parent may stop early.
    fn advance(&mut self) -> Result<bool> {
        let most_rows = if self.key_count == 0 { usize::MAX } else { self.rows_read };
        let may_turn = self.rows_read == if self.key_count == 0 { 0 } else { READ_SINGLY };
        if self.batch.take().is_none() && !(may_turn && self.input.prefers_batches()) {
            self.rows_read += 1;
            return self.input.next(Direction::Forward);
        }
        let [keys, arguments] = &mut self.evaluators;
        let request = BatchRequest::for_columns(keys.columns().chain(arguments.columns()));
        let Some(mut batch) = self.input.next_batch(request.at_most(most_rows))? else {
            return Ok(false);
        };
        let keys = self.input.evaluate(keys, &mut batch)?;
        let (mut arguments, failure) = match self.input.evaluate(arguments, &mut batch) {
            Ok(arguments) => (arguments, None),
            Err(error) => (Vec::new(), Some(error)),
        };
        if self.key_count > 0 {
            let rows = SelectionVector::all(batch.len());
            arguments.iter_mut().for_each(|values| *values = Arc::new(values.take(&rows)));
        }
        self.rows_read += batch.len();
        self.batch = Some(Evaluated {
            keys,
            arguments,
            failure,
            rows: 0..batch.len(),
            has_failing_group: false,
        });
        Ok(true)
    }

    /// Replaces `row_key` with the key of the next row to be taken in.
    #[inline]
    fn read_key(&mut self) -> Result<()> {
        match &self.batch {
            Some(Evaluated { keys, rows, .. }) => {
                encode_row(keys, rows.start, &[], &mut self.row_key)
            }
            None => {
                encode_key(&mut self.evaluators[KEYS], &self.input, any_order(), &mut self.row_key)
                    .map(drop)
            }
        }
    }

    /// Takes in the rows of one group, and says whether another follows.
    fn consume_group(&mut self) -> Result<bool> {
        self.read_key()?;
        std::mem::swap(&mut self.group_key, &mut self.row_key);
        for (part, slot) in self.output[..self.key_count].iter_mut().enumerate() {
            slot.assign(match &self.batch {
                Some(Evaluated { keys, rows, .. }) => keys[part].get(rows.start)?,
                None => self.evaluators[KEYS].value(part, &self.input)?,
            });
        }
        loop {
            match &mut self.batch {
                Some(Evaluated { keys, arguments, failure, rows, .. }) => {
                    failure.take().map_or(Ok(()), Err)?;
                    let end = BatchKeys::for_groups(keys, rows.end).end_of_run(rows.start)?;
                    self.accumulators.add_run(0, arguments, rows.start..end)?;
                    rows.start = end;
                    if end < rows.end {
                        return Ok(true);
                    }
                }
                None => self
                    .accumulators
                    .add_values(0, self.evaluators[ARGUMENTS].values(&self.input))?,
            }
            if !self.advance()? {
                return Ok(false);
            }
            if self.key_count > 0 {
                self.read_key()?;
                if self.row_key != self.group_key {
                    return Ok(true);
                }
            }
        }
    }

    /// Aggregates together all the groups that end within the batch. `None` if there are none, or if one of them
    /// raises an error, which must come after the groups before it.
    fn whole_groups(&mut self) -> Option<Batch> {
        let batch =
            self.batch.as_mut().filter(|own| own.failure.is_none() && !own.has_failing_group)?;
        let outcome = batch.aggregate_whole_groups(&mut self.accumulators);
        batch.has_failing_group = outcome.is_err();
        outcome.ok()?
    }
}

impl Evaluated {
    /// The next row must be the first of a group.
    fn aggregate_whole_groups(&mut self, accumulators: &mut Accumulators) -> Result<Option<Batch>> {
        let Range { start, end } = self.rows;
        let mut marks = BatchKeys::for_groups(&self.keys, end).run_starts()?;
        marks[start] = true;
        let mut first_rows = SelectionVector::Range(start..end).keep(&marks[start..]);
        let count = first_rows.len() - 1;
        if count == 0 {
            return Ok(None);
        }
        let unfinished = first_rows.split_off(count).get(0);
        let mut groups = vec![NO_KEY; start];
        let mut group = NO_KEY;
        groups.extend(marks[start..unfinished].iter().map(|starts| {
            group = group.wrapping_add((*starts).into());
            group
        }));
        accumulators.clear();
        accumulators.add_groups(count);
        accumulators.add_rows(&groups, &self.arguments)?;
        accumulators.finish()?;
        let keys = self.keys.iter().map(|part| part.take(&first_rows));
        let mut batch = Batch::new(count);
        let results = accumulators.result_vectors(&Helpers::default())?;
        for (column, values) in keys.chain(results).enumerate() {
            batch.set_column(column, Arc::new(values));
        }
        self.rows.start = unfinished;
        Ok(Some(batch))
    }
}

impl Operator for StreamAggregateOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.restart();
        self.input.rewind(to)
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        let has_rows = self.is_ahead.map_or_else(|| self.advance(), Ok)?;
        // With no keys there is one group, even of no rows.
        if !has_rows && (self.key_count > 0 || self.is_ahead.is_some()) {
            return Ok(false);
        }
        self.accumulators.clear();
        self.accumulators.add_group();
        self.is_ahead = Some(has_rows && self.consume_group()?);
        self.accumulators.finish()?;
        for (value, slot) in self.accumulators.results(0).zip(&mut self.output[self.key_count..]) {
            slot.assign(value?);
        }
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        Ok(self.output[index].as_ref())
    }

    fn prefers_batches(&mut self) -> bool {
        let can_turn = self.rows_read <= READ_SINGLY;
        self.key_count > 0 && (self.batch.is_some() || can_turn && self.input.prefers_batches())
    }

    /// A group that spans two batches of the input is a batch by itself.
    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        self.rows_read = self.rows_read.max(READ_SINGLY);
        if let Some(groups) = self.whole_groups() {
            return Ok(Some(groups));
        }
        if !self.next(Direction::Forward)? {
            return Ok(None);
        }
        let mut batch = Batch::new(1);
        for column in request.columns(0..self.output.len()) {
            batch.set_column(column, Arc::new(Vector::repeat(self.output[column].as_ref(), 1)?));
        }
        Ok(Some(batch))
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.restart();
        let keys = self.keys.expressions();
        self.input
            .skip_to(&bound.for_input(|column| keys.get(column).map_or(Lineage::Unknown, lineage)))
    }

    fn close(&mut self) {
        self.restart();
        self.accumulators.clear();
        self.output.fill(Value::Null);
        (self.group_key, self.row_key) = Default::default();
        self.parts().close();
    }
}
