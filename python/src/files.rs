//! The files that this process has open. The engine lets a file be opened once, so its connections share a database.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use pyo3::Python;
use scrollql::{Database, ErrorKind, Options, Session};

use crate::error::Result;
use crate::fork::Process;

/// Held while a file is opened or closed, so that one thread never finds the lock of a file that another is closing.
type OpenFiles = Arc<Mutex<Vec<OpenFile>>>;

/// What a path leads to now. An open file may since have been deleted, or replaced by another.
#[cfg(unix)]
type FileId = [u64; 2];
#[cfg(not(unix))]
type FileId = std::path::PathBuf;

fn id_of(path: &Path) -> std::io::Result<FileId> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        path.metadata().map(|file| [file.dev(), file.ino()])
    }
    #[cfg(not(unix))]
    path.canonicalize()
}

struct OpenFile {
    id: Arc<FileId>,
    database: Database,
    is_read_only: bool,
    leases: usize,
}

/// A share in an open database. It must be dropped after all that came from its session.
pub(crate) struct Lease {
    /// `None` in memory.
    file: Option<(OpenFiles, Arc<FileId>)>,
}

pub(crate) struct Opened {
    pub(crate) session: Session,
    pub(crate) lease: Lease,
}

/// A forked child gets a list of its own. The GIL ensures that no fork happens while `CURRENT` is locked.
fn open_files(_: Python<'_>) -> OpenFiles {
    static CURRENT: Mutex<Option<(Process, OpenFiles)>> = Mutex::new(None);
    let mut current = CURRENT.lock();
    std::mem::forget(current.take_if(|(process, _)| !process.is_current()));
    Arc::clone(&current.get_or_insert_with(|| (Process::current(), OpenFiles::default())).1)
}

/// The options count only for the first connection to a file, except that each connection may be read-only.
pub(crate) fn open(py: Python<'_>, path: &Path, options: &Options) -> Result<Opened> {
    if path == ":memory:" {
        let session = Database::in_memory_with(options).session();
        return Ok(Opened { session, lease: Lease { file: None } });
    }
    let files = open_files(py);
    py.detach(|| {
        let mut open = files.lock();
        let known = id_of(path).ok();
        let position = match open.iter().position(|file| Some(&*file.id) == known.as_ref()) {
            Some(position) => position,
            None => {
                let database = Database::open_with(path, options)?;
                let id = Arc::new(id_of(path).map_err(scrollql::Error::from)?);
                open.push(OpenFile { id, database, is_read_only: options.is_read_only, leases: 0 });
                open.len() - 1
            }
        };
        let file = &mut open[position];
        if file.is_read_only && !options.is_read_only {
            let message = format!(
                "cannot open {} for writing until this process has closed its read-only connections",
                path.display()
            );
            return Err(scrollql::Error::new(ErrorKind::Busy, message).into());
        }
        file.leases += 1;
        let mut session = file.database.session();
        if options.is_read_only && !file.is_read_only {
            session.forbid_writes();
        }
        let lease = Lease { file: Some((Arc::clone(&files), Arc::clone(&file.id))) };
        Ok(Opened { session, lease })
    })
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((files, id)) = &self.file else { return };
        files.lock().retain_mut(|file| {
            file.leases -= usize::from(Arc::ptr_eq(&file.id, id));
            file.leases > 0
        });
    }
}
