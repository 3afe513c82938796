//! Nested loops, with the caches and blocks that pay for them.

use scrollql_engine::{Estimate, Result, Scalar};
use scrollql_operators::{JoinKind, SpoolMode};

use super::Refiner;
use super::seeks::Seeks;
use crate::logical::{ColumnId, ColumnSet, OrderKey, Slice};
use crate::optimize::iteration::{Iteration, Reuse, Usage};
use crate::physical::{Node, Operation, Operator, Refined, TableScan};

/// The rows that an outer sort gives between two pauses.
const ROWS_BETWEEN_PAUSES: usize = 1024;

/// The inner side of some nested loops.
#[derive(Clone, Copy)]
struct Inner<'i, 'q> {
    node: &'i Node<'q>,
    wanted: &'i ColumnSet,
    /// All the columns from outside that it uses.
    used: &'i ColumnSet,
    iteration: &'i Iteration<'i>,
    reuse: Reuse,
}

/// An inner plan, taken apart into what is the same for every outer row and what is not.
struct Uncorrelated<'q> {
    source: Node<'q>,
    join_terms: Vec<Scalar>,
}

/// Whether a plan's rows come straight from a sort, which can pause and resume at little cost.
fn ends_in_sort(plan: &Refined<'_>) -> bool {
    match &*plan.operator {
        Operator::Sort { .. } => true,
        Operator::Project { input, .. }
        | Operator::Filter { input, .. }
        | Operator::KnownOrder { input, .. }
        | Operator::Rename(input) => ends_in_sort(input),
        _ => false,
    }
}

pub(super) fn joined_layout(
    outer: &Refined<'_>,
    inner: &Refined<'_>,
    kind: JoinKind,
) -> Vec<ColumnId> {
    let matches = if kind.keeps_matches() { &inner.layout[..] } else { &[] };
    [&outer.layout, matches].concat()
}

impl<'r, 'q> Refiner<'r, 'q> {
    /// `used` are all the columns from outside that an inner plan uses, and `keys` those of `outer`.
    pub(super) fn iteration<'k>(
        self,
        outer: &Refined<'_>,
        keys: &'k [ColumnId],
        used: &ColumnSet,
        inner: Estimate,
    ) -> Iteration<'k> {
        let recurs =
            self.is_repeated && self.cached_by.is_none_or(|cached| !cached.is_subset(used));
        let most_keys = outer.most_values_of(keys);
        Iteration { outer_rows: outer.rows, keys, most_keys, inner, recurs, usage: self.usage }
    }

    /// The refiner for an inner plan that has no cache.
    pub(super) fn inside(
        self,
        outer_columns: &'r ColumnSet,
        usage: Usage,
        iteration: &Iteration<'_>,
    ) -> Self {
        let is_repeated = self.is_repeated || iteration.outer_rows > 1.0;
        Self { outer_columns, is_repeated, cached_by: None, ..self.used(usage) }
    }

    /// Puts the spools on an outer input that an inner plan calls for.
    pub(super) fn prepare_outer(
        self,
        mut outer: Refined<'q>,
        iteration: &Iteration<'_>,
        reuse: Reuse,
        inner: &Node<'_>,
    ) -> Refined<'q> {
        if inner.holds_rows()
            && self.optimizer.pauses(iteration.outer_rows, self.usage)
            && ends_in_sort(&outer)
        {
            outer = outer.spooled(SpoolMode::Batch(ROWS_BETWEEN_PAUSES));
        }
        let Reuse::LastInRuns(window) = reuse else { return outer };
        outer.then(|input| Operator::SortInRuns {
            input,
            keys: self.scalars(iteration.keys),
            window,
        })
    }

    pub(super) fn loops(
        self,
        outer_node: &Node<'q>,
        inner_node: &Node<'q>,
        kind: JoinKind,
        wanted: &ColumnSet,
    ) -> Result<Refined<'q>> {
        let mut used = ColumnSet::new();
        inner_node.collect_mentions(&mut used);
        let outer = self.node(outer_node, &(&used | wanted))?;
        used.retain(|id| outer.layout.contains(id) || self.outer_columns.contains(id));
        let keys = outer.columns_among(&used);
        let iteration = &self.iteration(&outer, &keys, &used, inner_node.estimate);

        if let Some(inner) = self.uncorrelated(inner_node, &keys)
            && self.optimizer.blocks(iteration, inner.source.estimate)
        {
            return self.block_loops(outer, inner, kind, wanted);
        }
        let can_reuse = !used.is_empty() && (self.usage > Usage::Scrolled || !kind.keeps_matches());
        let reuse = if can_reuse { self.optimizer.reuse(iteration) } else { Reuse::None };
        let inner = Inner { node: inner_node, wanted, used: &used, iteration, reuse };
        match &*inner_node.operation {
            Operation::Seek(scan) if reuse == Reuse::None => {
                let key = Vec::from_iter(
                    scan.ranges.leading.iter().map_while(|values| values.first()?.clone()),
                );
                let is_in_order = outer_node.leads_with(&key);
                let seeks = Seeks {
                    table: scan.table,
                    index: scan.index(),
                    key,
                    used: used.clone(),
                    kind,
                    is_in_order,
                };
                self.seeks(outer, &seeks, |outer, kind| self.plain_loops(outer, inner, kind))
            }
            _ => self.plain_loops(
                self.prepare_outer(outer, iteration, reuse, inner_node),
                inner,
                kind,
            ),
        }
    }

    /// The inner plan is a seek that reads only its index. A column that both sides have is the inner one's.
    pub(super) fn merge_loops(
        self,
        outer: &Node<'q>,
        inner: &Node<'q>,
        keys: &[OrderKey],
        wanted: &ColumnSet,
    ) -> Result<Refined<'q>> {
        let outer = self.used(Usage::All).node(outer, &(&inner.operation.mentions() | wanted))?;
        let mut in_index = wanted.clone();
        if let Operation::Seek(scan) = &*inner.operation {
            in_index.retain(|id| !scan.lacks_any(std::iter::once(*id)));
        }
        let outer_columns = self.outer_columns.iter().chain(&outer.layout).copied().collect();
        let refiner = Refiner { outer_columns: &outer_columns, ..self.used(Usage::Scrolled) };
        let inner = refiner.node(inner, &in_index)?.known_to_be_sorted(keys);
        let shown = |id: &ColumnId| if inner.layout.contains(id) { self.temporary() } else { *id };
        let layout = outer.layout.iter().map(shown).chain(inner.layout.iter().copied()).collect();
        Ok(outer.mapped(layout, |outer| Operator::MergeLoops { outer, inner, keys: keys.to_vec() }))
    }

    fn plain_loops(
        self,
        outer: Refined<'q>,
        inner: Inner<'_, 'q>,
        kind: JoinKind,
    ) -> Result<Refined<'q>> {
        let outer_columns = self.outer_columns.iter().chain(&outer.layout).copied().collect();
        let usage = if kind.keeps_matches() { self.usage.in_order() } else { Usage::Some };
        let refiner = self.inside(&outer_columns, usage, inner.iteration);
        let inner = match inner.reuse {
            Reuse::None => refiner.node(inner.node, inner.wanted)?,
            reuse => {
                let mut kept = Refiner { cached_by: Some(inner.used), ..refiner }
                    .narrow_node(inner.node, inner.wanted)?;
                if !kind.keeps_matches() {
                    kept = kept.then(|input| Operator::Limit { input, slice: Slice::first_row() });
                }
                if reuse == Reuse::Lookup {
                    kept.then(Operator::Cache)
                } else {
                    kept.spooled(SpoolMode::Lazy)
                }
            }
        };
        let layout = joined_layout(&outer, &inner, kind);
        Ok(outer.mapped(layout, |outer| Operator::NestedLoops { outer, inner, kind }))
    }

    /// `None` unless the inner plan is a source that uses none of `keys`, under some terms that do.
    fn uncorrelated(self, inner: &Node<'q>, keys: &[ColumnId]) -> Option<Uncorrelated<'q>> {
        let parts = match &*inner.operation {
            Operation::Filter { input, terms }
                if let Operation::Spool(source) = &*input.operation =>
            {
                Uncorrelated { source: source.clone(), join_terms: terms.clone() }
            }
            Operation::VirtualCursor(factors) if let [scan] = &factors[..] => {
                let is_join_term = |term: &Scalar| term.columns().any(|id| keys.contains(&id));
                let (join_terms, filter) = scan.filter.iter().cloned().partition(is_join_term);
                let rows =
                    self.optimizer.table_size(&scan.table.stored.table).min(inner.estimate.total());
                let source = Operation::VirtualCursor(vec![TableScan { filter, ..scan.clone() }]);
                Uncorrelated { source: source.costing(Estimate::list(rows, 0.0, 1.0)), join_terms }
            }
            _ => return None,
        };
        let mut mentions = ColumnSet::new();
        parts.source.collect_mentions(&mut mentions);
        let has_subquery = parts.join_terms.iter().any(|term| self.columns().has_subquery(term));
        let is_correlated = keys.iter().any(|id| mentions.contains(id));
        (!parts.join_terms.is_empty() && !has_subquery && !is_correlated).then_some(parts)
    }

    fn block_loops(
        self,
        outer: Refined<'q>,
        inner: Uncorrelated<'q>,
        kind: JoinKind,
        wanted: &ColumnSet,
    ) -> Result<Refined<'q>> {
        let Uncorrelated { source, join_terms: terms } = inner;
        let wanted = wanted.iter().copied().chain(terms.iter().flat_map(Scalar::columns)).collect();
        let inner = self.used(Usage::All).narrow_node(&source, &wanted)?;
        let layout = joined_layout(&outer, &inner, kind);
        Ok(outer.mapped(layout, |outer| Operator::BlockNestedLoops { outer, inner, kind, terms }))
    }
}
