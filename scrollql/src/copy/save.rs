//! COPY TO: finding out what a path leads to, and writing it in the way that loses the least.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use scrollql_engine::{Environment, bail};
use scrollql_planner::{CopyTo, FileKind};
use scrollql_storage::Draft;

use crate::{ErrorKind, Result, Rows, csv};

/// Returns how many rows were written. A file that was there is changed only once all have been computed.
pub(crate) fn save(
    copy: &CopyTo,
    rows: &mut Rows,
    #[cfg_attr(not(feature = "parquet"), expect(unused_variables))] environment: &Environment,
) -> Result<u64> {
    let write = |out: &mut dyn Write| match copy.kind {
        FileKind::Csv => csv::write(rows, &copy.format, out),
        FileKind::JsonLines => super::json_lines::write(rows, out),
        #[cfg(feature = "parquet")]
        FileKind::Parquet => {
            super::parquet::write(rows, out, &environment.memory, &environment.cancel)
        }
        _ => bail!(Unsupported, "this build cannot write Parquet; it needs the feature `parquet`"),
    };
    write_path(&copy.path, write).map_err(|error| match error.kind() {
        ErrorKind::Io => error.within(format_args!("cannot write {}", copy.path.display())),
        _ => error,
    })
}

fn write_path(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<u64>) -> Result<u64> {
    let old = fs::metadata(path).ok();
    let is_stream = old.as_ref().is_some_and(|old| !old.is_file());
    match descriptor_of(path) {
        // Opened anew, these would have a position of their own, and write over the program's output.
        Some(1) => return write(&mut io::stdout().lock()),
        Some(2) => return write(&mut io::stderr().lock()),
        _ if is_stream => return write(&mut File::options().write(true).open(path)?),
        Some(_) => {
            refuse_database(path)?;
            return write(&mut File::options().append(true).open(path)?);
        }
        None if old.is_some() => refuse_database(path)?,
        None => {}
    }
    if path.is_symlink() {
        // The link stays, and so does the file that others may know by other links.
        let mut draft = tempfile::tempfile()?;
        let written = write(&mut draft)?;
        draft.rewind()?;
        let mut target = File::create(path)?;
        io::copy(&mut draft, &mut target)?;
        target.sync_all()?;
        return Ok(written);
    }
    let draft = Draft::new(path, old.map(|old| old.permissions()))?;
    let written = write(&mut draft.file())?;
    draft.replace()?;
    Ok(written)
}

/// The number of the open file that a path such as `/dev/stdout` or `/dev/fd/3` stands for, through any
/// links.
fn descriptor_of(path: &Path) -> Option<u32> {
    const MOST_LINKS: usize = 40;
    let own_descriptors = fs::canonicalize("/dev/fd").ok()?;
    let mut path = std::path::absolute(path).ok()?;
    for _ in 0..MOST_LINKS {
        let folder = fs::canonicalize(path.parent()?).ok()?;
        if folder == own_descriptors {
            return path.file_name()?.to_str()?.parse().ok();
        }
        path = folder.join(fs::read_link(&path).ok()?);
    }
    None
}

/// This also fails for a file that may not be written, which a draft could otherwise replace.
fn refuse_database(path: &Path) -> Result<()> {
    let mut start = Vec::new();
    File::options().read(true).write(true).open(path)?.take(16).read_to_end(&mut start)?;
    if start == b"ScrollQL format " || start == b"SQLite format 3\0" {
        bail!(InUse, "{} is a database, and COPY will not write over it", path.display());
    }
    Ok(())
}
