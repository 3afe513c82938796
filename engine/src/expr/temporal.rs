//! Arithmetic on dates, timestamps and intervals. `None` is an overflow.

use jiff::{SignedDuration, Span};

use crate::storage::{Date, DateTime, Decimal, Interval};
use crate::{Arithmetic, ValueRef};

/// In microseconds.
pub(super) const DAY: i64 = 86_400_000_000;

pub(super) fn apply(
    arithmetic: Arithmetic,
    left: ValueRef<'_>,
    right: ValueRef<'_>,
) -> Option<ValueRef<'static>> {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    use ValueRef as V;
    Some(match (left, arithmetic, right) {
        (V::Date(a), Subtract, V::Date(b)) => {
            V::Integer(a.duration_since(b).as_micros() as i64 / DAY)
        }
        (V::Date(date), Add, V::Integer(days)) | (V::Integer(days), Add, V::Date(date)) => {
            V::Date(days_after(date, days)?)
        }
        (V::Date(date), Subtract, V::Integer(days)) => {
            V::Date(days_after(date, days.checked_neg()?)?)
        }
        (V::Timestamp(a), Subtract, V::Timestamp(b)) => {
            let time = a.duration_since(b).as_micros() as i64;
            V::Interval(Interval::new(0, (time / DAY) as i32, time % DAY))
        }
        (V::TimestampTz(a), Subtract, V::TimestampTz(b)) => {
            apply(Subtract, V::Timestamp(a), V::Timestamp(b))?
        }
        (V::Time(a), Subtract, V::Time(b)) => {
            V::Interval(Interval::new(0, 0, a.duration_since(b).as_micros() as i64))
        }
        (V::Date(date), Add, V::Time(time)) | (V::Time(time), Add, V::Date(date)) => {
            V::Timestamp(date.to_datetime(time))
        }
        (V::TimestampTz(moment), Add, V::Interval(interval))
        | (V::Interval(interval), Add, V::TimestampTz(moment)) => {
            V::TimestampTz(moved(moment, interval)?)
        }
        (V::Time(time), Add, V::Interval(interval))
        | (V::Interval(interval), Add, V::Time(time)) => {
            V::Time(time.wrapping_add(SignedDuration::from_micros(interval.microseconds() % DAY)))
        }
        (_, Subtract, V::Interval(interval)) => {
            apply(Add, left, V::Interval(interval.checked_mul(Decimal::NEGATIVE_ONE)?))?
        }
        (V::Timestamp(moment), Add, V::Interval(interval))
        | (V::Interval(interval), Add, V::Timestamp(moment)) => {
            V::Timestamp(moved(moment, interval)?)
        }
        (V::Interval(a), Add, V::Interval(b)) => V::Interval(a.checked_add(b)?),
        (V::Interval(interval), Multiply, V::Decimal(factor))
        | (V::Decimal(factor), Multiply, V::Interval(interval)) => {
            V::Interval(interval.checked_mul(factor)?)
        }
        (V::Interval(interval), Divide, V::Decimal(divisor)) => {
            V::Interval(interval.checked_div(divisor)?)
        }
        _ => return None,
    })
}

pub(super) fn in_range(moment: DateTime) -> Option<DateTime> {
    (moment.year() >= 0).then_some(moment)
}

fn days_after(date: Date, days: i64) -> Option<Date> {
    Some(moved(date.into(), Interval::new(0, days.try_into().ok()?, 0))?.date())
}

/// The months come first, and stop at the last day of a month that is too short.
fn moved(mut moment: DateTime, interval: Interval) -> Option<DateTime> {
    if interval.months() != 0 {
        moment = moment.checked_add(Span::new().try_months(interval.months()).ok()?).ok()?;
    }
    let time = i64::from(interval.days()).checked_mul(DAY)?.checked_add(interval.microseconds())?;
    in_range(moment.checked_add(SignedDuration::from_micros(time)).ok()?)
}
