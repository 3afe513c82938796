//! Writing the rows of a COPY.

use bytes::{BufMut, Bytes, BytesMut};
use scrollql::{Fields, ValueRef};

use super::SIGNATURE;
use super::command::{Layout, Style};
use crate::failure::Result;
use crate::values::Format;

pub(super) struct Writer<'l> {
    layout: &'l Layout,
    /// What has yet to be handed out.
    line: BytesMut,
    value: BytesMut,
}

impl<'l> Writer<'l> {
    /// The header of the binary format goes with whatever comes first, as clients expect.
    pub(super) fn new(layout: &'l Layout) -> Self {
        let mut line = BytesMut::new();
        if layout.style == Style::Binary {
            line.put_slice(SIGNATURE);
            // No flags, and no extension.
            line.put_bytes(0, 8);
        }
        Self { layout, line, value: BytesMut::new() }
    }

    pub(super) fn header(&mut self, fields: &Fields) -> Result<Option<Bytes>> {
        let names = fields.iter().map(|field| Ok(ValueRef::Text(field.name())));
        self.layout.has_header.then(|| self.row(fields.len(), names)).transpose()
    }

    pub(super) fn row<'v>(
        &mut self,
        count: usize,
        values: impl Iterator<Item = scrollql::Result<ValueRef<'v>>>,
    ) -> Result<Bytes> {
        if self.layout.style == Style::Binary {
            self.line.put_i16(count as i16);
            for value in values {
                Format::Binary.encode_field(value?, &mut self.line)?;
            }
        } else {
            for (position, value) in values.enumerate() {
                self.put_text(value?)?;
                self.line.put_u8(if position + 1 < count { self.layout.delimiter } else { b'\n' });
            }
        }
        Ok(self.line.split().freeze())
    }

    pub(super) fn trailer(mut self) -> Option<Bytes> {
        self.line.put_i16(-1);
        (self.layout.style == Style::Binary).then(|| self.line.freeze())
    }

    fn put_text(&mut self, value: ValueRef<'_>) -> Result<()> {
        self.value.clear();
        if value.is_null() {
            self.line.put_slice(self.layout.null.as_bytes());
            return Ok(());
        }
        Format::Text.encode(value, &mut self.value)?;
        if self.layout.style == Style::Csv {
            self.put_quoted()
        } else {
            self.put_escaped()
        }
        Ok(())
    }

    fn put_escaped(&mut self) {
        // A value with a backslash is told from NULL by the doubling of that.
        let looks_null = self.value == self.layout.null.as_bytes() && !self.value.contains(&b'\\');
        for &byte in &self.value[..] {
            match byte {
                _ if looks_null => self.line.put_slice(format!("\\{byte:03o}").as_bytes()),
                b'\n' => self.line.put_slice(b"\\n"),
                b'\r' => self.line.put_slice(b"\\r"),
                b'\t' => self.line.put_slice(b"\\t"),
                _ if byte == b'\\' || byte == self.layout.delimiter => {
                    self.line.put_slice(&[b'\\', byte])
                }
                _ => self.line.put_u8(byte),
            }
        }
    }

    /// Quotes are used only where the value could be taken for something else.
    fn put_quoted(&mut self) {
        let Layout { delimiter, quote, escape, ref null, .. } = *self.layout;
        let has_special =
            self.value.iter().any(|byte| [delimiter, quote, b'\n', b'\r'].contains(byte));
        if !has_special && self.value != null.as_bytes() && self.value != "\\." {
            return self.line.put_slice(&self.value);
        }
        self.line.put_u8(quote);
        for &byte in &self.value[..] {
            if byte == quote || byte == escape {
                self.line.put_u8(escape);
            }
            self.line.put_u8(byte);
        }
        self.line.put_u8(quote);
    }
}
