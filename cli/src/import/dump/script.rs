//! Cutting a dump into statements, a line at a time.

use std::io::{BufRead, Read};

use scrollql::engine::bail;
use scrollql::{Error, ErrorKind, Result};

use crate::import::check_interrupt;

/// As for any statement.
const LONGEST: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    Postgres,
    Sqlite,
}

pub(super) struct Script<R> {
    source: R,
    dialect: Dialect,
    /// With how much of it has been used.
    line: String,
    used: usize,
    line_number: u64,
    /// Where the last statement or row began.
    pub(super) start_line: u64,
    /// Whether pg_dump's first comment has been met, and its last has not.
    pub(super) is_unfinished_dump: bool,
}

/// What the text is inside, and what ends that.
enum Enclosure {
    Quote(&'static str),
    /// `E'...'`, in which a backslash escapes.
    EscapedText,
    Dollars(String),
    Comment {
        depth: u32,
    },
}

impl<R: BufRead> Script<R> {
    pub(super) fn new(source: R, dialect: Dialect) -> Self {
        Self {
            source,
            dialect,
            line: String::new(),
            used: 0,
            line_number: 0,
            start_line: 0,
            is_unfinished_dump: false,
        }
    }

    /// Returns false at the end.
    fn read_line(&mut self) -> Result<bool> {
        check_interrupt()?;
        self.line.clear();
        self.used = 0;
        self.line_number += 1;
        match self.source.by_ref().take(LONGEST as u64).read_line(&mut self.line) {
            Ok(LONGEST) => bail!(Limit, "a line is over the limit of {} MiB", LONGEST >> 20),
            Ok(length) => Ok(length > 0),
            Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
                self.start_line = self.line_number;
                Err(Error::new(
                    ErrorKind::InvalidValue,
                    "the text is not UTF-8; make the dump in that encoding",
                ))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// The next line of a COPY's data, or `None` at the line that ends it.
    pub(super) fn copy_row(&mut self) -> Result<Option<&str>> {
        if !self.read_line()? {
            bail!(InvalidValue, "the file ends in the middle of a COPY");
        }
        self.start_line = self.line_number;
        self.used = self.line.len();
        Ok(Some(self.line.trim_end_matches(['\n', '\r'])).filter(|row| *row != "\\."))
    }

    /// The next statement, without its comments and its semicolon, or a whole line that is a command of psql.
    pub(super) fn statement(&mut self) -> Result<Option<String>> {
        let mut text = String::new();
        let mut enclosure = None;
        loop {
            if self.used == self.line.len() && !self.read_line()? {
                if enclosure.is_some() {
                    bail!(Syntax, "the file ends inside a quote or a comment");
                }
                return Ok(Some(text).filter(|text| !text.is_empty()));
            }
            let rest = &self.line[self.used..];
            if text.is_empty() && enclosure.is_none() {
                self.start_line = self.line_number;
                match rest.trim_end() {
                    "-- PostgreSQL database dump" => self.is_unfinished_dump = true,
                    "-- PostgreSQL database dump complete" => self.is_unfinished_dump = false,
                    command if command.starts_with('\\') => {
                        self.used = self.line.len();
                        return Ok(Some(command.into()));
                    }
                    _ => {}
                }
            }
            let is_end = enclosure.is_none() && rest.starts_with(';') && !self.is_in_body(&text);
            let was_comment = matches!(enclosure, Some(Enclosure::Comment { .. }))
                || (enclosure.is_none() && rest.starts_with("--"));
            let piece = &rest[..self.step(rest, &text, &mut enclosure)];
            self.used += piece.len();
            let is_comment = was_comment || matches!(enclosure, Some(Enclosure::Comment { .. }));
            match text.is_empty() {
                false if is_end => return Ok(Some(text)),
                true if is_end || is_comment || piece.trim().is_empty() => {}
                _ => text.push_str(if is_comment { " " } else { piece }),
            }
            if text.len() > LONGEST {
                bail!(Limit, "a statement is over the limit of {} MiB", LONGEST >> 20);
            }
        }
    }

    /// The length of the next piece, which may open or close an enclosure.
    fn step(&self, rest: &str, before: &str, enclosure: &mut Option<Enclosure>) -> usize {
        let is_postgres = self.dialect == Dialect::Postgres;
        let one = rest.ceil_char_boundary(1);
        let ends_in_word =
            |text: &str| text.ends_with(|last: char| last.is_alphanumeric() || last == '_');
        let up_to = |end: &str, open: Enclosure| {
            rest.find(end).map_or((rest.len(), Some(open)), |at| (at + end.len(), None))
        };
        let (length, after) = match (enclosure.take(), rest.as_bytes()) {
            (None, [b'-', b'-', ..]) => (rest.len(), None),
            (None, [b'/', b'*', ..]) => (2, Some(Enclosure::Comment { depth: 1 })),
            (None, [b'\'', ..])
                if is_postgres
                    && before
                        .strip_suffix(['E', 'e'])
                        .is_some_and(|earlier| !ends_in_word(earlier)) =>
            {
                (1, Some(Enclosure::EscapedText))
            }
            (None, [b'\'', ..]) => (1, Some(Enclosure::Quote("'"))),
            (None, [b'"', ..]) => (1, Some(Enclosure::Quote("\""))),
            (None, [b'`', ..]) if !is_postgres => (1, Some(Enclosure::Quote("`"))),
            (None, [b'[', ..]) if !is_postgres => (1, Some(Enclosure::Quote("]"))),
            (None, [b'$', ..])
                if let Some(tag) =
                    dollar_tag(rest).filter(|_| is_postgres && !ends_in_word(before)) =>
            {
                (tag.len(), Some(Enclosure::Dollars(tag.into())))
            }
            (Some(Enclosure::Quote(end)), _) => up_to(end, Enclosure::Quote(end)),
            (Some(Enclosure::Dollars(tag)), _) => up_to(&tag.clone(), Enclosure::Dollars(tag)),
            (open @ Some(Enclosure::EscapedText), [b'\\', _, ..] | [b'\'', b'\'', ..]) => {
                (rest.ceil_char_boundary(2), open)
            }
            (Some(Enclosure::EscapedText), [b'\'', ..]) => (1, None),
            (Some(Enclosure::Comment { depth }), [b'/', b'*', ..]) if is_postgres => {
                (2, Some(Enclosure::Comment { depth: depth + 1 }))
            }
            (Some(Enclosure::Comment { depth }), [b'*', b'/', ..]) => {
                (2, (depth > 1).then_some(Enclosure::Comment { depth: depth - 1 }))
            }
            (open, _) => (one, open),
        };
        *enclosure = after;
        length
    }

    /// Whether a semicolon here is inside SQLite's trigger or PostgreSQL's `BEGIN ATOMIC`, which end at `; END`.
    fn is_in_body(&self, text: &str) -> bool {
        let words = Vec::from_iter(text.split_whitespace().take(4).map(str::to_uppercase));
        let has_word = |word: &str| {
            words.first().is_some_and(|first| first == "CREATE")
                && words.iter().any(|own| own == word)
        };
        let has_body = match self.dialect {
            Dialect::Sqlite => has_word("TRIGGER"),
            Dialect::Postgres => {
                (has_word("FUNCTION") || has_word("PROCEDURE")) && text.contains("BEGIN ATOMIC")
            }
        };
        has_body
            && !text
                .rsplit_once(';')
                .is_some_and(|(_, last)| last.trim().eq_ignore_ascii_case("END"))
    }
}

fn dollar_tag(text: &str) -> Option<&str> {
    let name = text[1..].split_once('$')?.0;
    let is_name = name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
        && !name.starts_with(char::is_numeric);
    is_name.then(|| &text[..name.len() + 2])
}
