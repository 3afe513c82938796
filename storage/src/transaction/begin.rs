//! Beginning a transaction.

use crate::store::WriterLock;
use crate::{LiveView, Result, Store, Transaction, bail};

impl Store {
    /// Starts writing, once no other transaction is. Fails with
    /// [`Busy`](crate::ErrorKind::Busy) after the [timeout](crate::StoreOptions::busy_timeout).
    pub fn begin(&self) -> Result<Transaction> {
        self.live_view().begin()
    }
}

impl LiveView {
    /// Like [`Store::begin`]. The transaction may change the rows that this
    /// view has locked.
    pub fn begin(&self) -> Result<Transaction> {
        self.begin_with(WriterLock::take)
    }

    /// Like [`begin`](Self::begin), but it fails at once if another transaction is writing.
    #[doc(hidden)]
    pub fn begin_if_free(&self) -> Result<Transaction> {
        self.begin_with(|view| match WriterLock::take_if_free(view) {
            Some(lock) => Ok(lock),
            None => bail!(Busy, "another transaction is writing"),
        })
    }

    fn begin_with(&self, take: fn(&Self) -> Result<WriterLock>) -> Result<Transaction> {
        if self.store.options.is_read_only {
            bail!(Forbidden as "25006", "the database is open read-only");
        }
        let writer_lock = take(self)?;
        self.store.recover()?;
        Ok(Transaction::new(writer_lock, self.own_store_snapshot()))
    }
}
