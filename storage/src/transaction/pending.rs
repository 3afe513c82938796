//! Entries held back so that they reach their tree in key order.

use std::cell::Cell;
use std::hint::black_box;

use super::Transaction;
use crate::encoding::sort_strings_in_parts;
use crate::tree::PAGE_BYTES;
use crate::{
    CancelToken, Error, ErrorKind, Index, Key, Place, Record, RecordWriter, Result, Table,
};

/// Appending leaves the last leaf of a tree as it is, so appending less than this would make many sparse ones.
const MIN_APPENDED_BYTES: usize = 16 * PAGE_BYTES;

/// Keys with their records, and the number of the row that each came from.
#[derive(Default)]
pub(super) struct Pending {
    /// A [`Header`], a key and a record for each entry. They lie together so that reading the entries in
    /// another order misses the processor's cache once for each.
    bytes: Vec<u8>,
    last_start: usize,
    /// Whether some key is less than the one before it.
    has_descent: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) key: &'a [u8],
    pub(super) record: &'a [u8],
    pub(super) row: u64,
}

/// The row's number, the length of the key and the length of the record.
struct Header(u128);

impl Header {
    const BYTES: usize = size_of::<Self>();

    #[inline]
    fn of(Entry { key, record, row }: Entry<'_>) -> Self {
        Self(u128::from(row) << 64 | (key.len() as u128) << 32 | record.len() as u128)
    }

    /// The entry whose key and record are at the start of some bytes.
    #[inline]
    fn entry_in(self, bytes: &[u8]) -> Entry<'_> {
        let (key, rest) = bytes.split_at((self.0 >> 32) as u32 as usize);
        Entry { key, record: &rest[..self.0 as u32 as usize], row: (self.0 >> 64) as u64 }
    }
}

impl Pending {
    /// The memory that the entries fill.
    pub(super) fn size(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub(super) fn push(&mut self, entry: Entry<'_>) {
        if !self.has_descent && !self.bytes.is_empty() {
            self.has_descent = entry.key < self.at(self.last_start).key;
        }
        self.last_start = self.bytes.len();
        self.bytes.extend_from_slice(&Header::of(entry).0.to_ne_bytes());
        self.bytes.extend_from_slice(entry.key);
        self.bytes.extend_from_slice(entry.record);
    }

    /// Adds an entry that can break no key, and so needs no row to be named by.
    pub(super) fn push_record(&mut self, key: &[u8], record: &[u8]) {
        self.push(Entry { key, record, row: 0 });
    }

    #[inline]
    fn at(&self, start: usize) -> Entry<'_> {
        let (header, rest) =
            self.bytes[start..].split_first_chunk().expect("an entry begins with a header");
        Header(u128::from_ne_bytes(*header)).entry_in(rest)
    }

    fn starts(&self) -> impl Iterator<Item = usize> {
        let next = |start: &usize| {
            let Entry { key, record, .. } = self.at(*start);
            (*start < self.last_start).then(|| start + Header::BYTES + key.len() + record.len())
        };
        std::iter::successors((!self.bytes.is_empty()).then_some(0), next)
    }

    /// Removes every entry, and keeps the memory.
    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.has_descent = false;
    }

    /// Whether the entries came in key order.
    pub(super) fn is_sorted(&self) -> bool {
        !self.has_descent
    }

    /// The entries in the order that they came in.
    pub(super) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.starts().map(|start| self.at(start))
    }

    /// Entries with equal keys stay in the order that they came in.
    pub(super) fn in_key_order<'p>(
        &'p self,
        threads: usize,
        cancel: &CancelToken,
    ) -> Result<impl Iterator<Item = Entry<'p>> + use<'p>> {
        const READ_AHEAD: usize = 16;
        let starts = match self.is_sorted() {
            true => self.starts().collect(),
            false => {
                sort_strings_in_parts(self.starts(), |start| self.at(start).key, threads, &|| {
                    cancel.check()
                })?
            }
        };
        Ok((0..starts.len()).map(move |position| {
            // These loads overlap, where those of the entries themselves would each wait for the last.
            if position % READ_AHEAD == 0 {
                let ahead = starts[position..].iter().take(READ_AHEAD);
                black_box(ahead.fold(0, |all, start| all | self.bytes[start + Header::BYTES - 1]));
            }
            self.at(starts[position])
        }))
    }

    /// The entry from the lowest-numbered row, which is the one to report.
    pub(super) fn earliest(&self) -> Option<Entry<'_>> {
        self.entries().min_by_key(|entry| entry.row)
    }

    /// Visits the entries in key order, and keeps those for which `keep` is true.
    pub(super) fn retain(
        &mut self,
        cancel: &CancelToken,
        mut keep: impl FnMut(Entry<'_>) -> Result<bool>,
    ) -> Result<()> {
        let all = std::mem::take(self);
        for entry in all.in_key_order(1, cancel)? {
            cancel.check()?;
            if keep(entry)? {
                self.push(entry);
            }
        }
        Ok(())
    }

    /// Moves the entries into an index, and keeps those whose keys were already taken.
    pub(super) fn insert_into(
        &mut self,
        index: &Index,
        transaction: &mut Transaction,
    ) -> Result<()> {
        let cancel = transaction.cancel.clone();
        if !self.can_be_appended(index, transaction)? {
            return self.retain(&cancel, |Entry { key, record, .. }| {
                transaction.write(index, |writer, tree| Ok(!writer.insert(tree, key, record)?))
            });
        }
        let all = std::mem::take(self);
        let threads = transaction.writer_lock.0.store.options.threads.get();
        let mut previous = None;
        // Kept, since the token may be reset before it is asked again.
        let stopped = Cell::new(Ok(()));
        let goes_on = |_: &Entry| cancel.check().map_err(|error| stopped.set(Err(error))).is_ok();
        let distinct =
            all.in_key_order(threads, &cancel)?.take_while(goes_on).filter_map(|entry| {
                if previous.replace(entry.key) == Some(entry.key) {
                    self.push(entry);
                    return None;
                }
                Some((entry.key, entry.record))
            });
        transaction.write(index, |writer, tree| {
            writer.append(tree, distinct)?;
            stopped.replace(Ok(()))
        })
    }

    /// Whether the entries can go in leaves of their own, after those that the index has.
    fn can_be_appended(&self, index: &Index, transaction: &Transaction) -> Result<bool> {
        if self.bytes.is_empty() {
            return Ok(false);
        }
        let Some(last_rank) = transaction.state.tree(index)?.len.checked_sub(1) else {
            return Ok(true);
        };
        if self.size() < MIN_APPENDED_BYTES {
            return Ok(false);
        }
        let mut last = transaction.cursor(index)?;
        Ok(last.select(last_rank)? && self.entries().all(|entry| entry.key > last.key()))
    }

    /// Fails if [`insert_into`](Self::insert_into) has left any entry behind.
    pub(super) fn refuse_duplicates(&self, table: &Table, index: &Index) -> Result<()> {
        let Some(entry) = self.earliest() else { return Ok(()) };
        let record = Record::new(entry.record);
        let fields = index
            .key()
            .iter()
            .filter_map(|key| Some((key.column, record.get(index.field_of(key.column)?))));
        let key = table.describe(fields);
        let table = table.name();
        let kind = if index.is_primary() { "primary key" } else { "unique index" };
        let message = format!("duplicate key {key} violates {kind} {} of {table}", index.name());
        Err(Error::new(ErrorKind::UniqueViolation, message).at(Place::Row(entry.row)))
    }
}

/// Turns table rows into index entries, reusing its memory.
#[derive(Default)]
pub(super) struct EntryEncoder {
    key: Key,
    record: RecordWriter,
}

impl EntryEncoder {
    pub(super) fn encode<'e>(
        &'e mut self,
        index: &Index,
        table_row: Record<'e>,
        row: u64,
    ) -> Result<Entry<'e>> {
        index.encode_key(table_row, &mut self.key)?;
        Ok(Entry { key: &self.key, record: index.encode_record(table_row, &mut self.record)?, row })
    }

    /// The entry for a search of `index` by the values of `columns` in a row: their key, and a
    /// record of them. `None` if one of them is NULL.
    pub(super) fn encode_probe(
        &mut self,
        index: &Index,
        columns: &[usize],
        table_row: Record<'_>,
        row: u64,
    ) -> Result<Option<Entry<'_>>> {
        self.key.clear();
        for (column, key) in columns.iter().zip(index.order()) {
            if table_row.is_null(*column) {
                return Ok(None);
            }
            self.key.push_field(table_row, *column, key.order)?;
        }
        let record = self.record.encode_fields(None, table_row, columns)?;
        Ok(Some(Entry { key: &self.key, record, row }))
    }
}
