//! Values on the wire, in PostgreSQL's types and its two formats.

mod binary;
mod numeric;
mod text;
mod types;

use bytes::{BufMut, BytesMut};
use scrollql::{Value, ValueRef};

pub(crate) use self::types::{TYPES, WireType};
use crate::failure::{Result, fail};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Format {
    #[default]
    Text = 0,
    Binary = 1,
}

impl Format {
    /// The format of each of some values. No code means text, and one code holds for all.
    pub(crate) fn of_each(codes: &[i16], count: usize) -> Result<Vec<Self>> {
        if codes.len() > 1 && codes.len() != count {
            fail!(PROTOCOL_VIOLATION, "{} formats are given for {count} values", codes.len());
        }
        let format_at = |position: usize| match codes.get(position).or(codes.first()) {
            None | Some(0) => Ok(Self::Text),
            Some(1) => Ok(Self::Binary),
            Some(code) => fail!(PROTOCOL_VIOLATION, "{code} is not a format"),
        };
        (0..count).map(format_at).collect()
    }

    pub(crate) fn decode(self, bytes: &[u8], wire_type: WireType) -> Result<Value> {
        match self {
            Self::Text => text::decode(bytes, wire_type),
            Self::Binary => binary::decode(bytes, wire_type),
        }
    }

    /// The value must not be NULL.
    pub(crate) fn encode(self, value: ValueRef<'_>, out: &mut BytesMut) -> Result<()> {
        match self {
            Self::Text => text::encode(value, out),
            Self::Binary => binary::encode(value, out)?,
        }
        Ok(())
    }

    /// Writes the value after its length, which is -1 for NULL.
    pub(crate) fn encode_field(self, value: ValueRef<'_>, out: &mut BytesMut) -> Result<()> {
        out.put_i32(-1);
        if !value.is_null() {
            let start = out.len();
            self.encode(value, out)?;
            let length = (out.len() - start) as i32;
            out[start - 4..start].copy_from_slice(&length.to_be_bytes());
        }
        Ok(())
    }
}
