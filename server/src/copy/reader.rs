//! Cutting the data of a COPY into rows and values.

use bytes::Buf;

use super::SIGNATURE;
use super::command::{Layout, Style};
use super::input::Input;
use crate::failure::{Result, fail};
use crate::lexer::unescape;

/// More than any table has. Each value takes memory, even if it is empty.
const MOST_VALUES: usize = 1 << 15;
/// A line that has only this ends the data.
const END_MARK: &[u8] = b"\\.";

/// The bytes of each value, or `None` for NULL.
type Record = Vec<Option<Vec<u8>>>;

pub(super) struct Reader<'c> {
    input: Input<'c>,
    layout: &'c Layout,
    most_row_bytes: usize,
    row_bytes: usize,
    has_begun: bool,
}

/// A value of the text or the CSV format, with its quotes taken off but not its backslashes.
#[derive(Default)]
struct Cell {
    bytes: Vec<u8>,
    was_quoted: bool,
}

impl<'c> Reader<'c> {
    pub(super) fn new(input: Input<'c>, layout: &'c Layout, most_row_bytes: usize) -> Self {
        Self { input, layout, most_row_bytes, row_bytes: 0, has_begun: false }
    }

    pub(super) fn next_record(&mut self) -> Result<Option<Record>> {
        let is_binary = self.layout.style == Style::Binary;
        if !std::mem::replace(&mut self.has_begun, true) {
            if is_binary {
                self.binary_header()?;
            } else if self.layout.has_header {
                self.line()?;
            }
        }
        self.row_bytes = 0;
        if is_binary { self.binary_record() } else { self.line() }
    }

    fn count(&mut self, bytes: usize) -> Result<()> {
        self.row_bytes += bytes;
        if self.row_bytes > self.most_row_bytes {
            fail!(
                PROGRAM_LIMIT_EXCEEDED,
                "the row is over the limit of {} bytes",
                self.most_row_bytes
            );
        }
        Ok(())
    }

    fn line(&mut self) -> Result<Option<Record>> {
        if self.input.peek()?.is_none() {
            return Ok(None);
        }
        let Layout { style, delimiter, quote, .. } = *self.layout;
        let mut record = Record::new();
        let mut cell = Cell::default();
        while let Some(byte) = self.input.next_byte()? {
            self.count(1)?;
            match byte {
                b'\n' => break,
                b'\r' => {
                    self.input.eat(b'\n')?;
                    break;
                }
                _ if byte == delimiter && record.len() == MOST_VALUES => {
                    fail!(BAD_COPY_FILE_FORMAT, "the row has more values than columns")
                }
                _ if byte == delimiter => record.push(self.value_of(std::mem::take(&mut cell))),
                _ if byte == quote && style == Style::Csv => self.quoted(&mut cell)?,
                b'\\' if style == Style::Text => {
                    cell.bytes.extend([byte].into_iter().chain(self.input.next_byte()?))
                }
                _ => cell.bytes.push(byte),
            }
        }
        if record.is_empty() && !cell.was_quoted && cell.bytes == END_MARK {
            return self.after_end_mark();
        }
        record.push(self.value_of(cell));
        Ok(Some(record))
    }

    /// Reads on to the end, since rows after the mark would be lost, and the client may still withdraw those before it.
    fn after_end_mark(&mut self) -> Result<Option<Record>> {
        while let Some(byte) = self.input.next_byte()? {
            if !byte.is_ascii_whitespace() {
                fail!(BAD_COPY_FILE_FORMAT, "more data follows the mark that ends it");
            }
        }
        Ok(None)
    }

    /// Reads up to the closing quote.
    fn quoted(&mut self, cell: &mut Cell) -> Result<()> {
        let Layout { quote, escape, .. } = *self.layout;
        cell.was_quoted = true;
        while let Some(byte) = self.input.next_byte()? {
            self.count(1)?;
            if byte == escape && self.input.eat(quote)? {
                cell.bytes.push(quote);
            } else if byte == quote {
                return Ok(());
            } else {
                let _ = byte == escape && self.input.eat(escape)?;
                cell.bytes.push(byte);
            }
        }
        fail!(BAD_COPY_FILE_FORMAT, "a quote is never closed")
    }

    fn value_of(&self, cell: Cell) -> Option<Vec<u8>> {
        if !cell.was_quoted && cell.bytes == self.layout.null.as_bytes() {
            return None;
        }
        let has_escapes = self.layout.style == Style::Text && cell.bytes.contains(&b'\\');
        Some(if has_escapes { unescape(&cell.bytes) } else { cell.bytes })
    }

    /// The signature is followed by flags, of which the upper half must be understood, and by an extension.
    fn binary_header(&mut self) -> Result<()> {
        if self.input.exactly(SIGNATURE.len())? != SIGNATURE
            || self.input.exactly(4)?[..2] != [0, 0]
        {
            fail!(BAD_COPY_FILE_FORMAT, "the data does not begin as COPY's binary format does");
        }
        self.binary_value().map(drop)
    }

    fn binary_record(&mut self) -> Result<Option<Record>> {
        if self.input.peek()?.is_none() {
            return Ok(None);
        }
        match self.input.exactly(2)?.as_slice().get_i16() {
            -1 => self.after_end_mark(),
            count => (0..count).map(|_| self.binary_value()).collect::<Result<_>>().map(Some),
        }
    }

    fn binary_value(&mut self) -> Result<Option<Vec<u8>>> {
        match self.input.exactly(4)?.as_slice().get_i32() {
            -1 => Ok(None),
            length @ 0.. => self
                .count(length as usize)
                .and_then(|()| self.input.exactly(length as usize))
                .map(Some),
            length => fail!(BAD_COPY_FILE_FORMAT, "a value cannot have a length of {length}"),
        }
    }
}
