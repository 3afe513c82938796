//! The state of one built-in aggregate of one group.

use scrollql_engine::storage::{Decimal, FromValue, Scaled};
use scrollql_engine::{Arithmetic, Result, Row, Value, ValueRef, bail};
use twofloat::TwoFloat;

use super::{AggregateFunction, Call, Stage};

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
    /// A sum of decimals, for as long as it is small.
    Decimal(Scaled),
    /// Any other sum of decimals, as its whole part and its fraction, so that no digit is lost.
    Split(Box<[Decimal; 2]>),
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
            (_, ValueRef::Decimal(term)) if let Some(term) = Scaled::of(term) => {
                Self::Decimal(term)
            }
            (_, ValueRef::Decimal(term)) => Self::Split(Box::new([term.trunc(), term.fract()])),
            (_, ValueRef::Double(term)) if term.is_finite() => Self::Double(term.into()),
            _ => Self::Other(value.into()),
        }
    }

    /// For a total that is one value.
    fn value(&self) -> ValueRef<'_> {
        match self {
            Self::Decimal(sum) => sum.to_decimal().map_or(ValueRef::Null, ValueRef::Decimal),
            Self::Split(parts) => Arithmetic::Add
                .apply(ValueRef::Decimal(parts[0]), ValueRef::Decimal(parts[1]))
                .unwrap_or(ValueRef::Decimal(parts[0])),
            Self::Other(value) => value.as_ref(),
            Self::None | Self::Integer(_) | Self::Double(_) => ValueRef::Null,
        }
    }

    /// Of a sum of decimals, the whole part and the fraction.
    fn parts(&self) -> [Decimal; 2] {
        match self {
            Self::Split(parts) => **parts,
            Self::Decimal(sum) if let Some(sum) = sum.to_decimal() => [sum.trunc(), sum.fract()],
            _ => [Decimal::ZERO; 2],
        }
    }

    fn plus_decimal(&self, other: &Self) -> Result<Self> {
        if let (Self::Decimal(a), Self::Decimal(b)) = (self, other)
            && let Some(sum) = a.combine(*b, i64::checked_add)
        {
            return Ok(Self::Decimal(sum));
        }
        let [whole, fraction] = self.parts();
        let [other_whole, other_fraction] = other.parts();
        let mut sum = fraction + other_fraction;
        let Some(whole) =
            whole.checked_add(other_whole).and_then(|decimal| decimal.checked_add(sum.trunc()))
        else {
            bail!(Overflow, "a sum is too large for a decimal")
        };
        sum -= sum.trunc();
        sum.rescale(fraction.scale().max(other_fraction.scale()));
        Ok(Self::Split(Box::new([whole, sum])))
    }

    fn finite(sum: TwoFloat) -> Result<Self> {
        if !sum.hi().is_finite() {
            bail!(Overflow, "a sum is too large for a double");
        }
        Ok(Self::Double(sum))
    }
}

impl Accumulator {
    /// Holds the result of a defined aggregate, or a partial one.
    pub(super) fn finished(result: Value) -> Self {
        Self { count: 0, total: Total::Other(result) }
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        match &self.total {
            Total::Split(parts) => size_of_val(&**parts),
            Total::Other(Value::Text(text)) => text.capacity(),
            Total::Other(Value::Blob(bytes)) => bytes.capacity(),
            Total::Other(Value::Json(json)) => json.as_str().len(),
            _ => 0,
        }
    }

    /// Adds a value that is not NULL, or returns false if that is not one of the common, quick cases.
    #[inline(always)]
    pub(super) fn try_add(&mut self, call: &Call, value: ValueRef<'_>) -> bool {
        match (&mut self.total, value) {
            _ if call.distinct => return false,
            (Total::Integer(sum), ValueRef::Integer(term)) => *sum += i128::from(term),
            (Total::Decimal(sum), ValueRef::Decimal(term))
                if let Some(new) =
                    Scaled::of(term).and_then(|term| sum.combine(term, i64::checked_add)) =>
            {
                *sum = new;
            }
            (Total::None, _)
                if matches!(
                    call,
                    Call {
                        function: AggregateFunction::Count,
                        stage: Stage::Whole | Stage::Partial,
                        ..
                    }
                ) => {}
            _ => return false,
        }
        self.count += 1;
        true
    }

    /// Counts so many more values, and leaves the total as it is.
    #[inline(always)]
    pub(super) fn add_count(&mut self, count: u32) {
        self.count += u128::from(count);
    }

    /// Adds so many integers with this sum.
    #[inline(always)]
    pub(super) fn add_integers(&mut self, sum: i128, count: u32) {
        match &mut self.total {
            Total::Integer(own) => *own += sum,
            none => *none = Total::Integer(sum),
        }
        self.add_count(count);
    }

    /// Adds so many decimals by the digits of their sum, or returns false unless the total stays small.
    #[inline(always)]
    pub(super) fn try_add_digits(&mut self, digits: i128, places: u32, count: u32) -> bool {
        let Ok(term) = digits.try_into().map(|digits| Scaled::new(digits, places)) else {
            return false;
        };
        match &mut self.total {
            Total::Decimal(sum) if let Some(new) = sum.combine(term, i64::checked_add) => {
                *sum = new
            }
            none @ Total::None => *none = Total::Decimal(term),
            _ => return false,
        }
        self.add_count(count);
        true
    }

    /// The least or greatest text so far.
    #[inline]
    pub(super) fn extreme_text(&self) -> Option<&str> {
        if let Total::Other(Value::Text(text)) = &self.total { Some(text) } else { None }
    }

    /// Adds a value that is not NULL.
    pub(super) fn add(&mut self, function: &AggregateFunction, value: ValueRef<'_>) -> Result<()> {
        let Total::Other(held) = &mut self.total else { return self.add_many(function, value, 1) };
        self.count += 1;
        fold(held, function, value)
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
            (Total::None, term @ (Total::Decimal(_) | Total::Split(_))) if times == 1 => {
                term.clone()
            }
            (own, term @ (Total::Decimal(_) | Total::Split(_))) if times == 1 => {
                own.plus_decimal(term)?
            }
            (own, term @ (Total::Decimal(_) | Total::Split(_))) => {
                own.plus_decimal(&Total::of(function, multiple(term.value(), times)?))?
            }
            (own, Total::Other(term)) => {
                let term = if is_sum && times != 1 {
                    multiple(term.as_ref(), times)?
                } else {
                    term.as_ref()
                };
                match own {
                    Total::Other(held) => return fold(held, function, term),
                    _ => Total::Other(term.into()),
                }
            }
        };
        Ok(())
    }

    /// The state as a row that [`load`](Self::load) reads.
    pub(crate) fn fields(&self) -> [ValueRef<'_>; 3] {
        let [first, second] = match &self.total {
            Total::None => [ValueRef::Null; 2],
            Total::Integer(sum) => [sum >> 64, *sum].map(|half| ValueRef::Integer(half as i64)),
            Total::Double(sum) => [sum.hi(), sum.lo()].map(ValueRef::Double),
            Total::Split(parts) => parts.map(ValueRef::Decimal),
            Total::Decimal(_) => [ValueRef::Null, self.total.value()],
            Total::Other(value) => [value.as_ref(), ValueRef::Null],
        };
        [ValueRef::Integer(self.count as i64), first, second]
    }

    pub(crate) fn load(row: &impl Row) -> Result<Self> {
        let total = match (row.column(1)?, row.column(2)?) {
            (ValueRef::Integer(high), ValueRef::Integer(low)) => {
                Total::Integer(i128::from(high) << 64 | i128::from(low.cast_unsigned()))
            }
            (ValueRef::Double(high), ValueRef::Double(low)) => {
                Total::Double(TwoFloat::new_add(high, low))
            }
            (ValueRef::Decimal(whole), ValueRef::Decimal(fraction)) => {
                Total::Split(Box::new([whole, fraction]))
            }
            (ValueRef::Null, small) => Total::of(&AggregateFunction::Sum, small),
            (value, _) => Total::Other(value.into()),
        };
        Ok(Self { count: i64::from_value(row.column(0)?)? as u128, total })
    }

    pub(crate) fn result(&self, function: &AggregateFunction) -> Result<ValueRef<'_>> {
        let count = self.count;
        let mean = |sum| Arithmetic::Divide.apply(sum, number_like(sum, count)?);
        match (function, &self.total) {
            (_, Total::Other(finished)) if count == 0 => Ok(finished.as_ref()),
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
            (AggregateFunction::Avg, sum) => mean(sum.value()),
            (_, Total::Integer(sum)) => match (*sum).try_into() {
                Ok(sum) => Ok(ValueRef::Integer(sum)),
                Err(_) => bail!(Overflow, "the sum, {sum}, is too large for a 64-bit integer"),
            },
            (_, Total::Double(sum)) => Ok(ValueRef::Double(sum.hi())),
            (_, total) => Ok(total.value()),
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

fn multiple(term: ValueRef<'_>, times: u128) -> Result<ValueRef<'static>> {
    Arithmetic::Multiply.apply(term, number_like(term, times)?)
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
