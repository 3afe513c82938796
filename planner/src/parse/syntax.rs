//! Statements as they were written.

use sqlparser::ast::{
    Assignment, ColumnDef, CreateIndex, DataType, Expr, Ident, ObjectName, Query, TableConstraint,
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

pub(crate) struct Write {
    pub(crate) table: ObjectName,
    pub(crate) alias: Option<Ident>,
    pub(crate) action: WriteAction,
    pub(crate) condition: Option<Expr>,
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
    DropSchema { name: Ident, cascade: bool },
    DropTables(Vec<ObjectName>),
    DropIndex { name: ObjectName, table: Option<ObjectName> },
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

pub(crate) enum Count {
    Literal(i128),
    Parameter(String),
    All,
}
