//! Statements as they were written.

use std::sync::Arc;
use std::time::Duration;

use scrollql_engine::storage::{AutoIncrement, CheckTime};
use scrollql_engine::{Concurrency, CursorModel};
use sqlparser::ast::{
    Assignment, ColumnOptionDef, CreateIndex, DataType, Expr, Ident, IndexColumn, ObjectName,
    Query, SelectItem, TableConstraint, TableWithJoins, With,
};

use super::{Control, CsvFormat, Parsed};

pub(crate) enum Syntax {
    Query(Box<Query>),
    Explain(Box<Syntax>),
    Analyze(Box<Syntax>),
    Write(Box<Write>),
    Define(Box<Define>),
    Copy(Copy),
    CopyTo(CopyTo),
    Transaction(TransactionCommand),
    Control(Control),
    Cursor(String, CursorSyntax),
    Page(Box<PageSyntax>),
    Prepare {
        name: String,
        types: Vec<DataType>,
        statement: Arc<Parsed>,
    },
    Execute {
        name: String,
        arguments: Vec<Expr>,
    },
    Deallocate(String),
    DeallocateAll,
    CloseAll,
    Vacuum,
    Backup(String),
    SetTimeout(Option<Duration>),
    /// `None` stands for DEFAULT.
    SetKeeping(Option<bool>),
    Pin(String, Box<Query>),
    Unpin(String),
}

/// A statement that begins or ends a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionCommand {
    /// BEGIN.
    Begin,
    /// COMMIT.
    Commit,
    /// ROLLBACK.
    Rollback,
}

impl Syntax {
    /// Whether an OPTION clause may follow.
    pub(super) fn has_query(&self) -> bool {
        match self {
            Self::Query(_)
            | Self::Write(_)
            | Self::Pin(..)
            | Self::Cursor(_, CursorSyntax::Declare(_)) => true,
            Self::Explain(subject) | Self::Analyze(subject) => subject.has_query(),
            _ => false,
        }
    }
}

pub(crate) struct PageSyntax {
    /// Parsed from its own text, so that its tokens are those of the same query by itself.
    pub(crate) query: Arc<Parsed>,
    pub(crate) size: Expr,
    pub(crate) after: Option<Expr>,
    pub(crate) before: Option<Expr>,
    pub(crate) at: Option<Expr>,
    pub(crate) is_last: bool,
    pub(crate) wants_total: bool,
}

pub(crate) struct Write {
    pub(crate) with: Option<With>,
    pub(crate) table: ObjectName,
    pub(crate) alias: Option<Ident>,
    pub(crate) action: WriteAction,
    /// The FROM of an UPDATE, or the USING of a DELETE.
    pub(crate) others: Vec<TableWithJoins>,
    pub(crate) rows: Target,
    pub(crate) returning: Vec<SelectItem>,
}

/// The rows that an UPDATE or a DELETE changes.
pub(crate) enum Target {
    All,
    Where(Box<Expr>),
    /// The current row of the cursor with this name.
    CurrentOf(String),
}

pub(crate) enum WriteAction {
    /// No source stands for DEFAULT VALUES.
    Insert {
        columns: Vec<Ident>,
        source: Option<Box<Query>>,
        conflict: Option<Conflict>,
    },
    Update(Vec<Assignment>),
    Delete,
}

pub(crate) struct Conflict {
    pub(crate) arbiter: Arbiter,
    /// None for DO NOTHING.
    pub(crate) assignments: Vec<Assignment>,
    pub(crate) condition: Option<Box<Expr>>,
}

/// The unique key that ON CONFLICT is about.
pub(crate) enum Arbiter {
    Any,
    /// The keys of a unique index, and what a partial one asks of its rows.
    Keys {
        keys: Vec<Expr>,
        condition: Option<Box<Expr>>,
    },
    Index(Ident),
}

pub(crate) struct Define {
    pub(crate) action: DefineAction,
    /// IF EXISTS, or IF NOT EXISTS.
    pub(crate) is_conditional: bool,
}

pub(crate) enum DefineAction {
    CreateSchema(Ident),
    CreateTable {
        name: ObjectName,
        elements: Vec<Element>,
    },
    CreateTableAs {
        name: ObjectName,
        columns: Vec<Ident>,
        query: Box<Query>,
    },
    CreateView {
        name: ObjectName,
        columns: Vec<Ident>,
        query: Written<Box<Query>>,
        replaces: bool,
    },
    AlterTable(Arc<AlterTable>),
    /// No names stand for all the tables.
    Analyze(Vec<ObjectName>),
    CreateIndex(Box<IndexSyntax>),
    CreateMergedIndex {
        name: Ident,
        members: Vec<MergedTable>,
    },
    DropSchema {
        name: Ident,
        cascade: bool,
    },
    DropTables {
        names: Vec<ObjectName>,
        cascade: bool,
    },
    DropViews(Vec<ObjectName>),
    /// No names stand for ALL.
    SetConstraints(Vec<Ident>, CheckTime),
    DropIndex {
        name: ObjectName,
        table: Option<ObjectName>,
    },
}

/// Syntax, with the text of the expression or query in it that is to be stored. What sqlparser prints
/// does not always read back the same.
#[derive(Clone, Debug)]
pub(crate) struct Written<T> {
    pub(crate) syntax: T,
    pub(crate) sql: String,
}

#[derive(Clone, Debug)]
pub(crate) enum Element {
    Column(ColumnSyntax),
    Constraint(Written<TableConstraint>),
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnSyntax {
    pub(crate) name: Ident,
    pub(crate) data_type: DataType,
    pub(crate) options: Vec<Written<ColumnOptionDef>>,
    pub(crate) numbering: Option<AutoIncrement>,
}

#[derive(Debug)]
pub(crate) struct AlterTable {
    pub(crate) table: ObjectName,
    pub(crate) actions: Vec<AlterAction>,
}

#[derive(Debug)]
pub(crate) enum AlterAction {
    Add { element: Box<Element>, is_conditional: bool },
    DropColumn { name: Ident, is_conditional: bool },
    DropConstraint { name: Ident, is_conditional: bool },
    RenameTable(Ident),
    RenameColumn { from: Ident, to: Ident },
    SetDefault { column: Ident, default: Option<Written<Box<Expr>>> },
    ForbidNull(Ident),
    AllowNull(Ident),
    SetType { column: Ident, data_type: DataType, using: Option<Box<Expr>> },
}

pub(crate) struct MergedTable {
    pub(crate) table: ObjectName,
    pub(crate) key: Vec<IndexColumn>,
    pub(crate) included: Option<Vec<Ident>>,
}

pub(crate) struct Copy {
    pub(crate) table: ObjectName,
    pub(crate) columns: Vec<Ident>,
    pub(crate) path: String,
    pub(crate) format: CsvFormat,
}

pub(crate) struct CopyTo {
    pub(crate) source: CopySource,
    /// `None` for STDOUT.
    pub(crate) path: Option<String>,
    pub(crate) format: CsvFormat,
    pub(crate) kind: super::FileKind,
}

pub(crate) enum CopySource {
    Table(ObjectName, Vec<Ident>),
    Query(Box<Query>),
}

pub(crate) enum CursorSyntax {
    Declare(Declare),
    Open,
    Refresh,
    Fetch(Motion),
    Move(Motion),
    Close,
}

pub(crate) struct Declare {
    pub(crate) query: Box<Query>,
    pub(crate) model: CursorModel,
    pub(crate) choice: ModelChoice,
    pub(crate) concurrency: Concurrency,
    /// The columns of FOR UPDATE OF; empty for FOR UPDATE alone.
    pub(crate) for_update: Option<Vec<ObjectName>>,
    /// TYPE_WARNING.
    pub(crate) warns: bool,
    pub(crate) scrolls: bool,
    /// Whether it has none of T-SQL's words, which come after CURSOR.
    pub(crate) is_standard: bool,
}

/// Whether a cursor's model was asked for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ModelChoice {
    Named,
    Default,
}

pub(crate) enum Motion {
    Next,
    Prior,
    First,
    Last,
    Absolute(Count),
    Relative(Count),
    Forward(Count),
    Backward(Count),
}

impl Motion {
    pub(crate) fn has_parameter(&self) -> bool {
        let (Self::Absolute(count)
        | Self::Relative(count)
        | Self::Forward(count)
        | Self::Backward(count)) = self
        else {
            return false;
        };
        matches!(count, Count::Parameter(_))
    }
}

pub(crate) enum Count {
    Literal(i128),
    Parameter(String),
    All,
}

/// CREATE INDEX, with the text of what the catalog may have to keep.
#[derive(Clone, Debug)]
pub(crate) struct IndexSyntax {
    pub(crate) statement: CreateIndex,
    /// For each key, without its direction.
    pub(crate) key_sql: Vec<String>,
    pub(crate) condition_sql: Option<String>,
}
