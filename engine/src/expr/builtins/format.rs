//! Timestamps as text, by the patterns of `to_char` and of `strftime`.

use std::fmt::Write;

use bumpalo::collections::String;

use super::{Arguments, Builtin, define};
use crate::DataType::{Text, Timestamp, TimestampTz};
use crate::storage::DateTime;
use crate::{Result, ValueRef, bail};

pub(super) const ALL: &[Builtin] = &[
    define("to_char", &[&[Timestamp, Text, Text], &[TimestampTz, Text, Text]], to_char),
    define("strftime", &[&[Text, Timestamp, Text], &[Text, TimestampTz, Text]], strftime),
];

/// The patterns of `to_char`, each before any that it begins with, and jiff's for each.
const PATTERNS: [(&str, &str); 21] = [
    ("YYYY", "%Y"),
    ("IYYY", "%G"),
    ("YY", "%y"),
    ("MONTH", "%B"),
    ("MON", "%b"),
    ("MM", "%m"),
    ("DAY", "%A"),
    ("DY", "%a"),
    ("DDD", "%j"),
    ("DD", "%d"),
    ("HH24", "%H"),
    ("HH12", "%I"),
    ("HH", "%I"),
    ("MI", "%M"),
    ("SS", "%S"),
    ("MS", "%3f"),
    ("US", "%6f"),
    ("AM", "%p"),
    ("PM", "%p"),
    ("IW", "%V"),
    ("Q", "%q"),
];

fn push_field(out: &mut String<'_>, moment: DateTime, format: &str) {
    match format {
        // jiff has no two-digit year outside 1969 to 2068.
        "%y" => write!(out, "{:02}", moment.year() % 100),
        _ => write!(out, "{}", moment.strftime(format)),
    }
    .expect("writing to memory does not fail");
}

/// Text in double quotes stands for itself, as do ISO's `T` and `Z` and whatever is no letter.
fn to_char<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let moment = a.get(0)?;
    let mut rest = a.text(1)?;
    let mut out = String::new_in(&a.arena.0);
    let begins = |text: &str, with: &str| {
        text.get(..with.len()).is_some_and(|text| text.eq_ignore_ascii_case(with))
    };
    while let Some(first) = rest.chars().next() {
        let is_padded = !begins(rest, "FM");
        let pattern = if is_padded { rest } else { &rest[2..] };
        let Some((name, format)) = PATTERNS.iter().find(|(name, _)| begins(pattern, name)) else {
            let (literal, after) = match first {
                '"' => rest[1..].split_once('"').unwrap_or((&rest[1..], "")),
                _ if first.is_ascii_alphabetic() && !"TZ".contains(first) => bail!(
                    InvalidValue,
                    "to_char has no pattern at '{rest}'; put plain letters in double quotes"
                ),
                _ => rest.split_at(first.len_utf8()),
            };
            out.push_str(literal);
            rest = after;
            continue;
        };
        let (start, written);
        start = out.len();
        (written, rest) = pattern.split_at(name.len());
        push_field(&mut out, moment, format);
        // A name is in the case that its pattern is written in.
        match written.as_bytes() {
            [b'a'..=b'z', ..] => out[start..].make_ascii_lowercase(),
            [_, b'A'..=b'Z', ..] => out[start..].make_ascii_uppercase(),
            _ => {}
        }
        while is_padded && matches!(*name, "MONTH" | "DAY") && out.len() < start + "September".len()
        {
            out.push(' ');
        }
        while !is_padded && out.len() > start + 1 && out[start..].starts_with('0') {
            out.remove(start);
        }
    }
    Ok(ValueRef::Text(out.into_bump_str()))
}

fn strftime<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    const LETTERS: &str = "aAbBdeFGHIjmMpRSTuUVwWyY%";
    let mut rest = a.text(0)?;
    let moment = a.get(1)?;
    let mut out = String::new_in(&a.arena.0);
    while let Some(at) = rest.find('%') {
        out.push_str(&rest[..at]);
        match rest.get(at..at + 2) {
            Some("%f") => push_field(&mut out, moment, "%S%.3f"),
            Some(format) if LETTERS.contains(&format[1..]) => push_field(&mut out, moment, format),
            _ => bail!(
                InvalidValue,
                "in {}, % must be followed by one of f{LETTERS}",
                a.values[0].quoted()
            ),
        }
        rest = &rest[at + 2..];
    }
    out.push_str(rest);
    Ok(ValueRef::Text(out.into_bump_str()))
}
