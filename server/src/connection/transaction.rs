//! PostgreSQL's rules for transactions, on top of the engine's.
//!
//! The statements of one Query message, or between two Syncs, are one *implicit* transaction unless they begin their
//! own. An error fails the whole transaction, where the engine would undo only its statement.

use pgwire::messages::response::TransactionStatus;
use scrollql::Statement;

use super::Connection;
use crate::failure::{Failure, Result, code, fail};
use crate::lexer::quote_name;
use crate::settings::Checkpoint;

#[derive(Clone, Copy, PartialEq)]
enum Block {
    None,
    Implicit,
    Explicit,
    /// Nothing runs until a rollback.
    Failed,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    Commit,
    Rollback,
}

pub(super) struct Transaction {
    block: Block,
    /// As the session has them, with the latest last.
    savepoints: Vec<Savepoint>,
    /// Those that the explicit transaction has declared.
    cursors: Vec<DeclaredCursor>,
    begin: Statement,
    commit: Statement,
    rollback: Statement,
}

/// What the server must undo, beyond what the engine does.
struct Savepoint {
    name: String,
    settings: Checkpoint,
}

struct DeclaredCursor {
    name: String,
    /// How many of the present savepoints are older than it.
    depth: usize,
    /// Whether it outlives a commit.
    is_held: bool,
}

impl Transaction {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            block: Block::None,
            savepoints: Vec::new(),
            cursors: Vec::new(),
            begin: Statement::parse("BEGIN")?,
            commit: Statement::parse("COMMIT")?,
            rollback: Statement::parse("ROLLBACK")?,
        })
    }

    pub(super) fn status(&self) -> TransactionStatus {
        match self.block {
            Block::None | Block::Implicit => TransactionStatus::Idle,
            Block::Explicit => TransactionStatus::Transaction,
            Block::Failed => TransactionStatus::Error,
        }
    }

    fn is_explicit(&self) -> bool {
        matches!(self.block, Block::Explicit | Block::Failed)
    }

    pub(super) fn require_not_failed(&self) -> Result<()> {
        if self.block == Block::Failed {
            fail!(
                IN_FAILED_SQL_TRANSACTION,
                "the transaction has failed, so statements are ignored until ROLLBACK"
            );
        }
        Ok(())
    }

    pub(super) fn require_none(&self, statement: &str) -> Result<()> {
        if self.block != Block::None {
            fail!(ACTIVE_SQL_TRANSACTION, "{statement} cannot run inside a transaction");
        }
        Ok(())
    }
}

impl Connection<'_> {
    pub(super) fn begin_implicit(&mut self) -> Result<()> {
        if self.transaction.block == Block::None {
            self.session.execute(&self.transaction.begin, ())?;
            self.transaction.block = Block::Implicit;
        }
        Ok(())
    }

    pub(super) fn commit_implicit(&mut self) -> Result<()> {
        match self.transaction.block {
            Block::None | Block::Implicit => self.end(Ending::Commit),
            Block::Explicit | Block::Failed => Ok(()),
        }
    }

    /// An implicit transaction that is under way becomes the explicit one.
    pub(super) fn begin(&mut self, statement: &Statement, modes: &str) -> Result<()> {
        match self.transaction.block {
            Block::None => drop(self.session.execute(statement, ())?),
            Block::Implicit if modes.is_empty() => {}
            Block::Implicit => {
                self.session
                    .execute(&format!("SET TRANSACTION {modes}"), ())
                    .map_err(scrollql::Error::without_place)?;
            }
            Block::Explicit | Block::Failed => {
                self.warn(code::ACTIVE_SQL_TRANSACTION, "a transaction is already open")?
            }
        }
        self.transaction.block = Block::Explicit;
        Ok(())
    }

    /// Runs COMMIT or ROLLBACK, and gives the tag of the one that took place.
    pub(super) fn finish(&mut self, wanted: Ending) -> Result<&'static str> {
        if !self.transaction.is_explicit() {
            self.warn(code::NO_ACTIVE_SQL_TRANSACTION, "no transaction is open")?;
        }
        let ending =
            if self.transaction.block == Block::Failed { Ending::Rollback } else { wanted };
        self.end(ending).map(|()| if ending == Ending::Commit { "COMMIT" } else { "ROLLBACK" })
    }

    /// Runs SAVEPOINT, RELEASE or ROLLBACK TO, and gives its tag.
    pub(super) fn savepoint(&mut self, statement: &Statement, name: &str) -> Result<&'static str> {
        let tag = statement.command_tag();
        if !self.transaction.is_explicit() {
            fail!(NO_ACTIVE_SQL_TRANSACTION, "{tag} can be used only after BEGIN");
        }
        self.session.execute(statement, ())?;
        self.transaction.block = Block::Explicit;
        let Transaction { savepoints, cursors, .. } = &mut self.transaction;
        match (tag, savepoints.iter().rposition(|savepoint| savepoint.name == name)) {
            ("RELEASE", Some(position)) => {
                savepoints.truncate(position);
                cursors.iter_mut().for_each(|cursor| cursor.depth = cursor.depth.min(position));
            }
            ("ROLLBACK TO", Some(position)) => {
                savepoints.truncate(position + 1);
                self.settings.return_to(&savepoints[position].settings, &mut self.session)?;
                for cursor in
                    Vec::from_iter(cursors.extract_if(.., |cursor| cursor.depth > position))
                {
                    self.drop_cursor(&cursor.name)?;
                }
            }
            _ => savepoints
                .push(Savepoint { name: name.into(), settings: self.settings.checkpoint() }),
        }
        Ok(tag.trim_end_matches(" TO"))
    }

    /// Without a savepoint nothing can save the transaction, so other writers need not wait for the client's ROLLBACK.
    pub(super) fn fail_transaction(&mut self) -> Result<()> {
        let is_explicit = self.transaction.is_explicit();
        if self.transaction.savepoints.is_empty() {
            self.end(Ending::Rollback)?;
        }
        if is_explicit {
            self.transaction.block = Block::Failed;
        }
        Ok(())
    }

    /// A cursor that is declared outside a transaction stays until it is closed, as it does in the library.
    pub(super) fn note_declared(&mut self, name: &str, is_held: bool) {
        if self.transaction.block == Block::Explicit {
            let name = name.to_lowercase();
            let open = Vec::from_iter(self.session.cursor_names());
            self.transaction
                .cursors
                .retain(|cursor| cursor.name != name && open.contains(&cursor.name.as_str()));
            let depth = self.transaction.savepoints.len();
            self.transaction.cursors.push(DeclaredCursor { name, depth, is_held });
        }
    }

    /// There need not be such a cursor.
    pub(super) fn drop_cursor(&mut self, name: &str) -> Result<()> {
        if self.has_cursor(name) {
            self.session.execute(&format!("DEALLOCATE {}", quote_name(name)), ())?;
        }
        Ok(())
    }

    pub(super) fn has_cursor(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        self.session.cursor_names().any(|own| own == name)
    }

    /// The transaction is over even if its commit fails.
    fn end(&mut self, wanted: Ending) -> Result<()> {
        self.portals.clear();
        self.transaction.block = Block::None;
        self.transaction.savepoints.clear();
        let statement = if wanted == Ending::Commit {
            &self.transaction.commit
        } else {
            &self.transaction.rollback
        };
        let outcome = if self.session.is_in_transaction() {
            self.session.execute(statement, ())
        } else {
            Ok(0)
        };
        let has_committed = wanted == Ending::Commit && outcome.is_ok();
        for cursor in std::mem::take(&mut self.transaction.cursors) {
            if !(cursor.is_held && has_committed) {
                self.drop_cursor(&cursor.name)?;
            }
        }
        if has_committed {
            self.settings.commit(&mut self.session)?;
        } else {
            self.settings.roll_back(&mut self.session)?;
        }
        outcome.map(drop).map_err(|error| Failure::from(error).without_place())
    }
}
