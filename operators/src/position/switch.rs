//! The switch: runs a plan that may be very cheap, and changes to one of known cost if it is not.
//!
//! This is the ski-rental rule. By giving up on the first plan when it has spent about what the second
//! costs, the pair costs at most two or three times the better of the two. Only the second's cost need be known.
//!
//! Say that a fast-forward cursor wants orders over 900 by date, and that scanning and sorting them costs
//! 30,000. The first plan reads an index on date and amount and tests each entry, with a patience of
//! two thirds of that, or 20,000. If one order in 50 qualifies, the first 10 rows cost about 500, and the second plan
//! reads nothing. If only 3 are found before the patience is used up, the switch sorts, passes the first 3 rows of
//! the result, and goes on from the fourth. That has cost 50,000 where foresight would have paid 30,000.
//!
//! SQL Server chooses between the two plans by estimates, as Marc Friedman describes in "Understanding SQL
//! Server Fast_Forward Server Cursors". This operator puts the choice off until the plan runs.

use std::ops::Range;

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{
    Allowance, Bindings, Capabilities, Context, Counter, Description, Direction, Edge, Freshness,
    Input, ListPosition, Operator, Parameter, Parts, Plan, PlanNode, Properties, Result, Row,
    Snapshot, ValueRef,
};

use crate::transform::concat::{check_alike, common_capabilities};

/// How much work the first plan of a [switch](crate::PlanBuilder::or_switch_to) may do, in the
/// units of the [`cost`](crate::cost) module.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Patience {
    limit: u64,
    at_first: u64,
    per_row: u64,
}

impl Patience {
    /// This much in all. The right amount is the cost of the second plan, or a little less.
    pub fn up_to(work: f64) -> Self {
        Self { limit: work as u64, at_first: work as u64, per_row: 0 }
    }

    /// Grants only an eighth at first, and the rest as rows are delivered, all of it by this many.
    /// It suits a first plan that is expected to lose: it goes on only if it proves to be on course.
    pub fn earned_over(self, rows: f64) -> Self {
        Self {
            at_first: self.limit / 8,
            per_row: ((self.limit as f64 / rows).ceil() as u64).max(1),
            ..self
        }
    }
}

pub(crate) struct Switch {
    inputs: [Plan; 2],
    patience: Patience,
}

impl Switch {
    pub(crate) fn new(inputs: [Plan; 2], patience: Patience) -> Result<Self> {
        check_alike(&inputs)?;
        Ok(Self { inputs, patience })
    }
}

impl PlanNode for Switch {
    fn describe(&self) -> Description {
        let Patience { limit, at_first, per_row } = self.patience;
        let rule = match per_row {
            0 => format!("after {limit} units of work"),
            _ => {
                format!("after {at_first} units of work and {per_row} for each row, up to {limit}")
            }
        };
        Description::new("Switch").detail(format_args!("from the first plan to the second {rule}"))
    }

    fn properties(&self) -> Properties {
        let first = &self.inputs[FIRST];
        let is_list = common_capabilities(&self.inputs, Capabilities::LIST) == Capabilities::LIST;
        Properties::new(first.fields().clone())
            .order(first.order())
            .capabilities(if is_list { Capabilities::LIST } else { Capabilities::NONE })
            .estimate(first.estimate())
    }

    fn inputs(&self) -> &[Plan] {
        &self.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let [first, second] = &self.inputs;
        let allowance = Allowance::default();
        context.defer_inputs();
        Ok(Box::new(SwitchOperator {
            inputs: vec![context.with_allowance(&allowance).input(first)?],
            unmade: Some(Unmade {
                plan: second.clone(),
                context: context.clone(),
                snapshot: None,
                bindings: Bindings::new(),
            }),
            patience: self.patience,
            allowance,
            ungranted: 0,
            active: FIRST,
            position: ListPosition::START,
            switches: context.counter("switches"),
        }))
    }
}

const FIRST: usize = 0;
const SECOND: usize = 1;

/// What the second plan is started with. Most runs never switch, and making its operators would be a good part of
/// the work for a few rows.
struct Unmade {
    plan: Plan,
    context: Context,
    snapshot: Option<Snapshot>,
    bindings: Bindings,
}

impl Unmade {
    fn start(&self) -> Result<Input> {
        let mut input = self.context.input(&self.plan)?;
        self.snapshot.iter().try_for_each(|snapshot| input.open(snapshot))?;
        input.bind(&self.bindings).map(|_| input)
    }
}

struct SwitchOperator {
    /// The second is added by the first switch.
    inputs: Vec<Input>,
    unmade: Option<Unmade>,
    patience: Patience,
    allowance: Allowance,
    /// The part of the limit that rows have yet to earn.
    ungranted: u64,
    active: usize,
    position: ListPosition,
    switches: Counter,
}

impl SwitchOperator {
    fn start_afresh(&mut self) {
        self.allowance.set(self.patience.at_first);
        self.position = ListPosition::START;
        self.active = FIRST;
        self.ungranted = self.patience.limit - self.patience.at_first;
    }

    /// Runs a call on the active plan, and again on the second if it was too much for the first.
    #[inline]
    fn attempt<T>(&mut self, call: impl Fn(&mut Input) -> Result<T>) -> Result<T> {
        match call(&mut self.inputs[self.active]) {
            Err(_) if self.active == FIRST && self.allowance.remaining() == 0 => {
                self.switch()?;
                call(&mut self.inputs[SECOND])
            }
            outcome => outcome,
        }
    }

    /// Both plans give one sequence, so the rows already delivered are passed by their number.
    #[cold]
    fn switch(&mut self) -> Result<()> {
        self.inputs.extend(self.unmade.as_ref().map(Unmade::start).transpose()?);
        self.unmade = None;
        self.active = SECOND;
        self.allowance.set(u64::MAX);
        self.switches.add(1);
        let second = &mut self.inputs[SECOND];
        match self.position {
            ListPosition::At(edge) => second.rewind(edge),
            ListPosition::Row(row)
                if second.plan().capabilities().contains(Capabilities::POSITIONAL) =>
            {
                second.seek(row).map(drop)
            }
            ListPosition::Row(row) => {
                second.rewind(Edge::Start)?;
                (0..=row).try_for_each(|_| second.next(Direction::Forward).map(drop))
            }
        }
    }

    fn arrive(&mut self, row: u128, found: bool) -> bool {
        self.position = if found { ListPosition::Row(row) } else { ListPosition::At(Edge::End) };
        let earned = self.patience.per_row.min(self.ungranted);
        self.ungranted -= earned;
        self.allowance.set(self.allowance.remaining().saturating_add(earned));
        found
    }
}

impl Operator for SwitchOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        self.inputs[self.active].rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        let Some(row) = self.position.neighbour(direction, || self.count())? else {
            return Ok(false);
        };
        let found = self.attempt(|input| input.next(direction))?;
        Ok(self.arrive(row, found))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.inputs[self.active].column(index)
    }

    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        self.inputs[self.active].copy_columns(columns, to)
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.start_afresh();
        self.unmade.iter_mut().for_each(|second| second.snapshot = Some(snapshot.clone()));
        self.parts().open(snapshot)
    }

    fn close(&mut self) {
        self.unmade.iter_mut().for_each(|second| second.snapshot = None);
        self.parts().close();
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.unmade.iter_mut().for_each(|second| second.bindings.remove(parameters));
        self.parts().unbind(parameters);
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let mut freshness = self.parts().bind(bindings)?;
        if let Some(second) = &mut self.unmade {
            freshness |= second.bindings.update(second.plan.parameters(), bindings);
        }
        if freshness == Freshness::Stale {
            self.start_afresh();
        }
        Ok(freshness)
    }

    fn resume(&mut self) -> Result<()> {
        self.allowance.suspended(|| Parts::inputs(&mut self.inputs).resume())
    }

    fn count(&mut self) -> Result<u128> {
        self.attempt(Input::count)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::START;
        let found = self.attempt(|input| input.seek(row))?;
        Ok(self.arrive(row, found))
    }
}
