//! The build side of a hash join, while it fits in memory.

use std::sync::Arc;

use scrollql_engine::storage::{Key, RecordWriter, SelectionVector};
use scrollql_engine::{
    BatchRequest, Context, Direction, Edge, Evaluator, Input, Reservation, Result, Row, ValueRef,
    Vector, VectorBuilder,
};

use super::waiters::Waiters;
use crate::support::batch_keys::{BatchKeys, NO_KEY, add_all, encode_row};
use crate::support::external_sort::{Sorted, Sorter};
use crate::support::key_set::KeySet;
use crate::support::wave::{Extent, Wave};
use crate::support::{any_order, encode_key};

/// Ends a chain. It is also the first row of a key that is not there.
pub(super) const NO_ROW: u32 = NO_KEY;

/// All the rows that have no NULL in their keys. The others match nothing.
pub(super) enum Built {
    Hashed(Table),
    /// Too large for memory, and so sorted by its keys on disk.
    Sorted(Sorted),
}

/// The rows are held column by column. Those with one key are chained in the order they were read.
pub(super) struct Table {
    keys: KeySet,
    chains: Chains,
    columns: Vec<Vector>,
    memory: Reservation,
}

/// While no key has come twice there are no chains, and a row's number is its key's: that spares a probe two misses of
/// the processor's cache.
#[derive(Default)]
struct Chains {
    rows: u32,
    /// For each key.
    first: Vec<u32>,
    last: Vec<u32>,
    /// For each row, the next with the same key.
    following: Vec<u32>,
}

impl Chains {
    #[inline]
    fn add_row(&mut self, key: u32) {
        let row = self.rows;
        self.rows += 1;
        if key == row {
            return;
        }
        if self.first.is_empty() {
            self.first = (0..row).collect();
            self.last = self.first.clone();
            self.following = vec![NO_ROW; row as usize];
        }
        self.following.push(NO_ROW);
        match self.last.get_mut(key as usize) {
            Some(last) => self.following[std::mem::replace(last, row) as usize] = row,
            None => {
                self.first.push(row);
                self.last.push(row);
            }
        }
    }

    fn size(&self) -> usize {
        (self.first.len() + self.last.len() + self.following.len()) * size_of::<u32>()
    }
}

struct TableBuilder {
    keys: KeySet,
    chains: Chains,
    columns: Vec<VectorBuilder>,
    memory: Reservation,
}

/// The rows of one batch, with their keys.
struct Keyed {
    len: usize,
    keys: Vec<Arc<Vector>>,
    columns: Vec<Arc<Vector>>,
}

impl Keyed {
    /// Adds the next batch to a wave, or returns false after the last.
    fn read(input: &mut Input, keys: &mut Evaluator, wave: &mut Wave<Self>) -> Result<bool> {
        let all = 0..input.plan().fields().len();
        let Some(mut batch) = input.next_batch(BatchRequest::for_columns(all.clone()))? else {
            return Ok(false);
        };
        let keys = input.evaluate(keys, &mut batch)?;
        let columns: Vec<_> = all.map(|column| batch.column(column)).collect::<Result<_>>()?;
        let extent = Extent::of(batch.len(), keys.iter().chain(&columns));
        wave.push(Self { len: batch.len(), keys, columns }, extent);
        Ok(true)
    }
}

impl TableBuilder {
    fn add_wave(&mut self, Wave { batches, helpers, .. }: &Wave<Keyed>) -> Result<()> {
        let keys = batches.iter().map(|batch| BatchKeys::for_join(&batch.keys, batch.len));
        let numbers = add_all(&Vec::from_iter(keys), &mut self.keys, helpers)?;
        let keys = numbers.iter().flatten().filter(|number| **number != NO_KEY);
        keys.for_each(|key| self.chains.add_row(*key));
        let with_keys = |numbers: &Vec<u32>| {
            let marks = Vec::from_iter(numbers.iter().map(|number| *number != NO_KEY));
            SelectionVector::all(marks.len()).keep(&marks)
        };
        let kept = Vec::from_iter(numbers.iter().map(with_keys));
        let append = |(column, all): (usize, &mut VectorBuilder)| {
            batches.iter().zip(&kept).try_for_each(|(batch, rows)| match &batch.columns[column] {
                values if rows.is_all(values.len()) => all.append(values),
                values => all.append(&values.take(rows)),
            })
        };
        helpers.map(self.columns.iter_mut().enumerate(), append).into_iter().collect()
    }

    /// Takes in rows until the input ends, or returns false once there is no room for more.
    fn fill(
        &mut self,
        input: &mut Input,
        keys: &mut Evaluator,
        waiters: &Waiters,
        context: &Context,
    ) -> Result<bool> {
        while input.prefers_batches() {
            let mut wave = Wave::new(self.keys.helpers(waiters.count(), context), context);
            let has_more = wave.fill(|wave| Keyed::read(input, keys, wave))?;
            self.add_wave(&wave)?;
            drop(wave);
            if !self.has_room() {
                return Ok(false);
            }
            if !has_more {
                break;
            }
        }
        let mut key = Key::new();
        while input.next(Direction::Forward)? {
            if !encode_key(keys, input, any_order(), &mut key)? {
                self.chains.add_row(self.keys.add(&key).number as u32);
                for (column, values) in self.columns.iter_mut().enumerate() {
                    values.push(input.column(column)?)?;
                }
                if !self.has_room() {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn has_room(&mut self) -> bool {
        let values: usize = self.columns.iter().map(VectorBuilder::size).sum();
        self.memory.try_grow_to(self.keys.size() + self.chains.size() + values)
            && self.chains.rows < NO_ROW / 2
    }

    fn finish(self) -> Table {
        let Self { keys, chains, columns, memory } = self;
        let columns = columns.into_iter().map(|values| values.finish().compressed()).collect();
        Table { keys, chains, columns, memory }
    }
}

impl Built {
    pub(super) fn read(
        input: &mut Input,
        keys: &mut Evaluator,
        waiters: &Waiters,
        context: &Context,
    ) -> Result<Self> {
        let width = input.plan().fields().len();
        let mut builder = TableBuilder {
            keys: KeySet::default(),
            chains: Chains::default(),
            columns: (0..width).map(|_| VectorBuilder::default()).collect(),
            memory: context.reservation(),
        };
        input.rewind(Edge::Start)?;
        let is_whole = builder.fill(input, keys, waiters, context)?;
        let table = builder.finish();
        if is_whole {
            return Ok(Self::Hashed(table));
        }

        let mut sorter = Sorter::new(context);
        let mut writer = RecordWriter::default();
        for number in 0..table.keys.len() {
            let mut row = table.first_of(number as u32);
            while row != NO_ROW {
                let values = (0..width).map(|column| table.get(row, column));
                sorter.push(table.keys.get(number), writer.encode_values(values)?)?;
                row = table.after(row);
            }
        }
        drop(table);
        let mut key = Key::new();
        while input.prefers_batches()
            && let Some(mut batch) = input.next_batch(BatchRequest::for_columns(0..width))?
        {
            let keys = input.evaluate(keys, &mut batch)?;
            for row in (0..batch.len()).filter(|row| !keys.iter().any(|part| part.is_null(*row))) {
                encode_row(&keys, row, &[], &mut key)?;
                sorter.push(&key, writer.encode(&batch.row(row), width)?)?;
            }
        }
        while input.next(Direction::Forward)? {
            if !encode_key(keys, input, any_order(), &mut key)? {
                sorter.push(&key, writer.encode(input, width)?)?;
            }
        }
        sorter.finish().map(Self::Sorted)
    }
}

impl Table {
    pub(super) fn is_worth_dropping(&self) -> bool {
        let values: usize = self.columns.iter().map(Vector::size).sum();
        self.keys.size() + self.chains.size() + values > self.memory.block_bytes()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.chains.rows == 0
    }

    pub(super) fn has_unique_keys(&self) -> bool {
        self.chains.first.is_empty()
    }

    #[inline]
    pub(super) fn first_with(&self, key: &[u8]) -> u32 {
        self.keys.find(key).map_or(NO_ROW, |number| self.first_of(number as u32))
    }

    /// The first row with each key.
    pub(super) fn first_with_each(&self, keys: BatchKeys<'_>) -> Result<Vec<u32>> {
        let mut rows = keys.find_in(&self.keys)?;
        if !self.has_unique_keys() {
            rows.iter_mut().for_each(|row| *row = self.first_of(*row));
        }
        Ok(rows)
    }

    #[inline]
    fn first_of(&self, key: u32) -> u32 {
        self.chains.first.get(key as usize).copied().unwrap_or(key)
    }

    #[inline]
    pub(super) fn after(&self, row: u32) -> u32 {
        self.chains.following.get(row as usize).copied().unwrap_or(NO_ROW)
    }

    #[inline]
    pub(super) fn get(&self, row: u32, column: usize) -> Result<ValueRef<'_>> {
        self.columns[column].get(row as usize)
    }

    pub(super) fn columns(&self) -> &[Vector] {
        &self.columns
    }
}
