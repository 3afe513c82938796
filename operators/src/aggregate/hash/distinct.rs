//! Groups with nothing to accumulate, each of which is complete as soon as it is found.

use scrollql_engine::{Edge, Parts, Producer, Progress, Result, RowBuffer};

use super::grouper::{Grouper, KEYS};
use crate::aggregate::READ_SINGLY;

pub(super) struct Distinct {
    grouper: Grouper,
    /// Since the input was rewound.
    rows_read: usize,
}

impl Distinct {
    pub(super) fn new(grouper: Grouper) -> Self {
        Self { grouper, rows_read: 0 }
    }

    /// The first rows are read singly, and a batch is no longer than the rows before it, so a parent that stops
    /// early has paid for few that it did not need.
    fn find_more_groups(&mut self, rows: &mut RowBuffer) -> Result<bool> {
        let Self { grouper, rows_read } = self;
        let delivered = rows.len();
        while rows.len() == delivered {
            let known = grouper.groups.len();
            if *rows_read >= READ_SINGLY && grouper.input.prefers_batches() {
                let Some(batch) = grouper.next_batch(*rows_read)? else { return Ok(false) };
                *rows_read += batch.groups.len();
                for row in batch.first_rows.iter().skip(delivered.saturating_sub(known)) {
                    rows.push_values(batch.keys.iter().map(|values| values.get(row)))?;
                }
            } else {
                let Some(group) = grouper.next_row()? else { return Ok(false) };
                *rows_read += 1;
                if group.is_new && group.number == delivered {
                    rows.push_values(grouper.evaluators[KEYS].values(&grouper.input))?;
                }
            }
            if grouper.groups.len() > known {
                grouper.account(0);
            }
        }
        Ok(true)
    }
}

impl Producer for Distinct {
    fn parts(&mut self) -> Parts<'_> {
        self.grouper.parts()
    }

    /// After a pause, the groups that were delivered are found again, and passed over.
    fn produce(&mut self, rows: &mut RowBuffer) -> Result<Progress> {
        if self.grouper.groups.len() == 0 {
            self.rows_read = 0;
            self.grouper.input.rewind(Edge::Start)?;
        }
        if self.find_more_groups(rows)? {
            return Ok(Progress::More);
        }
        let delivered_from_overflow = rows.len() - self.grouper.groups.len();
        self.grouper.finish(delivered_from_overflow, rows).map(|()| Progress::Done)
    }

    fn forget(&mut self) {
        self.grouper.forget();
    }

    fn pause(&mut self) -> Result<()> {
        if self.grouper.groups.size() > self.grouper.memory.block_bytes() {
            self.forget();
        }
        self.grouper.input.pause()
    }
}
