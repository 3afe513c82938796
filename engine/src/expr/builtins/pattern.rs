//! Regular expressions. They take time linear in the text, whatever the pattern.

use std::cell::RefCell;
use std::rc::Rc;

use regex::{Captures, Regex, RegexBuilder};

use super::{Arguments, Builtin, define};
use crate::DataType::{Boolean, Integer, Text};
use crate::expr::function::require_room;
use crate::{Result, ValueRef, bail};

/// How many compiled patterns each thread keeps.
const MOST_KEPT: usize = 8;
const MOST_COMPILED_BYTES: usize = 4 << 20;

pub(super) const ALL: &[Builtin] = &[
    define("regexp_like", &[&[Text, Text, Boolean], &[Text, Text, Text, Boolean]], |a| {
        Ok(ValueRef::Boolean(compiled(a.text(1)?, a.get_or(2, "")?)?.is_match(a.text(0)?)))
    }),
    define("regexp_count", &[&[Text, Text, Integer]], |a| {
        Ok(ValueRef::Integer(compiled(a.text(1)?, "")?.find_iter(a.text(0)?).count() as i64))
    }),
    define("regexp_substr", &[&[Text, Text, Text]], |a| {
        let found = compiled(a.text(1)?, "")?.find(a.text(0)?);
        Ok(found.map_or(ValueRef::Null, |found| ValueRef::Text(found.as_str())))
    }),
    define(
        "regexp_replace",
        &[&[Text, Text, Text, Text], &[Text, Text, Text, Text, Text]],
        replace,
    ),
];

struct Compiled {
    pattern: String,
    flags: String,
    regex: Rc<Regex>,
}

fn compiled(pattern: &str, flags: &str) -> Result<Rc<Regex>> {
    thread_local!(static KEPT: RefCell<Vec<Compiled>> = const { RefCell::new(Vec::new()) });
    KEPT.with_borrow_mut(|kept| {
        if let Some(known) = kept.iter().find(|own| own.pattern == pattern && own.flags == flags) {
            return Ok(Rc::clone(&known.regex));
        }
        let regex = Rc::new(compile(pattern, flags)?);
        kept.truncate(MOST_KEPT - 1);
        kept.insert(
            0,
            Compiled { pattern: pattern.into(), flags: flags.into(), regex: Rc::clone(&regex) },
        );
        Ok(regex)
    })
}

/// The flags are PostgreSQL's, and so is the rule that `.` matches a line break unless they say otherwise.
fn compile(pattern: &str, flags: &str) -> Result<Regex> {
    let mut builder = RegexBuilder::new(pattern);
    builder.size_limit(MOST_COMPILED_BYTES).dot_matches_new_line(true);
    for flag in flags.chars() {
        match flag {
            'c' | 'i' => builder.case_insensitive(flag == 'i'),
            'm' | 'n' => builder.multi_line(true).dot_matches_new_line(false),
            'x' => builder.ignore_whitespace(true),
            _ => {
                bail!(InvalidValue as "22023", "{flag} is not a flag of a regular expression here")
            }
        };
    }
    builder.build().or_else(|error| {
        let explanation = error.to_string();
        let reason = explanation.lines().last().unwrap_or_default().trim_start_matches("error: ");
        let pattern = ValueRef::Text(pattern).quoted();
        bail!(InvalidValue as "2201B", "{pattern} is not a valid regular expression: {reason}")
    })
}

fn replace<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let text = a.text(0)?;
    let flags = a.get_or(3, "")?;
    let most = if flags.contains('g') { usize::MAX } else { 1 };
    let regex = compiled(a.text(1)?, &flags.replace('g', ""))?;
    let mut result = String::new();
    let mut copied = 0;
    for groups in regex.captures_iter(text).take(most) {
        let whole = groups.get_match();
        result.push_str(&text[copied..whole.start()]);
        expand(a.text(2)?, &groups, &mut result)?;
        copied = whole.end();
    }
    a.arena.text(format_args!("{result}{}", &text[copied..])).map(ValueRef::Text)
}

/// `\1` to `\9` stand for groups, `\&` for the whole match, and `\\` for a backslash.
fn expand(replacement: &str, groups: &Captures<'_>, result: &mut String) -> Result<()> {
    let mut rest = replacement;
    while let Some((before, after)) = rest.split_once('\\') {
        let group = |number: usize| groups.get(number).map_or("", |group| group.as_str());
        let (inserted, escape_length) = match after.bytes().next() {
            Some(digit @ b'1'..=b'9') => (group((digit - b'0').into()), 1),
            Some(b'&') => (group(0), 1),
            Some(b'\\') => ("\\", 1),
            _ => ("\\", 0),
        };
        result.extend([before, inserted]);
        require_room(result.len())?;
        rest = &after[escape_length..];
    }
    result.push_str(rest);
    require_room(result.len())
}
