//! The most that some work has allocated at once, on all threads.
//!
//! Allocations are counted only while a [`Watermark`] is set. Threads contend for the counters, and no other engine's
//! allocations pass through them, so counting during timed runs would slow ScrollQL alone.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

static IS_COUNTING: AtomicBool = AtomicBool::new(false);
/// The bytes allocated less those freed, since counting began.
static GROWTH: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

struct CountingAllocator;

#[global_allocator]
static HEAP: CountingAllocator = CountingAllocator;

#[inline]
fn count(bytes: isize) {
    if IS_COUNTING.load(Relaxed) {
        PEAK.fetch_max(GROWTH.fetch_add(bytes, Relaxed) + bytes, Relaxed);
    }
}

#[expect(unsafe_code)]
// SAFETY: every call is passed on unchanged to the system's allocator, and `count` neither allocates nor panics.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        // SAFETY: the caller has made the same promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        // SAFETY: the caller has made the same promises.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        count(new_size.cast_signed() - layout.size().cast_signed());
        // SAFETY: the caller has made the same promises.
        unsafe { System.realloc(block, layout, new_size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-layout.size().cast_signed());
        // SAFETY: the caller has made the same promises.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Only one can be in use at a time.
pub(crate) struct Watermark(());

impl Watermark {
    pub(crate) fn set() -> Self {
        GROWTH.store(0, Relaxed);
        PEAK.store(0, Relaxed);
        IS_COUNTING.store(true, Relaxed);
        Self(())
    }

    pub(crate) fn peak_bytes(&self) -> usize {
        PEAK.load(Relaxed).cast_unsigned()
    }
}

impl Drop for Watermark {
    fn drop(&mut self) {
        IS_COUNTING.store(false, Relaxed);
    }
}
