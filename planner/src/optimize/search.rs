//! Choosing a join order: left-deep plans, grown by one source at a time.
//!
//! Among plans for the same sources, the cheapest of each [`Sort`] is kept, since one that costs
//! more in all may still win by its order, its positions or its quick start. For a handful of
//! tables that is an exhaustive search. For many, only the cheapest few plans of each size go on.

use std::collections::BTreeMap;

use scrollql_engine::Direction;
use scrollql_operators::JoinKind;

use super::block::{Block, SourceSet};
use super::order::{Progress, Provided};
use super::{Candidate, Goal};
use crate::logical::OrderKey;
use crate::physical::Node;

/// Up to this many sources, a cross product is tried even where a join is to be had.
const FEW_SOURCES: usize = 7;

/// A plan for some of the sources.
#[derive(Clone)]
pub(super) struct Partial<'q> {
    pub(super) sources: SourceSet,
    pub(super) node: Node<'q>,
    /// `None` once the required order is lost.
    pub(super) progress: Option<Progress>,
    /// Whether a whole input is read before the first row.
    pub(super) blocks: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Sort {
    keeps_order: bool,
    skips_freely: bool,
    blocks: bool,
    sources: SourceSet,
}

impl<'q> Block<'_, 'q> {
    pub(super) fn search(&self, required: &[OrderKey], goal: Goal) -> Vec<Candidate<'q>> {
        let count = self.sources.len();
        let mut plans = self.first_plans(required);
        for _ in 1..count {
            let kept = prune(plans, (4000 / count.pow(2)).max(2), goal);
            let longer = kept.iter().flat_map(|plan| {
                self.next_sources(plan.sources)
                    .into_iter()
                    .flat_map(move |next| self.joins(plan, next, required))
            });
            plans = longer.collect();
        }
        let candidate = |Partial { node, progress, .. }| Candidate {
            node,
            is_ordered: progress.is_some_and(|mut p| p.next_key(required).is_none()),
        };
        plans.into_iter().map(candidate).collect()
    }

    /// What adding a scan does to the order, and the direction that keeps it if any does.
    pub(super) fn follow(
        &self,
        progress: Option<&Progress>,
        required: &[OrderKey],
        provided: &Provided,
    ) -> (Option<Progress>, Direction) {
        let advanced =
            progress.and_then(|progress| self.dependencies.advance(progress, required, provided));
        advanced
            .map_or((None, Direction::Forward), |(progress, direction)| (Some(progress), direction))
    }

    fn first_plans(&self, required: &[OrderKey]) -> Vec<Partial<'q>> {
        let start = self.dependencies.start();
        let mut plans = Vec::new();
        for (position, facts) in self.sources.iter().enumerate() {
            if self.query.sources[position].kind == JoinKind::Inner && facts.after == 0 {
                plans.extend(facts.accesses.iter().map(|access| {
                    let (progress, direction) =
                        self.follow(Some(&start), required, &access.provided());
                    Partial {
                        sources: 1 << position,
                        node: access.node(direction),
                        progress,
                        blocks: false,
                    }
                }));
            }
        }
        plans
    }

    fn next_sources(&self, joined: SourceSet) -> Vec<usize> {
        let is_ready =
            |next: &usize| joined & 1 << next == 0 && self.sources[*next].after & !joined == 0;
        let is_connected = |next: &usize| {
            let links = |sources: SourceSet| sources & 1 << next != 0 && sources & joined != 0;
            self.sources[*next].after != 0 || self.shared.iter().any(|term| links(term.sources))
        };
        let mut ready: Vec<_> = (0..self.sources.len()).filter(is_ready).collect();
        if self.sources.len() > FEW_SOURCES && ready.iter().any(is_connected) {
            ready.retain(is_connected);
        }
        ready
    }
}

/// Keeps the cheapest plan of each sort, and at most `width` that keep the order and `width` that
/// do not.
fn prune(plans: Vec<Partial<'_>>, width: usize, goal: Goal) -> Vec<Partial<'_>> {
    let mut best = BTreeMap::<Sort, (f64, Partial)>::new();
    for plan in plans {
        let (estimate, keeps_order) = (plan.node.estimate, plan.progress.is_some());
        let skips_freely = goal != Goal::All && estimate.per_skip == 0.0;
        let blocks = matches!(goal, Goal::Slice(_)) && plan.blocks;
        // Its rows count too, as each will cost something in the joins to come.
        let cost =
            if skips_freely { goal.cost(&plan.node) } else { estimate.total() + estimate.rows };
        let sort = Sort { keeps_order, skips_freely, blocks, sources: plan.sources };
        if best.get(&sort).is_none_or(|(lowest, _)| cost < *lowest) {
            best.insert(sort, (cost, plan));
        }
    }
    let mut best: Vec<_> = best.into_values().collect();
    best.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    let (ordered, unordered): (Vec<_>, Vec<_>) =
        best.into_iter().map(|(_, plan)| plan).partition(|plan| plan.progress.is_some());
    ordered.into_iter().take(width).chain(unordered.into_iter().take(width)).collect()
}
