//! What surrounds redb's bytes in a file: a header in front, and a checksum trailer behind.
//!
//! redb trusts the pages that it reads, and may panic or loop on a damaged one. So a checksum of each
//! page is kept here, and tested before redb sees the page. The checksums are in memory while the
//! file is written, and are appended as its *checksum trailer* when it is closed. A file that has none, after a
//! crash for one, must be verified whole by redb, and they are learnt again as it reads.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, RwLock};

use super::header::{Format, UNFINISHED, check_header};
use crate::{Device, Error, Result, bail};

pub(crate) const PAGE: usize = 4096;
const PAGE_BYTES: u64 = PAGE as u64;

const TRAILER_MAGIC: &[u8; 8] = b"SQLseal1";
/// The count of pages, a checksum of the trailer, and the magic.
const FOOTER: usize = 8 + 4 + TRAILER_MAGIC.len();
/// In place of the checksum of a page that has been neither read nor written.
const UNKNOWN: u32 = 0;

/// The pages between the header and the trailer, as a device of their own.
#[derive(Debug)]
pub(super) struct ChecksummedDevice {
    device: Box<dyn Device>,
    sums: RwLock<Vec<u32>>,
    /// Whether the device has the trailer now. It is held for every change to the device.
    has_trailer: Mutex<bool>,
    /// The bytes of the device that have been written since the last sync that succeeded.
    unsynced: Mutex<Vec<Range<u64>>>,
    /// Whether every page in use has its checksum in `sums`.
    is_trusted: AtomicBool,
    mode: Mode,
    format: Mutex<Format>,
    is_new: AtomicBool,
    has_changed: AtomicBool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    ReadOnly,
    ReadWrite,
}

impl ChecksummedDevice {
    /// Changes nothing, unless the device is empty or its creation was cut short.
    pub(super) fn open(device: Box<dyn Device>, mode: Mode) -> Result<Self> {
        let size = device.size()?;
        let mut start = vec![0; size.min(64) as usize];
        device.read(0, &mut start)?;
        let is_blank =
            [0, UNFINISHED.len()].contains(&start.len()) && start.iter().all(|b| *b == 0);
        let is_new = is_blank || start.starts_with(UNFINISHED);
        let mut format = Format::NEWEST;
        let (sums, has_trailer) = match (is_new, mode) {
            (true, Mode::ReadOnly) => bail!(Format, "the file is empty"),
            (true, Mode::ReadWrite) => {
                device.resize(UNFINISHED.len() as u64)?;
                device.write(0, UNFINISHED)?;
                device.sync()?;
                (Vec::new(), false)
            }
            (false, _) => {
                format = check_header(&start)?;
                if size < 2 * PAGE_BYTES {
                    return Err(cut_short().into());
                }
                read_trailer(&*device, size)?.map_or((Vec::new(), false), |sums| (sums, true))
            }
        };
        Ok(Self {
            device,
            sums: sums.into(),
            has_trailer: has_trailer.into(),
            unsynced: Mutex::default(),
            is_trusted: has_trailer.into(),
            mode,
            format: format.into(),
            is_new: is_new.into(),
            has_changed: is_new.into(),
        })
    }

    pub(super) fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether this opening has written anything, or tried to.
    pub(super) fn has_changed(&self) -> bool {
        self.has_changed.load(Ordering::Relaxed)
    }

    pub(super) fn has_trailer(&self) -> bool {
        *self.has_trailer.lock()
    }

    /// Returns whether the pages must be verified whole before [`trust`](Self::trust) is called.
    pub(super) fn prepare_to_open(&self) -> Result<bool> {
        let needs_verifying = !self.is_trusted.load(Ordering::Relaxed);
        if needs_verifying {
            self.write_unsynced_again()?;
            let pages = (self.device.size()? / PAGE_BYTES).saturating_sub(1);
            *self.sums.write() = vec![UNKNOWN; pages as usize];
        }
        Ok(needs_verifying)
    }

    /// After a failed sync, a system may go on giving bytes from its cache that it will never store.
    /// Written again, what is verified is what a crash would leave.
    fn write_unsynced_again(&self) -> io::Result<()> {
        let mut unsynced = self.unsynced.lock();
        let size = self.device.size()?;
        for place in unsynced.iter().filter(|place| place.start < size) {
            let mut bytes = vec![0; (place.end.min(size) - place.start) as usize];
            self.device.read(place.start, &mut bytes)?;
            self.device.write(place.start, &bytes)?;
        }
        if unsynced.is_empty() { Ok(()) } else { self.device.sync().map(|()| unsynced.clear()) }
    }

    /// Says that the pages are those of a sound database.
    pub(super) fn trust(&self) -> Result<()> {
        if self.is_new.swap(false, Ordering::Relaxed) {
            self.device.sync()?;
            self.device.write(0, &self.format.lock().header())?;
            self.device.sync()?;
        }
        self.is_trusted.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Durably gives the file the header of the newest format, which holds all that earlier ones do.
    pub(super) fn upgrade_format(&self) -> Result<()> {
        let _changing = self.has_trailer.lock();
        let mut format = self.format.lock();
        if *format < Format::NEWEST {
            self.device.write(0, &Format::NEWEST.header())?;
            self.device.sync()?;
            *format = Format::NEWEST;
        }
        Ok(())
    }

    /// Reads one page, if its checksum is known. Returns false after the last.
    pub(super) fn verify(&self, page: usize) -> Result<bool> {
        let _no_changes = self.has_trailer.lock();
        let sum = self.sums.read().get(page).copied();
        if sum.is_some_and(|sum| sum != UNKNOWN) {
            self.read_pages(page, &mut [0; PAGE])?;
        }
        Ok(sum.is_some())
    }

    fn read_pages(&self, first: usize, bytes: &mut [u8]) -> io::Result<()> {
        if first + bytes.len() / PAGE > self.sums.read().len() {
            return Err(cut_short());
        }
        self.device.read(offset_of(first), bytes)?;
        for (page, bytes) in (first..).zip(bytes.chunks(PAGE)) {
            let found = checksum(bytes);
            let known = self.sums.read().get(page).copied();
            if known == Some(UNKNOWN) {
                self.note(page, found);
            } else if known != Some(found) {
                let offset = offset_of(page);
                return Err(damaged(&format!("the page at byte {offset} fails its checksum")));
            }
        }
        Ok(())
    }

    fn note(&self, page: usize, sum: u32) {
        self.sums.write().get_mut(page).into_iter().for_each(|number| *number = sum);
    }

    /// The whole pages around some bytes.
    fn pages_around(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut pages = vec![0; (offset as usize % PAGE + len).next_multiple_of(PAGE)];
        self.read_pages(page_of(offset), &mut pages).map(|()| pages)
    }

    /// The trailer must be gone for good before a page changes, or a crash would leave a false one.
    fn change(&self, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut has_trailer = self.has_trailer.lock();
        self.has_changed.store(true, Ordering::Relaxed);
        let remove_trailer = || {
            self.device.resize(offset_of(self.sums.read().len()))?;
            self.device.sync()
        };
        let outcome = if *has_trailer { remove_trailer() } else { Ok(()) }.and_then(|()| {
            *has_trailer = false;
            change()
        });
        outcome.inspect_err(|_| self.is_trusted.store(false, Ordering::Relaxed))
    }

    fn write_trailer(&self) -> io::Result<()> {
        let sums = self.sums.read();
        let mut trailer = Vec::from_iter(sums.iter().flat_map(|sum| sum.to_le_bytes()));
        trailer.resize(trailer_bytes(sums.len()) - FOOTER, 0);
        trailer.extend((sums.len() as u64).to_le_bytes());
        trailer.extend(crc32fast::hash(&trailer).to_le_bytes());
        trailer.extend(TRAILER_MAGIC);
        self.device.sync()?;
        self.device.resize(offset_of(sums.len()) + trailer.len() as u64)?;
        self.device.write(offset_of(sums.len()), &trailer)
    }
}

impl Device for ChecksummedDevice {
    fn size(&self) -> io::Result<u64> {
        Ok(self.sums.read().len() as u64 * PAGE_BYTES)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let pages = size.div_ceil(PAGE_BYTES) as usize;
        self.change(|| {
            self.device.resize(offset_of(pages)).map(|()| self.sums.write().resize(pages, UNKNOWN))
        })
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        if is_whole_pages(offset, bytes) {
            return self.read_pages(page_of(offset), bytes);
        }
        let pages = self.pages_around(offset, bytes.len())?;
        bytes.copy_from_slice(&pages[offset as usize % PAGE..][..bytes.len()]);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut widened = None;
        if !is_whole_pages(offset, bytes) {
            widened.insert(self.pages_around(offset, bytes.len())?)[offset as usize % PAGE..]
                [..bytes.len()]
                .copy_from_slice(bytes);
        }
        self.change(|| {
            let start = PAGE_BYTES + offset;
            self.unsynced.lock().push(start..start + bytes.len() as u64);
            self.device.write(start, bytes)?;
            let pages = widened.as_deref().unwrap_or(bytes).chunks(PAGE);
            (page_of(offset)..)
                .zip(pages)
                .for_each(|(page, contents)| self.note(page, checksum(contents)));
            Ok(())
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.change(|| self.device.sync().map(|()| *self.unsynced.lock() = Vec::new()))
    }
}

impl Drop for ChecksummedDevice {
    /// Without a trailer, the file is only slower to open.
    fn drop(&mut self) {
        if self.has_changed() && *self.is_trusted.get_mut() && !*self.has_trailer.get_mut() {
            drop(self.write_trailer());
        }
    }
}

/// The checksums, if the device ends with a sound trailer.
fn read_trailer(device: &dyn Device, size: u64) -> io::Result<Option<Vec<u32>>> {
    let mut footer = [0; FOOTER];
    device.read(size - FOOTER as u64, &mut footer)?;
    let pages = footer.first_chunk().map_or(0, |count| u64::from_le_bytes(*count));
    let pages = pages.min(size / PAGE_BYTES) as usize;
    if !footer.ends_with(TRAILER_MAGIC) || offset_of(pages) + trailer_bytes(pages) as u64 != size {
        return Ok(None);
    }
    let mut trailer = vec![0; trailer_bytes(pages) - FOOTER + 8];
    device.read(offset_of(pages), &mut trailer)?;
    let sums = trailer.as_chunks().0[..pages].iter().map(|sum| u32::from_le_bytes(*sum));
    Ok((footer[8..12] == crc32fast::hash(&trailer).to_le_bytes()).then(|| sums.collect()))
}

fn trailer_bytes(pages: usize) -> usize {
    (pages * 4 + FOOTER).next_multiple_of(PAGE)
}

fn offset_of(page: usize) -> u64 {
    (page as u64 + 1) * PAGE_BYTES
}

fn page_of(offset: u64) -> usize {
    (offset / PAGE_BYTES) as usize
}

fn is_whole_pages(offset: u64, bytes: &[u8]) -> bool {
    offset.is_multiple_of(PAGE_BYTES) && bytes.len().is_multiple_of(PAGE)
}

fn checksum(page: &[u8]) -> u32 {
    crc32fast::hash(page).max(UNKNOWN + 1)
}

fn damaged(how: &str) -> io::Error {
    io::Error::other(Error::corrupt(how))
}

pub(super) fn cut_short() -> io::Error {
    damaged("the file has been cut short")
}
