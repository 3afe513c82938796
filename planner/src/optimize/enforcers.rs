//! Enforcers: the start, the sort and the slice that give a candidate the properties that are required of
//! it. Then the choice between a plan that streams and one whose cost is known, or an adaptive plan of both.

use scrollql_engine::{Estimate, Result, Scalar};
use scrollql_operators::{Patience, cost};

use super::goal::Extent;
use super::{Candidate, Goal, Optimizer};
use crate::hints::Mechanism;
use crate::logical::{Dependencies, OrderKey, Query, Slice};
use crate::physical::{Node, Operation};

/// Below this much work, a wrong choice costs less than being ready to correct it.
const TRIVIAL_COST: f64 = 200.0;
/// The share of the safe plan's cost that the other may spend. It is under 1 since a unit of work takes
/// longer in a plan that stops at each row: at this share the two take about equal times.
pub(super) const PATIENCE: f64 = 2.0 / 3.0;

/// A fraction of a millisecond: the most that is lost by giving up too soon on a plan that is
/// expected to lose, when nobody has said how many rows are wanted.
const BRIEF_COST: f64 = 10_000.0;

/// A switch may cost twice the better plan, so a smaller risk than this is simply taken.
pub(super) const TOLERATED_RISK: f64 = 1.5;

/// What is wanted of a query's rows.
pub(super) struct RequiredProperties {
    pub(super) order: Vec<OrderKey>,
    pub(super) start: Option<Start>,
    pub(super) slice: Option<Slice>,
    pub(super) goal: Goal,
}

/// Leaves out the rows that sort before some values.
pub(crate) struct Start {
    pub(crate) keys: Vec<OrderKey>,
    pub(crate) values: Vec<Scalar>,
    /// False if the query fixes some of the keys, so that no plan is sorted by them all. Each row is then tested.
    pub(crate) is_seekable: bool,
}

impl Start {
    pub(crate) fn new(keys: Vec<OrderKey>, values: Vec<Scalar>) -> Self {
        Self { keys, values, is_seekable: true }
    }
}

struct Enforcer<'a> {
    optimizer: Optimizer<'a>,
    wanted: RequiredProperties,
    dependencies: Dependencies<'a>,
    extent: Option<Extent>,
    /// What a plan must give in order to need no sort.
    required: Vec<OrderKey>,
    /// What a sort sorts by: `required`, and under a slice the keys that break its ties, so that
    /// slices of one query do not overlap.
    for_sort: Vec<OrderKey>,
    /// Whether `required` leaves no ties.
    is_total: bool,
}

/// A plan that has its order before it has read all its input.
struct Streaming<'q> {
    node: Node<'q>,
    /// Its cost if the rows that are wanted prove to be the last that it finds.
    worst: f64,
    /// The order that it gives, ties and all.
    sequence: Option<Vec<OrderKey>>,
}

/// Whether any slice of a plan costs what is expected. A run of ties may be far longer than that.
pub(super) fn has_certain_jumps(node: &Node<'_>) -> bool {
    node.skips_freely()
        && !node.contains(|operation| matches!(operation, Operation::SortTies { .. }))
}

impl Optimizer<'_> {
    pub(super) fn enforce_as_written<'q>(
        self,
        query: &'q Query,
        mut wanted: RequiredProperties,
    ) -> Result<Node<'q>> {
        wanted.start = wanted.start.map(|start| self.restated_start(&start));
        let dependencies = Dependencies::of(query, self.columns);
        let required = dependencies.reduce(self.restated_order(&wanted.order));
        let is_resumed = wanted.start.is_some();
        let extent =
            wanted.slice.as_ref().map(|slice| Extent { is_resumed, ..Extent::of(slice, self) });
        let input_goal = extent.map_or(wanted.goal, Goal::Slice);

        let mut total = required.clone();
        if input_goal.favours_a_quick_start() {
            total = dependencies.reduce([required.clone(), self.total_order(query)].concat());
        }
        let is_total = total.len() == required.len();
        let for_sort = if extent.is_some() { total } else { required.clone() };

        let mut candidates = self.candidates(query, &required, input_goal)?;
        if wanted.goal == Goal::Dynamic
            && candidates.iter().any(|candidate| candidate.node.is_dynamic())
        {
            candidates.retain(|candidate| candidate.node.is_dynamic());
        }
        // A dynamic cursor sorts only what ORDER BY has left tied; for more, a keyset is cheaper.
        let least_sorted_keys = match input_goal {
            Goal::Dynamic => dependencies.reduce(self.restated_order(&query.order)).len().max(1),
            goal if goal.favours_a_quick_start() => 1,
            _ => usize::MAX,
        };
        let enforcer = Enforcer {
            optimizer: self,
            wanted,
            dependencies,
            extent,
            required,
            for_sort,
            is_total,
        };
        let mut streaming = Vec::new();
        let mut unordered = Vec::new();
        for candidate in candidates {
            if candidate.gives(&enforcer.required) {
                streaming.push(enforcer.stream(candidate.node));
                continue;
            }
            let given = &enforcer.required[..candidate.sorted_keys];
            let tied =
                || (candidate.node.estimate.rows / self.distinct_keys(query, given)).max(1.0);
            if let Some(reversed) = enforcer.reverse_ties(&candidate, tied) {
                streaming.push(enforcer.stream(reversed));
            } else if candidate.node.is_dynamic() && candidate.sorted_keys >= least_sorted_keys {
                streaming.push(enforcer.stream(enforcer.sort_ties(candidate.clone(), tied())));
            }
            unordered.push(candidate.node);
        }
        Ok(enforcer.choose(streaming, unordered))
    }
}

impl Enforcer<'_> {
    /// What finished plans are compared by. A slice has already been reckoned into them.
    fn goal(&self) -> Goal {
        if self.extent.is_some() { Goal::All } else { self.wanted.goal }
    }

    fn sliced(&self, estimate: Estimate, rows: f64) -> Estimate {
        self.extent
            .map_or(estimate, |extent| cost::slice(estimate, extent.offset_in(rows), extent.limit))
    }

    fn sort_ties<'q>(
        &self,
        Candidate { node: input, sorted_keys }: Candidate<'q>,
        tied: f64,
    ) -> Node<'q> {
        let mut given = self.dependencies.as_read_by(&input, &self.for_sort);
        let rest = given.split_off(sorted_keys);
        let estimate = cost::sort_ties(input.estimate, tied);
        Operation::SortTies { input, given, rest }.costing(estimate)
    }

    /// `None` unless the candidate gives the rest of the order exactly backward, among rows that tie on what it does
    /// give. `tied` tells how many do.
    fn reverse_ties<'q>(
        &self,
        candidate: &Candidate<'q>,
        tied: impl Fn() -> f64,
    ) -> Option<Node<'q>> {
        let Candidate { node: input, sorted_keys } = candidate;
        (*sorted_keys > 0 && input.skips_freely() && self.wanted.goal != Goal::Dynamic)
            .then_some(())?;
        let mut as_read = self.dependencies.as_read_by(input, &self.for_sort);
        as_read[*sorted_keys..].iter_mut().for_each(|key| key.order = key.order.reversed());
        self.dependencies.reduce(input.sequence()?).starts_with(&as_read).then_some(())?;
        as_read.truncate(*sorted_keys);
        let estimate = cost::reverse_ties(input.estimate, tied());
        let estimate = self.optimizer.hints.forced_cost(Mechanism::ReversedTies, estimate)?;
        Some(Operation::ReverseTies { input: input.clone(), given: as_read }.costing(estimate))
    }

    fn stream<'q>(&self, mut node: Node<'q>) -> Streaming<'q> {
        let mut estimate = node.estimate;
        let sequence = node.sequence();
        let is_certain = self.extent.is_some() && has_certain_jumps(&node);
        if let Some(Start { keys, values, is_seekable: false }) = &self.wanted.start {
            estimate = cost::filter(estimate, estimate.rows);
            let (keys, values) = (keys.clone(), values.clone());
            node = Operation::StartAt { input: node, keys, values, is_sorted: false }
                .costing(estimate);
        } else if let Some(Start { keys, values, .. }) = &self.wanted.start {
            if node.is_positional() && !node.is_dynamic() {
                estimate = cost::bisect(estimate);
            }
            let keys = self.dependencies.as_read_by(&node, keys);
            let values = values.clone();
            node =
                Operation::StartAt { input: node, keys, values, is_sorted: true }.costing(estimate);
        }
        if let Some(slice) = self.wanted.slice.clone() {
            node = Operation::Limit { input: node, slice }
                .costing(self.sliced(estimate, estimate.rows));
        }
        let worst = if is_certain { node.estimate.total() } else { estimate.total() };
        Streaming { node, worst, sequence }
    }

    fn sort<'q>(&self, mut input: Node<'q>, keys: &[OrderKey]) -> Node<'q> {
        if let Some(Start { keys, values, .. }) = &self.wanted.start {
            let estimate = cost::filter(input.estimate, input.estimate.rows);
            let keys = keys.clone();
            let values = values.clone();
            input = Operation::StartAt { input, keys, values, is_sorted: false }.costing(estimate);
        }
        let rows = input.estimate.rows;
        let kept = self.extent.map_or(rows, |extent| extent.offset_in(rows) + extent.limit);
        let keyed = keys
            .iter()
            .fold(input.read_whole(), |rows, key| self.optimizer.with_subqueries(rows, &key.value));
        let estimate = self.sliced(cost::sort(keyed, kept), rows);
        Operation::Sort { input, keys: keys.to_vec(), slice: self.wanted.slice.clone() }
            .costing(estimate)
    }

    fn choose<'q>(&self, streaming: Vec<Streaming<'q>>, unordered: Vec<Node<'q>>) -> Node<'q> {
        self.adaptive_plan(&streaming, &unordered).unwrap_or_else(|| {
            let sorted = unordered.into_iter().map(|node| self.sort(node, &self.for_sort));
            self.goal().cheapest(streaming.into_iter().map(|plan| plan.node).chain(sorted))
        })
    }

    /// How long a streaming plan takes to find its first rows depends on where they lie, which no
    /// estimate knows. So the most promising one is paired with the plan whose worst case is least.
    /// Gives `None` where simply taking the cheapest is as good.
    fn adaptive_plan<'q>(
        &self,
        streaming: &[Streaming<'q>],
        unordered: &[Node<'q>],
    ) -> Option<Node<'q>> {
        let (goal, wanted_rows) = match (self.extent, self.wanted.goal) {
            (Some(extent), _) => (Goal::All, Some(extent.limit)),
            (None, goal @ Goal::First(rows)) => (goal, rows),
            _ => return None,
        };
        let eager =
            streaming.iter().min_by(|a, b| goal.cost(&a.node).total_cmp(&goal.cost(&b.node)))?;
        if eager.worst <= TRIVIAL_COST || self.required.is_empty() {
            return Some(eager.node.clone());
        }

        // The two must give one sequence, so unless the order is total the sort copies the other's.
        let keys = if self.is_total { &self.required } else { eager.sequence.as_ref()? };
        let sorted = unordered.iter().map(|node| self.sort(node.clone(), keys));
        let sorted = sorted.map(|node| (node.estimate.total(), node));
        let others =
            streaming.iter().filter(|_| self.is_total).map(|plan| (plan.worst, plan.node.clone()));
        let (limit, safe) = sorted.chain(others).min_by(|a, b| a.0.total_cmp(&b.0))?;
        if eager.worst <= limit * TOLERATED_RISK {
            return Some(eager.node.clone());
        }
        // No luck lets one streaming plan give a slice much sooner than another of about its cost.
        let is_as_good = self.extent.is_some()
            && safe.estimate.setup <= limit / 2.0
            && limit <= goal.cost(&eager.node) * TOLERATED_RISK;
        if limit <= TRIVIAL_COST || is_as_good || eager.node.estimate.setup >= limit {
            return Some(safe);
        }

        let mut patience = Patience::up_to(limit * PATIENCE);
        let is_expected_to_lose = goal.cost(&eager.node) > goal.cost(&safe);
        let wanted_rows = wanted_rows.or((limit <= BRIEF_COST).then_some(eager.node.estimate.rows));
        if let Some(rows) = wanted_rows.filter(|_| is_expected_to_lose) {
            patience = patience.earned_over(rows);
        }
        let estimate = if is_expected_to_lose { safe.estimate } else { eager.node.estimate };
        Some(
            Operation::Switch { first: eager.node.clone(), second: safe, patience }
                .costing(estimate),
        )
    }
}
