//! The part of an order or a condition that weights cannot answer.
//!
//! The steps that are virtual cut the rows into *blocks*. Only the block that a fetch falls in is
//! gone through, and what is kept of it is a spool of row numbers, never of rows.

use std::ops::Range;

use scrollql_engine::storage::Key;
use scrollql_engine::{Counter, Evaluator, Reservation, Result};

use super::finder::Finder;
use super::node::Definition;
use super::order::ResidualSort;
use super::tables::Tables;
use super::tree::Reading;
use crate::support::encode_key;
use crate::support::external_sort::{Ordinals, Sorter};

/// Under a condition, the blocks that it leaves any row of.
pub(super) struct Blocks {
    blocks: Vec<Block>,
    count: u128,
    _memory: Reservation,
}

#[derive(Clone)]
struct Block {
    /// The number of its first row in the result.
    first: u128,
    /// Its rows' numbers among the weights.
    span: Range<u128>,
}

/// All that going through a block needs.
pub(super) struct Sweep<'a> {
    pub(super) definition: &'a Definition,
    pub(super) residual: &'a ResidualSort,
    pub(super) finder: &'a mut Finder,
    pub(super) tables: &'a mut Tables,
}

impl Sweep<'_> {
    fn block_of(&mut self, row: u128) -> Result<Range<u128>> {
        self.finder.go(row, self.residual.steps, self.definition, self.tables)
    }

    /// Goes to a row, and says whether it meets the condition.
    fn passes(&mut self, row: u128, condition: &mut Evaluator) -> Result<bool> {
        self.tables.context.note_work(1)?;
        self.finder.go(row, self.definition.order.steps.len(), self.definition, self.tables)?;
        self.tables.load_all(&self.residual.condition, self.finder.offsets())?;
        condition.holds(self.tables)
    }

    fn sort(&mut self, span: Range<u128>) -> Result<Ordinals> {
        let ResidualSort { keys, orders, condition, .. } = self.residual;
        let mut evaluator = self.tables.evaluator(keys)?;
        let mut condition = self.tables.evaluator(condition)?;
        let mut sorter = Sorter::new(&self.tables.context);
        let mut key = Key::new();
        for (ordinal, row) in (0..).zip(span) {
            if self.passes(row, &mut condition)? {
                self.tables.load_all(keys, self.finder.offsets())?;
                encode_key(&mut evaluator, self.tables, orders.iter().copied(), &mut key)?;
                sorter.push_ordinal(&key, ordinal)?;
            }
        }
        Ordinals::new(sorter, &self.tables.context)
    }

    /// How many rows of the result, which must have been counted, lie in the blocks whose rows are
    /// all early. No block is sorted to find that.
    pub(super) fn rows_before(
        &mut self,
        reading: &Reading,
        is_early: impl Fn(&Tables) -> Result<bool>,
    ) -> Result<u128> {
        let mut low = 0;
        let mut high = self.finder.total();
        while low < high {
            let middle = low.midpoint(high);
            self.finder.go(
                middle,
                self.definition.order.steps.len(),
                self.definition,
                self.tables,
            )?;
            self.tables.load_all(reading, self.finder.offsets())?;
            if is_early(self.tables)? { low = middle + 1 } else { high = middle }
        }
        Ok(self.finder.blocks().get().map_or(low, |Blocks { blocks, count, .. }| {
            blocks
                .get(blocks.partition_point(|block| block.span.end <= low))
                .map_or(*count, |block| block.first)
        }))
    }

    /// How many rows the result has. Under a condition, the first call tests them all.
    pub(super) fn count(&mut self) -> Result<u128> {
        if self.residual.condition.expressions().is_empty() {
            return Ok(self.finder.total());
        }
        if let Some(known) = self.finder.blocks().get() {
            return Ok(known.count);
        }
        let mut condition = self.tables.evaluator(&self.residual.condition)?;
        let mut blocks = Vec::new();
        let mut count = 0;
        let mut memory = self.tables.context.reservation();
        let mut next = 0;
        while next < self.finder.total() {
            let span = self.block_of(next)?;
            let first = count;
            for row in span.clone() {
                count += u128::from(self.passes(row, &mut condition)?);
            }
            next = span.end;
            blocks.extend((count > first).then_some(Block { first, span }));
            memory.grow_to(size_of_val(&blocks[..]))?;
        }
        Ok(self.finder.blocks().get_or_init(|| Blocks { blocks, count, _memory: memory }).count)
    }
}

/// The rows of one block in their order, each as its distance from the start of the block's span.
pub(super) struct OrdinalSpool {
    current: Option<(Block, Ordinals)>,
    spooled: Counter,
}

impl OrdinalSpool {
    pub(super) fn new(tables: &Tables) -> Self {
        Self { current: None, spooled: tables.context.counter("spooled") }
    }

    pub(super) fn clear(&mut self) {
        self.current = None;
    }

    /// The number among the weights of a row of the result, which must have been counted.
    pub(super) fn translate(&mut self, row: u128, sweep: &mut Sweep<'_>) -> Result<u128> {
        loop {
            if let Some((block, ordinals)) = &mut self.current
                && let Some(ordinal) = ordinals.get(row.wrapping_sub(block.first))?
            {
                return Ok(block.span.start + u128::from(ordinal));
            }
            self.clear();
            let block = match sweep.finder.blocks().get() {
                Some(Blocks { blocks, .. }) => {
                    blocks[blocks.partition_point(|block| block.first <= row) - 1].clone()
                }
                None => sweep.block_of(row).map(|span| Block { first: span.start, span })?,
            };
            let ordinals = sweep.sort(block.span.clone())?;
            self.spooled.add(ordinals.len() as u64);
            self.current = Some((block, ordinals));
        }
    }
}
