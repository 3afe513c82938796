//! Conversions between Rust types and SQL values.

use jiff::tz::Offset;

use crate::{
    DataType, Date, DateTime, Decimal, Error, ErrorKind, Interval, Json, JsonRef, Result, Time,
    Uuid, Value, ValueRef, bail,
};

impl From<ValueRef<'_>> for Value {
    #[inline]
    fn from(value: ValueRef<'_>) -> Self {
        match value {
            ValueRef::Null => Self::Null,
            ValueRef::Boolean(value) => Self::Boolean(value),
            ValueRef::Integer(value) => Self::Integer(value),
            ValueRef::Double(value) => Self::Double(value),
            ValueRef::Decimal(value) => Self::Decimal(value),
            ValueRef::Text(value) => Self::Text(value.into()),
            ValueRef::Blob(value) => Self::Blob(value.into()),
            ValueRef::Date(value) => Self::Date(value),
            ValueRef::Timestamp(value) => Self::Timestamp(value),
            ValueRef::Interval(value) => Self::Interval(value),
            ValueRef::TimestampTz(value) => Self::TimestampTz(value),
            ValueRef::Time(value) => Self::Time(value),
            ValueRef::Uuid(value) => Self::Uuid(value),
            ValueRef::Json(value) => Self::Json(value.into()),
        }
    }
}

macro_rules! into_value {
    ($($variant:ident: $($rust:ty),+;)+) => {$($(
        impl From<$rust> for Value {
            fn from(value: $rust) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

into_value! {
    Boolean: bool;
    Integer: i8, i16, i32, i64, u8, u16, u32;
    Double: f32, f64;
    Decimal: Decimal;
    Text: &str, String, &String;
    Blob: &[u8], Vec<u8>;
    Date: Date;
    Timestamp: DateTime;
    Interval: Interval;
    Time: Time;
    Uuid: Uuid;
    Json: Json, JsonRef<'_>;
}

/// Digits past the microsecond are cut off.
impl From<jiff::Timestamp> for Value {
    fn from(instant: jiff::Timestamp) -> Self {
        let utc = Offset::UTC.to_datetime(instant);
        Self::TimestampTz(utc.with().nanosecond(0).build().unwrap_or(utc))
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// A Rust type that a column can be read as. Only an `Option` accepts NULL.
pub trait FromValue<'a>: Sized {
    /// Converts the value, widening it if need be.
    fn from_value(value: ValueRef<'a>) -> Result<Self>;
}

fn mismatch(value: ValueRef<'_>, rust_type: &str) -> Error {
    let message = match value.data_type() {
        Some(found) => format!("cannot read the {found} {} as {rust_type}", value.quoted()),
        None => format!("cannot read NULL as {rust_type}; ask for an Option"),
    };
    Error::new(ErrorKind::Type, message)
}

macro_rules! from_value {
    ($($rust:ty: $variant:ident $(or $($narrower:ident)|+)?;)+) => {$(
        impl<'a> FromValue<'a> for $rust {
            #[inline]
            fn from_value(value: ValueRef<'a>) -> Result<Self> {
                match value {
                    ValueRef::$variant(value) => Ok(value.into()),
                    $($(ValueRef::$narrower(_))|+ => {
                        Self::from_value(value.cast_fixed(DataType::$variant)?)
                    })?
                    _ => Err(mismatch(value, &stringify!($rust).replace("'a ", ""))),
                }
            }
        }
    )+};
}

from_value! {
    bool: Boolean;
    i64: Integer;
    i128: Integer;
    f64: Double or Integer | Decimal;
    Decimal: Decimal or Integer;
    &'a str: Text;
    String: Text;
    &'a [u8]: Blob;
    Vec<u8>: Blob;
    Date: Date;
    DateTime: Timestamp or Date | TimestampTz;
    Interval: Interval;
    Time: Time;
    Uuid: Uuid;
    Json: Json;
    JsonRef<'a>: Json;
}

/// A timestamp with no zone is taken to be in UTC.
impl FromValue<'_> for jiff::Timestamp {
    fn from_value(value: ValueRef<'_>) -> Result<Self> {
        let utc = DateTime::from_value(value).map_err(|_| mismatch(value, "Timestamp"))?;
        match Offset::UTC.to_timestamp(utc) {
            Ok(instant) => Ok(instant),
            Err(_) => bail!(Overflow, "{value} does not fit in Timestamp"),
        }
    }
}

macro_rules! narrow_integer_from_value {
    ($($rust:ty),+) => {$(
        impl FromValue<'_> for $rust {
            fn from_value(value: ValueRef<'_>) -> Result<Self> {
                let ValueRef::Integer(wide) = value else {
                    return Err(mismatch(value, stringify!($rust)));
                };
                match wide.try_into() {
                    Ok(narrow) => Ok(narrow),
                    Err(_) => bail!(Overflow, "{wide} does not fit in {}", stringify!($rust)),
                }
            }
        }
    )+};
}

narrow_integer_from_value!(i8, i16, i32, u8, u16, u32, u64, u128, usize);

impl<'a> FromValue<'a> for ValueRef<'a> {
    fn from_value(value: ValueRef<'a>) -> Result<Self> {
        Ok(value)
    }
}

impl FromValue<'_> for Value {
    fn from_value(value: ValueRef<'_>) -> Result<Self> {
        Ok(value.into())
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Option<T> {
    fn from_value(value: ValueRef<'a>) -> Result<Self> {
        if value.is_null() { Ok(None) } else { T::from_value(value).map(Some) }
    }
}
