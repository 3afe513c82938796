//! Keys and records in an arena.

use std::ops::Range;

use bumpalo::Bump;
use scrollql_engine::storage::{Record, head_of, sort_in_parts, sort_stoppably};
use scrollql_engine::{Context, Result, Tape};
use self_cell::self_cell;

use crate::support::helpers::Helpers;

/// The length of a key in four bytes, the key, and a record.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a>(pub(super) &'a [u8]);

impl<'a> Entry<'a> {
    /// Gives the bytes of an entry, in parts.
    #[inline]
    pub(super) fn write(key: &[u8], record: &[u8], append: impl FnMut(&[u8])) {
        [&(key.len() as u32).to_le_bytes(), key, record].into_iter().for_each(append);
    }

    #[inline]
    fn halves(self) -> (&'a [u8], &'a [u8]) {
        let halves = self
            .0
            .split_first_chunk()
            .and_then(|(len, rest)| rest.split_at_checked(u32::from_le_bytes(*len) as usize));
        halves.unwrap_or_default()
    }

    #[inline]
    pub(crate) fn key(self) -> &'a [u8] {
        self.halves().0
    }

    #[inline]
    pub(crate) fn bytes(self) -> &'a [u8] {
        self.halves().1
    }

    #[inline]
    pub(crate) fn record(self) -> Record<'a> {
        Record::new(self.bytes())
    }
}

#[derive(Clone, Copy)]
struct Slot<'a> {
    /// The first eleven bytes of the key and then the entry's number, which settle most comparisons
    /// without a visit to the arena.
    rank: u128,
    entry: Entry<'a>,
}

const NUMBER_BITS: u32 = 40;

type Slots<'a> = Vec<Slot<'a>>;

self_cell! {
    struct Filled {
        owner: Bump,
        #[covariant]
        dependent: Slots,
    }
}

/// Entries that are never moved as more come, and are freed all at once.
pub(crate) struct SortRun {
    filled: Filled,
    size: usize,
}

impl Default for SortRun {
    fn default() -> Self {
        Self { filled: Filled::new(Bump::new(), |_| Vec::new()), size: 0 }
    }
}

impl SortRun {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.filled.borrow_dependent().len()
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    #[inline]
    pub(crate) fn get(&self, position: usize) -> Entry<'_> {
        self.filled.borrow_dependent()[position].entry
    }

    /// Brings some entries into the processor's caches. Once sorted they lie all over the arena, and these loads
    /// overlap, where those of the reader would each wait for the last.
    pub(super) fn warm(&self, positions: Range<usize>) {
        let slots = self.filled.borrow_dependent().iter().take(positions.end).skip(positions.start);
        let ends = slots.map(|Slot { entry, .. }| entry.0[0] | entry.0[entry.0.len() - 1]);
        std::hint::black_box(ends.fold(0, |all, bytes| all | bytes));
    }

    /// How many entries had been pushed before the one that is now at a position.
    pub(crate) fn number_of(&self, position: usize) -> usize {
        (self.filled.borrow_dependent()[position].rank % (1 << NUMBER_BITS)) as usize
    }

    #[inline]
    pub(crate) fn push(&mut self, key: &[u8], record: &[u8]) {
        let size = size_of::<u32>() + key.len() + record.len();
        self.size += size + size_of::<Slot>();
        self.filled.with_dependent_mut(|arena, slots| {
            let mut bytes = bumpalo::collections::Vec::with_capacity_in(size, arena);
            Entry::write(key, record, |part| bytes.extend_from_slice_copy(part));
            let next = head_of(key.get(8..).unwrap_or_default()) >> NUMBER_BITS << NUMBER_BITS;
            let rank = u128::from(head_of(key)) << 64 | u128::from(next | slots.len() as u64);
            slots.push(Slot { rank, entry: Entry(bytes.into_bump_slice()) });
        });
    }

    /// Entries with equal keys keep their order.
    pub(crate) fn sort(&mut self, context: &Context) -> Result<()> {
        let may_go_on = || context.check_cancelled();
        let prefix = |slot: &Slot| slot.rank >> NUMBER_BITS;
        let sort_part = |slots: &mut [Slot]| {
            sort_stoppably(slots, &|a, b| a.rank.cmp(&b.rank), &may_go_on)?;
            let in_full =
                |a: &Slot, b: &Slot| a.entry.key().cmp(b.entry.key()).then(a.rank.cmp(&b.rank));
            (slots.chunk_by_mut(|a, b| prefix(a) == prefix(b)))
                .filter(|tied| tied.len() > 1)
                .try_for_each(|tied| sort_stoppably(tied, &in_full, &may_go_on))
        };
        self.filled.with_dependent_mut(|_, slots| {
            let helpers = Helpers::for_sort(slots.len(), context);
            let by_prefix = |a: &Slot, b: &Slot| prefix(a).cmp(&prefix(b));
            sort_in_parts(slots, helpers.threads(), &by_prefix, &sort_part, &may_go_on)
        })
    }

    /// Frees all but the first entries.
    pub(super) fn truncate(&mut self, len: usize) {
        let all = std::mem::take(self);
        (0..len)
            .map(|position| all.get(position))
            .for_each(|entry| self.push(entry.key(), entry.bytes()));
    }

    /// Counts as a spill of the operator.
    pub(super) fn to_tape(&self, context: &Context) -> Result<Tape> {
        let mut tape = Tape::new(&context.reservation())?;
        for position in 0..self.len() {
            context.check_cancelled()?;
            tape.push(self.get(position).0)?;
        }
        context.counter("spills").add(1);
        tape.release().map(|()| tape)
    }
}
