//! Between rows and batches, in both directions.

use std::sync::Arc;

use crate::batch::MOST_TEXT_BYTES;
use crate::storage::VectorBuilder;
use crate::{
    Batch, BatchRequest, Bindings, Direction, Edge, Error, Freshness, Operator, Parameter, Parts,
    Result, Snapshot, ValueRef,
};

/// Makes batches of an operator that has only rows to give, for one pass.
#[derive(Default)]
#[doc(hidden)]
pub struct RowCopier {
    is_exhausted: bool,
    /// An error that comes after the rows that were last delivered.
    failure: Option<Error>,
}

impl RowCopier {
    /// Whether the operator has ended or failed, so that nothing but this copier may go on with the pass.
    pub fn is_finished(&self) -> bool {
        self.is_exhausted || self.failure.is_some()
    }

    pub fn next_batch(
        &mut self,
        operator: &mut dyn Operator,
        width: usize,
        request: BatchRequest,
    ) -> Result<Option<Batch>> {
        self.failure.take().map_or(Ok(()), Err)?;
        if self.is_exhausted {
            return Ok(None);
        }
        let mut columns =
            Vec::from_iter(request.columns(0..width).map(|c| (c, VectorBuilder::default())));
        let mut len = 0;
        let mut copy = || {
            let mut text_bytes = 0;
            while len < request.rows() && text_bytes < MOST_TEXT_BYTES {
                if !operator.next(Direction::Forward)? {
                    return Ok(true);
                }
                text_bytes = 0;
                for (column, builder) in &mut columns {
                    builder.push(operator.column(*column)?)?;
                    text_bytes += builder.text_size();
                }
                len += 1;
            }
            Ok(false)
        };
        let outcome = copy();
        let mut batch = Batch::new(len);
        for (column, builder) in columns {
            batch.set_column(column, Arc::new(builder.finish()));
        }
        self.is_exhausted = matches!(outcome, Ok(true));
        self.failure = outcome.err();
        Ok(Some(batch))
    }
}

/// Computes the rows of a [`Batched`] operator.
pub trait BatchProducer: Send {
    /// Goes before the first row.
    fn rewind(&mut self) -> Result<()>;

    /// As in [`Operator::next_batch`].
    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>>;

    /// The inputs and evaluators, as in [`Operator::parts`].
    fn parts(&mut self) -> Parts<'_> {
        Parts::default()
    }

    /// As in [`Operator::open`].
    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.parts().open(snapshot)
    }

    /// As in [`Operator::close`].
    fn close(&mut self) {
        self.parts().close();
    }

    /// As in [`Operator::bind`].
    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        self.parts().bind(bindings)
    }

    /// As in [`Operator::unbind`].
    fn unbind(&mut self, parameters: &[Parameter]) {
        self.parts().unbind(parameters);
    }
}

/// Makes a forward operator of a [`BatchProducer`], which can be read by batches or a row at a time.
pub struct Batched<P> {
    producer: P,
    width: usize,
    /// The batch whose rows are being delivered singly, and how many have been.
    current: Batch,
    delivered: usize,
}

impl<P: BatchProducer + 'static> Batched<P> {
    /// The operator for a node of so many columns, ready to return from
    /// [`PlanNode::operator`](crate::PlanNode::operator).
    pub fn boxed(producer: P, width: usize) -> Box<dyn Operator> {
        Box::new(Self { producer, width, current: Batch::new(0), delivered: 0 })
    }

    fn take_undelivered(&mut self) -> Option<Batch> {
        let mut current = std::mem::replace(&mut self.current, Batch::new(0));
        current.split_off(std::mem::take(&mut self.delivered))
    }
}

impl<P: BatchProducer + 'static> Operator for Batched<P> {
    fn rewind(&mut self, _: Edge) -> Result<()> {
        self.take_undelivered();
        self.producer.rewind()
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        while self.delivered == self.current.len() {
            let request = BatchRequest::for_columns(0..self.width);
            let Some(batch) = self.producer.next_batch(request)? else { return Ok(false) };
            self.current = batch;
            self.delivered = 0;
        }
        self.delivered += 1;
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.current.row(self.delivered - 1).get(index)
    }

    fn prefers_batches(&mut self) -> bool {
        true
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        self.take_undelivered()
            .map_or_else(|| self.producer.next_batch(request), |rest| Ok(Some(rest)))
    }

    fn parts(&mut self) -> Parts<'_> {
        self.producer.parts()
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.producer.open(snapshot)
    }

    fn close(&mut self) {
        self.take_undelivered();
        self.producer.close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        self.producer.bind(bindings)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.producer.unbind(parameters);
    }
}
