//! The external merge sort.

use std::sync::Arc;

use scrollql_engine::storage::{Key, SelectionVector};
use scrollql_engine::{Context, Reservation, Result, SortOrder, Tape, Vector};

use super::merger::Merger;
use super::{SortRun, Sorted, bar};

/// So many tapes of one size are merged into one, which bounds the open files and their blocks.
const FAN_IN: usize = 16;

/// A stable sort. Each time that memory runs out, what it has is sorted and written as one tape.
pub(crate) struct Sorter {
    run: SortRun,
    /// The oldest first, each with how many merges it has been through.
    tapes: Vec<(u32, Tape)>,
    /// How many of the least entries are wanted.
    wanted: usize,
    /// No later entry with this key or a greater can be wanted.
    bar: Option<Key>,
    memory: Reservation,
    context: Context,
}

impl Sorter {
    pub(crate) fn new(context: &Context) -> Self {
        Self::keeping(usize::MAX, context)
    }

    /// A sort of which only the first entries, at least one, will be read.
    pub(crate) fn keeping(wanted: usize, context: &Context) -> Self {
        Self {
            run: Default::default(),
            tapes: Default::default(),
            wanted,
            bar: Default::default(),
            memory: context.reservation(),
            context: context.clone(),
        }
    }

    #[inline]
    pub(crate) fn wants(&self, key: &Key) -> bool {
        self.bar.as_ref().is_none_or(|bar| key < bar)
    }

    /// Those of the first `len` rows that may be [wanted](Self::wants), judged by their first key alone.
    pub(crate) fn contenders(
        &self,
        keys: &[Arc<Vector>],
        orders: &[SortOrder],
        len: usize,
    ) -> SelectionVector {
        let all = SelectionVector::all(len);
        match (&self.bar, keys, orders) {
            (Some(bar), [first, ..], [order, ..])
                if let Some(marks) = bar::may_precede(bar, first, *order) =>
            {
                all.keep(&marks)
            }
            _ => all,
        }
    }

    /// Each time twice the wanted entries have gathered, the better half is kept, and its last key
    /// becomes the bar.
    #[inline]
    pub(crate) fn push(&mut self, key: &[u8], record: &[u8]) -> Result<()> {
        const LEAST_SURPLUS: usize = 256;
        self.run.push(key, record);
        let has_room = self.memory.try_grow_to(self.run.size());
        let surplus = if has_room { self.wanted.max(LEAST_SURPLUS) } else { self.wanted };
        if self.run.len() >= self.wanted.saturating_add(surplus) {
            self.run.sort(&self.context)?;
            self.run.truncate(self.wanted);
            self.bar.get_or_insert_default().assign(self.run.get(self.wanted - 1).key());
        } else if !has_room {
            self.spill()?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Sorted> {
        if self.tapes.is_empty() {
            self.run.sort(&self.context)?;
            return Ok(Sorted::in_memory(self.run, self.memory, self.context));
        }
        self.spill()?;
        Sorted::merging(self.tapes.into_iter().map(|(_, tape)| tape).collect(), self.context)
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        self.run.sort(&self.context)?;
        let mut merges = 0;
        let mut tape = std::mem::take(&mut self.run).to_tape(&self.context)?;
        self.memory.release();
        loop {
            self.tapes.push((merges, tape));
            let Some(first) =
                self.tapes.len().checked_sub(FAN_IN).filter(|first| self.tapes[*first].0 == merges)
            else {
                return Ok(());
            };
            let alike = self.tapes.drain(first..).map(|(_, tape)| tape).collect();
            merges += 1;
            tape = Merger::new(alike)?.drain(&self.context)?;
        }
    }
}
