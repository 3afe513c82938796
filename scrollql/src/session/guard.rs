//! A transaction that cannot be left open by mistake.

use std::ops::{Deref, DerefMut};

use scrollql_planner::TransactionCommand;

use super::Session;
use crate::Result;

/// A [`Session`] within a transaction, which is rolled back if this is dropped before
/// [`commit`](Self::commit).
#[derive(Debug)]
#[must_use = "a transaction that is dropped is rolled back"]
pub struct Transaction<'s>(&'s mut Session);

impl Session {
    /// Begins a transaction. It is used as the session is.
    ///
    /// ```
    /// # let mut session = scrollql::Database::in_memory().session();
    /// session.execute("CREATE TABLE t (n INT)", ())?;
    /// let mut transaction = session.transaction()?;
    /// transaction.execute("INSERT INTO t VALUES (1)", ())?;
    /// drop(transaction);
    /// assert_eq!(session.query_row("SELECT count(*) FROM t", (), |row| row.get(0))?, Some(0));
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    pub fn transaction(&mut self) -> Result<Transaction<'_>> {
        self.transactions.control(TransactionCommand::Begin)?;
        Ok(Transaction(self))
    }
}

impl Transaction<'_> {
    /// Makes the changes durable, and visible to other sessions.
    pub fn commit(self) -> Result<()> {
        self.0.transactions.control(TransactionCommand::Commit)
    }

    /// Discards the changes, as dropping the transaction does.
    pub fn rollback(self) {}
}

impl Deref for Transaction<'_> {
    type Target = Session;

    fn deref(&self) -> &Session {
        self.0
    }
}

impl DerefMut for Transaction<'_> {
    fn deref_mut(&mut self) -> &mut Session {
        self.0
    }
}

impl Drop for Transaction<'_> {
    /// Rolling back fails only if the transaction has ended already.
    fn drop(&mut self) {
        drop(self.0.transactions.control(TransactionCommand::Rollback));
    }
}
