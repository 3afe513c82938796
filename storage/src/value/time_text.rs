//! Reading times, timestamps and time zones from text.

use jiff::SignedDuration;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use crate::{Date, DateTime, Time};

/// Reads `YYYY-MM-DD` and an optional time. A zone is refused, since it could not be kept.
pub(super) fn parse_timestamp(text: &str) -> Option<DateTime> {
    let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, ""));
    let mut parts = date.split('-');
    let year = parts.next()?;
    let month = parts.next()?;
    let day = parts.next()?;
    if year.len() != 4 || date.contains('+') || parts.next().is_some() {
        return None;
    }
    let date = Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).ok()?;
    let time = time.trim_start();
    if time.is_empty() {
        return Some(date.into());
    }
    // jiff reads second 60 as 59. As in PostgreSQL, it is the first of the next minute.
    let leap = SignedDuration::from_secs(is_leap_second(time).into());
    date.to_datetime(parse_clock(time)?).checked_add(leap).ok()
}

/// Reads a time of day, whose hour may be one digit.
pub(super) fn parse_time(text: &str) -> Option<Time> {
    let padding = if text.find(':') == Some(1) { "0" } else { "" };
    parse_clock(&format!("{padding}{text}")).filter(|_| !is_leap_second(text))
}

fn parse_clock(text: &str) -> Option<Time> {
    if !text.contains(':') || !text.bytes().all(|b| b.is_ascii_digit() || b":.".contains(&b)) {
        return None;
    }
    text.parse::<Time>().ok()?.with().nanosecond(0).build().ok()
}

fn is_leap_second(time: &str) -> bool {
    time.split(':').nth(2).is_some_and(|second| second.starts_with("60"))
}

/// Reads a timestamp that may end with a [zone](time_zone), and gives it in UTC. Without one, it is in UTC already.
pub(super) fn parse_instant(text: &str) -> Option<DateTime> {
    let after_date = text.find([' ', 'T']).map_or(text.len(), |separator| separator + 1);
    let begins_zone = |character: char| character.is_alphabetic() || "+-".contains(character);
    let Some(zone) = text[after_date..].find(begins_zone) else { return parse_timestamp(text) };
    let (local, zone) = text.split_at(after_date + zone);
    to_utc(parse_timestamp(local.trim_end())?, &time_zone(zone)?)
}

/// A zone by its IANA name, or as `Z` or an offset east of Greenwich such as `+02`, `-0330` or `+05:45`.
#[doc(hidden)]
pub fn time_zone(name: &str) -> Option<TimeZone> {
    let (sign, offset) = match name.split_at_checked(1)? {
        ("Z" | "z", "") => return Some(TimeZone::UTC),
        ("+", offset) => (1, offset),
        ("-", offset) => (-1, offset),
        _ => return TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()),
    };
    let parts = match offset.len() {
        _ if !offset.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') => return None,
        4 if !offset.contains(':') => vec![&offset[..2], &offset[2..]],
        _ => offset.split(':').collect(),
    };
    let mut seconds = 0;
    for (place, part) in parts.into_iter().enumerate() {
        let [unit, limit] = *[[3600, 16], [60, 60], [1, 60]].get(place)?;
        seconds += unit * part.parse::<i32>().ok().filter(|number| *number < limit)?;
    }
    Offset::from_seconds(sign * seconds).ok().map(TimeZone::fixed)
}

/// The instant at which the clocks of a zone show a time. As in PostgreSQL, a time that a change of the clocks skips
/// is read by the offset before the change, and one that it repeats by the offset after.
#[doc(hidden)]
pub fn to_utc(local: DateTime, zone: &TimeZone) -> Option<DateTime> {
    let (AmbiguousOffset::Unambiguous { offset }
    | AmbiguousOffset::Gap { before: offset, .. }
    | AmbiguousOffset::Fold { after: offset, .. }) = zone.to_ambiguous_timestamp(local).offset();
    shifted(local, -offset.seconds())
}

/// What the clocks of a zone show at an instant.
#[doc(hidden)]
pub fn from_utc(utc: DateTime, zone: &TimeZone) -> Option<DateTime> {
    let instant = Offset::UTC.to_timestamp(utc).unwrap_or(jiff::Timestamp::MAX);
    shifted(utc, zone.to_offset(instant).seconds())
}

fn shifted(moment: DateTime, seconds: i32) -> Option<DateTime> {
    moment.checked_add(SignedDuration::from_secs(seconds.into())).ok().filter(|sum| sum.year() >= 0)
}
