//! What a refresh tells a grid.

/// What [`Cursor::refresh`](crate::Cursor::refresh) found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refresh {
    /// The rows that changed, which may be none.
    Changes(RowChanges),
    /// So much may have changed that it is quicker to fetch the rows again.
    Reload,
}

/// How a list differs from what it was. Positions are counted from 1, and come in rising order.
///
/// To bring a copy of the old list up to date, take out the `removed` rows from the last to the first, then
/// put in the `inserted` ones from the first to the last, and then fetch the `updated` ones again. A row whose
/// sort key changed is removed and inserted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RowChanges {
    /// Positions in the old list.
    pub removed: Vec<u128>,
    /// Positions in the new list.
    pub inserted: Vec<u128>,
    /// Positions in the new list, of rows that kept their place in the order and have other values.
    pub updated: Vec<u128>,
}

impl RowChanges {
    /// How many changes there are.
    pub fn len(&self) -> usize {
        self.removed.len() + self.inserted.len() + self.updated.len()
    }

    /// Whether the list is as it was.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where the row that was at a position is now. For a row that was removed, it is the position of the
    /// next row that was not, or one past the end.
    pub fn position_after(&self, old: u128) -> u128 {
        let among_survivors = old - self.removed.partition_point(|removed| *removed < old) as u128;
        self.inserted.iter().fold(among_survivors, |position, inserted| {
            position + u128::from(*inserted <= position)
        })
    }
}
