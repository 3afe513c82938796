//! The state of one built-in aggregate of one group.

use scrollql_engine::storage::{Decimal, FromValue};
use scrollql_engine::{Arithmetic, Result, Row, RowBuffer, Value, ValueRef, bail};
use twofloat::TwoFloat;

use super::AggregateFunction;

#[derive(Clone, Default)]
pub(crate) struct Accumulator {
    count: u128,
    total: Total,
}

/// Sums are kept wide, so that only the last has to fit, and the order of the terms does not show.
#[derive(Clone, Default)]
enum Total {
    #[default]
    None,
    Integer(i128),
    /// A finite sum of doubles.
    Double(TwoFloat),
    /// Any other sum, or the extreme so far.
    Other(Value),
}

impl Total {
    fn of(function: &AggregateFunction, value: ValueRef<'_>) -> Self {
        match (function, value) {
            (AggregateFunction::Count, _) | (_, ValueRef::Null) => Self::None,
            (AggregateFunction::Min | AggregateFunction::Max, _) => Self::Other(value.into()),
            (_, ValueRef::Integer(term)) => Self::Integer(term.into()),
            (_, ValueRef::Double(term)) if term.is_finite() => Self::Double(term.into()),
            _ => Self::Other(value.into()),
        }
    }

    fn finite(sum: TwoFloat) -> Result<Self> {
        if !sum.hi().is_finite() {
            bail!(Overflow, "a sum is too large for a double");
        }
        Ok(Self::Double(sum))
    }
}

impl Accumulator {
    /// Holds the result of a defined aggregate.
    pub(super) fn finished(result: Value) -> Self {
        Self { count: 0, total: Total::Other(result) }
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        match &self.total {
            Total::Other(Value::Text(text)) => text.capacity(),
            Total::Other(Value::Blob(bytes)) => bytes.capacity(),
            _ => 0,
        }
    }

    /// Adds a value that is not NULL.
    #[inline]
    pub(super) fn add(&mut self, function: &AggregateFunction, value: ValueRef<'_>) -> Result<()> {
        match (&mut self.total, value) {
            (Total::Integer(sum), ValueRef::Integer(term)) => *sum += i128::from(term),
            (Total::None, _) if matches!(function, AggregateFunction::Count) => {}
            (Total::Other(held), _) => fold(held, function, value)?,
            _ => return self.add_many(function, value, 1),
        }
        self.count += 1;
        Ok(())
    }

    /// Adds a value as if it came `times` times.
    pub(crate) fn add_many(
        &mut self,
        function: &AggregateFunction,
        value: ValueRef<'_>,
        times: u128,
    ) -> Result<()> {
        let count = u128::from(!value.is_null());
        self.absorb(function, &Self { count, total: Total::of(function, value) }, times)
    }

    /// Adds all that another has been given, as if it came `times` times.
    pub(crate) fn absorb(
        &mut self,
        function: &AggregateFunction,
        other: &Self,
        times: u128,
    ) -> Result<()> {
        self.count += other.count * times;
        let is_sum = matches!(function, AggregateFunction::Sum | AggregateFunction::Avg);
        self.total = match (&mut self.total, &other.total) {
            (_, Total::None) => return Ok(()),
            (own, Total::Integer(term)) => {
                let own = if let Total::Integer(sum) = own { *sum } else { 0 };
                let times = i128::try_from(if *term == 0 { 0 } else { times }).ok();
                match times.and_then(|times| term.checked_mul(times)?.checked_add(own)) {
                    Some(sum) => Total::Integer(sum),
                    None => bail!(Overflow, "a sum is too large for a 64-bit integer"),
                }
            }
            // No finite term changes a sum that is not finite.
            (Total::Other(_), Total::Double(_)) => return Ok(()),
            (own, Total::Double(term)) => {
                let term = if times == 1 { *term } else { *term * TwoFloat::from(times) };
                Total::finite(if let Total::Double(sum) = own { *sum + term } else { term })?
            }
            (own, Total::Other(term)) => {
                let mut term = term.as_ref();
                if is_sum && times != 1 {
                    term = Arithmetic::Multiply.apply(term, number_like(term, times)?)?;
                }
                match own {
                    Total::Other(held) => return fold(held, function, term),
                    _ => Total::Other(term.into()),
                }
            }
        };
        Ok(())
    }

    /// Appends the state to a buffer, as a row that [`load`](Self::load) reads.
    pub(crate) fn store(&self, rows: &mut RowBuffer) -> Result<()> {
        let [first, second] = match &self.total {
            Total::None => [ValueRef::Null; 2],
            Total::Integer(sum) => [sum >> 64, *sum].map(|half| ValueRef::Integer(half as i64)),
            Total::Double(sum) => [sum.hi(), sum.lo()].map(ValueRef::Double),
            Total::Other(value) => [value.as_ref(), ValueRef::Null],
        };
        rows.push_values([ValueRef::Integer(self.count as i64), first, second].map(Ok))
    }

    pub(crate) fn load(row: &impl Row) -> Result<Self> {
        let total = match (row.column(1)?, row.column(2)?) {
            (ValueRef::Integer(high), ValueRef::Integer(low)) => {
                Total::Integer(i128::from(high) << 64 | i128::from(low.cast_unsigned()))
            }
            (ValueRef::Double(high), ValueRef::Double(low)) => {
                Total::Double(TwoFloat::new_add(high, low))
            }
            (ValueRef::Null, _) => Total::None,
            (value, _) => Total::Other(value.into()),
        };
        Ok(Self { count: i64::from_value(row.column(0)?)? as u128, total })
    }

    pub(crate) fn result(&self, function: &AggregateFunction) -> Result<ValueRef<'_>> {
        let count = self.count;
        let mean = |sum| Arithmetic::Divide.apply(sum, number_like(sum, count)?);
        match (function, &self.total) {
            (AggregateFunction::Count, _) => match count.try_into() {
                Ok(count) => Ok(ValueRef::Integer(count)),
                Err(_) => bail!(Overflow, "the count, {count}, is too large for a 64-bit integer"),
            },
            (_, Total::None) => Ok(ValueRef::Null),
            (AggregateFunction::Avg, Total::Integer(sum)) => {
                match Decimal::try_from_i128_with_scale(*sum, 0) {
                    Ok(sum) => mean(ValueRef::Decimal(sum)),
                    Err(_) => bail!(Overflow, "the sum, {sum}, is too large to average"),
                }
            }
            (AggregateFunction::Avg, Total::Double(sum)) => mean(ValueRef::Double(sum.hi())),
            (AggregateFunction::Avg, Total::Other(sum)) => mean(sum.as_ref()),
            (_, Total::Integer(sum)) => match (*sum).try_into() {
                Ok(sum) => Ok(ValueRef::Integer(sum)),
                Err(_) => bail!(Overflow, "the sum, {sum}, is too large for a 64-bit integer"),
            },
            (_, Total::Double(sum)) => Ok(ValueRef::Double(sum.hi())),
            (_, Total::Other(value)) => Ok(value.as_ref()),
        }
    }
}

/// Takes in a term of a sum, or a candidate for the extreme.
fn fold(held: &mut Value, function: &AggregateFunction, value: ValueRef<'_>) -> Result<()> {
    match function {
        AggregateFunction::Sum | AggregateFunction::Avg => {
            let sum = Arithmetic::Add.apply(held.as_ref(), value);
            *held =
                sum.map_err(|error| error.within(format_args!("the sum for {function}")))?.into();
        }
        AggregateFunction::Min if value.compare(held.as_ref()).is_lt() => held.assign(value),
        AggregateFunction::Max if value.compare(held.as_ref()).is_gt() => held.assign(value),
        _ => {}
    }
    Ok(())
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
