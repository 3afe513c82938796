//! One table's rows as a numbered list, after its filter and sort.

use std::sync::Arc;

use scrollql_engine::storage::Key;
use scrollql_engine::{
    Bindings, Context, Freshness, Parameter, Reservation, Result, Snapshot, ValueRef,
};

use super::ResolvedScan;
use super::offset_set::OffsetSet;
use super::reader::{Reader, SortKeys};
use crate::support::batch_keys::encode_row;
use crate::support::external_sort::{Ordinals, Sorter};

/// Members are found by batches while at least so many more are to be passed over.
const LEAST_SKIPPED: u64 = 128;

/// Maps the number of a *member*, a row that passes the filter, to its offset in the reader. The
/// filter is run only as far as the members asked for, and no row is ever copied.
pub(crate) struct Factor {
    pub(super) reader: Reader,
    members: Members,
    memory: Reservation,
    context: Context,
    /// The offset to go back to on resuming.
    paused_on: Option<u64>,
}

enum Members {
    /// Every entry, so a member's number is its offset.
    All,
    Filtered {
        passed: OffsetSet,
        scanned: u64,
    },
    /// `None` until the sort is done.
    Sorted(Option<Ordinals>),
}

impl Members {
    fn unknown(source: &ResolvedScan) -> Self {
        if source.is_sorted() {
            Self::Sorted(None)
        } else if source.is_filtered() {
            Self::Filtered { passed: OffsetSet::default(), scanned: 0 }
        } else {
            Self::All
        }
    }
}

/// What can be said of a member without reading anything more.
pub(crate) enum Known {
    At(u64),
    PastTheEnd,
    NotYet,
}

impl Factor {
    pub(crate) fn new(source: &Arc<ResolvedScan>, context: &Context) -> Self {
        Self {
            reader: Reader::new(source, context),
            members: Members::unknown(source),
            memory: context.reservation(),
            context: context.clone(),
            paused_on: None,
        }
    }

    pub(crate) fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.reader.open(snapshot)
    }

    pub(crate) fn close(&mut self) {
        self.forget();
        self.reader.close();
    }

    pub(crate) fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let outcome = self.reader.bind(bindings);
        if !matches!(outcome, Ok(Freshness::Fresh)) {
            self.forget();
        }
        outcome
    }

    pub(crate) fn unbind(&mut self, parameters: &[Parameter]) {
        self.reader.unbind(parameters);
        self.forget();
    }

    pub(crate) fn pause(&mut self) {
        self.paused_on = self.reader.current();
        self.reader.release();
    }

    pub(crate) fn resume(&mut self) -> Result<()> {
        self.paused_on.map_or(Ok(()), |offset| self.reader.deliver(offset))
    }

    #[inline]
    pub(crate) fn deliver(&mut self, offset: u64) -> Result<()> {
        self.reader.deliver(offset)
    }

    #[inline]
    pub(crate) fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.reader.column(index)
    }

    /// The offset of member `n`. Finding it may move the reader.
    pub(crate) fn nth(&mut self, n: u64) -> Result<Option<u64>> {
        self.find_members_through(n)?;
        Ok(match self.known(n)? {
            Known::At(offset) => Some(offset),
            Known::PastTheEnd | Known::NotYet => None,
        })
    }

    pub(crate) fn known(&mut self, n: u64) -> Result<Known> {
        let entries = self.reader.len()?;
        let offset = match &mut self.members {
            Members::All => (n < entries).then_some(n),
            Members::Filtered { passed, scanned } if n < passed.len() || *scanned == entries => {
                passed.nth(n)
            }
            Members::Sorted(Some(offsets)) => offsets.get(n)?,
            Members::Filtered { .. } | Members::Sorted(None) => return Ok(Known::NotYet),
        };
        Ok(offset.map_or(Known::PastTheEnd, Known::At))
    }

    /// How many members there are. The reader is left where it was.
    pub(crate) fn count(&mut self) -> Result<u64> {
        let current = self.reader.current();
        self.find_members_through(u64::MAX)?;
        if let Some(offset) = current.filter(|_| current != self.reader.current()) {
            self.reader.deliver(offset)?;
        }
        match &self.members {
            Members::All => self.reader.len(),
            Members::Filtered { passed, .. } => Ok(passed.len()),
            Members::Sorted(offsets) => Ok(offsets.as_ref().map_or(0, Ordinals::len) as u64),
        }
    }

    fn forget(&mut self) {
        self.members = Members::unknown(&self.reader.source);
        self.memory.release();
        self.paused_on = None;
    }

    fn find_members_through(&mut self, n: u64) -> Result<()> {
        let entries = self.reader.len()?;
        match &mut self.members {
            Members::Filtered { passed, scanned } => {
                // A batch would test entries past member `n`, so it stops short of that.
                while *scanned < entries
                    && n.saturating_sub(passed.len()) >= LEAST_SKIPPED
                    && self.reader.suits_batches()
                {
                    let most = (n - passed.len()).min(entries - *scanned);
                    let tested =
                        self.reader.read_batch(*scanned..*scanned + most, std::iter::empty())?;
                    self.memory.grow_to(passed.size())?;
                    passed.extend(tested.passed());
                    *scanned = tested.offsets.end;
                }
                while passed.len() <= n && *scanned < entries {
                    *scanned = self.reader.pass_rejected(*scanned)?;
                    if *scanned == entries {
                        break;
                    }
                    // The member that was asked for is about to be read.
                    let test = if passed.len() == n { Reader::test } else { Reader::accepts };
                    if test(&mut self.reader, *scanned)? {
                        self.memory.grow_to(passed.size())?;
                        passed.extend(std::iter::once(*scanned));
                    }
                    *scanned += 1;
                }
            }
            Members::Sorted(None) => self.members = self.sort(entries)?,
            Members::All | Members::Sorted(Some(_)) => {}
        }
        Ok(())
    }

    fn sort(&mut self, entries: u64) -> Result<Members> {
        let mut sorter = Sorter::new(&self.context);
        let mut key = Key::new();
        let mut start = 0;
        while start < entries
            && let Some(keys) = self.reader.read_sort_keys(start..entries)?
        {
            let SortKeys { entries: tested, values } = keys;
            for (row, offset) in tested.passed().enumerate() {
                encode_row(&values, row, self.reader.source.sort_orders(), &mut key)?;
                sorter.push_ordinal(&key, offset)?;
            }
            start = tested.offsets.end;
        }
        for offset in start..entries {
            if self.reader.test(offset)? {
                self.reader.sort_key(&mut key)?;
                sorter.push_ordinal(&key, offset)?;
            }
        }
        Ok(Members::Sorted(Some(Ordinals::new(sorter, &self.context)?)))
    }
}
