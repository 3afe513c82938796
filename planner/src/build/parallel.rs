//! Running a pipeline over ranges of its table on several threads.

use scrollql_engine::{Result, Scalar};
use scrollql_operators::PlanBuilder;

use super::Builder;
use super::layout::Built;
use crate::logical::ColumnSet;
use crate::mechanism::Mechanism;
use crate::physical::{Node, Operation, TableScan};

impl Builder<'_> {
    /// Gives `None` if the node is no pipeline, or is better left on one thread.
    pub(super) fn in_parallel(self, node: &Node<'_>, wanted: &ColumnSet) -> Result<Option<Built>> {
        let is_wanted =
            self.range.is_none() && self.optimizer.parallelizes(node.estimate, self.usage);
        let Some(scan) = is_wanted.then(|| self.driving_scan(node)).flatten() else {
            return Ok(None);
        };
        let mut mentions = wanted.clone();
        node.collect_mentions(&mut mentions);
        // A filter on the index's entries spares visits to the table, which the source would make.
        let tests_entries = scan.filter.iter().any(|term| !scan.lacks_any(term.columns()));
        if tests_entries && scan.lacks_any(mentions.iter().copied()) {
            return Ok(None);
        }
        let source = self.plain_cursor(
            &[TableScan { filter: Vec::new(), ..scan.clone() }],
            &mentions,
            node.estimate,
        )?;
        let mut layout = Vec::new();
        let plan =
            PlanBuilder::from(source.plan).parallel(self.optimizer.resources.threads, |range| {
                let pipeline = Built::new(range, source.layout).and_then(|range| {
                    Builder { range: Some(&range), ..self }.narrow_node(node, wanted)
                });
                PlanBuilder::from(pipeline.map(|built| {
                    layout = built.layout;
                    built.plan
                }))
            });
        Built::new(plan.with_estimate(node.estimate), layout).map(Some)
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
            Operation::Filter { input, .. }
            | Operation::Project { input, .. }
            | Operation::Lookup { input, .. }
            | Operation::Loops { outer: input, .. } => self.driving_scan(input),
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
