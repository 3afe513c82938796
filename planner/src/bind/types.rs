//! The names of types, and literals.

use scrollql_engine::storage::ColumnType;
use scrollql_engine::{DataType, Result, Value, ValueRef, bail};
use sqlparser::ast::{self, CharacterLength, ExactNumberInfo, TimezoneInfo};

use super::unsupported;

/// The type of a table's column. CHAR with no length is CHAR(1) there. In a cast it is any text, since
/// cutting text to one character would lose it silently.
pub(super) fn declared_type(written: &ast::DataType) -> Result<ColumnType> {
    match written {
        ast::DataType::Char(None) | ast::DataType::Character(None) => Ok(ColumnType::varchar(1)),
        _ => column_type(written),
    }
}

pub(crate) fn column_type(written: &ast::DataType) -> Result<ColumnType> {
    use ast::DataType as T;
    let size = |size: u64| u32::try_from(size).unwrap_or(u32::MAX);
    let data_type = match written {
        T::Bool | T::Boolean | T::Bit(None) => DataType::Boolean,
        T::TinyInt(_) | T::SmallInt(_) | T::MediumInt(_) | T::Int(_) | T::Integer(_) => {
            DataType::Integer
        }
        T::BigInt(_) | T::Int2(_) | T::Int4(_) | T::Int8(_) | T::Int64 => DataType::Integer,
        T::Real | T::Float4 | T::Float8 | T::Float64 | T::DoublePrecision => DataType::Double,
        T::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(_)) => DataType::Double,
        T::Double(ExactNumberInfo::None) => DataType::Double,
        T::Decimal(digits) | T::Numeric(digits) | T::Dec(digits) => match *digits {
            ExactNumberInfo::None => DataType::Decimal,
            ExactNumberInfo::Precision(precision) => {
                return ColumnType::decimal(size(precision), 0);
            }
            ExactNumberInfo::PrecisionAndScale(precision, scale) => {
                return ColumnType::decimal(size(precision), scale.try_into().unwrap_or(u32::MAX));
            }
        },
        T::Char(length)
        | T::Character(length)
        | T::Varchar(length)
        | T::Nvarchar(length)
        | T::CharVarying(length)
        | T::CharacterVarying(length) => match length {
            Some(CharacterLength::IntegerLength { length, .. }) => {
                return Ok(ColumnType::varchar(size(*length)));
            }
            Some(CharacterLength::Max) | None => DataType::Text,
        },
        T::Text | T::Clob(None) | T::String(None) => DataType::Text,
        T::Blob(_) | T::Bytea | T::Binary(_) | T::Varbinary(_) => DataType::Blob,
        T::Date => DataType::Date,
        T::Interval { fields: None, precision: None } => DataType::Interval,
        T::Datetime(_) | T::Timestamp(_, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => {
            DataType::Timestamp
        }
        T::Timestamp(_, TimezoneInfo::WithTimeZone | TimezoneInfo::Tz) => DataType::TimestampTz,
        T::Time(_, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => DataType::Time,
        T::Uuid => DataType::Uuid,
        T::JSON | T::JSONB => DataType::Json,
        T::Custom(name, sizes) => match (name.to_string().to_uppercase().as_str(), &sizes[..]) {
            ("DATETIME2", _) => DataType::Timestamp,
            ("DATETIMEOFFSET", _) => DataType::TimestampTz,
            ("UNIQUEIDENTIFIER", []) => DataType::Uuid,
            ("NTEXT", []) => DataType::Text,
            ("MONEY", []) => return ColumnType::decimal(19, 4),
            ("NCHAR", [length]) if let Ok(length) = length.to_string().parse() => {
                return Ok(ColumnType::varchar(length));
            }
            _ => return unsupported(format_args!("the type {written}")),
        },
        T::Unspecified => bail!(Invalid, "a column needs a type"),
        _ => return unsupported(format_args!("the type {written}")),
    };
    Ok(data_type.into())
}

/// Digits are an integer if they fit, or else an exact decimal; an exponent makes a double.
pub(super) fn number(text: &str) -> Result<Value> {
    if let Ok(integer) = text.parse() {
        return Ok(Value::Integer(integer));
    }
    let data_type = if text.contains(['e', 'E']) { DataType::Double } else { DataType::Decimal };
    match ValueRef::Text(text).cast(data_type) {
        Err(_) if data_type == DataType::Decimal => {
            bail!(
                Overflow,
                "{text} is out of range for a decimal; with an exponent, as in 1e30, it would be a double"
            )
        }
        number => number,
    }
}

pub(super) fn literal(written: &ast::Value) -> Result<Value> {
    match written {
        ast::Value::Number(digits, false) => number(digits),
        ast::Value::SingleQuotedString(text) | ast::Value::NationalStringLiteral(text) => {
            Ok(text.into())
        }
        ast::Value::HexStringLiteral(digits) => {
            ValueRef::Text(&format!("\\x{digits}")).cast(DataType::Blob)
        }
        ast::Value::Boolean(truth) => Ok((*truth).into()),
        ast::Value::Null => Ok(Value::Null),
        _ => unsupported(format_args!("the literal {written}")),
    }
}
