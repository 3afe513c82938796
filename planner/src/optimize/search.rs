//! Choosing a join order: left-deep plans, grown by one source at a time.
//!
//! Among plans for the same sources, the cheapest of each [`PlanClass`] is kept, since one that costs
//! more in all may still win by its order, its positions or its quick start. For a handful of
//! tables that is an exhaustive search. For many, only the cheapest few plans of each size go on.

use std::collections::BTreeMap;
use std::rc::Rc;

use scrollql_engine::OrderedColumn;
use scrollql_operators::{JoinKind, cost};

use super::block::{Block, SourceSet};
use super::goal::Extent;
use super::order::Progress;
use super::{Candidate, Goal};
use crate::hints::Mechanism;
use crate::logical::{ColumnId, OrderKey};
use crate::physical::Node;

/// Up to this many sources, a cross product is tried even where a join is to be had.
const FEW_SOURCES: usize = 7;

/// A plan for some of the sources.
#[derive(Clone)]
pub(super) struct Partial<'q> {
    pub(super) sources: SourceSet,
    pub(super) node: Node<'q>,
    pub(super) progress: Progress,
    /// Whether a whole input is read before the first row.
    pub(super) blocks: bool,
    /// The order of its first source, which every join keeps, if a merge join may use it.
    pub(super) lead: Rc<[OrderedColumn]>,
}

impl<'q> Partial<'q> {
    pub(super) fn into_candidate(self, required: &[OrderKey]) -> Candidate<'q> {
        Candidate { node: self.node, sorted_keys: self.progress.sorted_keys(required) }
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PlanClass {
    /// How many keys it gives, if it has lost the rest of the order.
    stopped_at: Option<usize>,
    is_dynamic: bool,
    skips_freely: bool,
    blocks: bool,
    /// The column that it is sorted by, if a source that is still to come is joined on that.
    merges_on: Option<ColumnId>,
    sources: SourceSet,
}

impl<'q> Block<'_, 'q> {
    pub(super) fn search(&self, required: &[OrderKey], goal: Goal) -> Vec<Candidate<'q>> {
        let count = self.sources.len();
        let mut plans = self.first_plans(required, goal);
        plans.extend(self.range_merges(required, goal));
        if goal != Goal::Dynamic {
            plans.extend((0..count).flat_map(|position| self.leading_plans(position, required)));
        }
        for joined in 1..count {
            let is_cancelled = self.optimizer.environment.cancel.check().is_err();
            let most = if is_cancelled { 1 } else { (4000 / count.pow(2)).max(2) };
            let kept = self.prune(plans, most, required, goal);
            let longer = kept.iter().flat_map(|plan| {
                self.next_sources(plan.sources)
                    .into_iter()
                    .flat_map(move |next| self.joins(plan, next, required))
            });
            plans = longer.collect();
            // A merged scan cannot start from a key.
            if joined == 1 && !matches!(goal, Goal::Slice(Extent { is_resumed: true, .. })) {
                plans.extend(self.merged_plans(required, &plans));
            }
        }
        plans.into_iter().map(|plan| plan.into_candidate(required)).collect()
    }

    pub(super) fn first_plans(&self, required: &[OrderKey], goal: Goal) -> Vec<Partial<'q>> {
        let start = self.dependencies.start();
        // For a few rows nested loops do as well, and they can be scrolled.
        let may_merge = self.sources.len() > 1
            && goal != Goal::Dynamic
            && self.optimizer.hints.uses(Mechanism::MergeJoins, || !goal.favours_a_quick_start());
        let mut plans = Vec::new();
        for (position, properties) in self.sources.iter().enumerate() {
            if self.query.sources[position].kind == JoinKind::Inner && properties.after == 0 {
                plans.extend(properties.accesses.iter().map(|access| {
                    let (progress, direction) =
                        self.dependencies.advance(&start, required, &access.provided());
                    Partial {
                        sources: 1 << position,
                        node: access.node(direction),
                        progress,
                        blocks: false,
                        lead: if may_merge {
                            access.varying_order(direction).into()
                        } else {
                            Rc::default()
                        },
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
            self.sources[*next].after != 0
                || self.open_terms(joined).any(|term| links(term.sources))
        };
        let mut ready: Vec<_> = (0..self.sources.len()).filter(is_ready).collect();
        if self.sources.len() > FEW_SOURCES && ready.iter().any(is_connected) {
            ready.retain(is_connected);
        }
        ready
    }

    fn merges_on(&self, plan: &Partial<'q>) -> Option<ColumnId> {
        let column = plan.lead.first()?.column;
        let to_come = self
            .sources
            .iter()
            .enumerate()
            .filter(|(position, _)| plan.sources & 1 << position == 0);
        let mut terms =
            self.open_terms(plan.sources).chain(to_come.flat_map(|(_, properties)| &properties.on));
        terms
            .any(|term| {
                term.sources & plan.sources != 0 && term.condition.columns().any(|id| id == column)
            })
            .then_some(column)
    }

    /// Keeps the cheapest plan of each class, and at most `width` that give some of the order and
    /// `width` that do not.
    fn prune(
        &self,
        plans: Vec<Partial<'q>>,
        width: usize,
        required: &[OrderKey],
        goal: Goal,
    ) -> Vec<Partial<'q>> {
        let is_hurried = goal.favours_a_quick_start();
        let mut best = BTreeMap::<PlanClass, (f64, Partial)>::new();
        let batched =
            if goal == Goal::Dynamic { Vec::new() } else { best_by_batches(&plans, width) };
        for plan in plans {
            let estimate = plan.node.estimate;
            let skips_freely = goal != Goal::All && estimate.per_skip == 0.0;
            // Its rows count too, as each will cost something in the joins to come.
            let cost = match goal {
                Goal::Dynamic if !plan.node.is_dynamic() => f64::INFINITY,
                _ if skips_freely && goal != Goal::Dynamic => goal.cost(&plan.node),
                _ => estimate.total() + estimate.rows,
            };
            let useful_keys = if is_hurried { plan.progress.sorted_keys(required) } else { 0 };
            let class = PlanClass {
                stopped_at: plan.progress.is_lost().then_some(useful_keys),
                is_dynamic: is_hurried && plan.node.is_dynamic(),
                skips_freely,
                blocks: is_hurried && plan.blocks,
                merges_on: self.merges_on(&plan),
                sources: plan.sources,
            };
            if best.get(&class).is_none_or(|(lowest, _)| cost < *lowest) {
                best.insert(class, (cost, plan));
            }
        }
        let mut best: Vec<_> = best.into_iter().collect();
        best.sort_by(|(_, (a, _)), (_, (b, _))| a.total_cmp(b));
        let (unordered, ordered): (Vec<_>, Vec<_>) =
            best.into_iter().partition(|(class, _)| class.stopped_at == Some(0));
        let kept = ordered.into_iter().take(width).chain(unordered.into_iter().take(width));
        let mut kept = Vec::from_iter(kept.map(|(_, (_, plan))| plan));
        for plan in batched {
            if !kept.iter().any(|other| Rc::ptr_eq(&other.node.operation, &plan.node.operation)) {
                kept.push(plan);
            }
        }
        kept
    }
}

/// The plans that are the cheapest for their sources if they are read by batches. At most `width`.
fn best_by_batches<'q>(plans: &[Partial<'q>], width: usize) -> Vec<Partial<'q>> {
    let cost = |plan: &Partial<'_>| {
        plan.node.read_whole().total() + cost::batched::expressions(plan.node.estimate.rows)
    };
    let mut best = BTreeMap::new();
    for plan in plans {
        let so_far = best.entry(plan.sources).or_insert(plan);
        if cost(plan) < cost(so_far) {
            *so_far = plan;
        }
    }
    let mut best =
        Vec::from_iter(best.into_values().filter(|plan| plan.node.batched_cost.is_some()));
    best.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    best.into_iter().take(width).cloned().collect()
}
