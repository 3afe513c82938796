//! The leaves of a plan: the virtual cursor, the index seek, the bitmap, the scan of a merged index, values
//! and series. Those that read a table are made of a [`Scan`], which reads it through one index.

mod bitmap;
mod factor;
mod index_seek;
mod merged_index;
mod offset_set;
mod operator;
mod range;
mod reader;
mod series;
mod source;
mod steps;
mod values;
mod virtual_cursor;

use std::sync::Arc;

pub use bitmap::Combination;
pub(crate) use factor::{Factor, Known};
pub use merged_index::MergedScan;
pub(crate) use operator::ScanOperator;
pub use range::KeyRange;
pub(crate) use reader::{Entries, Reader};
use scrollql_engine::storage::Table;
use scrollql_engine::{Direction, Expr, Scalar};
pub(crate) use source::{Location, ResolvedScan, Side, table_fields};

use crate::SortKey;

/// Which rows of one table to read, and in what order. Its filter and sort keys may name any
/// column of the table, whether it is delivered or not.
#[derive(Clone, Debug)]
#[must_use]
pub struct Scan {
    table: Arc<Table>,
    alias: Option<String>,
    columns: Option<Vec<String>>,
    index: Option<String>,
    ranges: Vec<KeyRange>,
    direction: Direction,
    filters: Vec<Expr>,
    sort: Vec<SortKey>,
    within: Vec<Scalar>,
    part: Option<[Scalar; 2]>,
    reads_ahead: bool,
}

impl Scan {
    /// Every row and declared column of a table, in the order of its primary key.
    pub fn table(table: &Arc<Table>) -> Self {
        Self {
            table: Arc::clone(table),
            alias: None,
            columns: None,
            index: None,
            ranges: vec![KeyRange::all()],
            direction: Direction::Forward,
            filters: Vec::new(),
            sort: Vec::new(),
            within: Vec::new(),
            part: None,
            reads_ahead: false,
        }
    }

    /// Qualifies the columns with this name, and not the table's.
    pub fn alias(self, alias: impl Into<String>) -> Self {
        Self { alias: Some(alias.into()), ..self }
    }

    /// Delivers only these columns. If an index has them all, the table is not visited.
    pub fn columns(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { columns: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Reads through an index, in its order.
    pub fn index(self, name: impl Into<String>) -> Self {
        Self { index: Some(name.into()), ..self }
    }

    /// Reads only one range of the index.
    pub fn range(self, range: KeyRange) -> Self {
        self.ranges([range])
    }

    /// Reads only these ranges of the index. They may overlap and come in any order: each entry
    /// is read once, in the order of the index.
    pub fn ranges(self, ranges: impl IntoIterator<Item = KeyRange>) -> Self {
        Self { ranges: ranges.into_iter().collect(), ..self }
    }

    /// Reads the index in this direction.
    pub fn direction(self, direction: Direction) -> Self {
        Self { direction, ..self }
    }

    /// Keeps only the rows for which a condition is true, as well as any earlier ones. A term
    /// that the index can answer is tested before the table is visited.
    pub fn filter(mut self, condition: impl Into<Expr>) -> Self {
        self.filters.push(condition.into());
        self
    }

    /// Orders the rows by keys that the index does not give. Only their positions are sorted and
    /// kept, at eight bytes each. Ties stay in the order of the index.
    pub fn sorted_by(self, keys: impl IntoIterator<Item: Into<SortKey>>) -> Self {
        Self { sort: keys.into_iter().map(Into::into).collect(), ..self }
    }

    /// Has other threads read the next leaves of the ranges from the file while these are scanned.
    pub fn reading_ahead(self) -> Self {
        Self { reads_ahead: true, ..self }
    }

    /// Narrows the ranges to the entries that have these values in the next columns of the index,
    /// after those that the ranges fix.
    pub(crate) fn within(self, values: Vec<Scalar>) -> Self {
        Self { within: values, ..self }
    }

    /// Reads only so many entries of the ranges, after so many, both counted before the filter.
    pub(crate) fn part(self, start_and_size: [Scalar; 2]) -> Self {
        Self { part: Some(start_and_size), ..self }
    }

    /// The entries that are parted. `None` if the scan is sorted, and so has no parts.
    pub(crate) fn entries(&self) -> Option<Self> {
        self.sort.is_empty().then(|| Self {
            filters: Vec::new(),
            columns: Some(Vec::new()),
            reads_ahead: false,
            ..self.clone()
        })
    }

    /// Unless columns were chosen, delivers those that the index has.
    pub(crate) fn defaulting_to_index_columns(self) -> Self {
        let index = self.index.as_deref().and_then(|name| self.table.index(name).ok());
        let Some(index) = index.filter(|_| self.columns.is_none()) else { return self };
        let name = |column: &usize| self.table.all_columns()[*column].name().to_owned();
        let names: Vec<_> = index.stored_columns().iter().map(name).collect();
        self.columns(names)
    }
}
