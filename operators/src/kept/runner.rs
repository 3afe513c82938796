//! Runs the plans of a definition, within a limit on their work.

use std::collections::HashMap;

use scrollql_engine::{
    Allowance, Bindings, Context, Freshness, Input, Plan, PlanNode, Result, Row, Snapshot,
};

use super::definition::{Definition, Step};
use super::writer::ListWriter;
use crate::support;
use crate::support::weighted_tree::{LeafStore, Tree};

/// The work of starting a plan with new parameters and looking a few rows up.
pub(super) const WORK_PER_RUN: u64 = 40;

pub(super) struct Runner {
    pub(super) context: Context,
    allowance: Allowance,
    /// Closed, by the address of their plan's node, which each keeps alive. They are made once, so that
    /// an explanation shows each once.
    idle: HashMap<usize, Input>,
}

fn address(plan: &Plan) -> usize {
    std::ptr::from_ref::<dyn PlanNode>(plan.node()).addr()
}

impl Runner {
    pub(super) fn new(context: &Context) -> Self {
        let allowance = Allowance::default();
        Self { context: context.with_allowance(&allowance), allowance, idle: HashMap::new() }
    }

    /// Does some work, or gives `None` if it takes more than `most`.
    pub(super) fn within<T>(
        &mut self,
        most: f64,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.allowance.set(most as u64);
        let outcome = work(self);
        let has_run_out = self.allowance.remaining() == 0;
        self.allowance.set(u64::MAX);
        match outcome {
            Err(_) if has_run_out => self.context.check_cancelled().map(|()| None),
            outcome => outcome.map(Some),
        }
    }

    /// Lends `work` the operators of a plan, open on a snapshot.
    pub(super) fn with<T>(
        &mut self,
        plan: &Plan,
        snapshot: &Snapshot,
        bindings: &Bindings,
        work: impl FnOnce(&mut Self, &mut Input) -> Result<T>,
    ) -> Result<T> {
        let mut input =
            self.idle.remove(&address(plan)).map_or_else(|| self.context.input(plan), Ok)?;
        let started = input.open(snapshot).and_then(|()| input.bind(bindings));
        let outcome = started.and_then(|_| work(self, &mut input));
        input.close();
        self.idle.insert(address(plan), input);
        outcome
    }

    /// Lends `work` what weighs a definition's entries.
    pub(super) fn weighing<T>(
        &mut self,
        definition: &Definition,
        snapshot: &Snapshot,
        bindings: &Bindings,
        work: impl FnOnce(&mut Self, &mut Scales<'_>) -> Result<T>,
    ) -> Result<T> {
        let Some(step) = &definition.weighing else { return work(self, &mut Scales(None)) };
        let first_column = definition.rows.fields().len() - step.parameters.len();
        self.with(&step.plan, snapshot, bindings, |runner, input| {
            let bindings = Bindings::new();
            work(
                runner,
                &mut Scales(Some(Weigher { step, first_column, input, bindings, last: None })),
            )
        })
    }

    pub(super) fn build(
        &mut self,
        definition: &Definition,
        snapshot: &Snapshot,
        bindings: &Bindings,
    ) -> Result<Tree> {
        let store = LeafStore::new(self.context.reservation());
        let mut writer = ListWriter::new(definition, &store, 0);
        self.weighing(definition, snapshot, bindings, |runner, scales| {
            runner.with(&definition.rows, snapshot, bindings, |runner, input| {
                writer.write_all(input, &mut |row| scales.weigh(row), &runner.context)
            })
        })?;
        writer.finish()
    }
}

/// Says how many rows of the list an entry stands for: one, unless the list is weighted.
pub(super) struct Scales<'a>(Option<Weigher<'a>>);

struct Weigher<'a> {
    step: &'a Step,
    first_column: usize,
    input: &'a mut Input,
    bindings: Bindings,
    last: Option<u128>,
}

impl Scales<'_> {
    pub(super) fn weigh(&mut self, row: &dyn Row) -> Result<u128> {
        let Some(Weigher { step, first_column, input, bindings, last }) = &mut self.0 else {
            return Ok(1);
        };
        step.set(|index| row.column(*first_column + index), bindings)?;
        let is_as_before = input.bind(bindings)? == Freshness::Fresh;
        let weight =
            last.filter(|_| is_as_before).map_or_else(|| support::count_rows(input), Ok)?;
        Ok(*last.insert(weight))
    }
}
