//! What kind of statement one is, in SQL's own words.

use super::Statement;
use crate::parse::{Control, CursorSyntax, DefineAction, Syntax, TransactionCommand, WriteAction};

impl Statement {
    /// The kind of statement, as PostgreSQL names it: `SELECT`, `INSERT`, `CREATE TABLE`, `DECLARE CURSOR` and so on.
    /// Every form of ROLLBACK but `ROLLBACK TO` is `ROLLBACK`, and every query is `SELECT`.
    pub fn command_tag(&self) -> &'static str {
        match &self.parsed().syntax {
            Syntax::Query(_) | Syntax::Page(_) => "SELECT",
            Syntax::Explain(_) | Syntax::Analyze(_) => "EXPLAIN",
            Syntax::Write(write) => match write.action {
                WriteAction::Insert { .. } => "INSERT",
                WriteAction::Update(_) => "UPDATE",
                WriteAction::Delete => "DELETE",
            },
            Syntax::Define(define) => tag_of_definition(&define.action),
            Syntax::Copy(_) | Syntax::CopyTo(_) => "COPY",
            Syntax::Transaction(TransactionCommand::Begin) | Syntax::Control(Control::Begin(_)) => {
                "BEGIN"
            }
            Syntax::Transaction(TransactionCommand::Commit) => "COMMIT",
            Syntax::Transaction(TransactionCommand::Rollback) => "ROLLBACK",
            Syntax::Control(Control::Savepoint(_)) => "SAVEPOINT",
            Syntax::Control(Control::Release(_)) => "RELEASE",
            Syntax::Control(Control::RollBackTo(_)) => "ROLLBACK TO",
            Syntax::Control(Control::SetModes(_) | Control::SetDefaultModes(_))
            | Syntax::SetTimeout(_)
            | Syntax::SetKeeping(_) => "SET",
            Syntax::Cursor(_, command) => match command {
                CursorSyntax::Declare(_) => "DECLARE CURSOR",
                CursorSyntax::Open => "OPEN",
                CursorSyntax::Refresh => "REFRESH",
                CursorSyntax::Fetch(_) => "FETCH",
                CursorSyntax::Move(_) => "MOVE",
                CursorSyntax::Close => "CLOSE CURSOR",
            },
            Syntax::CloseAll => "CLOSE CURSOR ALL",
            Syntax::Prepare { .. } => "PREPARE",
            Syntax::Execute { .. } => "EXECUTE",
            Syntax::Deallocate(_) => "DEALLOCATE",
            Syntax::DeallocateAll => "DEALLOCATE ALL",
            Syntax::Vacuum | Syntax::Backup(_) => "VACUUM",
            Syntax::Pin(..) => "PIN LIST",
            Syntax::Unpin(_) => "UNPIN LIST",
        }
    }
}

fn tag_of_definition(action: &DefineAction) -> &'static str {
    match action {
        DefineAction::CreateSchema(_) => "CREATE SCHEMA",
        DefineAction::CreateTable { .. } => "CREATE TABLE",
        DefineAction::CreateTableAs { .. } => "CREATE TABLE AS",
        DefineAction::CreateView { .. } => "CREATE VIEW",
        DefineAction::CreateIndex(_) | DefineAction::CreateMergedIndex { .. } => "CREATE INDEX",
        DefineAction::AlterTable(_) => "ALTER TABLE",
        DefineAction::Analyze(_) => "ANALYZE",
        DefineAction::DropSchema { .. } => "DROP SCHEMA",
        DefineAction::DropTables { .. } => "DROP TABLE",
        DefineAction::DropViews(_) => "DROP VIEW",
        DefineAction::DropIndex { .. } => "DROP INDEX",
        DefineAction::SetConstraints(..) => "SET CONSTRAINTS",
    }
}
