//! Space on disk for what outgrows memory.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use crate::{Error, Result};

/// An append-only file with no name, so the system removes it when it is dropped or the process
/// ends, however that comes about.
#[derive(Debug)]
pub struct TemporaryFile {
    file: File,
    size: u64,
}

impl TemporaryFile {
    /// An empty one, on the disk that holds a folder.
    pub fn create_in(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|error| {
            Error::from(error)
                .within(format_args!("cannot make a temporary file in {}", folder.display()))
        })?;
        Ok(Self { file, size: 0 })
    }

    /// Appends some bytes, and says where they are.
    pub fn append(&mut self, bytes: &[u8]) -> Result<Range<u64>> {
        let start = self.size;
        self.file
            .seek(SeekFrom::Start(start))
            .and_then(|_| self.file.write_all(bytes))
            .map_err(failed)?;
        self.size += bytes.len() as u64;
        Ok(start..self.size)
    }

    /// Replaces `bytes` with some that were appended.
    pub fn read(&mut self, place: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.resize((place.end - place.start) as usize, 0);
        self.file
            .seek(SeekFrom::Start(place.start))
            .and_then(|_| self.file.read_exact(bytes))
            .map_err(failed)
    }
}

fn failed(error: io::Error) -> Error {
    Error::from(error).within("a temporary file")
}
