//! The operator for a window that only ranks its rows, and so holds none.

use scrollql_engine::{
    Batch, BatchRequest, Context, Direction, Edge, Evaluator, Input, Operator, Parts, Result, Row,
    SortBound, ValueRef, Vector,
};

use super::partition::skip_partitions;
use super::{Window, WindowFunction};
use crate::support::ranks::{RankKeys, Ranker, Ranks};
use crate::support::{any_order, encode_key};

impl WindowFunction {
    /// Which of a row's ranks this is, if it is one.
    pub(crate) fn as_rank(&self) -> Option<fn(&Ranks) -> i64> {
        match self {
            Self::RowNumber => Some(|ranks| ranks.row_number),
            Self::Rank => Some(|ranks| ranks.rank),
            Self::DenseRank => Some(|ranks| ranks.dense_rank),
            _ => None,
        }
    }
}

pub(super) struct RankingOperator {
    input: Input,
    /// For the partition's keys and the order's.
    evaluators: [Evaluator; 2],
    partition_columns: Vec<usize>,
    calls: Vec<fn(&Ranks) -> i64>,
    ranker: Ranker,
    scratch: RankKeys,
    /// Whether `skip_to` has already moved to the next row.
    is_ahead: bool,
}

impl RankingOperator {
    /// `None` if the window has any other call.
    pub(super) fn new(window: &Window, context: &Context) -> Result<Option<Self>> {
        let Some(calls) = window.calls.iter().map(|call| call.function.as_rank()).collect() else {
            return Ok(None);
        };
        Ok(Some(Self {
            input: context.input(&window.input)?,
            evaluators: [window.partition.keys.evaluator(), window.order.keys.evaluator()],
            partition_columns: window.partition_columns(),
            calls,
            ranker: Ranker::default(),
            scratch: RankKeys::default(),
            is_ahead: false,
        }))
    }

    fn restart(&mut self) {
        self.ranker.ranks = Ranks::default();
        self.is_ahead = false;
    }
}

impl Operator for RankingOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.restart();
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        if !std::mem::take(&mut self.is_ahead) && !self.input.next(direction)? {
            return Ok(false);
        }
        let [partition, order] = &mut self.evaluators;
        encode_key(partition, &self.input, any_order(), &mut self.scratch.partition)?;
        encode_key(order, &self.input, any_order(), &mut self.scratch.order)?;
        self.ranker.rank_row(&mut self.scratch);
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match index.checked_sub(self.input.plan().fields().len()) {
            Some(call) => Ok(ValueRef::Integer(self.calls[call](&self.ranker.ranks))),
            None => self.input.column(index),
        }
    }

    fn prefers_batches(&mut self) -> bool {
        !self.is_ahead && self.input.prefers_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let width = self.input.plan().fields().len();
        let [partition, order] = &mut self.evaluators;
        let read = request.columns(0..width).chain(partition.columns()).chain(order.columns());
        let Some(mut batch) = self.input.next_batch(request.with_columns(read))? else {
            return Ok(None);
        };
        let partition = self.input.evaluate(partition, &mut batch)?;
        let order = self.input.evaluate(order, &mut batch)?;
        let ranks = self.ranker.rank_rows(&partition, &order, batch.len())?;
        let mut ranked = Batch::new(batch.len());
        for column in request.columns(0..width + self.calls.len()) {
            let values = match column.checked_sub(width) {
                Some(call) => {
                    Vector::from(Vec::from_iter(ranks.iter().map(self.calls[call]))).into()
                }
                None => batch.column(column)?,
            };
            ranked.set_column(column, values);
        }
        Ok(Some(ranked))
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.restart();
        skip_partitions(&mut self.input, &self.partition_columns, bound)?;
        self.is_ahead = self.input.is_on_row();
        Ok(())
    }

    fn close(&mut self) {
        (self.ranker, self.scratch) = Default::default();
        self.parts().close();
    }
}
