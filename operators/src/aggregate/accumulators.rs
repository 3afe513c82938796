//! The running state of every aggregate of every group.

use scrollql_engine::storage::{Decimal, FromValue, Key, RecordWriter};
use scrollql_engine::{
    Arithmetic, Context, Reservation, Result, Row, RowBuffer, SortOrder, Value, ValueRef, bail,
};

use super::{AggregateFunction, Call, PackedState};
use crate::key_set::KeySet;
use crate::sorting::Sorter;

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

/// The state of one aggregate of one group.
#[derive(Clone, Default)]
pub(crate) struct Accumulator {
    count: u128,
    /// Integers are summed wide, so that only the final sum has to fit.
    integer_sum: i128,
    /// Any other sum, or the extreme so far.
    value: Value,
}

impl Accumulators {
    pub(super) fn new(calls: &[Call], context: &Context) -> Self {
        let (states, defined, seen, unseen, key, writer) = Default::default();
        let (calls, seen_memory, context) =
            (calls.to_vec(), context.reservation(), context.clone());
        Self {
            calls,
            states,
            defined,
            seen,
            seen_memory,
            unseen,
            key,
            writer,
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
        let first = group * self.calls.len();
        for (call, value) in values.enumerate() {
            let value = value?;
            if !value.is_null()
                && (!self.calls[call].is_distinct() || self.is_first_sight(first + call, value)?)
            {
                self.add(first + call, call, value)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, state: usize, call: usize, value: ValueRef<'_>) -> Result<()> {
        if self.calls[call].packing.is_some() {
            return self.add_to_defined(state, call, value);
        }
        let state = &mut self.states[state];
        self.held_bytes -= heap_size(&state.value);
        let outcome = state.add(&self.calls[call].function, value);
        self.held_bytes += heap_size(&state.value);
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
        for ((defined, state), call) in
            self.defined.drain(..).zip(&mut self.states).zip(self.calls.iter().cycle())
        {
            if let (Some(packing), Some(mut defined)) = (&call.packing, defined) {
                state.value = packing.result(&mut defined)?;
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

#[inline]
fn heap_size(value: &Value) -> usize {
    match value {
        Value::Text(text) => text.capacity(),
        Value::Blob(bytes) => bytes.capacity(),
        _ => 0,
    }
}

impl Accumulator {
    /// Adds a value that is not NULL.
    #[inline]
    fn add(&mut self, function: &AggregateFunction, value: ValueRef<'_>) -> Result<()> {
        self.count += 1;
        match (function, value) {
            (AggregateFunction::Count, _) => Ok(()),
            (AggregateFunction::Sum | AggregateFunction::Avg, ValueRef::Integer(value)) => {
                self.integer_sum += i128::from(value);
                Ok(())
            }
            _ => self.fold(function, value),
        }
    }

    /// Takes in a sum that is not of integers, or a candidate for the extreme.
    fn fold(&mut self, function: &AggregateFunction, value: ValueRef<'_>) -> Result<()> {
        match (function, self.value.as_ref()) {
            (_, ValueRef::Null) => self.value.assign(value),
            (AggregateFunction::Sum | AggregateFunction::Avg, sum) => {
                let sum = Arithmetic::Add.apply(sum, value);
                self.value = sum
                    .map_err(|error| error.within(format_args!("the sum for {function}")))?
                    .into()
            }
            (AggregateFunction::Min, least) if value.compare(least).is_lt() => {
                self.value.assign(value)
            }
            (AggregateFunction::Max, greatest) if value.compare(greatest).is_gt() => {
                self.value.assign(value)
            }
            _ => {}
        }
        Ok(())
    }

    /// Adds a value as if it came `times` times.
    pub(crate) fn add_many(
        &mut self,
        function: &AggregateFunction,
        value: ValueRef<'_>,
        times: u128,
    ) -> Result<()> {
        match (function, value) {
            (_, ValueRef::Null) => Ok(()),
            (AggregateFunction::Count, _) => self.add_parts(function, 1, 0, ValueRef::Null, times),
            (AggregateFunction::Sum | AggregateFunction::Avg, ValueRef::Integer(value)) => {
                self.add_parts(function, 1, value.into(), ValueRef::Null, times)
            }
            _ => self.add_parts(function, 1, 0, value, times),
        }
    }

    /// Adds all that another has been given, as if it came `times` times.
    pub(crate) fn absorb(
        &mut self,
        function: &AggregateFunction,
        other: &Self,
        times: u128,
    ) -> Result<()> {
        self.add_parts(function, other.count, other.integer_sum, other.value.as_ref(), times)
    }

    fn add_parts(
        &mut self,
        function: &AggregateFunction,
        count: u128,
        integer_sum: i128,
        value: ValueRef<'_>,
        times: u128,
    ) -> Result<()> {
        self.count += count * times;
        if integer_sum != 0 {
            let sum = i128::try_from(times)
                .ok()
                .and_then(|times| integer_sum.checked_mul(times)?.checked_add(self.integer_sum));
            let Some(sum) = sum else { bail!(Overflow, "a sum is too large for a 64-bit integer") };
            self.integer_sum = sum;
        }
        match (function, value) {
            (_, ValueRef::Null) => Ok(()),
            (AggregateFunction::Sum | AggregateFunction::Avg, _) if times != 1 => {
                self.fold(function, Arithmetic::Multiply.apply(value, number_like(value, times)?)?)
            }
            _ => self.fold(function, value),
        }
    }

    /// Appends the state to a buffer, as a row that [`load`](Self::load) reads.
    pub(crate) fn store(&self, rows: &mut RowBuffer) -> Result<()> {
        let [high, low] =
            [self.integer_sum >> 64, self.integer_sum].map(|half| ValueRef::Integer(half as i64));
        rows.push_values(
            [ValueRef::Integer(self.count as i64), high, low, self.value.as_ref()].map(Ok),
        )
    }

    pub(crate) fn load(row: &impl Row) -> Result<Self> {
        let integer = |column| i64::from_value(row.column(column)?);
        let integer_sum = i128::from(integer(1)?) << 64 | i128::from(integer(2)?.cast_unsigned());
        Ok(Self { count: integer(0)? as u128, integer_sum, value: row.column(3)?.into() })
    }

    pub(crate) fn result(&self, function: &AggregateFunction) -> Result<ValueRef<'_>> {
        let (sum, count) = (self.integer_sum, self.count);
        let mean = |sum| Arithmetic::Divide.apply(sum, number_like(sum, count)?);
        match (function, self.value.as_ref()) {
            (AggregateFunction::Count, _) => match count.try_into() {
                Ok(count) => Ok(ValueRef::Integer(count)),
                Err(_) => bail!(Overflow, "the count, {count}, is too large for a 64-bit integer"),
            },
            (AggregateFunction::Defined(_), result) => Ok(result),
            _ if count == 0 => Ok(ValueRef::Null),
            (AggregateFunction::Sum, ValueRef::Null) => match sum.try_into() {
                Ok(sum) => Ok(ValueRef::Integer(sum)),
                Err(_) => bail!(Overflow, "the sum, {sum}, is too large for a 64-bit integer"),
            },
            (AggregateFunction::Avg, ValueRef::Null) => {
                match Decimal::try_from_i128_with_scale(sum, 0) {
                    Ok(sum) => mean(ValueRef::Decimal(sum)),
                    Err(_) => bail!(Overflow, "the sum, {sum}, is too large to average"),
                }
            }
            (AggregateFunction::Avg, sum) => mean(sum),
            (_, value) => Ok(value),
        }
    }
}

/// A count as a double if `model` is one, and otherwise as a decimal.
fn number_like(model: ValueRef<'_>, count: u128) -> Result<ValueRef<'static>> {
    let exact = || Decimal::try_from_i128_with_scale(count.try_into().ok()?, 0).ok();
    match (model, exact()) {
        (ValueRef::Double(_), _) => Ok(ValueRef::Double(count as f64)),
        (_, Some(count)) => Ok(ValueRef::Decimal(count)),
        (_, None) => bail!(Overflow, "{count} rows are too many for a decimal sum or mean"),
    }
}
