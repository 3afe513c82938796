//! Space for what outgrows memory.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use super::DiskFile;
use crate::{Device, Error, Result};

/// Where [`TemporaryFile`]s are made. The default is the system's temporary folder.
#[derive(Clone, Default)]
pub struct TemporarySpace(Option<Arc<MakeDevice>>);

type MakeDevice = dyn Fn() -> io::Result<Box<dyn Device>> + Send + Sync;

impl TemporarySpace {
    /// Files with no name, on the disk that holds a folder. The system removes each when it is dropped
    /// or the process ends, however that comes about.
    pub fn in_folder(folder: impl Into<PathBuf>) -> Self {
        let folder = folder.into();
        Self::on_devices(move || unnamed_in(&folder))
    }

    /// An empty device for each file, such as one that encrypts it.
    pub fn on_devices<D: Device>(make: impl Fn() -> io::Result<D> + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(move || Ok(Box::new(make()?)))))
    }

    /// An empty file.
    pub fn create(&self) -> Result<TemporaryFile> {
        Ok(TemporaryFile { device: self.device()?, used: 0, size: 0 })
    }

    pub(crate) fn device(&self) -> Result<Box<dyn Device>> {
        Ok(match &self.0 {
            Some(make) => make()?,
            None => Box::new(unnamed_in(&std::env::temp_dir())?),
        })
    }
}

fn unnamed_in(folder: &Path) -> io::Result<DiskFile> {
    tempfile::tempfile_in(folder).map(DiskFile::private).map_err(|error| {
        let message =
            format!("cannot make a temporary file in {}: {}", folder.display(), error.kind());
        io::Error::new(error.kind(), message)
    })
}

impl fmt::Debug for TemporarySpace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TemporarySpace").finish_non_exhaustive()
    }
}

/// An append-only file that is gone when it is dropped.
#[derive(Debug)]
#[doc(hidden)]
pub struct TemporaryFile {
    device: Box<dyn Device>,
    used: u64,
    size: u64,
}

impl TemporaryFile {
    /// Appends some bytes, and says where they are.
    pub fn append(&mut self, bytes: &[u8]) -> Result<Range<u64>> {
        let place = self.used..self.used + bytes.len() as u64;
        if place.end > self.size {
            let size = place.end + place.end / 4;
            self.device.resize(size).map_err(failed)?;
            self.size = size;
        }
        self.device.write(place.start, bytes).map_err(failed)?;
        self.used = place.end;
        Ok(place)
    }

    /// Replaces `bytes` with some that were appended.
    pub fn read(&mut self, place: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.resize((place.end - place.start) as usize, 0);
        self.device.read(place.start, bytes).map_err(failed)
    }
}

fn failed(error: io::Error) -> Error {
    Error::from(error).within("a temporary file")
}
