//! The fields of a timestamp, read from its word with no calendar. `docs/file-format.md` gives the layout.

/// The word of a timestamp.
#[derive(Clone, Copy)]
pub(in crate::expr) struct PackedMoment(pub(in crate::expr) i64);

const TIME_BITS: u32 = 37;

impl PackedMoment {
    /// The start of the day that has this word as a date.
    #[inline]
    pub(in crate::expr) fn of_date(date: i64) -> Self {
        Self(date << TIME_BITS)
    }

    #[inline]
    pub(in crate::expr) fn midnight(year: i64, month: i64, day: i64) -> Self {
        Self::of_date(year << 9 | month << 5 | day)
    }

    /// The word of its date.
    #[inline]
    pub(in crate::expr) fn date(self) -> i64 {
        self.0 >> TIME_BITS
    }

    #[inline]
    pub(in crate::expr) fn year(self) -> i64 {
        self.date() >> 9
    }

    #[inline]
    pub(in crate::expr) fn month(self) -> i64 {
        self.date() >> 5 & 15
    }

    #[inline]
    pub(in crate::expr) fn day(self) -> i64 {
        self.date() & 31
    }

    /// Since midnight.
    #[inline]
    pub(in crate::expr) fn microseconds(self) -> i64 {
        self.0 & ((1 << TIME_BITS) - 1)
    }
}
