//! Telling a cursor which of its rows changed, by the rules that repair a list.
//!
//! The rules give the affected rows before and after, here with all the cursor's columns. A key that only one
//! side has was removed or inserted, and one whose row differs was updated. The position of each is its rank
//! in the old list or the new.

use scrollql_engine::storage::{Record, Stamp};
use scrollql_engine::{
    Bindings, Context, Direction, Edge, Environment, FoundChanges, Result, Row, RowChanges,
    Snapshot, ValueRef, bail,
};

use super::definition::{Definition, Step};
use super::keeper::{LEAST_REPAIR_ALLOWANCE, most_changes_within};
use super::repair::Repairer;
use super::runner::Runner;

/// The plans that find a cursor's changes.
pub struct Tracing {
    /// Its entries store the cursor's columns.
    pub definition: Definition,
    /// Takes the values of a key, and gives the number of rows before it.
    pub rank: Step,
    /// Whether a kept list stands behind the rank, so that many cost little more than a few.
    pub is_rank_kept: bool,
}

impl Tracing {
    /// See [`ChangeFinder::trace`](scrollql_engine::ChangeFinder::trace).
    pub fn trace(
        &self,
        stamp: &Stamp,
        old: &Snapshot,
        new: &Environment,
        most: usize,
    ) -> Result<FoundChanges> {
        let context = Context::root(&self.definition.rows, new);
        let repairer = Repairer {
            definition: &self.definition,
            bindings: &new.bindings,
            before: old,
            after: &new.snapshot,
        };
        let mut found = FoundChanges::default();
        found.changes = self.changes(stamp, &repairer, &mut Runner::new(&context), most)?;
        found.rows_read = context.rows_read();
        Ok(found)
    }

    fn changes(
        &self,
        stamp: &Stamp,
        repairer: &Repairer<'_>,
        runner: &mut Runner,
        most: usize,
    ) -> Result<Option<RowChanges>> {
        // The other way is to read both lists.
        let most_work = (2.0 * self.definition.cost).max(LEAST_REPAIR_ALLOWANCE);
        let Some(difference) = stamp.difference(repairer.after, most_changes_within(most_work))?
        else {
            return Ok(None);
        };
        let affected =
            runner.within(most_work, |runner| repairer.affected(&difference.rows, runner))?;
        let Some(affected) = affected.flatten() else { return Ok(None) };

        let [mut removed, mut inserted, mut updated] = [const { Vec::new() }; 3];
        for rows in affected.rows.values() {
            match rows.each_ref().map(|row| row.as_deref().map(Record::new)) {
                [Some(old), None] => removed.push(old),
                [None, Some(new)] => inserted.push(new),
                [Some(old), Some(new)] if self.differ(old, new)? => updated.push(new),
                _ => {}
            }
        }
        let count = removed.len() + inserted.len() + updated.len();
        let ranking =
            if self.is_rank_kept { 0.0 } else { count as f64 * self.rank.plan.estimate().total() };
        if count > most || ranking > most_work {
            return Ok(None);
        }
        let mut changes = RowChanges::default();
        changes.removed = self.positions(&removed, repairer.before, repairer.bindings, runner)?;
        changes.inserted = self.positions(&inserted, repairer.after, repairer.bindings, runner)?;
        changes.updated = self.positions(&updated, repairer.after, repairer.bindings, runner)?;
        Ok(Some(changes))
    }

    fn differ(&self, old: Record<'_>, new: Record<'_>) -> Result<bool> {
        let mut columns = 0..self.definition.stored;
        columns.try_fold(false, |differs, column| {
            Ok(differs || !old.get(column)?.is_identical(new.get(column)?))
        })
    }

    fn positions(
        &self,
        rows: &[Record<'_>],
        snapshot: &Snapshot,
        bindings: &Bindings,
        runner: &mut Runner,
    ) -> Result<Vec<u128>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let mut key = Bindings::new();
        runner.with(&self.rank.plan, snapshot, bindings, |_, rank| {
            let position = |row: &Record<'_>| {
                self.rank.set(|index| row.get(self.definition.key[index].column), &mut key)?;
                rank.bind(&key)?;
                rank.rewind(Edge::Start)?;
                match rank.next(Direction::Forward)?.then(|| rank.column(0)).transpose()? {
                    Some(ValueRef::Integer(before)) => Ok(u128::from(before.unsigned_abs()) + 1),
                    _ => bail!(Contract, "the plan for a rank gave none"),
                }
            };
            rows.iter().map(position).collect()
        })
    }
}
