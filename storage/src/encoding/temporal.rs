//! Dates and timestamps as integers that sort as they do, and intervals. The fields are packed, not
//! counted from an epoch, so that neither direction needs calendar arithmetic.

use jiff::civil::Time;

use crate::{Date, DateTime, Interval};

/// A day has fewer than 2^37 microseconds.
const TIME_BITS: u32 = 37;
const MICROS_PER_SECOND: i64 = 1_000_000;

#[inline]
pub(crate) fn pack_date(date: Date) -> i64 {
    i64::from(date.year()) << 9 | i64::from(date.month()) << 5 | i64::from(date.day())
}

#[inline]
pub(crate) fn unpack_date(packed: i64) -> Option<Date> {
    Date::new((packed >> 9).try_into().ok()?, (packed >> 5 & 15) as i8, (packed & 31) as i8).ok()
}

/// Microseconds since midnight.
#[inline]
pub(super) fn pack_time(time: Time) -> i64 {
    let minutes = i64::from(time.hour()) * 60 + i64::from(time.minute());
    let seconds = minutes * 60 + i64::from(time.second());
    seconds * MICROS_PER_SECOND + i64::from(time.subsec_nanosecond() / 1000)
}

#[inline]
pub(super) fn unpack_time(micros: i64) -> Option<Time> {
    let seconds = micros / MICROS_PER_SECOND;
    let time = Time::new(
        (seconds / 3600).try_into().ok()?,
        (seconds / 60 % 60) as i8,
        (seconds % 60) as i8,
        (micros % MICROS_PER_SECOND * 1000) as i32,
    );
    time.ok()
}

pub(crate) fn pack_timestamp(moment: DateTime) -> i64 {
    pack_date(moment.date()) << TIME_BITS | pack_time(moment.time())
}

pub(crate) fn unpack_timestamp(packed: i64) -> Option<DateTime> {
    let time = unpack_time(packed & ((1 << TIME_BITS) - 1))?;
    Some(unpack_date(packed >> TIME_BITS)?.to_datetime(time))
}

/// The days from 1970-01-01 to a packed date. It has no branch, and gives some number for any word.
///
/// Years are counted from March, so that a leap day is the last of its year. The months from March on then have 153
/// days in every five, and 1970-01-01 is day 719,468 from March of the year 0.
#[inline]
pub(crate) fn days_since_epoch(packed: i64) -> i32 {
    /// Whole cycles of 400 years, which make every year positive.
    const SHIFT_YEARS: u32 = 400 * 100;
    const SHIFT_DAYS: u32 = 146_097 * 100;
    let month = (packed >> 5 & 15) as u32;
    let day = (packed & 31) as u32;
    let is_early = u32::from(month <= 2);
    let year = (i32::from((packed >> 9) as i16) + SHIFT_YEARS as i32).cast_unsigned() - is_early;
    let day_of_year = (153 * (month + 12 * is_early - 3) + 2) / 5 + day;
    let days = year * 365 + year / 4 - year / 100 + year / 400 + day_of_year;
    days.cast_signed() - (SHIFT_DAYS + 719_468 + 1).cast_signed()
}

/// The same for a packed timestamp.
#[inline]
pub(crate) fn microseconds_since_epoch(packed: i64) -> i64 {
    let midnight = i64::from(days_since_epoch(packed >> TIME_BITS)) * 86_400 * MICROS_PER_SECOND;
    midnight + (packed & ((1 << TIME_BITS) - 1))
}

pub(super) fn pack_interval(interval: Interval) -> i128 {
    i128::from(interval.months()) << 96
        | i128::from(interval.days().cast_unsigned()) << 64
        | i128::from(interval.microseconds().cast_unsigned())
}

pub(super) fn unpack_interval(packed: i128) -> Interval {
    Interval::new((packed >> 96) as i32, (packed >> 64) as i32, packed as i64)
}
