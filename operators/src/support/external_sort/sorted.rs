//! The outcome of a sort, as a list.

use std::cmp::Ordering;

use scrollql_engine::{Context, Reservation, Result, Tape};

use super::merger::Merger;
use super::{Entry, SortRun};

/// Entries that are visited by number. Tapes are merged as they are read forward, and into one
/// only if a visit goes back.
pub(crate) struct Sorted {
    place: Place,
    len: usize,
    current: usize,
    context: Context,
}

enum Place {
    InMemory(SortRun, Reservation),
    /// With the number of the entry that it is on, or `None` after an error.
    Merging(Merger, Option<usize>),
    OnTape(Tape),
}

impl Sorted {
    pub(crate) fn in_memory(run: SortRun, memory: Reservation, context: Context) -> Self {
        Self { len: run.len(), place: Place::InMemory(run, memory), current: 0, context }
    }

    pub(super) fn on_tape(tape: Tape, context: Context) -> Self {
        Self { len: tape.len(), place: Place::OnTape(tape), current: 0, context }
    }

    pub(super) fn merging(tapes: Vec<Tape>, context: Context) -> Result<Self> {
        let len = tapes.iter().map(Tape::len).sum();
        Ok(Self { place: Place::Merging(Merger::new(tapes)?, Some(0)), len, current: 0, context })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Goes to an entry, or returns false if there are not that many.
    #[inline]
    pub(crate) fn visit(&mut self, number: usize) -> Result<bool> {
        const WARMED: usize = 32;
        let previous = std::mem::replace(&mut self.current, number);
        match &mut self.place {
            _ if number >= self.len => Ok(false),
            Place::InMemory(run, _) => {
                if previous.abs_diff(number) == 1 && previous / WARMED != number / WARMED {
                    let first = number / WARMED * WARMED;
                    run.warm(first..first + WARMED);
                }
                Ok(true)
            }
            Place::OnTape(tape) => tape.visit(number),
            Place::Merging(merger, position) => {
                let Some(from) = position.take().filter(|from| *from <= number) else {
                    return self.release().and_then(|()| self.revisit()).map(|()| true);
                };
                (from..number).try_for_each(|_| {
                    self.context.check_cancelled().and_then(|()| merger.advance())
                })?;
                *position = Some(number);
                Ok(true)
            }
        }
    }

    /// The entry that was last visited.
    #[inline]
    pub(crate) fn entry(&self) -> Entry<'_> {
        match &self.place {
            Place::InMemory(run, _) => run.get(self.current),
            Place::Merging(merger, _) => merger.current(),
            Place::OnTape(tape) => Entry(tape.get(self.current)),
        }
    }

    /// A binary search, which leaves no entry current.
    pub(crate) fn has_key(&mut self, key: &[u8]) -> Result<bool> {
        let mut low = 0;
        let mut high = self.len;
        while low < high {
            let middle = low.midpoint(high);
            self.visit(middle)?;
            match self.entry().key().cmp(key) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(true),
                Ordering::Greater => high = middle,
            }
        }
        Ok(false)
    }

    /// Gives back all the memory but a block. An entry must then be visited before it is read.
    pub(crate) fn release(&mut self) -> Result<()> {
        self.place = Place::OnTape(match &mut self.place {
            Place::InMemory(run, memory) if run.size() <= memory.block_bytes() => return Ok(()),
            Place::InMemory(run, _) => run.to_tape(&self.context)?,
            Place::Merging(merger, position) => {
                *position = None;
                merger.restart()?;
                merger.drain(&self.context)?
            }
            Place::OnTape(tape) => return tape.release(),
        });
        Ok(())
    }

    /// Comes back to the current entry after a release.
    pub(crate) fn revisit(&mut self) -> Result<()> {
        self.visit(self.current).map(drop)
    }
}
