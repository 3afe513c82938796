//! Completing an order with keys, so that every plan for a query gives one sequence.
//!
//! The completion depends only on the query's text and its tables' primary keys, never on indexes
//! or sizes. `docs/cursors.md` states it for users, so it cannot change.

use scrollql_engine::SortOrder;

use super::order::Dependencies;
use super::{Goal, Optimizer, Ordering};
use crate::logical::{OrderKey, Query, Source};

impl Optimizer<'_> {
    pub(super) fn ordering(self, query: &Query, goal: Goal) -> Ordering {
        let is_sliced = query.slice.is_some();
        // With nothing to say about order, a query over one subquery or VALUES list keeps theirs.
        let keeps_order = query.order.is_empty()
            && query.grouping.is_none()
            && matches!(query.sources.as_slice(), [only] if only.table().is_none() && query.filters.is_empty());
        if keeps_order || (goal == Goal::Count && !is_sliced) {
            return Ordering { required: Vec::new(), for_sort: Vec::new() };
        }
        let dependencies = Dependencies::of(query, self.columns);
        let total = || dependencies.reduce(self.completed(query));
        let is_product = query.sources.len() > 1 && query.grouping.is_none() && query.is_product();
        if goal == Goal::Scroll || is_product {
            return Ordering { required: total(), for_sort: total() };
        }
        // Slices of one query should not overlap, so a sort under one settles its ties too.
        let required = dependencies.reduce(query.order.clone());
        Ordering { for_sort: if is_sliced { total() } else { required.clone() }, required }
    }

    fn completed(self, query: &Query) -> Vec<OrderKey> {
        let descending = query.order.last().is_some_and(|last| last.order.is_descending());
        let key = |id, order: SortOrder| OrderKey {
            value: self.columns.scalar(id),
            order: if descending { order.reversed() } else { order },
        };
        let mut keys = query.order.clone();
        if let Some(grouping) = &query.grouping {
            keys.extend(grouping.keys.iter().map(|group| key(group.id, SortOrder::ASC)));
            return keys;
        }
        for source in tie_breakers(query) {
            match source.table() {
                Some(stored) => {
                    let primary = stored.table.primary_index().key().iter();
                    keys.extend(primary.map(|column| key(source.id(column.column), column.order)));
                }
                None => keys.extend(source.columns.clone().map(|id| key(id, SortOrder::ASC))),
            }
        }
        keys
    }
}

/// The sources whose keys settle ties, slowest first: those that ORDER BY mentions, and then the
/// comma-separated items of FROM from last to first, each with its JOINs from first to last.
fn tie_breakers(query: &Query) -> Vec<&Source> {
    let mentioned = query.order.iter().flat_map(|key| key.value.columns());
    let mentioned = mentioned.filter_map(|column| Some(&query.sources[query.source_of(column)?]));
    let mut all: Vec<_> =
        query.sources.iter().filter(|source| source.kind.keeps_matches()).collect();
    all.sort_by_key(|source| std::cmp::Reverse(source.group));
    mentioned.chain(all).collect()
}
