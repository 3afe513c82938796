//! The hash aggregate: groups whose rows arrive in any order.

use std::sync::Arc;

use scrollql_engine::storage::Key;
use scrollql_engine::{
    BatchRequest, Buffered, Capabilities, Context, Description, Direction, Edge, Evaluator, Input,
    Operator, Parts, Plan, PlanNode, Producer, Progress, Properties, Reservation, Result, Row,
    RowBuffer, ValueRef, Vector, bail,
};

use super::accumulators::Accumulators;
use super::overflow::Overflow;
use super::{Call, Grouping, READ_SINGLY};
use crate::cost;
use crate::support::batch_keys::{BatchKeys, NO_KEY, encode_row};
use crate::support::key_set::{KeySet, Numbered};
use crate::support::{any_order, encode_key};

// Places in `evaluators`.
const KEYS: usize = 0;
const ARGUMENTS: usize = 1;

pub(crate) struct HashAggregate(Grouping);

impl HashAggregate {
    pub(crate) fn new(grouping: Grouping) -> Result<Self> {
        if grouping.key_count() == 0 {
            bail!(Invalid, "there are no keys to group by; use aggregate");
        }
        Ok(Self(grouping))
    }
}

impl PlanNode for HashAggregate {
    fn describe(&self) -> Description {
        self.0.describe("HashAggregate")
    }

    fn properties(&self) -> Properties {
        let estimate = cost::hash_aggregate(self.0.input.estimate(), self.0.expected_groups());
        self.0.properties().capabilities(Capabilities::LIST).estimate(estimate)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.0.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let grouper = Grouper {
            input: context.input(&self.0.input)?,
            evaluators: [self.0.of.keys.evaluator(), self.0.of.arguments.evaluator()],
            key_count: self.0.key_count(),
            calls: self.0.of.calls.clone(),
            groups: KeySet::default(),
            overflow: None,
            rows_read: 0,
            key: Key::new(),
            memory: context.reservation(),
            context: context.clone(),
        };
        Ok(Buffered::boxed(grouper, context))
    }
}

struct Grouper {
    input: Input,
    /// For the keys and the arguments.
    evaluators: [Evaluator; 2],
    key_count: usize,
    calls: Vec<Call>,
    groups: KeySet,
    /// Present once there is no room for more groups.
    overflow: Option<Overflow>,
    /// Since the input was rewound.
    rows_read: usize,
    key: Key,
    memory: Reservation,
    context: Context,
}

/// The rows of a batch, with the group of each.
struct Grouped {
    keys: Vec<Arc<Vector>>,
    arguments: Vec<Arc<Vector>>,
    groups: Vec<u32>,
    /// The first row of each group that is new.
    first_rows: Vec<usize>,
}

impl Grouped {
    fn key_of(&self, row: usize) -> impl Iterator<Item = Result<ValueRef<'_>>> {
        self.keys.iter().map(move |values| values.get(row))
    }
}

impl Grouper {
    /// Moves to the next row of a group that is in memory.
    #[inline]
    fn next_row(&mut self) -> Result<Option<Numbered>> {
        let [keys, arguments] = &mut self.evaluators;
        while self.input.next(Direction::Forward)? {
            encode_key(keys, &self.input, any_order(), &mut self.key)?;
            let Some(overflow) = &mut self.overflow else {
                return Ok(Some(self.groups.add(&self.key)));
            };
            match self.groups.find(&self.key) {
                Some(number) => return Ok(Some(Numbered { number, is_new: false })),
                None => overflow.push(
                    &self.key,
                    keys.values(&self.input).chain(arguments.values(&self.input)),
                )?,
            }
        }
        Ok(None)
    }

    /// Reads so many rows at most, and finds their groups. Those that are not in memory go to the overflow.
    fn next_batch(&mut self, most_rows: usize) -> Result<Option<Grouped>> {
        let [keys, arguments] = &mut self.evaluators;
        let request = BatchRequest::for_columns(keys.columns().chain(arguments.columns()));
        let Some(mut batch) = self.input.next_batch(request.at_most(most_rows))? else {
            return Ok(None);
        };
        let keys = self.input.evaluate(keys, &mut batch)?;
        let arguments = self.input.evaluate(arguments, &mut batch)?;
        let rows = BatchKeys::for_groups(&keys, batch.len());
        let Some(overflow) = &mut self.overflow else {
            let mut known = self.groups.len() as u32;
            let groups = rows.add_to(&mut self.groups)?;
            let mut first_rows = Vec::new();
            if (known as usize) < self.groups.len() {
                for (row, group) in groups.iter().enumerate() {
                    if *group == known {
                        first_rows.push(row);
                        known += 1;
                    }
                }
            }
            return Ok(Some(Grouped { keys, arguments, groups, first_rows }));
        };
        let groups = rows.find_in(&self.groups)?;
        for row in (0..groups.len()).filter(|row| groups[*row] == NO_KEY) {
            encode_row(&keys, row, &[], &mut self.key)?;
            overflow
                .push(&self.key, keys.iter().chain(&arguments).map(|values| values.get(row)))?;
        }
        Ok(Some(Grouped { keys, arguments, groups, first_rows: Vec::new() }))
    }

    fn account(&mut self, states: usize) {
        const MOST_GROUPS: usize = 1 << 31;
        let has_room = self.memory.try_grow_to(self.groups.size() + states);
        if !has_room || self.groups.len() >= MOST_GROUPS {
            self.overflow = Some(Overflow::new(&self.context));
        }
    }

    /// With nothing to accumulate, a group is complete as soon as it is found. The first rows are read singly, and a
    /// batch is no longer than the rows before it, so a parent that stops early has paid for few that it did not need.
    fn find_more_groups(&mut self, rows: &mut RowBuffer) -> Result<bool> {
        let delivered = rows.len();
        while rows.len() == delivered {
            if self.rows_read >= READ_SINGLY && self.input.prefers_batches() {
                let known = self.groups.len();
                let Some(batch) = self.next_batch(self.rows_read)? else { return Ok(false) };
                self.rows_read += batch.groups.len();
                for row in batch.first_rows.iter().skip(delivered.saturating_sub(known)) {
                    rows.push_values(batch.key_of(*row))?;
                }
            } else {
                let Some(group) = self.next_row()? else { return Ok(false) };
                self.rows_read += 1;
                if group.is_new && group.number == delivered {
                    rows.push_values(self.evaluators[KEYS].values(&self.input))?;
                }
            }
            if self.overflow.is_none() {
                self.account(0);
            }
        }
        Ok(true)
    }

    fn aggregate_all(&mut self, rows: &mut RowBuffer) -> Result<()> {
        let mut keys = self.context.row_buffer();
        let mut accumulators = Accumulators::new(&self.calls, &self.context);
        while self.input.prefers_batches()
            && let Some(batch) = self.next_batch(usize::MAX)?
        {
            for row in &batch.first_rows {
                keys.push_values(batch.key_of(*row))?;
                accumulators.add_group();
            }
            accumulators.add_rows(&batch.groups, &batch.arguments)?;
            if !batch.first_rows.is_empty() {
                self.account(accumulators.size());
            }
        }
        while let Some(group) = self.next_row()? {
            if group.is_new {
                keys.push_values(self.evaluators[KEYS].values(&self.input))?;
                accumulators.add_group();
                self.account(accumulators.size());
            }
            accumulators
                .add_values(group.number, self.evaluators[ARGUMENTS].values(&self.input))?;
        }
        self.groups = KeySet::default();
        accumulators.finish()?;
        (0..keys.len()).try_for_each(|group| {
            self.context.check_cancelled()?;
            keys.visit(group)?;
            rows.push_values(
                (0..self.key_count)
                    .map(|column| keys.column(column))
                    .chain(accumulators.results(group)),
            )
        })
    }
}

impl Producer for Grouper {
    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn produce(&mut self, rows: &mut RowBuffer) -> Result<Progress> {
        if self.groups.len() == 0 {
            self.input.rewind(Edge::Start)?;
        }
        // After a pause, the groups that were delivered are found again, and passed over.
        let mut delivered = rows.len();
        if !self.calls.is_empty() {
            self.aggregate_all(rows)?;
        } else {
            if self.find_more_groups(rows)? {
                return Ok(Progress::More);
            }
            delivered -= self.groups.len();
        }
        let overflow = self.overflow.take();
        self.forget();
        if let Some(overflow) = overflow {
            let mut groups = overflow.aggregate(self.key_count, &self.calls, &self.context)?;
            for group in delivered..groups.len() {
                groups.visit(group)?;
                rows.push_record(groups.entry().bytes())?;
            }
        }
        Ok(Progress::Done)
    }

    fn forget(&mut self) {
        (self.groups, self.overflow, self.rows_read) = Default::default();
        self.memory.release();
    }

    fn pause(&mut self) -> Result<()> {
        if self.groups.size() > self.memory.block_bytes() {
            self.forget();
        }
        self.input.pause()
    }
}
