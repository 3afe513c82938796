//! Where a database's bytes are kept, when that is not an ordinary file.

use std::fmt::Debug;
use std::io;

/// Something that reads and writes bytes as a file does, from several threads at once: see
/// [`Store::open_on`](crate::Store::open_on). Wrap a file in one to encrypt it, slow it down or
/// make it fail.
pub trait Device: Debug + Send + Sync + 'static {
    /// How many bytes it has.
    fn size(&self) -> io::Result<u64>;

    /// Cuts it short, or extends it with zeros.
    fn resize(&self, size: u64) -> io::Result<()>;

    /// Fills all of `bytes`.
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes`, within the size.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Returns once all that has been written would survive a crash.
    fn sync(&self) -> io::Result<()>;
}
