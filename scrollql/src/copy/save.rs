//! COPY TO: writing rows as a CSV file that COPY FROM reads back the same.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use encoding_rs::Encoding;
use scrollql_engine::{Rows, bail};
use scrollql_planner::{CopyTo, CsvFormat};

use crate::csv::{Encoder, encoding_named};
use crate::{Error, Result, ValueRef};

/// Returns how many rows were written. A file that was there is replaced only once all have been.
pub(crate) fn save(copy: &CopyTo, rows: &mut Rows) -> Result<u64> {
    let CopyTo { path, format, .. } = copy;
    let encoding = encoding_named(format.encoding.as_deref())?;
    if let Some(other) = encoding.filter(|own| own.output_encoding() != *own) {
        bail!(Unsupported, "COPY TO cannot write {}", other.name());
    }
    let cannot_write = |error: io::Error| {
        Error::from(error).within(format_args!("cannot write {}", path.display()))
    };
    let mut write_to = |file: &File| write(file, rows, format, encoding, &cannot_write);
    let (target, old) =
        (fs::canonicalize(path).unwrap_or_else(|_| path.clone()), fs::metadata(path).ok());
    // A pipe or a device cannot be replaced.
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return write_to(&File::options().write(true).open(path).map_err(cannot_write)?);
    }
    if old.is_some() {
        let mut start = Vec::new();
        File::options()
            .read(true)
            .write(true)
            .open(path)
            .and_then(|file| file.take(16).read_to_end(&mut start))
            .map_err(cannot_write)?;
        if start == b"ScrollQL format " || start == b"SQLite format 3\0" {
            bail!(InUse, "{} is a database, and COPY will not write over it", path.display());
        }
    }
    let folder =
        target.parent().filter(|own| !own.as_os_str().is_empty()).unwrap_or(Path::new("."));
    folder.metadata().map_err(cannot_write)?;
    let draft = tempfile::Builder::new()
        .make_in(folder, |name| File::create_new(name))
        .map_err(|error| cannot_write(error.kind().into()))?;
    old.into_iter()
        .try_for_each(|old| draft.as_file().set_permissions(old.permissions()))
        .map_err(cannot_write)?;
    let written = write_to(draft.as_file())?;
    draft
        .as_file()
        .sync_all()
        .and_then(|()| draft.persist(&target).map_err(io::Error::from))
        .map_err(cannot_write)?;
    Ok(written)
}

fn write(
    file: &File,
    rows: &mut Rows,
    format: &CsvFormat,
    encoding: Option<&'static Encoding>,
    cannot_write: &dyn Fn(io::Error) -> Error,
) -> Result<u64> {
    let (mut out, mut encoder, mut written) =
        (BufWriter::new(file), Encoder::new(format.clone()), 0);
    let mut write_line = |line: &str| match encoding.map(|own| (own.name(), own.encode(line))) {
        None => out.write_all(line.as_bytes()).map_err(cannot_write),
        Some((_, (bytes, _, false))) => out.write_all(&bytes).map_err(cannot_write),
        Some((name, _)) => {
            bail!(
                InvalidValue,
                "{} has a character that {name} lacks",
                ValueRef::Text(line.trim_end()).quoted()
            )
        }
    };
    if format.has_header {
        write_line(
            encoder.line(rows.fields().iter().map(|field| Ok(ValueRef::Text(field.name()))))?,
        )?;
    }
    while let Some(row) = rows.next()? {
        write_line(encoder.line(row.values())?)?;
        written += 1;
    }
    out.flush().map_err(cannot_write).map(|()| written)
}
