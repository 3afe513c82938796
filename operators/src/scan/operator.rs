//! The operator for one table in the order of an index.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{
    Batch, BatchRequest, Bindings, Capabilities, Context, Direction, Edge, Freshness, Landing,
    Marker, MarkerReader, Operator, Parameter, Result, Snapshot, SortBound, ValueRef,
};

use super::reader::Place;
use super::{Factor, ResolvedScan};

/// Steps by testing entries as it meets them, and keeps nothing. Only `count` and `seek` make the
/// factor note which entries pass.
pub(crate) struct ScanOperator {
    factor: Factor,
    /// The offset that a step forward tries first.
    ahead: u64,
    /// One more than the offset that a step backward tries first.
    behind: u64,
}

impl ScanOperator {
    pub(crate) fn capabilities() -> Capabilities {
        Capabilities::DYNAMIC | Capabilities::POSITIONAL
    }

    pub(crate) fn boxed(source: &Arc<ResolvedScan>, context: &Context) -> Box<dyn Operator> {
        Box::new(Self { factor: Factor::new(source, context), ahead: 0, behind: 0 })
    }

    /// Stands on an entry, and delivers it if it passes the filter.
    #[inline]
    fn try_entry(&mut self, offset: u64) -> Result<bool> {
        self.behind = offset;
        self.ahead = offset + 1;
        let passes = self.factor.reader.test(offset)?;
        if passes {
            self.factor.deliver(offset)?;
        }
        Ok(passes)
    }
}

impl Operator for ScanOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        let offset = if to == Edge::Start { 0 } else { self.factor.reader.len()? };
        self.behind = offset;
        self.ahead = offset;
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        let len = self.factor.reader.len()?;
        loop {
            if direction == Direction::Forward {
                self.ahead = self.factor.reader.pass_rejected(self.ahead)?;
            }
            let offset = match direction {
                Direction::Forward if self.ahead < len => self.ahead,
                Direction::Backward if self.behind > 0 => self.behind - 1,
                _ => return Ok(false),
            };
            if self.try_entry(offset)? {
                return Ok(true);
            }
        }
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.factor.column(index)
    }

    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        self.factor.reader.copy_columns(columns, to)
    }

    fn prefers_batches(&mut self) -> bool {
        !self.factor.reader.source.delivers_from_row() && self.factor.reader.suits_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let reader = &mut self.factor.reader;
        let end = reader.len()?.min(self.ahead + request.rows() as u64);
        if self.ahead >= end {
            return Ok(None);
        }
        let locations = Arc::clone(&reader.source.locations);
        let columns = request.columns(0..locations.len());
        let fields = columns.clone().map(|column| locations[column].field);
        let entries = reader.read_batch(self.ahead..end, fields)?;
        self.ahead = entries.offsets.end;
        Ok(Some(entries.batch.rearranged(columns.map(|column| [locations[column].field, column]))))
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.factor.open(snapshot)
    }

    fn close(&mut self) {
        self.factor.close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        self.factor.bind(bindings)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.factor.unbind(parameters);
    }

    fn pause(&mut self) -> Result<()> {
        self.factor.pause();
        Ok(())
    }

    fn resume(&mut self) -> Result<()> {
        self.factor.resume()
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        let offset = self.factor.reader.first_offset_from(bound)?;
        self.behind = offset;
        self.ahead = offset;
        Ok(())
    }

    fn count(&mut self) -> Result<u128> {
        self.factor.count().map(u128::from)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        let Some(offset) = self.factor.nth(row.try_into().unwrap_or(u64::MAX))? else {
            return Ok(false);
        };
        self.behind = offset;
        self.ahead = offset + 1;
        self.factor.deliver(offset).map(|()| true)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        Ok((!self.factor.reader.source.is_filtered()).then_some(self.behind.into()))
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        marker.push(self.factor.reader.key()?);
        Ok(())
    }

    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        match self.factor.reader.find(marker.item()?)? {
            Place::At(offset) if self.try_entry(offset)? => return Ok(Landing::OnRow),
            Place::At(_) => {}
            Place::Before(offset) => (self.behind, self.ahead) = (offset, offset),
        }
        Ok(Landing::InGap)
    }
}
