//! A count that is kept, and repaired, as a list is.

use std::sync::Arc;

use scrollql_engine::{
    Bindings, Capabilities, Context, Description, Direction, Edge, Estimate, Fields, Freshness,
    Input, ListPosition, Operator, Parameter, Parts, Plan, PlanNode, Properties, Result, Row,
    Snapshot, ValueRef, bail,
};

use super::definition::List;
use super::keeper::{Keeper, LEAST_WORK};
use crate::support;

/// How a plan tells the number of a list's rows.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Counting {
    /// It has that many.
    Rows,
    /// It has one row, whose first column is the number.
    Value,
}

/// A positional plan with no columns, and as many rows as a list. `ordinary` is run if no count is kept.
pub fn count(ordinary: Plan, counting: Counting, list: Arc<List>) -> Plan {
    Plan::new(KeptCount { ordinary, counting, list })
}

/// The number of a list's rows, from what is kept or else from an ordinary plan that is expected to take `work`.
pub(super) fn count_with(
    keeper: &mut Keeper,
    ordinary: &mut Input,
    counting: Counting,
    work: f64,
) -> Result<u128> {
    if let Some(held) = keeper.find(Some(work))? {
        return Ok(held.version.contents.rows());
    }
    let read_before = ordinary.rows_read();
    let rows = match counting {
        Counting::Rows => support::count_rows(ordinary)?,
        Counting::Value => {
            ordinary.rewind(Edge::Start)?;
            match ordinary.next(Direction::Forward)?.then(|| ordinary.column(0)).transpose()? {
                Some(ValueRef::Integer(rows @ 0..)) => rows.unsigned_abs().into(),
                _ => bail!(Contract, "the plan for a count gave none"),
            }
        }
    };
    if (ordinary.rows_read() - read_before) as f64 >= LEAST_WORK / 2.0 || keeper.is_forced() {
        keeper.keep_count(rows);
    }
    Ok(rows)
}

struct KeptCount {
    ordinary: Plan,
    counting: Counting,
    list: Arc<List>,
}

impl PlanNode for KeptCount {
    fn describe(&self) -> Description {
        Description::new("KeptCount")
    }

    fn properties(&self) -> Properties {
        let ordinary = self.ordinary.estimate();
        Properties::new(Fields::default())
            .capabilities(Capabilities::LIST)
            .estimate(Estimate::list(ordinary.rows, ordinary.total(), 0.0))
            .uses(self.list.parameters().cloned())
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.ordinary)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(KeptCountOperator {
            keeper: Keeper::new(&self.list, &[], context).counted(),
            ordinary: context.input(&self.ordinary)?,
            counting: self.counting,
            rows: None,
            position: ListPosition::START,
        }))
    }
}

struct KeptCountOperator {
    keeper: Keeper,
    ordinary: Input,
    counting: Counting,
    rows: Option<u128>,
    position: ListPosition,
}

impl Operator for KeptCountOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || self.count())?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, _: usize) -> Result<ValueRef<'_>> {
        bail!(Contract, "a kept count has no columns")
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.ordinary)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.keeper.open(snapshot);
        self.ordinary.open(snapshot)
    }

    fn close(&mut self) {
        self.rows = None;
        self.keeper.close();
        self.ordinary.close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let rows = self.rows.take();
        let mut freshness = self.keeper.bind(bindings);
        freshness |= self.ordinary.bind(bindings)?;
        self.rows = rows.filter(|_| freshness == Freshness::Fresh);
        Ok(freshness)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.rows = None;
        self.keeper.unbind(parameters);
        self.ordinary.unbind(parameters);
    }

    fn count(&mut self) -> Result<u128> {
        let work = self.ordinary.plan().estimate().total();
        let rows = self.rows.map_or_else(
            || count_with(&mut self.keeper, &mut self.ordinary, self.counting, work),
            Ok,
        )?;
        Ok(*self.rows.insert(rows))
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        Ok(row < self.count()?)
    }
}
