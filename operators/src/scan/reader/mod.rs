//! The entries in some ranges of an index, as a list.

mod batches;
mod filter;
mod search;

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{IndexCursor, Key, Prefetcher, Record, RecordWriter, SegmentReader};
use scrollql_engine::{
    Bindings, Context, Counter, Direction, Error, ErrorKind, Evaluator, Freshness, Parameter,
    Parts, Result, Row, Snapshot, ValueRef, bail,
};

pub(crate) use self::batches::Entries;
pub(super) use self::batches::SortKeys;
use self::filter::Lookahead;
pub(super) use self::search::Place;
use super::ResolvedScan;
use super::range::{self, KeyBounds, Span};
use super::source::{Location, Side};
use crate::{cost, support};

// Places in `evaluators`.
const RANGE_VALUES: usize = 0;
const ENTRY_FILTER: usize = 1;
const ROW_FILTER: usize = 2;
const SORT_KEYS: usize = 3;

/// Reads entries by *offset*: their place among all those in the ranges, in the direction of the
/// scan, before any filter. Each range is turned into ranks once, so no entry outside is read.
pub(crate) struct Reader {
    pub(super) source: Arc<ResolvedScan>,
    /// The source's, one pointer nearer.
    locations: Arc<[Location]>,
    context: Context,
    /// For the ranges' values, the entry filter, the row filter and the sort keys.
    evaluators: [Evaluator; 4],
    cursors: Option<Cursors>,
    /// In rank order, not touching each other.
    spans: Vec<Span>,
    /// The entries in all spans, once they are worked out.
    len: Option<u64>,
    /// The offset of the entry that the index cursor is on.
    current: Option<u64>,
    /// Whether the table cursor is on that entry's row.
    has_row: bool,
    delivers_from_row: bool,
    bounds: KeyBounds,
    row_key: Key,
    lookahead: Lookahead,
}

struct Cursors {
    index: IndexCursor,
    /// Unused when the index is the primary one, whose entries are the rows.
    table: IndexCursor,
    ahead: Option<Box<(Prefetcher, Counter)>>,
    snapshot: Snapshot,
    /// Made for the first batch.
    segments: Option<Box<SegmentReader>>,
}

impl Cursors {
    #[inline(always)]
    fn record(&self, side: Side) -> Record<'_> {
        if side == Side::Entry { &self.index } else { &self.table }.record()
    }
}

#[cold]
fn closed() -> Error {
    Error::new(ErrorKind::Contract, "a scan is used while it is closed")
}

impl Reader {
    pub(crate) fn new(source: &Arc<ResolvedScan>, context: &Context) -> Self {
        let programs =
            [&source.ranges.values, &source.entry_filter, &source.row_filter, &source.sort_keys];
        Self {
            source: Arc::clone(source),
            locations: Arc::clone(&source.locations),
            context: context.clone(),
            evaluators: programs.map(|program| program.evaluator()),
            cursors: None,
            spans: Vec::new(),
            len: None,
            current: None,
            has_row: false,
            delivers_from_row: source.delivers_from_row(),
            bounds: KeyBounds::default(),
            row_key: Key::new(),
            lookahead: Lookahead::default(),
        }
    }

    pub(crate) fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        let index = self.source.index();
        let table = match index.is_primary() {
            true => IndexCursor::default(),
            false => snapshot.cursor(self.source.table.primary_index())?,
        };
        let ahead = self
            .source
            .reads_ahead
            .then(|| Box::new((Prefetcher::default(), self.context.counter("prefetched"))));
        self.cursors = Some(Cursors {
            index: snapshot.cursor(index)?,
            table,
            ahead,
            snapshot: snapshot.clone(),
            segments: None,
        });
        Ok(())
    }

    pub(crate) fn close(&mut self) {
        self.cursors = None;
        Parts::default().and_evaluators(&mut self.evaluators).close();
        self.forget_ranges();
    }

    pub(crate) fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let outcome = Parts::default().and_evaluators(&mut self.evaluators).bind(bindings);
        if !matches!(outcome, Ok(Freshness::Fresh)) {
            self.forget_ranges();
        }
        outcome
    }

    pub(crate) fn unbind(&mut self, parameters: &[Parameter]) {
        Parts::default().and_evaluators(&mut self.evaluators).unbind(parameters);
        self.forget_ranges();
    }

    fn forget_ranges(&mut self) {
        self.len = None;
        self.current = None;
        self.lookahead = Lookahead::default();
    }

    /// Lets go of pinned nodes. The current entry must be visited again before it is read.
    pub(crate) fn release(&mut self) {
        if let Some(Cursors { index, table, ahead, segments, .. }) = &mut self.cursors {
            *segments = None;
            ahead.iter_mut().for_each(|ahead| ahead.0 = Prefetcher::default());
            index.release();
            table.release();
        }
        self.current = None;
    }

    pub(super) fn current(&self) -> Option<u64> {
        self.current
    }

    /// How many entries the ranges hold.
    #[inline]
    pub(crate) fn len(&mut self) -> Result<u64> {
        if let Some(len) = self.len { Ok(len) } else { self.find_spans() }
    }

    /// Goes to the entry at an offset, and makes its delivered columns readable.
    #[inline]
    pub(super) fn deliver(&mut self, offset: u64) -> Result<()> {
        self.load(offset, if self.delivers_from_row { Side::Row } else { Side::Entry })
    }

    /// Goes to the entry at an offset, and makes the columns that `side` has readable.
    #[inline]
    pub(crate) fn load(&mut self, offset: u64, side: Side) -> Result<()> {
        self.visit(offset)?;
        if side == Side::Row { self.fetch_row() } else { Ok(()) }
    }

    #[inline]
    pub(super) fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.read(self.locations[index])
    }

    pub(super) fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        let cursors = self.cursors.as_ref().ok_or_else(closed)?;
        let mut runs =
            self.locations[columns].chunk_by(|a, b| a.side == b.side && a.field + 1 == b.field);
        runs.try_for_each(|run| {
            cursors.record(run[0].side).copy_columns(run[0].field..run[0].field + run.len(), to)
        })
    }

    #[inline(always)]
    pub(crate) fn read(&self, Location { side, field }: Location) -> Result<ValueRef<'_>> {
        self.cursors.as_ref().ok_or_else(closed)?.record(side).get(field)
    }

    /// Encodes the sort key of the current entry.
    pub(super) fn sort_key(&mut self, key: &mut Key) -> Result<()> {
        if self.source.sort_side == Side::Row {
            self.fetch_row()?;
        }
        let record = self.cursors.as_ref().ok_or_else(closed)?.record(self.source.sort_side);
        let orders = self.source.sort_orders().iter().copied();
        support::encode_key(&mut self.evaluators[SORT_KEYS], &record, orders, key).map(drop)
    }

    /// The index key of the current entry.
    pub(super) fn key(&self) -> Result<&[u8]> {
        Ok(self.cursors.as_ref().ok_or_else(closed)?.index.key())
    }

    #[inline(always)]
    fn visit(&mut self, offset: u64) -> Result<()> {
        if self.current == Some(offset) { Ok(()) } else { self.go_to(offset) }
    }

    /// The span that an offset lies in, and how far into it by rank.
    #[inline(always)]
    fn span_at(&mut self, offset: u64) -> Result<(Range<u64>, u64)> {
        let len = self.len()?;
        let ascending = match self.source.direction {
            Direction::Forward => offset,
            Direction::Backward => len - 1 - offset,
        };
        let span = match self.spans.as_slice() {
            [only] => only,
            spans => &spans[spans.partition_point(|span| span.before <= ascending) - 1],
        };
        Ok((span.ranks.clone(), ascending - span.before))
    }

    fn go_to(&mut self, offset: u64) -> Result<()> {
        self.current = None;
        self.has_row = false;
        let (ranks, passed) = self.span_at(offset)?;
        self.context.note_row_read()?;
        let Cursors { index, ahead, .. } = self.cursors.as_mut().ok_or_else(closed)?;
        index.select(ranks.start + passed)?;
        if let Some((prefetcher, prefetched)) = ahead.as_deref_mut() {
            prefetched.add(prefetcher.hint_scan(index, &ranks, self.source.direction));
        }
        self.current = Some(offset);
        Ok(())
    }

    fn fetch_row(&mut self) -> Result<()> {
        if self.has_row {
            return Ok(());
        }
        let Cursors { index: entries, table, .. } = self.cursors.as_mut().ok_or_else(closed)?;
        let index = self.source.index();
        self.row_key.clear();
        for key in self.source.table.primary_index().key() {
            let field = index.field_of(key.column).expect("every index has the primary key");
            self.row_key.push(entries.record().get(field)?, key.order);
        }
        self.context.note_row_read()?;
        if !support::seek(table, &self.row_key, &self.context)? {
            bail!(Corrupt, "the database is damaged: index {} leads to no row", index.name());
        }
        self.has_row = true;
        Ok(())
    }

    fn find_spans(&mut self) -> Result<u64> {
        let index = &mut self.cursors.as_mut().ok_or_else(closed)?.index;
        let ranges = &self.source.ranges;
        self.context.note_work(ranges.shapes.len() as u64 * cost::SEEK_WORK)?;
        self.bounds.find_spans(
            ranges,
            self.source.index(),
            &mut self.evaluators[RANGE_VALUES],
            index,
            &mut self.spans,
        )?;
        if !self.source.ranges.within.is_empty() {
            let ranks = self.ranks_within()?;
            self.spans.retain_mut(|Span { ranks: span_ranks, .. }| {
                *span_ranks = span_ranks.start.max(ranks.start)..span_ranks.end.min(ranks.end);
                !span_ranks.is_empty()
            });
        }
        if let Some(part) = self.source.ranges.part(&mut self.evaluators[RANGE_VALUES])? {
            range::keep_part(&mut self.spans, part, self.source.direction);
        }
        let mut len = 0;
        for span in &mut self.spans {
            span.before = len;
            len += span.ranks.end - span.ranks.start;
        }
        self.len = Some(len);
        Ok(len)
    }
}
