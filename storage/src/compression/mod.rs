//! The entries of a leaf, in the form that the file stores. `docs/file-format.md` gives the layout.
//!
//! In memory an entry is a key and a record, which both hold the indexed columns, so that neither
//! a search nor a read has to decode anything. In the file the records are stored a column at a
//! time, since the values of one column are alike, and the keys are not stored at all if they can be
//! made again from the records.
//!
//! Compression gives back exactly the bytes it was given, whatever they are. Decompression is safe
//! on any input, and never makes more than [`MAX_BYTES`] of keys or of records.

mod columns;
mod keys;
mod numbers;
mod records;
mod strings;
#[cfg(test)]
mod tests;

pub(crate) use self::strings::Strings;
use crate::file::varint::{self, Reader};

/// The most bytes of keys, and of records, that are compressed together. It limits the number of
/// entries too.
pub(crate) const MAX_BYTES: usize = 8192;

/// The result of [`decompress`].
pub(crate) struct Entries {
    pub(crate) keys: Strings,
    pub(crate) records: Strings,
}

/// Appends one entry or more to `out`. They must be within [`MAX_BYTES`].
pub(crate) fn compress(keys: &[&[u8]], records: &[&[u8]], out: &mut Vec<u8>) {
    varint::push(out, records.len() as u64);
    records::write(records, out);
    keys::write(keys, records, out);
}

/// Reads what [`compress`] wrote, or gives `None` if the bytes are something else.
pub(crate) fn decompress(reader: &mut Reader<'_>) -> Option<Entries> {
    let count = read_count(reader).filter(|count| *count > 0)?;
    let records = records::read(reader, count)?;
    let keys = keys::read(reader, &records)?;
    Some(Entries { keys, records })
}

/// Reads a number of entries, columns or values, none of which can exceed the number of bytes.
fn read_count(reader: &mut Reader<'_>) -> Option<usize> {
    usize::try_from(reader.number()?).ok().filter(|count| *count <= MAX_BYTES)
}
