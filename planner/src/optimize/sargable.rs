//! Conditions that an index can answer, and the ranges that they give.

use std::ops::Bound;

use scrollql_engine::storage::Index;
use scrollql_engine::{Comparison, Operation, OrderedColumn, Scalar, ScalarKind};

use crate::logical::{ColumnId, Source, conjuncts};
use crate::physical::{Ranges, bound_value};

/// Lists on several columns multiply. Past this many ranges, the later lists stay filters.
const MAX_COMBINATIONS: usize = 1000;

/// What a condition asks of one column.
pub(crate) enum Restriction<'t> {
    /// `None` stands for IS NULL.
    OneOf(Vec<Option<&'t Scalar>>),
    Lower(Bound<&'t Scalar>),
    Upper(Bound<&'t Scalar>),
    NotNull,
}

impl<'t> Restriction<'t> {
    fn values(&self) -> Vec<&'t Scalar> {
        match self {
            Self::OneOf(values) => values.iter().flatten().copied().collect(),
            Self::Lower(Bound::Included(value) | Bound::Excluded(value))
            | Self::Upper(Bound::Included(value) | Bound::Excluded(value)) => vec![value],
            Self::Lower(Bound::Unbounded) | Self::Upper(Bound::Unbounded) | Self::NotNull => vec![],
        }
    }

    /// Whether its values are known before any row of a source is.
    pub(super) fn is_independent_of(&self, source: &Source) -> bool {
        !self.values().into_iter().flat_map(Scalar::columns).any(|id| source.columns.contains(&id))
    }

    /// Whether it is plain from their values that some ranges, of the same column, all satisfy it.
    fn holds_in(&self, ranges: &Ranges) -> bool {
        let (value, own) = match self {
            Self::Lower(Bound::Included(value)) => (*value, &ranges.lower),
            Self::Upper(Bound::Included(value)) => (*value, &ranges.upper),
            _ => return false,
        };
        match ranges.leading.first() {
            Some(values) => values.iter().all(|own| own.as_ref() == Some(value)),
            None => bound_value(own) == Some(value),
        }
    }
}

/// Reads a condition as a restriction of `column`, if that is all that it is.
pub(crate) fn restriction(term: &Scalar, column: ColumnId) -> Option<Restriction<'_>> {
    let ScalarKind::Call(operation, arguments) = term.kind() else { return None };
    let is_column = |argument: &Scalar| argument.as_column() == Some(column);
    let (comparison, value) = match (operation, arguments.as_slice()) {
        (Operation::Compare(comparison), [left, right]) if is_column(left) => (*comparison, right),
        (Operation::Compare(comparison), [left, right]) if is_column(right) => {
            (comparison.mirrored(), left)
        }
        (Operation::IsNull, [operand]) if is_column(operand) => {
            return Some(Restriction::OneOf(vec![None]));
        }
        (Operation::In, [needle, list @ ..]) if is_column(needle) => {
            return Some(Restriction::OneOf(list.iter().map(Some).collect()));
        }
        (Operation::Or, terms) => {
            let values = |term| match restriction(term, column)? {
                Restriction::OneOf(values) => Some(values),
                _ => None,
            };
            return Some(Restriction::OneOf(
                terms.iter().map(values).collect::<Option<Vec<_>>>()?.concat(),
            ));
        }
        (Operation::Not, [inner]) => {
            let is_null = matches!(restriction(inner, column)?, Restriction::OneOf(values) if values == [None]);
            return is_null.then_some(Restriction::NotNull);
        }
        _ => return None,
    };
    Some(match comparison {
        Comparison::Equal => Restriction::OneOf(vec![Some(value)]),
        Comparison::Less => Restriction::Upper(Bound::Excluded(value)),
        Comparison::LessOrEqual => Restriction::Upper(Bound::Included(value)),
        Comparison::Greater => Restriction::Lower(Bound::Excluded(value)),
        Comparison::GreaterOrEqual => Restriction::Lower(Bound::Included(value)),
        _ => return None,
    })
}

/// The ranges of an index that some conditions allow.
pub(super) struct Match {
    pub(super) ranges: Ranges,
    /// For each condition, whether the ranges answer it.
    pub(super) used: Vec<bool>,
}

/// Matches conditions to an index's columns, from its first for as long as each has a list of
/// values. Then it takes an OR whose every branch is a range, or else bounds for one more column. The
/// values must not depend on the source itself.
pub(super) fn match_index(source: &Source, index: &Index, terms: &[&Scalar]) -> Match {
    match_keys(source, index.searchable(), terms)
}

fn match_keys(source: &Source, keys: &[OrderedColumn], terms: &[&Scalar]) -> Match {
    let mut found = Match { ranges: Ranges::ALL, used: vec![false; terms.len()] };
    for (matched, key) in keys.iter().enumerate() {
        let usable = |term| {
            restriction(term, source.id(key.column)).filter(|own| own.is_independent_of(source))
        };
        let restrictions: Vec<_> = terms
            .iter()
            .enumerate()
            .filter_map(|(position, term)| Some((position, usable(term)?)))
            .collect();

        let so_far = found.ranges.count();
        let lists = restrictions.iter().filter_map(|(position, restriction)| match restriction {
            Restriction::OneOf(values) => Some((*position, values)),
            _ => None,
        });
        let lists = lists.filter(|(_, values)| {
            so_far.min(values.len()) <= 1 || so_far * values.len() <= MAX_COMBINATIONS
        });
        if let Some((position, values)) = lists.min_by_key(|(_, values)| values.len()) {
            found.ranges.leading.push(values.iter().map(|value| value.cloned()).collect());
            found.used[position] = true;
            continue;
        }
        let bounds = Vec::from_iter(
            restrictions.iter().filter(|(_, own)| !matches!(own, Restriction::OneOf(_))),
        );
        let bound_terms = Vec::from_iter(bounds.iter().map(|(position, _)| terms[*position]));
        for position in (0..terms.len()).filter(|position| !found.used[*position]) {
            let Some(branches) =
                match_branches(source, &keys[matched..], terms[position], &bound_terms)
            else {
                continue;
            };
            if so_far > 1
                && so_far * branches.iter().map(|branch| branch.ranges.count()).sum::<usize>()
                    > MAX_COMBINATIONS
            {
                continue;
            }
            found.used[position] = true;
            for (number, (position, bound)) in bounds.into_iter().enumerate() {
                found.used[*position] = branches
                    .iter()
                    .all(|branch| branch.used[number] || bound.holds_in(&branch.ranges));
            }
            found.ranges.branches = branches.into_iter().map(|branch| branch.ranges).collect();
            return found;
        }
        for (position, restriction) in restrictions {
            let Ranges { lower, upper, excludes_null, .. } = &mut found.ranges;
            match restriction {
                Restriction::Lower(bound) if *lower == Bound::Unbounded => *lower = bound.cloned(),
                Restriction::Upper(bound) if *upper == Bound::Unbounded => *upper = bound.cloned(),
                Restriction::NotNull => *excludes_null = true,
                _ => continue,
            }
            found.used[position] = true;
        }
        break;
    }
    found
}

/// The ranges of each branch of an OR, if they answer all of it, and which of `bounds` they answer too.
fn match_branches(
    source: &Source,
    keys: &[OrderedColumn],
    term: &Scalar,
    bounds: &[&Scalar],
) -> Option<Vec<Match>> {
    let ScalarKind::Call(Operation::Or, branches) = term.kind() else { return None };
    let match_branch = |branch| {
        let own = conjuncts(branch);
        let Match { ranges, mut used } =
            match_keys(source, keys, &Vec::from_iter(own.iter().chain(bounds.iter().copied())));
        let is_answered = used.drain(..own.len()).all(|used| used);
        is_answered.then_some(Match { ranges, used })
    };
    branches.iter().map(match_branch).collect()
}
