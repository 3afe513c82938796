//! The result of one statement, with the rows that have been read ahead.

use std::collections::VecDeque;

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use scrollql::engine::Direction;
use scrollql::{Cursor, CursorModel, Fetch, Fields, Rows, Value};

use crate::chunk::Chunk;
use crate::error::{Error, NotSupportedError, Result};
use crate::objects::to_tuple;

pub(crate) struct Reader {
    source: Source,
    pub(crate) fields: Fields,
    /// Those of the fields, kept since a row factory may ask at every row.
    pub(crate) names: Option<Py<PyTuple>>,
    /// The first rows are read singly, which for a lookup is much quicker than making vectors of them.
    first_rows: VecDeque<Vec<Value>>,
    /// These come after the first rows. None of them is empty.
    ahead: VecDeque<Chunk>,
    /// The rows that have come from a source that is read once.
    produced: usize,
}

enum Source {
    Rows(Box<Rows>),
    /// It is read no further than a fetch asks, since later rows may change.
    Cursor(Box<Cursor>),
    /// The rows are dropped at their end, which frees their snapshot.
    Ended {
        rows_read: u64,
    },
    /// Every later fetch raises this too, so that a result that is cut short never looks whole.
    Failed(scrollql::Error),
}

fn copy_of(error: &scrollql::Error) -> scrollql::Error {
    scrollql::Error::new(error.kind(), error.to_string())
}

fn out_of_range() -> Error {
    PyIndexError::new_err("the scroll would leave the result").into()
}

impl Reader {
    pub(crate) fn of_rows(rows: Rows) -> Self {
        Self::new(rows.fields().clone(), Source::Rows(Box::new(rows)))
    }

    pub(crate) fn of_cursor(cursor: Cursor) -> Self {
        Self::new(cursor.fields().clone(), Source::Cursor(Box::new(cursor)))
    }

    fn new(fields: Fields, source: Source) -> Self {
        Self {
            source,
            fields,
            names: None,
            first_rows: VecDeque::new(),
            ahead: VecDeque::new(),
            produced: 0,
        }
    }

    pub(crate) fn cursor(&mut self) -> Option<&mut Cursor> {
        if let Source::Cursor(cursor) = &mut self.source { Some(cursor) } else { None }
    }

    pub(crate) fn rows_read(&self) -> u64 {
        match &self.source {
            Source::Rows(rows) => rows.rows_read(),
            Source::Cursor(cursor) => cursor.rows_read(),
            Source::Ended { rows_read } => *rows_read,
            Source::Failed(_) => 0,
        }
    }

    pub(crate) fn has_ended(&self) -> bool {
        matches!(self.source, Source::Ended { .. })
    }

    /// All the rows that have been read ahead.
    pub(crate) fn ahead(&mut self) -> Result<&mut VecDeque<Chunk>> {
        if !self.first_rows.is_empty() {
            self.ahead.push_front(Chunk::of_rows(self.first_rows.make_contiguous())?);
            self.first_rows.clear();
        }
        Ok(&mut self.ahead)
    }

    fn rows_ahead(&self) -> usize {
        self.first_rows.len() + self.ahead.iter().map(Chunk::len).sum::<usize>()
    }

    /// Computes the first row, so that most errors come from `execute`, and looks for a second, so that a result of one
    /// row is then at its end. An error in the second row waits for its fetch.
    pub(crate) fn start(&mut self) -> Result<()> {
        if self.read_row()? {
            drop(self.read_row());
        }
        Ok(())
    }

    fn read_row(&mut self) -> scrollql::Result<bool> {
        let row = self.advance(|rows| rows.next()?.map(|row| row.to_vec()).transpose())?;
        let Some(row) = row else { return Ok(false) };
        self.first_rows.push_back(row);
        self.produced += 1;
        Ok(true)
    }

    /// Reads from a source that is read once, and notes its end or its failure.
    fn advance<T>(
        &mut self,
        read: impl FnOnce(&mut Rows) -> scrollql::Result<Option<T>>,
    ) -> scrollql::Result<Option<T>> {
        let rows = match &mut self.source {
            Source::Rows(rows) => rows,
            Source::Failed(error) => return Err(copy_of(error)),
            Source::Ended { .. } | Source::Cursor(_) => return Ok(None),
        };
        let outcome = read(rows);
        match &outcome {
            Ok(Some(_)) => {}
            Ok(None) => self.source = Source::Ended { rows_read: rows.rows_read() },
            Err(error) => self.source = Source::Failed(copy_of(error)),
        }
        outcome
    }

    /// Reads one more chunk, or returns false after the last. For a source that is read once, the chunk may be as long
    /// as all before it, so a loop of `fetchone` seldom releases the GIL and yet computes at most twice what it uses.
    pub(crate) fn read_more(&mut self, wanted: usize) -> Result<bool> {
        let most_rows = wanted.max(self.produced);
        let batch = match self.cursor() {
            Some(cursor) => cursor.fetch_batch(Fetch::Next, wanted)?,
            None => self
                .advance(|rows| rows.next_batch(most_rows))?
                .inspect(|batch| self.produced += batch.len()),
        };
        let Some(batch) = batch else { return Ok(false) };
        self.ahead.push_back(Chunk::of(&batch, &self.fields)?);
        Ok(true)
    }

    /// The next of the rows that have been read ahead.
    #[inline]
    pub(crate) fn pop_row<'py>(&mut self, py: Python<'py>) -> Result<Option<Bound<'py, PyTuple>>> {
        if let Some(row) = self.first_rows.front() {
            let tuple = to_tuple(py, row.iter().map(|value| Ok(value.as_ref())))?;
            self.first_rows.pop_front();
            return Ok(Some(tuple));
        }
        let Some(chunk) = self.ahead.front_mut() else { return Ok(None) };
        let row = chunk.pop(py);
        if chunk.rows.is_empty() {
            self.ahead.pop_front();
        }
        row
    }

    pub(crate) fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        if self.ahead()?.is_empty() {
            self.read_more(usize::MAX)?;
        }
        Ok(self.ahead.pop_front())
    }

    /// How many rows come before the next one to be fetched. `None` if a dynamic cursor's row has gone.
    pub(crate) fn position(&mut self) -> Result<Option<u128>> {
        let produced = match &mut self.source {
            Source::Cursor(cursor) if cursor.is_before_first() => Some(0),
            Source::Cursor(cursor) if cursor.is_after_last() => Some(cursor.count()?),
            Source::Cursor(cursor) => cursor.position()?,
            _ => Some(self.produced as u128),
        };
        Ok(produced.map(|rows| rows.saturating_sub(self.rows_ahead() as u128)))
    }

    /// Goes to just before a row, counted from 0, or to the end.
    pub(crate) fn scroll_to(&mut self, row: i128) -> Result<()> {
        if row < 0 {
            return Err(out_of_range());
        }
        if self.moves_only_forward() {
            let position = self.position()?.unwrap_or(0).cast_signed();
            return self.scroll_by(row - position);
        }
        self.try_move(|cursor| {
            cursor.fetch(Fetch::Absolute(row))?;
            Ok(!cursor.is_after_last())
        })
    }

    pub(crate) fn scroll_by(&mut self, distance: i128) -> Result<()> {
        let rows_ahead = self.rows_ahead() as i128;
        if distance < 0 && self.moves_only_forward() {
            let message =
                "this cursor only moves forward; open one with connection.cursor(model=\"static\")";
            return Err(NotSupportedError::new_err(message).into());
        }
        if (0..=rows_ahead).contains(&distance) || self.cursor().is_none() {
            return self.discard(distance.unsigned_abs());
        }
        let distance = distance.saturating_sub(rows_ahead);
        let rows = distance.unsigned_abs();
        self.try_move(|cursor| {
            if distance > 0 {
                return Ok(cursor.skip(Direction::Forward, rows)? == rows);
            }
            // The engine's cursor is on the row that was last fetched, and its two ends are places of their own.
            let steps = rows + u128::from(cursor.is_after_last());
            let is_empty = cursor.is_after_last() && cursor.count()? == 0;
            Ok(!cursor.is_before_first()
                && !is_empty
                && cursor.skip(Direction::Backward, steps)? + 1 >= steps)
        })
    }

    fn moves_only_forward(&mut self) -> bool {
        self.cursor().is_none_or(|cursor| cursor.model() == CursorModel::FastForward)
    }

    /// `step` says whether it stayed within the result. If not, it is undone.
    fn try_move(&mut self, step: impl FnOnce(&mut Cursor) -> scrollql::Result<bool>) -> Result<()> {
        let Some(cursor) = self.cursor() else { return Ok(()) };
        let origin = cursor.marker();
        if !step(cursor)? {
            cursor.restore(&origin)?;
            return Err(out_of_range());
        }
        self.ahead.clear();
        Ok(())
    }

    fn discard(&mut self, mut rows: u128) -> Result<()> {
        while rows > 0 {
            let mut chunk = self.next_chunk()?.ok_or_else(out_of_range)?;
            let passed = rows.min(chunk.len() as u128);
            chunk.rows.start += passed as usize;
            rows -= passed;
            if !chunk.rows.is_empty() {
                self.ahead.push_front(chunk);
            }
        }
        Ok(())
    }
}
