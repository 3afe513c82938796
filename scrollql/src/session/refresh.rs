//! REFRESH, on an open cursor.

use scrollql_engine::{Direction, MemoryBudget, RowBuffer, bail};

use crate::{Cursor, DataType, Field, Fields, Result, Rows, ValueRef};

pub(super) fn fields() -> Fields {
    [Field::new("change", DataType::Text), Field::new("position", DataType::Integer)].into()
}

/// The cursor moves only once its rows are safe, so a statement that fails changes nothing.
pub(super) fn changes_as_rows(cursor: &mut Cursor, memory: &MemoryBudget) -> Result<Rows> {
    let read_before = cursor.rows_read();
    let mut buffer = RowBuffer::new(memory.reservation());
    cursor.refresh_in_full(|changes| {
        let kinds = [
            ("removed", &changes.removed),
            ("inserted", &changes.inserted),
            ("updated", &changes.updated),
        ];
        for (change, position) in
            kinds.iter().flat_map(|(kind, all)| all.iter().map(move |row| (kind, *row)))
        {
            let Ok(position) = position.try_into() else {
                bail!(
                    Overflow,
                    "a row changed at position {position}, which is too large for a 64-bit integer"
                );
            };
            buffer.push_values([ValueRef::Text(change), ValueRef::Integer(position)].map(Ok))?;
        }
        Ok(())
    })?;
    let mut rows = Rows::copied(fields(), buffer, Direction::Forward);
    rows.rows_read = cursor.rows_read() - read_before;
    Ok(rows)
}
