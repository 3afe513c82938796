//! Cutting JSON into records: the items of an array that is the whole file, or else its values one after another.

use std::io::{BufRead, Bytes};
use std::iter::Peekable;

use scrollql::Result;
use scrollql::engine::bail;

use crate::import::table::DEEPEST;

/// As for a row.
const LONGEST_RECORD: usize = 64 << 20;

pub(super) struct Records<R: BufRead> {
    bytes: Peekable<Bytes<R>>,
    place: Place,
    line: u64,
    /// Where the last record began.
    pub(super) record_line: u64,
    record: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Start,
    AmongValues,
    AtFirstItem,
    AfterItem,
    AfterArray,
}

impl<R: BufRead> Records<R> {
    pub(super) fn new(source: R) -> Self {
        Self {
            bytes: source.bytes().peekable(),
            place: Place::Start,
            line: 1,
            record_line: 1,
            record: Vec::new(),
        }
    }

    /// It only finds where a record ends. What is inside is for a parser to check.
    pub(super) fn next(&mut self) -> Result<Option<&[u8]>> {
        loop {
            let next = self.after_space()?;
            self.record_line = self.line;
            self.place = match (self.place, next) {
                (Place::Start, Some(b'[')) => Place::AtFirstItem,
                (Place::AtFirstItem | Place::AfterItem, Some(b']')) => Place::AfterArray,
                (Place::Start | Place::AmongValues | Place::AfterArray, None) => return Ok(None),
                (Place::Start | Place::AmongValues, _) => return self.value(Place::AmongValues),
                (Place::AtFirstItem, Some(_)) => return self.value(Place::AfterItem),
                (Place::AfterItem, Some(b',')) => {
                    self.take()?;
                    self.after_space()?;
                    self.record_line = self.line;
                    return self.value(Place::AfterItem);
                }
                (Place::AfterArray, Some(_)) => {
                    bail!(InvalidValue, "more follows the array that the file begins with")
                }
                (_, Some(_)) => bail!(InvalidValue, "expected a comma or the end of the array"),
                (_, None) => bail!(InvalidValue, "the file ends inside its array"),
            };
            self.take()?;
        }
    }

    fn peek(&mut self) -> Result<Option<u8>> {
        match self.bytes.next_if(Result::is_err) {
            Some(failure) => Ok(Some(failure?)),
            None => Ok(self.bytes.peek().and_then(|byte| byte.as_ref().ok().copied())),
        }
    }

    fn take(&mut self) -> Result<Option<u8>> {
        let byte = self.bytes.next().transpose()?;
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    fn after_space(&mut self) -> Result<Option<u8>> {
        while self.peek()?.is_some_and(|byte| byte.is_ascii_whitespace()) {
            self.take()?;
        }
        self.peek()
    }

    fn value(&mut self, after: Place) -> Result<Option<&[u8]>> {
        self.place = after;
        self.record.clear();
        let mut depth = 0;
        let mut is_quoted = false;
        while let Some(byte) = self.peek()? {
            if depth == 0
                && !is_quoted
                && !self.record.is_empty()
                && (b",]".contains(&byte) || byte.is_ascii_whitespace())
            {
                break;
            }
            self.take()?;
            self.record.push(byte);
            match byte {
                b'"' => is_quoted = !is_quoted,
                b'\\' if is_quoted => {
                    let escaped = self.take()?;
                    self.record.extend(escaped);
                }
                _ if is_quoted => {}
                b'{' | b'[' if depth == DEEPEST => {
                    bail!(Limit, "the record is nested past the limit of {DEEPEST} levels")
                }
                b'{' | b'[' => depth += 1,
                b'}' | b']' if depth <= 1 => break,
                b'}' | b']' => depth -= 1,
                _ => {}
            }
            if self.record.len() > LONGEST_RECORD {
                bail!(Limit, "the record is over the limit of {} MiB", LONGEST_RECORD >> 20);
            }
        }
        Ok(Some(&self.record))
    }
}
