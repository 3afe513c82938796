//! Opening a file to import: undoing its compression, and finding its format.

use std::fmt;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use scrollql::Result;
use scrollql::csv::Decoded;
use scrollql::engine::bail;

use super::arguments::Choices;
use super::{check_interrupt, progress_bar};
use crate::runner::cannot_read;

/// Data may expand to this size, and beyond it to [`MOST_EXPANSION`] times its own.
const FREE_BYTES: u64 = 64 << 20;
const MOST_EXPANSION: u64 = 200;

/// Files that are opened as data, whatever they begin with.
const TABLE_EXTENSIONS: [&str; 6] = ["csv", "tsv", "jsonl", "ndjson", "parquet", "xlsx"];
const DATABASE: &[u8] = b"ScrollQL format ";
const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FileFormat {
    Csv,
    Json,
    Parquet,
    Xlsx,
    Sqlite,
    Dump,
}

impl fmt::Display for FileFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Csv => "CSV",
            Self::Json => "JSON",
            Self::Parquet => "a Parquet file",
            Self::Xlsx => "a workbook",
            Self::Sqlite => "a SQLite database",
            Self::Dump => "an SQL script",
        })
    }
}

pub(super) struct Input<'p> {
    /// As it was given.
    pub(super) path: &'p Path,
    /// Not compressed, and able to be read more than once.
    pub(super) file: File,
    pub(super) format: FileFormat,
    is_copy: bool,
}

fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

fn is_compressed(start: &[u8]) -> bool {
    start.starts_with(GZIP) || start.starts_with(ZSTD)
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn start_of(mut file: &File) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(4096).read_to_end(&mut start)?;
    file.rewind().map(|()| start)
}

pub(super) fn require_readable(path: &Path) -> Result<()> {
    match path.metadata() {
        Err(error) if !is_standard_input(path) => {
            Err(cannot_read(&path.display().to_string(), error))
        }
        _ => Ok(()),
    }
}

/// A database keeps its meaning under any name, and a missing `orders.csv` is a mistake and not a new database.
pub(super) fn is_data_file(path: &Path) -> bool {
    let extension = extension(path);
    let start = Some(path)
        .filter(|path| path.is_file())
        .and_then(|path| start_of(&File::open(path).ok()?).ok());
    match start {
        Some(start) if start.starts_with(DATABASE) => false,
        _ if TABLE_EXTENSIONS.contains(&extension.as_str()) => true,
        Some(start) if !start.is_empty() => {
            is_compressed(&start)
                || ["json", "tab", "txt"].contains(&extension.as_str())
                || format_by_start(&start).is_some()
        }
        _ => false,
    }
}

/// Fails if so much has come of so little that the file may be meant to fill the disk.
pub(super) fn limit_expansion(compressed: u64, expanded: u64) -> Result<()> {
    if expanded > FREE_BYTES.max(compressed.saturating_mul(MOST_EXPANSION)) {
        bail!(
            Limit,
            "the file expands to over {} MiB and over {MOST_EXPANSION} times its size, which is the limit",
            FREE_BYTES >> 20
        );
    }
    Ok(())
}

fn format_by_start(start: &[u8]) -> Option<FileFormat> {
    let text = String::from_utf8_lossy(start).replace('\r', "");
    let dumps = ["--\n-- PostgreSQL database", "PRAGMA foreign_keys", "BEGIN TRANSACTION;"];
    match start {
        _ if start.starts_with(b"SQLite format 3\0") => Some(FileFormat::Sqlite),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some(FileFormat::Parquet),
        [b'P', b'K', 3, 4, ..] => Some(FileFormat::Xlsx),
        _ => dumps
            .iter()
            .any(|begun| text.trim_start_matches('\u{feff}').starts_with(begun))
            .then_some(FileFormat::Dump),
    }
}

fn refuse_other_formats(start: &[u8]) -> Result<()> {
    let advice = match start {
        _ if is_compressed(start) => "is compressed twice, and the limit is once",
        _ if start.starts_with(b"PGDMP") => {
            "is an archive of pg_dump; `pg_restore -f dump.sql` makes a script of it"
        }
        _ if start.starts_with(b"\xd0\xcf\x11\xe0") => {
            "is an old or an encrypted workbook; save it as plain xlsx"
        }
        _ if start.starts_with(b"\xfd7zXZ") || start.get(4..10) == Some(b"1AY&SY") => {
            "is compressed by xz or bzip2; decompress it first"
        }
        _ if start.starts_with(b"-- MySQL dump") || start.starts_with(b"-- MariaDB dump") => {
            "is a dump of MySQL, which is not supported"
        }
        _ if start.starts_with(DATABASE) => "is a ScrollQL database already",
        _ if start.get(257..262) == Some(b"ustar") => "is a tar archive; extract its files first",
        _ => return Ok(()),
    };
    bail!(Unsupported, "the file {advice}")
}

impl<'p> Input<'p> {
    pub(super) fn open(path: &'p Path) -> Result<Self> {
        let is_pipe = is_standard_input(path) || !path.is_file();
        let opened = if is_pipe { copy_of_pipe(path) } else { File::open(path) };
        let file = opened.map_err(|error| cannot_read(&path.display().to_string(), error))?;
        let mut input = Self { path, file, format: FileFormat::Csv, is_copy: is_pipe };
        let mut start = start_of(&input.file)?;
        if is_compressed(&start) {
            input.file = decompressed(&input.file, &start)?;
            input.is_copy = true;
            start = start_of(&input.file)?;
        }
        refuse_other_formats(&start)?;
        input.format = format_by_start(&start).unwrap_or_else(|| {
            match extension(input.uncompressed_name()).as_str() {
                "json" | "jsonl" | "ndjson" => FileFormat::Json,
                "sql" => FileFormat::Dump,
                "parquet" => FileFormat::Parquet,
                "csv" | "tsv" => FileFormat::Csv,
                _ => {
                    let mut signs = start.iter().filter(|byte| !byte.is_ascii_whitespace());
                    let is_json = matches!(
                        [signs.next(), signs.next()],
                        [Some(b'{'), Some(b'"')] | [Some(b'['), Some(b'{')]
                    );
                    if is_json { FileFormat::Json } else { FileFormat::Csv }
                }
            }
        });
        Ok(input)
    }

    pub(super) fn uncompressed_name(&self) -> &'p Path {
        match self.path.file_stem() {
            Some(stem) if ["gz", "zst", "zstd"].contains(&extension(self.path).as_str()) => {
                Path::new(stem)
            }
            _ => self.path,
        }
    }

    pub(super) fn table_name(&self, choices: &Choices) -> Result<String> {
        let stem = self.uncompressed_name().file_stem().filter(|stem| *stem != "-");
        match choices.table.clone().or(stem.map(|stem| stem.to_string_lossy().into())) {
            Some(name) => Ok(name),
            None => bail!(Invalid, "the table needs a name; give it with --table"),
        }
    }

    /// The file from its start, as UTF-8 even if its byte-order mark says otherwise, with its progress shown.
    pub(super) fn text(&self, activity: &'static str) -> Result<BufReader<impl Read>> {
        (&self.file).rewind()?;
        let bar = progress_bar(self.file.metadata()?.len()).with_message(activity);
        Ok(BufReader::new(Decoded::new(bar.wrap_read(&self.file), None)))
    }

    /// For a reader that must open the file by itself.
    pub(super) fn with_path<T>(mut self, read: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        if !self.is_copy {
            return read(self.path);
        }
        let mut named = tempfile::NamedTempFile::new()?;
        io::copy(&mut self.file, &mut named)?;
        read(named.path())
    }
}

fn copy_of_pipe(path: &Path) -> io::Result<File> {
    let mut source: Box<dyn Read> =
        if is_standard_input(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut source, &mut copy).map(|_| copy)
}

/// The limit is checked against what has been read so far, so that it is met early.
fn decompressed(file: &File, start: &[u8]) -> Result<File> {
    const STEP_BYTES: u64 = 1 << 20;
    let bar = progress_bar(file.metadata()?.len()).with_message("decompressing");
    let mut decoder = decoder(bar.wrap_read(file), start)?;
    let mut copy = tempfile::tempfile()?;
    let mut expanded = 0;
    loop {
        check_interrupt()?;
        match io::copy(&mut decoder.by_ref().take(STEP_BYTES), &mut copy) {
            Ok(0) => return Ok(copy),
            Ok(length) => expanded += length,
            Err(error) => {
                return Err(scrollql::Error::from(error).within("cannot decompress the file"));
            }
        }
        limit_expansion(bar.position(), expanded)?;
    }
}

#[cfg(feature = "compression")]
fn decoder<'r>(compressed: impl Read + 'r, start: &[u8]) -> Result<Box<dyn Read + 'r>> {
    if start.starts_with(GZIP) {
        return Ok(Box::new(flate2::read::MultiGzDecoder::new(compressed)));
    }
    Ok(Box::new(zstd::Decoder::new(compressed)?))
}

#[cfg(not(feature = "compression"))]
fn decoder(_: impl Read, _: &[u8]) -> Result<io::Empty> {
    bail!(Unsupported, "the file is compressed, which needs a build with the default features")
}
