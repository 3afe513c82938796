//! The part of an order or a condition that weights cannot answer.
//!
//! The steps that are virtual cut the rows into *blocks*. Only the block that a fetch falls in is
//! gone through, and what is kept of it is a spool of row numbers, never of rows.

use std::ops::Range;

use scrollql_engine::storage::{ByteList, Key};
use scrollql_engine::{Counter, Evaluator, Reservation, Result};

use super::descent::Descent;
use super::order::{Order, Tail};
use super::shape::Shape;
use super::tables::Tables;
use crate::sort::memory_to_sort;
use crate::support::encode_key;

/// Under a condition, the blocks that it leaves any row of.
pub(super) struct Blocks {
    blocks: Vec<Block>,
    count: u128,
    _memory: Reservation,
}

struct Block {
    /// The number of its first row in the result.
    first: u128,
    /// Its rows' numbers among the weights.
    span: Range<u128>,
}

/// All that going through a block needs.
pub(super) struct Sweep<'a> {
    pub(super) shape: &'a Shape,
    pub(super) order: &'a Order,
    pub(super) tail: &'a Tail,
    pub(super) descent: &'a mut Descent,
    pub(super) tables: &'a mut Tables,
}

impl Sweep<'_> {
    fn block_of(&mut self, row: u128) -> Result<Range<u128>> {
        self.descent.go(row, self.tail.steps, self.shape, self.order, self.tables)
    }

    /// Goes to a row, and says whether it meets the condition.
    fn passes(&mut self, row: u128, condition: &mut Evaluator) -> Result<bool> {
        self.tables.context.note_work(1)?;
        self.descent.go(row, self.order.steps.len(), self.shape, self.order, self.tables)?;
        self.tables.load_all(&self.tail.condition, &self.descent.offsets)?;
        condition.holds(self.tables)
    }

    /// How many rows the result has. Under a condition, the first call tests them all.
    pub(super) fn count(&mut self) -> Result<u128> {
        if self.tail.condition.expressions().is_empty() {
            return Ok(self.descent.total);
        }
        if let Some(known) = self.descent.kept.blocks.get() {
            return Ok(known.count);
        }
        let mut condition = self.tables.evaluator(&self.tail.condition)?;
        let (mut blocks, mut count, mut memory, mut next) =
            (Vec::new(), 0, self.tables.context.reservation(), 0);
        while next < self.descent.total {
            let (span, first) = (self.block_of(next)?, count);
            for row in span.clone() {
                count += u128::from(self.passes(row, &mut condition)?);
            }
            next = span.end;
            blocks.extend((count > first).then_some(Block { first, span }));
            memory.grow_to(size_of_val(&blocks[..]))?;
        }
        Ok(self.descent.kept.blocks.get_or_init(|| Blocks { blocks, count, _memory: memory }).count)
    }
}

/// The rows of one block in their order, each as its distance from the start of the block's span.
pub(super) struct OrdinalSpool {
    block: Block,
    ordinals: Vec<u64>,
    memory: Reservation,
    spooled: Counter,
}

impl OrdinalSpool {
    pub(super) fn new(tables: &Tables) -> Self {
        let (memory, spooled) = (tables.context.reservation(), tables.context.counter("spooled"));
        Self { block: Block { first: 0, span: 0..0 }, ordinals: Vec::new(), memory, spooled }
    }

    pub(super) fn clear(&mut self) {
        self.ordinals = Vec::new();
        self.memory.release();
    }

    /// The number among the weights of a row of the result, which must have been counted.
    pub(super) fn translate(&mut self, row: u128, sweep: &mut Sweep<'_>) -> Result<u128> {
        if !(self.block.first..self.block.first + self.ordinals.len() as u128).contains(&row) {
            self.clear();
            self.block = match sweep.descent.kept.blocks.get() {
                Some(Blocks { blocks, .. }) => {
                    let Block { first, span } =
                        &blocks[blocks.partition_point(|block| block.first <= row) - 1];
                    Block { first: *first, span: span.clone() }
                }
                None => sweep.block_of(row).map(|span| Block { first: span.start, span })?,
            };
            self.ordinals = self.sort_block(sweep)?;
            self.spooled.add(self.ordinals.len() as u64);
        }
        Ok(self.block.span.start + u128::from(self.ordinals[(row - self.block.first) as usize]))
    }

    fn sort_block(&mut self, sweep: &mut Sweep<'_>) -> Result<Vec<u64>> {
        let Tail { keys: reading, orders, condition, .. } = sweep.tail;
        let (mut evaluator, mut condition) =
            (sweep.tables.evaluator(reading)?, sweep.tables.evaluator(condition)?);
        let (mut keys, mut key, mut ordinals) = (ByteList::default(), Key::new(), Vec::new());
        let mut scratch = sweep.tables.context.reservation();
        for (ordinal, row) in (0..).zip(self.block.span.clone()) {
            if sweep.passes(row, &mut condition)? {
                sweep.tables.load_all(reading, &sweep.descent.offsets)?;
                encode_key(&mut evaluator, sweep.tables, orders.iter().copied(), &mut key)?;
                keys.push(&key);
                ordinals.push(ordinal);
                self.memory.grow_to(size_of_val(&ordinals[..]))?;
                scratch.grow_to(memory_to_sort(&keys))?;
            }
        }
        Ok(keys.sorted_indexes().into_iter().map(|index| ordinals[index]).collect())
    }
}
