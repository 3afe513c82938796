//! Waiting for a commit that concerns a cursor.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::Result;
use crate::storage::{LiveView, Stamp};

/// Waits for the commits that change what a cursor reads. It is made by
/// [`Cursor::watch`](crate::Cursor::watch), and can be sent to another thread than its cursor's. It keeps the
/// database open, and holds no snapshot.
pub struct Watch {
    pub(super) view: LiveView,
    pub(super) seen: Stamp,
}

impl Watch {
    /// Sleeps until there is a commit that an earlier call has not told of, and returns true, or until the
    /// timeout, and returns false. It returns at once if there has been one already.
    ///
    /// The commit has changed a column that the cursor's query uses, which need not have changed its rows.
    /// For a plan by hand, any commit to a table counts. The cursor's token stops the wait.
    pub fn wait(&mut self, timeout: Duration) -> Result<bool> {
        let Some(latest) = self.view.wait_for_change(&self.seen, timeout)? else {
            return Ok(false);
        };
        self.seen = Stamp::new(&latest, Arc::clone(self.seen.dependencies()))?;
        Ok(true)
    }
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").field("commit", &self.seen.commit()).finish_non_exhaustive()
    }
}
