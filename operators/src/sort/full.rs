//! The sort, and the top-N that is a sort with a slice.

use std::ops::Range;

use scrollql_engine::storage::{Key, RecordWriter};
use scrollql_engine::{
    BatchRequest, Bindings, Capabilities, Context, Description, Direction, Edge, Evaluator,
    Freshness, Input, ListPosition, Operator, Parameter, Parts, Plan, PlanNode, Properties, Result,
    SortOrder, ValueRef,
};

use crate::position::limit::{Bounds, Extent};
use crate::support::batch_keys::encode_row;
use crate::support::external_sort::{Sorted, Sorter};
use crate::support::sort_keys::{self, SortKeys};
use crate::{Slice, SortKey, cost, support};

pub(crate) struct Sort {
    input: Plan,
    keys: SortKeys,
    bounds: Bounds,
    name: &'static str,
}

impl Sort {
    pub(crate) fn new(input: Plan, keys: &[SortKey], slice: Option<&Slice>) -> Result<Self> {
        let keys = SortKeys::new(keys, input.fields())?;
        let name = if slice.is_some() { "TopN" } else { "Sort" };
        Ok(Self { input, keys, bounds: slice.unwrap_or(&Slice::all()).compile()?, name })
    }
}

impl PlanNode for Sort {
    fn describe(&self) -> Description {
        Description::new(self.name)
            .detail(sort_keys::describe("by ", &self.keys, self.input.fields()))
            .detail(self.bounds.describe())
    }

    fn properties(&self) -> Properties {
        let kept = self.bounds.expected().iter().sum();
        Properties::new(self.input.fields().clone())
            .order(self.keys.columns().map_while(|key| key).collect::<Vec<_>>())
            .capabilities(Capabilities::LIST)
            .estimate(self.bounds.estimate(cost::sort(self.input.estimate(), kept)))
            .evaluates(&self.keys.keys)
            .evaluates(&self.bounds.0)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(SortOperator {
            input: context.input(&self.input)?,
            evaluators: [self.keys.keys.evaluator(), self.bounds.0.evaluator()],
            orders: self.keys.orders.clone(),
            context: context.clone(),
            sorted: None,
            slice: 0..0,
            position: ListPosition::START,
        }))
    }
}

struct SortOperator {
    input: Input,
    /// For the keys and the bounds.
    evaluators: [Evaluator; 2],
    orders: Vec<SortOrder>,
    context: Context,
    /// Kept until it is stale.
    sorted: Option<Sorted>,
    /// Its entries that are rows of the result.
    slice: Range<usize>,
    position: ListPosition,
}

impl SortOperator {
    fn sort(&mut self) -> Result<Sorted> {
        let [key_values, bounds] = &mut self.evaluators;
        let Extent { offset, limit } = Extent::evaluate(bounds)?;
        let clamp = |count: u128| usize::try_from(count).unwrap_or(usize::MAX);
        let wanted = limit.map_or(usize::MAX, |limit| clamp(offset + limit));
        let mut sorter = Sorter::keeping(wanted, &self.context);
        let mut key = Key::new();
        let mut writer = RecordWriter::default();
        self.input.rewind(Edge::Start)?;
        let width = self.input.plan().fields().len();
        while limit != Some(0)
            && self.input.prefers_batches()
            && let Some(mut batch) = self.input.next_batch(BatchRequest::for_columns(0..width))?
        {
            let keys = self.input.evaluate(key_values, &mut batch)?;
            for row in sorter.contenders(&keys, &self.orders, batch.len()).iter() {
                encode_row(&keys, row, &self.orders, &mut key)?;
                if sorter.wants(&key) {
                    sorter.push(&key, writer.encode(&batch.row(row), width)?)?;
                }
            }
        }
        while limit != Some(0) && self.input.next(Direction::Forward)? {
            support::encode_key(key_values, &self.input, self.orders.iter().copied(), &mut key)?;
            if sorter.wants(&key) {
                sorter.push(&key, writer.encode(&self.input, width)?)?;
            }
        }
        let sorted = sorter.finish()?;
        self.slice = clamp(offset).min(sorted.len())..wanted.min(sorted.len());
        Ok(sorted)
    }
}

impl Operator for SortOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || self.count())?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.sorted.as_ref().map_or(Ok(ValueRef::Null), |sorted| sorted.entry().record().get(index))
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn close(&mut self) {
        self.sorted = None;
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let outcome = self.parts().bind(bindings);
        self.sorted.take_if(|_| !matches!(outcome, Ok(Freshness::Fresh)));
        outcome
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.sorted = None;
        self.parts().unbind(parameters);
    }

    fn pause(&mut self) -> Result<()> {
        self.sorted.iter_mut().try_for_each(Sorted::release)?;
        self.input.pause()
    }

    fn resume(&mut self) -> Result<()> {
        self.sorted.iter_mut().try_for_each(Sorted::revisit)?;
        self.input.resume()
    }

    fn count(&mut self) -> Result<u128> {
        if self.sorted.is_none() {
            self.sorted = Some(self.sort()?);
        }
        Ok(self.slice.len() as u128)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        let count = self.count()?;
        let start = self.slice.start;
        self.sorted
            .as_mut()
            .filter(|_| row < count)
            .map_or(Ok(false), |sorted| sorted.visit(start + row as usize))
    }
}
