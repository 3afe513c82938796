//! The running direct-access cursor.

use std::sync::Arc;

use scrollql_engine::{
    Bindings, BoundPart, Context, Direction, Edge, ErrorKind, Freshness, ListPosition, Operator,
    OrderedColumn, Parameter, Result, Row, Snapshot, SortBound, ValueRef,
};

use super::cache::{KeptWeights, Weigher};
use super::finder::Finder;
use super::loops_fallback::LoopsFallback;
use super::node::Definition;
use super::residual_sort::{OrdinalSpool, Sweep};
use super::tables::Tables;

pub(super) struct DirectAccessOperator {
    definition: Arc<Definition>,
    tables: Tables,
    weigher: Weigher,
    /// Made for the first count or jump, or as soon as an earlier run's weights are found.
    finder: Option<Finder>,
    /// Present while the current row comes from it.
    fallback: Option<LoopsFallback>,
    /// Closed.
    last_walk: Option<LoopsFallback>,
    /// How far the last fallback came.
    walked: u128,
    /// Whether earlier weights have been looked for, and the fallback considered.
    has_begun: bool,
    spool: Option<OrdinalSpool>,
    position: ListPosition,
    /// Whether the tables are on the current row.
    is_loaded: bool,
    product_position: i64,
}

impl DirectAccessOperator {
    pub(super) fn new(definition: &Arc<Definition>, context: &Context) -> Self {
        let tables = Tables::new(&definition.tree, &definition.parameters, context);
        Self {
            weigher: Weigher::new(&tables),
            spool: definition.residual.as_ref().map(|_| OrdinalSpool::new(&tables)),
            definition: Arc::clone(definition),
            tables,
            finder: None,
            fallback: None,
            last_walk: None,
            walked: 0,
            has_begun: false,
            position: ListPosition::START,
            is_loaded: false,
            product_position: 0,
        }
    }

    fn forget(&mut self) {
        self.finder = None;
        self.has_begun = false;
        self.is_loaded = false;
        self.end_walk();
        self.spool.iter_mut().for_each(OrdinalSpool::clear);
    }

    fn begin_walk(&mut self, toward: u128) -> Result<()> {
        self.fallback =
            LoopsFallback::toward(toward, &self.definition, &mut self.tables, &mut self.last_walk)?;
        Ok(())
    }

    fn end_walk(&mut self) {
        if let Some(fallback) = self.fallback.take() {
            self.last_walk.insert(fallback).close();
        }
    }

    fn adopt(&mut self, weights: Arc<KeptWeights>) -> Result<()> {
        self.finder = Some(Finder::over(weights, &self.definition, &self.tables)?);
        Ok(())
    }

    /// Counts the rows, weighing them first if need be.
    fn prepare(&mut self) -> Result<u128> {
        let definition = &*self.definition;
        let tables = &mut self.tables;
        let finder = match &mut self.finder {
            Some(finder) => finder,
            None => self.finder.insert(Finder::new(definition, &mut self.weigher, tables)?),
        };
        match &definition.residual {
            Some(residual) => Sweep { definition, residual, finder, tables }.count(),
            None => Ok(finder.total()),
        }
    }

    /// Says whether the row exists, or gives `None` if it takes weights to say.
    fn try_walking(&mut self, row: u128) -> Result<Option<bool>> {
        if !self.has_begun && self.finder.is_none() {
            // Weights too large to count by are no use, and the first rows can do without them.
            let found = self.weigher.find(&self.definition.tree, &self.tables)?;
            if found.is_none_or(|weights| self.adopt(weights).is_err()) {
                self.begin_walk(row)?;
            }
            self.has_begun = true;
        }
        let outcome = self
            .fallback
            .as_mut()
            .filter(|_| self.finder.is_none())
            .map_or(Ok(None), |fallback| fallback.seek(row))?;
        if outcome.is_none() {
            self.end_walk();
        }
        Ok(outcome)
    }

    fn load(&mut self) -> Result<()> {
        let (Some(finder), outputs) = (&self.finder, &self.definition.outputs) else {
            return Ok(());
        };
        self.tables.load_all(&outputs.reading, finder.offsets())?;
        if outputs.has_position() {
            self.product_position = self.tables.position(finder.offsets())?;
        }
        self.is_loaded = true;
        Ok(())
    }
}

impl Operator for DirectAccessOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || self.count())?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match (&self.fallback, self.definition.outputs.columns.get(index)) {
            (Some(fallback), _) => fallback.column(index),
            (None, Some(column)) => self.tables.column(*column),
            (None, None) => Ok(ValueRef::Integer(self.product_position)),
        }
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.tables.open(snapshot)
    }

    fn close(&mut self) {
        self.forget();
        self.walked = 0;
        self.tables.close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let outcome = self.tables.bind(bindings);
        if !matches!(outcome, Ok(Freshness::Fresh)) {
            self.forget();
        }
        outcome
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.forget();
        self.last_walk.iter_mut().for_each(|fallback| fallback.unbind(parameters));
        self.tables.unbind(parameters);
    }

    fn pause(&mut self) -> Result<()> {
        self.tables.release();
        self.spool.iter_mut().for_each(OrdinalSpool::clear);
        self.fallback.as_mut().map_or(Ok(()), LoopsFallback::pause)
    }

    fn resume(&mut self) -> Result<()> {
        match &mut self.fallback {
            Some(fallback) => fallback.resume(),
            None if self.is_loaded => self.load(),
            None => Ok(()),
        }
    }

    /// Uses as much of the bound as the virtual steps give, and leaves the rest to the caller.
    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.position = ListPosition::START;
        let definition = &*Arc::clone(&self.definition);
        let Definition { keys, outputs, residual: Some(residual), .. } = definition else {
            return Ok(());
        };
        let over_tables = |part: &BoundPart| {
            Some(OrderedColumn::new(*outputs.columns.get(part.key.column)?, part.key.order))
        };
        let given = keys.columns().take(keys.orders.len() - residual.orders.len());
        let parts = bound.parts().iter().zip(given).map_while(|(part, key)| {
            Some((key.filter(|key| over_tables(part) == Some(*key))?, part.value))
        });
        let (columns, values): (Vec<_>, Vec<_>) = parts.unzip();
        let bound = SortBound::new(columns, values);
        self.prepare()?;
        if let Some(finder) = &mut self.finder {
            let mut sweep = Sweep { definition, residual, finder, tables: &mut self.tables };
            let passed = sweep.rows_before(&outputs.reading, |row| bound.skips(row))?;
            self.position = passed.checked_sub(1).map_or(ListPosition::START, ListPosition::Row);
        }
        Ok(())
    }

    fn count(&mut self) -> Result<u128> {
        self.prepare()
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        self.is_loaded = false;
        self.walked = self.fallback.as_ref().map_or(self.walked, LoopsFallback::steps);
        if let Some(found) = self.try_walking(row)? {
            return Ok(found);
        }
        match self.prepare() {
            Ok(count) if row >= count => return Ok(false),
            Ok(_) => {}
            // What cannot be positioned can still be read in order.
            Err(error) if error.kind() == ErrorKind::Overflow && row <= self.walked => {
                self.begin_walk(0)?;
                let found =
                    self.fallback.as_mut().map_or(Ok(false), |fallback| fallback.persist_to(row));
                if matches!(found, Ok(true)) {
                    return found;
                }
                self.end_walk();
                return found.and(Err(error));
            }
            Err(error) => return Err(error),
        }
        let definition = &*self.definition;
        let tables = &mut self.tables;
        if let Some(finder) = &mut self.finder {
            let row = match definition.residual.as_ref().zip(self.spool.as_mut()) {
                Some((residual, spool)) => {
                    spool.translate(row, &mut Sweep { definition, residual, finder, tables })?
                }
                None => row,
            };
            finder.go(row, definition.order.steps.len(), definition, tables)?;
        }
        self.load().map(|()| true)
    }
}
