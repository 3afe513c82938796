//! Functions of text. Positions count characters, from 1.

use std::fmt::{self, Display};

use super::{Arguments, Builtin, Overload, define, kernels, present};
use crate::DataType::{Blob, Boolean, Integer, Text};
use crate::expr::function::require_room;
use crate::{Result, ValueRef, bail};

const UNARY: &[Overload] = &[&[Text; 2]];
const TERNARY: &[Overload] = &[&[Text; 4]];
const TRIMS: &[Overload] = &[&[Text; 2], &[Text; 3]];
const COUNTED: &[Overload] = &[&[Text, Integer, Text]];
const PADS: &[Overload] = &[&[Text, Integer, Text], &[Text, Integer, Text, Text]];
const MEASURES: &[Overload] = &[&[Text, Integer], &[Blob, Integer]];
const TESTS: &[Overload] = &[&[Text, Text, Boolean]];
const SEARCHES: &[Overload] = &[&[Text, Text, Integer]];

pub(super) const ALL: &[Builtin] = &[
    define("length char_length character_length len", MEASURES, |a| match a.values[0] {
        ValueRef::Text(text) => Ok(number(text.chars().count())),
        _ => Ok(number(bytes(a)?.len())),
    }),
    define("octet_length", MEASURES, |a| Ok(number(bytes(a)?.len()))),
    define("hex", &[&[Text, Text], &[Blob, Text]], |a| {
        let bytes = bytes(a)?;
        written(a, |f| bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}")))
    }),
    define("lower", UNARY, |a| collected(a, a.text(0)?.chars().flat_map(char::to_lowercase)))
        .vectorized(|a| kernels::change_case(a, str::make_ascii_lowercase)),
    define("upper", UNARY, |a| collected(a, a.text(0)?.chars().flat_map(char::to_uppercase)))
        .vectorized(|a| kernels::change_case(a, str::make_ascii_uppercase)),
    define("initcap", UNARY, initcap),
    define("reverse", UNARY, |a| collected(a, a.text(0)?.chars().rev())),
    define("trim btrim", TRIMS, |a| Ok(ValueRef::Text(a.text(0)?.trim_matches(trimmed(a)?)))),
    define("ltrim", TRIMS, |a| Ok(ValueRef::Text(a.text(0)?.trim_start_matches(trimmed(a)?)))),
    define("rtrim", TRIMS, |a| Ok(ValueRef::Text(a.text(0)?.trim_end_matches(trimmed(a)?)))),
    define("substr", &[&[Text, Integer, Text], &[Text, Integer, Integer, Text]], substr),
    define("left", COUNTED, |a| Ok(ValueRef::Text(cut(a.text(0)?, a.get(1)?).0))),
    define("right", COUNTED, |a| match a.get::<i64>(1)? {
        0 => Ok(ValueRef::Text("")),
        count => Ok(ValueRef::Text(cut(a.text(0)?, count.saturating_neg()).1)),
    }),
    define("strpos instr", SEARCHES, |a| Ok(position(a.text(0)?, a.text(1)?))),
    define("charindex", SEARCHES, |a| Ok(position(a.text(1)?, a.text(0)?))),
    define("starts_with", TESTS, |a| Ok(ValueRef::Boolean(a.text(0)?.starts_with(a.text(1)?)))),
    define("ends_with", TESTS, |a| Ok(ValueRef::Boolean(a.text(0)?.ends_with(a.text(1)?)))),
    define("replace", TERNARY, replace),
    define("translate", TERNARY, |a| {
        let from = a.text(1)?;
        let to = a.text(2)?;
        let swap = |c| {
            from.chars()
                .position(|character| character == c)
                .map_or(Some(c), |at| to.chars().nth(at))
        };
        collected(a, a.text(0)?.chars().filter_map(swap))
    }),
    define("split_part", &[&[Text, Text, Integer, Text]], split_part),
    define("repeat replicate", COUNTED, |a| {
        let text = a.text(0)?;
        let times = a.get::<i64>(1)?.max(0) as usize;
        require_room(text.len().saturating_mul(times))?;
        written(a, |f| (0..times.min(text.len() * times)).try_for_each(|_| f.write_str(text)))
    }),
    define("lpad", PADS, |a| collected(a, padding(a)?.chain(kept(a)?.chars()))),
    define("rpad", PADS, |a| collected(a, kept(a)?.chars().chain(padding(a)?))),
    define("ascii unicode", &[&[Text, Integer]], |a| {
        Ok(number(a.text(0)?.chars().next().map_or(0, |c| c as usize)))
    }),
    define("chr char", &[&[Integer, Text]], |a| match a.get(0).ok().and_then(char::from_u32) {
        Some(character) => collected(a, [character]),
        None => bail!(InvalidValue, "{} is not a Unicode code point", a.values[0]),
    }),
];

fn number(count: usize) -> ValueRef<'static> {
    ValueRef::Integer(count as i64)
}

fn bytes<'a>(a: Arguments<'_, 'a>) -> Result<&'a [u8]> {
    if let ValueRef::Text(text) = a.values[0] { Ok(text.as_bytes()) } else { a.get(0) }
}

fn collected<'a>(
    a: Arguments<'_, 'a>,
    characters: impl IntoIterator<Item = char>,
) -> Result<ValueRef<'a>> {
    Ok(ValueRef::Text(a.arena.characters(characters)))
}

fn written<'a>(
    a: Arguments<'_, 'a>,
    write: impl Fn(&mut fmt::Formatter<'_>) -> fmt::Result,
) -> Result<ValueRef<'a>> {
    a.arena.text(fmt::from_fn(write)).map(ValueRef::Text)
}

fn separated(
    f: &mut fmt::Formatter<'_>,
    separator: &impl Display,
    mut parts: impl Iterator<Item: Display>,
) -> fmt::Result {
    parts.next().into_iter().try_for_each(|first| write!(f, "{first}"))?;
    parts.try_for_each(|part| write!(f, "{separator}{part}"))
}

pub(super) fn joined<'a>(separator: impl Display, all: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    all.arena.text(fmt::from_fn(|f| separated(f, &separator, present(all)))).map(ValueRef::Text)
}

fn trimmed<'a>(a: Arguments<'_, 'a>) -> Result<impl Fn(char) -> bool + use<'a>> {
    let characters = a.get_or(1, " ")?;
    Ok(move |c| characters.contains(c))
}

/// Splits after so many characters or, for a negative count, before that many from the end.
fn cut(text: &str, count: i64) -> (&str, &str) {
    let mut starts = text.char_indices().map(|(at, _)| at);
    let passed = count.unsigned_abs() as usize;
    text.split_at(if count < 0 {
        starts.nth_back(passed - 1).unwrap_or(0)
    } else {
        starts.nth(passed).unwrap_or(text.len())
    })
}

/// The characters at positions `start..start + count`.
fn substr<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let start: i64 = a.get(1)?;
    let text = match a.get_or::<Option<i64>>(2, None)? {
        Some(count @ ..0) => bail!(InvalidValue, "substr cannot take {count} characters"),
        Some(count) => cut(a.text(0)?, start.saturating_add(count).max(1) - 1).0,
        None => a.text(0)?,
    };
    Ok(ValueRef::Text(cut(text, start.max(1) - 1).1))
}

fn position(text: &str, part: &str) -> ValueRef<'static> {
    number(text.find(part).map_or(0, |at| text[..at].chars().count() + 1))
}

fn initcap<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let text = a.text(0)?;
    let pairs = || std::iter::once(' ').chain(text.chars()).zip(text.chars());
    written(a, |f| {
        pairs().try_for_each(|(before, character)| match before.is_alphanumeric() {
            true => character.to_lowercase().fmt(f),
            false => character.to_uppercase().fmt(f),
        })
    })
}

fn replace<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let text = a.text(0)?;
    let from = a.text(1)?;
    let to = a.text(2)?;
    if from.is_empty() {
        return Ok(a.values[0]);
    }
    require_room(text.matches(from).count().saturating_mul(to.len()))?;
    written(a, |f| separated(f, &to, text.split(from)))
}

/// A negative number counts the parts from the last.
fn split_part<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let text = a.text(0)?;
    let separator = a.text(1)?;
    let number = a.get::<i64>(2)?;
    let Some(passed) = (number.unsigned_abs() as usize).checked_sub(1) else {
        bail!(InvalidValue, "split_part counts its parts from 1");
    };
    let part = match number {
        _ if separator.is_empty() => (passed == 0).then_some(text),
        ..0 => text.rsplit(separator).nth(passed),
        _ => text.split(separator).nth(passed),
    };
    Ok(ValueRef::Text(part.unwrap_or_default()))
}

/// What is left of text that is padded to fewer characters than it has.
fn kept<'a>(a: Arguments<'_, 'a>) -> Result<&'a str> {
    Ok(cut(a.text(0)?, a.get::<i64>(1)?.max(0)).0)
}

fn padding<'a>(a: Arguments<'_, 'a>) -> Result<impl Iterator<Item = char> + use<'a>> {
    let width = a.get::<i64>(1)?.max(0) as usize;
    require_room(width)?;
    Ok(a.get_or(2, " ")?.chars().cycle().take(width.saturating_sub(a.text(0)?.chars().count())))
}
