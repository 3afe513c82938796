//! Sorted runs of index entries in a temporary file, and their merge.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use super::pending::Entry;
use crate::file::varint::{self, Reader};
use crate::{Error, ErrorKind, Result, TemporaryFile};

/// A merge holds about this much of each run in memory.
pub(super) const BLOCK_BYTES: usize = 16 << 10;

pub(super) struct SortedRuns {
    file: TemporaryFile,
    /// Where the blocks of each run are.
    runs: Vec<VecDeque<Range<u64>>>,
}

/// A run that is being read. The first fields order runs by their next entries.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct RunHead {
    key: Vec<u8>,
    run: usize,
    row: u64,
    block: Vec<u8>,
    /// Where in the block the record starts.
    record_start: usize,
    /// Where it ends, and the next entry starts.
    record_end: usize,
}

impl SortedRuns {
    pub(super) fn new(file: TemporaryFile) -> Self {
        Self { file, runs: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.runs.len()
    }

    /// Adds a run of entries that are in key order. After a failure, the earlier runs are as they were.
    pub(super) fn push<'e>(&mut self, entries: impl Iterator<Item = Entry<'e>>) -> Result<()> {
        let mut run = VecDeque::new();
        let mut block = Vec::new();
        let mut entries = entries.peekable();
        while let Some(Entry { key, record, row }) = entries.next() {
            for number in [row, key.len() as u64, record.len() as u64] {
                varint::push(&mut block, number);
            }
            block.extend_from_slice(key);
            block.extend_from_slice(record);
            if block.len() >= BLOCK_BYTES || entries.peek().is_none() {
                run.push_back(self.file.append(&block)?);
                block.clear();
            }
        }
        self.runs.push(run);
        Ok(())
    }

    /// Visits all the entries in key order. Those with equal keys come in the order of their runs.
    pub(super) fn merge(mut self, mut visit: impl FnMut(Entry<'_>) -> Result<()>) -> Result<()> {
        let mut heads = BinaryHeap::new();
        for run in 0..self.runs.len() {
            let mut head = Box::new(RunHead { run, ..RunHead::default() });
            if self.advance(&mut head)? {
                heads.push(Reverse(head));
            }
        }
        while let Some(mut first) = heads.peek_mut() {
            let Reverse(head) = &mut *first;
            let record = &head.block[head.record_start..head.record_end];
            visit(Entry { key: &head.key, record, row: head.row })?;
            if !self.advance(head)? {
                PeekMut::pop(first);
            }
        }
        Ok(())
    }

    /// Returns false at the end of the run.
    fn advance(&mut self, head: &mut RunHead) -> Result<bool> {
        if head.record_end == head.block.len() {
            let Some(place) = self.runs[head.run].pop_front() else { return Ok(false) };
            self.file.read(place, &mut head.block)?;
            head.record_end = 0;
        }
        match head.read_entry() {
            Some(()) => Ok(true),
            None => Err(Error::new(ErrorKind::Io, "a temporary file has been damaged")),
        }
    }
}

impl RunHead {
    fn read_entry(&mut self) -> Option<()> {
        let mut reader = Reader::new(&self.block[self.record_end..]);
        self.row = reader.number()?;
        let key_length = reader.number()? as usize;
        let record_length = reader.number()? as usize;
        reader.bytes(key_length)?.clone_into(&mut self.key);
        reader.bytes(record_length)?;
        self.record_end = self.block.len() - reader.len();
        self.record_start = self.record_end - record_length;
        Some(())
    }
}
