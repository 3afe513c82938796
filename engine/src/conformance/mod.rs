//! The conformance kit: checks a plan against the operator contract.

mod batches;
mod reference;
#[cfg(test)]
mod tests;
mod walk;

use self::reference::{Reference, violation};
use self::walk::Walk;
use crate::{
    Bindings, CancelToken, Capabilities, Direction, Edge, Environment, ErrorKind, Input, Landing,
    Marker, MemoryBudget, Plan, Result, Snapshot, Value,
};

/// Checks that the topmost operator of a plan keeps the contract for what its node declares.
///
/// One forward pass in a fresh tree is taken as the truth, and must have the declared types and
/// order. Seeded random walks then move, rewind, count, seek, skip, pause, mark, restore, rebind and
/// reopen, and every step must agree with that pass. So must its batches. Give it a result of a few to a
/// few thousand rows; `docs/operators.md` has an example.
#[derive(Clone, Debug)]
#[must_use]
pub struct Conformance {
    plan: Plan,
    environment: Environment,
    other_bindings: Vec<Bindings>,
    other_snapshots: Vec<Snapshot>,
}

impl Conformance {
    /// A check of a plan in an environment.
    pub fn new(plan: &Plan, environment: &Environment) -> Self {
        let plan = plan.clone();
        let environment = environment.clone();
        Self { plan, environment, other_bindings: Vec::new(), other_snapshots: Vec::new() }
    }

    /// Also switches between the environment's parameter values and these.
    pub fn also_with(mut self, bindings: Bindings) -> Self {
        self.other_bindings.push(bindings);
        self
    }

    /// Also reopens the plan on another snapshot, and restores markers there. Rows that look the
    /// same in both are taken to be unchanged, so a markable plan should show its keys.
    pub fn also_on(mut self, snapshot: Snapshot) -> Self {
        self.other_snapshots.push(snapshot);
        self
    }

    /// Runs the checks. A breach gives [`ErrorKind::Contract`], with the steps that led to it.
    pub fn check(&self) -> Result<()> {
        let memory = MemoryBudget::new(self.environment.memory.limit());
        let base = self.environment.clone().with_memory(memory.clone());
        let snapshots = [&base.snapshot].into_iter().chain(&self.other_snapshots);
        let mut references = Vec::new();
        for snapshot in snapshots {
            let bindings = [&base.bindings].into_iter().chain(&self.other_bindings);
            let on_snapshot = bindings.map(|bindings| {
                let environment = Environment { snapshot: snapshot.clone(), ..base.clone() };
                Reference::record(&self.plan, environment.with_bindings(bindings.clone()))
            });
            references.push(on_snapshot.collect::<Result<Vec<_>>>()?);
        }
        for seed in 0..8 {
            let mut input = Walk::new(&self.plan, &references, seed)?.run()?;
            input.close();
            memory.forget_all();
            if memory.used() > 0 {
                return Err(violation(&self.plan, "it holds reserved memory after close"));
            }
        }
        if self.plan.capabilities().contains(Capabilities::DYNAMIC) {
            for other in &references[1..] {
                self.check_markers_across(&references[0][0], &other[0])?;
                self.check_markers_across(&other[0], &references[0][0])?;
            }
        }
        references
            .iter()
            .flatten()
            .try_for_each(|reference| batches::check(&self.plan, reference))?;
        self.check_recovery(&references[0][0])
    }

    /// Cancels in mid-result. After a rewind, no half-done work may show.
    fn check_recovery(&self, reference: &Reference) -> Result<()> {
        let cancel = CancelToken::default();
        let environment = reference.environment.clone().with_cancel(cancel.clone());
        let mut input = Input::start(&self.plan, &environment)?;
        for _ in 0..reference.rows.len() / 2 {
            input.next(Direction::Forward)?;
        }
        cancel.cancel();
        if !input.next(Direction::Forward).is_err_and(|e| e.kind() == ErrorKind::Cancelled) {
            return Err(violation(&self.plan, "it goes on after it is cancelled"));
        }
        cancel.reset();
        input.rewind(Edge::Start)?;
        if !reference::same_rows(
            &reference::drain(&mut input, Direction::Forward)?,
            &reference.rows,
        ) {
            return Err(violation(&self.plan, "it gives other rows when rewound after an error"));
        }
        Ok(())
    }

    /// Restores markers of `before` in `after`. The rows on either side of each must make up the
    /// new result, and no unchanged row may have crossed over.
    fn check_markers_across(&self, before: &Reference, after: &Reference) -> Result<()> {
        let mut marking = Input::start(&self.plan, &before.environment)?;
        let stride = before.rows.len().div_ceil(100);
        for position in 0..before.rows.len() {
            marking.next(Direction::Forward)?;
            if position % stride != 0 {
                continue;
            }
            let mut marker = Marker::default();
            marking.mark(&mut marker)?;
            let mut restored = Input::start(&self.plan, &after.environment)?;
            restored.restore(&mut marker.reader())?;
            let mut rows = reference::drain(&mut restored, Direction::Backward)?;
            rows.reverse();
            let rows_before = rows.len();
            if restored.restore(&mut marker.reader())? == Landing::OnRow {
                rows.push(reference::current_row(&restored)?);
            }
            let first_after = rows.len();
            rows.extend(reference::drain(&mut restored, Direction::Forward)?);

            let keeps_its_side = |(now, row): (usize, &Vec<Value>)| {
                let then =
                    before.only_position_of(row).filter(|_| after.only_position_of(row).is_some());
                then.is_none_or(|then| {
                    (then < position) == (now < rows_before)
                        && (then > position) == (now >= first_after)
                })
            };
            if !reference::same_rows(&rows, &after.rows)
                || !rows.iter().enumerate().all(keeps_its_side)
            {
                let problem = format!("its marker for row {position} misleads on another snapshot");
                return Err(violation(&self.plan, &problem));
            }
        }
        Ok(())
    }
}
