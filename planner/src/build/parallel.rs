//! Running a pipeline over ranges of its table on several threads.

use scrollql_engine::{Estimate, Result, Scalar};
use scrollql_operators::PlanBuilder;

use super::Builder;
use super::layout::Built;
use crate::logical::ColumnSet;
use crate::mechanism::Mechanism;
use crate::physical::{Node, Operation, TableScan};

impl Builder<'_> {
    /// Gives `None` if the node is no pipeline, or is better left on one thread.
    pub(super) fn in_parallel(self, node: &Node<'_>, wanted: &ColumnSet) -> Result<Option<Built>> {
        self.in_parallel_with(node, wanted, node.estimate, |builder| {
            builder.narrow_node(node, wanted)
        })
    }

    /// `pipeline` builds the node, and whatever each thread is to do with its rows. `estimate` is of all that.
    pub(super) fn in_parallel_with(
        self,
        node: &Node<'_>,
        wanted: &ColumnSet,
        estimate: Estimate,
        pipeline: impl FnOnce(Builder<'_>) -> Result<Built>,
    ) -> Result<Option<Built>> {
        let is_wanted = self.range.is_none() && self.optimizer.parallelizes(estimate, self.usage);
        let Some(scan) = is_wanted.then(|| self.driving_scan(node)).flatten() else {
            return Ok(None);
        };
        let mut mentions = wanted.clone();
        node.collect_mentions(&mut mentions);
        let delivered = Vec::from_iter(mentions.range(scan.table.ids()).copied());
        let filter = if self.has_rules() { &[][..] } else { &scan.filter };
        let source =
            self.reading_ahead_if_due(self.scan(scan, filter, &delivered)?, scan, node.estimate);
        let mut layout = Vec::new();
        let plan = PlanBuilder::parallel_scan(source, self.optimizer.resources.threads, |range| {
            let built = Built::new(range, delivered)
                .and_then(|range| pipeline(Builder { range: Some(&range), ..self }));
            PlanBuilder::from(built.map(|built| {
                layout = built.layout;
                built.plan
            }))
        });
        Built::new(plan.with_estimate(estimate), layout).map(Some)
    }

    /// A thread's part of a scan. Where there are users' rules, its filter is a step for them to see.
    pub(super) fn part_of(
        self,
        scan: &TableScan<'_>,
        range: &Built,
        estimate: Estimate,
    ) -> Result<Built> {
        let range = Built { plan: range.plan.clone().with_estimate(estimate), ..range.clone() };
        self.filter(range, if self.has_rules() { &scan.filter } else { &[] })
    }

    /// The scan whose rows the node passes on one by one, with no state that spans them.
    fn driving_scan<'n, 'q>(self, node: &'n Node<'q>) -> Option<&'n TableScan<'q>> {
        match &*node.operation {
            Operation::Cursor(factors) => {
                factors.first().filter(|only| factors.len() == 1 && only.sort.is_empty())
            }
            Operation::Filter { terms, .. } if terms.iter().any(|term| self.may_unnest(term)) => {
                None
            }
            // Each thread builds its own hash table, and each range seeks its place in a merge.
            // A filter there could make every range read on to the end, in search of a row.
            Operation::Equal { probe, build, merged_by, .. } => {
                let is_cheap = match merged_by.is_empty() {
                    true => self.optimizer.fits_on_each_thread(build.estimate),
                    false => {
                        matches!(&*build.operation, Operation::Cursor(factors) if matches!(&factors[..], [only] if only.filter.is_empty()))
                    }
                };
                self.driving_scan(probe).filter(|_| is_cheap)
            }
            Operation::Filter { input, .. }
            | Operation::Project { input, .. }
            | Operation::Lookup { input, .. } => self.driving_scan(input),
            // All the work for one outer row would fall to one thread.
            Operation::Loops { outer, .. } => self.driving_scan(outer).filter(|_| {
                self.optimizer.hints.uses(Mechanism::Parallel, || outer.estimate.rows >= 2.0)
            }),
            _ => None,
        }
    }

    /// Each thread would compute all the groups for itself.
    fn may_unnest(self, term: &Scalar) -> bool {
        let mut subqueries = term.columns().filter_map(|id| self.columns().subqueries.get(&id));
        self.optimizer.hints.uses(Mechanism::Unnest, || true)
            && subqueries.any(|subquery| subquery.unnested.is_some())
    }
}
