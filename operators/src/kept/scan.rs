//! The operator that reads a kept list, and builds it if it is not there.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{Key, Record};
use scrollql_engine::{
    Bindings, Capabilities, Context, Description, Direction, Edge, Estimate, Evaluator, Fields,
    Freshness, Input, ListPosition, Operator, Parameter, Parts, Plan, PlanNode, Program,
    Properties, Result, Row, Scalar, Snapshot, ValueRef, bail,
};

use super::definition::{List, Step};
use super::keeper::{Held, Keeper};
use super::shared::unpin;
use crate::support::weighted_tree::{Located, Tree};
use crate::{cost, support};

/// How the entries of a list become rows.
pub struct Reading {
    pub fields: Fields,
    /// The first takes an entry's record and gives one row. In a weighted list, a second takes that row
    /// and gives all that the entry stands for. With none, the record is the row.
    pub steps: Vec<Step>,
    /// Only the entries whose keys begin with these values are read, so the list serves as an index.
    pub prefix: Vec<Scalar>,
    /// The name under which to pin the list.
    pub pin: Option<String>,
    /// Whether a [choice](super::choose) above has found the list already.
    pub is_chosen: bool,
    /// How many rows are expected.
    pub rows: f64,
}

/// A positional plan for the rows of a list.
pub fn scan(list: Arc<List>, reading: Reading) -> Plan {
    let inputs = reading.steps.iter().map(|step| step.plan.clone()).collect();
    let prefix = Program::new(reading.prefix.iter().cloned());
    Plan::new(KeptScan { list, reading: Arc::new(reading), inputs, prefix })
}

struct KeptScan {
    list: Arc<List>,
    reading: Arc<Reading>,
    inputs: Vec<Plan>,
    prefix: Program,
}

impl PlanNode for KeptScan {
    fn describe(&self) -> Description {
        let prefix =
            support::show_list("from the key ", self.prefix.expressions(), &Fields::default());
        let weights =
            if self.inputs.len() > 1 { "one weighted entry for each root row" } else { "" };
        Description::new("KeptScan").detail(weights).detail(prefix)
    }

    fn properties(&self) -> Properties {
        let per_row = cost::SEEK_WORK as f64
            + self.inputs.iter().map(|plan| plan.estimate().cost_of(0.0, 1.0)).sum::<f64>();
        Properties::new(self.reading.fields.clone())
            .capabilities(Capabilities::LIST)
            .estimate(Estimate::list(self.reading.rows, 0.0, per_row))
            .uses(self.list.parameters().cloned())
            .evaluates(&self.prefix)
            .supplies(self.reading.steps.iter().flat_map(|step| step.parameters.iter().cloned()))
    }

    fn inputs(&self) -> &[Plan] {
        &self.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let keeper = Keeper::new(&self.list, &[], context);
        Ok(Box::new(KeptScanOperator {
            keeper: if self.reading.is_chosen { keeper } else { keeper.counted() },
            reading: Arc::clone(&self.reading),
            steps: self.inputs.iter().map(|plan| context.input(plan)).collect::<Result<_>>()?,
            prefix: self.prefix.evaluator(),
            context: context.clone(),
            held: None,
            range: None,
            located: None,
            entry: 0,
            arguments: vec![Bindings::new(); self.inputs.len()],
            expanded: None,
            position: ListPosition::START,
        }))
    }
}

struct KeptScanOperator {
    keeper: Keeper,
    reading: Arc<Reading>,
    steps: Vec<Input>,
    prefix: Evaluator,
    context: Context,
    held: Option<Held>,
    /// The rows of the list that have the prefix.
    range: Option<Range<u128>>,
    /// The page of the current row, and its entry there.
    located: Option<Located>,
    entry: usize,
    /// For each step.
    arguments: Vec<Bindings>,
    /// The first row of the entry that the steps are bound to.
    expanded: Option<u128>,
    position: ListPosition,
}

fn tree_of(held: Option<&Held>) -> Result<&Tree> {
    match held.and_then(|held| held.version.contents.tree()) {
        Some(tree) => Ok(tree),
        None => bail!(Contract, "a kept count was read as a list"),
    }
}

impl KeptScanOperator {
    fn forget(&mut self) {
        self.held = None;
        self.located = None;
        self.forget_range();
    }

    fn forget_range(&mut self) {
        self.range = None;
        self.expanded = None;
    }

    fn range(&mut self) -> Result<Range<u128>> {
        if let Some(range) = &self.range {
            return Ok(range.clone());
        }
        if self.held.is_none() {
            let held = self.held.insert(self.keeper.find_or_build()?);
            if let Some(name) = &self.reading.pin {
                unpin(name, self.context.memory());
                held.list.state.lock().pins.push(name.clone());
            }
        }
        let tree = tree_of(self.held.as_ref())?;
        let mut key = Key::new();
        let has_null = support::encode_key(&mut self.prefix, &(), support::any_order(), &mut key)?;
        let range = if has_null { 0..0 } else { tree.rows_under(&mut key)? };
        Ok(self.range.insert(range).clone())
    }

    /// Goes to a row of the whole list, which must have it.
    fn load(&mut self, row: u128) -> Result<()> {
        if !self.located.as_ref().is_some_and(|located| located.has_row(row)) {
            self.located = tree_of(self.held.as_ref())?.locate(row)?;
        }
        let Some(located) = &self.located else { return lost_row() };
        self.context.note_row_read()?;
        self.entry = located.index_of(row);
        let first_row = located.first_row_of(self.entry);
        let Some((lookup, expansion)) = self.steps.split_first_mut() else { return Ok(()) };
        if self.expanded.take() != Some(first_row) {
            let record = Record::new(located.page.entry(self.entry).record);
            self.reading.steps[0].set(|index| record.get(index), &mut self.arguments[0])?;
            lookup.bind(&self.arguments[0])?;
            lookup.rewind(Edge::Start)?;
            if !lookup.next(Direction::Forward)? {
                return lost_row();
            }
            if let [expansion] = expansion {
                self.reading.steps[1].set(|index| lookup.column(index), &mut self.arguments[1])?;
                expansion.bind(&self.arguments[1])?;
            }
        }
        if let [expansion] = expansion
            && !expansion.seek(row - first_row)?
        {
            return lost_row();
        }
        self.expanded = Some(first_row);
        Ok(())
    }
}

fn lost_row() -> Result<()> {
    bail!(Contract, "a kept list has a row that its tables do not")
}

impl Operator for KeptScanOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || self.count())?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match (self.steps.last(), &self.located) {
            (Some(last), _) => last.column(index),
            (None, Some(located)) => Record::new(located.page.entry(self.entry).record).get(index),
            (None, None) => bail!(Contract, "a kept list was read while it was on no row"),
        }
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.steps).and_evaluator(&mut self.prefix)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.keeper.open(snapshot);
        self.parts().open(snapshot)
    }

    fn close(&mut self) {
        self.forget();
        self.keeper.close();
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let mut freshness = self.keeper.bind(bindings);
        if freshness != Freshness::Fresh {
            self.forget();
        }
        let of_parts = self.parts().bind(bindings);
        if !matches!(of_parts, Ok(Freshness::Fresh)) {
            self.forget_range();
        }
        freshness |= of_parts?;
        Ok(freshness)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.forget();
        self.keeper.unbind(parameters);
        self.parts().unbind(parameters);
    }

    fn count(&mut self) -> Result<u128> {
        self.range().map(|range| range.end - range.start)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        let range = self.range()?;
        let is_there = row < range.end - range.start;
        if is_there {
            self.load(range.start + row)?;
        }
        Ok(is_there)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        Ok(self.position.row())
    }
}
