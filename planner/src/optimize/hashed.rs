//! A hash table in place of an index, for a subquery in FROM that is run for many outer rows.
//!
//! With no index on `b.k`, `LATERAL (SELECT ... FROM b WHERE b.k = a.id)` would scan `b` for each row
//! of `a`. Instead, one row that holds `a.id` is hash-joined to `b`. A hash join keeps its table while
//! only the probe side is bound anew, so `b` is read once.

use scrollql_engine::{Comparison, Direction, Estimate, Operation as Logic, Scalar, ScalarKind};
use scrollql_operators::{JoinKind, cost};

use super::access::{Access, conditions};
use super::block::{Block, Term};
use crate::hints::Mechanism;
use crate::physical::Operation;

/// What a row is expected to take in the hash table, which must not spill.
pub(super) const BYTES_PER_ROW: f64 = 64.0;

impl<'q> Block<'_, 'q> {
    /// `terms` are the source's own, and `rows` is how many rows they are expected to keep.
    pub(super) fn hashed_access(
        &self,
        position: usize,
        terms: &[Term<'q>],
        rows: f64,
    ) -> Option<Access<'q>> {
        let source = &self.query.sources[position];
        if self.optimizer.executions <= 1.0 || source.table().is_none() {
            return None;
        }
        let mut keys = Vec::new();
        let mut varying = Vec::new();
        let mut invariant = Vec::new();
        for term in terms {
            match self.outer_key(term.condition, position) {
                Some(sides) => keys.push(sides),
                None if term.condition.columns().all(|id| source.columns.contains(&id)) => {
                    invariant.push(*term)
                }
                None => varying.push(*term),
            }
        }
        if keys.is_empty() {
            return None;
        }
        let accesses = self.accesses(position, &invariant);
        let scans = accesses.iter().map(|access| access.node(Direction::Forward));
        let build = scans.min_by(|a, b| a.estimate.total().total_cmp(&b.estimate.total()))?;
        if !self.optimizer.resources.has_room_for(build.estimate.rows * BYTES_PER_ROW) {
            return None;
        }

        let probe = Operation::OneRow.costing(Estimate::list(1.0, 0.0, 1.0));
        let mut estimate = cost::hash_join(probe.estimate, build.estimate, rows);
        estimate.setup /= self.optimizer.executions;
        let estimate = self.optimizer.hints.forced_cost(Mechanism::Unnest, estimate)?;
        let join = Operation::EquiJoin {
            probe,
            build,
            kind: JoinKind::Inner,
            keys,
            terms: conditions(&varying),
            merged_by: Vec::new(),
        };
        Some(Access::of_plan(join.costing(estimate), source.columns.clone()))
    }

    /// Whether a source has the same rows each time that the query runs, so that a hash table of them
    /// is built only once.
    pub(super) fn is_invariant(&self, position: usize) -> bool {
        let source = &self.query.sources[position];
        let mut used = self.sources[position].own.iter().flat_map(|term| term.condition.columns());
        source.table().is_some() && used.all(|id| source.columns.contains(&id))
    }

    /// The sides of an equality between enclosing queries and the source, in that order.
    fn outer_key(&self, condition: &Scalar, position: usize) -> Option<[Scalar; 2]> {
        let ScalarKind::Call(Logic::Compare(Comparison::Equal), sides) = condition.kind() else {
            return None;
        };
        let is_all_from = |side: &Scalar, source: Option<usize>| {
            side.columns().next().is_some()
                && side.columns().all(|id| self.query.source_of(id) == source)
        };
        let outer = sides.iter().position(|side| is_all_from(side, None))?;
        let own = &sides[1 - outer];
        is_all_from(own, Some(position)).then(|| [sides[outer].clone(), own.clone()])
    }
}
