//! Finding the group of each row.

use std::sync::Arc;

use scrollql_engine::storage::{Key, SelectionVector};
use scrollql_engine::{
    BatchRequest, Context, Direction, Evaluator, Input, Parts, Reservation, Result, RowBuffer,
    Vector,
};

use crate::aggregate::overflow::Overflow;
use crate::aggregate::{Call, Grouping};
use crate::support::batch_keys::{
    BatchKeys, MOST_KEYS, NO_KEY, PreparedKeys, add_all, encode_row, first_rows,
};
use crate::support::helpers::Helpers;
use crate::support::key_set::{KeySet, Numbered};
use crate::support::wave::{Extent, Wave};
use crate::support::{any_order, encode_key};

// Places in `evaluators`.
pub(super) const KEYS: usize = 0;
pub(super) const ARGUMENTS: usize = 1;

/// Numbers the groups as they first appear, for as long as there is room for them.
pub(super) struct Grouper {
    pub(super) input: Input,
    /// For the keys and the arguments.
    pub(super) evaluators: [Evaluator; 2],
    pub(super) key_count: usize,
    pub(super) calls: Vec<Call>,
    pub(super) groups: KeySet,
    /// Present once there is no room for more groups.
    overflow: Option<Overflow>,
    key: Key,
    pub(super) memory: Reservation,
    pub(super) context: Context,
}

/// The rows of a batch, with the group of each.
pub(super) struct Grouped {
    pub(super) keys: Vec<Arc<Vector>>,
    pub(super) arguments: Vec<Arc<Vector>>,
    pub(super) len: usize,
    prepared: Option<PreparedKeys>,
    pub(super) groups: Vec<u32>,
    /// The first row of each group that is new.
    pub(super) first_rows: SelectionVector,
}

impl Grouped {
    /// Does ahead what it can of finding the groups.
    pub(super) fn prepare(&mut self) -> Result<()> {
        self.prepared = self.batch_keys().prepare()?;
        Ok(())
    }

    fn batch_keys(&self) -> BatchKeys<'_> {
        BatchKeys::for_groups(&self.keys, self.len).with_prepared(self.prepared.as_ref())
    }
}

/// Finds the group of each row, and adds those that are new.
pub(super) fn number_groups(
    batches: &mut [Grouped],
    groups: &mut KeySet,
    helpers: &Helpers,
) -> Result<()> {
    let mut known = groups.len();
    let keys = batches.iter().map(Grouped::batch_keys);
    let numbers = add_all(&Vec::from_iter(keys), groups, helpers)?;
    for (batch, numbers) in batches.iter_mut().zip(numbers) {
        batch.first_rows = SelectionVector::Listed(first_rows(&numbers, known..groups.len()));
        batch.groups = numbers;
        batch.prepared = None;
        known += batch.first_rows.len();
    }
    Ok(())
}

impl Grouper {
    pub(super) fn new(grouping: &Grouping, context: &Context) -> Result<Self> {
        Ok(Self {
            input: context.input(&grouping.input)?,
            evaluators: [grouping.of.keys.evaluator(), grouping.of.arguments.evaluator()],
            key_count: grouping.key_count(),
            calls: grouping.of.calls.clone(),
            groups: KeySet::default(),
            overflow: None,
            key: Key::new(),
            memory: context.reservation(),
            context: context.clone(),
        })
    }

    pub(super) fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    /// Moves to the next row of a group that is in memory.
    #[inline]
    pub(super) fn next_row(&mut self) -> Result<Option<Numbered>> {
        let [keys, arguments] = &mut self.evaluators;
        while self.input.next(Direction::Forward)? {
            encode_key(keys, &self.input, any_order(), &mut self.key)?;
            let Some(overflow) = &mut self.overflow else {
                return Ok(Some(self.groups.add(&self.key)));
            };
            match self.groups.find(&self.key) {
                Some(number) => return Ok(Some(Numbered { number, is_new: false })),
                None => overflow.push(
                    &self.key,
                    keys.values(&self.input).chain(arguments.values(&self.input)),
                )?,
            }
        }
        Ok(None)
    }

    /// Threads to share the work, if the groups are many and there is room for more.
    pub(super) fn helpers(&self) -> Helpers {
        match self.overflow {
            None => self.groups.helpers(0, &self.context),
            Some(_) => Helpers::default(),
        }
    }

    /// Adds a batch of so many rows at most to a wave, or returns false after the last.
    pub(super) fn read_batch(
        &mut self,
        most_rows: usize,
        wave: &mut Wave<Grouped>,
    ) -> Result<bool> {
        let [keys, arguments] = &mut self.evaluators;
        let request = BatchRequest::for_columns(keys.columns().chain(arguments.columns()));
        let Some(mut batch) = self.input.next_batch(request.at_most(most_rows))? else {
            return Ok(false);
        };
        let keys = self.input.evaluate(keys, &mut batch)?;
        let arguments = self.input.evaluate(arguments, &mut batch)?;
        let len = batch.len();
        let extent = Extent::of(len, keys.iter().chain(&arguments));
        let first_rows = SelectionVector::all(0);
        wave.push(
            Grouped { keys, arguments, len, prepared: None, groups: Vec::new(), first_rows },
            extent,
        );
        Ok(true)
    }

    /// Finds the groups of a wave's rows. Those that are not in memory go to the overflow.
    pub(super) fn find_groups(&mut self, wave: &mut Wave<Grouped>) -> Result<()> {
        let Some(overflow) = &mut self.overflow else {
            return number_groups(&mut wave.batches, &mut self.groups, &wave.helpers);
        };
        for Grouped { keys, arguments, len, groups, .. } in &mut wave.batches {
            *groups = BatchKeys::for_groups(keys, *len).find_in(&self.groups)?;
            for row in (0..*len).filter(|row| groups[*row] == NO_KEY) {
                encode_row(keys, row, &[], &mut self.key)?;
                overflow.push(
                    &self.key,
                    keys.iter().chain(&*arguments).map(|values| values.get(row)),
                )?;
            }
        }
        Ok(())
    }

    /// Must follow the finding of new groups, for which the caller holds so many more bytes.
    pub(super) fn account(&mut self, held: usize) {
        let has_room = self.memory.try_grow_to(self.groups.size() + held);
        if self.overflow.is_none() && (!has_room || self.groups.len() >= MOST_KEYS) {
            self.overflow = Some(Overflow::new(&self.context));
        }
    }

    pub(super) fn has_overflowed(&self) -> bool {
        self.overflow.is_some()
    }

    /// Forgets the groups in memory, and appends those that found no room, but for the first `skipped`.
    pub(super) fn finish(&mut self, skipped: usize, rows: &mut RowBuffer) -> Result<()> {
        let overflow = self.overflow.take();
        self.forget();
        let Some(overflow) = overflow else { return Ok(()) };
        let mut groups = overflow.aggregate(self.key_count, &self.calls, &self.context)?;
        (skipped..groups.len()).try_for_each(|group| {
            groups.visit(group)?;
            rows.push_record(groups.entry().bytes())
        })
    }

    pub(super) fn forget(&mut self) {
        (self.groups, self.overflow) = Default::default();
        self.memory.release();
    }
}
