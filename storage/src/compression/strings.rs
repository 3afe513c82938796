//! Lists of byte strings, front-coded.
//!
//! Each string is stored as the length of the prefix that it shares with the one before, and the
//! rest. So `carpet`, `carton`, `cat` is the shared lengths 0, 3, 2, the other lengths 6, 3, 1, and
//! the bytes `carpettont`.

use std::ops::Range;

use super::{MAX_BYTES, numbers};
use crate::file::varint::Reader;

/// A string of up to this many bytes is copied with one instruction, along with what follows it.
const SHORT: usize = 16;

/// Decompressed strings, end to end. It holds at most [`MAX_BYTES`].
pub(crate) struct Strings {
    /// Ends with [`SHORT`] bytes of slack or more, which a copy may read and write.
    bytes: Vec<u8>,
    ends: Vec<u32>,
    /// How many of the bytes are not slack.
    used: usize,
}

impl Strings {
    /// An empty list with room for exactly so many strings and bytes, unless that is too many.
    pub(super) fn with_room(count: usize, bytes: usize) -> Option<Self> {
        (bytes <= MAX_BYTES).then(|| Self {
            bytes: vec![0; bytes + SHORT],
            ends: Vec::with_capacity(count),
            used: 0,
        })
    }

    /// A list of the strings that end at `ends` in `bytes`.
    pub(super) fn from_parts(bytes: &[u8], ends: Vec<u32>) -> Option<Self> {
        let mut strings = Self { ends, ..Self::with_room(0, bytes.len())? };
        strings.extend(bytes, bytes.len());
        Some(strings)
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The length of all the strings together.
    pub(super) fn total_length(&self) -> usize {
        self.used
    }

    #[inline]
    pub(super) fn span(&self, index: usize) -> Range<usize> {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        start as usize..self.ends[index] as usize
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.span(index)]
    }

    #[inline]
    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        let mut start = 0;
        self.ends.iter().map(move |end| (end - std::mem::replace(&mut start, *end)) as usize)
    }

    /// Adds bytes to the open string, to be [set](Self::set) later. They must fit the room.
    #[inline]
    pub(super) fn skip(&mut self, length: usize) {
        self.used += length;
    }

    /// Sets a byte, whose position is counted from the start of the first string.
    #[inline]
    pub(super) fn set(&mut self, position: usize, byte: u8) {
        self.bytes[position] = byte;
    }

    /// Adds the first `length` bytes of `source` to the open string. They must fit the room.
    #[inline]
    pub(super) fn extend(&mut self, source: &[u8], length: usize) {
        let target = &mut self.bytes[self.used..];
        match (source.first_chunk::<SHORT>(), target.first_chunk_mut()) {
            (Some(source), Some(target)) if length <= SHORT => *target = *source,
            _ => target[..length].copy_from_slice(&source[..length]),
        }
        self.used += length;
    }

    /// Adds a string of another list to the open string.
    #[inline]
    pub(super) fn extend_from(&mut self, other: &Self, index: usize) {
        let span = other.span(index);
        self.extend(&other.bytes[span.start..], span.len());
    }

    /// Ends the open string, and opens the next.
    #[inline]
    pub(super) fn close(&mut self) {
        self.ends.push(self.used as u32);
    }

    /// Makes something of the strings' bytes, and of where each string ends.
    pub(crate) fn convert<T>(mut self, make: impl FnOnce(Vec<u8>, Vec<u32>) -> T) -> T {
        self.bytes.truncate(self.used);
        make(self.bytes, self.ends)
    }
}

/// Appends a list, without its length.
pub(super) fn write(strings: &[&[u8]], out: &mut Vec<u8>) {
    let mut shared = Vec::with_capacity(strings.len());
    let mut previous: &[u8] = &[];
    for string in strings {
        shared.push(previous.iter().zip(*string).take_while(|(a, b)| a == b).count() as i64);
        previous = string;
    }
    let rests = || strings.iter().zip(&shared).map(|(string, shared)| &string[*shared as usize..]);
    let rest_lengths: Vec<_> = rests().map(|rest| rest.len() as i64).collect();
    numbers::write(&shared, out);
    numbers::write(&rest_lengths, out);
    rests().for_each(|rest| out.extend_from_slice(rest));
}

/// Reads a list of `count` strings.
pub(super) fn read(reader: &mut Reader<'_>, count: usize) -> Option<Strings> {
    let shared = numbers::read(reader, count)?;
    let rest_lengths = numbers::read(reader, count)?;
    let mut rests = reader.bytes(total_of(&rest_lengths)?)?;
    let mut strings = Strings::with_room(count, total_of(&shared)? + rests.len())?;
    let mut previous = 0..0;
    for (shared, rest_length) in shared.into_iter().zip(rest_lengths) {
        let shared = Some(shared as usize).filter(|shared| *shared <= previous.len())?;
        let start = strings.used;
        strings.bytes.copy_within(previous.start..previous.start + shared, start);
        strings.skip(shared);
        strings.extend(rests, rest_length as usize);
        strings.close();
        rests = &rests[rest_length as usize..];
        previous = start..strings.used;
    }
    Some(strings)
}

/// The sum of some lengths, if each is one that a string can have.
fn total_of(lengths: &[i64]) -> Option<usize> {
    let are_possible = lengths.iter().all(|length| (0..=MAX_BYTES as i64).contains(length));
    are_possible.then(|| lengths.iter().sum::<i64>() as usize)
}
