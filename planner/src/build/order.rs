//! The operators that rely on the order of their inputs.

use scrollql_engine::{OrderedColumn, Result, Scalar};
use scrollql_operators::{PlanBuilder, SortKey};

use super::Builder;
use super::layout::Built;
use crate::Step;
use crate::logical::{ColumnId, ColumnSet, OrderKey, Slice};
use crate::optimize::Usage;
use crate::physical::{Node, Operation};

impl Node<'_> {
    /// Whether each jump may cost it a sort.
    fn sorts_blocks(&self) -> bool {
        match &*self.operation {
            Operation::Weighted(weighted) => !weighted.is_virtual,
            Operation::Lookup { input, .. } | Operation::Project { input, .. } => {
                input.sorts_blocks()
            }
            _ => false,
        }
    }
}

impl Builder<'_> {
    pub(super) fn sort_keys(self, keys: &[OrderKey], layout: &[ColumnId]) -> Result<Vec<SortKey>> {
        keys.iter()
            .map(|key| Ok(SortKey::new(self.lower(&key.value, layout)?, key.order)))
            .collect()
    }

    /// Sort keys over an input, to which their subqueries are added.
    pub(super) fn keys_over(
        self,
        input: Built,
        keys: &[OrderKey],
    ) -> Result<(Built, Vec<SortKey>)> {
        self.sorted_keys_over(input, keys, 0)
    }

    /// Like [`keys_over`](Self::keys_over), for an input that is sorted by the first `given` keys.
    fn sorted_keys_over(
        self,
        input: Built,
        keys: &[OrderKey],
        given: usize,
    ) -> Result<(Built, Vec<SortKey>)> {
        let (mut input, values) = self.over(input, keys.iter().map(|key| &key.value))?;
        let pairs = || values.iter().zip(keys);
        let column = |(value, key): (&Scalar, &OrderKey)| {
            Some(OrderedColumn::new(value.as_column()?, key.order))
        };
        if given > 0 {
            input.plan =
                input.plan.with_known_order(pairs().take(given).map_while(column).collect());
        }
        Ok((input, pairs().map(|(value, key)| SortKey::new(value.clone(), key.order)).collect()))
    }

    pub(super) fn sort(
        self,
        input: &Node<'_>,
        keys: &[OrderKey],
        kept: Option<&Slice>,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let builder = self.used(Usage::AllInAnyOrder);
        let (input, values) =
            builder.over(builder.narrow_node(input, wanted)?, keys.iter().map(|key| &key.value))?;
        let orders = Vec::from_iter(keys.iter().map(|key| key.order));
        let keys =
            || values.iter().zip(&orders).map(|(value, order)| SortKey::new(value.clone(), *order));
        let mut replaced = None;
        if self.has_rules() {
            let usual = PlanBuilder::from(input.plan.clone()).sort(keys()).build()?;
            replaced = self.replacement(
                &Step::Sort { input: &input.plan, keys: &values, orders: &orders },
                &usual,
            )?;
        }
        input.then(|plan| match (replaced, kept.map(super::slice)) {
            (Some(sorted), slice) => slice.into_iter().fold(sorted.into(), PlanBuilder::limit),
            (None, Some(slice)) => plan.top_n(keys(), slice),
            (None, None) => plan.sort(keys()),
        })
    }

    /// Leaves out the rows of a sorted input that come before some values.
    pub(super) fn start_at(
        self,
        node: &Node<'_>,
        keys: &[OrderKey],
        values: &[Scalar],
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let builder = self.used(Usage::Scrolled);
        let (input, sort_keys) =
            builder.sorted_keys_over(builder.node(node, wanted)?, keys, keys.len())?;
        let values = values.iter().cloned();
        input.then(|plan| {
            if node.sorts_blocks() {
                plan.skip_to(sort_keys, values)
            } else {
                plan.start_at(sort_keys, values)
            }
        })
    }

    /// The optimizer sees orders, through equalities and keys, that operators do not.
    pub(super) fn known_to_be_sorted(
        self,
        Built { plan, layout }: Built,
        keys: &[OrderKey],
    ) -> Built {
        let column = |key: &OrderKey| {
            let position = layout.iter().position(|id| key.value.as_column() == Some(*id))?;
            Some(OrderedColumn::new(position, key.order))
        };
        Built { plan: plan.with_known_order(keys.iter().map_while(column).collect()), layout }
    }

    pub(super) fn sort_ties(
        self,
        input: Built,
        given: &[OrderKey],
        rest: &[OrderKey],
    ) -> Result<Built> {
        let (input, mut keys) =
            self.sorted_keys_over(input, &[given, rest].concat(), given.len())?;
        let rest = keys.split_off(given.len());
        input.then(|plan| plan.sort_ties(keys, rest))
    }

    pub(super) fn union(
        self,
        inputs: &[Node<'_>],
        keys: &[OrderKey],
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let (mut plans, mut layout) = (Vec::new(), Vec::new());
        for input in inputs {
            let input = self.known_to_be_sorted(
                if keys.is_empty() { self } else { self.used(self.usage.in_order()) }
                    .node(input, wanted)?,
                keys,
            );
            plans.push(PlanBuilder::from(input.plan));
            layout = input.layout;
        }
        let plan = match keys {
            [] => PlanBuilder::concat(plans),
            _ => PlanBuilder::merge(plans, self.sort_keys(keys, &layout)?),
        };
        Built::new(plan, layout)
    }
}
