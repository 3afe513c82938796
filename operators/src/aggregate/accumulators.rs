//! The running state of every aggregate of every group.

use scrollql_engine::storage::{Decimal, Key, Record, RecordWriter};
use scrollql_engine::{Context, Reservation, Result, SortOrder, Value, ValueRef, bail};

use super::{Accumulator, Call, PackedState, Stage};
use crate::support::external_sort::Sorter;
use crate::support::key_set::KeySet;

/// Groups are numbered from 0.
pub(super) struct Accumulators {
    calls: Vec<Call>,
    /// Group by group.
    states: Vec<Accumulator>,
    /// The same for the defined aggregates, if there are any. `finish` puts their results in `states`.
    defined: Vec<Option<PackedState>>,
    /// For DISTINCT: the values seen, each under the number of its state.
    seen: KeySet,
    seen_memory: Reservation,
    /// Once `seen` is full, the values that are not in it. They are counted by `finish`.
    unseen: Option<Sorter>,
    key: Key,
    writer: RecordWriter,
    context: Context,
    /// What is held as minimums and maximums, and by defined aggregates.
    held_bytes: usize,
}

impl Accumulators {
    pub(super) fn new(calls: &[Call], context: &Context) -> Self {
        let calls = calls.to_vec();
        let seen_memory = context.reservation();
        let context = context.clone();
        Self {
            calls,
            states: Default::default(),
            defined: Default::default(),
            seen: Default::default(),
            seen_memory,
            unseen: Default::default(),
            key: Default::default(),
            writer: Default::default(),
            context,
            held_bytes: 0,
        }
    }

    /// Without the values for DISTINCT, which have a reservation of their own.
    pub(super) fn size(&self) -> usize {
        size_of_val(self.states.as_slice()) + size_of_val(self.defined.as_slice()) + self.held_bytes
    }

    pub(super) fn add_group(&mut self) {
        self.states.resize(self.states.len() + self.calls.len(), Accumulator::default());
        if self.calls.iter().any(|call| call.packing.is_some()) {
            for state in self.calls.iter().map(|call| Some(call.packing.as_ref()?.start())) {
                self.held_bytes += state.as_ref().map_or(0, PackedState::size);
                self.defined.push(state);
            }
        }
    }

    pub(super) fn clear(&mut self) {
        self.states.clear();
        self.defined.clear();
        self.held_bytes = 0;
        if self.seen.len() > 0 {
            (self.seen, self.unseen) = Default::default();
            self.seen_memory.release();
        }
    }

    /// Adds one row's arguments.
    #[inline]
    pub(super) fn add_values<'v>(
        &mut self,
        group: usize,
        values: impl Iterator<Item = Result<ValueRef<'v>>>,
    ) -> Result<()> {
        for (call, value) in values.enumerate() {
            self.add_value(group, call, value?)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn add_value(
        &mut self,
        group: usize,
        call: usize,
        value: ValueRef<'_>,
    ) -> Result<()> {
        let state = group * self.calls.len() + call;
        if !value.is_null()
            && !self.states[state].try_add(&self.calls[call], value)
            && (!self.calls[call].is_distinct() || self.is_first_sight(state, value)?)
        {
            self.add(state, call, value)?;
        }
        Ok(())
    }

    /// Adds so many decimals, of which the sum has these digits and places.
    #[inline(always)]
    pub(super) fn add_digits(
        &mut self,
        group: usize,
        call: usize,
        digits: i128,
        places: u32,
        count: u32,
    ) -> Result<()> {
        let state = &mut self.states[group * self.calls.len() + call];
        if state.try_add_digits(digits, places, count) {
            return Ok(());
        }
        state.add_count(count - 1);
        let sum = Decimal::from_i128_with_scale(digits, places);
        self.add_value(group, call, ValueRef::Decimal(sum))
    }

    #[inline(always)]
    pub(super) fn state(&mut self, group: usize, call: usize) -> &mut Accumulator {
        &mut self.states[group * self.calls.len() + call]
    }

    pub(super) fn calls(&self) -> &[Call] {
        &self.calls
    }

    pub(super) fn group_count(&self) -> usize {
        self.states.len().checked_div(self.calls.len()).unwrap_or(0)
    }

    fn add(&mut self, state: usize, call: usize, value: ValueRef<'_>) -> Result<()> {
        if self.calls[call].packing.is_some() {
            return self.add_to_defined(state, call, value);
        }
        let state = &mut self.states[state];
        self.held_bytes -= state.heap_size();
        let outcome = match (&self.calls[call], value) {
            (Call { function, stage: Stage::Combining(_), .. }, ValueRef::Blob(part)) => {
                Accumulator::load(&Record::new(part))
                    .and_then(|part| state.absorb(function, &part, 1))
            }
            (Call { function, .. }, _) => state.add(function, value),
        };
        self.held_bytes += state.heap_size();
        outcome
    }

    /// One group's state cannot be spilled, so it is refused once it outgrows the whole budget.
    fn add_to_defined(&mut self, state: usize, call: usize, value: ValueRef<'_>) -> Result<()> {
        let (Some(packing), Some(state)) = (&self.calls[call].packing, &mut self.defined[state])
        else {
            return Ok(());
        };
        let before = state.size();
        packing.add(state, value)?;
        self.held_bytes = self.held_bytes + state.size() - before;
        if self.held_bytes > self.context.memory().limit() {
            bail!(
                OutOfMemory,
                "{} needs more than the working memory; raise the memory limit",
                self.calls[call].function
            );
        }
        Ok(())
    }

    fn is_first_sight(&mut self, state: usize, value: ValueRef<'_>) -> Result<bool> {
        let state = ValueRef::Integer(state as i64);
        self.key.clear();
        [state, value].into_iter().for_each(|part| self.key.push(part, SortOrder::ASC));
        if let Some(unseen) = &mut self.unseen {
            if self.seen.find(&self.key).is_none() {
                unseen.push(&self.key, self.writer.encode_values([Ok(state), Ok(value)])?)?;
            }
            return Ok(false);
        }
        let is_new = self.seen.add(&self.key).is_new;
        if !self.seen_memory.try_grow_to(self.seen.size()) {
            self.unseen = Some(Sorter::new(&self.context));
        }
        Ok(is_new)
    }

    /// Must come between the last value and the results.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.add_unseen()?;
        for (state, call) in self.states.iter_mut().zip(self.calls.iter().cycle()) {
            if call.stage == Stage::Partial {
                *state = Accumulator::finished(Value::Blob(
                    self.writer.encode_values(state.fields().map(Ok))?.into(),
                ));
            }
        }
        for ((defined, state), call) in
            self.defined.drain(..).zip(&mut self.states).zip(self.calls.iter().cycle())
        {
            if let (Some(packing), Some(mut defined)) = (&call.packing, defined) {
                *state = Accumulator::finished(packing.result(&mut defined, &self.context)?);
            }
        }
        Ok(())
    }

    fn add_unseen(&mut self) -> Result<()> {
        let Some(mut unseen) = self.unseen.take().map(Sorter::finish).transpose()? else {
            return Ok(());
        };
        self.key.clear();
        for position in 0..unseen.len() {
            unseen.visit(position)?;
            let entry = unseen.entry();
            if let (true, ValueRef::Integer(state)) =
                (*self.key != *entry.key(), entry.record().get(0)?)
            {
                self.key.assign(entry.key());
                self.add(
                    state as usize,
                    state as usize % self.calls.len(),
                    entry.record().get(1)?,
                )?;
            }
        }
        Ok(())
    }

    pub(super) fn results(&self, group: usize) -> impl Iterator<Item = Result<ValueRef<'_>>> {
        let states = &self.states[group * self.calls.len()..];
        self.calls.iter().zip(states).map(|(call, state)| state.result(&call.function))
    }
}
