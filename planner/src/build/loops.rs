//! Nested loops and lookups, with the caches, batches and prefetches that pay for them.

use scrollql_engine::storage::Index;
use scrollql_engine::{DataType, Estimate, Expr, Operation as Logic, Plan, Result, Scalar};
use scrollql_operators::{Batching, JoinKind, Missing, PlanBuilder, Slice, SpoolMode};

use super::Builder;
use super::layout::{Built, Enclosing, UNNAMED};
use crate::logical::{ColumnId, ColumnSet};
use crate::optimize::{Iteration, Reuse, Usage};
use crate::physical::{Node, Operation, TableRef, TableScan};

/// The rows that an outer sort gives between two pauses.
const ROWS_BETWEEN_PAUSES: usize = 1024;

/// A search of an index for each outer row.
struct Seeking<'s> {
    table: TableRef<'s>,
    index: &'s Index,
    key: Vec<Scalar>,
    /// All the columns from outside that the step uses.
    used: ColumnSet,
    kind: JoinKind,
    /// Whether the outer rows come in the order of the key.
    is_in_order: bool,
}

impl Node<'_> {
    pub(super) fn holds_rows(&self) -> bool {
        matches!(
            *self.operation,
            Operation::Sort { .. }
                | Operation::Equal { .. }
                | Operation::Recursion { .. }
                | Operation::Group { sorted_by: None, .. }
        ) || self.operation.inputs().into_iter().any(Node::holds_rows)
    }
}

/// Whether a plan's rows come straight from a sort, which can pause and resume at little cost.
fn ends_in_sort(plan: &Plan) -> bool {
    match plan.node().describe().name.as_str() {
        "Project" | "Filter" => ends_in_sort(&plan.node().inputs()[0]),
        name => matches!(name, "Sort" | "TopN"),
    }
}

impl<'a> Builder<'a> {
    /// `used` are all the columns from outside that an inner plan uses, and `keys` those of `outer`.
    pub(super) fn iteration<'k>(
        self,
        outer: &Built,
        keys: &'k [ColumnId],
        used: &ColumnSet,
        inner: Estimate,
    ) -> Iteration<'k> {
        let recurs =
            self.is_repeated && self.cached_by.is_none_or(|cached| !cached.is_subset(used));
        Iteration { outer_rows: outer.plan.estimate().rows, keys, inner, recurs, usage: self.usage }
    }

    /// The builder for an inner plan.
    pub(super) fn inside<'b>(
        self,
        enclosing: &'b Enclosing<'b>,
        usage: Usage,
        iteration: &Iteration<'_>,
        cached_by: Option<&'b ColumnSet>,
    ) -> Builder<'b>
    where
        'a: 'b,
    {
        let is_repeated = self.is_repeated || iteration.outer_rows > 1.0;
        Builder {
            optimizer: self.optimizer,
            enclosing: Some(enclosing),
            usage,
            is_repeated,
            cached_by,
            range: None,
            working: self.working,
            is_dynamic: self.is_dynamic,
        }
    }

    /// Puts the spools on an outer input that an inner plan calls for.
    pub(super) fn prepare_outer(
        self,
        mut outer: Built,
        iteration: &Iteration<'_>,
        reuse: Reuse,
        inner: &Node<'_>,
    ) -> Result<Built> {
        if inner.holds_rows()
            && self.optimizer.pauses(iteration.outer_rows, self.usage)
            && ends_in_sort(&outer.plan)
        {
            outer = outer.then(|plan| plan.spool_as(SpoolMode::Batch(ROWS_BETWEEN_PAUSES)))?;
        }
        let Reuse::LastInRuns(window) = reuse else { return Ok(outer) };
        let keys =
            self.columns_over(iteration.keys, &outer.layout)?.into_iter().map(Into::into).collect();
        outer.then(|plan| plan.spool_as(SpoolMode::Priority(window, keys)))
    }

    pub(super) fn loops(
        self,
        outer_node: &Node<'_>,
        inner: &Node<'_>,
        kind: JoinKind,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let mut used = ColumnSet::new();
        inner.collect_mentions(&mut used);
        let outer = self.node(outer_node, &(&used | wanted))?;
        used.retain(|id| outer.layout.contains(id) || self.is_enclosing(*id));
        let keys = outer.keys_among(&used);
        let iteration = self.iteration(&outer, &keys, &used, inner.estimate);

        if let Some((source, terms)) = self
            .apart_from(inner, &keys)
            .filter(|(source, _)| self.optimizer.blocks(&iteration, source.estimate))
        {
            return self.block_loops(outer, &source, &terms, kind, wanted);
        }
        let can_reuse = !used.is_empty() && (self.usage > Usage::Scrolled || !kind.keeps_matches());
        let reuse = if can_reuse { self.optimizer.reuse(&iteration) } else { Reuse::None };
        match &*inner.operation {
            Operation::Seek(scan) if reuse == Reuse::None => {
                let key: Vec<_> = scan
                    .ranges
                    .leading
                    .iter()
                    .map_while(|values| values.first()?.clone())
                    .collect();
                let (index, is_in_order) =
                    (&scan.table.stored.table.indexes()[scan.index], outer_node.leads_with(&key));
                let seeking = Seeking {
                    table: scan.table,
                    index,
                    key,
                    used: used.clone(),
                    kind,
                    is_in_order,
                };
                self.seeking(outer, &seeking, |outer, kind| {
                    self.plain_loops(outer, inner, kind, wanted, &iteration, None)
                })
            }
            _ => {
                let outer = self.prepare_outer(outer, &iteration, reuse, inner)?;
                self.plain_loops(
                    outer,
                    inner,
                    kind,
                    wanted,
                    &iteration,
                    (reuse != Reuse::None).then_some((reuse, &used)),
                )
            }
        }
    }

    fn plain_loops(
        self,
        outer: Built,
        inner: &Node<'_>,
        kind: JoinKind,
        wanted: &ColumnSet,
        iteration: &Iteration<'_>,
        reuse: Option<(Reuse, &ColumnSet)>,
    ) -> Result<Built> {
        let (Built { plan, mut layout }, mut inner_layout) = (outer, Vec::new());
        let joined = PlanBuilder::from(plan).nested_loops(kind, |row| {
            let enclosing =
                Enclosing { row, layout: &layout, arguments: &[], next: self.enclosing };
            let usage = if kind.keeps_matches() { self.usage.in_order() } else { Usage::Some };
            let builder = self.inside(&enclosing, usage, iteration, reuse.map(|(_, used)| used));
            let built = if reuse.is_some() {
                builder.narrow_node(inner, wanted)
            } else {
                builder.node(inner, wanted)
            };
            let mut plan = PlanBuilder::from(built.map(|built| {
                inner_layout = built.layout;
                built.plan
            }));
            if reuse.is_some() && !kind.keeps_matches() {
                plan = plan.limit(Slice::first(1));
            }
            match reuse {
                Some((Reuse::Lookup, _)) => plan.cached(),
                Some(_) => plan.spool(),
                None => plan,
            }
        });
        if kind.keeps_matches() {
            layout.extend(inner_layout);
        }
        Built::new(joined, layout)
    }

    /// An inner plan as a source that uses none of `keys`, and the terms that do.
    fn apart_from<'q>(
        self,
        inner: &Node<'q>,
        keys: &[ColumnId],
    ) -> Option<(Node<'q>, Vec<Scalar>)> {
        let is_matching = |term: &Scalar| term.columns().any(|id| keys.contains(&id));
        let (source, terms) = match &*inner.operation {
            Operation::Filter { input, terms }
                if let Operation::Spool(source) = &*input.operation =>
            {
                (source.clone(), terms.clone())
            }
            Operation::Cursor(factors) if let [scan] = &factors[..] => {
                let (terms, filter) = scan.filter.iter().cloned().partition(is_matching);
                let rows =
                    self.optimizer.table_size(&scan.table.stored.table).min(inner.estimate.total());
                (
                    Operation::Cursor(vec![TableScan { filter, ..scan.clone() }])
                        .costing(Estimate::list(rows, 0.0, 1.0)),
                    terms,
                )
            }
            _ => return None,
        };
        let mut mentions = ColumnSet::new();
        source.collect_mentions(&mut mentions);
        let is_plain =
            !terms.is_empty() && !terms.iter().any(|term| self.columns().has_subquery(term));
        (is_plain && !keys.iter().any(|id| mentions.contains(id))).then_some((source, terms))
    }

    fn block_loops(
        self,
        outer: Built,
        source: &Node<'_>,
        terms: &[Scalar],
        kind: JoinKind,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let wanted = wanted.iter().copied().chain(terms.iter().flat_map(Scalar::columns)).collect();
        let inner = self.used(Usage::All).narrow_node(source, &wanted)?;
        let both = [&outer.layout[..], &inner.layout].concat();
        let condition = Expr::call(Logic::And, self.lower_all(terms, &both)?);
        let joined =
            PlanBuilder::from(outer.plan).block_nested_loops(kind, inner.plan.into(), condition);
        Built::new(joined, if kind.keeps_matches() { both } else { outer.layout })
    }

    /// Adds the wanted columns of a table that the input does not have yet. `source` is the input's node.
    pub(super) fn lookups(
        self,
        input: Built,
        source: Option<&Node<'_>>,
        table: TableRef<'_>,
        key: &[Scalar],
        missing: Missing,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let added: ColumnSet =
            wanted.range(table.ids()).copied().filter(|id| !input.layout.contains(id)).collect();
        // Such a lookup could neither drop a row nor add a column.
        if added.is_empty() && matches!(missing, Missing::Null | Missing::Fail) {
            return Ok(input);
        }
        let is_in_order = self.usage == Usage::Scrolled
            || source.is_some_and(|node| {
                matches!(*node.operation, Operation::Bitmap { .. }) || node.leads_with(key)
            });
        let (index, used) =
            (table.stored.table.primary_index(), key.iter().flat_map(Scalar::columns).collect());
        let seeking =
            Seeking { table, index, key: key.to_vec(), used, kind: JoinKind::Inner, is_in_order };
        self.seeking(input, &seeking, |input, _| self.lookup(input, table, key, missing, &added))
    }

    /// `step` joins rows to the table, in the way that it is told.
    fn seeking(
        self,
        outer: Built,
        seeking: &Seeking<'_>,
        step: impl FnOnce(Built, JoinKind) -> Result<Built>,
    ) -> Result<Built> {
        let Seeking { table, index, key, used, kind, is_in_order } = seeking;
        let mut keys = Vec::new();
        for id in key
            .iter()
            .flat_map(Scalar::columns)
            .chain(used.iter().copied())
            .filter(|id| outer.layout.contains(id))
        {
            keys.extend((!keys.contains(&id)).then_some(id));
        }
        if keys.is_empty() || self.usage == Usage::Scrolled {
            return step(outer, *kind);
        }
        let iteration = self.iteration(&outer, &keys, used, Estimate::default());
        let hinted = |rows: Built, kind| match self
            .optimizer
            .prefetch(iteration.outer_rows, index, self.usage)
            .filter(|_| !key.is_empty())
        {
            Some(spool) => {
                let key = self.lower_all(key, &rows.layout)?;
                step(
                    rows.then(|plan| {
                        plan.prefetch(&table.stored.table, index.name(), key).spool_as(spool)
                    })?,
                    kind,
                )
            }
            None => step(rows, kind),
        };
        let Some(size) =
            self.optimizer.batch_size(&iteration, *table, index).filter(|_| !is_in_order)
        else {
            return hinted(outer, *kind);
        };

        let (values, mut layout) = (self.columns_over(&keys, &outer.layout)?, outer.layout.clone());
        let plan = if self.optimizer.carries(&iteration) {
            PlanBuilder::from(outer.plan).batched_loops(
                Batching::carried(values).up_to(size),
                |batch| {
                    PlanBuilder::from(
                        Built::new(batch, layout.clone())
                            .and_then(|batch| hinted(batch, *kind))
                            .map(|joined| {
                                layout = joined.layout;
                                joined.plan
                            }),
                    )
                },
            )
        } else {
            PlanBuilder::from(outer.plan).batched_loops(
                Batching::retained(*kind, values).up_to(size),
                |batch| {
                    let batch =
                        Built::new(batch, std::iter::once(UNNAMED).chain(keys.iter().copied()));
                    let joined = batch.and_then(|batch| {
                        hinted(
                            batch,
                            if kind.keeps_matches() { JoinKind::Inner } else { JoinKind::Semi },
                        )
                    });
                    PlanBuilder::from(joined.and_then(|joined| {
                        let added = &joined.layout[1 + keys.len()..];
                        layout.extend(added);
                        let columns = [
                            vec![Scalar::column(0, DataType::Integer)],
                            self.columns_over(added, &joined.layout)?,
                        ]
                        .concat();
                        PlanBuilder::from(joined.plan).project(columns).build()
                    }))
                },
            )
        };
        Built::new(plan, layout)
    }
}
