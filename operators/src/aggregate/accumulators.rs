//! The running state of every aggregate of every group.

use scrollql_engine::storage::{Decimal, Key};
use scrollql_engine::{Arithmetic, Evaluator, Result, Row, SortOrder, Value, ValueRef, bail};

use super::{AggregateFunction, Call};
use crate::key_set::KeySet;

/// Groups are numbered from 0.
pub(super) struct Accumulators {
    calls: Vec<Call>,
    /// Group by group.
    states: Vec<State>,
    /// For DISTINCT: the values seen, each under the number of its state.
    seen: KeySet,
    key: Key,
    /// The text and bytes held as minimums and maximums.
    held_bytes: usize,
}

#[derive(Clone, Default)]
struct State {
    count: i64,
    /// Integers are summed wide, so that only the final sum has to fit.
    integer_sum: i128,
    /// Any other sum, or the extreme so far.
    value: Value,
}

impl Accumulators {
    pub(super) fn new(calls: &[Call]) -> Self {
        let (states, seen, key) = Default::default();
        Self { calls: calls.to_vec(), states, seen, key, held_bytes: 0 }
    }

    pub(super) fn size(&self) -> usize {
        size_of_val(self.states.as_slice()) + self.seen.size() + self.held_bytes
    }

    pub(super) fn add_group(&mut self) {
        self.states.resize(self.states.len() + self.calls.len(), State::default());
    }

    pub(super) fn clear(&mut self) {
        self.states.clear();
        self.held_bytes = 0;
        if self.calls.iter().any(|call| call.distinct) {
            self.seen = KeySet::default();
        }
    }

    #[inline]
    pub(super) fn add_row(
        &mut self,
        group: usize,
        arguments: &mut Evaluator,
        row: &dyn Row,
    ) -> Result<()> {
        let first = group * self.calls.len();
        for (index, (value, call)) in arguments.values(row).zip(&self.calls).enumerate() {
            let value = value?;
            if value.is_null() {
                continue;
            }
            if call.distinct {
                self.key.assign(&(first + index).to_le_bytes());
                self.key.push(value, SortOrder::ASC);
                if !self.seen.add(&self.key).is_new {
                    continue;
                }
            }
            let state = &mut self.states[first + index];
            state.count += 1;
            match (&call.function, value) {
                (AggregateFunction::Count, _) => {}
                (AggregateFunction::Sum | AggregateFunction::Avg, ValueRef::Integer(value)) => {
                    state.integer_sum += i128::from(value);
                }
                (AggregateFunction::Sum | AggregateFunction::Avg, _) if state.count > 1 => {
                    state.value = Arithmetic::Add.apply(state.value.as_ref(), value)?.into();
                }
                (AggregateFunction::Min, _)
                    if state.count > 1 && value.compare(state.value.as_ref()).is_ge() => {}
                (AggregateFunction::Max, _)
                    if state.count > 1 && value.compare(state.value.as_ref()).is_le() => {}
                _ => {
                    self.held_bytes -= heap_size(&state.value);
                    state.value.assign(value);
                    self.held_bytes += heap_size(&state.value);
                }
            }
        }
        Ok(())
    }

    pub(super) fn results(&self, group: usize) -> impl Iterator<Item = Result<ValueRef<'_>>> {
        let states = &self.states[group * self.calls.len()..];
        self.calls.iter().zip(states).map(|(call, state)| state.result(&call.function))
    }
}

fn heap_size(value: &Value) -> usize {
    match value {
        Value::Text(text) => text.capacity(),
        Value::Blob(bytes) => bytes.capacity(),
        _ => 0,
    }
}

impl State {
    fn result(&self, function: &AggregateFunction) -> Result<ValueRef<'_>> {
        let (sum, count) = (self.integer_sum, self.count);
        let mean = |sum, count| Arithmetic::Divide.apply(sum, count);
        match (function, self.value.as_ref()) {
            (AggregateFunction::Count, _) => Ok(ValueRef::Integer(count)),
            _ if count == 0 => Ok(ValueRef::Null),
            (AggregateFunction::Sum, ValueRef::Null) => match sum.try_into() {
                Ok(sum) => Ok(ValueRef::Integer(sum)),
                Err(_) => bail!(Overflow, "the sum, {sum}, is too large for a 64-bit integer"),
            },
            (AggregateFunction::Avg, ValueRef::Null) => {
                let Ok(sum) = Decimal::try_from_i128_with_scale(sum, 0) else {
                    bail!(Overflow, "the sum, {sum}, is too large to average");
                };
                mean(ValueRef::Decimal(sum), ValueRef::Decimal(count.into()))
            }
            (AggregateFunction::Avg, sum @ ValueRef::Double(_)) => {
                mean(sum, ValueRef::Double(count as f64))
            }
            (AggregateFunction::Avg, sum) => mean(sum, ValueRef::Decimal(count.into())),
            (_, value) => Ok(value),
        }
    }
}
