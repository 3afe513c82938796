//! Weighted virtual cursors.

use scrollql_engine::{Expr, Operation, Result};
use scrollql_operators::{JoinKeys, JoinTree, PlanBuilder, Selection};

use super::Builder;
use super::group::{arguments, calls};
use super::layout::Built;
use crate::logical::{ColumnId, ColumnSet};
use crate::physical::{Weighted, WeightedMember};

impl Builder<'_> {
    pub(super) fn weighted(self, weighted: &Weighted<'_>, wanted: &ColumnSet) -> Result<Built> {
        let mut members: Vec<_> = weighted.members.iter().collect();
        if weighted.is_chain {
            members.reverse();
        }
        // Their expressions are over every column of every table.
        let all: Vec<_> = members.iter().flat_map(|member| member.scan.table.ids()).collect();
        let (mut scans, mut layout) = (Vec::new(), Vec::<ColumnId>::new());
        for WeightedMember { scan, kind, .. } in &members {
            let delivered: Vec<_> =
                wanted.range(scan.table.ids()).copied().filter(|_| kind.keeps_matches()).collect();
            scans.push(self.scan(scan, &scan.filter, &delivered)?);
            layout.extend(delivered);
        }
        let (conditions, order) =
            (self.lower_all(&weighted.conditions, &all)?, self.sort_keys(&weighted.order, &all)?);
        let mut aggregation = None;
        if let Some(grouping) = weighted.grouping {
            layout = grouping.columns().collect();
            let keys = self.lower_all(grouping.keys.iter().map(|key| &key.value), &all)?;
            aggregation = Some((
                keys,
                calls(&grouping.aggregates, self.lower_all(arguments(&grouping.aggregates), &all)?),
            ));
        }

        let plan = if weighted.is_chain {
            let selection = Selection::new(scans, Expr::call(Operation::And, conditions));
            match aggregation {
                Some((keys, aggregates)) => selection.aggregate(keys, aggregates),
                None => PlanBuilder::selection(selection.order_by(order)),
            }
        } else {
            let mut tree = JoinTree::new(scans.remove(0));
            for (member, scan) in members[1..].iter().zip(scans) {
                let add = |keys: JoinKeys, [parent, own]: &[_; 2]| -> Result<JoinKeys> {
                    Ok(keys.and_equal(self.lower(parent, &all)?, self.lower(own, &all)?))
                };
                tree = tree.join(
                    member.kind,
                    scan,
                    member.keys.iter().try_fold(JoinKeys::none(), add)?,
                );
            }
            match aggregation {
                Some((keys, aggregates)) => tree.aggregate(keys, aggregates),
                None => PlanBuilder::join_tree(
                    conditions.into_iter().fold(tree, JoinTree::filter).order_by(order),
                ),
            }
        };
        Built::new(plan, layout)
    }
}
