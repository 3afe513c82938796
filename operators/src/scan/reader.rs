//! The entries in some ranges of an index, as a list.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{IndexCursor, Key, Record};
use scrollql_engine::{
    Context, Direction, Error, ErrorKind, Evaluator, Lineage, Result, Snapshot, SortBound,
    ValueRef, bail,
};

use super::Source;
use super::range::KeyBounds;
use super::source::{Location, Side};
use crate::{cost, support};

/// Reads entries by *offset*: their place among all those in the ranges, in the direction of the
/// scan, before any filter. Each range is turned into ranks once, so no entry outside is read.
pub(super) struct Reader {
    pub(super) source: Arc<Source>,
    context: Context,
    /// For the ranges' values, the entry filter, the row filter and the sort keys.
    pub(super) evaluators: [Evaluator; 4],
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
}

struct Cursors {
    index: IndexCursor,
    table: IndexCursor,
}

struct Span {
    ranks: Range<u64>,
    /// The entries in earlier spans.
    before: u64,
}

/// Where a key falls among the offsets.
pub(super) enum Place {
    At(u64),
    /// In the gap in front of this offset.
    Before(u64),
}

impl Cursors {
    #[inline]
    fn record(&self, side: Side) -> Record<'_> {
        if side == Side::Entry { self.index.record() } else { self.table.record() }
    }
}

#[cold]
fn closed() -> Error {
    Error::new(ErrorKind::Contract, "a scan is used while it is closed")
}

impl Reader {
    pub(super) fn new(source: &Arc<Source>, context: &Context) -> Self {
        let programs =
            [&source.ranges.values, &source.entry_filter, &source.row_filter, &source.sort_keys];
        Self {
            source: Arc::clone(source),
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
        }
    }

    pub(super) fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        let table = snapshot.cursor(self.source.table.primary_index())?;
        self.cursors = Some(Cursors { index: snapshot.cursor(self.source.index())?, table });
        Ok(())
    }

    pub(super) fn close(&mut self) {
        self.cursors = None;
        self.forget_ranges();
    }

    pub(super) fn forget_ranges(&mut self) {
        (self.len, self.current) = (None, None);
    }

    /// Lets go of pinned nodes. The current entry must be visited again before it is read.
    pub(super) fn release(&mut self) {
        if let Some(Cursors { index, table }) = &mut self.cursors {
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
    pub(super) fn len(&mut self) -> Result<u64> {
        self.len.map_or_else(|| self.find_spans(), Ok)
    }

    /// Goes to the entry at an offset below [`len`](Self::len), and says if the filter accepts it.
    #[inline]
    pub(super) fn test(&mut self, offset: u64) -> Result<bool> {
        self.visit(offset)?;
        let entry = self.cursors.as_ref().ok_or_else(closed)?.index.record();
        if !self.evaluators[1].holds(&entry)? {
            return Ok(false);
        }
        if self.source.row_filter.expressions().is_empty() {
            return Ok(true);
        }
        self.fetch_row()?;
        let row = self.cursors.as_ref().ok_or_else(closed)?.table.record();
        self.evaluators[2].holds(&row)
    }

    /// Goes to the entry at an offset, and makes its delivered columns readable.
    #[inline]
    pub(super) fn deliver(&mut self, offset: u64) -> Result<()> {
        self.visit(offset)?;
        if self.delivers_from_row { self.fetch_row() } else { Ok(()) }
    }

    #[inline]
    pub(super) fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        let Location { side, field } = self.source.locations[index];
        self.cursors.as_ref().ok_or_else(closed)?.record(side).get(field)
    }

    /// Encodes the sort key of the current entry.
    pub(super) fn sort_key(&mut self, key: &mut Key) -> Result<()> {
        if self.source.sort_side == Side::Row {
            self.fetch_row()?;
        }
        let record = self.cursors.as_ref().ok_or_else(closed)?.record(self.source.sort_side);
        let orders = self.source.sort_orders().iter().copied();
        support::encode_key(&mut self.evaluators[3], &record, orders, key).map(drop)
    }

    /// The index key of the current entry.
    pub(super) fn key(&self) -> Result<&[u8]> {
        Ok(self.cursors.as_ref().ok_or_else(closed)?.index.key())
    }

    pub(super) fn find(&mut self, key: &[u8]) -> Result<Place> {
        let len = self.len()?;
        self.current = None;
        let index = &mut self.cursors.as_mut().ok_or_else(closed)?.index;
        let (exists, rank) = (index.seek(key)?, index.rank());
        let span = self.spans.get(self.spans.partition_point(|span| span.ranks.end <= rank));
        let before = span.map_or(len, |span| span.before + rank.saturating_sub(span.ranks.start));
        let is_inside = exists && span.is_some_and(|span| span.ranks.contains(&rank));
        Ok(match (self.source.direction, is_inside) {
            (Direction::Forward, true) => Place::At(before),
            (Direction::Forward, false) => Place::Before(before),
            (Direction::Backward, true) => Place::At(len - 1 - before),
            (Direction::Backward, false) => Place::Before(len - before),
        })
    }

    /// The offset from which to read the entries that do not lie before a bound. As much of the
    /// bound is used as follows the index's columns, after those that the ranges fix.
    pub(super) fn first_offset_from(&mut self, bound: &SortBound<'_>) -> Result<u64> {
        let source = Arc::clone(&self.source);
        let (columns, is_backward) =
            (source.index().searchable(), source.direction == Direction::Backward);
        let constants = source.ranges.constant_prefix(&mut self.evaluators[0])?;
        let bound = bound.for_input(|output| {
            let column = source.outputs[output];
            let fixed = columns.iter().zip(&constants).find(|(key, _)| key.column == column);
            fixed.map_or(Lineage::Column(column), |(_, value)| Lineage::Constant(value.as_ref()))
        });

        let mut key = Key::new();
        constants.iter().zip(columns).for_each(|(value, own)| key.push(value.as_ref(), own.order));
        let mut unused = bound.parts().len();
        for (part, own) in bound.parts().iter().zip(&columns[constants.len()..]) {
            let read = if is_backward { own.reversed() } else { *own };
            let has_no_nulls =
                !source.table.all_columns()[own.column].is_nullable() && !part.value.is_null();
            let agrees = read.order == part.key.order
                || (has_no_nulls && read.order.is_descending() == part.key.order.is_descending());
            if read.column != part.key.column || !agrees {
                break;
            }
            key.push(part.value, own.order);
            unused -= 1;
        }
        if (bound.skips_ties() && unused == 0) != is_backward {
            key.bound_after();
        }
        Ok(match self.find(&key)? {
            Place::At(offset) => offset + u64::from(is_backward),
            Place::Before(offset) => offset,
        })
    }

    #[inline]
    fn visit(&mut self, offset: u64) -> Result<()> {
        if self.current == Some(offset) {
            return Ok(());
        }
        (self.current, self.has_row) = (None, false);
        let ascending = match self.source.direction {
            Direction::Forward => offset,
            Direction::Backward => self.len()? - 1 - offset,
        };
        let span = match self.spans.as_slice() {
            [only] => only,
            spans => &spans[spans.partition_point(|span| span.before <= ascending) - 1],
        };
        self.context.note_row_read()?;
        let index = &mut self.cursors.as_mut().ok_or_else(closed)?.index;
        index.select(span.ranks.start + (ascending - span.before))?;
        self.current = Some(offset);
        Ok(())
    }

    fn fetch_row(&mut self) -> Result<()> {
        if self.has_row {
            return Ok(());
        }
        let Cursors { index: entries, table } = self.cursors.as_mut().ok_or_else(closed)?;
        let index = self.source.index();
        self.row_key.clear();
        for key in self.source.table.primary_index().key() {
            let field = index.field_of(key.column).expect("every index has the primary key");
            self.row_key.push(entries.record().get(field)?, key.order);
        }
        self.context.note_work(cost::SEEK_WORK - 1)?;
        self.context.note_row_read()?;
        if !table.seek(&self.row_key)? {
            bail!(Corrupt, "the database is damaged: index {} leads to no row", index.name());
        }
        self.has_row = true;
        Ok(())
    }

    fn find_spans(&mut self) -> Result<u64> {
        let index = &mut self.cursors.as_mut().ok_or_else(closed)?.index;
        self.spans.clear();
        for shape in &self.source.ranges.shapes {
            self.context.note_work(cost::SEEK_WORK)?;
            if self.bounds.set(shape, self.source.index().order(), &mut self.evaluators[0])? {
                let ranks = index.ranks_of(&*self.bounds.start..&*self.bounds.end)?;
                self.spans.extend((!ranks.is_empty()).then_some(Span { ranks, before: 0 }));
            }
        }
        self.spans.sort_unstable_by_key(|span| span.ranks.start);
        self.spans.dedup_by(|later, earlier| {
            let touches = later.ranks.start <= earlier.ranks.end;
            if touches {
                earlier.ranks.end = earlier.ranks.end.max(later.ranks.end);
            }
            touches
        });
        let mut len = 0;
        for span in &mut self.spans {
            span.before = len;
            len += span.ranks.end - span.ranks.start;
        }
        self.len = Some(len);
        Ok(len)
    }
}
