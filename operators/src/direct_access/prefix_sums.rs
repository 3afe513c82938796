//! One group, in order and with prefix sums. A group is sorted only when a fetch comes to it.

use std::ops::Range;

use scrollql_engine::storage::{ByteList, Key};
use scrollql_engine::{Batch, Evaluator, Reservation, Result, Scalar};

use super::counts::{Group, RowRun, Weights};
use super::order::Sort;
use super::tables::Tables;
use super::tree::ResolvedTree;
use crate::scan::Side;
use crate::support::sort_keys::{memory_to_sort, sorted_indexes};

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) rows: RowRun,
    /// The run of the relation's counts that they are from.
    pub(super) run: u32,
}

/// The rows of a group that lead to any row of the result.
#[derive(Default)]
pub(super) struct PrefixSums {
    pub(super) entries: Vec<Entry>,
    /// The weight before each entry, and then the whole.
    pub(super) sums: Vec<u128>,
    /// For each of the sort's ends, the entries at which those keys change.
    changes: Vec<Vec<u32>>,
}

impl PrefixSums {
    pub(super) fn size(&self) -> usize {
        let changes: usize = self.changes.iter().map(|change| size_of_val(&change[..])).sum();
        size_of_val(&self.entries[..]) + size_of_val(&self.sums[..]) + changes
    }

    /// The entries that tie with one, on the keys up to one of the sort's ends.
    pub(super) fn ties(&self, end: usize, entry: usize) -> Range<usize> {
        let changes = &self.changes[end];
        let next = changes.partition_point(|start| *start as usize <= entry);
        changes[next - 1] as usize
            ..changes.get(next).map_or(self.entries.len(), |start| *start as usize)
    }
}

/// Makes the prefix sums of one relation, reusing its buffers.
pub(super) struct SumBuilder {
    relation: usize,
    evaluator: Evaluator,
    keys: ByteList,
    key: Key,
    /// Row by row, the length of its key at each of the sort's ends.
    lengths: Vec<u32>,
    unsorted: Vec<Entry>,
    memory: Reservation,
}

/// The buffers of a group larger than this are given back.
pub(super) const SMALL_GROUP: usize = 64;

impl SumBuilder {
    pub(super) fn new(relation: usize, sort: &Sort, tables: &Tables) -> Result<Self> {
        Ok(Self {
            relation,
            evaluator: tables.evaluator(&sort.keys)?,
            keys: Default::default(),
            key: Default::default(),
            lengths: Default::default(),
            unsorted: Default::default(),
            memory: tables.context.reservation(),
        })
    }

    pub(super) fn fill(
        &mut self,
        prefix_sums: &mut PrefixSums,
        group: Group,
        tree: &ResolvedTree,
        sort: &Sort,
        weights: &Weights,
        tables: &mut Tables,
    ) -> Result<()> {
        let relation = self.relation;
        let counts = &weights.relation_counts[self.relation];
        let live = counts.runs_of(group).filter(|run| weights.of_row(tree, relation, *run) > 0);
        prefix_sums.entries.clear();
        prefix_sums.entries.reserve(counts.runs_of(group).len());
        prefix_sums
            .entries
            .extend(live.map(|run| Entry { rows: counts.runs[run], run: run as u32 }));
        if !sort.orders.is_empty() {
            self.sort(prefix_sums, sort, tables)?;
        }
        let mut sum = 0;
        prefix_sums.sums.clear();
        prefix_sums.sums.push(sum);
        prefix_sums.sums.extend(prefix_sums.entries.iter().map(|Entry { rows, run }| {
            sum += weights.of_row(tree, relation, *run as usize) * u128::from(rows.len);
            sum
        }));
        Ok(())
    }

    fn sort(
        &mut self,
        prefix_sums: &mut PrefixSums,
        sort: &Sort,
        tables: &mut Tables,
    ) -> Result<()> {
        if !self.read_keys_in_batches(&prefix_sums.entries, sort, tables)? {
            self.read_keys(&prefix_sums.entries, sort, tables)?;
        }
        let sorted = sorted_indexes(&self.keys, &tables.context)?;
        prefix_sums.entries.clear();
        prefix_sums.entries.extend(sorted.iter().map(|row| self.unsorted[*row]));
        prefix_sums.changes.resize(sort.ends.len(), Vec::new());
        for (end, changes) in prefix_sums.changes.iter_mut().enumerate() {
            let key = |at: usize| {
                &self.keys.get(sorted[at])
                    [..self.lengths[sorted[at] * sort.ends.len() + end] as usize]
            };
            changes.clear();
            changes.extend(
                (0..sorted.len())
                    .filter(|at| *at == 0 || key(*at) != key(at - 1))
                    .map(|at| at as u32),
            );
        }
        if sorted.len() > SMALL_GROUP {
            self.release();
        }
        Ok(())
    }

    fn clear(&mut self) {
        self.keys.clear();
        self.lengths.clear();
        self.unsorted.clear();
    }

    fn account(&mut self) -> Result<()> {
        self.memory.grow_to(memory_to_sort(&self.keys) + 4 * size_of_val(&self.unsorted[..]))
    }

    fn read_keys(&mut self, entries: &[Entry], sort: &Sort, tables: &mut Tables) -> Result<()> {
        self.clear();
        self.unsorted.reserve(entries.len());
        for entry in single_rows(entries) {
            tables.load_for(&sort.keys, self.relation, Some(entry.rows.first))?;
            self.read_key(sort, tables)?;
            self.unsorted.push(entry);
            if self.unsorted.len() > SMALL_GROUP {
                self.account()?;
            }
        }
        Ok(())
    }

    /// Returns false unless the rows are many, lie close together in their index, and have their keys there. It does so
    /// after an error too, which reading them singly then raises if it is theirs.
    fn read_keys_in_batches(
        &mut self,
        entries: &[Entry],
        sort: &Sort,
        tables: &mut Tables,
    ) -> Result<bool> {
        const SPARSEST: u64 = 8;
        const LEAST_ROWS: u64 = 1024;
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else { return Ok(false) };
        let end = u64::from(last.rows.first) + u64::from(last.rows.len);
        let count: u64 = entries.iter().map(|entry| u64::from(entry.rows.len)).sum();
        let is_in_index =
            |(relation, side): &(usize, Side)| *relation == self.relation && *side != Side::Row;
        if count < LEAST_ROWS.max(end.saturating_sub(first.rows.first.into()) / SPARSEST)
            || !entries.is_sorted_by_key(|entry| entry.rows.first)
            || !sort.keys.needs.iter().all(is_in_index)
            || !tables.readers[self.relation].suits_batches()
        {
            return Ok(false);
        }
        self.clear();
        let columns = Vec::from_iter(sort.keys.expressions().iter().flat_map(Scalar::columns));
        let mut wanted = single_rows(entries).peekable();
        while let Some(start) = wanted.peek().map(|entry| u64::from(entry.rows.first)) {
            let Ok(mut read) = tables.read_batch(self.relation, start..end, &columns) else {
                return Ok(false);
            };
            let marks = Vec::from_iter(read.passed().map(|offset| {
                let entry = wanted.next_if(|entry| u64::from(entry.rows.first) == offset);
                entry.map(|entry| self.unsorted.push(entry)).is_some()
            }));
            read.batch.retain(&marks);
            if read.batch.is_empty() || self.add_keys(&read.batch, sort).is_none() {
                return Ok(false);
            }
            self.account()?;
        }
        Ok(true)
    }

    /// `None` if a row raises an error.
    fn add_keys(&mut self, batch: &Batch, sort: &Sort) -> Option<()> {
        let parts = self.evaluator.evaluate(batch).ok()?;
        parts.iter().all(|part| part.len() == batch.len()).then_some(())?;
        for row in 0..batch.len() {
            self.key.clear();
            for (count, (part, order)) in (1..).zip(parts.iter().zip(&sort.orders)) {
                part.push_key(row, *order, &mut self.key).ok()?;
                for _ in sort.ends.iter().filter(|end| **end == count) {
                    self.lengths.push(self.key.len() as u32);
                }
            }
            self.keys.push(&self.key);
        }
        Some(())
    }

    pub(super) fn release(&mut self) {
        (self.keys, self.lengths, self.unsorted) = Default::default();
        self.memory.release();
    }

    fn read_key(&mut self, sort: &Sort, tables: &Tables) -> Result<()> {
        self.key.clear();
        if sort.ends.is_empty() {
            self.evaluator.push_key(tables, sort.orders.iter().copied(), &mut self.key)?;
            self.keys.push(&self.key);
            return Ok(());
        }
        for (count, (value, order)) in (1..).zip(self.evaluator.values(tables).zip(&sort.orders)) {
            self.key.push(value?, *order);
            for _ in sort.ends.iter().filter(|end| **end == count) {
                self.lengths.push(self.key.len() as u32);
            }
        }
        self.keys.push(&self.key);
        Ok(())
    }
}

/// An entry for each row of some entries.
fn single_rows(entries: &[Entry]) -> impl Iterator<Item = Entry> {
    entries.iter().flat_map(|Entry { rows, run }| {
        rows.offsets().map(|first| Entry { rows: RowRun { first, len: 1 }, run: *run })
    })
}
