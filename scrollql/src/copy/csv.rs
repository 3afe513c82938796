//! A strict reader of RFC 4180 records, with any of the three line ends.
//!
//! The `csv` crate cannot serve: it does not say whether a field was quoted, which is what tells
//! NULL from empty text, and it reads a stray or unclosed quote without complaint.

use std::io::BufRead;

use scrollql_planner::CsvFormat;

use crate::{Error, ErrorKind, Place, Result};

const MAX_RECORD_BYTES: usize = 256 << 20;

/// Errors have their line as a [`Place::Row`].
pub(super) struct CsvReader<R> {
    input: R,
    delimiter: u8,
    quote: u8,
    line: u64,
    /// Whether the last byte was a CR, so that an LF now is part of the same line end.
    after_cr: bool,
}

#[derive(Default)]
pub(super) struct CsvRecord {
    /// The line that the record begins on.
    pub(super) line: u64,
    text: String,
    /// Where each field ends in `text`, and whether it was quoted.
    ends: Vec<(usize, bool)>,
}

pub(super) struct CsvField<'a> {
    pub(super) text: &'a str,
    pub(super) is_quoted: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    FieldStart,
    Unquoted,
    Quoted {
        opened_on: u64,
    },
    /// The quote just read either closes the field or is the first of a pair.
    AfterQuote {
        opened_on: u64,
    },
}

impl CsvRecord {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn is_blank(&self) -> bool {
        matches!(self.ends[..], [(_, false)]) && self.text.trim().is_empty()
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = CsvField<'_>> {
        self.ends.iter().scan(0, |start, &(end, is_quoted)| {
            Some(CsvField { text: &self.text[std::mem::replace(start, end)..end], is_quoted })
        })
    }
}

fn malformed(line: u64, message: &str) -> Error {
    Error::new(ErrorKind::MalformedInput, message).at(Place::Row(line))
}

impl<R: BufRead> CsvReader<R> {
    pub(super) fn new(input: R, format: &CsvFormat) -> Self {
        Self { input, delimiter: format.delimiter, quote: format.quote, line: 1, after_cr: false }
    }

    /// Reads the next record over `record`, or returns false at the end of the input.
    pub(super) fn read(&mut self, record: &mut CsvRecord) -> Result<bool> {
        let mut bytes = std::mem::take(&mut record.text).into_bytes();
        bytes.clear();
        record.ends.clear();
        record.line = self.line;
        if !self.scan(&mut bytes, &mut record.ends)? {
            return Ok(false);
        }
        if bytes.contains(&0) {
            return Err(malformed(
                record.line,
                "the text has a NUL byte; if the file is UTF-16, name its ENCODING",
            ));
        }
        let is_whole =
            |text: &String| record.ends.iter().all(|(end, _)| text.is_char_boundary(*end));
        record.text = String::from_utf8(bytes).ok().filter(is_whole).ok_or_else(|| {
            malformed(
                record.line,
                "the text is not UTF-8; name its encoding, as in ENCODING 'windows-1252'",
            )
        })?;
        Ok(true)
    }

    fn scan(&mut self, text: &mut Vec<u8>, ends: &mut Vec<(usize, bool)>) -> Result<bool> {
        let (mut state, first_line) = (State::FieldStart, self.line);
        let end_field = |state, text: &[u8], ends: &mut Vec<_>| {
            ends.push((text.len(), matches!(state, State::AfterQuote { .. })));
        };
        loop {
            let chunk = self.input.fill_buf()?;
            match (state, chunk) {
                (State::FieldStart, []) if ends.is_empty() => return Ok(false),
                (State::Quoted { opened_on }, []) => {
                    return Err(malformed(opened_on, "a quote is never closed"));
                }
                (_, []) => {
                    end_field(state, text, ends);
                    return Ok(true);
                }
                _ if text.len() + ends.len() > MAX_RECORD_BYTES => {
                    return Err(malformed(
                        first_line,
                        "a record is over 256 MiB; a quote may not be closed",
                    ));
                }
                _ => {}
            }
            let mut used = 0;
            for &byte in chunk {
                used += 1;
                let follows_cr = std::mem::replace(&mut self.after_cr, byte == b'\r');
                let ends_line = byte == b'\r' || (byte == b'\n' && !follows_cr);
                self.line += u64::from(ends_line);
                state = match state {
                    State::Quoted { opened_on } if byte == self.quote => {
                        State::AfterQuote { opened_on }
                    }
                    State::AfterQuote { opened_on } if byte == self.quote => {
                        text.push(byte);
                        State::Quoted { opened_on }
                    }
                    State::Quoted { .. } => {
                        text.push(byte);
                        state
                    }
                    _ if ends_line => {
                        end_field(state, text, ends);
                        self.input.consume(used);
                        return Ok(true);
                    }
                    _ if byte == b'\n' => state,
                    _ if byte == self.delimiter => {
                        end_field(state, text, ends);
                        State::FieldStart
                    }
                    State::FieldStart if byte == self.quote => {
                        State::Quoted { opened_on: self.line }
                    }
                    State::AfterQuote { opened_on } => {
                        return Err(malformed(
                            opened_on,
                            "text follows a closing quote; a quote inside a field must be doubled, and DELIMITER must be the file's",
                        ));
                    }
                    State::FieldStart | State::Unquoted if byte == self.quote => {
                        return Err(malformed(
                            self.line,
                            "a quote stands inside an unquoted field; quote the whole field and double it, and check that DELIMITER is the file's",
                        ));
                    }
                    State::FieldStart | State::Unquoted => {
                        text.push(byte);
                        State::Unquoted
                    }
                };
            }
            self.input.consume(used);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use super::*;

    #[test]
    fn records_and_their_lines_come_back_whatever_the_line_ends_and_the_buffer() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..2000 {
            let line_end = ["\n", "\r\n", "\r"][random.usize(0..3)];
            let (mut file, mut expected) = (String::new(), Vec::new());
            for _ in 0..random.usize(0..5) {
                let line = 1 + file.matches(line_end).count() as u64;
                let mut fields = Vec::new();
                for position in 0..random.usize(2..5) {
                    let pieces = ["a", "é", " ", ",", "\"", line_end];
                    let text: String =
                        (0..random.usize(0..4)).map(|_| pieces[random.usize(0..6)]).collect();
                    let is_quoted = text.contains([',', '"', '\r', '\n']) || random.bool();
                    file += if position > 0 { "," } else { "" };
                    file += &if is_quoted {
                        format!("\"{}\"", text.replace('"', "\"\""))
                    } else {
                        text.clone()
                    };
                    fields.push((text, is_quoted));
                }
                file += line_end;
                expected.push((line, fields));
            }
            let file =
                if random.bool() { file.strip_suffix(line_end).unwrap_or("") } else { &file };
            let input = BufReader::with_capacity(random.usize(1..9), file.as_bytes());
            let (mut reader, mut record) =
                (CsvReader::new(input, &CsvFormat::default()), CsvRecord::default());
            let mut found = Vec::new();
            while reader.read(&mut record).unwrap() {
                found.push((
                    record.line,
                    record.fields().map(|f| (f.text.to_owned(), f.is_quoted)).collect::<Vec<_>>(),
                ));
            }
            assert_eq!(found, expected, "{file:?}");
        }
    }
}
