//! The fields of [records](super::record) whose payloads are integers.

use super::head_of;
use super::record::{DATE, DECIMAL, INTEGER, TIME, TIMESTAMP, TIMESTAMP_TZ};

/// A field of an integer, a date, a time, a timestamp, or a decimal whose digits fit 64 bits.
#[derive(Clone, Copy)]
pub(crate) struct IntegerField {
    /// The tag, plus 256 times the scale of a decimal.
    pub(crate) type_code: u16,
    pub(crate) value: i64,
}

impl IntegerField {
    /// `None` for any other field, and for a payload that is longer than its value needs.
    #[inline]
    pub(crate) fn parse(field: &[u8]) -> Option<Self> {
        let (type_code, payload) = match field {
            [tag @ (INTEGER | DATE | TIMESTAMP | TIMESTAMP_TZ | TIME), payload @ ..] => {
                ((*tag).into(), payload)
            }
            [DECIMAL, scale, payload @ ..] => (u16::from_le_bytes([DECIMAL, *scale]), payload),
            _ => return None,
        };
        let unused_bytes = size_of::<i64>().checked_sub(payload.len())?;
        let value = head_of(payload).cast_signed().unbounded_shr(8 * unused_bytes as u32);
        Some(Self { type_code, value }).filter(|parsed| parsed.length() == field.len())
    }

    /// The length of the field.
    #[inline]
    pub(crate) fn length(self) -> usize {
        self.type_length() + self.payload_length()
    }

    /// The field, followed by zeros.
    #[inline]
    pub(crate) fn padded_bytes(self) -> [u8; 16] {
        let payload = self.value.unbounded_shl(64 - 8 * self.payload_length() as u32);
        let after_type =
            u128::from(payload.cast_unsigned().swap_bytes()) << (8 * self.type_length());
        (u128::from(self.type_code) | after_type).to_le_bytes()
    }

    #[inline]
    fn type_length(self) -> usize {
        1 + usize::from(self.type_code as u8 == DECIMAL)
    }

    #[inline]
    fn payload_length(self) -> usize {
        let magnitude = if self.value < 0 { !self.value } else { self.value };
        let with_sign = 8 - (magnitude.leading_zeros() as usize - 1) / 8;
        if self.value == 0 { 0 } else { with_sign }
    }
}
