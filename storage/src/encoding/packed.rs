//! Values in the form that they are stored in, for loops that cannot afford to decode them.

use std::cmp::Ordering;

use super::temporal::{pack_date, pack_timestamp};
use crate::{Decimal, ValueRef};

/// A value as a machine word or as bytes. Two of one SQL type compare as their values do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Packed<'a> {
    /// NULL.
    Null,
    /// An integer.
    Integer(i64),
    /// A decimal whose digits fit a word.
    Decimal(Scaled),
    /// A boolean, a double, a date or a timestamp. Only its order has a meaning.
    Ordinal(i64),
    /// Text or a blob.
    Bytes(&'a [u8]),
    /// Anything else, which must be read as a value.
    Other,
}

/// A small decimal, on which arithmetic takes a few instructions. Each operation gives `None` where
/// a [`Decimal`] is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct Scaled {
    digits: i64,
    places: u32,
}

impl Scaled {
    /// `digits` over ten to the power of `places`.
    #[inline]
    pub fn new(digits: i64, places: u32) -> Self {
        Self { digits, places }
    }

    /// The same digits and places.
    #[inline]
    pub fn of(value: Decimal) -> Option<Self> {
        Some(Self::new(value.mantissa().try_into().ok()?, value.scale()))
    }

    /// The same digits and places.
    #[inline]
    pub fn to_decimal(self) -> Option<Decimal> {
        let digits = self.digits.unsigned_abs();
        (self.places <= Decimal::MAX_SCALE).then(|| {
            Decimal::from_parts(
                digits as u32,
                (digits >> 32) as u32,
                0,
                self.digits < 0,
                self.places,
            )
        })
    }

    /// The digits, if there are just so many places.
    #[inline]
    pub fn digits_with(self, places: u32) -> Option<i64> {
        (self.places == places).then_some(self.digits)
    }

    /// Adds or subtracts, at the greater number of places.
    #[inline]
    pub fn combine(self, other: Self, operation: impl Fn(i64, i64) -> Option<i64>) -> Option<Self> {
        let places = self.places.max(other.places);
        Some(Self::new(operation(self.digits_at(places)?, other.digits_at(places)?)?, places))
    }

    /// The exact product.
    #[inline]
    pub fn times(self, other: Self) -> Option<Self> {
        let places =
            Some(self.places + other.places).filter(|number| *number <= Decimal::MAX_SCALE)?;
        Some(Self::new(self.digits.checked_mul(other.digits)?, places))
    }

    #[inline]
    fn digits_at(self, places: u32) -> Option<i64> {
        if places == self.places {
            return Some(self.digits);
        }
        self.digits.checked_mul(10_i64.checked_pow(places - self.places)?)
    }
}

impl<'a> Packed<'a> {
    /// What a record would hold for a value.
    #[inline]
    pub fn of(value: ValueRef<'a>) -> Self {
        match value {
            ValueRef::Null => Self::Null,
            ValueRef::Integer(value) => Self::Integer(value),
            ValueRef::Decimal(value) => Scaled::of(value).map_or(Self::Other, Self::Decimal),
            ValueRef::Boolean(value) => Self::Ordinal(value.into()),
            ValueRef::Double(value) => Self::of_double(value),
            ValueRef::Date(date) => Self::Ordinal(pack_date(date)),
            ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => {
                Self::Ordinal(pack_timestamp(moment))
            }
            ValueRef::Text(text) => Self::Bytes(text.as_bytes()),
            ValueRef::Blob(bytes) => Self::Bytes(bytes),
            ValueRef::Interval(_) | ValueRef::Time(_) | ValueRef::Uuid(_) | ValueRef::Json(_) => {
                Self::Other
            }
        }
    }

    #[inline]
    pub(super) fn of_double(value: f64) -> Self {
        let magnitude = value.abs().to_bits().cast_signed();
        Self::Ordinal(match value {
            _ if value.is_nan() => i64::MAX,
            ..0.0 => -magnitude,
            _ => magnitude,
        })
    }

    /// The order of two values of one type, unless either is NULL or must be read as a value.
    #[inline(always)]
    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) | (Self::Ordinal(a), Self::Ordinal(b)) => {
                Some(a.cmp(&b))
            }
            (Self::Decimal(a), Self::Decimal(b)) => {
                Some(a.combine(b, i64::checked_sub)?.digits.cmp(&0))
            }
            (Self::Bytes(a), Self::Bytes(b)) => {
                Some(a.first().cmp(&b.first()).then_with(|| a.cmp(b)))
            }
            _ => None,
        }
    }
}
