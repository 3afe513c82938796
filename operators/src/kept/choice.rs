//! The operator that answers from a kept list where there is one or should be, and otherwise by an ordinary plan.

use std::sync::Arc;

use scrollql_engine::{
    Bindings, Capabilities, Context, Description, Direction, Edge, Freshness, Input, ListPosition,
    Operator, Parameter, Plan, PlanNode, Program, Properties, Result, Row, Scalar, Snapshot, Value,
    ValueRef,
};

use super::count::{Counting, count_with};
use super::definition::{Deferred, List};
use super::keeper::{Held, Keeper, LEAST_WORK, unless_failed};

/// A cursor's rows before this one are its first rows, which never wait for a build.
const FIRST_ROWS: u128 = 1000;

/// What is asked of a list.
#[non_exhaustive]
pub enum Request {
    /// Some rows, to be read forward. They are the first rows if `offset` is 0. `key` is the place that they
    /// begin at, of which an ordinary plan may use only a part.
    Slice { offset: Scalar, key: Vec<Scalar> },
    /// All that a positional plan can do. `count` is the list of the same rows with no arrangement.
    Scroll { count: Arc<List> },
}

/// A plan that gives the rows of `ordinary`, or the same rows from `kept`, which reads `list`.
pub fn choose(ordinary: Plan, kept: Deferred<Plan>, list: Arc<List>, request: Request) -> Plan {
    let mut parameters = ordinary.parameters().to_vec();
    match &request {
        Request::Slice { key, .. } => {
            parameters.extend(Program::new(key.iter().cloned()).parameters().cloned())
        }
        Request::Scroll { count } => parameters.extend(count.parameters().cloned()),
    }
    Plan::new(KeptChoice(Arc::new(Choice { ordinary, kept, list, request, parameters })))
}

struct KeptChoice(Arc<Choice>);

struct Choice {
    ordinary: Plan,
    kept: Deferred<Plan>,
    list: Arc<List>,
    request: Request,
    /// All that either plan needs beside those of the list.
    parameters: Vec<Parameter>,
}

impl PlanNode for KeptChoice {
    fn describe(&self) -> Description {
        Description::new("KeptList")
    }

    fn properties(&self) -> Properties {
        let Choice { ordinary, list, request, parameters, .. } = &*self.0;
        let properties = Properties::new(ordinary.fields().clone())
            .order(ordinary.order())
            .estimate(ordinary.estimate())
            .uses(list.parameters().chain(parameters).cloned());
        match request {
            Request::Slice { .. } => properties,
            Request::Scroll { .. } => properties.capabilities(Capabilities::LIST),
        }
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.0.ordinary)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let Choice { ordinary, list, request, parameters, .. } = &*self.0;
        Ok(Box::new(ChoiceOperator {
            keeper: Keeper::new(list, parameters, context).counted(),
            counter: match request {
                Request::Scroll { count } => Some(Keeper::new(count, &[], context).counted()),
                Request::Slice { .. } => None,
            },
            ordinary: context.input(ordinary)?,
            kept: None,
            choice: Arc::clone(&self.0),
            context: context.clone(),
            run: Run::default(),
            rows_accounted: 0,
            position: ListPosition::START,
        }))
    }
}

struct ChoiceOperator {
    choice: Arc<Choice>,
    context: Context,
    keeper: Keeper,
    counter: Option<Keeper>,
    ordinary: Input,
    /// Made when a list is first used, and open only while one is held.
    kept: Option<Input>,
    run: Run,
    /// How many of the ordinary plan's rows read have been charged to the list.
    rows_accounted: u64,
    position: ListPosition,
}

/// What holds for one snapshot and one set of parameter values.
#[derive(Default)]
struct Run {
    /// The furthest request for which the list has been considered.
    considered: Option<Depth>,
    /// Present while the rows come from the list.
    held: Option<Held>,
    has_run_ordinary: bool,
    count: Option<u128>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Depth {
    FirstRows,
    Deep,
}

impl ChoiceOperator {
    fn active(&mut self) -> &mut Input {
        match &mut self.kept {
            Some(kept) if self.run.held.is_some() => kept,
            _ => &mut self.ordinary,
        }
    }

    /// Takes up the list if it is there, or if the request may wait for it and it is time to build it.
    fn consider(&mut self, depth: Depth) -> Result<()> {
        if self.run.held.is_some() || self.run.considered >= Some(depth) {
            return Ok(());
        }
        let first_rows_work = self.choice.ordinary.estimate().cost_of(0.0, 50.0);
        let is_forced = self.keeper.is_forced();
        let mut held = match depth {
            Depth::FirstRows if is_forced => None,
            Depth::FirstRows if first_rows_work < LEAST_WORK => None,
            Depth::FirstRows => self.keeper.find(Some(first_rows_work))?,
            Depth::Deep => self.keeper.find(None)?,
        };
        if held.is_none() && (depth == Depth::Deep || is_forced) {
            held = self.keeper.build_if_justified()?;
        }
        if held.is_some() && unless_failed(self.open_kept().map(Some))?.is_some() {
            self.run.held = held;
            if self.run.considered.is_some() || self.run.count.is_some() {
                // Whatever the ordinary plan has spooled is no longer needed.
                self.ordinary.open(self.keeper.snapshot())?;
            }
        }
        self.run.considered = Some(depth);
        Ok(())
    }

    fn open_kept(&mut self) -> Result<()> {
        let kept = match &mut self.kept {
            Some(kept) => kept,
            None => self
                .kept
                .insert(self.context.input(self.choice.kept.get(|| self.keeper.environment())?)?),
        };
        kept.open(self.keeper.snapshot())?;
        kept.bind(self.keeper.bindings()).map(drop)
    }

    /// Does something with the list if one is held, and otherwise, or if that fails, with the ordinary plan.
    fn attempt<T>(&mut self, action: impl Fn(&mut Input) -> Result<T>) -> Result<T> {
        if self.run.held.is_some() {
            if let Some(outcome) = unless_failed(action(self.active()).map(Some))? {
                return Ok(outcome);
            }
            self.run.considered = Some(Depth::Deep);
            self.let_go();
        }
        self.run.has_run_ordinary = true;
        action(&mut self.ordinary)
    }

    fn let_go(&mut self) {
        self.kept.iter_mut().for_each(Input::close);
        self.run.held = None;
    }

    /// Charges the list with what the ordinary plan has done. Rows read miss the work of sorting and
    /// hashing, so a run that has read many is charged at least its estimate.
    fn account(&mut self) {
        if !std::mem::take(&mut self.run.has_run_ordinary) {
            return;
        }
        let rows_read = self.ordinary.rows_read();
        let rows = (rows_read - std::mem::replace(&mut self.rows_accounted, rows_read)) as f64;
        if rows >= LEAST_WORK / 2.0 {
            let estimate = self.choice.ordinary.estimate();
            let expected = if self.counter.is_some() {
                estimate.cost_of(estimate.rows / 2.0, 1.0)
            } else {
                estimate.total()
            };
            self.keeper.spend(rows.max(expected).max(LEAST_WORK), &self.choice.ordinary);
        }
    }

    fn end_run(&mut self) {
        self.account();
        self.let_go();
        self.run = Run::default();
    }

    fn first_of_slice(&mut self, offset: &Scalar) -> Result<bool> {
        let is_first = matches!(
            offset.evaluate(self.keeper.bindings()),
            Ok(Value::Integer(0) | Value::Null) | Err(_)
        );
        self.consider(if is_first { Depth::FirstRows } else { Depth::Deep })?;
        self.position = ListPosition::Row(0);
        self.attempt(|input| {
            input.rewind(Edge::Start).and_then(|()| input.next(Direction::Forward))
        })
    }

    fn keepers(&mut self) -> impl Iterator<Item = &mut Keeper> {
        [&mut self.keeper].into_iter().chain(&mut self.counter)
    }
}

impl Operator for ChoiceOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        match &self.choice.request {
            Request::Slice { .. } if self.position != ListPosition::START => {
                self.active().next(direction)
            }
            Request::Slice { offset, .. } => self.first_of_slice(&offset.clone()),
            Request::Scroll { .. } => self
                .position
                .neighbour(direction, || self.count())?
                .map_or(Ok(false), |row| self.seek(row)),
        }
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.kept
            .as_ref()
            .filter(|_| self.run.held.is_some())
            .unwrap_or(&self.ordinary)
            .column(index)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.keepers().for_each(|keeper| keeper.open(snapshot));
        self.ordinary.open(snapshot)
    }

    fn close(&mut self) {
        self.end_run();
        self.keepers().for_each(Keeper::close);
        self.ordinary.close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        // What was spent belongs to the list of the old values.
        self.account();
        let mut freshness = Freshness::Fresh;
        self.keepers().for_each(|keeper| freshness |= keeper.bind(bindings));
        if freshness != Freshness::Fresh {
            self.end_run();
        }
        freshness |= self.ordinary.bind(bindings)?;
        Ok(freshness)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.end_run();
        self.keepers().for_each(|keeper| keeper.unbind(parameters));
        self.kept.iter_mut().chain([&mut self.ordinary]).for_each(|input| input.unbind(parameters));
    }

    fn pause(&mut self) -> Result<()> {
        self.active().pause()
    }

    fn resume(&mut self) -> Result<()> {
        self.active().resume()
    }

    fn count(&mut self) -> Result<u128> {
        let rows = match (&self.run.held, self.run.count, &mut self.counter) {
            (_, Some(rows), _) => rows,
            (Some(held), ..) => held.version.contents.rows(),
            (None, None, None) => self.ordinary.count()?,
            (None, None, Some(counter)) => {
                let work = self.choice.ordinary.estimate().total();
                self.run.has_run_ordinary = true;
                count_with(counter, &mut self.ordinary, Counting::Rows, work)?
            }
        };
        Ok(*self.run.count.insert(rows))
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        // Whoever reads on from the first rows is served well by the plan that gave them.
        let is_onward = self.position.row().is_some_and(|last| last.abs_diff(row) <= 1);
        let depth = if row < FIRST_ROWS || is_onward { Depth::FirstRows } else { Depth::Deep };
        let is_first_jump = depth == Depth::Deep && self.run.considered < Some(depth);
        self.position = ListPosition::Row(row);
        self.consider(depth)?;
        let is_there = self.attempt(|input| input.seek(row))?;
        if is_first_jump {
            self.account();
        }
        Ok(is_there)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        Ok(self.position.row())
    }
}
