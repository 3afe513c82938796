//! Values, owned and borrowed, and rows of them.

mod cast;
mod convert;
mod interval;
mod json;
mod list;
mod time_text;
mod types;

use std::cmp::Ordering;
use std::fmt;

pub use convert::FromValue;
pub(crate) use interval::DAY;
pub use interval::Interval;
pub use json::{Json, JsonNode, JsonRef};
pub use time_text::{from_utc, time_zone, to_utc};
pub use types::{ColumnType, DataType};

use crate::{Date, DateTime, Decimal, Time, Uuid};

/// An owned SQL value.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// The absent value, of any type.
    #[default]
    Null,
    /// True or false.
    Boolean(bool),
    /// A 64-bit integer.
    Integer(i64),
    /// A 64-bit float.
    Double(f64),
    /// An exact decimal of up to 28 digits.
    Decimal(Decimal),
    /// Unicode text.
    Text(String),
    /// Bytes.
    Blob(Vec<u8>),
    /// A calendar date.
    Date(Date),
    /// A date and a time with no zone. It is stored to the microsecond.
    Timestamp(DateTime),
    /// A length of time.
    Interval(Interval),
    /// An instant, as its date and time in UTC. It converts to and from a `jiff::Timestamp`.
    TimestampTz(DateTime),
    /// A time of day with no zone. It is stored to the microsecond.
    Time(Time),
    /// A universally unique identifier.
    Uuid(Uuid),
    /// A JSON document.
    Json(Json),
}

/// A [`Value`] whose text or bytes stay where they are stored.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants are those of `Value`")]
// A tag as wide as a word keeps copies aligned, which matters in every inner loop.
#[repr(u64)]
pub enum ValueRef<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Double(f64),
    Decimal(Decimal),
    Text(&'a str),
    Blob(&'a [u8]),
    Date(Date),
    Timestamp(DateTime),
    Interval(Interval),
    TimestampTz(DateTime),
    Time(Time),
    Uuid(Uuid),
    Json(JsonRef<'a>),
}

impl Value {
    /// Borrows the value.
    #[inline]
    pub fn as_ref(&self) -> ValueRef<'_> {
        match self {
            Self::Null => ValueRef::Null,
            Self::Boolean(value) => ValueRef::Boolean(*value),
            Self::Integer(value) => ValueRef::Integer(*value),
            Self::Double(value) => ValueRef::Double(*value),
            Self::Decimal(value) => ValueRef::Decimal(*value),
            Self::Text(value) => ValueRef::Text(value),
            Self::Blob(value) => ValueRef::Blob(value),
            Self::Date(value) => ValueRef::Date(*value),
            Self::Timestamp(value) => ValueRef::Timestamp(*value),
            Self::Interval(value) => ValueRef::Interval(*value),
            Self::TimestampTz(value) => ValueRef::TimestampTz(*value),
            Self::Time(value) => ValueRef::Time(*value),
            Self::Uuid(value) => ValueRef::Uuid(*value),
            Self::Json(value) => ValueRef::Json(value.as_ref()),
        }
    }

    /// Overwrites the value, reusing its buffer where it can.
    #[inline]
    pub fn assign(&mut self, source: ValueRef<'_>) {
        match (&mut *self, source) {
            (Self::Text(buffer), ValueRef::Text(text)) => text.clone_into(buffer),
            (Self::Blob(buffer), ValueRef::Blob(bytes)) => bytes.clone_into(buffer),
            _ => *self = source.into(),
        }
    }
}

impl ValueRef<'_> {
    /// Whether this is NULL.
    #[inline]
    pub fn is_null(self) -> bool {
        matches!(self, Self::Null)
    }

    /// The value's type. NULL has none.
    #[inline]
    pub fn data_type(self) -> Option<DataType> {
        Some(match self {
            Self::Null => return None,
            Self::Boolean(_) => DataType::Boolean,
            Self::Integer(_) => DataType::Integer,
            Self::Double(_) => DataType::Double,
            Self::Decimal(_) => DataType::Decimal,
            Self::Text(_) => DataType::Text,
            Self::Blob(_) => DataType::Blob,
            Self::Date(_) => DataType::Date,
            Self::Timestamp(_) => DataType::Timestamp,
            Self::Interval(_) => DataType::Interval,
            Self::TimestampTz(_) => DataType::TimestampTz,
            Self::Time(_) => DataType::Time,
            Self::Uuid(_) => DataType::Uuid,
            Self::Json(_) => DataType::Json,
        })
    }

    /// Orders two values of one type as an ascending index does: NULL first, text by code point,
    /// NaN last and equal to itself. Values of different types are ordered by type.
    #[inline]
    pub fn compare(self, other: ValueRef<'_>) -> Ordering {
        match (self, other) {
            (Self::Integer(a), ValueRef::Integer(b)) => a.cmp(&b),
            (Self::Boolean(a), ValueRef::Boolean(b)) => a.cmp(&b),
            (Self::Double(a), ValueRef::Double(b)) => {
                a.partial_cmp(&b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
            }
            (Self::Decimal(a), ValueRef::Decimal(b)) => a.cmp(&b),
            (Self::Text(a), ValueRef::Text(b)) => a.cmp(b),
            (Self::Blob(a), ValueRef::Blob(b)) => a.cmp(b),
            (Self::Date(a), ValueRef::Date(b)) => a.cmp(&b),
            (Self::Timestamp(a), ValueRef::Timestamp(b)) => a.cmp(&b),
            (Self::Interval(a), ValueRef::Interval(b)) => a.length().cmp(&b.length()),
            (Self::TimestampTz(a), ValueRef::TimestampTz(b)) => a.cmp(&b),
            (Self::Time(a), ValueRef::Time(b)) => a.cmp(&b),
            (Self::Uuid(a), ValueRef::Uuid(b)) => a.cmp(&b),
            (Self::Json(a), ValueRef::Json(b)) => a.as_str().cmp(b.as_str()),
            _ => self.data_type().cmp(&other.data_type()),
        }
    }

    /// Whether nothing could tell the two apart. `1.0` and `1.00` are equal, but not identical.
    #[inline]
    pub fn is_identical(self, other: ValueRef<'_>) -> bool {
        match (self, other) {
            (Self::Double(a), ValueRef::Double(b)) => a.to_bits() == b.to_bits(),
            (Self::Decimal(a), ValueRef::Decimal(b)) => a == b && a.scale() == b.scale(),
            _ => self == other,
        }
    }

    /// Like `to_string`, but with the `T` and the `Z` that ISO 8601 gives a timestamp.
    #[doc(hidden)]
    pub fn to_iso_string(self) -> String {
        match self {
            Self::Timestamp(moment) => moment.to_string(),
            Self::TimestampTz(moment) => format!("{moment}Z"),
            _ => self.to_string(),
        }
    }

    /// The value as it would be written in SQL, with long text cut short. For messages and plans.
    pub fn quoted(self) -> String {
        const LONGEST: usize = 60;
        let mut text = self.to_string();
        if let Some((cut, _)) = text.char_indices().nth(LONGEST) {
            text.replace_range(cut.., "...");
        }
        match self {
            Self::Null
            | Self::Boolean(_)
            | Self::Integer(_)
            | Self::Double(_)
            | Self::Decimal(_) => text,
            _ => format!("'{}'", text.replace('\'', "''")),
        }
    }
}

/// The text that a cast to text gives, and that a cast from text reads back.
impl fmt::Display for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Null => f.write_str("NULL"),
            Self::Boolean(value) => write!(f, "{value}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Double(value) if value == 0.0 || (1e-5..1e16).contains(&value.abs()) => {
                write!(f, "{value}")
            }
            Self::Double(value) => write!(f, "{value:e}"),
            Self::Decimal(value) if value.is_zero() => write!(f, "{}", value.abs()),
            Self::Decimal(value) => write!(f, "{value}"),
            Self::Text(text) => f.write_str(text),
            Self::Blob(bytes) => {
                f.write_str("\\x")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Self::Date(date) => write!(f, "{date}"),
            Self::Timestamp(moment) => write!(f, "{} {}", moment.date(), moment.time()),
            Self::Interval(interval) => interval.fmt(f),
            Self::TimestampTz(moment) => write!(f, "{}+00", Self::Timestamp(moment)),
            Self::Time(time) => write!(f, "{time}"),
            Self::Uuid(uuid) => write!(f, "{uuid}"),
            Self::Json(json) => f.write_str(json.as_str()),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_ref().fmt(f)
    }
}
