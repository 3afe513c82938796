//! Planned statements: what a session is to do.

mod change;
mod checks;
mod copy;
mod cursor;
mod load;
mod page;

use std::path::PathBuf;
use std::time::Duration;

pub use change::Change;
pub(crate) use change::{CatalogChange, ChangeKind, RowChange, RowPlan};
pub use checks::Checks;
pub use copy::{CopyFrom, CopyTo};
pub use cursor::{CursorCommand, CursorDeclaration, Movement};
pub use load::Load;
pub use page::PagePlan;
pub(crate) use page::{key_parameter, offset_parameter};
use scrollql_engine::storage::ColumnType;
use scrollql_engine::{Explanation, Parameter, Plan, Program};

use crate::{Control, CsvFormat, Statement, TransactionCommand};

/// A statement that is ready to run.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {
    /// Return the rows of a plan.
    Query(Plan),
    /// Return this account of a plan, without running it.
    Explain(Explanation),
    /// Run a command, discard its rows, and return what each of its operators did.
    Analyze(Box<Command>),
    /// Change rows or definitions.
    Change(Box<Change>),
    /// Load a CSV file.
    CopyFrom(CopyFrom),
    /// Write a CSV file.
    CopyTo(CopyTo),
    /// Return the rows of a plan, for the caller to write as CSV.
    #[doc(hidden)]
    #[non_exhaustive]
    CopyToStdout { plan: Plan, format: CsvFormat },
    /// Begin or end a transaction.
    Transaction(TransactionCommand),
    /// Do something with a named cursor.
    #[non_exhaustive]
    Cursor {
        /// The cursor.
        name: String,
        /// What to do.
        command: CursorCommand,
    },
    /// Keep a statement under a name.
    #[non_exhaustive]
    Prepare {
        /// The name.
        name: String,
        /// The types declared for the first parameters.
        types: Vec<ColumnType>,
        /// The statement.
        statement: Statement,
    },
    /// Run a statement that was kept.
    #[non_exhaustive]
    Execute {
        /// The name that it was kept under.
        name: String,
        /// The values of its parameters.
        arguments: Program,
    },
    /// Forget the cursor, or else the prepared statement, with this name.
    Deallocate(String),
    /// Give the file's free space back.
    Vacuum,
    /// Copy the database to a new file.
    Backup(PathBuf),
    /// Limit the time of the session's later statements, or cease to.
    SetTimeout(Option<Duration>),
    /// Have the session use kept lists, or do without them, or with `None` do as its database does.
    SetKeeping(Option<bool>),
    /// Count the rows of a plan, which builds and pins its list.
    Pin(Plan),
    /// Take this name off the list that is pinned under it.
    Unpin(String),
    /// Set a transaction's modes, or do something with a savepoint.
    #[doc(hidden)]
    Control(Control),
    /// Return one page of a query.
    #[doc(hidden)]
    Page(PageCommand),
    /// Close every cursor.
    #[doc(hidden)]
    CloseAll,
    /// Forget every prepared statement.
    #[doc(hidden)]
    DeallocateAll,
}

/// A PAGE statement.
#[derive(Debug)]
#[non_exhaustive]
#[doc(hidden)]
pub struct PageCommand {
    pub query: Statement,
    /// The values of SIZE, AFTER, BEFORE and OFFSET. One that is left out is NULL.
    pub arguments: Program,
    pub is_last: bool,
    pub wants_total: bool,
}

impl Command {
    /// The parameters that running the command needs, [session variables](crate::SessionVariable)
    /// among them.
    pub fn parameters(&self) -> Vec<&Parameter> {
        match self {
            Self::Query(plan)
            | Self::Pin(plan)
            | Self::CopyTo(CopyTo { plan, .. })
            | Self::CopyToStdout { plan, .. } => plan.parameters().iter().collect(),
            Self::Analyze(command) => command.parameters(),
            Self::Change(change) => change.parameters(),
            Self::CopyFrom(copy) => copy.load.parameters().collect(),
            Self::Execute { arguments, .. } | Self::Page(PageCommand { arguments, .. }) => {
                arguments.parameters().collect()
            }
            Self::Cursor { command: CursorCommand::Declare(declaration), .. } => {
                declaration.plan.parameters().collect()
            }
            _ => Vec::new(),
        }
    }
}
