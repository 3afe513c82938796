//! The result of one statement.

use std::fmt;
use std::ops::Range;

use scrollql_engine::{self as engine, Direction, Explanation, MemoryBudget, RowBuffer};

use crate::{DataType, Field, Fields, Place, Result, RowRef, Value, ValueRef};

/// What a statement gave: its rows, if it has any, and what it did.
///
/// A query's rows are computed as they are read, from the snapshot on which it began. They borrow
/// nothing, so the session is free to run other statements meanwhile.
pub struct Rows {
    source: Source,
    pub(crate) changed: u64,
    pub(crate) rows_read: u64,
    pub(crate) warnings: Vec<String>,
}

enum Source {
    /// With the statement's place, for errors that come up later.
    Running(engine::Rows, Place),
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
    pub(crate) fn running(rows: engine::Rows, place: Place) -> Self {
        Self::new(Source::Running(rows, place))
    }

    pub(crate) fn copied(fields: Fields, rows: RowBuffer, direction: Direction) -> Self {
        Self::new(Source::Copied(Copied { fields, left: 0..rows.len(), rows, direction }))
    }

    /// The result of a statement that has no columns.
    pub(crate) fn none(memory: &MemoryBudget) -> Self {
        Self::copied(Fields::default(), RowBuffer::new(memory.reservation()), Direction::Forward)
    }

    /// One row for each line.
    pub(crate) fn explaining(explanation: &Explanation, memory: &MemoryBudget) -> Result<Self> {
        let mut rows = RowBuffer::new(memory.reservation());
        for line in explanation.to_string().lines() {
            rows.push_values([Ok(ValueRef::Text(line))])?;
        }
        Ok(Self::copied([Field::new("plan", DataType::Text)].into(), rows, Direction::Forward))
    }

    fn new(source: Source) -> Self {
        Self { source, changed: 0, rows_read: 0, warnings: Vec::new() }
    }

    /// The names and types of the columns. A statement that returns no rows has none.
    pub fn fields(&self) -> &Fields {
        match &self.source {
            Source::Running(rows, _) => rows.fields(),
            Source::Copied(copied) => &copied.fields,
        }
    }

    /// The next row, or `None` after the last.
    #[inline]
    #[expect(clippy::should_implement_trait, reason = "the row borrows from `self`")]
    pub fn next(&mut self) -> Result<Option<RowRef<'_>>> {
        match &mut self.source {
            Source::Running(rows, place) => rows.next().map_err(|error| error.or_at(place.clone())),
            Source::Copied(copied) => copied.next(),
        }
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
            Source::Running(rows, _) => self.rows_read + rows.rows_read(),
            Source::Copied(_) => self.rows_read,
        }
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
