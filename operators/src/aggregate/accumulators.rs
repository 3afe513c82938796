//! The running state of every aggregate of every group.

use std::sync::Arc;

use scrollql_engine::storage::{Decimal, Encoding, Key, Record, RecordWriter};
use scrollql_engine::{
    Context, Reservation, Result, SortOrder, Value, ValueRef, Vector, VectorBuilder, bail,
};

use super::tallies::Tallies;
use super::{Accumulator, AggregateFunction, Call, PackedState, Stage};
use crate::support::batch_keys::{BatchKeys, MOST_KEYS, NO_KEY, add_all, first_rows};
use crate::support::external_sort::Sorter;
use crate::support::helpers::Helpers;
use crate::support::key_set::KeySet;
use crate::support::wave::{Extent, Wave};

/// Groups are numbered from 0.
pub(super) struct Accumulators {
    calls: Vec<Call>,
    group_count: usize,
    /// For each call, what batches have added and `states` does not have yet.
    pub(super) tallies: Vec<Option<Tallies>>,
    /// Group by group. They are made only once some call needs more than its tallies.
    states: Vec<Accumulator>,
    /// The same for the defined aggregates, if there are any. `finish` puts their results in `states`.
    defined: Vec<Option<PackedState>>,
    /// For DISTINCT: the values seen, each under the number of its state.
    seen: KeySet,
    seen_memory: Reservation,
    /// Values that are yet to be looked for in `seen`. Only a count waits so, since it can raise no error.
    pending: Option<Wave<DistinctValues>>,
    /// Once `seen` is full, the values that are not in it. They are counted by `finish`.
    unseen: Option<Sorter>,
    key: Key,
    writer: RecordWriter,
    context: Context,
    /// What is held as minimums and maximums, and by defined aggregates.
    held_bytes: usize,
}

/// The arguments that a batch has for a DISTINCT call.
struct DistinctValues {
    call: usize,
    len: usize,
    /// The number of each value's state, and the values.
    parts: [Arc<Vector>; 2],
}

impl Accumulators {
    pub(super) fn new(calls: &[Call], context: &Context) -> Self {
        let calls = calls.to_vec();
        let seen_memory = context.reservation();
        let context = context.clone();
        Self {
            tallies: calls.iter().map(|_| None).collect(),
            calls,
            group_count: 0,
            states: Default::default(),
            defined: Default::default(),
            seen: Default::default(),
            seen_memory,
            pending: None,
            unseen: Default::default(),
            key: Default::default(),
            writer: Default::default(),
            context,
            held_bytes: 0,
        }
    }

    /// With the states that may yet be made, and without the values for DISTINCT, which have a reservation of their own.
    pub(super) fn size(&self) -> usize {
        let states = self.group_count * self.calls.len() * size_of::<Accumulator>();
        let tallies: usize = self.tallies.iter().flatten().map(Tallies::size).sum();
        states + tallies + size_of_val(self.defined.as_slice()) + self.held_bytes
    }

    pub(super) fn add_group(&mut self) {
        self.add_groups(1);
        self.make_states();
    }

    /// For [`add_rows`](Self::add_rows).
    pub(super) fn add_groups(&mut self, count: usize) {
        self.group_count += count;
    }

    pub(super) fn make_states(&mut self) {
        let states = self.group_count * self.calls.len() - self.states.len();
        self.states.resize_with(self.states.len() + states, Accumulator::default);
        if self.calls.iter().any(|call| call.packing.is_some()) {
            let calls = self.calls.iter().cycle().take(states);
            for state in calls.map(|call| Some(call.packing.as_ref()?.start())) {
                self.held_bytes += state.as_ref().map_or(0, PackedState::size);
                self.defined.push(state);
            }
        }
    }

    pub(super) fn clear(&mut self) {
        self.group_count = 0;
        self.tallies.fill_with(|| None);
        self.states.clear();
        self.defined.clear();
        self.held_bytes = 0;
        self.pending = None;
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
        self.group_count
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
        self.add_pending()?;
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
        self.account_for_seen();
        Ok(is_new)
    }

    fn account_for_seen(&mut self) {
        if !self.seen_memory.try_grow_to(self.seen.size()) || self.seen.len() >= MOST_KEYS {
            self.unseen = Some(Sorter::new(&self.context));
        }
    }

    /// Adds the first values of a vector to a DISTINCT call, each for its own group. Those of [`NO_KEY`] are left out.
    /// Returns false, having added none, once there is no room for more different values.
    pub(super) fn try_add_distinct(
        &mut self,
        call: usize,
        groups: &[u32],
        values: &Arc<Vector>,
    ) -> Result<bool> {
        if self.unseen.is_some() {
            return Ok(false);
        }
        let width = self.calls.len();
        let state_of =
            |group: u32| if group == NO_KEY { call } else { group as usize * width + call };
        let states = groups.iter().map(|group| state_of(*group) as i64).collect();
        let left_out =
            groups.contains(&NO_KEY).then(|| groups.iter().map(|g| *g == NO_KEY).collect());
        let states = Vector::of_words(Encoding::Integer, states, left_out);
        let parts = [Arc::new(states.within(0..=self.states.len() as i64)), Arc::clone(values)];
        let extent = Extent::of(groups.len(), &parts);
        let can_wait = matches!(self.calls[call].function, AggregateFunction::Count);
        let wave = self.pending.get_or_insert_with(|| {
            let helpers =
                if can_wait { self.seen.helpers(0, &self.context) } else { Helpers::default() };
            Wave::new(helpers, &self.context)
        });
        wave.push(DistinctValues { call, len: groups.len(), parts }, extent);
        if wave.is_full() || !can_wait {
            self.add_pending()?;
        }
        Ok(true)
    }

    #[inline]
    fn add_pending(&mut self) -> Result<()> {
        let Some(wave) = self.pending.take() else { return Ok(()) };
        let mut known = self.seen.len();
        let keys = wave.batches.iter().map(|batch| BatchKeys::for_join(&batch.parts, batch.len));
        let numbers = add_all(&Vec::from_iter(keys), &mut self.seen, &wave.helpers)?;
        for (DistinctValues { call, parts, .. }, numbers) in wave.batches.iter().zip(numbers) {
            let [states, values] = parts;
            for row in first_rows(&numbers, known..self.seen.len()) {
                let state = states.word(row as usize) as usize;
                match self.calls[*call].function {
                    AggregateFunction::Count => self.states[state].add_count(1),
                    _ => self.add(state, *call, values.get(row as usize)?)?,
                }
                known += 1;
            }
        }
        drop(wave);
        self.account_for_seen();
        Ok(())
    }

    /// Must come between the last value and the results.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.add_pending()?;
        self.add_unseen()?;
        let is_tally_result = |(call, tallies): (&Call, &Option<Tallies>)| {
            tallies.is_some()
                && call.stage == Stage::Whole
                && call.function != AggregateFunction::Avg
        };
        if !self.states.is_empty() || !self.calls.iter().zip(&self.tallies).all(is_tally_result) {
            self.settle()?;
        }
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

    /// For groups that have no tallies.
    pub(super) fn results(&self, group: usize) -> impl Iterator<Item = Result<ValueRef<'_>>> {
        let states = &self.states[group * self.calls.len()..];
        self.calls.iter().zip(states).map(|(call, state)| state.result(&call.function))
    }

    /// For each call, its results for all the groups.
    pub(super) fn result_vectors(&mut self, helpers: &Helpers) -> Result<Vec<Vector>> {
        (0..self.calls.len()).map(|call| self.result_vector(call, helpers)).collect()
    }

    /// Threads share the groups, since a mean takes a long division for each.
    fn result_vector(&mut self, call: usize, helpers: &Helpers) -> Result<Vector> {
        if let Some(tallies) = self.tallies[call].take() {
            return Ok(tallies.into_results(self.group_count));
        }
        let Self { calls, states, context, group_count, .. } = self;
        let results_of = |states: &[Accumulator]| -> Result<VectorBuilder> {
            let mut results = VectorBuilder::with_capacity(states.len() / calls.len());
            for state in states.iter().skip(call).step_by(calls.len()) {
                context.check_cancelled()?;
                results.push(state.result(&calls[call].function)?)?;
            }
            Ok(results)
        };
        let groups_each = group_count.div_ceil(helpers.threads()).max(1);
        let mut parts =
            helpers.map(states.chunks(groups_each * calls.len()), results_of).into_iter();
        let mut results = parts.next().transpose()?.unwrap_or_default();
        for part in parts {
            results.append(&part?.finish())?;
        }
        Ok(results.finish())
    }
}
