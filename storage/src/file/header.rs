//! The first line of a file, which says what it is and which format it has.

use crate::{Error, Result, bail};

pub(crate) const MAGIC: &str = "ScrollQL format ";
/// The header of a file that has held nothing yet. No small damage makes another header into it.
pub(super) const UNFINISHED: &[u8] = b"ScrollQL, still being created\n";

/// A file keeps its format until it is written, so that earlier releases can go on opening it till then.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Format(u64);

impl Format {
    const FIRST: Self = Self(1);
    /// With compressed leaves, collations, and indexes that have expressions or conditions.
    pub(super) const NEWEST: Self = Self(2);

    /// Two formats' headers differ in one byte, so a torn write leaves one or the other.
    pub(super) fn header(self) -> Vec<u8> {
        let mut header = format!("{MAGIC}{}\n", self.0).into_bytes();
        header.resize(UNFINISHED.len(), 0);
        header
    }
}

pub(crate) fn check_header(start: &[u8]) -> Result<Format> {
    let Some(rest) = start.strip_prefix(MAGIC.as_bytes()) else {
        if start.starts_with(b"SQLite format 3\0") {
            bail!(Format, "the file is a SQLite database; `scrollql import` makes a copy of one");
        }
        bail!(Format, "the file is not a ScrollQL database");
    };
    let line = rest.split(|byte| *byte == b'\n').next().unwrap_or_default();
    match str::from_utf8(line).ok().and_then(|digits| digits.parse().ok()).map(Format) {
        Some(format) if format > Format::NEWEST => bail!(
            Format,
            "the file has format version {}, and this ScrollQL reads up to {}; upgrade to open it",
            format.0,
            Format::NEWEST.0
        ),
        Some(format) if format >= Format::FIRST => Ok(format),
        _ => Err(Error::corrupt("the header cannot be read")),
    }
}
