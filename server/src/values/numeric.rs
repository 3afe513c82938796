//! The binary form of `numeric`, whose digits are in base 10,000.
//!
//! 12345.60 has the digits 1, 2345 and 6000. Its weight is 1, since the first of those counts 10,000 to the power
//! of 1, and its scale is 2, the number of decimal places to show.

use std::fmt::Write;

use bytes::{BufMut, BytesMut};
use scrollql::Decimal;

const BASE: u128 = 10_000;
const POSITIVE: u16 = 0;
const NEGATIVE: u16 = 0x4000;

pub(super) fn encode(number: Decimal, out: &mut BytesMut) {
    let places = number.scale().next_multiple_of(4);
    let mut rest = number.mantissa().unsigned_abs() * 10_u128.pow(places - number.scale());
    let mut least_first = Vec::new();
    while rest > 0 {
        least_first.push((rest % BASE) as u16);
        rest /= BASE;
    }
    let weight =
        if number.is_zero() { 0 } else { least_first.len() as i16 - 1 - places as i16 / 4 };
    let digits = &least_first[least_first.iter().take_while(|digit| **digit == 0).count()..];
    out.put_u16(digits.len() as u16);
    out.put_i16(weight);
    out.put_u16(if number < Decimal::ZERO { NEGATIVE } else { POSITIVE });
    out.put_u16(number.scale() as u16);
    digits.iter().rev().for_each(|digit| out.put_u16(*digit));
}

/// The number as text, so that the engine decides what fits. Gives `None` if the bytes are not a finite number.
pub(super) fn to_text(bytes: &[u8]) -> Option<String> {
    let (words, []) = bytes.as_chunks() else { return None };
    let words = Vec::from_iter(words.iter().copied().map(u16::from_be_bytes));
    let [count, weight, sign @ (POSITIVE | NEGATIVE), scale, digits @ ..] = &words[..] else {
        return None;
    };
    if usize::from(*count) != digits.len() || digits.iter().any(|digit| u128::from(*digit) >= BASE)
    {
        return None;
    }
    let weight = i32::from(weight.cast_signed());
    let digit_of = |power: i32| {
        usize::try_from(weight - power).ok().and_then(|at| digits.get(at)).unwrap_or(&0)
    };
    let mut text = String::from(if *sign == NEGATIVE { "-" } else { "" });
    (0..=weight.max(0)).rev().try_for_each(|power| write!(text, "{:04}", digit_of(power))).ok()?;
    if *scale > 0 {
        text.push('.');
        let end = text.len() + usize::from(*scale);
        (1..=scale.div_ceil(4))
            .try_for_each(|place| write!(text, "{:04}", digit_of(-i32::from(place))))
            .ok()?;
        text.truncate(end);
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_the_words_that_postgresql_sends() {
        for (text, words) in [
            ("12345.60", &[3, 1, 0, 2, 1, 2345, 6000][..]),
            ("-0.00005", &[1, 0xfffe, 0x4000, 5, 5000]),
            ("100000000", &[1, 2, 0, 0, 1]),
            ("0.00", &[0, 0, 0, 2]),
        ] {
            let mut bytes = BytesMut::new();
            encode(text.parse().unwrap(), &mut bytes);
            assert_eq!(
                bytes,
                Vec::from_iter(words.iter().flat_map(|word: &u16| word.to_be_bytes()))
            );
            assert_eq!(to_text(&bytes).unwrap().parse::<Decimal>().unwrap().to_string(), text);
        }
    }
}
