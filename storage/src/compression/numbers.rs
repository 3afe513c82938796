//! Lists of integers, bit-packed against a frame of reference.
//!
//! The least number is stored once, and each number as its distance from that, in as few bits as the
//! largest distance needs. So 1000, 1005, 1002 is the base 1000 and then 0, 5, 2 in three bits each.
//! If it is shorter, the differences between neighbours are packed instead: 7, 17, 27, 37 is the
//! first number 7, the base 10, and no bits at all.

use crate::file::varint::{self, Reader};

/// Set in the byte of the width, if differences are packed.
const DIFFERENCES: u8 = 0x80;

/// The range of some numbers.
#[derive(Clone, Copy)]
struct Frame {
    base: i64,
    /// The bits in a distance from the base.
    width: u32,
}

impl Frame {
    fn of(numbers: impl Iterator<Item = i64>) -> Self {
        let widen = |(least, most): (i64, i64), number: i64| (least.min(number), most.max(number));
        let (least, most) = numbers.fold((i64::MAX, i64::MIN), widen);
        Self { base: least, width: u64::BITS - most.abs_diff(least).leading_zeros() }
    }

    fn pack(self, numbers: impl Iterator<Item = i64>, out: &mut Vec<u8>) {
        push_signed(out, self.base);
        if self.width == 0 {
            return;
        }
        let mut waiting = 0_u128;
        let mut bits = 0;
        for number in numbers {
            waiting |= u128::from(number.abs_diff(self.base)) << bits;
            bits += self.width;
            if bits >= u64::BITS {
                out.extend_from_slice(&(waiting as u64).to_le_bytes());
                waiting >>= u64::BITS;
                bits -= u64::BITS;
            }
        }
        out.extend_from_slice(&waiting.to_le_bytes()[..bits.div_ceil(8) as usize]);
    }
}

/// Appends a list, without its length.
pub(super) fn write(numbers: &[i64], out: &mut Vec<u8>) {
    let Some(first) = numbers.first() else { return };
    let differences = || numbers.windows(2).map(|pair| pair[1].wrapping_sub(pair[0]));
    let direct = Frame::of(numbers.iter().copied());
    let relative = (direct.width > 0).then(|| Frame::of(differences()));
    match relative.filter(|relative| relative.width < direct.width) {
        Some(frame) => {
            out.push(frame.width as u8 | DIFFERENCES);
            push_signed(out, *first);
            frame.pack(differences(), out);
        }
        None => {
            out.push(direct.width as u8);
            direct.pack(numbers.iter().copied(), out);
        }
    }
}

/// Reads a list of `count` numbers.
pub(super) fn read(reader: &mut Reader<'_>, count: usize) -> Option<Vec<i64>> {
    let mut numbers = Vec::with_capacity(count);
    if count == 0 {
        return Some(numbers);
    }
    let first_byte = reader.byte()?;
    let has_differences = first_byte & DIFFERENCES != 0;
    let width = Some(usize::from(first_byte & !DIFFERENCES)).filter(|width| *width <= 64)?;
    if has_differences {
        numbers.push(read_signed(reader)?);
    }
    let base = read_signed(reader)?;
    let packed_count = count - numbers.len();
    let packed = reader.bytes((packed_count * width).div_ceil(8))?;
    if width == 0 {
        numbers.resize(count, base);
    } else {
        let mask = u64::MAX >> (64 - width);
        let distance = |index: usize| bits_from(packed, index * width) & mask;
        numbers.extend((0..packed_count).map(|index| base.wrapping_add_unsigned(distance(index))));
    }
    if has_differences {
        let mut sum = 0_i64;
        for number in &mut numbers {
            sum = sum.wrapping_add(*number);
            *number = sum;
        }
    }
    Some(numbers)
}

/// The 64 bits that start at a bit's position, with zeros for any past the end.
#[inline]
fn bits_from(packed: &[u8], position: usize) -> u64 {
    let rest = &packed[position / 8..];
    let window = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; size_of::<u128>()];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    (u128::from_le_bytes(window) >> (position % 8)) as u64
}

/// Zigzag coding: 0, -1, 1, -2 become 0, 1, 2, 3, so that a small negative number is short too.
fn push_signed(out: &mut Vec<u8>, number: i64) {
    varint::push(out, (number << 1 ^ number >> 63).cast_unsigned());
}

fn read_signed(reader: &mut Reader<'_>) -> Option<i64> {
    let zigzag = reader.number()?;
    Some((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
}
