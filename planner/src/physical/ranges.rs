//! The parts of an index that a scan reads.

use std::ops::Bound;

use scrollql_engine::Scalar;
use scrollql_engine::storage::Index;
use scrollql_operators::KeyRange;

/// Every combination of one value for each leading column, with the next column within bounds.
#[derive(Clone, PartialEq)]
pub(crate) struct Ranges {
    /// `None` among a column's values stands for IS NULL.
    pub(crate) leading: Vec<Vec<Option<Scalar>>>,
    pub(crate) lower: Bound<Scalar>,
    pub(crate) upper: Bound<Scalar>,
    /// Whether the next column must not be NULL, even with no bounds.
    pub(crate) excludes_null: bool,
    /// In place of bounds: ranges of the columns from the next on, any of which will do.
    pub(crate) branches: Vec<Ranges>,
}

impl Ranges {
    pub(crate) const ALL: Self = Self {
        leading: Vec::new(),
        lower: Bound::Unbounded,
        upper: Bound::Unbounded,
        excludes_null: false,
        branches: Vec::new(),
    };

    pub(crate) fn count(&self) -> usize {
        self.leading.iter().map(Vec::len).product::<usize>()
            * self.branches.iter().map(Self::count).sum::<usize>().max(1)
    }

    /// Whether the ranges are one whole key of a unique index, and so hold one entry at most.
    pub(crate) fn is_one_key_of(&self, index: &Index) -> bool {
        index.is_unique()
            && self.leading.len() == index.key().len()
            && self.leading.iter().all(|values| matches!(values[..], [Some(_)]))
    }

    pub(crate) fn values(&self) -> Box<dyn Iterator<Item = &Scalar> + '_> {
        let bounds = [&self.lower, &self.upper].into_iter().filter_map(bound_value);
        Box::new(
            self.leading
                .iter()
                .flatten()
                .flatten()
                .chain(bounds)
                .chain(self.branches.iter().flat_map(Self::values)),
        )
    }

    /// The ranges for a scan, with each value passed through `lower`.
    pub(crate) fn expand<E>(
        &self,
        lower: impl Fn(&Scalar) -> Result<Scalar, E>,
    ) -> Result<Vec<KeyRange>, E> {
        self.continuing(vec![KeyRange::all()], &lower)
    }

    fn continuing<E>(
        &self,
        mut ranges: Vec<KeyRange>,
        lower: &dyn Fn(&Scalar) -> Result<Scalar, E>,
    ) -> Result<Vec<KeyRange>, E> {
        for values in &self.leading {
            let pairs =
                ranges.iter().flat_map(|range| values.iter().map(move |value| (range, value)));
            let longer = pairs.map(|(range, value)| match value {
                Some(value) => Ok(range.clone().equal(lower(value)?)),
                None => Ok(range.clone().null()),
            });
            ranges = longer.collect::<Result<_, E>>()?;
        }
        if !self.branches.is_empty() {
            let each = self.branches.iter().map(|branch| branch.continuing(ranges.clone(), lower));
            return Ok(each.collect::<Result<Vec<_>, E>>()?.concat());
        }
        let bounded = |range: KeyRange| {
            let range = match &self.lower {
                Bound::Included(value) => range.at_least(lower(value)?),
                Bound::Excluded(value) => range.above(lower(value)?),
                Bound::Unbounded if self.excludes_null => range.not_null(),
                Bound::Unbounded => range,
            };
            Ok(match &self.upper {
                Bound::Included(value) => range.at_most(lower(value)?),
                Bound::Excluded(value) => range.below(lower(value)?),
                Bound::Unbounded => range,
            })
        };
        ranges.into_iter().map(bounded).collect()
    }
}

pub(crate) fn bound_value<T>(bound: &Bound<T>) -> Option<&T> {
    if let Bound::Included(value) | Bound::Excluded(value) = bound { Some(value) } else { None }
}
