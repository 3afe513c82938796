//! Groups with aggregates, none of which is complete until the input has ended.

use std::sync::Arc;

use scrollql_engine::{
    Batch, BatchRequest, Bindings, Direction, Edge, Freshness, ListPosition, Operator, Parameter,
    Parts, Result, Row, RowBuffer, RowCopier, ValueRef, Vector,
};

use super::grouper::Grouper;
use super::pass::Pass;
use crate::support::held_columns::{self, LEAST_BATCHED, row_at};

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
            Some(Groups::Columns(columns)) => columns[index].get(row_at(self.position)),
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
        let mut position = self.position;
        let Groups::Columns(columns) = self.groups()? else {
            let mut copier = std::mem::take(&mut self.copier);
            let batch = copier.next_batch(self, width, request);
            self.copier = copier;
            return batch;
        };
        let batch = held_columns::next_batch(columns, columns[0].len(), &mut position, request);
        self.position = position;
        Ok(batch)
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
        let current = row_at(self.position);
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
        let current = row_at(self.position);
        self.copier = RowCopier::default();
        match self.groups()? {
            Groups::Rows(rows) => rows.visit(current),
            columns => Ok(current < columns.len()),
        }
    }
}
