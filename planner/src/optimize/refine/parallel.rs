//! Running a pipeline over ranges of its table on several threads.

use scrollql_engine::{Estimate, Result, Scalar};

use super::Refiner;
use crate::hints::Mechanism;
use crate::logical::{ColumnId, ColumnSet, Unnested};
use crate::optimize::iteration::Usage;
use crate::physical::{Node, Operation, Operator, Refined, TableScan};

impl<'q> Refiner<'_, 'q> {
    /// Gives `None` if the node is no pipeline, or is better left on one thread.
    pub(super) fn in_parallel(
        self,
        node: &Node<'q>,
        wanted: &ColumnSet,
    ) -> Result<Option<Refined<'q>>> {
        self.in_parallel_with(node, wanted, node.estimate, |refiner| {
            refiner.narrow_node(node, wanted)
        })
    }

    /// `pipeline` refines the node, and adds what each thread is to do with its rows. `estimate` is of all that.
    pub(super) fn in_parallel_with(
        self,
        node: &Node<'q>,
        wanted: &ColumnSet,
        estimate: Estimate,
        pipeline: impl FnOnce(Refiner<'_, 'q>) -> Result<Refined<'q>>,
    ) -> Result<Option<Refined<'q>>> {
        let pays = self.range.is_none() && self.optimizer.parallelizes(estimate, self.usage);
        let Some(scan) = pays.then(|| self.driving_scan(node)).flatten() else { return Ok(None) };
        let mut mentions = wanted.clone();
        node.collect_mentions(&mut mentions);
        let columns = Vec::from_iter(mentions.range(scan.table.ids()).copied());
        let pipeline = pipeline(Refiner { range: Some(&columns), ..self })?;

        let filter = if self.has_user_rules() { Vec::new() } else { scan.filter.clone() };
        let scan = self.planned_scan(TableScan { filter, ..scan.clone() }, node.estimate);
        let threads = self.optimizer.resources.threads;
        Ok(Some(
            pipeline
                .then(|pipeline| Operator::Exchange { scan, columns, threads, pipeline })
                .costing(estimate),
        ))
    }

    /// A thread's part of a scan. Where there are users' rules, its filter is a step for them to see.
    pub(super) fn range_of(
        self,
        scan: &TableScan<'_>,
        columns: &[ColumnId],
        estimate: Estimate,
    ) -> Result<Refined<'q>> {
        let range =
            Operator::PipelineInput.giving(columns.to_vec(), estimate.rows).costing(estimate);
        self.filter(range, if self.has_user_rules() { &scan.filter } else { &[] })
    }

    /// The scan whose rows the node passes on one by one, with no state that spans them.
    fn driving_scan<'n>(self, node: &'n Node<'q>) -> Option<&'n TableScan<'q>> {
        match &*node.operation {
            Operation::VirtualCursor(factors) => {
                factors.first().filter(|only| factors.len() == 1 && only.sort.is_empty())
            }
            Operation::Filter { input, terms } if !self.may_share_unnested(terms, input) => None,
            // The threads share a hash table, but each range would be merged on its own with one that has spilled.
            Operation::EquiJoin { probe, build, merged_by, .. } if merged_by.is_empty() => {
                self.driving_scan(probe).filter(|_| self.optimizer.surely_fits(build.estimate))
            }
            // Each range seeks its place in a merge. A filter on the other side could make every range read
            // on to the end, in search of a row.
            Operation::EquiJoin { probe, build, .. } => {
                let Operation::VirtualCursor(factors) = &*build.operation else { return None };
                self.driving_scan(probe)
                    .filter(|_| matches!(&factors[..], [only] if only.filter.is_empty()))
            }
            Operation::Filter { input, .. }
            | Operation::Project { input, .. }
            | Operation::Lookup { input, .. } => self.driving_scan(input),
            // All the work for one outer row would fall to one thread.
            Operation::NestedLoops { outer, .. } => self.driving_scan(outer).filter(|_| {
                self.optimizer.hints.uses(Mechanism::Parallel, || outer.estimate.rows >= 2.0)
            }),
            _ => None,
        }
    }

    /// A subquery in a filter may become a hash join to its groups. Those must then be sure to fit in memory, and the
    /// filter costs so little that its input must repay the threads by itself.
    fn may_share_unnested(self, terms: &[Scalar], input: &Node<'q>) -> bool {
        let Self { optimizer, usage, .. } = self;
        let columns = terms.iter().flat_map(Scalar::columns);
        let subqueries = columns.filter_map(|id| self.columns().subqueries.get(&id));
        let mut unnested = subqueries.filter_map(|subquery| subquery.unnested.as_ref());
        let is_shareable = |unnested: &Unnested| {
            let reading = Estimate::list(1.0, 0.0, input.estimate.total());
            let groups = optimizer.subquery(&unnested.query, Usage::All);
            optimizer.parallelizes(reading, usage)
                && groups.is_ok_and(|groups| optimizer.surely_fits(groups.estimate))
        };
        !optimizer.hints.uses(Mechanism::Unnest, || true) || unnested.all(is_shareable)
    }
}
