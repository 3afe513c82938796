//! Sorting byte strings by a few bytes at a time.
//!
//! Ten bytes of each string, its length and its number are sorted as one integer, with no cache miss
//! and no branch. Strings that tie and go on are then sorted among themselves by their next ten bytes.
//! So `user-000000017` and `user-000000003` tie on `user-00000`, and are told apart by `0017` and `0003`.

use super::{head_of, sort_in_parts, sort_stoppably};
use crate::Result;

const DIGIT_BYTES: usize = 10;
const NUMBER_BITS: u32 = 44;
/// The length of a string that has more bytes than the digit.
const LONGER: usize = DIGIT_BYTES + 1;

/// A digit, four bits of length, and the number of a string.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Item(u128);

impl Item {
    #[inline]
    fn new(rest: &[u8], number: usize) -> Self {
        let last_two = head_of(rest.get(8..).unwrap_or_default()) >> 48 << 48;
        let length = (rest.len().min(LONGER) as u64) << NUMBER_BITS;
        Self(u128::from(head_of(rest)) << 64 | u128::from(last_two | length | number as u64))
    }

    fn number(self) -> usize {
        (self.0 % (1 << NUMBER_BITS)) as usize
    }

    fn goes_on(self) -> bool {
        (self.0 >> NUMBER_BITS) as usize % 16 == LONGER
    }

    /// The digit and the length.
    fn without_number(self) -> u128 {
        self.0 >> NUMBER_BITS
    }
}

/// Puts numbers in the byte order of the strings that they stand for, and those of equal strings in
/// their own order. `may_go_on` is asked every few milliseconds.
pub(crate) fn sort_strings<'s>(
    numbers: impl Iterator<Item = usize>,
    string: impl Fn(usize) -> &'s [u8],
    may_go_on: &dyn Fn() -> Result<()>,
) -> Result<Vec<usize>> {
    let mut items: Vec<_> = numbers.map(|number| Item::new(string(number), number)).collect();
    sort_items(&mut items, string, may_go_on)?;
    Ok(items.into_iter().map(Item::number).collect())
}

/// Like [`sort_strings`], on up to so many threads.
pub(crate) fn sort_strings_in_parts<'s>(
    numbers: impl Iterator<Item = usize>,
    string: impl Fn(usize) -> &'s [u8] + Sync,
    threads: usize,
    may_go_on: &(dyn Fn() -> Result<()> + Sync),
) -> Result<Vec<usize>> {
    let mut items: Vec<_> = numbers.map(|number| Item::new(string(number), number)).collect();
    let by_digit = |a: &Item, b: &Item| a.without_number().cmp(&b.without_number());
    let sort_part = |part: &mut [Item]| sort_items(part, &string, may_go_on);
    sort_in_parts(&mut items, threads, &by_digit, &sort_part, may_go_on)?;
    Ok(items.into_iter().map(Item::number).collect())
}

fn sort_items<'s>(
    items: &mut [Item],
    string: impl Fn(usize) -> &'s [u8],
    may_go_on: &dyn Fn() -> Result<()>,
) -> Result<()> {
    // Each stretch of items that is still to be sorted, and how many bytes its strings share.
    let mut stretches = vec![(items, 0)];
    while let Some((stretch, shared)) = stretches.pop() {
        if shared > 0 {
            for item in stretch.iter_mut() {
                *item = Item::new(&string(item.number())[shared..], item.number());
            }
        }
        sort_stoppably(stretch, &Item::cmp, may_go_on)?;
        let ties = stretch.chunk_by_mut(|a, b| a.without_number() == b.without_number());
        let undecided = ties.filter(|tied| tied.len() > 1 && tied[0].goes_on());
        stretches.extend(undecided.map(|tied| (tied, shared + DIGIT_BYTES)));
    }
    Ok(())
}
