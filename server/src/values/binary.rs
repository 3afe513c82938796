//! The binary format. Numbers are big-endian, and times count from the start of the year 2000.

use bytes::{Buf, BufMut, BytesMut};
use jiff::SignedDuration;
use scrollql::{DataType, DateTime, Interval, Time, Uuid, Value, ValueRef};

use super::{WireType, numeric};
use crate::failure::{Result, fail, utf8};

const EPOCH: DateTime = DateTime::constant(2000, 1, 1, 0, 0, 0, 0);
const JSONB_VERSION: u8 = 1;

pub(super) fn encode(value: ValueRef<'_>, out: &mut BytesMut) -> Result<()> {
    match value {
        ValueRef::Boolean(value) => out.put_u8(value.into()),
        ValueRef::Integer(value) => out.put_i64(value),
        ValueRef::Double(value) => out.put_f64(value),
        ValueRef::Decimal(value) => numeric::encode(value, out),
        ValueRef::Text(text) => out.put_slice(text.as_bytes()),
        ValueRef::Blob(bytes) => out.put_slice(bytes),
        ValueRef::Date(date) => {
            out.put_i32((date.duration_since(EPOCH.date()).as_hours() / 24) as i32)
        }
        ValueRef::Time(time) => out.put_i64(time.duration_since(Time::MIN).as_micros() as i64),
        ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => {
            out.put_i64(moment.duration_since(EPOCH).as_micros() as i64)
        }
        ValueRef::Interval(interval) => {
            out.put_i64(interval.microseconds());
            out.put_i32(interval.days());
            out.put_i32(interval.months());
        }
        ValueRef::Uuid(uuid) => out.put_slice(uuid.as_bytes()),
        ValueRef::Json(json) => {
            out.put_u8(JSONB_VERSION);
            out.put_slice(json.as_str().as_bytes());
        }
        other => fail!(FEATURE_NOT_SUPPORTED, "{} has no binary format", other.quoted()),
    }
    Ok(())
}

pub(super) fn decode(bytes: &[u8], wire_type: WireType) -> Result<Value> {
    let scalar = wire_type.scalar;
    let cast = |text: &str| ValueRef::Text(text).cast(scalar.data_type);
    let value = match (wire_type.data_type(), bytes) {
        (None, _) => decode_array(bytes, WireType { is_array: false, ..wire_type })?,
        (Some(DataType::Json), [JSONB_VERSION, json @ ..]) if scalar.name == "jsonb" => {
            Some(cast(utf8(json)?)?)
        }
        (Some(DataType::Text | DataType::Json), _) => Some(cast(utf8(bytes)?)?),
        (Some(DataType::Blob), _) => Some(Value::Blob(bytes.into())),
        (Some(DataType::Decimal), _) => {
            numeric::to_text(bytes).map(|text| cast(&text)).transpose()?
        }
        _ if bytes.len() != scalar.length as usize => None,
        (Some(DataType::Integer), mut bytes) if scalar.name == "oid" => {
            Some(i64::from(bytes.get_u32()).into())
        }
        (Some(data_type), _) => decode_fixed(bytes, data_type),
    };
    match value {
        Some(value) => Ok(value),
        None => fail!(
            INVALID_BINARY_REPRESENTATION,
            "the bytes are not a {} that can be stored",
            scalar.sql_name
        ),
    }
}

/// The bytes have the length of their type.
fn decode_fixed(mut bytes: &[u8], data_type: DataType) -> Option<Value> {
    let after_epoch =
        |duration| EPOCH.checked_add(duration).ok().filter(|moment| moment.year() >= 0);
    Some(match data_type {
        DataType::Boolean => Value::Boolean(bytes != [0]),
        DataType::Integer => Value::Integer(match bytes.len() {
            2 => bytes.get_i16().into(),
            4 => bytes.get_i32().into(),
            _ => bytes.get_i64(),
        }),
        DataType::Double if bytes.len() == 4 => Value::Double(bytes.get_f32().into()),
        DataType::Double => Value::Double(bytes.get_f64()),
        DataType::Date => Value::Date(
            after_epoch(SignedDuration::from_hours(24 * i64::from(bytes.get_i32())))?.date(),
        ),
        DataType::Time => {
            Value::Time(Time::MIN.checked_add(SignedDuration::from_micros(bytes.get_i64())).ok()?)
        }
        DataType::Timestamp => {
            Value::Timestamp(after_epoch(SignedDuration::from_micros(bytes.get_i64()))?)
        }
        DataType::TimestampTz => {
            Value::TimestampTz(after_epoch(SignedDuration::from_micros(bytes.get_i64()))?)
        }
        DataType::Interval => {
            let microseconds = bytes.get_i64();
            let days = bytes.get_i32();
            Value::Interval(Interval::new(bytes.get_i32(), days, microseconds))
        }
        DataType::Uuid => Value::Uuid(Uuid::from_slice(bytes).ok()?),
        _ => return None,
    })
}

/// An array has its number of dimensions, flags, the type of its items, each dimension's length and first index, and
/// then its items.
fn decode_array(mut bytes: &[u8], item_type: WireType) -> Result<Option<Value>> {
    let header_bytes = match bytes.first_chunk().copied().map(u32::from_be_bytes) {
        Some(dimensions @ (0 | 1)) => 12 + 8 * dimensions as usize,
        _ => fail!(FEATURE_NOT_SUPPORTED, "an array must have one dimension"),
    };
    if bytes.split_off(..header_bytes).is_none() {
        return Ok(None);
    }
    let mut items = Vec::new();
    while !bytes.is_empty() {
        items.push(match bytes.try_get_i32() {
            Ok(-1) => Value::Null,
            Ok(length @ 0..) if let Some(item) = bytes.split_off(..length as usize) => {
                decode(item, item_type)?
            }
            _ => return Ok(None),
        });
    }
    Ok(Some(Value::list(items)))
}
