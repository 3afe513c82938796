//! The result of one statement.

use std::fmt;
use std::ops::Range;

use scrollql_engine::{
    Batch, BatchBuilder, Direction, Explanation, MemoryBudget, PlanFormat, RowBuffer,
};
use scrollql_planner::CsvFormat;

use crate::executor_cache::Execution;
use crate::{DataType, Field, Fields, Place, Result, RowRef, Value, ValueRef};

/// What a statement gave: its rows, if it has any, and what it did.
///
/// A query's rows are computed as they are read, from the snapshot on which it began. They borrow
/// nothing, so the session is free to run other statements meanwhile.
pub struct Rows {
    source: RowSource,
    pub(crate) changed: u64,
    pub(crate) rows_read: u64,
    pub(crate) warnings: Vec<String>,
    explanation: Option<Box<Explanation>>,
    pub(crate) csv_format: Option<Box<CsvFormat>>,
}

enum RowSource {
    /// With the statement's place, for errors that come up later.
    Running(Execution, Place),
    Copied(Copied),
}

struct Copied {
    fields: Fields,
    rows: RowBuffer,
    /// The rows that are still to be given out, and from which end.
    left: Range<usize>,
    direction: Direction,
}

impl Copied {
    fn next(&mut self) -> Result<Option<RowRef<'_>>> {
        let row = if self.direction == Direction::Forward {
            self.left.next()
        } else {
            self.left.next_back()
        };
        Ok(row
            .map_or(Ok(false), |row| self.rows.visit(row))?
            .then(|| RowRef::new(&self.fields, &self.rows)))
    }
}

impl Rows {
    pub(crate) fn running(run: Execution, place: Place) -> Self {
        Self::new(RowSource::Running(run, place))
    }

    pub(crate) fn copied(fields: Fields, rows: RowBuffer, direction: Direction) -> Self {
        Self::new(RowSource::Copied(Copied { fields, left: 0..rows.len(), rows, direction }))
    }

    /// The result of a statement that has no columns.
    pub(crate) fn none(memory: &MemoryBudget) -> Self {
        Self::copied(Fields::default(), RowBuffer::new(memory.reservation()), Direction::Forward)
    }

    /// One row for each line of a tree, or one for the whole of another format.
    pub(crate) fn explaining(
        explanation: &Explanation,
        format: PlanFormat,
        memory: &MemoryBudget,
    ) -> Result<Self> {
        let mut rows = RowBuffer::new(memory.reservation());
        let text = explanation.render(format);
        for part in text.split(|character| character == '\n' && format == PlanFormat::Text) {
            rows.push_values([Ok(ValueRef::Text(part))])?;
        }
        let rows = Self::copied(Self::fields_of_plan(), rows, Direction::Forward);
        Ok(Self { explanation: Some(Box::new(explanation.clone())), ..rows })
    }

    pub(crate) fn fields_of_plan() -> Fields {
        [Field::new("plan", DataType::Text)].into()
    }

    fn new(source: RowSource) -> Self {
        Self {
            source,
            changed: 0,
            rows_read: 0,
            warnings: Vec::new(),
            explanation: None,
            csv_format: None,
        }
    }

    /// The names and types of the columns. A statement that returns no rows has none.
    pub fn fields(&self) -> &Fields {
        match &self.source {
            RowSource::Running(run, _) => run.plan().fields(),
            RowSource::Copied(copied) => &copied.fields,
        }
    }

    /// For `COPY ... TO STDOUT`, the format that it asks for. The library prints nothing itself: the
    /// result has the rows, and [`csv::write`](crate::csv::write) writes them.
    pub fn csv_format(&self) -> Option<&CsvFormat> {
        self.csv_format.as_deref()
    }

    /// The next row, or `None` after the last.
    #[inline]
    #[expect(clippy::should_implement_trait, reason = "the row borrows from `self`")]
    pub fn next(&mut self) -> Result<Option<RowRef<'_>>> {
        match &mut self.source {
            RowSource::Running(run, place) => match run.next(Direction::Forward) {
                Ok(found) => Ok(found.then(|| RowRef::new(run.plan().fields(), &**run))),
                Err(error) => Err(error.or_at(place.clone())),
            },
            RowSource::Copied(copied) => copied.next(),
        }
    }

    /// The next rows as one vector for each column, or `None` after the last. There is at least one row, and there may be
    /// fewer than `most_rows` before the end. Once this has been called, a query's rows can be read only by batches.
    ///
    /// ```
    /// # let mut session = scrollql::Database::in_memory().session();
    /// let mut rows = session.query("SELECT value FROM generate_series(1, 10000)", ())?;
    /// let mut sum = 0;
    /// while let Some(batch) = rows.next_batch(1000)? {
    ///     sum += batch.column(0)?.integers().expect("the column has integers").iter().sum::<i64>();
    /// }
    /// assert_eq!(sum, 50_005_000);
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    pub fn next_batch(&mut self, most_rows: usize) -> Result<Option<Batch>> {
        match &mut self.source {
            RowSource::Running(run, place) => {
                run.next_rows(most_rows).map_err(|error| error.or_at(place.clone()))
            }
            RowSource::Copied(copied) => {
                let mut batch = BatchBuilder::new(copied.fields.len(), most_rows);
                while batch.has_room()
                    && let Some(row) = copied.next()?
                {
                    batch.push(row.values())?;
                }
                Ok(batch.finish())
            }
        }
    }

    /// An iterator of what `read` makes of each row that is left. It ends after an error in the query.
    pub fn map<T>(
        self,
        mut read: impl FnMut(RowRef<'_>) -> Result<T>,
    ) -> impl Iterator<Item = Result<T>> {
        let mut rows = Some(self);
        std::iter::from_fn(move || match rows.as_mut()?.next() {
            Ok(Some(row)) => Some(read(row)),
            end => {
                let error = end.err();
                rows = None;
                error.map(Err)
            }
        })
    }

    /// An iterator of the rows that are left, as [`RowRef::deserialize`] reads each. Needs the feature `serde`.
    ///
    /// ```
    /// #[derive(Debug, PartialEq, serde::Deserialize)]
    /// struct Product {
    ///     name: String,
    ///     price: Option<f64>,
    /// }
    ///
    /// let mut session = scrollql::Database::in_memory().session();
    /// let rows = session.query("SELECT 'kettle' AS name, 19.50 AS price", ())?;
    /// let products: Vec<Product> = rows.deserialize().collect::<Result<_, _>>()?;
    /// assert_eq!(products, [Product { name: "kettle".into(), price: Some(19.5) }]);
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    #[cfg(feature = "serde")]
    pub fn deserialize<T: serde::de::DeserializeOwned>(self) -> impl Iterator<Item = Result<T>> {
        self.map(|row| row.deserialize())
    }

    /// Copies the rows that are left.
    pub fn read_all(&mut self) -> Result<Vec<Vec<Value>>> {
        std::iter::from_fn(|| {
            self.next().and_then(|row| row.map(|row| row.to_vec()).transpose()).transpose()
        })
        .collect()
    }

    /// The rows that the statement inserted, updated, deleted, copied or, for MOVE, passed.
    pub fn changed(&self) -> u64 {
        self.changed
    }

    /// The table rows and index entries looked at so far, rejected ones included. Entries that
    /// were skipped by their counts were not looked at.
    pub fn rows_read(&self) -> u64 {
        match &self.source {
            RowSource::Running(run, _) => self.rows_read + run.rows_read(),
            RowSource::Copied(_) => self.rows_read,
        }
    }

    /// The plan, if these are the rows of an EXPLAIN.
    pub fn explanation(&self) -> Option<&Explanation> {
        self.explanation.as_deref()
    }

    /// What the user may want to know about a statement that succeeded.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = f.debug_struct("Rows");
        rows.field("fields", self.fields()).field("changed", &self.changed).finish_non_exhaustive()
    }
}
