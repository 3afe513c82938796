//! What Parquet's integers and bytes stand for.

use jiff::SignedDuration;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::schema::types::ColumnDescriptor;
use scrollql::engine::bail;
use scrollql::{DataType, DateTime, Decimal, Interval, Json, Result, Time, Uuid, Value};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
pub(super) const NANOSECONDS_IN_DAY: i64 = 86_400_000_000_000;

#[derive(Clone, Copy)]
pub(super) enum Stored<'v> {
    Integer(i64),
    Bytes(&'v [u8]),
}

#[derive(Clone, Copy)]
pub(super) enum Meaning {
    /// The stored value says it all.
    Plain(DataType),
    Unsigned32,
    Unsigned64,
    Decimal {
        scale: u32,
    },
    /// A count of units of so many nanoseconds.
    Moment {
        data_type: DataType,
        unit: i64,
    },
}

fn nanoseconds(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    }
}

impl Meaning {
    /// Older writers give only the converted type.
    pub(super) fn of(column: &ColumnDescriptor) -> Self {
        let moment =
            |data_type, unit: &TimeUnit| Self::Moment { data_type, unit: nanoseconds(unit) };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(own)), _) if own.is_adjusted_to_u_t_c => {
                moment(DataType::TimestampTz, &own.unit)
            }
            (Some(LogicalType::Timestamp(own)), _) => moment(DataType::Timestamp, &own.unit),
            (Some(LogicalType::Time(own)), _) => moment(DataType::Time, &own.unit),
            (Some(LogicalType::Uuid), _) => Self::Plain(DataType::Uuid),
            (Some(LogicalType::Float16), _) => Self::Plain(DataType::Double),
            (_, ConvertedType::TIMESTAMP_MILLIS) => {
                moment(DataType::TimestampTz, &TimeUnit::MILLIS)
            }
            (_, ConvertedType::TIMESTAMP_MICROS) => {
                moment(DataType::TimestampTz, &TimeUnit::MICROS)
            }
            (_, ConvertedType::TIME_MILLIS) => moment(DataType::Time, &TimeUnit::MILLIS),
            (_, ConvertedType::TIME_MICROS) => moment(DataType::Time, &TimeUnit::MICROS),
            (_, ConvertedType::DATE) => {
                Self::Moment { data_type: DataType::Date, unit: NANOSECONDS_IN_DAY }
            }
            (_, ConvertedType::DECIMAL) => {
                Self::Decimal { scale: column.type_scale().unsigned_abs() }
            }
            (_, ConvertedType::UINT_32) => Self::Unsigned32,
            (_, ConvertedType::UINT_64) => Self::Unsigned64,
            (_, ConvertedType::UTF8 | ConvertedType::ENUM) => Self::Plain(DataType::Text),
            (_, ConvertedType::JSON) => Self::Plain(DataType::Json),
            (_, ConvertedType::INTERVAL) => Self::Plain(DataType::Interval),
            _ => match column.physical_type() {
                Physical::BOOLEAN => Self::Plain(DataType::Boolean),
                Physical::INT32 | Physical::INT64 => Self::Plain(DataType::Integer),
                Physical::INT96 => moment(DataType::Timestamp, &TimeUnit::MICROS),
                Physical::FLOAT | Physical::DOUBLE => Self::Plain(DataType::Double),
                Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY => {
                    Self::Plain(DataType::Blob)
                }
            },
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Plain(data_type) | Self::Moment { data_type, .. } => data_type,
            Self::Unsigned32 => DataType::Integer,
            Self::Unsigned64 | Self::Decimal { .. } => DataType::Decimal,
        }
    }

    pub(super) fn value_of(self, stored: Stored<'_>, was_cut: &mut bool) -> Result<Value> {
        let value = match (self, stored) {
            (Self::Unsigned32, Stored::Integer(bits)) => Some(i64::from(bits as u32).into()),
            (Self::Unsigned64, Stored::Integer(bits)) => {
                Some(Decimal::from(bits.cast_unsigned()).into())
            }
            (Self::Decimal { scale }, Stored::Integer(digits)) => decimal(digits.into(), scale),
            (Self::Decimal { scale }, Stored::Bytes(bytes)) => {
                big_endian(bytes).and_then(|digits| decimal(digits, scale))
            }
            (Self::Moment { data_type, unit }, Stored::Integer(count)) => {
                let nanoseconds = i128::from(count) * i128::from(unit);
                *was_cut |= nanoseconds % 1000 != 0;
                moment(nanoseconds.div_euclid(1000), data_type)
            }
            (_, Stored::Integer(number)) => Some(number.into()),
            (_, Stored::Bytes(bytes)) => match self.data_type() {
                DataType::Text => str::from_utf8(bytes).ok().map(Value::from),
                DataType::Json => {
                    str::from_utf8(bytes).ok().map(Json::parse).transpose()?.map(Value::from)
                }
                DataType::Uuid => Uuid::from_slice(bytes).ok().map(Value::Uuid),
                DataType::Interval => interval(bytes),
                DataType::Double => bail!(Unsupported, "16-bit floats are not supported"),
                _ => Some(Value::Blob(bytes.into())),
            },
        };
        match value {
            Some(value) => Ok(value),
            None => bail!(InvalidValue, "a value does not fit the type {}", self.data_type()),
        }
    }
}

fn big_endian(bytes: &[u8]) -> Option<i128> {
    let (first, rest) = bytes.split_first()?;
    rest.iter().try_fold(first.cast_signed().into(), |all: i128, byte| {
        all.checked_mul(256)?.checked_add((*byte).into())
    })
}

/// Zeros at the end are dropped if there would be too many digits.
fn decimal(mut digits: i128, mut scale: u32) -> Option<Value> {
    loop {
        match Decimal::try_from_i128_with_scale(digits, scale) {
            Ok(number) => return Some(number.into()),
            Err(_) if scale > 0 && digits % 10 == 0 => (digits, scale) = (digits / 10, scale - 1),
            Err(_) => return None,
        }
    }
}

fn moment(microseconds: i128, data_type: DataType) -> Option<Value> {
    let duration = SignedDuration::from_micros(microseconds.try_into().ok()?);
    let moment = EPOCH.checked_add(duration).ok().filter(|moment| moment.year() >= 0)?;
    Some(match data_type {
        DataType::Date => Value::Date(moment.date()),
        DataType::Time => Value::Time(Time::MIN.checked_add(duration).ok()?),
        DataType::TimestampTz => Value::TimestampTz(moment),
        _ => Value::Timestamp(moment),
    })
}

/// Months, days and milliseconds.
fn interval(bytes: &[u8]) -> Option<Value> {
    let (&[months, days, milliseconds], []) = bytes.as_chunks() else { return None };
    let microseconds = i64::from(u32::from_le_bytes(milliseconds)) * 1000;
    Some(Value::Interval(Interval::new(
        i32::from_le_bytes(months),
        i32::from_le_bytes(days),
        microseconds,
    )))
}
