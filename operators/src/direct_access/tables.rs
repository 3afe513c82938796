//! The readers of a direct-access cursor's tables, which together are one row.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::{
    Bindings, Context, Evaluator, Freshness, Parameter, Result, Row, Snapshot, ValueRef, bail,
};

use super::tree::{Reading, ResolvedTree};
use crate::scan::{Entries, Location, Reader, ResolvedScan, Side};

/// A row's place among those in its scan's ranges.
pub(super) type Offset = u32;

/// For each relation its row, or `None` where an outer join pads it.
pub(super) type Offsets = [Option<Offset>];

pub(super) struct Tables {
    pub(super) readers: Vec<Reader>,
    locations: Arc<[(usize, Location)]>,
    is_padded: Vec<bool>,
    /// Most expressions are needed only while the weights are worked out, so their evaluators are
    /// made then, from these values.
    pub(super) bindings: Bindings,
    parameters: Vec<Parameter>,
    pub(super) snapshot: Snapshot,
    pub(super) context: Context,
}

impl Tables {
    pub(super) fn new(tree: &ResolvedTree, parameters: &[Parameter], context: &Context) -> Self {
        Self {
            readers: tree
                .relations
                .iter()
                .map(|relation| Reader::new(&relation.source, context))
                .collect(),
            locations: Arc::clone(&tree.locations),
            is_padded: vec![false; tree.relations.len()],
            bindings: Bindings::new(),
            parameters: parameters.to_vec(),
            snapshot: Snapshot::default(),
            context: context.clone(),
        }
    }

    pub(super) fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.snapshot = snapshot.clone();
        self.readers.iter_mut().try_for_each(|reader| reader.open(snapshot))
    }

    pub(super) fn close(&mut self) {
        self.snapshot = Snapshot::default();
        self.readers.iter_mut().for_each(Reader::close);
    }

    pub(super) fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let freshness = self.bindings.update(&self.parameters, bindings);
        self.readers.iter_mut().try_for_each(|reader| reader.bind(bindings).map(drop))?;
        Ok(freshness)
    }

    pub(super) fn unbind(&mut self, parameters: &[Parameter]) {
        self.bindings.remove(parameters);
        self.readers.iter_mut().for_each(|reader| reader.unbind(parameters));
    }

    pub(super) fn release(&mut self) {
        self.readers.iter_mut().for_each(Reader::release);
    }

    pub(super) fn evaluator(&self, reading: &Reading) -> Result<Evaluator> {
        let mut evaluator = reading.program.evaluator();
        evaluator.bind(&self.bindings).map(|_| evaluator)
    }

    /// A reader of another scan, ready to use.
    pub(super) fn reader(&self, source: &Arc<ResolvedScan>) -> Result<Reader> {
        let mut reader = Reader::new(source, &self.context);
        reader.open(&self.snapshot)?;
        reader.bind(&self.bindings).map(|_| reader)
    }

    /// How many entries a relation's ranges hold.
    pub(super) fn len(&mut self, relation: usize) -> Result<Offset> {
        match self.readers[relation].len()?.try_into() {
            Ok(len @ ..=MOST_ROWS) => Ok(len),
            _ => bail!(Limit, "a table of a virtual join may have at most {MOST_ROWS} rows"),
        }
    }

    /// Makes a relation's columns readable, as far as `side` has them.
    #[inline]
    pub(super) fn load(
        &mut self,
        relation: usize,
        offset: Option<Offset>,
        side: Side,
    ) -> Result<()> {
        self.is_padded[relation] = offset.is_none();
        offset.map_or(Ok(()), |offset| self.readers[relation].load(offset.into(), side))
    }

    /// Loads one relation's row, if the expressions read it.
    #[inline]
    pub(super) fn load_for(
        &mut self,
        reading: &Reading,
        relation: usize,
        offset: Option<Offset>,
    ) -> Result<()> {
        reading.side_of(relation).map_or(Ok(()), |side| self.load(relation, offset, side))
    }

    /// Loads all that some expressions read.
    #[inline]
    pub(super) fn load_all(&mut self, reading: &Reading, offsets: &Offsets) -> Result<()> {
        reading
            .needs
            .iter()
            .try_for_each(|(relation, side)| self.load(*relation, offsets[*relation], *side))
    }

    /// Tests a relation's first entries at some offsets, and gives some of the tree's columns of those that pass. The
    /// columns must be in its index.
    pub(super) fn read_batch(
        &mut self,
        relation: usize,
        offsets: Range<u64>,
        columns: &[usize],
    ) -> Result<Entries> {
        let moves = self.fields_to_columns(columns);
        let mut entries =
            self.readers[relation].read_batch(offsets, moves.iter().map(|[field, _]| *field))?;
        entries.batch = entries.batch.rearranged(moves);
        Ok(entries)
    }

    /// Some of the tree's columns, each after the field of the index that holds it.
    pub(super) fn fields_to_columns(&self, columns: &[usize]) -> Vec<[usize; 2]> {
        columns.iter().map(|column| [self.locations[*column].1.field, *column]).collect()
    }

    /// A position in the product of the ranges, in which the first relation varies fastest.
    pub(super) fn position(&mut self, offsets: &Offsets) -> Result<i64> {
        let mut position = Some(0_i64);
        for (relation, offset) in offsets.iter().enumerate().rev() {
            let len = self.len(relation)?.into();
            position = position.and_then(|slower| {
                slower.checked_mul(len)?.checked_add(offset.unwrap_or(0).into())
            });
        }
        match position {
            Some(position) => Ok(position),
            None => bail!(Overflow, "the row's position is too large for a 64-bit integer"),
        }
    }
}

/// The largest offset is kept to mean "none".
const MOST_ROWS: Offset = Offset::MAX - 1;

impl Row for Tables {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        let (relation, location) = self.locations[index];
        if self.is_padded[relation] {
            Ok(ValueRef::Null)
        } else {
            self.readers[relation].read(location)
        }
    }
}
