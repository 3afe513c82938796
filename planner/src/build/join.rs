//! Hash and merge joins.

use scrollql_engine::{Result, Scalar, SortOrder};
use scrollql_operators::{JoinKind, Matching, PlanBuilder};

use super::Builder;
use super::layout::Built;
use crate::Step;
use crate::logical::{ColumnSet, OrderKey};
use crate::optimize::Usage;
use crate::physical::Node;

/// The parts of [`Operation::Equal`](crate::physical::Operation::Equal).
pub(super) struct EqualKeys<'j> {
    pub(super) kind: JoinKind,
    pub(super) keys: &'j [[Scalar; 2]],
    pub(super) terms: &'j [Scalar],
    pub(super) merged_by: &'j [SortOrder],
}

/// There must be at least one pair.
pub(super) fn matching(pairs: impl IntoIterator<Item = (Scalar, Scalar)>) -> Matching {
    let mut pairs = pairs.into_iter();
    let (first, second) = pairs.next().expect("a join on keys has one");
    pairs.fold(Matching::equal(first, second), |all, (first, second)| all.and_equal(first, second))
}

impl Builder<'_> {
    pub(super) fn equi_join(
        self,
        nodes: [&Node<'_>; 2],
        join: &EqualKeys<'_>,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let EqualKeys { kind, keys, terms, merged_by } = *join;
        let side = |side: usize| -> Result<(Built, Vec<Scalar>)> {
            let built = match side {
                _ if !merged_by.is_empty() => {
                    let order = keys
                        .iter()
                        .zip(merged_by)
                        .map(|(pair, order)| OrderKey { value: pair[side].clone(), order: *order });
                    let builder = self.used(self.usage.in_order());
                    let built = if side == 0 {
                        Self { range: self.range, ..builder }.node(nodes[0], wanted)
                    } else {
                        // Threads would read it from its start, where a merge skips.
                        builder.on_one_thread().narrow_node(nodes[1], wanted)
                    };
                    self.known_to_be_sorted(built?, &Vec::from_iter(order))
                }
                0 => self.node(nodes[0], wanted)?,
                _ => {
                    let usage =
                        if self.usage == Usage::AllInAnyOrder { self.usage } else { Usage::All };
                    let builder = if self.range.is_some() { self.on_one_thread() } else { self };
                    builder.used(usage).narrow_node(nodes[1], wanted)?
                }
            };
            let keys = self.lower_all(keys.iter().map(|pair| &pair[side]), &built.layout)?;
            Ok((built, keys))
        };
        let ((first, first_keys), (second, second_keys)) = (side(0)?, side(1)?);
        let both = [&first.layout[..], &second.layout].concat();
        let conditions = self.lower_all(terms, &both)?;
        let on = conditions.iter().cloned().fold(
            matching(first_keys.iter().cloned().zip(second_keys.iter().cloned())),
            Matching::and,
        );
        let method =
            if merged_by.is_empty() { PlanBuilder::hash_join } else { PlanBuilder::merge_join };
        let usual =
            method(first.plan.clone().into(), kind, second.plan.clone().into(), on).build()?;
        let step = Step::Join {
            inputs: [&first.plan, &second.plan],
            kind,
            keys: [&first_keys, &second_keys],
            conditions: &conditions,
        };
        let plan = self.replacement(&step, &usual)?.unwrap_or(usual);
        Ok(Built { plan, layout: if kind.keeps_matches() { both } else { first.layout } })
    }
}
