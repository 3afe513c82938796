//! The hash aggregate: groups whose rows arrive in any order.

use scrollql_engine::storage::Key;
use scrollql_engine::{
    Buffered, Capabilities, Context, Description, Direction, Edge, Evaluator, Input, Operator,
    Parts, Plan, PlanNode, Producer, Progress, Properties, Reservation, Result, RowBuffer, bail,
};

use super::accumulators::Accumulators;
use super::{Call, Grouping};
use crate::cost;
use crate::key_set::{KeySet, Numbered};
use crate::support::{any_order, encode_key};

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
    key: Key,
    memory: Reservation,
    context: Context,
}

impl Grouper {
    /// Moves to the next row and finds its group. A new group's keys are added to `keys`.
    #[inline]
    fn next_row(&mut self, keys: &mut RowBuffer) -> Result<Option<Numbered>> {
        if !self.input.next(Direction::Forward)? {
            return Ok(None);
        }
        encode_key(&mut self.evaluators[0], &self.input, any_order(), &mut self.key)?;
        let group = self.groups.add(&self.key);
        if group.is_new {
            self.memory.grow_to(self.groups.size())?;
            keys.push_values(self.evaluators[0].values(&self.input))?;
        }
        Ok(Some(group))
    }

    fn aggregate_all(&mut self, rows: &mut RowBuffer) -> Result<()> {
        let mut keys = RowBuffer::new(self.context.reservation());
        let (mut accumulators, mut memory) =
            (Accumulators::new(&self.calls), self.context.reservation());
        while let Some(group) = self.next_row(&mut keys)? {
            if group.is_new {
                accumulators.add_group();
            }
            accumulators.add_row(group.number, &mut self.evaluators[1], &self.input)?;
            memory.grow_to(accumulators.size())?;
        }
        self.forget();
        (0..keys.len()).try_for_each(|group| {
            self.context.check_cancelled()?;
            let keys = (0..self.key_count).map(|column| keys.get(group, column));
            rows.push_values(keys.chain(accumulators.results(group)))
        })
    }
}

impl Producer for Grouper {
    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn produce(&mut self, rows: &mut RowBuffer) -> Result<Progress> {
        if rows.is_empty() {
            self.input.rewind(Edge::Start)?;
        }
        if !self.calls.is_empty() {
            return self.aggregate_all(rows).map(|()| Progress::Done);
        }
        // With nothing to accumulate, a group is complete as soon as it is found.
        while let Some(group) = self.next_row(rows)? {
            if group.is_new {
                return Ok(Progress::More);
            }
        }
        self.forget();
        Ok(Progress::Done)
    }

    fn forget(&mut self) {
        self.groups = KeySet::default();
        self.memory.release();
    }
}
