//! Cutting a stream of SQL text into statements.

use scrollql_engine::storage::Place;
use scrollql_engine::{Error, ErrorKind, Result};
use sqlparser::tokenizer::Location;

use crate::{Statement, parse};

/// SQL text that arrives in pieces of any size, and the statements that are complete so far.
///
/// A statement ends at a semicolon outside quotes and comments, at a line that holds only `GO`,
/// or at the end of the text. The places in errors count from the start of the whole script, and
/// an error in one statement does not affect the next.
#[derive(Debug)]
pub struct Script {
    /// Text from `start` on has not yet been given out.
    text: Vec<u8>,
    start: usize,
    /// Where `start` is in the whole script.
    origin: Location,
    scanned: usize,
    state: State,
    /// Whether anything but space and comments lies between `start` and `scanned`.
    has_content: bool,
    /// Whether only blanks lie between the last line break and `scanned`.
    at_line_start: bool,
    is_finished: bool,
    /// Where the statement that was last given out begins, in `text` and in the whole script.
    last_given: Option<(usize, Location)>,
    /// Set while the rest of a statement that was too long is passed over.
    is_discarding: bool,
    outline: Outline,
}

/// What scanning tells of all the text so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outline {
    /// Where the first token is.
    pub(crate) start: usize,
    tokens: usize,
    spaces: usize,
}

impl Outline {
    /// A space is a token too, until parsing begins, and so costs less than the others.
    pub(crate) fn tokens(self) -> usize {
        self.tokens + self.spaces / 8
    }

    fn note(&mut self, text: &[u8], at: usize) {
        let is_in_word =
            |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
        if text[at].is_ascii_whitespace() {
            self.spaces += 1;
        } else if !(is_in_word(&text[at]) && text[..at].last().is_some_and(is_in_word)) {
            self.start = if self.tokens == 0 { at } else { self.start };
            self.tokens += 1;
        }
    }
}

/// The line of a [`Script`] that an error is in, cut in two at its place.
#[derive(Debug)]
#[non_exhaustive]
pub struct Excerpt {
    /// What the statement has on the line before the place.
    pub before: String,
    /// What it has from there on.
    pub after: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Code,
    /// Until this byte. A doubled quote simply closes the text and opens it again.
    Quoted(u8),
    LineComment,
    BlockComment {
        depth: u32,
    },
}

impl Default for Script {
    fn default() -> Self {
        Self {
            text: Vec::new(),
            start: 0,
            origin: Location::new(1, 1),
            scanned: 0,
            state: State::Code,
            has_content: false,
            at_line_start: true,
            is_finished: false,
            last_given: None,
            is_discarding: false,
            outline: Outline::default(),
        }
    }
}

/// A whole script.
impl From<&str> for Script {
    fn from(text: &str) -> Self {
        Self { text: text.into(), is_finished: true, ..Self::default() }
    }
}

/// Gives `None` when no complete statement is left. More may come after a [`push`](Script::push).
impl Iterator for Script {
    type Item = Result<Statement>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let end = self.scan_statement();
            let is_too_long = self.scanned - self.start > parse::LONGEST_STATEMENT;
            // What is too long is reported at once, and none of it is kept.
            let (is_ended, end) = (end.is_some(), end.or(is_too_long.then_some(self.scanned))?);
            let has_content = std::mem::take(&mut self.has_content) || is_too_long;
            let (text, origin) = (&self.text[self.start..end], self.origin);
            self.last_given = Some((self.start, origin));
            self.origin = advance(origin, &self.text[self.start..self.scanned]);
            self.start = self.scanned;
            if std::mem::replace(&mut self.is_discarding, !is_ended) {
                continue;
            }
            if is_too_long {
                return Some(Err(parse::too_long().at(parse::place(origin))));
            }
            if has_content {
                return Some(match str::from_utf8(text) {
                    Ok(sql) => Statement::parse_at(sql, origin),
                    Err(error) => {
                        let place = parse::place(advance(origin, &text[..error.valid_up_to()]));
                        let message = "the SQL text is not valid UTF-8; save it as UTF-8";
                        Err(Error::new(ErrorKind::Syntax, message).at(place))
                    }
                });
            }
        }
    }
}

impl Script {
    /// Adds UTF-8 text. A piece may end anywhere, even inside a character.
    pub fn push(&mut self, bytes: &[u8]) {
        self.last_given = None;
        self.text.drain(..self.start);
        self.scanned -= std::mem::take(&mut self.start);
        self.text.extend_from_slice(bytes);
    }

    /// Says that no more text will come, so that what is left counts as a statement.
    pub fn finish(&mut self) {
        self.is_finished = true;
    }

    /// Whether a statement or comment has begun and not ended, once the complete statements have
    /// been taken.
    pub fn is_mid_statement(&self) -> bool {
        self.has_content || self.is_discarding || self.state != State::Code
    }

    /// The text around a place, if that is in the statement that was given out last, and no text has
    /// been pushed since.
    pub fn excerpt(&self, place: &Place) -> Option<Excerpt> {
        let (&Place::Sql { line, column }, Some((start, origin))) = (place, self.last_given) else {
            return None;
        };
        let text = String::from_utf8_lossy(&self.text[start..self.start]).replace("\r\n", "\n");
        let own = text.split(['\n', '\r']).nth(line.checked_sub(origin.line)?.try_into().ok()?)?;
        let skipped = column.checked_sub(if line == origin.line { origin.column } else { 1 })?;
        let mut cuts = own.char_indices().map(|(at, _)| at).chain([own.len()]);
        let (before, after) = own.split_at(cuts.nth(skipped.try_into().ok()?)?);
        Some(Excerpt { before: before.trim_start().into(), after: after.trim_end().into() })
    }

    pub(crate) fn outline(sql: &str) -> Outline {
        let mut script = Self::from(sql);
        while script.scan_statement().is_some() {
            script.start = script.scanned;
        }
        script.outline
    }

    /// Scans past the next terminator, and returns where the text in front of it ends.
    fn scan_statement(&mut self) -> Option<usize> {
        loop {
            let (end, rest) = (self.scanned, &self.text[self.scanned..]);
            let (state, length) = match (self.state, rest) {
                (_, []) if self.is_finished && self.start < end => {
                    // An unclosed comment is passed on, to be reported.
                    self.has_content |= matches!(self.state, State::BlockComment { .. });
                    return Some(end);
                }
                (_, []) => return None,
                // These may be the first half of a comment's delimiter.
                (State::Code | State::BlockComment { .. }, [b'-' | b'/' | b'*'])
                    if !self.is_finished =>
                {
                    return None;
                }
                (State::Code, [b';', ..]) => {
                    (self.scanned, self.at_line_start) = (end + 1, false);
                    return Some(end);
                }
                (State::Code, [b'-', b'-', ..]) => (State::LineComment, 2),
                (State::Code, [b'/', b'*', ..]) => (State::BlockComment { depth: 1 }, 2),
                (State::Code, [first, ..]) => {
                    if self.at_line_start
                        && let Some(length) = self.batch_separator(rest)?
                    {
                        self.scanned += length;
                        return Some(end);
                    }
                    self.outline.note(&self.text, end);
                    self.has_content |= !first.is_ascii_whitespace();
                    match first {
                        b'\'' | b'"' | b'`' => (State::Quoted(*first), 1),
                        b'[' => (State::Quoted(b']'), 1),
                        _ => (State::Code, 1),
                    }
                }
                (State::Quoted(b']'), [b']']) if !self.is_finished => return None,
                (State::Quoted(b']'), [b']', b']', ..]) => (self.state, 2),
                (State::Quoted(quote), [first, ..]) if quote == *first => (State::Code, 1),
                (State::LineComment, [b'\n' | b'\r', ..]) => (State::Code, 1),
                (State::BlockComment { depth: 1 }, [b'*', b'/', ..]) => (State::Code, 2),
                (State::BlockComment { depth }, [b'*', b'/', ..]) => {
                    (State::BlockComment { depth: depth - 1 }, 2)
                }
                (State::BlockComment { depth }, [b'/', b'*', ..]) => {
                    (State::BlockComment { depth: depth.saturating_add(1) }, 2)
                }
                (state, _) => (state, 1),
            };
            self.at_line_start =
                matches!(rest[0], b'\n' | b'\r') || (self.at_line_start && is_blank(&rest[0]));
            (self.state, self.scanned) = (state, end + length);
        }
    }

    /// The length of the `GO` that `rest` begins with, if the line holds nothing else. The outer
    /// `None` means that more text is needed to tell.
    fn batch_separator(&self, rest: &[u8]) -> Option<Option<usize>> {
        let (word, after) = rest.split_at(rest.len().min(2));
        if !word.eq_ignore_ascii_case(&b"GO"[..word.len()]) {
            return Some(None);
        }
        match after.iter().find(|byte| !is_blank(byte)) {
            None if !self.is_finished => None,
            None | Some(b'\n' | b'\r' | b';') if word.len() == 2 => Some(Some(2)),
            _ => Some(None),
        }
    }
}

fn is_blank(byte: &u8) -> bool {
    matches!(byte, b' ' | b'\t')
}

/// The place just after `text`, which begins at `from`.
fn advance(from: Location, text: &[u8]) -> Location {
    text.iter().enumerate().fold(from, |at, (position, byte)| match byte {
        b'\r' if text.get(position + 1) == Some(&b'\n') => at,
        b'\n' | b'\r' => Location::new(at.line + 1, 1),
        // A byte that continues a character.
        0x80..=0xBF => at,
        _ => Location::new(at.line, at.column + 1),
    })
}
