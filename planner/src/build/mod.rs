//! Physical nodes to operators. Column ids become positions here, and on the way down each node is
//! told which columns are wanted of it, so that no operator delivers or keeps any other.

mod keyset;
mod layout;
mod order;
mod table;
mod weighted;

use scrollql_engine::{DataType, Expr, Field, Plan, Result, Scalar};
use scrollql_operators::{self as operators, HashKeys, JoinKind, PlanBuilder};

pub(crate) use self::keyset::keyset;
use self::layout::{Built, Enclosing};
use crate::logical::{Aggregate, ColumnSet, Columns, Computed, OrderKey, Output, Slice, Source};
use crate::physical::{Node, Operation};

/// The plan that gives `outputs`, computed from the rows of `node`.
pub(crate) fn plan(node: &Node<'_>, outputs: &[Output], columns: &Columns) -> Result<Plan> {
    let builder = Builder { columns, enclosing: None };
    let wanted = outputs.iter().flat_map(|output| output.value.columns()).collect();
    builder.outputs(builder.node(node, &wanted)?, outputs)
}

#[derive(Clone, Copy)]
struct Builder<'a> {
    columns: &'a Columns,
    /// The outer rows of the nested loops that the node being built is inside.
    enclosing: Option<&'a Enclosing<'a>>,
}

fn slice(Slice { offset, limit }: &Slice) -> operators::Slice {
    operators::Slice::first(limit.clone()).after(offset.clone())
}

impl Builder<'_> {
    /// Builds a node that delivers at least those of the `wanted` columns that it has.
    fn node(self, node: &Node<'_>, wanted: &ColumnSet) -> Result<Built> {
        let with_own = || &node.operation.mentions() | wanted;
        let mut built = match &*node.operation {
            Operation::Cursor(factors) => self.cursor(factors, wanted)?,
            Operation::Weighted(weighted) => self.weighted(weighted, wanted)?,
            Operation::Seek(scan) => self.seek(scan, wanted, node.estimate)?,
            Operation::Values { source, rows } => self.values(source, rows, wanted)?,
            Operation::Filter { input, terms } => {
                self.filter(self.node(input, &with_own())?, terms)?
            }
            Operation::Project { input, columns } => self.derive(input, columns, wanted)?,
            Operation::Lookup { input, table, key, missing } => {
                self.lookup(self.node(input, &with_own())?, *table, key, *missing, wanted)?
            }
            Operation::Loops { outer, inner, kind } => self.loops(outer, inner, *kind, wanted)?,
            Operation::Hash { probe, build, kind, keys, terms } => {
                let (probe, build) =
                    (self.node(probe, &with_own())?, self.narrow_node(build, &with_own())?);
                self.hash_join(probe, build, *kind, keys, terms)?
            }
            Operation::Spool(input) => self.narrow_node(input, wanted)?.then(PlanBuilder::spool)?,
            Operation::Sort { input, keys, slice: kept } => {
                let input = self.narrow_node(input, &with_own())?;
                let keys = self.sort_keys(keys, &input.layout)?;
                input.then(|plan| match kept {
                    Some(kept) => plan.top_n(keys, slice(kept)),
                    None => plan.sort(keys),
                })?
            }
            Operation::SortTies { input, given, rest } => {
                self.sort_ties(self.node(input, &with_own())?, given, rest)?
            }
            Operation::StartAt { input, keys, values, is_sorted: true } => {
                let input = self.known_to_be_sorted(self.node(input, &with_own())?, keys);
                let keys = self.sort_keys(keys, &input.layout)?;
                input.then(|plan| plan.start_at(keys, values.iter().cloned()))?
            }
            Operation::StartAt { input, keys, values, is_sorted: false } => {
                let input = self.node(input, &with_own())?;
                let keys = self.sort_keys(keys, &input.layout)?;
                input.then(|plan| plan.filter_from(keys, values.iter().cloned()))?
            }
            Operation::Union { inputs, keys } => self.union(inputs, keys, &with_own())?,
            Operation::Switch { first, second, patience } => {
                let first = self.narrow_node(first, wanted)?;
                let second = self.laid_out(self.node(second, wanted)?, first.layout.clone())?;
                first.then(|plan| plan.or_switch_to(second.plan.into(), *patience))?
            }
            Operation::Limit { input, slice: kept } => {
                self.node(input, wanted)?.then(|plan| plan.limit(slice(kept)))?
            }
            Operation::Count { input, column } => Built::new(
                PlanBuilder::from(self.node(input, &ColumnSet::new())?.plan).count(),
                [*column],
            )?,
            Operation::Group { input, keys, aggregates, sorted_by } => self.group(
                self.node(input, &node.operation.mentions())?,
                keys,
                aggregates,
                sorted_by.as_deref(),
            )?,
        };
        built.plan = built.plan.with_estimate(node.estimate);
        Ok(built)
    }

    /// Builds a node with no columns but the wanted ones, for an operator that will copy its rows.
    fn narrow_node(self, node: &Node<'_>, wanted: &ColumnSet) -> Result<Built> {
        let input = self.node(node, wanted)?;
        let layout = input.layout.iter().copied().filter(|id| wanted.contains(id)).collect();
        self.laid_out(input, layout)
    }

    fn laid_out(self, input: Built, layout: Vec<usize>) -> Result<Built> {
        let values: Vec<_> = layout.iter().map(|id| self.columns.scalar(*id)).collect();
        Ok(Built { plan: self.project(input, &values)?, layout })
    }

    fn outputs(self, input: Built, outputs: &[Output]) -> Result<Plan> {
        let plan = self.project(input, outputs.iter().map(|output| &output.value))?;
        let field = |output: &Output| {
            Field::new(&output.name, output.value.data_type().unwrap_or(DataType::Text))
        };
        plan.renamed(outputs.iter().map(field).collect())
    }

    /// The rows are numbered only if their number is wanted.
    fn values(self, source: &Source, rows: &[Vec<Scalar>], wanted: &ColumnSet) -> Result<Built> {
        let number = source.identity.first().map(|key| key.column).filter(|id| wanted.contains(id));
        let layout: Vec<_> = source.visible_columns().chain(number).collect();
        let cells = |(row, ordinal): (&Vec<Scalar>, i64)| {
            self.lower_all(row.iter().chain(&number.map(|_| Scalar::literal(ordinal))), &[])
        };
        let rows = rows.iter().zip(1..).map(cells).collect::<Result<Vec<_>>>()?;
        Built::new(PlanBuilder::values(self.names(&layout), rows), layout)
    }

    /// Adds no operator if the input has just these columns already.
    fn project<'v>(
        self,
        input: Built,
        values: impl IntoIterator<Item = &'v Scalar>,
    ) -> Result<Plan> {
        let values = self.lower_all(values, &input.layout)?;
        if values.iter().map(Scalar::as_column).eq((0..input.layout.len()).map(Some)) {
            return Ok(input.plan);
        }
        PlanBuilder::from(input.plan).project(values).build()
    }

    fn derive(self, input: &Node<'_>, columns: &[Computed], wanted: &ColumnSet) -> Result<Built> {
        let kept = || columns.iter().filter(|column| wanted.contains(&column.id));
        let input =
            self.node(input, &kept().flat_map(|column| column.value.columns()).collect())?;
        let plan = self.project(input, kept().map(|column| &column.value))?;
        let fields = kept().map(|column| self.columns[column.id].field.clone()).collect();
        Built::new(plan.renamed(fields).into(), kept().map(|column| column.id))
    }

    fn filter(self, mut input: Built, terms: &[Scalar]) -> Result<Built> {
        if !terms.is_empty() {
            let terms = self.lower_all(terms, &input.layout)?;
            let condition = Expr::call(scrollql_engine::Operation::And, terms);
            input = input.then(|plan| plan.filter(condition))?;
        }
        Ok(input)
    }

    fn loops(
        self,
        outer: &Node<'_>,
        inner: &Node<'_>,
        kind: JoinKind,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let mut wanted_of_outer = wanted.clone();
        inner.collect_mentions(&mut wanted_of_outer);
        let Built { plan, mut layout } = self.node(outer, &wanted_of_outer)?;
        let mut inner_layout = Vec::new();
        let joined = PlanBuilder::from(plan).nested_loops(kind, |row| {
            let enclosing = Enclosing { row, layout: &layout, next: self.enclosing };
            let built =
                Builder { columns: self.columns, enclosing: Some(&enclosing) }.node(inner, wanted);
            PlanBuilder::from(built.map(|built| {
                inner_layout = built.layout;
                built.plan
            }))
        });
        if kind.keeps_matches() {
            layout.extend(inner_layout);
        }
        Built::new(joined, layout)
    }

    fn hash_join(
        self,
        probe: Built,
        build: Built,
        kind: JoinKind,
        keys: &[[Scalar; 2]],
        terms: &[Scalar],
    ) -> Result<Built> {
        let both = [&probe.layout[..], &build.layout].concat();
        let mut matching: Option<HashKeys> = None;
        for [left, right] in keys {
            let (left, right) =
                (self.lower(left, &probe.layout)?, self.lower(right, &build.layout)?);
            matching = Some(match matching {
                Some(earlier) => earlier.and_equal(left, right),
                None => HashKeys::equal(left, right),
            });
        }
        let matching = matching.expect("a hash join is chosen only when it has a key");
        let matching = self.lower_all(terms, &both)?.into_iter().fold(matching, HashKeys::and);
        let joined = PlanBuilder::from(probe.plan).hash_join(kind, build.plan.into(), matching);
        Built::new(joined, if kind.keeps_matches() { both } else { probe.layout })
    }

    fn aggregates(
        self,
        aggregates: &[Aggregate],
        layout: &[usize],
    ) -> Result<Vec<operators::Aggregate>> {
        let mut calls = Vec::new();
        for Aggregate { call, .. } in aggregates {
            let aggregate = match &call.argument {
                Some(argument) => {
                    operators::Aggregate::new(call.function.clone(), self.lower(argument, layout)?)
                }
                None => operators::Aggregate::count_rows(),
            };
            calls.push(if call.distinct { aggregate.distinct() } else { aggregate });
        }
        Ok(calls)
    }

    fn group(
        self,
        input: Built,
        keys: &[Computed],
        aggregates: &[Aggregate],
        sorted_by: Option<&[OrderKey]>,
    ) -> Result<Built> {
        let Built { plan, layout } =
            sorted_by.into_iter().fold(input, |input, keys| self.known_to_be_sorted(input, keys));
        let values = self.lower_all(keys.iter().map(|key| &key.value), &layout)?;
        let calls = self.aggregates(aggregates, &layout)?;
        let grouped = match sorted_by {
            Some(_) => PlanBuilder::from(plan).stream_aggregate(values, calls),
            None => PlanBuilder::from(plan).hash_aggregate(values, calls),
        };
        Built::new(grouped, keys.iter().map(|key| key.id).chain(aggregates.iter().map(|a| a.id)))
    }
}
