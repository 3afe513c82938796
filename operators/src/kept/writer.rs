//! Turning the rows of a list into its entries.

use std::sync::Arc;

use scrollql_engine::storage::{Key, RecordWriter};
use scrollql_engine::{
    Batch, BatchRequest, Context, Direction, Edge, Input, Result, Row, SortOrder, ValueRef, bail,
};

use super::definition::Definition;
use crate::support::helpers::Helpers;
use crate::support::wave::{Extent, MOST_HELPERS, Wave};
use crate::support::weighted_tree::{Entry, LeafStore, Tree, TreeBuilder};

/// So many rows are written before threads are asked to help.
const WRITTEN_ALONE: usize = 1 << 15;
/// A thread writes at least so many rows at a time, so that few pages are left part empty.
const LEAST_SHARE: usize = 1 << 13;

/// Scratch space for the entry of a row.
#[derive(Default)]
pub(super) struct Encoder {
    pub(super) key: Key,
    pub(super) record: RecordWriter,
}

impl Encoder {
    pub(super) fn set_key(&mut self, definition: &Definition, row: &dyn Row) -> Result<()> {
        self.key.clear();
        definition.key.iter().try_for_each(|part| {
            row.column(part.column).map(|value| self.key.push(value, part.order))
        })
    }
}

/// Gives how many rows of the list an entry stands for.
type Weigh<'w> = dyn FnMut(&dyn Row) -> Result<u128> + 'w;

/// Writes consecutive rows of a list.
pub(super) struct ListWriter<'d> {
    definition: &'d Definition,
    store: &'d Arc<LeafStore>,
    builder: TreeBuilder,
    encoder: Encoder,
    /// That of the next row, within the whole list.
    number: usize,
    first_key: Option<Key>,
    last_key: Key,
}

/// A batch, with the weight of each row.
struct Weighed {
    rows: Batch,
    weights: Vec<u128>,
}

fn check_order(earlier: &Key, later: &Key) -> Result<()> {
    if **later <= **earlier {
        bail!(Contract, "the rows of a kept list must be sorted by a key with no ties");
    }
    Ok(())
}

impl<'d> ListWriter<'d> {
    pub(super) fn new(
        definition: &'d Definition,
        store: &'d Arc<LeafStore>,
        number: usize,
    ) -> Self {
        Self {
            definition,
            store,
            builder: TreeBuilder::new(store),
            encoder: Encoder::default(),
            number,
            first_key: None,
            last_key: Key::new(),
        }
    }

    /// Where the rows come in batches, threads write their pages.
    pub(super) fn write_all(
        &mut self,
        input: &mut Input,
        weigh: &mut Weigh<'_>,
        context: &Context,
    ) -> Result<()> {
        input.rewind(Edge::Start)?;
        while input.prefers_batches() {
            let most = if self.number < WRITTEN_ALONE { 0 } else { MOST_HELPERS };
            let mut wave = Wave::new(Helpers::gather(most, context), context);
            let has_more = wave.fill(|wave| read_batch(input, weigh, context, wave))?;
            self.write_wave(&wave)?;
            if !has_more {
                return Ok(());
            }
        }
        while input.next(Direction::Forward)? {
            context.note_work(1)?;
            self.write(&*input, weigh(&*input)?)?;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Tree> {
        self.builder.finish()
    }

    fn write_wave(&mut self, wave: &Wave<Weighed>) -> Result<()> {
        let shares = (wave.rows() / LEAST_SHARE).min(wave.helpers.threads());
        if shares < 2 {
            return self.write_batches(&wave.batches);
        }
        let mut number = self.number;
        let shares = wave.batches.chunks(wave.batches.len().div_ceil(shares)).map(|batches| {
            let writer = Self::new(self.definition, self.store, number);
            number += batches.iter().map(|batch| batch.rows.len()).sum::<usize>();
            (writer, batches)
        });
        let written = wave
            .helpers
            .map(shares, |(mut writer, batches)| writer.write_batches(batches).map(|()| writer));
        written.into_iter().try_for_each(|later| self.append(later?))
    }

    fn write_batches(&mut self, batches: &[Weighed]) -> Result<()> {
        for Weighed { rows, weights } in batches {
            for (row, weight) in weights.iter().enumerate() {
                self.write(&rows.row(row), *weight)?;
            }
        }
        Ok(())
    }

    fn write(&mut self, row: &dyn Row, weight: u128) -> Result<()> {
        let Self { definition, encoder, .. } = self;
        encoder.set_key(definition, row)?;
        if definition.has_ties {
            encoder.key.push(ValueRef::Integer(self.number as i64), SortOrder::ASC);
        }
        match self.first_key {
            Some(_) => check_order(&self.last_key, &encoder.key)?,
            None => self.first_key = Some(encoder.key.clone()),
        }
        self.number += 1;
        if weight > 0 {
            let record = encoder.record.encode(row, definition.stored)?;
            self.builder.push(Entry { key: &encoder.key, record, weight })?;
        }
        std::mem::swap(&mut self.last_key, &mut encoder.key);
        Ok(())
    }

    fn append(&mut self, later: Self) -> Result<()> {
        later.first_key.iter().try_for_each(|first| check_order(&self.last_key, first))?;
        self.number = later.number;
        self.last_key = later.last_key;
        self.builder.append(later.builder)
    }
}

/// Adds the next batch to a wave, or returns false after the last.
fn read_batch(
    input: &mut Input,
    weigh: &mut Weigh<'_>,
    context: &Context,
    wave: &mut Wave<Weighed>,
) -> Result<bool> {
    let all = 0..input.plan().fields().len();
    let Some(rows) = input.next_batch(BatchRequest::for_columns(all.clone()))? else {
        return Ok(false);
    };
    context.note_work(rows.len() as u64)?;
    let weights = (0..rows.len()).map(|row| weigh(&rows.row(row))).collect::<Result<_>>()?;
    let extent = Extent::of(rows.len(), all.filter_map(|column| rows.unselected_if_any(column)));
    wave.push(Weighed { rows, weights }, extent);
    Ok(true)
}
