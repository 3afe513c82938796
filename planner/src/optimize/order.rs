//! Deciding whether a chain of scans gives an order.
//!
//! Rows in a required order fall into groups that agree on the keys matched so far. A column is
//! *fixed* if it has one value within each such group: it is a matched key, or a constant, or
//! follows from fixed columns by an equality or a unique key. A fixed column can be skipped both in
//! what is required and in what an index provides.

use fixedbitset::FixedBitSet;
use scrollql_engine::{Direction, OrderedColumn, Scalar};

use super::sargable::{Restriction, restriction};
use crate::logical::{ColumnId, Columns, OrderKey, Query};

/// What follows from what, among the rows of one query's result.
pub(super) struct Dependencies<'a> {
    columns: &'a Columns,
    rules: Vec<Rule>,
    /// For each column, one of those that it is equal to.
    class: Vec<ColumnId>,
    constants: FixedBitSet,
}

struct Rule {
    given: Vec<ColumnId>,
    follows: std::ops::Range<ColumnId>,
}

/// How far a chain of scans has come in giving an order.
#[derive(Clone)]
pub(super) struct Progress {
    matched: usize,
    fixed: FixedBitSet,
}

/// How one scan orders the rows that it adds for each row before it.
pub(super) struct Provided {
    /// The columns that have one value among those rows.
    pub(super) constant: Vec<ColumnId>,
    /// A total order of those rows, or `None` if it is not known.
    pub(super) order: Option<Vec<OrderedColumn>>,
    pub(super) columns: std::ops::Range<ColumnId>,
}

impl<'a> Dependencies<'a> {
    pub(super) fn of(query: &Query, columns: &'a Columns) -> Self {
        // The columns of an enclosing query do not change while this one runs.
        let mut constants = FixedBitSet::with_capacity(columns.len());
        constants.insert_range(..);
        query.sources.iter().for_each(|source| constants.remove_range(source.columns.clone()));
        let (rules, class) = (Vec::new(), (0..columns.len()).collect());
        let mut dependencies = Self { columns, rules, class, constants };
        query.filters.iter().for_each(|term| dependencies.learn(term, query));
        for source in &query.sources {
            for index in source.table().iter().flat_map(|stored| stored.table.indexes()) {
                let given: Vec<_> = index.key().iter().map(|key| source.id(key.column)).collect();
                if index.is_unique() && given.iter().all(|id| !columns[*id].nullable) {
                    dependencies.rules.push(Rule { given, follows: source.columns.clone() });
                }
            }
        }
        if let Some(grouping) = &query.grouping {
            let keys: Vec<_> = grouping.keys.iter().map(|key| key.id).collect();
            keys.iter().for_each(|id| dependencies.constants.remove(*id));
            for aggregate in &grouping.aggregates {
                dependencies.constants.remove(aggregate.id);
                dependencies
                    .rules
                    .push(Rule { given: keys.clone(), follows: aggregate.id..aggregate.id + 1 });
            }
        }
        dependencies
    }

    fn learn(&mut self, term: &Scalar, query: &Query) {
        let mut local = term.columns().filter(|column| query.source_of(*column).is_some());
        let (Some(column), other) = (local.next(), local.next()) else { return };
        match (restriction(term, column), other) {
            (Some(Restriction::OneOf(values)), None) if values.len() == 1 => {
                self.constants.insert(column)
            }
            (Some(Restriction::OneOf(values)), Some(other)) if matches!(values[..], [Some(value)] if value.as_column() == Some(other)) =>
            {
                for (from, to) in [(column, other), (other, column)] {
                    self.rules.push(Rule { given: vec![from], follows: to..to + 1 });
                }
                let (kept, merged) = (self.class[column], self.class[other]);
                self.class
                    .iter_mut()
                    .filter(|class| **class == merged)
                    .for_each(|class| *class = kept);
            }
            _ => {}
        }
    }

    fn fix(&self, fixed: &mut FixedBitSet, columns: impl IntoIterator<Item = ColumnId>) {
        fixed.extend(columns);
        let adds = |rule: &&Rule, fixed: &FixedBitSet| {
            rule.given.iter().all(|id| fixed[*id])
                && !fixed.contains_all_in_range(rule.follows.clone())
        };
        while let Some(rule) = self.rules.iter().find(|rule| adds(rule, fixed)) {
            fixed.insert_range(rule.follows.clone());
        }
    }

    pub(super) fn start(&self) -> Progress {
        let mut fixed = self.constants.clone();
        self.fix(&mut fixed, []);
        Progress { matched: 0, fixed }
    }

    /// The same order, without the keys that earlier ones have already settled.
    pub(super) fn reduce(&self, mut keys: Vec<OrderKey>) -> Vec<OrderKey> {
        let mut fixed = self.start().fixed;
        keys.retain(|key| {
            let is_settled = key.value.columns().all(|id| fixed[id]);
            self.fix(&mut fixed, key.value.as_column());
            !is_settled
        });
        keys
    }

    /// Whether rows that agree on `keys` agree on all of `columns`.
    pub(super) fn settles(&self, keys: &[OrderKey], columns: std::ops::Range<ColumnId>) -> bool {
        let mut fixed = self.start().fixed;
        self.fix(&mut fixed, keys.iter().filter_map(|key| key.value.as_column()));
        fixed.contains_all_in_range(columns)
    }

    /// Adds a scan to the chain. Gives the direction to run it in, or `None` if neither will do.
    pub(super) fn advance(
        &self,
        progress: &Progress,
        required: &[OrderKey],
        provided: &Provided,
    ) -> Option<(Progress, Direction)> {
        let mut progress = progress.clone();
        if progress.next_key(required).is_none() {
            return Some((progress, Direction::Forward));
        }
        self.fix(&mut progress.fixed, provided.constant.iter().copied());
        let mut direction = None;
        while let Some(key) = progress.next_key(required) {
            let mut unfixed =
                provided.order.as_ref()?.iter().filter(|key| !progress.fixed[key.column]);
            let Some(&OrderedColumn { column, order, .. }) = unfixed.next() else {
                self.fix(&mut progress.fixed, provided.columns.clone());
                break;
            };
            let is_reversed = order.is_descending() != key.order.is_descending();
            let (way, order) = if is_reversed {
                (Direction::Backward, order.reversed())
            } else {
                (Direction::Forward, order)
            };
            let nulls_agree = order == key.order || !self.columns[column].nullable;
            if self.class[key.value.as_column()?] != self.class[column]
                || !nulls_agree
                || *direction.get_or_insert(way) != way
            {
                return None;
            }
            self.fix(&mut progress.fixed, [column]);
        }
        Some((progress, direction.unwrap_or(Direction::Forward)))
    }
}

impl Progress {
    /// The first required key that is neither matched nor fixed.
    pub(super) fn next_key<'k>(&mut self, required: &'k [OrderKey]) -> Option<&'k OrderKey> {
        let is_settled = |key: &&OrderKey| key.value.columns().all(|id| self.fixed[id]);
        self.matched += required[self.matched..].iter().take_while(is_settled).count();
        required.get(self.matched)
    }
}
