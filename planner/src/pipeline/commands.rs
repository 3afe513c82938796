//! Takes each kind of statement through the stages that it needs.

use std::sync::Arc;

use scrollql_engine::{DataType, Parameter, Plan, Program, Result, Scalar, Value, bail};

use super::{Note, Planner};
use crate::bind::{self, Binder, BoundWrite, RowQuery};
use crate::command::{
    CatalogChange, Change, ChangeKind, Checks, Command, CopyFrom, CopyTo, CursorCommand,
    CursorDeclaration, Load, Movement, PageCommand, RowChange, RowPlan,
};
use crate::logical::{Query, Ties};
use crate::optimize::Goal;
use crate::parse::{
    self, Copy, CopySource, CursorSyntax, Declare, Define, PageSyntax, Syntax, Target, Write,
};
use crate::{CursorOptions, SessionVariable, Statement};

impl Planner<'_> {
    pub(super) fn command(&mut self, syntax: &Syntax) -> Result<Command> {
        Ok(match syntax {
            Syntax::Query(query) => {
                Command::Query(self.query_plan(query, self.goal(), Note::Unwanted)?)
            }
            Syntax::Explain(subject) => self.explain(subject)?,
            Syntax::Analyze(subject) => match self.explained(subject)? {
                subject @ (Command::Query(_) | Command::Cursor { .. })
                    if !matches!(
                        subject,
                        Command::Cursor {
                            command: CursorCommand::Close | CursorCommand::Refresh,
                            ..
                        }
                    ) =>
                {
                    Command::Analyze(Box::new(subject))
                }
                _ => bail!(
                    Unsupported,
                    "EXPLAIN ANALYZE takes a query, DECLARE, OPEN, FETCH or MOVE"
                ),
            },
            Syntax::Write(write) => {
                Command::Change(Box::new(Change(ChangeKind::Rows(self.write(write)?))))
            }
            Syntax::Define(define) => {
                Command::Change(Box::new(Change(ChangeKind::Catalog(self.define(define)?))))
            }
            Syntax::Copy(copy) => Command::CopyFrom(self.copy(copy)?),
            Syntax::CopyTo(parse::CopyTo { source, path, format, kind }) => {
                let plan = match source {
                    CopySource::Query(query) => {
                        self.query_plan(query, Goal::All, Note::Unwanted)?
                    }
                    CopySource::Table(name, columns) => {
                        let mut query = self.binder.whole_table(name, columns)?;
                        self.rewrite([&mut query])?;
                        self.all_rows(&query)?
                    }
                };
                let format = format.clone();
                match path {
                    Some(path) => {
                        Command::CopyTo(CopyTo { plan, path: path.into(), format, kind: *kind })
                    }
                    None => Command::CopyToStdout { plan, format },
                }
            }
            Syntax::Transaction(command) => Command::Transaction(*command),
            Syntax::Cursor(name, command) => {
                Command::Cursor { name: name.clone(), command: self.cursor(command)? }
            }
            Syntax::Control(control) => Command::Control(control.clone()),
            Syntax::Page(page) => Command::Page(self.page_command(page)?),
            Syntax::Prepare { name, types, statement } => {
                let types: Vec<_> = types.iter().map(bind::column_type).collect::<Result<_>>()?;
                let declared =
                    Vec::from_iter(types.iter().map(|declared| Some(declared.data_type())));
                let statement =
                    Statement::new(Arc::clone(statement)).with_parameter_types(&declared);
                Command::Prepare { name: name.clone(), types, statement }
            }
            Syntax::Execute { name, arguments } => {
                let arguments = arguments.iter().map(|argument| self.binder.expression(argument));
                let arguments = Program::new(arguments.collect::<Result<Vec<_>>>()?);
                Command::Execute { name: name.clone(), arguments }
            }
            Syntax::Deallocate(name) => Command::Deallocate(name.clone()),
            Syntax::DeallocateAll => Command::DeallocateAll,
            Syntax::CloseAll => Command::CloseAll,
            Syntax::Vacuum => Command::Vacuum,
            Syntax::Backup(path) => Command::Backup(path.into()),
            Syntax::SetTimeout(timeout) => Command::SetTimeout(*timeout),
            Syntax::SetKeeping(is_on) => Command::SetKeeping(*is_on),
            Syntax::Pin(name, query) => {
                let mut query = self.binder.query(query)?;
                self.rewrite([&mut query])?;
                Command::Pin(self.pinning(&query, name)?)
            }
            Syntax::Unpin(name) => Command::Unpin(name.clone()),
        })
    }

    fn page_command(&mut self, page: &PageSyntax) -> Result<PageCommand> {
        let clauses = [
            ("SIZE", Some(&page.size), DataType::Integer),
            ("AFTER", page.after.as_ref(), DataType::Text),
            ("BEFORE", page.before.as_ref(), DataType::Text),
            ("OFFSET", page.at.as_ref(), DataType::Integer),
        ];
        let arguments = clauses.into_iter().map(|(clause, written, data_type)| {
            let value = written
                .map_or(Ok(Scalar::literal(Value::Null)), |value| self.binder.expression(value))?;
            value.coerce(data_type).map_err(|error| error.within(clause))
        });
        Ok(PageCommand {
            arguments: Program::new(arguments.collect::<Result<Vec<_>>>()?),
            query: Statement::declaring(
                Arc::clone(&page.query),
                self.binder.parameter_types.into(),
            ),
            is_last: page.is_last,
            wants_total: page.wants_total,
        })
    }

    fn goal(&self) -> Goal {
        self.row_goal().map_or(Goal::All, |rows| Goal::First(Some(rows)))
    }

    fn all_rows(&self, query: &Query) -> Result<Plan> {
        self.optimize_and_build(query, Goal::All, Ties::Free, Note::Unwanted)
    }

    fn rows_to_write(&self, query: &Query) -> Result<Plan> {
        let plan = self.all_rows(query)?;
        Binder::refuse_draws_in(plan.parameters()).map(|()| plan)
    }

    /// The statement after EXPLAIN.
    fn explained(&mut self, subject: &Syntax) -> Result<Command> {
        match subject {
            Syntax::Query(query) => {
                self.query_plan(query, self.goal(), Note::Wanted).map(Command::Query)
            }
            _ => self.command(subject),
        }
    }

    fn explain(&mut self, subject: &Syntax) -> Result<Command> {
        use CursorCommand::{Declare, Fetch, Move, Open};
        Ok(match self.explained(subject)? {
            Command::Query(plan) => Command::Explain(plan.explain()),
            Command::Change(ref change) if let ChangeKind::Rows(change) = &change.0 => {
                Command::Explain(change.explain())
            }
            Command::Cursor { command: Declare(cursor), .. } => {
                Command::Explain(cursor.plan.explain())
            }
            Command::Cursor { name, command: Open | Fetch(_) | Move(_) } => {
                Command::Cursor { name, command: CursorCommand::Explain }
            }
            _ => bail!(
                Unsupported,
                "EXPLAIN takes a query, INSERT, UPDATE, DELETE, DECLARE, OPEN, FETCH or MOVE"
            ),
        })
    }

    fn write(&mut self, write: &Write) -> Result<RowChange> {
        let BoundWrite { table, kind, mut query, row_places, assigned, conflict, mut returning } =
            self.binder.write(write)?;
        let finishing = self.binder.separate_draws(&mut query)?;
        let (arbiters, mut update) =
            conflict.map(|conflict| (conflict.indexes, conflict.update)).unwrap_or_default();
        let row_queries = update.iter_mut().chain(&mut returning).map(|row| &mut row.query);
        self.rewrite(row_queries.chain([&mut query]))?;
        let row_plan = |RowQuery { query, parameters }| {
            self.rows_to_write(&query).map(|plan| RowPlan { plan, parameters })
        };
        Ok(RowChange {
            checks: Checks::of(&table, self.binder.catalog, &self.binder)?,
            table,
            alias: write.alias.as_ref().map(|alias| alias.value.clone()),
            kind,
            source: self.rows_to_write(&query)?,
            finishing,
            row_places: row_places.into_iter().map(parse::place).collect(),
            assigned,
            may_repeat: !write.others.is_empty(),
            cursor: if let Target::CurrentOf(name) = &write.rows {
                Some(name.clone())
            } else {
                None
            },
            arbiters,
            conflict_update: update.map(row_plan).transpose()?,
            returning: returning.map(row_plan).transpose()?,
        })
    }

    fn define(&mut self, define: &Define) -> Result<CatalogChange> {
        let mut rows = None;
        let definition = self.binder.define(define, &mut rows)?;
        let finishing =
            rows.as_mut().map(|query| self.binder.separate_draws(query)).transpose()?.flatten();
        self.rewrite(&mut rows)?;
        Ok(CatalogChange {
            definition,
            rows: rows.map(|query| self.rows_to_write(&query)).transpose()?,
            finishing,
            extensions: self.extensions.clone(),
            now: Parameter::named(SessionVariable::Now.name()),
        })
    }

    fn copy(&mut self, Copy { table, columns, path, format }: &Copy) -> Result<CopyFrom> {
        let load = Load::bound(self.binder.table(table)?, columns, &mut self.binder)?;
        Ok(CopyFrom { load, path: path.into(), format: format.clone() })
    }

    fn cursor(&mut self, command: &CursorSyntax) -> Result<CursorCommand> {
        if let CursorSyntax::Fetch(motion) | CursorSyntax::Move(motion) = command {
            self.is_reusable &= !motion.has_parameter();
        }
        Ok(match command {
            CursorSyntax::Declare(declare) => {
                let Declare { model, choice, concurrency, scrolls, is_standard, warns, .. } =
                    *declare;
                let options = CursorOptions::new(model, concurrency);
                let plan = self.cursor_plan(
                    &declare.query,
                    options,
                    choice,
                    declare.for_update.as_deref(),
                )?;
                CursorCommand::Declare(Box::new(CursorDeclaration {
                    plan,
                    scrolls,
                    opens_itself: true,
                    is_standard,
                    warns,
                }))
            }
            CursorSyntax::Open => CursorCommand::Open,
            CursorSyntax::Refresh => CursorCommand::Refresh,
            CursorSyntax::Fetch(motion) => {
                CursorCommand::Fetch(Movement::new(motion, &self.environment.bindings)?)
            }
            CursorSyntax::Move(motion) => {
                CursorCommand::Move(Movement::new(motion, &self.environment.bindings)?)
            }
            CursorSyntax::Close => CursorCommand::Close,
        })
    }
}
