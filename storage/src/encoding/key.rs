//! Keys: values encoded so that comparing the bytes compares the values.

use std::ops::Deref;

use super::record::{DATE, INTEGER, TIMESTAMP, TIMESTAMP_TZ};
use super::temporal::{pack_date, pack_time, pack_timestamp};
use super::{compare_past_heads, head_of};
use crate::value::DAY;
use crate::{Decimal, Packed, Record, Result, SortOrder, ValueRef};

// The first byte of a value lies in 0x02..=0xFD, a range that inverting for DESC maps to itself.
const NULL_FIRST: u8 = 0x00;
const BEFORE_VALUES: u8 = 0x01;
const NULL_LAST: u8 = 0xFE;
const AFTER_ALL: u8 = 0xFF;
/// The first byte of zero, and of the types that need no sign or length there.
const MIDDLE: u8 = 0x80;

/// A buffer in which a composite key is built, one column after another.
///
/// Two keys built with the same types and orders compare, as bytes, as their values do. Equal
/// values give equal bytes, and no value's bytes begin another's.
#[derive(Clone, Debug, Default, Eq, PartialOrd, Ord, Hash)]
#[expect(clippy::derived_hash_with_manual_eq, reason = "keys are equal just when their bytes are")]
pub struct Key(Vec<u8>);

impl PartialEq for Key {
    /// Most keys are short, and need no call of `memcmp`.
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        head_of(self) == head_of(other) && compare_past_heads(self, other).is_eq()
    }
}

impl Key {
    /// The empty key, which sorts before every other.
    pub fn new() -> Self {
        Self::default()
    }

    /// Empties the key and keeps its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Appends a column.
    #[inline(always)]
    pub fn push(&mut self, value: ValueRef<'_>, order: SortOrder) {
        match value {
            ValueRef::Integer(value) if !order.is_descending() => self.push_integer(value),
            ValueRef::Text(text) if !order.is_descending() => self.push_bytes(text.as_bytes()),
            _ => self.push_any(value, order),
        }
    }

    /// Appends a column of a record. A date or a timestamp is not taken apart on the way.
    #[inline]
    pub(crate) fn push_field(
        &mut self,
        record: Record<'_>,
        index: usize,
        order: SortOrder,
    ) -> Result<()> {
        let value = match (record.raw(index), record.packed(index)) {
            (
                Some([INTEGER | DATE | TIMESTAMP | TIMESTAMP_TZ, ..]),
                Packed::Integer(word) | Packed::Ordinal(word),
            ) => ValueRef::Integer(word),
            _ => record.get(index)?,
        };
        self.push(value, order);
        Ok(())
    }

    fn push_any(&mut self, value: ValueRef<'_>, order: SortOrder) {
        let start = self.0.len();
        match value {
            ValueRef::Null => {
                return self.0.push(if order.has_nulls_last() { NULL_LAST } else { NULL_FIRST });
            }
            ValueRef::Boolean(value) => self.push_integer(value.into()),
            ValueRef::Integer(value) => self.push_integer(value),
            ValueRef::Double(value) => self.push_double(value),
            ValueRef::Decimal(value) => self.push_decimal(value),
            ValueRef::Text(text) => self.push_bytes(text.as_bytes()),
            ValueRef::Blob(bytes) => self.push_bytes(bytes),
            ValueRef::Date(date) => self.push_integer(pack_date(date)),
            ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => {
                self.push_integer(pack_timestamp(moment))
            }
            ValueRef::Time(time) => self.push_integer(pack_time(time)),
            ValueRef::Uuid(uuid) => {
                self.0.push(MIDDLE);
                self.0.extend_from_slice(uuid.as_bytes());
            }
            ValueRef::Json(json) => self.push_bytes(json.as_str().as_bytes()),
            ValueRef::Interval(interval) => {
                self.push_integer(interval.length().div_euclid(DAY.into()) as i64);
                self.push_integer(interval.length().rem_euclid(DAY.into()) as i64);
            }
        }
        if order.is_descending() {
            self.invert_from(start);
        }
    }

    /// Makes this a bound just after every key that begins with it.
    pub fn bound_after(&mut self) {
        self.0.push(AFTER_ALL);
    }

    /// Makes this a bound just before the keys that continue it with anything but NULL.
    pub fn bound_before_values(&mut self) {
        self.0.push(BEFORE_VALUES);
    }

    /// Makes this a bound just after the keys that continue it with anything but NULL.
    pub fn bound_after_values(&mut self) {
        self.0.push(NULL_LAST);
    }

    /// Replaces the key with another's bytes, reusing the memory.
    pub fn assign(&mut self, bytes: &[u8]) {
        bytes.clone_into(&mut self.0);
    }

    /// Appends the columns of another key.
    pub fn extend(&mut self, columns: &[u8]) {
        self.0.extend_from_slice(columns);
    }

    /// The number that some bytes are the ascending key of, if they are that of one below 2^32. Other
    /// types' keys may give numbers too, but different bytes never give the same.
    #[inline]
    #[doc(hidden)]
    pub fn small_integer(bytes: &[u8]) -> Option<u32> {
        let (first, digits) = bytes.split_first().filter(|(_, digits)| digits.len() <= 4)?;
        let is_integer = *first == MIDDLE + digits.len() as u8 && digits.first() != Some(&0);
        is_integer.then(|| head_of(digits).unbounded_shr(64 - 8 * digits.len() as u32) as u32)
    }

    /// If the first column is text in some order, and not NULL, gives its bytes as far as any zero.
    #[doc(hidden)]
    pub fn leading_text(&self, order: SortOrder) -> Option<Vec<u8>> {
        let mask = if order.is_descending() { u8::MAX } else { 0 };
        let mut bytes = self.0.iter().map(|byte| byte ^ mask);
        (bytes.next()? == MIDDLE).then(|| bytes.take_while(|byte| *byte != 0).collect())
    }

    fn invert_from(&mut self, start: usize) {
        self.0[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }

    /// A byte for the sign and length, then the significant bytes, big-endian.
    #[inline(always)]
    fn push_integer(&mut self, value: i64) {
        let magnitude = if value < 0 { !value } else { value };
        let length = 8 - (magnitude.leading_zeros() / 8) as u8;
        let first = if value < 0 { MIDDLE - 1 - length } else { MIDDLE + length };
        let digits = value.unbounded_shl(8 * u32::from(8 - length)).swap_bytes().cast_unsigned();
        let end = self.0.len() + 1 + usize::from(length);
        // A copy of fixed size is one instruction, and any other a call.
        self.0.extend_from_slice(&(u128::from(digits) << 8 | u128::from(first)).to_le_bytes());
        self.0.truncate(end);
    }

    fn push_double(&mut self, value: f64) {
        const SIGN: u64 = 1 << 63;
        // Adding zero turns -0.0 into 0.0.
        let ordered = match (value + 0.0).to_bits() {
            _ if value.is_nan() => u64::MAX,
            bits if bits & SIGN == 0 => bits | SIGN,
            bits => !bits,
        };
        self.0.push(MIDDLE);
        self.0.extend_from_slice(&ordered.to_be_bytes());
    }

    /// A byte for the sign and exponent, then pairs of digits, then a zero.
    fn push_decimal(&mut self, value: Decimal) {
        let value = value.normalize();
        let mut mantissa = value.mantissa().unsigned_abs();
        let Some(digits) = mantissa.checked_ilog10().map(|log| log + 1) else {
            return self.0.push(MIDDLE);
        };
        let start = self.0.len();
        self.0.push(MIDDLE + (1 + Decimal::MAX_SCALE + digits - value.scale()) as u8);
        if digits % 2 == 1 {
            mantissa *= 10;
        }
        while mantissa.is_multiple_of(100) {
            mantissa /= 100;
        }
        while mantissa > 0 {
            self.0.push((mantissa % 100) as u8 + 1);
            mantissa /= 100;
        }
        self.0[start + 1..].reverse();
        self.0.push(0);
        if value.is_sign_negative() {
            self.invert_from(start);
        }
    }

    /// The bytes with each zero escaped, then a terminator that sorts before any continuation.
    fn push_bytes(&mut self, bytes: &[u8]) {
        self.0.push(MIDDLE);
        if !has_zero(bytes) {
            self.0.extend_from_slice(bytes);
        } else {
            for byte in bytes {
                self.0.push(*byte);
                self.0.extend((*byte == 0).then_some(0xFF));
            }
        }
        self.0.extend_from_slice(&[0, 0]);
    }
}

/// Tests eight bytes at a time. Taking one from each borrows into the top bit of a byte that was zero.
#[inline]
fn has_zero(bytes: &[u8]) -> bool {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let zeros = |eight: &[u8; 8]| {
        let word = u64::from_ne_bytes(*eight);
        word.wrapping_sub(ONES) & !word & (ONES << 7)
    };
    let Some(last) = bytes.last_chunk() else { return bytes.contains(&0) };
    bytes.as_chunks().0.iter().fold(zeros(last), |any, eight| any | zeros(eight)) != 0
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}
