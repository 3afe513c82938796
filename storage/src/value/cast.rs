//! Casts from one SQL type to another, reading text included.

use rust_decimal::RoundingStrategy;
use rust_decimal::prelude::ToPrimitive;

use super::time_text::{parse_instant, parse_time, parse_timestamp};
use crate::{
    DataType, Decimal, Error, ErrorKind, Interval, Json, JsonNode, Result, Time, Uuid, Value,
    ValueRef, bail,
};

impl ValueRef<'_> {
    /// Converts the value as SQL's CAST does. A fraction is rounded on the way to an integer.
    pub fn cast(self, target: DataType) -> Result<Value> {
        match (self, target) {
            _ if self.data_type().is_none_or(|found| found == target) => Ok(self.into()),
            (_, DataType::Text) => Ok(Value::Text(self.to_string())),
            (Self::Text(text), DataType::Blob) => {
                parse_blob(text).map(Value::Blob).ok_or_else(|| unreadable(self, target))
            }
            (Self::Text(text), DataType::Json) => Json::parse(text).map(Value::Json),
            (Self::Uuid(uuid), DataType::Blob) => Ok(Value::Blob(uuid.as_bytes().into())),
            (Self::Json(json), _) => match (json.node()?, target) {
                (JsonNode::Null, _) => Ok(Value::Null),
                (JsonNode::Boolean(truth), DataType::Boolean) => Ok(Value::Boolean(truth)),
                (JsonNode::Number(digits), DataType::Double) => Self::Text(digits).cast(target),
                (JsonNode::Number(digits), DataType::Integer | DataType::Decimal) => {
                    Self::Text(digits).cast_fixed(DataType::Decimal)?.cast(target)
                }
                _ => Err(unreadable(self, target)),
            },
            _ => self.cast_fixed(target).map(Value::from),
        }
    }

    /// Casts a non-NULL value to another type, whose values borrow nothing.
    pub(crate) fn cast_fixed(self, target: DataType) -> Result<ValueRef<'static>> {
        let converted = match (self, target) {
            (Self::Text(text), _) => {
                return parse(text.trim(), target).ok_or_else(|| unreadable(self, target));
            }
            (Self::Boolean(value), DataType::Integer) => Some(ValueRef::Integer(value.into())),
            (Self::Integer(value), DataType::Boolean) => Some(ValueRef::Boolean(value != 0)),
            (Self::Integer(value), DataType::Decimal) => Some(ValueRef::Decimal(value.into())),
            (Self::Integer(value), DataType::Double) => Some(ValueRef::Double(value as f64)),
            (Self::Decimal(value), DataType::Integer) => value
                .round_dp_with_strategy(0, RoundingStrategy::MidpointAwayFromZero)
                .to_i64()
                .map(ValueRef::Integer),
            (Self::Decimal(value), DataType::Double) => nearest_double(value).map(ValueRef::Double),
            (Self::Double(value), DataType::Integer) => {
                value.round_ties_even().to_i64().map(ValueRef::Integer)
            }
            // By way of its shortest text, so that 0.1 becomes 0.1 and not its binary expansion.
            (Self::Double(value), DataType::Decimal) => {
                value.to_string().parse().ok().map(ValueRef::Decimal)
            }
            (Self::Date(date), DataType::Timestamp) => Some(ValueRef::Timestamp(date.into())),
            (Self::Date(date), DataType::TimestampTz) => Some(ValueRef::TimestampTz(date.into())),
            (Self::Timestamp(moment), DataType::TimestampTz) => Some(ValueRef::TimestampTz(moment)),
            (Self::TimestampTz(moment), DataType::Timestamp) => Some(ValueRef::Timestamp(moment)),
            (Self::Timestamp(moment) | Self::TimestampTz(moment), DataType::Date) => {
                Some(ValueRef::Date(moment.date()))
            }
            (Self::Timestamp(moment) | Self::TimestampTz(moment), DataType::Time) => {
                Some(ValueRef::Time(moment.time()))
            }
            (Self::Blob(bytes), DataType::Uuid) => {
                return Uuid::from_slice(bytes)
                    .map(ValueRef::Uuid)
                    .map_err(|_| unreadable(self, target));
            }
            _ => bail!(Type, "cannot cast {} to {target}", self.quoted()),
        };
        match converted {
            Some(value) => Ok(value),
            None => bail!(Overflow, "{self} is out of range for {target}"),
        }
    }
}

fn nearest_double(value: Decimal) -> Option<f64> {
    // When both operands are exact doubles, one division rounds correctly.
    if value.mantissa().unsigned_abs() < 1 << f64::MANTISSA_DIGITS && value.scale() <= 22 {
        return Some(value.mantissa() as f64 / 10_u128.pow(value.scale()) as f64);
    }
    value.to_string().parse().ok()
}

fn unreadable(text: ValueRef<'_>, target: DataType) -> Error {
    let expected = match target {
        DataType::Date => "; write it as YYYY-MM-DD",
        DataType::Timestamp => "; write it as YYYY-MM-DD HH:MM:SS, with no time zone",
        DataType::TimestampTz => {
            "; write it as YYYY-MM-DD HH:MM:SS, with Z or an offset such as +02:00"
        }
        DataType::Time => "; write it as HH:MM:SS",
        DataType::Interval => "; write it like '1 year 2 months 3 days 04:05:06'",
        _ => "",
    };
    let message = format!("{} is not a valid {target}{expected}", text.quoted());
    Error::new(ErrorKind::InvalidValue, message)
}

fn parse(text: &str, target: DataType) -> Option<ValueRef<'static>> {
    match target {
        DataType::Boolean => parse_boolean(text).map(ValueRef::Boolean),
        DataType::Integer => text.parse().ok().map(ValueRef::Integer),
        DataType::Decimal => parse_decimal(text).map(ValueRef::Decimal),
        DataType::Double => {
            // Digits that parse to infinity have overflowed; the word itself is allowed.
            let has_digits = || text.bytes().any(|byte| byte.is_ascii_digit());
            let value = text.parse::<f64>().ok()?;
            (value.is_finite() || !has_digits()).then_some(ValueRef::Double(value))
        }
        // A time of day would be lost, so only midnight may follow a date.
        DataType::Date => parse_timestamp(text)
            .filter(|moment| moment.time() == Time::midnight() && !text.contains(":60"))
            .map(|moment| ValueRef::Date(moment.date())),
        DataType::Timestamp => parse_timestamp(text).map(ValueRef::Timestamp),
        DataType::Interval => Interval::parse(text).map(ValueRef::Interval),
        DataType::TimestampTz => parse_instant(text).map(ValueRef::TimestampTz),
        DataType::Time => parse_time(text).map(ValueRef::Time),
        DataType::Uuid => text.parse().ok().map(ValueRef::Uuid),
        DataType::Text | DataType::Blob | DataType::Json => None,
    }
}

fn parse_boolean(text: &str) -> Option<bool> {
    let among = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if among(["true", "t", "yes", "y", "on", "1"]) {
        Some(true)
    } else {
        among(["false", "f", "no", "n", "off", "0"]).then_some(false)
    }
}

fn parse_decimal(text: &str) -> Option<Decimal> {
    if text.contains('_') {
        None
    } else if text.contains(['e', 'E']) {
        Decimal::from_scientific(text).ok()
    } else {
        // Digits too far past the point would all be rounded away.
        let is_zero = !text.contains(|c| ('1'..='9').contains(&c));
        text.parse().ok().filter(|value: &Decimal| value.is_zero() == is_zero)
    }
}

/// Reads `\x` and hexadecimal digits; any other text stands for its own bytes.
fn parse_blob(text: &str) -> Option<Vec<u8>> {
    let Some(digits) = text.strip_prefix("\\x") else {
        return Some(text.into());
    };
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8);
    digits.as_bytes().chunks(2).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ColumnType;

    fn read(text: &str, target: DataType) -> Option<String> {
        ValueRef::Text(text).cast(target).ok().map(|value| value.to_string())
    }

    #[test]
    fn text_is_read_in_its_usual_spellings() {
        for (text, target, expected) in [
            (" 42 ", DataType::Integer, "42"),
            ("YES", DataType::Boolean, "true"),
            ("1.50", DataType::Decimal, "1.50"),
            ("1.5E2", DataType::Decimal, "150"),
            ("1e300", DataType::Double, "1e300"),
            ("2024-2-9", DataType::Date, "2024-02-09"),
            ("2024-02-09 00:00:00", DataType::Date, "2024-02-09"),
            ("2024-02-09T08:30:01.1234567", DataType::Timestamp, "2024-02-09 08:30:01.123456"),
            ("2016-12-31 23:59:60", DataType::Timestamp, "2017-01-01 00:00:00"),
            ("2016-12-31 08:15:60.5", DataType::Timestamp, "2016-12-31 08:16:00.5"),
            ("\\x00ff", DataType::Blob, "\\x00ff"),
            ("2024-02-09T08:30:01Z", DataType::TimestampTz, "2024-02-09 08:30:01+00"),
            ("2024-02-09 00:30+05:45", DataType::TimestampTz, "2024-02-08 18:45:00+00"),
            ("2024-02-09 23:30:00.5 -0100", DataType::TimestampTz, "2024-02-10 00:30:00.5+00"),
            ("2024-07-01 12:00 Europe/Paris", DataType::TimestampTz, "2024-07-01 10:00:00+00"),
            ("2024-02-09", DataType::TimestampTz, "2024-02-09 00:00:00+00"),
            ("8:05", DataType::Time, "08:05:00"),
            (
                "{A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11}",
                DataType::Uuid,
                "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
            ),
        ] {
            assert_eq!(read(text, target).as_deref(), Some(expected));
        }
    }

    #[test]
    fn text_that_would_lose_something_is_refused() {
        for (text, target) in [
            ("1.5", DataType::Integer),
            ("9223372036854775808", DataType::Integer),
            ("1_0", DataType::Decimal),
            ("1e999", DataType::Double),
            ("2023-02-29", DataType::Date),
            ("03-04-24", DataType::Date),
            ("2024-02-09 08:30", DataType::Date),
            ("2016-12-31 23:59:60", DataType::Date),
            ("2024-02-09 08:30+02:00", DataType::Timestamp),
            ("\\x0", DataType::Blob),
            ("2024-02-09 08:30+25", DataType::TimestampTz),
            ("2024-02-09 08:30 Mars/Olympus", DataType::TimestampTz),
            ("0000-01-01 00:00+01", DataType::TimestampTz),
            ("08:30+02", DataType::Time),
            ("23:59:60", DataType::Time),
        ] {
            assert_eq!(read(text, target), None, "{text} as {target}");
        }
    }

    #[test]
    fn a_decimal_is_rounded_to_its_column_and_must_then_fit() {
        let money = ColumnType::decimal(4, 2).unwrap();
        let fit = |text: &str| {
            money.fit(ValueRef::Decimal(text.parse().unwrap())).map(|value| value.to_string())
        };
        assert_eq!(fit("1.005").unwrap(), "1.01");
        assert_eq!(fit("-7").unwrap(), "-7.00");
        assert_eq!(fit("-0.001").unwrap(), "0.00");
        assert_eq!(fit("99.995").unwrap_err().kind(), ErrorKind::Overflow);
    }
}
