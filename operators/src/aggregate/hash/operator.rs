//! Groups with aggregates, none of which is complete until the input has ended.

use std::sync::Arc;

use scrollql_engine::storage::SelectionVector;
use scrollql_engine::{
    Batch, BatchRequest, Bindings, Direction, Edge, Freshness, ListPosition, Operator, Parameter,
    Parts, Result, Row, RowBuffer, RowCopier, ValueRef, Vector,
};

use super::grouper::Grouper;
use super::pass::{LEAST_BATCHED, Pass};

pub(super) struct HashAggregateOperator {
    grouper: Grouper,
    /// Kept until it is stale.
    groups: Option<Groups>,
    position: ListPosition,
    copier: RowCopier,
}

/// The keys and aggregates of every group.
enum Groups {
    /// In the grouper's share of memory.
    Columns(Vec<Arc<Vector>>),
    /// These can move to disk.
    Rows(Box<RowBuffer>),
}

impl Groups {
    fn len(&self) -> usize {
        match self {
            Self::Columns(columns) => columns[0].len(),
            Self::Rows(rows) => rows.len(),
        }
    }
}

fn size_of_all(columns: &[Arc<Vector>]) -> usize {
    columns.iter().map(|values| values.size()).sum()
}

impl Grouper {
    fn aggregate(&mut self) -> Result<Groups> {
        let columns = Pass::new(self).run()?;
        self.memory.release();
        if !self.has_overflowed() && self.memory.try_grow_to(size_of_all(&columns)) {
            return Ok(Groups::Columns(columns));
        }
        let mut rows = self.rows_of(&columns)?;
        drop(columns);
        self.finish(0, &mut rows).map(|()| Groups::Rows(rows))
    }

    fn rows_of(&self, columns: &[Arc<Vector>]) -> Result<Box<RowBuffer>> {
        let mut rows = Box::new(self.context.row_buffer());
        for row in 0..columns[0].len() {
            self.context.check_cancelled()?;
            rows.push_values(columns.iter().map(|values| values.get(row)))?;
        }
        Ok(rows)
    }
}

impl HashAggregateOperator {
    pub(super) fn new(grouper: Grouper) -> Self {
        let position = ListPosition::START;
        Self { grouper, groups: None, position, copier: RowCopier::default() }
    }

    fn groups(&mut self) -> Result<&mut Groups> {
        let groups = match &mut self.groups {
            Some(groups) => groups,
            none => none.insert(self.grouper.aggregate().inspect_err(|_| self.grouper.forget())?),
        };
        Ok(groups)
    }

    /// The number of the row that the operator is on, or 0 at an end.
    #[inline]
    fn current(&self) -> usize {
        self.position.row().map_or(0, |row| row.try_into().unwrap_or(usize::MAX))
    }

    fn forget(&mut self) {
        self.groups = None;
        self.grouper.forget();
    }
}

impl Operator for HashAggregateOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        self.copier = RowCopier::default();
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || self.count())?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match &self.groups {
            Some(Groups::Columns(columns)) => columns[index].get(self.current()),
            Some(Groups::Rows(rows)) => rows.column(index),
            None => Ok(ValueRef::Null),
        }
    }

    fn prefers_batches(&mut self) -> bool {
        match &self.groups {
            Some(Groups::Rows(_)) => false,
            Some(groups) => groups.len() >= LEAST_BATCHED,
            None => self.grouper.input.plan().estimate().rows >= LEAST_BATCHED as f64,
        }
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let width = self.grouper.key_count + self.grouper.calls.len();
        let start = self.position.row().map_or(0, |row| row as usize + 1);
        let Groups::Columns(columns) = self.groups()? else {
            let mut copier = std::mem::take(&mut self.copier);
            let batch = copier.next_batch(self, width, request);
            self.copier = copier;
            return batch;
        };
        let end = columns[0].len().min(start + request.rows());
        if start >= end {
            return Ok(None);
        }
        let mut batch = Batch::selecting(SelectionVector::Range(start..end));
        request.columns(0..width).for_each(|own| batch.set_column(own, Arc::clone(&columns[own])));
        self.position = ListPosition::Row(end as u128 - 1);
        Ok(Some(batch))
    }

    fn parts(&mut self) -> Parts<'_> {
        self.grouper.parts()
    }

    fn close(&mut self) {
        self.forget();
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let outcome = self.parts().bind(bindings);
        if !matches!(outcome, Ok(Freshness::Fresh)) {
            self.forget();
        }
        outcome
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.forget();
        self.parts().unbind(parameters);
    }

    fn pause(&mut self) -> Result<()> {
        if let Some(Groups::Columns(columns)) = &self.groups
            && size_of_all(columns) > self.grouper.memory.block_bytes()
        {
            self.groups = Some(Groups::Rows(self.grouper.rows_of(columns)?));
            self.grouper.memory.release();
        }
        if let Some(Groups::Rows(rows)) = &mut self.groups {
            rows.release()?;
        }
        self.grouper.input.pause()
    }

    fn resume(&mut self) -> Result<()> {
        let current = self.current();
        if let Some(Groups::Rows(rows)) = &mut self.groups {
            rows.visit(current)?;
        }
        self.grouper.input.resume()
    }

    fn count(&mut self) -> Result<u128> {
        Ok(self.groups()?.len() as u128)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        let current = self.current();
        self.copier = RowCopier::default();
        match self.groups()? {
            Groups::Rows(rows) => rows.visit(current),
            columns => Ok(current < columns.len()),
        }
    }
}
