//! Delivering a whole result that an operator holds as columns, as a sort or an aggregate does.

use std::sync::Arc;

use scrollql_engine::storage::SelectionVector;
use scrollql_engine::{Batch, BatchRequest, ListPosition, Vector};

/// Fewer rows than this are quicker to deliver one at a time.
pub(crate) const LEAST_BATCHED: usize = 128;

/// The number of the row at a position, or 0 at an end.
#[inline]
pub(crate) fn row_at(position: ListPosition) -> usize {
    position.row().map_or(0, |row| row.try_into().unwrap_or(usize::MAX))
}

/// The rows after a position, which is moved to the last of them. Each column has `len` rows, and none is copied.
pub(crate) fn next_batch(
    columns: &[Arc<Vector>],
    len: usize,
    position: &mut ListPosition,
    request: BatchRequest,
) -> Option<Batch> {
    let start = position.row().map_or(0, |row| row as usize + 1);
    let end = len.min(start + request.rows());
    if start >= end {
        return None;
    }
    let mut batch = Batch::selecting(SelectionVector::Range(start..end));
    for column in request.columns(0..columns.len()) {
        batch.set_column(column, Arc::clone(&columns[column]));
    }
    *position = ListPosition::Row(end as u128 - 1);
    Some(batch)
}
