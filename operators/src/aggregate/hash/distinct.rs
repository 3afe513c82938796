//! Groups with nothing to accumulate, each of which is complete as soon as it is found.

use scrollql_engine::{Edge, Error, Parts, Producer, Progress, Result, RowBuffer};

use super::grouper::{Grouper, KEYS};
use crate::aggregate::READ_SINGLY;
use crate::support::wave::Wave;

pub(super) struct Distinct {
    grouper: Grouper,
    /// Since the input was rewound.
    rows_read: usize,
    /// Raised by the input after the rows that were last read, and so due once their groups are delivered.
    failure: Option<Error>,
}

impl Distinct {
    pub(super) fn new(grouper: Grouper) -> Self {
        Self { grouper, rows_read: 0, failure: None }
    }

    /// The first rows are read singly, and a wave is no longer than the rows before it, so a parent that stops
    /// early has paid for few that it did not need.
    fn find_more_groups(&mut self, rows: &mut RowBuffer) -> Result<bool> {
        let Self { grouper, rows_read, failure } = self;
        let delivered = rows.len();
        while rows.len() == delivered {
            failure.take().map_or(Ok(()), Err)?;
            let known = grouper.groups.len();
            if *rows_read >= READ_SINGLY && grouper.input.prefers_batches() {
                let mut wave = Wave::new(grouper.helpers(), &grouper.context);
                let outcome = wave.fill(|wave| {
                    let most_rows = *rows_read - wave.rows().min(*rows_read);
                    Ok(most_rows > 0 && grouper.read_batch(most_rows, wave)?)
                });
                if wave.batches.is_empty() {
                    return outcome;
                }
                *rows_read += wave.rows();
                *failure = outcome.err();
                grouper.find_groups(&mut wave)?;
                let new = wave
                    .batches
                    .iter()
                    .flat_map(|batch| batch.first_rows.iter().map(|row| (&batch.keys, row)));
                for (keys, row) in new.skip(delivered.saturating_sub(known)) {
                    rows.push_values(keys.iter().map(|values| values.get(row)))?;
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
        self.failure = None;
        self.grouper.forget();
    }

    fn pause(&mut self) -> Result<()> {
        if self.grouper.groups.size() > self.grouper.memory.block_bytes() {
            self.forget();
        }
        self.grouper.input.pause()
    }
}
