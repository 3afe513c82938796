//! A session's transaction.
//!
//! BEGIN takes nothing. The first read fixes the snapshot, and the first write takes the right to
//! write, so a transaction that only reads never waits. If another session has committed between
//! the two, the write is refused: what was read may no longer hold.

use scrollql_engine::bail;
use scrollql_planner::TransactionCommand;
use scrollql_storage::{Result, Snapshot, Store, Transaction};

pub(super) struct Transactions {
    store: Store,
    state: State,
}

enum State {
    /// Each statement commits by itself.
    Automatic,
    Begun,
    Reading(Snapshot),
    Writing(Box<Transaction>),
}

impl Transactions {
    pub(super) fn new(store: Store) -> Self {
        Self { store, state: State::Automatic }
    }

    pub(super) fn is_open(&self) -> bool {
        !matches!(self.state, State::Automatic)
    }

    /// What the session would read now.
    pub(super) fn view(&self) -> Snapshot {
        match &self.state {
            State::Automatic | State::Begun => self.store.snapshot(),
            State::Reading(snapshot) => snapshot.clone(),
            State::Writing(transaction) => transaction.snapshot(),
        }
    }

    /// Notes that rows are read from a snapshot that [`view`](Self::view) gave.
    pub(super) fn note_read(&mut self, snapshot: &Snapshot) {
        if let State::Begun = self.state {
            self.state = State::Reading(snapshot.clone());
        }
    }

    pub(super) fn read(&mut self) -> Snapshot {
        let snapshot = self.view();
        self.note_read(&snapshot);
        snapshot
    }

    /// Runs a statement that writes, in the open transaction or else in one of its own.
    pub(super) fn write<T>(
        &mut self,
        statement: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        if let State::Writing(transaction) = &mut self.state {
            return statement(transaction);
        }
        let mut transaction = self.store.begin()?;
        if let State::Reading(read) = &self.state
            && read.version() != transaction.snapshot().version()
        {
            bail!(
                Conflict,
                "another session has committed since this transaction read; roll back and try again"
            );
        }
        let outcome = statement(&mut transaction)?;
        match self.state {
            State::Automatic => transaction.commit()?,
            _ => self.state = State::Writing(Box::new(transaction)),
        }
        Ok(outcome)
    }

    pub(super) fn control(&mut self, command: TransactionCommand) -> Result<()> {
        match (command, self.is_open()) {
            (TransactionCommand::Begin, true) => bail!(State, "a transaction is already open"),
            (TransactionCommand::Begin, false) => self.state = State::Begun,
            (_, false) => bail!(State, "no transaction is open"),
            (_, true) => {
                if let State::Writing(transaction) =
                    std::mem::replace(&mut self.state, State::Automatic)
                    && command == TransactionCommand::Commit
                {
                    transaction.commit()?;
                }
            }
        }
        Ok(())
    }
}
