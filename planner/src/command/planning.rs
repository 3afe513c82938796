//! Takes each kind of statement through the stages that it needs.

use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Bindings, Capabilities, CursorModel, Plan, Program, Result, Snapshot, bail};

use super::change::{Kind, RowChange};
use super::{Change, Command, CopyFrom, CursorCommand, CursorDeclaration, Movement};
use crate::bind::{self, Binder, BoundWrite};
use crate::build;
use crate::logical::Query;
use crate::optimize::{Goal, Optimizer};
use crate::parse::{self, Copy, CursorSyntax, Declare, Syntax, Write};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Run,
    Cursor(CursorModel),
}

/// The command, and the tables whose sizes its plan rests on.
pub(crate) fn plan(
    syntax: &Syntax,
    purpose: Purpose,
    snapshot: &Snapshot,
    bindings: &Bindings,
) -> Result<(Command, Vec<Arc<Table>>)> {
    let mut planner =
        Planner { binder: Binder::new(snapshot.catalog(), bindings), snapshot, bindings };
    let command = match (purpose, syntax) {
        (Purpose::Run, _) => planner.command(syntax)?,
        (Purpose::Cursor(model), Syntax::Query(query)) => {
            let plan = planner.cursor_plan(query)?;
            let declaration = CursorDeclaration { plan, model, scrolls: true, opens_itself: true };
            Command::Cursor { name: String::new(), command: CursorCommand::Declare(declaration) }
        }
        (Purpose::Cursor(_), _) => bail!(Invalid, "only a query can be scrolled"),
    };
    Ok((command, planner.binder.tables))
}

struct Planner<'a> {
    binder: Binder<'a>,
    snapshot: &'a Snapshot,
    bindings: &'a Bindings,
}

impl Planner<'_> {
    fn command(&mut self, syntax: &Syntax) -> Result<Command> {
        Ok(match syntax {
            Syntax::Query(query) => {
                let query = self.binder.query(query)?;
                Command::Query(self.plan(&query, Goal::All)?)
            }
            Syntax::Explain(subject) => Command::Explain(match self.command(subject)? {
                Command::Query(plan) => plan.explain(),
                Command::Change(Change(Kind::Rows(change))) => change.explain(),
                Command::Cursor { command: CursorCommand::Declare(cursor), .. } => {
                    cursor.plan.explain()
                }
                _ => bail!(Unsupported, "EXPLAIN takes a query, INSERT, UPDATE, DELETE or DECLARE"),
            }),
            Syntax::Analyze(subject) => match self.command(subject)? {
                query @ Command::Query(_) => Command::Analyze(Box::new(query)),
                _ => bail!(Unsupported, "EXPLAIN ANALYZE takes a query"),
            },
            Syntax::Write(write) => Command::Change(Change(Kind::Rows(self.write(write)?))),
            Syntax::Define(define) => {
                Command::Change(Change(Kind::Catalog(self.binder.define(define)?)))
            }
            Syntax::Copy(copy) => Command::Copy(self.copy(copy)?),
            Syntax::Transaction(command) => Command::Transaction(*command),
            Syntax::Cursor(name, command) => {
                Command::Cursor { name: name.clone(), command: self.cursor(command)? }
            }
            Syntax::Prepare { name, types, statement } => Command::Prepare {
                name: name.clone(),
                types: types.iter().map(bind::column_type).collect::<Result<_>>()?,
                statement: statement.clone(),
            },
            Syntax::Execute { name, arguments } => {
                let arguments = arguments.iter().map(|argument| self.binder.expression(argument));
                let arguments = Program::new(arguments.collect::<Result<Vec<_>>>()?);
                Command::Execute { name: name.clone(), arguments }
            }
            Syntax::Deallocate(name) => Command::Deallocate(name.clone()),
        })
    }

    fn plan(&self, query: &Query, goal: Goal) -> Result<Plan> {
        let columns = &self.binder.columns;
        let optimizer = Optimizer { snapshot: self.snapshot, bindings: self.bindings, columns };
        build::plan(&optimizer.query(query, goal)?, &query.outputs, columns)
    }

    fn cursor_plan(&mut self, query: &sqlparser::ast::Query) -> Result<Plan> {
        let query = self.binder.query(query)?;
        let plan = self.plan(&query, Goal::Scroll)?;
        Ok(if plan.capabilities().contains(Capabilities::POSITIONAL) {
            plan
        } else {
            plan.spooled()
        })
    }

    fn write(&mut self, write: &Write) -> Result<RowChange> {
        let BoundWrite { table, kind, query, row_places } = self.binder.write(write)?;
        let row_places = row_places.into_iter().map(parse::place).collect();
        Ok(RowChange { table, kind, source: self.plan(&query, Goal::All)?, row_places })
    }

    fn copy(&mut self, Copy { table, columns, path, format }: &Copy) -> Result<CopyFrom> {
        let table = self.binder.table(table)?;
        let columns = Binder::target_columns(&table, &columns.iter().collect::<Vec<_>>())?;
        let defaults = Program::new(self.binder.defaults(&table)?);
        Ok(CopyFrom { table, columns, defaults, path: path.into(), format: format.clone() })
    }

    fn cursor(&mut self, command: &CursorSyntax) -> Result<CursorCommand> {
        Ok(match command {
            CursorSyntax::Declare(Declare { query, scrolls, opens_itself }) => {
                let plan = self.cursor_plan(query)?;
                let (scrolls, opens_itself) = (*scrolls, *opens_itself);
                CursorCommand::Declare(CursorDeclaration {
                    plan,
                    model: CursorModel::Static,
                    scrolls,
                    opens_itself,
                })
            }
            CursorSyntax::Open => CursorCommand::Open,
            CursorSyntax::Fetch(motion) => {
                CursorCommand::Fetch(Movement::new(motion, self.bindings)?)
            }
            CursorSyntax::Move(motion) => {
                CursorCommand::Move(Movement::new(motion, self.bindings)?)
            }
            CursorSyntax::Close => CursorCommand::Close,
        })
    }
}
