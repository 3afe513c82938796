//! Refined plans to operators. Column ids become positions here, and nothing is chosen: each kind of
//! [`Operator`] has one translation, unless a user's rule puts an operator of its own in that place.

mod aggregate;
mod columns;
mod join;
mod order;
mod rules;
mod scan;
mod subquery;

use std::num::NonZeroUsize;

use scrollql_engine::{CursorPlan, Plan, Result, Scalar, bail};
use scrollql_operators::{PlanBuilder, SpoolMode};

use self::columns::OuterRow;
use crate::PlannerRule;
use crate::logical::Columns;
use crate::physical::{Operator, Refined, RefinedQuery};

#[derive(Clone, Copy)]
pub(crate) struct Builder<'a> {
    columns: &'a Columns,
    rules: &'a [&'a dyn PlannerRule],
    /// The outer row of the nearest nested loops.
    outer: Option<&'a OuterRow<'a>>,
    /// What [`Operator::PipelineInput`] stands for.
    pipeline_input: Option<&'a Plan>,
    /// What [`Operator::WorkingTable`] stands for.
    working_table: Option<&'a Plan>,
    uses_batches: bool,
    /// That of `MAXDOP`.
    most_threads: Option<NonZeroUsize>,
}

impl<'a> Builder<'a> {
    pub(crate) fn new(columns: &'a Columns, rules: &'a [&'a dyn PlannerRule]) -> Self {
        Self {
            columns,
            rules,
            outer: None,
            pipeline_input: None,
            working_table: None,
            uses_batches: true,
            most_threads: None,
        }
    }

    pub(crate) fn on_threads(self, most_threads: Option<NonZeroUsize>) -> Self {
        Self { most_threads, ..self }
    }

    pub(crate) fn without_batches(self) -> Self {
        Self { uses_batches: false, ..self }
    }

    pub(crate) fn query(self, query: &RefinedQuery<'_>) -> Result<Plan> {
        let mut plan = self.plan(&query.rows)?;
        for init_plan in query.init_plans.iter().rev() {
            if plan.parameters().contains(&init_plan.parameter) {
                let value = self.input(&init_plan.value);
                plan = PlanBuilder::from(plan)
                    .with_value(init_plan.parameter.clone(), value)
                    .build()?;
            }
        }
        if !self.uses_batches {
            plan = plan.without_batches();
        }
        self.most_threads.into_iter().fold(plan, Plan::on_threads).renamed(query.fields.clone())
    }

    /// `population` gives the rows of keys that the cursor stores, and `fetch` is run for one at a time.
    pub(crate) fn keyset(self, population: Plan, fetch: &RefinedQuery<'_>) -> Result<CursorPlan> {
        PlanBuilder::from(population).keyset(|keys| {
            keys.build()
                .and_then(|keys| Builder { pipeline_input: Some(&keys), ..self }.query(fetch))
                .into()
        })
    }

    fn plan(self, node: &Refined<'_>) -> Result<Plan> {
        let mut plan = self.operator(node)?.build()?;
        debug_assert_eq!(plan.fields().len(), node.layout.len(), "the layout of {plan:?}");
        if let Some(promise) = node.promise {
            debug_assert!(
                promise.is_kept_by(plan.capabilities()),
                "{promise:?} was expected of {plan:?}"
            );
        }
        if let Some(estimate) = node.estimate {
            plan = plan.with_estimate(estimate);
        }
        Ok(plan)
    }

    fn input(self, node: &Refined<'_>) -> PlanBuilder {
        self.plan(node).into()
    }

    /// Builds a plan whose [`Operator::PipelineInput`] stands for `rows`.
    fn pipeline(self, node: &Refined<'_>, rows: PlanBuilder) -> PlanBuilder {
        rows.build()
            .and_then(|rows| Builder { pipeline_input: Some(&rows), ..self }.plan(node))
            .into()
    }

    fn operator(self, node: &Refined<'_>) -> Result<PlanBuilder> {
        let layout = &node.layout[..];
        Ok(match &*node.operator {
            Operator::VirtualCursor(scans) => self.virtual_cursor(scans, layout)?,
            Operator::DirectAccess(join) => self.direct_access(join, layout)?,
            Operator::IndexSeek(scan) => PlanBuilder::index_seek(self.scan(scan, layout)?),
            Operator::Bitmap { combination, seeks } => self.bitmap(*combination, seeks, layout)?,
            Operator::MergedScan { index, kind, scans } => {
                self.merged_scan(index, *kind, scans, layout)?
            }
            Operator::Values(rows) => {
                let rows = rows.iter().map(|row| self.lower_all(row, &[]));
                PlanBuilder::values(self.names(layout), rows.collect::<Result<Vec<_>>>()?)
            }
            Operator::Series { first, limit, step } => PlanBuilder::series(
                self.lower(first, &[])?,
                self.lower(limit, &[])?,
                self.lower(step, &[])?,
            ),
            Operator::Custom(plan) => Plan::clone(plan).into(),
            Operator::PipelineInput => given(self.pipeline_input)?,
            Operator::WorkingTable => given(self.working_table)?,

            Operator::Filter { input, terms, needed } => self.filter(input, terms, *needed)?,
            Operator::ScanFilter { scan, otherwise, needed } => {
                match self.replaced_scan_filter(scan, layout, *needed)? {
                    Some(replaced) => replaced.into(),
                    None => self.input(otherwise),
                }
            }
            Operator::Project { input, values } => self.project(input, values)?,
            Operator::Rename(input) => self.plan(input)?.renamed(self.fields(layout))?.into(),
            Operator::KnownOrder { input, keys } => self.known_order(input, keys)?,

            Operator::KeyLookup { input, table, key, missing } => {
                self.key_lookup(input, *table, key, *missing, layout)?
            }
            Operator::NestedLoops { outer, inner, kind } => self.nested_loops(outer, inner, *kind),
            Operator::MergeLoops { outer, inner, keys } => self.merge_loops(outer, inner, keys)?,
            Operator::BlockNestedLoops { outer, inner, kind, terms } => {
                self.block_nested_loops(outer, inner, *kind, terms)?
            }
            Operator::BatchedLoops { outer, inner, batches } => {
                self.batched_loops(outer, inner, batches)?
            }
            Operator::EquiJoin(join) => self.equi_join(join)?,

            Operator::Subquery { outer, inner, arguments, guard } => {
                self.subquery(outer, inner, arguments, guard)?
            }
            Operator::Exists(input) => self.exists(input),
            Operator::Any { input, needle, comparison } => {
                self.input(input).any(self.lower(needle, &[])?, *comparison)
            }
            Operator::Recursion { anchor, step, options } => self.recursion(anchor, step, *options),

            Operator::Cache(input) => self.input(input).cached(),
            Operator::Spool { input, mode } => self.input(input).spool_as(mode.clone()),
            Operator::SortInRuns { input, keys, window } => {
                let keys = self.lower_all(keys, layout)?.into_iter().map(Into::into).collect();
                self.input(input).spool_as(SpoolMode::Priority(*window, keys))
            }
            Operator::Prefetch { input, table, index, key } => self.input(input).prefetch(
                &table.stored.table,
                index.name(),
                self.lower_all(key, layout)?,
            ),
            Operator::Exchange { scan, columns, threads, pipeline } => {
                PlanBuilder::parallel_scan(self.planned_scan(scan, columns)?, *threads, |range| {
                    self.pipeline(pipeline, range)
                })
            }

            Operator::Sort { input, keys, slice, needed } => {
                self.sort(input, keys, slice.as_ref(), *needed)?
            }
            Operator::SortTies { input, given, rest } => self
                .input(input)
                .sort_ties(self.sort_keys(given, layout)?, self.sort_keys(rest, layout)?),
            Operator::ReverseTies { input, given } => {
                self.input(input).reverse_ties(self.sort_keys(given, layout)?)
            }
            Operator::Concat(inputs) => {
                PlanBuilder::concat(inputs.iter().map(|input| self.input(input)))
            }
            Operator::Merge { inputs, keys } => PlanBuilder::merge(
                inputs.iter().map(|input| self.input(input)),
                self.sort_keys(keys, layout)?,
            ),

            Operator::StartAt { input, keys, values, method } => {
                self.start_at(input, keys, values, *method)?
            }
            Operator::Within { input, lower, upper } => {
                self.input(input).within(self.bound(lower)?, self.bound(upper)?)
            }
            Operator::Reverse(input) => self.input(input).reversed(),
            Operator::Limit { input, slice } => self.input(input).limit(order::slice(slice)),
            Operator::Switch { first, second, patience } => {
                self.input(first).or_switch_to(self.input(second), *patience)
            }

            Operator::FirstOfGroups { input, partition, order, top } => {
                self.input(input).first_of_groups(
                    self.sort_keys(partition, layout)?,
                    self.sort_keys(order, layout)?,
                    top.ranking.clone(),
                    top.limit.clone(),
                )
            }

            Operator::CountBefore { input, keys, values, is_sorted } => {
                let keys = self.sort_keys(keys, &input.layout)?;
                let values = self.lower_all(values, &[])?;
                match is_sorted {
                    true => self.input(input).rank_of(keys, values),
                    false => self.input(input).count_before(keys, values),
                }
            }
            Operator::Count(input) => self.input(input).count(),
            Operator::Aggregate { input, keys, calls, method, phase } => {
                self.aggregate(input, keys, calls, *method, *phase)?
            }
            Operator::CombineGroups { exchange, aggregates, method } => {
                self.combine_groups(exchange, aggregates, *method)?
            }
            Operator::Window { input, partition, order, calls } => {
                self.window(input, partition, order, calls)?
            }
        })
    }

    fn project(self, input: &Refined<'_>, values: &[Scalar]) -> Result<PlanBuilder> {
        let values = self.lower_all(values, &input.layout)?;
        let is_identity =
            values.iter().map(Scalar::as_column).eq((0..input.layout.len()).map(Some));
        Ok(if is_identity { self.input(input) } else { self.input(input).project(values) })
    }
}

fn given(rows: Option<&Plan>) -> Result<PlanBuilder> {
    match rows {
        Some(rows) => Ok(rows.clone().into()),
        None => bail!(Contract, "the planner lost the input of an inner plan"),
    }
}
