//! The types of values, and the limits that a column may add to one.

use std::fmt;

use rust_decimal::RoundingStrategy;

use crate::{Decimal, Result, ValueRef, bail};

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants are those of `Value`")]
pub enum DataType {
    Boolean,
    Integer,
    Decimal,
    Double,
    Text,
    Blob,
    Date,
    Timestamp,
    Interval,
    TimestampTz,
    Time,
    Uuid,
    Json,
}

impl DataType {
    /// Every type.
    #[doc(hidden)]
    pub const ALL: [Self; 13] = [
        Self::Boolean,
        Self::Integer,
        Self::Decimal,
        Self::Double,
        Self::Text,
        Self::Blob,
        Self::Date,
        Self::Timestamp,
        Self::Interval,
        Self::TimestampTz,
        Self::Time,
        Self::Uuid,
        Self::Json,
    ];

    /// Whether this is integer, decimal or double.
    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Integer | Self::Decimal | Self::Double)
    }

    /// Whether this is date, or timestamp with or without a zone.
    pub fn is_temporal(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::TimestampTz)
    }

    /// Whether equal values are the same in every way. `1.0` and `1.00` are not, nor are `0` and
    /// `-0`, or a month and 30 days.
    #[doc(hidden)]
    pub fn has_one_form(self) -> bool {
        !matches!(self, Self::Decimal | Self::Double | Self::Interval)
    }

    /// The type in which values of the two meet without a cast being written: integer widens to
    /// decimal, both widen to double, date widens to timestamp, and both widen to timestamptz as times in UTC.
    pub fn common(self, other: Self) -> Option<Self> {
        let related = self == other
            || (self.is_numeric() && other.is_numeric())
            || (self.is_temporal() && other.is_temporal());
        related.then(|| self.max(other))
    }

    /// Whether [`ValueRef::cast`] takes values of this type to `target`.
    pub fn casts_to(self, target: Self) -> bool {
        self.common(target).is_some()
            || matches!(
                (self, target),
                (Self::Text, _)
                    | (_, Self::Text)
                    | (Self::Boolean, Self::Integer)
                    | (Self::Integer, Self::Boolean)
                    | (Self::Timestamp | Self::TimestampTz, Self::Time)
                    | (Self::Uuid, Self::Blob)
                    | (Self::Blob, Self::Uuid)
                    | (Self::Json, Self::Boolean | Self::Integer | Self::Decimal | Self::Double)
            )
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Boolean => "boolean",
            Self::Integer => "integer",
            Self::Decimal => "decimal",
            Self::Double => "double",
            Self::Text => "text",
            Self::Blob => "blob",
            Self::Date => "date",
            Self::Timestamp => "timestamp",
            Self::Interval => "interval",
            Self::TimestampTz => "timestamptz",
            Self::Time => "time",
            Self::Uuid => "uuid",
            Self::Json => "json",
        })
    }
}

/// A [`DataType`] with the limits that a column or a cast puts on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub(crate) data_type: DataType,
    /// The most characters of text, or digits of a decimal.
    pub(crate) size: Option<u32>,
    /// Digits after the point, where a decimal has a size.
    pub(crate) scale: u32,
}

impl ColumnType {
    /// Text of at most `characters` characters.
    pub fn varchar(characters: u32) -> Self {
        Self { data_type: DataType::Text, size: Some(characters), scale: 0 }
    }

    /// Decimals of at most `precision` digits, `scale` of them after the point.
    pub fn decimal(precision: u32, scale: u32) -> Result<Self> {
        if precision == 0 || scale > precision || scale > Decimal::MAX_SCALE {
            bail!(
                Invalid,
                "decimal({precision},{scale}) needs a precision above 0, \
                 and a scale no greater than the precision or {}",
                Decimal::MAX_SCALE
            );
        }
        Ok(Self { data_type: DataType::Decimal, size: Some(precision), scale })
    }

    /// The type without its limits.
    pub fn data_type(self) -> DataType {
        self.data_type
    }

    /// The most characters that text may have, if this is text with a limit.
    pub fn max_characters(self) -> Option<u32> {
        self.size.filter(|_| self.data_type == DataType::Text)
    }

    /// The most digits that a decimal may have, if this is a decimal with a limit.
    pub fn precision(self) -> Option<u32> {
        self.size.filter(|_| self.data_type == DataType::Decimal)
    }

    /// How many of the digits of a [precision](Self::precision) come after the point.
    pub fn scale(self) -> Option<u32> {
        self.precision().map(|_| self.scale)
    }

    /// Gives `value` as a column of this type holds it: widened to the type, and a decimal
    /// rounded to the scale. Fails if it is of another type, too long or too large.
    pub fn fit(self, value: ValueRef<'_>) -> Result<ValueRef<'_>> {
        let value = match value.data_type() {
            None => return Ok(value),
            Some(found) if found == self.data_type => value,
            Some(found) if found.common(self.data_type) == Some(self.data_type) => {
                value.cast_fixed(self.data_type)?
            }
            Some(found) => bail!(Type, "expected {self}, but {} is {found}", value.quoted()),
        };
        match (value, self.size) {
            (ValueRef::Text(text), Some(size))
                if text.len() > size as usize && text.chars().count() > size as usize =>
            {
                bail!(InvalidValue as "22001", "{} is too long for {self}", value.quoted())
            }
            (ValueRef::Decimal(decimal), Some(precision)) => {
                let mut rounded = decimal
                    .round_dp_with_strategy(self.scale, RoundingStrategy::MidpointAwayFromZero);
                rounded.rescale(self.scale);
                // With over 28 digits in all, fewer zeros are added than the scale asks for.
                let digits =
                    rounded.mantissa().unsigned_abs().checked_ilog10().map_or(0, |n| n + 1);
                if digits + (self.scale - rounded.scale()) > precision {
                    bail!(Overflow, "{decimal} is too large for {self}");
                }
                Ok(ValueRef::Decimal(rounded))
            }
            _ => Ok(value),
        }
    }
}

impl From<DataType> for ColumnType {
    fn from(data_type: DataType) -> Self {
        Self { data_type, size: None, scale: 0 }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.data_type, self.size) {
            (DataType::Text, Some(size)) => write!(f, "varchar({size})"),
            (DataType::Decimal, Some(size)) => write!(f, "decimal({size},{})", self.scale),
            (data_type, _) => data_type.fmt(f),
        }
    }
}
