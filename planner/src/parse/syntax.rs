//! Statements as they were written.

use scrollql_engine::{Concurrency, CursorModel};
use sqlparser::ast::{
    Assignment, ColumnDef, CreateIndex, DataType, Expr, Ident, IndexColumn, ObjectName, Query,
    TableConstraint,
};

use crate::{CsvFormat, Statement, TransactionCommand};

pub(crate) enum Syntax {
    Query(Box<Query>),
    Explain(Box<Syntax>),
    Analyze(Box<Syntax>),
    Write(Box<Write>),
    Define(Box<Define>),
    Copy(Copy),
    Transaction(TransactionCommand),
    Cursor(String, CursorSyntax),
    Prepare { name: String, types: Vec<DataType>, statement: Statement },
    Execute { name: String, arguments: Vec<Expr> },
    Deallocate(String),
}

impl Syntax {
    /// Whether an OPTION clause may follow.
    pub(super) fn has_query(&self) -> bool {
        match self {
            Self::Query(_) | Self::Write(_) | Self::Cursor(_, CursorSyntax::Declare(_)) => true,
            Self::Explain(subject) | Self::Analyze(subject) => subject.has_query(),
            _ => false,
        }
    }
}

pub(crate) struct Write {
    pub(crate) table: ObjectName,
    pub(crate) alias: Option<Ident>,
    pub(crate) action: WriteAction,
    pub(crate) rows: Target,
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
    },
    Update(Vec<Assignment>),
    Delete,
}

pub(crate) struct Define {
    pub(crate) action: DefineAction,
    /// IF EXISTS, or IF NOT EXISTS.
    pub(crate) is_conditional: bool,
}

pub(crate) enum DefineAction {
    CreateSchema(Ident),
    CreateTable { name: ObjectName, columns: Vec<ColumnDef>, constraints: Vec<TableConstraint> },
    CreateIndex(Box<CreateIndex>),
    CreateMergedIndex { name: Ident, members: Vec<MergedTable> },
    DropSchema { name: Ident, cascade: bool },
    DropTables(Vec<ObjectName>),
    DropIndex { name: ObjectName, table: Option<ObjectName> },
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

pub(crate) enum CursorSyntax {
    Declare(Declare),
    Open,
    Fetch(Motion),
    Move(Motion),
    Close,
}

pub(crate) struct Declare {
    pub(crate) query: Box<Query>,
    pub(crate) model: CursorModel,
    pub(crate) concurrency: Concurrency,
    /// The columns of FOR UPDATE OF; empty for FOR UPDATE alone.
    pub(crate) for_update: Option<Vec<ObjectName>>,
    /// TYPE_WARNING.
    pub(crate) warns: bool,
    pub(crate) scrolls: bool,
    /// Whether the first FETCH opens the cursor if OPEN did not.
    pub(crate) opens_itself: bool,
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
