//! COPY TO: writing rows as a CSV file that COPY FROM reads back the same.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use encoding_rs::Encoding;
use scrollql_engine::{Rows, bail};
use scrollql_planner::{CopyTo, CsvFormat};

use super::encoding_of;
use crate::{Error, Result, ValueRef};

/// Returns how many rows were written. A file that was there is replaced only once all have been.
pub(crate) fn save(copy: &CopyTo, rows: &mut Rows) -> Result<u64> {
    let CopyTo { path, format, .. } = copy;
    let encoding = encoding_of(format)?;
    if let Some(other) = encoding.filter(|own| own.output_encoding() != *own) {
        bail!(Unsupported, "COPY TO cannot write {}", other.name());
    }
    let cannot_write = |error: io::Error| {
        Error::from(error).within(format_args!("cannot write {}", path.display()))
    };
    let mut write_to = |file: &File| {
        let mut writer = Writer {
            out: BufWriter::new(file),
            format,
            encoding,
            line: String::new(),
            field: String::new(),
        };
        writer.all(rows, &cannot_write)
    };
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
        if start.starts_with(b"redb\x1A") || start == b"SQLite format 3\0" {
            bail!(InUse, "{} is a database, and COPY will not write over it", path.display());
        }
    }
    let folder =
        target.parent().filter(|own| !own.as_os_str().is_empty()).unwrap_or(Path::new("."));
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

struct Writer<'a> {
    out: BufWriter<&'a File>,
    format: &'a CsvFormat,
    encoding: Option<&'static Encoding>,
    line: String,
    field: String,
}

impl Writer<'_> {
    fn all(&mut self, rows: &mut Rows, cannot_write: &dyn Fn(io::Error) -> Error) -> Result<u64> {
        if self.format.has_header {
            self.row(
                rows.fields().iter().map(|field| Ok(ValueRef::Text(field.name()))),
                cannot_write,
            )?;
        }
        let mut written = 0;
        while let Some(row) = rows.next()? {
            self.row(row.values(), cannot_write)?;
            written += 1;
        }
        self.out.flush().map_err(cannot_write).map(|()| written)
    }

    fn row<'v>(
        &mut self,
        values: impl Iterator<Item = Result<ValueRef<'v>>>,
        cannot_write: &dyn Fn(io::Error) -> Error,
    ) -> Result<()> {
        self.line.clear();
        for (position, value) in values.enumerate() {
            self.line.extend((position > 0).then_some(char::from(self.format.delimiter)));
            self.push(value?);
        }
        self.line.push('\n');
        let Some(encoding) = self.encoding else {
            return self.out.write_all(self.line.as_bytes()).map_err(cannot_write);
        };
        match encoding.encode(&self.line) {
            (bytes, _, false) => self.out.write_all(&bytes).map_err(cannot_write),
            _ => bail!(
                InvalidValue,
                "{} has a character that {} lacks",
                ValueRef::Text(self.line.trim_end()).quoted(),
                encoding.name()
            ),
        }
    }

    fn push(&mut self, value: ValueRef<'_>) {
        if value.is_null() {
            return self.line.push_str(&self.format.null);
        }
        self.field.clear();
        write!(self.field, "{value}").expect("writing to memory does not fail");
        let [delimiter, quote] = [self.format.delimiter, self.format.quote].map(char::from);
        // A byte-order mark at the start of the file would be taken off.
        if self.field.is_empty()
            || self.field == self.format.null
            || self.field.contains([delimiter, quote, '\r', '\n', '\u{FEFF}'])
        {
            let doubled = self
                .field
                .chars()
                .flat_map(|own| std::iter::repeat_n(own, 1 + usize::from(own == quote)));
            self.line.extend(std::iter::once(quote).chain(doubled).chain([quote]));
        } else {
            self.line.push_str(&self.field);
        }
    }
}
