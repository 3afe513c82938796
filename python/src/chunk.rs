//! Rows that the engine has produced, on their way to Python or to Arrow.

use std::ops::Range;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use scrollql::engine::{Batch, Vector, VectorBuilder};
use scrollql::{Fields, Value};

use crate::error::Result;
use crate::objects::to_tuple;

/// Some rows of a batch.
#[derive(Clone)]
pub(crate) struct Chunk {
    pub(crate) columns: Vec<Arc<Vector>>,
    pub(crate) rows: Range<usize>,
}

impl Chunk {
    pub(crate) fn of(batch: &Batch, fields: &Fields) -> scrollql::Result<Self> {
        let columns = (0..fields.len()).map(|column| batch.column(column));
        Ok(Self { columns: columns.collect::<Result<_, _>>()?, rows: 0..batch.len() })
    }

    /// There must be at least one row.
    pub(crate) fn of_rows(rows: &[Vec<Value>]) -> scrollql::Result<Self> {
        let column = |column: usize| {
            let mut values = VectorBuilder::default();
            rows.iter().try_for_each(|row| values.push(row[column].as_ref()))?;
            Ok(Arc::new(values.finish()))
        };
        Ok(Self {
            columns: (0..rows[0].len()).map(column).collect::<scrollql::Result<_>>()?,
            rows: 0..rows.len(),
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// Takes out the first row, as a tuple. One that cannot be converted stays.
    #[inline]
    pub(crate) fn pop<'py>(&mut self, py: Python<'py>) -> Result<Option<Bound<'py, PyTuple>>> {
        let Some(row) = self.rows.clone().next() else { return Ok(None) };
        let tuple = to_tuple(py, self.columns.iter().map(|values| values.get(row)))?;
        self.rows.start += 1;
        Ok(Some(tuple))
    }
}
