//! The sort, and the top-N that is a sort with a slice.

use std::ops::Range;

use scrollql_engine::storage::{Key, RecordWriter};
use scrollql_engine::{
    Batch, BatchRequest, Bindings, Capabilities, Context, Description, Direction, Edge, Evaluator,
    Freshness, Input, ListPosition, Operator, Parameter, Parts, Plan, PlanNode, Properties, Result,
    RowCopier, SortOrder, ValueRef,
};

use crate::position::limit::{Bounds, Extent};
use crate::support::batch_keys::encode_row;
use crate::support::external_sort::{ColumnSorter, Sorted, SortedColumns, Sorter};
use crate::support::held_columns::{LEAST_BATCHED, row_at};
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
            is_long: self.bounds.expected()[1].min(self.input.estimate().rows)
                >= LEAST_BATCHED as f64,
            outcome: None,
            position: ListPosition::START,
            copier: RowCopier::default(),
        }))
    }
}

struct SortOperator {
    input: Input,
    /// For the keys and the bounds.
    evaluators: [Evaluator; 2],
    orders: Vec<SortOrder>,
    context: Context,
    /// Whether enough rows are expected for batches.
    is_long: bool,
    /// Kept until it is stale.
    outcome: Option<Outcome>,
    position: ListPosition,
    /// For batches that were promised before the outcome turned out to be records.
    copier: RowCopier,
}

enum Outcome {
    Columns(SortedColumns),
    /// The entries in the slice are the rows of the result.
    Records {
        sorted: Sorted,
        slice: Range<usize>,
    },
}

impl Outcome {
    fn spilled(columns: &SortedColumns) -> Result<Self> {
        Ok(Self::Records { sorted: columns.to_tape()?, slice: 0..columns.len })
    }

    fn len(&self) -> usize {
        match self {
            Self::Columns(columns) => columns.len,
            Self::Records { slice, .. } => slice.len(),
        }
    }
}

impl SortOperator {
    fn outcome(&mut self) -> Result<&mut Outcome> {
        if self.outcome.is_none() {
            self.outcome = Some(self.sort()?);
        }
        Ok(self.outcome.as_mut().expect("it has just been made"))
    }

    fn sort(&mut self) -> Result<Outcome> {
        let [_, bounds] = &mut self.evaluators;
        let Extent { offset, limit } = Extent::evaluate(bounds)?;
        let clamp = |count: u128| usize::try_from(count).unwrap_or(usize::MAX);
        let wanted = clamp(offset)..limit.map_or(usize::MAX, |limit| clamp(offset + limit));
        let mut sorter = Sorter::keeping(wanted.end, &self.context);
        self.input.rewind(Edge::Start)?;
        if !wanted.is_empty() {
            if self.keeps_most_rows(wanted.end)
                && self.input.prefers_batches()
                && let Some(mut columns) = self.sort_columns(wanted.clone(), &mut sorter)?
            {
                return if columns.try_reserve() {
                    Ok(Outcome::Columns(columns))
                } else {
                    Outcome::spilled(&columns)
                };
            }
            self.push_records(&mut sorter)?;
        }
        let sorted = sorter.finish()?;
        let slice = wanted.start.min(sorted.len())..wanted.end.min(sorted.len());
        Ok(Outcome::Records { sorted, slice })
    }

    /// If not, it is better to drop the rows that cannot be among the first so many.
    fn keeps_most_rows(&self, kept: usize) -> bool {
        const ALWAYS_FEW: usize = 1 << 16;
        kept > ALWAYS_FEW && 4.0 * kept as f64 >= self.input.plan().estimate().rows
    }

    /// `None` if the rows are too many for it. The rows that were read by then are in `sorter`.
    fn sort_columns(
        &mut self,
        wanted: Range<usize>,
        sorter: &mut Sorter,
    ) -> Result<Option<SortedColumns>> {
        let [key_values, _] = &mut self.evaluators;
        let width = self.input.plan().fields().len();
        let mut columns = ColumnSorter::new(width, &self.context);
        while let Some(mut batch) = self.input.next_batch(BatchRequest::for_columns(0..width))? {
            let keys = self.input.evaluate(key_values, &mut batch)?;
            if !columns.push(&batch, &keys, &self.orders)? {
                return columns.hand_over(sorter).map(|()| None);
            }
        }
        columns.finish(wanted).map(Some)
    }

    /// Reads the rest of the input.
    fn push_records(&mut self, sorter: &mut Sorter) -> Result<()> {
        let [key_values, _] = &mut self.evaluators;
        let mut key = Key::new();
        let mut writer = RecordWriter::default();
        let width = self.input.plan().fields().len();
        while self.input.prefers_batches()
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
        while self.input.next(Direction::Forward)? {
            support::encode_key(key_values, &self.input, self.orders.iter().copied(), &mut key)?;
            if sorter.wants(&key) {
                sorter.push(&key, writer.encode(&self.input, width)?)?;
            }
        }
        Ok(())
    }
}

impl Operator for SortOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        self.copier = RowCopier::default();
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || self.count())?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match &self.outcome {
            Some(Outcome::Columns(sorted)) => sorted.columns[index].get(row_at(self.position)),
            Some(Outcome::Records { sorted, .. }) => sorted.entry().record().get(index),
            None => Ok(ValueRef::Null),
        }
    }

    fn prefers_batches(&mut self) -> bool {
        match &self.outcome {
            Some(Outcome::Columns(sorted)) => sorted.len >= LEAST_BATCHED,
            Some(Outcome::Records { .. }) => false,
            None => self.is_long && self.input.prefers_batches(),
        }
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let mut position = self.position;
        let Outcome::Columns(sorted) = self.outcome()? else {
            let width = self.input.plan().fields().len();
            let mut copier = std::mem::take(&mut self.copier);
            let batch = copier.next_batch(self, width, request);
            self.copier = copier;
            return batch;
        };
        let batch = sorted.next_batch(&mut position, request);
        self.position = position;
        Ok(batch)
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn close(&mut self) {
        self.outcome = None;
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let freshness = self.parts().bind(bindings);
        self.outcome.take_if(|_| !matches!(freshness, Ok(Freshness::Fresh)));
        freshness
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.outcome = None;
        self.parts().unbind(parameters);
    }

    fn pause(&mut self) -> Result<()> {
        if let Some(Outcome::Columns(sorted)) = &self.outcome
            && !sorted.fit_a_block()
        {
            self.outcome = Some(Outcome::spilled(sorted)?);
        }
        if let Some(Outcome::Records { sorted, .. }) = &mut self.outcome {
            sorted.release()?;
        }
        self.input.pause()
    }

    fn resume(&mut self) -> Result<()> {
        let current = row_at(self.position);
        if let Some(Outcome::Records { sorted, slice }) = &mut self.outcome {
            sorted.visit(slice.start.saturating_add(current))?;
        }
        self.input.resume()
    }

    fn count(&mut self) -> Result<u128> {
        Ok(self.outcome()?.len() as u128)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        self.copier = RowCopier::default();
        let current = row_at(self.position);
        match self.outcome()? {
            outcome if current >= outcome.len() => Ok(false),
            Outcome::Columns(_) => Ok(true),
            Outcome::Records { sorted, slice } => sorted.visit(slice.start + current),
        }
    }
}
