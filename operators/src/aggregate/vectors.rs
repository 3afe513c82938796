//! Adding a batch's arguments to the accumulators, one aggregate at a time.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{Encoding, SelectionVector, head_of};
use scrollql_engine::{Result, ValueRef, Vector};

use super::accumulators::Accumulators;
use super::tallies::Tallies;
use super::{AggregateFunction, Call, Stage};
use crate::support::batch_keys::NO_KEY;

/// What an aggregate can do with words, without their values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kernel {
    Count,
    Sum,
    Least,
    Greatest,
}

/// Some rows of one group, summed up. A vector is far too short for the total to overflow.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub(super) count: u32,
    /// A sum, or the extreme word.
    pub(super) total: i128,
}

impl Kernel {
    fn of(call: &Call, values: &Vector) -> Option<Self> {
        (!call.is_distinct() && !matches!(call.stage, Stage::Combining(_))).then_some(())?;
        match (&call.function, values.encoding()) {
            (AggregateFunction::Count, _) => Some(Self::Count),
            (
                AggregateFunction::Sum | AggregateFunction::Avg,
                Encoding::Integer | Encoding::Decimal(_),
            ) => Some(Self::Sum),
            (AggregateFunction::Min, encoding) if encoding.is_ordered() => Some(Self::Least),
            (AggregateFunction::Max, encoding) if encoding.is_ordered() => Some(Self::Greatest),
            _ => None,
        }
    }

    #[inline(always)]
    fn add(self, tally: &mut Tally, word: i64) {
        let word = i128::from(word);
        tally.total = match self {
            Self::Count | Self::Sum => tally.total + word,
            _ if tally.count == 0 => word,
            Self::Least => tally.total.min(word),
            Self::Greatest => tally.total.max(word),
        };
        tally.count += 1;
    }

    fn tally(self, values: &Vector, rows: Range<usize>) -> Tally {
        let mut tally = Tally { count: rows.len() as u32, total: 0 };
        if self == Self::Count && values.nulls().is_none() {
            return tally;
        }
        let words = values.words();
        let words = words[rows.clone()].iter().copied();
        match (self, values.nulls()) {
            (_, Some(nulls)) => {
                tally.count = 0;
                let present = words.zip(&nulls[rows]).filter(|(_, is_null)| !**is_null);
                present.for_each(|(word, _)| self.add(&mut tally, word));
            }
            (Self::Least, None) => tally.total = words.min().unwrap_or(0).into(),
            (Self::Greatest, None) => tally.total = words.max().unwrap_or(0).into(),
            // The halves of the words are summed apart, so neither sum needs a carry.
            (Self::Count | Self::Sum, None) => {
                let halves = |[high, low]: [i64; 2], word: i64| {
                    [high + (word >> 32), low + (word & 0xFFFF_FFFF)]
                };
                let [high, low] = words.fold([0; 2], halves);
                tally.total = (i128::from(high) << 32) + i128::from(low);
            }
        }
        tally
    }
}

impl Accumulators {
    /// Adds some consecutive rows, which are all of one group. The vectors should be [wide](Vector::take).
    pub(super) fn add_run(
        &mut self,
        group: usize,
        arguments: &[Arc<Vector>],
        rows: Range<usize>,
    ) -> Result<()> {
        const LONG_RUN: usize = 64;
        for (call, values) in arguments.iter().enumerate() {
            match Kernel::of(&self.calls()[call], values) {
                Some(kernel) => self.add_tally(
                    group,
                    call,
                    kernel,
                    kernel.tally(values, rows.clone()),
                    values.encoding(),
                )?,
                None if rows.len() >= LONG_RUN => {
                    let values = Arc::new(values.take(&SelectionVector::Range(rows.clone())));
                    self.add_without_kernel(call, &vec![group as u32; rows.len()], &values)?;
                }
                None => rows
                    .clone()
                    .try_for_each(|row| self.add_value(group, call, values.get(row)?))?,
            }
        }
        Ok(())
    }

    /// Adds the first rows, each to its own group. Those of [`NO_KEY`] are left out.
    pub(super) fn add_rows(&mut self, groups: &[u32], arguments: &[Arc<Vector>]) -> Result<()> {
        for (call, values) in arguments.iter().enumerate() {
            let kernel = Kernel::of(&self.calls()[call], values);
            if kernel.is_some() && self.try_tally(call, groups, values) {
                continue;
            }
            self.settle_call(call)?;
            self.tallies[call] = kernel.map(|kernel| Tallies::new(kernel, values));
            if !self.try_tally(call, groups, values) {
                self.tallies[call] = None;
                self.make_states();
                self.add_without_kernel(call, groups, values)?;
            }
        }
        Ok(())
    }

    fn try_tally(&mut self, call: usize, groups: &[u32], values: &Vector) -> bool {
        let group_count = self.group_count();
        self.tallies[call]
            .as_mut()
            .is_some_and(|tallies| tallies.try_add(groups, group_count, values))
    }

    /// Moves what has been tallied to the accumulators. It must come between [`add_rows`](Self::add_rows) and any other
    /// way of adding.
    pub(super) fn settle(&mut self) -> Result<()> {
        self.make_states();
        (0..self.tallies.len()).try_for_each(|call| self.settle_call(call))
    }

    fn settle_call(&mut self, call: usize) -> Result<()> {
        let Some(tallies) = self.tallies[call].take() else { return Ok(()) };
        self.make_states();
        tallies.iter().enumerate().try_for_each(|(group, tally)| {
            self.add_tally(group, call, tallies.kernel, tally, &tallies.encoding)
        })
    }

    fn add_without_kernel(
        &mut self,
        call: usize,
        groups: &[u32],
        values: &Arc<Vector>,
    ) -> Result<()> {
        if self.calls()[call].is_distinct() && self.try_add_distinct(call, groups, values)? {
            return Ok(());
        }
        let rows =
            groups.iter().enumerate().filter(|(row, g)| **g != NO_KEY && !values.is_null(*row));
        let mut rows = rows.map(|(row, group)| (row, *group as usize));
        let (losing, texts) = match (&self.calls()[call].function, values.encoding()) {
            (AggregateFunction::Min, Encoding::Text(texts)) => (Ordering::Greater, texts),
            (AggregateFunction::Max, Encoding::Text(texts)) => (Ordering::Less, texts),
            _ => {
                return rows
                    .try_for_each(|(row, group)| self.add_value(group, call, values.get(row)?));
            }
        };
        // Most candidates for an extreme lose by their first bytes.
        let codes = values.words();
        let head = |text: &str| head_of(text.as_bytes());
        for (row, group) in rows {
            let text = texts.get(codes[row] as usize);
            let held = self.state(group, call).extreme_text();
            if held.is_none_or(|held| head(text).cmp(&head(held)) != losing) {
                self.add_value(group, call, ValueRef::Text(text))?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn add_tally(
        &mut self,
        group: usize,
        call: usize,
        kernel: Kernel,
        tally: Tally,
        encoding: &Encoding,
    ) -> Result<()> {
        let Tally { count: count @ 1.., total } = tally else { return Ok(()) };
        match (kernel, encoding) {
            (Kernel::Count, _) => self.state(group, call).add_count(count),
            (Kernel::Sum, Encoding::Decimal(places)) => {
                return self.add_digits(group, call, total, *places, count);
            }
            (Kernel::Sum, _) => self.state(group, call).add_integers(total, count),
            (Kernel::Least | Kernel::Greatest, encoding) => {
                return self.add_value(group, call, encoding.decode(total as i64)?);
            }
        }
        Ok(())
    }
}
