//! A stand-in for a disk.

use std::io;
use std::sync::{Arc, RwLock};
use std::time::Duration;

use scrollql::storage::Device;

/// Bytes in memory that take a set time to read, however many threads read at once. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct SlowDevice {
    bytes: Arc<RwLock<Vec<u8>>>,
    latency: Duration,
}

impl SlowDevice {
    /// The same bytes, behind another delay for each read.
    pub fn with_latency(&self, latency: Duration) -> Self {
        Self { bytes: self.bytes.clone(), latency }
    }
}

const POISONED: &str = "no holder of the lock panics";

impl Device for SlowDevice {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.read().expect(POISONED).len() as u64)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.bytes.write().expect(POISONED).resize(size as usize, 0);
        Ok(())
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        std::thread::sleep(self.latency);
        let stored = self.bytes.read().expect(POISONED);
        bytes.copy_from_slice(&stored[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut stored = self.bytes.write().expect(POISONED);
        stored[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
