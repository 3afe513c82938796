//! Several threads adding keys to one set, which numbers them just as one thread would.
//!
//! Say that the set has `a` as number 0, and that two lists are added: `b a c` and `c d`.
//!
//! 1. Threads take a list each, and look its keys up. That finds `a`, and sorts the others by their table regions.
//! 2. Threads take a region each, and insert its keys under *provisional* numbers that say where they first came.
//!    So the `c` of the second list learns that it repeats place 2 of the first.
//! 3. One thread goes through the lists in order, with no search, and gives `b`, `c` and `d` the numbers 1, 2 and 3.
//! 4. Threads take a region each again, and write those numbers into the slots.
//!
//! A key whose search would leave its region, or that belongs in the set's array, is added in step 3.

use std::hint::black_box;

use scrollql_engine::Context;
use scrollql_engine::storage::Key;

use super::table::{REGIONS, Region, Slot};
use super::{CACHED_BYTES, KeySet, NO_KEY, OVERLAPPED, touch};
use crate::support::helpers::Helpers;
use crate::support::wave::MOST_HELPERS;

/// Fewer new keys than this are added by one thread.
const LEAST_SHARED: usize = 8192;

/// A provisional number has a bit that tells it from others, and so many bits for the list and for the index.
const PROVISIONAL: usize = 1 << (2 * PLACE_BITS);
const PLACE_BITS: u32 = 19;
/// The most lists that can be added together, and the most keys in each.
pub(crate) const MOST_PLACES: usize = 1 << PLACE_BITS;

/// One list of keys, after step 1.
pub(crate) struct Search<'k> {
    keys: Vec<&'k [u8]>,
    /// [`NO_KEY`] for each that is missing.
    numbers: Vec<u32>,
    /// The missing keys that belong in the table, region by region. A slot's number is its key's index in the list.
    missing: [Vec<Slot>; REGIONS],
}

/// A place in one of the lists.
#[derive(Clone, Copy, PartialEq)]
struct Occurrence {
    list: u32,
    index: u32,
}

/// What step 2 has done in one region.
#[derive(Default)]
struct Insertions {
    /// The places of the slots that have provisional numbers.
    places: Vec<usize>,
    /// Each key that found its place, with the first occurrence of that key.
    settled: Vec<[Occurrence; 2]>,
}

impl Occurrence {
    fn provisional_number(self) -> usize {
        PROVISIONAL | (self.list as usize) << PLACE_BITS | self.index as usize
    }

    fn of(slot: Slot) -> Option<Self> {
        let place = slot.number().checked_sub(PROVISIONAL)?;
        Some(Self { list: (place >> PLACE_BITS) as u32, index: (place % MOST_PLACES) as u32 })
    }

    fn key<'k>(self, lists: &[Search<'k>]) -> &'k [u8] {
        lists[self.list as usize].keys[self.index as usize]
    }
}

impl KeySet {
    /// Whether the table has outgrown the processor's caches, so that adding to it is slow.
    pub(crate) fn is_worth_sharing(&self) -> bool {
        self.numbers.size() > CACHED_BYTES
    }

    /// Threads to share the adding of keys, if that pays.
    pub(crate) fn helpers(&self, waiting: usize, context: &Context) -> Helpers {
        let most = if self.is_worth_sharing() { MOST_HELPERS } else { 0 };
        Helpers::gather_beside(waiting, most, context)
    }

    /// Step 1, for one list.
    pub(crate) fn search<'k>(&self, keys: Vec<&'k [u8]>) -> Search<'k> {
        let mut numbers = Vec::with_capacity(keys.len());
        let mut missing: [Vec<Slot>; REGIONS] = Default::default();
        for keys in keys.chunks(OVERLAPPED) {
            for (key, tag) in keys.iter().zip(self.prefetch(keys)) {
                let found = self.find_tagged(key, tag);
                if found.is_none() && self.place_of(key).is_none() {
                    missing[self.numbers.region_of(tag)].push(Slot::new(tag, numbers.len()));
                }
                numbers.push(found.map_or(NO_KEY, |number| number as u32));
            }
        }
        Search { keys, numbers, missing }
    }

    /// Adds what some searches of this set have missed, and gives the numbers of each list's keys.
    pub(crate) fn add_missing(
        &mut self,
        lists: Vec<Search<'_>>,
        helpers: &Helpers,
    ) -> Vec<Vec<u32>> {
        let count: usize = lists.iter().flat_map(|list| &list.missing).map(Vec::len).sum();
        let mut insertions = Vec::new();
        if count >= LEAST_SHARED && self.is_worth_sharing() {
            self.numbers.reserve(count, helpers);
            let regions = self.numbers.regions().enumerate();
            insertions = helpers.map(regions, |(number, region)| insert(region, number, &lists));
        }
        let numbers = self.number_in_order(lists, &insertions);
        if !insertions.is_empty() {
            helpers.map(self.numbers.regions().zip(&insertions), |(region, insertions)| {
                for place in &insertions.places {
                    let slot = &mut region.slots[*place];
                    if let Some(Occurrence { list, index }) = Occurrence::of(*slot) {
                        *slot =
                            Slot::new(slot.tag(), numbers[list as usize][index as usize] as usize);
                    }
                }
            });
        }
        self.review_if_due();
        numbers
    }

    /// Step 3. It moves no slot, since the table has room and is not reviewed.
    fn number_in_order(&mut self, lists: Vec<Search<'_>>, done: &[Insertions]) -> Vec<Vec<u32>> {
        let mut firsts = Vec::from_iter(lists.iter().map(|list| vec![None; list.keys.len()]));
        for [own, first] in done.iter().flat_map(|insertions| &insertions.settled) {
            firsts[own.list as usize][own.index as usize] = Some(*first);
        }
        let mut all: Vec<Vec<u32>> = Vec::with_capacity(lists.len());
        for (list, (Search { keys, numbers, .. }, firsts)) in
            lists.into_iter().zip(firsts).enumerate()
        {
            all.push(numbers);
            for (index, (key, first)) in keys.into_iter().zip(firsts).enumerate() {
                let own = Occurrence { list: list as u32, index: index as u32 };
                all[list][index] = match first {
                    None if all[list][index] != NO_KEY => continue,
                    None => {
                        let tag = self.numbers.tag_of(key);
                        self.find_tagged(key, tag).unwrap_or_else(|| self.insert(key, tag)) as u32
                    }
                    Some(first) if first == own => self.adopt(key) as u32,
                    Some(first) => all[first.list as usize][first.index as usize],
                };
            }
        }
        all
    }

    /// Numbers a key that already has its slot.
    fn adopt(&mut self, key: &[u8]) -> usize {
        let integer = Key::small_integer(key);
        self.numbers.count(integer);
        self.unreviewed += usize::from(integer.is_some());
        self.keys.push(key);
        self.len() - 1
    }
}

/// Step 2, for one region. None of its keys was in the set, so only a slot with a provisional number can match.
///
/// Long keys are matched by their tags, and then compared together. One that differs after all is left to step 3.
fn insert(region: Region<'_>, number: usize, lists: &[Search<'_>]) -> Insertions {
    let mut done = Insertions::default();
    let mut unproven = Vec::with_capacity(OVERLAPPED);
    for (list, search) in (0..).zip(lists) {
        for wanted in search.missing[number].chunks(OVERLAPPED) {
            let is_vacant = |slot: &Slot| region.slots[region.home_of(slot.tag())].is_empty();
            black_box(wanted.iter().fold(false, |any, slot| any | is_vacant(slot)));
            for wanted in wanted {
                let own = Occurrence { list, index: wanted.number() as u32 };
                let tag = wanted.tag();
                let has_tag = |slot: Slot| slot.tag() == tag && Occurrence::of(slot).is_some();
                let Some(place) = region.search(region.home_of(tag), has_tag) else { continue };
                if region.slots[place].is_empty() {
                    region.slots[place] = Slot::new(tag, own.provisional_number());
                    done.places.push(place);
                    done.settled.push([own, own]);
                } else {
                    let repeats = if tag.is_long() { &mut unproven } else { &mut done.settled };
                    repeats.extend(Occurrence::of(region.slots[place]).map(|first| [own, first]));
                }
            }
            touch(unproven.as_flattened().iter().map(|occurrence| occurrence.key(lists)));
            let is_repeat = |[own, first]: &[Occurrence; 2]| own.key(lists) == first.key(lists);
            done.settled.extend(unproven.drain(..).filter(is_repeat));
        }
    }
    done
}

#[cfg(test)]
mod tests {
    use scrollql_engine::{Environment, SortOrder, ValueRef};

    use super::*;
    use crate::PlanBuilder;

    #[test]
    fn threads_give_the_numbers_that_one_would() {
        let plan = PlanBuilder::values(["n"], [[1]]).build().unwrap();
        let context = Context::root(&plan, &Environment::default().with_threads(3));
        let mut random = fastrand::Rng::with_seed(1);
        let mut random_key = || {
            let mut key = Key::new();
            let text = format!("a key that is long: {}", random.u32(..90_000));
            let value = match random.u8(..4) {
                0 => ValueRef::Text(&text),
                1 => ValueRef::Integer(random.i64(0..3000)),
                _ => ValueRef::Integer(random.i64(0..150_000) * 1009),
            };
            key.push(value, SortOrder::ASC);
            key
        };
        let [mut shared, mut alone] = <[KeySet; 2]>::default();
        let mut shared_waves = 0;
        for _ in 0..8 {
            let keys = Vec::from_iter(std::iter::repeat_with(&mut random_key).take(40_000));
            let keys = Vec::from_iter(keys.iter().map(|key| &key[..]));
            let helpers = shared.helpers(0, &context);
            shared_waves += usize::from(!helpers.is_empty());
            let lists = Vec::from_iter(keys.chunks(3000).map(|list| shared.search(list.into())));
            assert!(shared.add_missing(lists, &helpers).concat() == alone.add_all(&keys));
        }
        assert_eq!((shared_waves, shared.len()), (7, alone.len()));
        for number in 0..alone.len() {
            assert_eq!(shared.find(alone.get(number)), Some(number));
            let integer = Key::small_integer(alone.get(number)).map(i64::from);
            let is_known =
                |n| shared.may_have_elsewhere(n) || shared.find_in_array(&[n]) != [NO_KEY];
            assert!(integer.is_none_or(is_known));
        }
    }
}
