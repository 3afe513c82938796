//! Functions of dates, timestamps and intervals.

use jiff::SignedDuration;
use jiff::civil::{Time, Weekday};

use super::{Arguments, Builtin, Overload, define, kernels};
use crate::DataType::{self, Double, Integer, Text, Timestamp, TimestampTz};
use crate::expr::kernels::PackedMoment;
use crate::expr::temporal::{DAY, in_range};
use crate::storage::{Date, DateTime, Decimal, Interval, from_utc, time_zone, to_utc};
use crate::{Result, ValueRef, bail};

const SECOND: i64 = 1_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
/// Days and weeks are counted from here.
const MONDAY: DateTime = DateTime::constant(1, 1, 1, 0, 0, 0, 0);

const OF_MOMENT: &[Overload] = &[&[Timestamp, Integer], &[TimestampTz, Integer]];
const OF_EITHER: &[Overload] =
    &[&[Timestamp, Integer], &[TimestampTz, Integer], &[DataType::Interval, Integer]];
const OF_CLOCK: &[Overload] = &[
    &[Timestamp, Integer],
    &[TimestampTz, Integer],
    &[DataType::Interval, Integer],
    &[DataType::Time, Integer],
];
const SECONDS: &[Overload] = &[
    &[Timestamp, DataType::Decimal],
    &[TimestampTz, DataType::Decimal],
    &[DataType::Interval, DataType::Decimal],
    &[DataType::Time, DataType::Decimal],
];

pub(super) const ALL: &[Builtin] = &[
    define("year", OF_EITHER, |a| whole(fields(a)?.months() / 12))
        .vectorized(|a| kernels::of_moments(a, PackedMoment::year)),
    define("month", OF_EITHER, |a| whole(fields(a)?.months() % 12 + i32::from(is_moment(a))))
        .vectorized(|a| kernels::of_moments(a, PackedMoment::month)),
    define("day", OF_EITHER, |a| whole(fields(a)?.days()))
        .vectorized(|a| kernels::of_moments(a, PackedMoment::day)),
    define("hour", OF_CLOCK, |a| whole(fields(a)?.microseconds() / HOUR))
        .vectorized(|a| kernels::of_moments(a, |moment| moment.microseconds() / HOUR)),
    define("minute", OF_CLOCK, |a| whole(fields(a)?.microseconds() % HOUR / MINUTE))
        .vectorized(|a| kernels::of_moments(a, |moment| moment.microseconds() % HOUR / MINUTE)),
    define("second", SECONDS, |a| Ok(seconds((fields(a)?.microseconds() % MINUTE).into()))),
    define("epoch", SECONDS, |a| match a.values[0] {
        ValueRef::Interval(interval) => {
            // A year is 365.25 days here, which is 5.25 more than its months are.
            Ok(seconds(
                interval.length() + i128::from(interval.months() / 12) * i128::from(DAY) * 21 / 4,
            ))
        }
        ValueRef::Time(time) => Ok(seconds(since_midnight(time).into())),
        _ => Ok(seconds(moment(a, 0)?.duration_since(EPOCH).as_micros())),
    }),
    define("quarter", OF_MOMENT, |a| whole((moment(a, 0)?.month() + 2) / 3))
        .vectorized(|a| kernels::of_moments(a, |moment| (moment.month() + 2) / 3)),
    define("decade", OF_MOMENT, |a| whole(moment(a, 0)?.year() / 10)),
    define("century", OF_MOMENT, |a| whole((moment(a, 0)?.year() + 99) / 100)),
    define("week", OF_MOMENT, |a| whole(moment(a, 0)?.iso_week_date().week())),
    define("isoyear", OF_MOMENT, |a| whole(moment(a, 0)?.iso_week_date().year())),
    define("dow", OF_MOMENT, |a| whole(moment(a, 0)?.weekday().to_sunday_zero_offset())),
    define("isodow", OF_MOMENT, |a| whole(moment(a, 0)?.weekday().to_monday_one_offset())),
    define("doy", OF_MOMENT, |a| whole(moment(a, 0)?.day_of_year())),
    define(
        "last_day eomonth",
        &[&[Timestamp, DataType::Date], &[TimestampTz, DataType::Date]],
        |a| Ok(ValueRef::Date(moment(a, 0)?.date().last_of_month())),
    ),
    define(
        "date_trunc",
        &[&[Text, Timestamp, Timestamp], &[Text, TimestampTz, TimestampTz]],
        date_trunc,
    )
    .vectorized(kernels::date_trunc),
    define(
        "datediff",
        &[&[Text, Timestamp, Timestamp, Integer], &[Text, TimestampTz, TimestampTz, Integer]],
        datediff,
    ),
    define(
        "age",
        &[
            &[Timestamp, Timestamp, DataType::Interval],
            &[TimestampTz, TimestampTz, DataType::Interval],
        ],
        |a| Ok(ValueRef::Interval(age(moment(a, 0)?, moment(a, 1)?))),
    ),
    define("make_date", &[&[Integer, Integer, Integer, DataType::Date]], |a| {
        timely(a, date_of(a).map(ValueRef::Date))
    }),
    define(
        "make_timestamp",
        &[&[Integer, Integer, Integer, Integer, Integer, Double, Timestamp]],
        |a| timely(a, date_of(a).and_then(|date| time_on(date, a, 3)).map(ValueRef::Timestamp)),
    ),
    define(
        "timezone",
        &[&[Text, Timestamp, TimestampTz], &[Text, TimestampTz, Timestamp]],
        at_time_zone,
    ),
    define("make_time", &[&[Integer, Integer, Double, DataType::Time]], |a| {
        timely(a, time_on(EPOCH.date(), a, 0).map(|moment| ValueRef::Time(moment.time())))
    }),
    define("to_timestamp", &[&[Double, Timestamp]], |a| {
        timely(a, after(EPOCH, a.get(0)?).map(ValueRef::Timestamp))
    }),
];

fn whole(number: impl Into<i64>) -> Result<ValueRef<'static>> {
    Ok(ValueRef::Integer(number.into()))
}

fn seconds(microseconds: i128) -> ValueRef<'static> {
    ValueRef::Decimal(Decimal::from_i128_with_scale(microseconds, 6).normalize())
}

fn moment(a: Arguments<'_, '_>, position: usize) -> Result<DateTime> {
    a.get(position)
}

fn is_moment(a: Arguments<'_, '_>) -> bool {
    matches!(a.values[0], ValueRef::Timestamp(_) | ValueRef::TimestampTz(_))
}

fn fields(a: Arguments<'_, '_>) -> Result<Interval> {
    match a.values[0] {
        ValueRef::Time(time) => Ok(Interval::new(0, 0, since_midnight(time))),
        ValueRef::Interval(interval) => Ok(interval),
        _ => moment(a, 0).map(fields_of),
    }
}

/// In microseconds.
fn since_midnight(time: Time) -> i64 {
    time.duration_since(Time::midnight()).as_micros() as i64
}

/// The fields of a timestamp, laid out as an interval's are.
fn fields_of(moment: DateTime) -> Interval {
    Interval::new(months_until(moment) as i32, moment.day().into(), since_midnight(moment.time()))
}

fn timely<'a>(a: Arguments<'_, '_>, result: Option<ValueRef<'a>>) -> Result<ValueRef<'a>> {
    let given = || Vec::from_iter(a.values.iter().map(ValueRef::to_string)).join(", ");
    match result {
        Some(result) => Ok(result),
        None => bail!(InvalidValue, "({}) is no time from year 0 to 9999", given()),
    }
}

fn date_of(a: Arguments<'_, '_>) -> Option<Date> {
    Date::new(a.get(0).ok().filter(|year| *year >= 0)?, a.get(1).ok()?, a.get(2).ok()?).ok()
}

/// The hour, the minute and the second are the arguments from `first` on.
fn time_on(date: Date, a: Arguments<'_, '_>, first: usize) -> Option<DateTime> {
    let minute = Time::new(a.get(first).ok()?, a.get(first + 1).ok()?, 0, 0).ok()?;
    after(
        date.to_datetime(minute),
        a.get(first + 2).ok().filter(|seconds| (0.0..60.0).contains(seconds))?,
    )
}

/// From an instant to what the zone's clocks then show, or the other way.
fn at_time_zone<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let Some(zone) = time_zone(a.text(0)?) else {
        bail!(InvalidValue as "22023", "{} is no time zone; write it like 'Europe/Paris' or '+02:00'", a.values[0].quoted());
    };
    timely(
        a,
        match a.values[1] {
            ValueRef::TimestampTz(utc) => from_utc(utc, &zone).map(ValueRef::Timestamp),
            _ => to_utc(moment(a, 1)?, &zone).map(ValueRef::TimestampTz),
        },
    )
}

fn after(start: DateTime, seconds: f64) -> Option<DateTime> {
    let microseconds = Some((seconds * SECOND as f64).round()).filter(|count| count.is_finite())?;
    in_range(start.checked_add(SignedDuration::from_micros(microseconds as i64)).ok()?)
}

/// Field by field, as in PostgreSQL: days are borrowed from the month of the earlier moment.
fn age(to: DateTime, from: DateTime) -> Interval {
    let [later, earlier] = [to.max(from), to.min(from)].map(fields_of);
    let sign = if to < from { -1 } else { 1 };
    let time = later.microseconds() - earlier.microseconds();
    let days = later.days() - earlier.days() - i32::from(time < 0);
    let month = i32::from(to.min(from).days_in_month());
    let months = later.months() - earlier.months() - i32::from(days < 0);
    Interval::new(
        sign * months,
        sign * days.rem_euclid(month),
        i64::from(sign) * time.rem_euclid(DAY),
    )
}

fn unit(a: Arguments<'_, '_>) -> Result<Interval> {
    const CENTURY: i32 = 1200;
    match Interval::unit(a.text(0)?).filter(|unit| unit.months() < CENTURY) {
        Some(unit) => Ok(unit),
        None => {
            bail!(InvalidValue, "{} is not a unit from microsecond to decade", a.values[0].quoted())
        }
    }
}

fn months_until(moment: DateTime) -> i64 {
    i64::from(moment.year()) * 12 + i64::from(moment.month()) - 1
}

/// The number of the unit-long period that a moment lies in.
fn periods_until(moment: DateTime, unit: Interval) -> i64 {
    match unit.months() {
        0 => moment.duration_since(MONDAY).as_micros().div_euclid(unit.length()) as i64,
        months => months_until(moment) / i64::from(months),
    }
}

/// As in T-SQL, a week begins on Sunday here, and on Monday everywhere else.
fn datediff<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let unit = unit(a)?;
    let period = |position| -> Result<i64> {
        let moment = moment(a, position)?;
        Ok(periods_until(moment, unit)
            + i64::from(unit.days() == 7 && moment.weekday() == Weekday::Sunday))
    };
    whole(period(2)? - period(1)?)
}

fn date_trunc<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let (unit, periods) = (unit(a)?, periods_until(moment(a, 1)?, unit(a)?));
    let start = match periods * i64::from(unit.months()) {
        _ if unit.months() == 0 => {
            MONDAY.checked_add(SignedDuration::from_micros(periods * unit.length() as i64))
        }
        months => DateTime::new((months / 12) as i16, (months % 12 + 1) as i8, 1, 0, 0, 0, 0),
    };
    let has_zone = matches!(a.values[1], ValueRef::TimestampTz(_));
    timely(
        a,
        start.ok().and_then(in_range).map(if has_zone {
            ValueRef::TimestampTz
        } else {
            ValueRef::Timestamp
        }),
    )
}
