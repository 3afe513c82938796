//! Showing one list screen, with writes in between or without.

use std::time::Duration;

use anyhow::Result;
use scrollql::{Params, Session, Statement};

use super::WARMING_RUNS;
use crate::Answer;
use crate::contest::timed;
use crate::data::PROBE;
use crate::timing::CHECKED_RUN;

/// Nine tenths of the way in for the run that is checked, and elsewhere in the second half for the others.
pub(super) fn offset_for(run: u64, total: u64) -> u64 {
    if run == CHECKED_RUN {
        total * 9 / 10
    } else {
        fastrand::Rng::with_seed(run).u64(total / 2..=total)
    }
}

/// The two statements of a screen, prepared.
pub(super) struct Prepared {
    pub(super) count: Statement,
    pub(super) page: Statement,
    pub(super) total: u64,
}

impl Prepared {
    pub(super) fn show(&self, session: &mut Session, run: u64, answer: &mut Answer) -> Result<()> {
        answer.read_all(session.query(&self.count, ())?)?;
        answer.read_all(session.query(&self.page, [offset_for(run, self.total) as i64])?)
    }

    /// Shows one place often enough for the list to be kept, and gives the time of the slowest showing.
    pub(super) fn warm(&self, session: &mut Session) -> Result<Duration> {
        let mut show = || timed(|| self.show(session, CHECKED_RUN, &mut Answer::default()));
        (0..WARMING_RUNS).try_fold(Duration::ZERO, |slowest, _| Ok(slowest.max(show()?)))
    }

    pub(super) fn again(
        &self,
        session: &mut Session,
        run: u64,
        answer: &mut Answer,
    ) -> Result<Duration> {
        self.warm(session)?;
        timed(|| self.show(session, run, answer))
    }

    /// The list is brought up to date while the probe is out, so the timed showing must put its rows back.
    pub(super) fn written(
        &self,
        session: &mut Session,
        run: u64,
        answer: &mut Answer,
    ) -> Result<Duration> {
        let probe = Probe::take_out(session)?;
        self.warm(session)?;
        probe.put_back(session)?;
        timed(|| self.show(session, run, answer))
    }
}

/// The three rows of the probe issue, each with the statement that inserts it. A parent comes before its children.
pub(super) struct Probe(Vec<(String, Vec<scrollql::Value>)>);

impl Probe {
    const TABLES: [[&str; 2]; 3] =
        [["issues", "id"], ["issue_labels", "issue_id"], ["comments", "id"]];

    pub(super) fn take_out(session: &mut Session) -> Result<Self> {
        let mut rows = Vec::new();
        for [table, key] in Self::TABLES.into_iter().rev() {
            let delete = format!("DELETE FROM {table} WHERE {key} = {PROBE} RETURNING *");
            for row in session.query(&delete, ())?.read_all()? {
                let places = vec!["?"; row.len()].join(", ");
                rows.insert(0, (format!("INSERT INTO {table} VALUES ({places})"), row));
            }
        }
        Ok(Self(rows))
    }

    pub(super) fn put_back(self, session: &mut Session) -> Result<()> {
        for (insert, row) in self.0 {
            session.execute(&insert, Params::from(row))?;
        }
        Ok(())
    }
}
