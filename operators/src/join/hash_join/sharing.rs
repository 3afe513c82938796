//! One hash table for all the copies of a join that run on different threads.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use scrollql_engine::{Bindings, Context, Parameter, Result, Snapshot};

use super::table::{Built, Table};
use super::waiters::Waiters;
use crate::support::external_sort::Sorted;

/// How often a thread that waits for a table looks whether it has been cancelled.
const PATIENCE: Duration = Duration::from_millis(5);

pub(super) enum BuildSide {
    Hashed(Arc<SharedTable>),
    /// Reading it moves it, so each thread has its own.
    Sorted(Box<Sorted>),
}

pub(super) struct SharedTable {
    pub(super) table: Table,
    of: Source,
}

/// All that decides the rows of a build side.
#[derive(Clone, Default)]
pub(super) struct Source {
    pub(super) snapshot: Snapshot,
    pub(super) bindings: Bindings,
}

/// The table that was last built for a plan node, for as long as some copy holds it.
#[derive(Default)]
pub(super) struct Latest {
    table: Mutex<Weak<SharedTable>>,
    waiters: Waiters,
}

impl Latest {
    /// A thread that comes while another is building waits for that one's table.
    pub(super) fn find_or_build(
        &self,
        source: &Source,
        parameters: &[Parameter],
        context: &Context,
        build: impl FnOnce(&Waiters) -> Result<Built>,
    ) -> Result<BuildSide> {
        let mut latest = loop {
            match self.waiters.during(|| self.table.try_lock_for(PATIENCE)) {
                Some(latest) => break latest,
                None => context.check_cancelled()?,
            }
        };
        if let Some(found) =
            latest.upgrade().filter(|found| found.of.is_same_as(source, parameters))
        {
            return Ok(BuildSide::Hashed(found));
        }
        Ok(match build(&self.waiters)? {
            Built::Sorted(sorted) => BuildSide::Sorted(Box::new(sorted)),
            Built::Hashed(table) => {
                let shared = Arc::new(SharedTable { table, of: source.clone() });
                *latest = Arc::downgrade(&shared);
                BuildSide::Hashed(shared)
            }
        })
    }
}

impl Source {
    fn is_same_as(&self, other: &Self, parameters: &[Parameter]) -> bool {
        let is_same =
            |parameter| match (self.bindings.get(parameter), other.bindings.get(parameter)) {
                (Some(own), Some(theirs)) => own.is_identical(theirs),
                _ => false,
            };
        self.snapshot.is_same_as(&other.snapshot) && parameters.iter().all(is_same)
    }
}
