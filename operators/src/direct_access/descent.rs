//! From a row's number to its tables' rows.
//!
//! After each step, the rows of the result that are still possible have consecutive numbers: the
//! *span*. The next step cuts the span in proportion to the weights of its table's candidates. What
//! each step chose is remembered, so a nearby row redoes only the last few.
//!
//! In the [example](super), row 6 (counted from 0) is found so:
//!
//! | Step | Span | Prefix sums | Row's place in the span | Chosen | New span |
//! | --- | --- | --- | --- | --- | --- |
//! | customers | 0..9 | Ada 0, Cy 5, end 9 | 6 | Cy | 5..9 |
//! | Cy's orders | 5..9 | o3 0, o4 1, end 4 | 1 | o4 | 6..9 |
//! | o4's items | 6..9 | 0, 1, 2, end 3 | 0 | the first | 6..7 |
//!
//! Now join addresses too, which come last in the order. Ada has 1 and Cy has 2, so Cy weighs 4 * 2, and has the
//! span 5..13. Cy's orders still weigh 4, so each unit of their weight stands for 8 / 4 = 2 rows: that is the
//! *scale*. Row 8 is unit (8 - 5) / 2 = 1, so o4 is chosen, and its units 1..4 become the span 7..13. The
//! addresses share out what is left of the span, once the order and the item are known.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::Result;

use super::cache::KeptOrder;
use super::counts::{Group, NO_GROUP};
use super::order::{Order, OrderStep, Reach};
use super::prefix_sums::{PrefixSums, SMALL_GROUP, SumBuilder};
use super::tables::{Offset, Tables};
use super::tree::ResolvedTree;

pub(super) struct Descent {
    pub(super) kept: Arc<KeptOrder>,
    pub(super) total: u128,
    /// One for each step that has been taken.
    choices: Vec<Choice>,
    groups: Vec<CurrentGroup>,
    /// Whole once every step has been taken.
    pub(super) offsets: Vec<Option<Offset>>,
}

struct Choice {
    /// The entries of the relation's prefix sums that are left. There are none if it is padded.
    entries: Range<usize>,
    span: Range<u128>,
}

struct CurrentGroup {
    group: Group,
    /// A large group's prefix sums are shared with other runs. A small one's are made again in `own`.
    shared: Option<Arc<PrefixSums>>,
    own: PrefixSums,
    sum_builder: SumBuilder,
}

impl CurrentGroup {
    #[inline]
    fn prefix_sums(&self) -> &PrefixSums {
        self.shared.as_deref().unwrap_or(&self.own)
    }
}

impl Descent {
    pub(super) fn new(
        tree: &ResolvedTree,
        order: &Order,
        kept: Arc<KeptOrder>,
        tables: &Tables,
    ) -> Result<Self> {
        let group = |(relation, sort)| {
            Ok(CurrentGroup {
                group: NO_GROUP,
                shared: None,
                own: PrefixSums::default(),
                sum_builder: SumBuilder::new(relation, sort, tables)?,
            })
        };
        Ok(Self {
            total: kept.of.weights.total(tree)?,
            kept,
            choices: Vec::new(),
            groups: order.sorts.iter().enumerate().map(group).collect::<Result<_>>()?,
            offsets: vec![None; tree.relations.len()],
        })
    }

    /// Takes the first `steps` steps toward a row that exists, and returns the span that they leave.
    pub(super) fn go(
        &mut self,
        row: u128,
        steps: usize,
        tree: &ResolvedTree,
        order: &Order,
        tables: &mut Tables,
    ) -> Result<Range<u128>> {
        while self.choices.last().is_some_and(|choice| !choice.span.contains(&row)) {
            self.choices.pop();
        }
        while let Some(step) = order.steps[..steps].get(self.choices.len()) {
            let candidates = match step.previous {
                Some(previous) => self.choices[previous].entries.clone(),
                None => self.enter_group(step, tree, order, tables)?,
            };
            let choice = self.choose(row, step, candidates, tree);
            self.choices.push(choice);
        }
        Ok(self.span_after(steps))
    }

    /// Gives back the memory of a sort that failed.
    pub(super) fn release(&mut self) {
        self.groups.iter_mut().for_each(|group| group.sum_builder.release());
    }

    fn span_after(&self, steps: usize) -> Range<u128> {
        steps.checked_sub(1).map_or(0..self.total, |last| self.choices[last].span.clone())
    }

    /// Finds the group that the parent's candidates all link to, and returns its entries.
    fn enter_group(
        &mut self,
        step: &OrderStep,
        tree: &ResolvedTree,
        order: &Order,
        tables: &mut Tables,
    ) -> Result<Range<usize>> {
        let relation = step.relation;
        let weights = &self.kept.of.weights;
        let group =
            match step.of_parent.map(|at| (&self.choices[at].entries, order.steps[at].relation)) {
                None => 0,
                Some((entries, _)) if entries.is_empty() => NO_GROUP,
                Some((entries, parent)) => weights.link(
                    tree,
                    relation,
                    self.groups[parent].prefix_sums().entries[entries.start].run as usize,
                ),
            };
        if weights.of_group(relation, group) == 0 {
            return Ok(0..0);
        }
        let current = &mut self.groups[relation];
        if current.group != group {
            current.group = NO_GROUP;
            current.shared = None;
            let counts = &weights.relation_counts[relation];
            let sort = &order.sorts[relation];
            let runs = &counts.runs[counts.runs_of(group)];
            let is_small = runs.len() <= SMALL_GROUP
                && (sort.orders.is_empty()
                    || runs.iter().map(|run| run.len as usize).sum::<usize>() <= SMALL_GROUP);
            current.shared = if is_small { None } else { self.kept.prefix_sums(relation, group) };
            if current.shared.is_none() {
                current.sum_builder.fill(&mut current.own, group, tree, sort, weights, tables)?;
                if !is_small {
                    current.shared = Some(self.kept.keep_prefix_sums(
                        relation,
                        group,
                        std::mem::take(&mut current.own),
                    )?);
                }
            }
            current.group = group;
        }
        Ok(0..current.prefix_sums().entries.len())
    }

    /// Cuts the current span among some entries of a group, and takes the part that has `row`. An entry
    /// stands for a run of rows of equal weight, so a row within it is found by division.
    fn choose(
        &mut self,
        row: u128,
        step: &OrderStep,
        candidates: Range<usize>,
        tree: &ResolvedTree,
    ) -> Choice {
        let span = self.span_after(self.choices.len());
        if candidates.is_empty() || step.reach == Reach::Group {
            self.offsets[step.relation] = None;
            return Choice { entries: candidates, span };
        }
        let prefix_sums = self.groups[step.relation].prefix_sums();
        let weights = &self.kept.of.weights;
        // The children that have started are in every candidate's weight alike, and in the span
        // already. Each unit of the weight that is left stands for `scale` rows of the span.
        let run = prefix_sums.entries[candidates.start].run as usize;
        let started: u128 =
            step.started_children.iter().map(|child| weights.factor(tree, *child, run)).product();
        let base = prefix_sums.sums[candidates.start];
        let before = |entry: usize| divide(prefix_sums.sums[entry] - base, started);
        let scale = divide(span.end - span.start, before(candidates.end));
        let unit = divide(row - span.start, scale);

        let target = base + unit * started;
        let entry = candidates.start
            + prefix_sums.sums[candidates.clone()].partition_point(|sum| *sum <= target)
            - 1;
        let (entries, units) = match step.reach {
            Reach::Ties(end) => {
                let ties = prefix_sums.ties(end, entry);
                (ties.clone(), before(ties.start)..before(ties.end))
            }
            Reach::Row | Reach::Group => {
                let rows = prefix_sums.entries[entry].rows;
                let first = before(entry);
                let weight = divide(before(entry + 1) - first, rows.len.into());
                let within = divide(unit - first, weight);
                self.offsets[step.relation] = Some(rows.first + within as Offset);
                (entry..entry + 1, first + within * weight..first + (within + 1) * weight)
            }
        };
        Choice { entries, span: span.start + units.start * scale..span.start + units.end * scale }
    }
}

/// Most divisors here are 1, and a 128-bit division is a call.
#[inline]
fn divide(dividend: u128, divisor: u128) -> u128 {
    if divisor == 1 { dividend } else { dividend / divisor }
}
