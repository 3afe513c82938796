//! Counting the rows of a query that sort before some values: the offset of a page, or the rank of a row.

use scrollql_engine::{Estimate, Result};
use scrollql_operators::cost;

use super::enforcers::RequiredProperties;
use super::goal::Extent;
use super::{Goal, Optimizer, Start};
use crate::logical::{Dependencies, Query};
use crate::physical::{Node, Operation, RefinedQuery};

impl<'q> Optimizer<'q> {
    /// A plan of one row, which is that count. The query must have no slice.
    pub(crate) fn optimize_rank(self, query: &'q Query, place: &Start) -> Result<RefinedQuery<'q>> {
        self.refine_count(&self.rank(query, place)?)
    }
}

impl Optimizer<'_> {
    /// A search of a plan that has the order, or else a test of every row, with no sort.
    pub(super) fn rank<'q>(self, query: &'q Query, place: &Start) -> Result<Node<'q>> {
        let Start { keys, values, .. } = self.restated_start(place);
        let rows = |order, goal| {
            self.enforce(query, RequiredProperties { order, start: None, slice: None, goal })
        };
        let counting = |input: Node<'q>, is_sorted, work: f64| {
            let keys = Dependencies::of(query, self.columns).as_read_by(&input, &keys);
            Operation::CountBefore { input, keys, values: values.clone(), is_sorted }
                .costing(Estimate::list(1.0, work, 1.0))
        };

        let anywhere = Goal::Slice(Extent::ANY_ROW);
        let sorted = rows(keys.clone(), anywhere)?;
        let searching = match sorted.is_positional() {
            true => cost::count(sorted.estimate).total() + sorted.estimate.per_row,
            false => anywhere.cost(&sorted),
        };
        let unsorted = rows(Vec::new(), Goal::All)?;
        let testing = cost::filter(unsorted.estimate, 1.0).total();
        Ok(Goal::All
            .cheapest([counting(sorted, true, searching), counting(unsorted, false, testing)]))
    }
}
