//! A sort that can be stopped, and shared among threads.

use std::cmp::Ordering;

use crate::Result;
use crate::threads::map_on_threads;

/// So many items are sorted, or passed over, in a few milliseconds.
const STRETCH: usize = if cfg!(test) { 64 } else { 1 << 15 };
const SAMPLES: usize = 31;

/// Sorts items of which no two are equal, and asks `may_go_on` every few milliseconds. If that
/// fails, they are left in some order.
#[doc(hidden)]
pub fn sort_stoppably<T: Copy>(
    mut items: &mut [T],
    compare: &impl Fn(&T, &T) -> Ordering,
    may_go_on: &dyn Fn() -> Result<()>,
) -> Result<()> {
    while items.len() > STRETCH {
        if is_sorted(items, compare, may_go_on)? {
            return Ok(());
        }
        let boundary = partition(items, compare, may_go_on)?;
        // Only equal items can leave the front empty.
        if boundary == 0 {
            break;
        }
        let (low, high) = items.split_at_mut(boundary);
        let (shorter, longer) = if low.len() < high.len() { (low, high) } else { (high, low) };
        sort_stoppably(shorter, compare, may_go_on)?;
        items = longer;
    }
    items.sort_unstable_by(compare);
    may_go_on()
}

/// Sorts on up to so many threads. The items are partitioned by `compare`, which keeps those that it
/// finds equal together, and each part is passed to `sort_part`.
#[doc(hidden)]
pub fn sort_in_parts<T: Copy + Send>(
    items: &mut [T],
    threads: usize,
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
    sort_part: &(impl Fn(&mut [T]) -> Result<()> + Sync),
    may_go_on: &(dyn Fn() -> Result<()> + Sync),
) -> Result<()> {
    if threads < 2 || items.len() < 2 * STRETCH || is_sorted(items, compare, may_go_on)? {
        return sort_part(items);
    }
    let boundary = partition(items, compare, may_go_on)?;
    let (low, high) = items.split_at_mut(boundary);
    let sort = |(part, threads)| sort_in_parts(part, threads, compare, sort_part, may_go_on);
    let halves = vec![(high, threads.div_ceil(2)), (low, threads / 2)];
    map_on_threads(halves, 2, sort).into_iter().collect()
}

fn is_sorted<T>(
    items: &[T],
    compare: &impl Fn(&T, &T) -> Ordering,
    may_go_on: &dyn Fn() -> Result<()>,
) -> Result<bool> {
    for start in (0..items.len()).step_by(STRETCH) {
        may_go_on()?;
        if !items[start..items.len().min(start + STRETCH + 1)]
            .is_sorted_by(|a, b| compare(a, b).is_le())
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Moves the items below the median of a sample to the front, and returns how many they are.
fn partition<T: Copy>(
    items: &mut [T],
    compare: &impl Fn(&T, &T) -> Ordering,
    may_go_on: &dyn Fn() -> Result<()>,
) -> Result<usize> {
    let mut sample: [T; SAMPLES] = std::array::from_fn(|n| items[n * (items.len() / SAMPLES)]);
    let pivot = *sample.select_nth_unstable_by(SAMPLES / 2, compare).1;
    let mut boundary = 0;
    for start in (0..items.len()).step_by(STRETCH) {
        may_go_on()?;
        for position in start..items.len().min(start + STRETCH) {
            // Swapping every item costs less than a branch that cannot be predicted.
            let is_low = compare(&items[position], &pivot).is_lt();
            items.swap(position, boundary);
            boundary += usize::from(is_low);
        }
    }
    Ok(boundary)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn it_sorts_with_few_comparisons_between_two_askings() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in [0, 1, 64, 65, 1000, 20_000] {
            for shuffled in [0, len / 10, len] {
                let mut items = Vec::from_iter((0..len).rev());
                random.shuffle(&mut items[..shuffled]);
                let since = Cell::new(0);
                let most = Cell::new(0);
                let compare = |a: &usize, b: &usize| {
                    since.update(|count| count + 1);
                    a.cmp(b)
                };
                let ask = || {
                    most.update(|most| since.take().max(most));
                    Ok(())
                };
                sort_stoppably(&mut items, &compare, &ask).unwrap();
                assert!(items.into_iter().eq(0..len) && most.get() < 16 * STRETCH);
            }
        }
    }
}
