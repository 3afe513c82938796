//! The most that some work has allocated at once, on all threads.

use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// Only one can be in use at a time.
pub(crate) struct Watermark {
    before: usize,
}

impl Watermark {
    pub(crate) fn set() -> Self {
        HEAP.reset_peak_usage();
        Self { before: HEAP.current_usage() }
    }

    pub(crate) fn peak_bytes(&self) -> usize {
        HEAP.peak_usage().saturating_sub(self.before)
    }
}
