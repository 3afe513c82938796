//! A stand-in for a disk.

use std::io;
use std::time::Duration;

use scrollql::storage::{Device, MemoryDevice};

/// Bytes in memory that take a set time to read, however many threads read at once. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct SlowDevice {
    bytes: MemoryDevice,
    latency: Duration,
}

impl SlowDevice {
    /// The same bytes, behind another delay for each read.
    pub fn with_latency(&self, latency: Duration) -> Self {
        Self { bytes: self.bytes.clone(), latency }
    }
}

impl Device for SlowDevice {
    fn size(&self) -> io::Result<u64> {
        self.bytes.size()
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.bytes.resize(size)
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        std::thread::sleep(self.latency);
        self.bytes.read(offset, bytes)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.bytes.write(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
