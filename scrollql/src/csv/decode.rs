//! Bytes to UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use scrollql_engine::bail;

use crate::Result;

/// The encoding of a name, unless that is UTF-8.
pub(crate) fn encoding_named(name: Option<&str>) -> Result<Option<&'static Encoding>> {
    let Some(name) = name else { return Ok(None) };
    match Encoding::for_label_no_replacement(
        name.to_lowercase().replace("win1", "windows-1").as_bytes(),
    ) {
        Some(encoding) => Ok(Some(encoding).filter(|encoding| *encoding != UTF_8)),
        None => bail!(UnknownName, "no encoding named {name}"),
    }
}

/// A byte-order mark overrides `encoding`. Bytes that claim to be UTF-8 already are passed on as they
/// are, so that a mistake in them is reported and not replaced.
pub(crate) fn decoded(bytes: impl Read, encoding: Option<&'static Encoding>) -> impl BufRead {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(encoding).bom_override(true).strip_bom(true).utf8_passthru(true);
    BufReader::with_capacity(64 << 10, builder.build(bytes))
}

/// Reads as much of a file as it takes to tell its encoding. `None` is UTF-8, or what a byte-order
/// mark says, or a file that reading as UTF-8 will show the fault of.
pub(super) fn detect(mut file: impl Read) -> Result<Option<&'static Encoding>> {
    let mut chunk = Vec::new();
    let mut read_more = |chunk: &mut Vec<u8>| -> io::Result<usize> {
        (&mut file).take(64 << 10).read_to_end(chunk)
    };
    read_more(&mut chunk)?;
    refuse_other_formats(&chunk)?;
    if Encoding::for_bom(&chunk).is_some() {
        return Ok(None);
    }
    // Digits, delimiters and line ends have a zero byte in UTF-16, whatever the language.
    let zeros = |first| chunk.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > chunk.len() / 20 && odd > 4 * even => return Ok(Some(UTF_16LE)),
        (even, odd) if even > chunk.len() / 20 && even > 4 * odd => return Ok(Some(UTF_16BE)),
        _ => {}
    }
    let mut census = Census::default();
    loop {
        // A character that is cut short waits for the next chunk.
        let whole = chunk.iter().rposition(u8::is_ascii).map_or(chunk.len(), |last| last + 1);
        census.add(chunk.drain(..whole).as_slice());
        if read_more(&mut chunk)? == 0 {
            census.add(&chunk);
            return Ok(census.is_western().then_some(WINDOWS_1252));
        }
    }
}

fn refuse_other_formats(start: &[u8]) -> Result<()> {
    let kind = match start {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => "a workbook or an archive",
        [0x1F, 0x8B, ..] | [0x28, 0xB5, 0x2F, 0xFD, ..] => "compressed",
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => "UTF-32",
        [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet",
        [b'{', b'"', ..] | [b'[', b'{', ..] | [b'[' | b'{', b'\r' | b'\n', ..] => "JSON",
        _ if start.starts_with(b"ScrollQL format ") => "a ScrollQL database",
        _ => return Ok(()),
    };
    bail!(MalformedInput, "the file is {kind}, and must first be saved as CSV in UTF-8")
}

/// Counts what lies beyond ASCII.
#[derive(Default)]
struct Census {
    utf8_characters: usize,
    other_bytes: usize,
    high_bytes: usize,
    /// Those that are three or more in a row, as whole words of other scripts are.
    high_bytes_in_words: usize,
    has_unassigned_byte: bool,
}

impl Census {
    fn add(&mut self, bytes: &[u8]) {
        if bytes.is_ascii() {
            return;
        }
        for run in bytes.split(u8::is_ascii).filter(|run| !run.is_empty()) {
            self.high_bytes += run.len();
            let is_word = run.len() >= 3 && run.iter().any(|byte| *byte != run[0]);
            self.high_bytes_in_words += if is_word { run.len() } else { 0 };
            self.has_unassigned_byte |=
                run.iter().any(|byte| [0x81, 0x8D, 0x8F, 0x90, 0x9D].contains(byte));
            match str::from_utf8(run) {
                Ok(text) => self.utf8_characters += text.chars().count(),
                Err(_) => self.other_bytes += run.len(),
            }
        }
    }

    /// Western text is hardly ever UTF-8 by chance, so a file with much of both is a mixture.
    fn is_western(&self) -> bool {
        !self.has_unassigned_byte
            && self.other_bytes > 100 * self.utf8_characters
            && 2 * self.high_bytes_in_words < self.high_bytes
    }
}
