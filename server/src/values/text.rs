//! The text format, which is nearly the engine's own.

use std::fmt::Write;

use bytes::{BufMut, BytesMut};
use scrollql::{DataType, Value, ValueRef};

use super::WireType;
use crate::failure::{Result, utf8};

pub(super) fn encode(value: ValueRef<'_>, out: &mut BytesMut) {
    match value {
        ValueRef::Text(text) => out.put_slice(text.as_bytes()),
        ValueRef::Boolean(value) => out.put_u8(if value { b't' } else { b'f' }),
        ValueRef::Double(f64::INFINITY) => out.put_slice(b"Infinity"),
        ValueRef::Double(f64::NEG_INFINITY) => out.put_slice(b"-Infinity"),
        value => write!(out, "{value}").unwrap_or_default(),
    }
}

/// An array stays text, which the engine reads as a list.
pub(super) fn decode(bytes: &[u8], wire_type: WireType) -> Result<Value> {
    let text = utf8(bytes)?;
    let data_type = wire_type.data_type().unwrap_or(DataType::Text);
    let text = match data_type {
        DataType::Date => text.trim().split([' ', 'T']).next().unwrap_or(text),
        DataType::Time | DataType::Timestamp => without_zone(text),
        _ => text,
    };
    Ok(ValueRef::Text(text).cast(data_type)?)
}

/// Drivers write their own zone after every time. PostgreSQL ignores it where the type has none.
fn without_zone(text: &str) -> &str {
    let Some(clock) = text.find(':') else { return text };
    text[clock..].find(['+', '-', 'Z']).map_or(text, |zone| text[..clock + zone].trim_end())
}
