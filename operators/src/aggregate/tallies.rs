//! One aggregate of every group, as two plain numbers for each.
//!
//! Adding to many groups waits mostly for memory, and an [`Accumulator`](super::Accumulator) is four times this size.
//! So counts, sums and extremes of words are kept here for as long as they fit, and mostly never move to accumulators.

use scrollql_engine::Vector;
use scrollql_engine::storage::Encoding;

use super::vectors::{Kernel, Tally};

pub(super) struct Tallies {
    pub(super) kernel: Kernel,
    /// What the totals stand for.
    pub(super) encoding: Encoding,
    /// By group, its count and its total.
    cells: Vec<[i64; 2]>,
    /// No sum is further from 0 than this. While it fits a word, no addition needs a check.
    reach: u128,
    /// No count is greater than this.
    rows: usize,
}

impl Tallies {
    pub(super) fn new(kernel: Kernel, values: &Vector) -> Self {
        let encoding =
            if kernel == Kernel::Count { Encoding::Integer } else { values.encoding().clone() };
        Self { kernel, encoding, cells: Vec::new(), reach: 0, rows: 0 }
    }

    pub(super) fn size(&self) -> usize {
        size_of_val(&self.cells[..])
    }

    /// Adds each of the first values to its group, unless that is past `group_count`. Returns false, having added none,
    /// if they are of another encoding or could overflow.
    pub(super) fn try_add(&mut self, groups: &[u32], group_count: usize, values: &Vector) -> bool {
        let counts = self.kernel == Kernel::Count;
        let words = if counts { Default::default() } else { values.words() };
        let furthest = match self.kernel {
            Kernel::Sum => words.iter().fold(0, |all, word| all | word.unsigned_abs()),
            _ => 0,
        };
        let reach = self.reach + u128::from(furthest) * groups.len() as u128;
        let fits = i64::try_from(reach).is_ok() && u32::try_from(self.rows + groups.len()).is_ok();
        if !fits || !counts && !self.encoding.is_same_as(values.encoding()) {
            return false;
        }
        self.reach = reach;
        self.rows += groups.len();
        self.cells.resize(group_count, self.empty_cell());
        match self.kernel {
            Kernel::Count => self.fold(groups, std::iter::repeat(0), values, |total, _| total),
            Kernel::Sum => self.fold(groups, words.iter().copied(), values, i64::wrapping_add),
            Kernel::Least => self.fold(groups, words.iter().copied(), values, i64::min),
            Kernel::Greatest => self.fold(groups, words.iter().copied(), values, i64::max),
        }
        true
    }

    fn empty_cell(&self) -> [i64; 2] {
        match self.kernel {
            Kernel::Count | Kernel::Sum => [0, 0],
            Kernel::Least => [0, i64::MAX],
            Kernel::Greatest => [0, i64::MIN],
        }
    }

    /// No branch depends on a cell, so the processor waits for many at once.
    #[inline(always)]
    fn fold(
        &mut self,
        groups: &[u32],
        words: impl Iterator<Item = i64>,
        values: &Vector,
        combine: impl Fn(i64, i64) -> i64,
    ) {
        let cells = &mut self.cells[..];
        let add = |(group, word): (&u32, i64)| {
            if let Some([count, total]) = cells.get_mut(*group as usize) {
                *count += 1;
                *total = combine(*total, word);
            }
        };
        let rows = groups.iter().zip(words);
        match values.nulls() {
            None => rows.for_each(add),
            Some(nulls) => {
                rows.zip(nulls).filter(|(_, is_null)| !**is_null).map(|(row, _)| row).for_each(add)
            }
        }
    }

    /// By group. The last groups are missing if they came after the last values.
    pub(super) fn iter(&self) -> impl Iterator<Item = Tally> {
        self.cells
            .iter()
            .map(|[count, total]| Tally { count: *count as u32, total: (*total).into() })
    }

    /// The count, sum or extreme of each group.
    pub(super) fn into_results(mut self, group_count: usize) -> Vector {
        self.cells.resize(group_count, [0; 2]);
        let counts = self.cells.iter().map(|[count, _]| *count);
        if self.kernel == Kernel::Count {
            return Vec::from_iter(counts).into();
        }
        let nulls = counts
            .clone()
            .any(|count| count == 0)
            .then(|| counts.map(|count| count == 0).collect());
        let totals = self.cells.iter().map(|[count, total]| if *count == 0 { 0 } else { *total });
        Vector::of_words(self.encoding, totals.collect(), nulls)
    }
}
