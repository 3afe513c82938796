//! Starting a request, or describing it, whichever protocol it came by.

use scrollql::{DataType, Description, Session, Statement, Value};

use super::Connection;
use super::results::Outcome;
use super::transaction::Ending;
use crate::failure::{Failure, Result, code};
use crate::introspection::{self, Facts};
use crate::lexer::{quote_name, quote_text};
use crate::request::Request;

/// The values of a request's parameters.
#[derive(Default)]
pub(super) struct Arguments {
    pub(super) values: Vec<Value>,
    /// For a statement that the server writes anew each time. The others have their types already.
    pub(super) types: Vec<Option<DataType>>,
}

/// A query that the server has written in place of the client's.
struct Translation {
    statement: Statement,
    /// Present if it reads `pg_catalog`, and not the database.
    catalog: Option<Session>,
}

impl Connection<'_> {
    pub(super) fn start(&mut self, request: &Request, arguments: Arguments) -> Result<Outcome> {
        if !request.can_end_failure() {
            self.transaction.require_not_failed()?;
        }
        let Arguments { values, types } = arguments;
        match request {
            Request::Empty => Ok(Outcome::Empty),
            Request::Engine(statement) => match statement.command_tag() {
                "COMMIT" => self.finish(Ending::Commit).map(Outcome::done),
                "ROLLBACK" => self.finish(Ending::Rollback).map(Outcome::done),
                tag => self.run(statement, values, tag),
            },
            Request::Savepoint { statement, name } => {
                self.savepoint(statement, name).map(Outcome::done)
            }
            Request::Begin { statement, modes } => {
                self.begin(statement, modes).map(|()| Outcome::done("BEGIN"))
            }
            Request::Declare { statement, name, is_held, is_for_update } => {
                self.require_room_for_cursor()?;
                // The engine's cursor would only check the rows that are changed through it.
                if *is_for_update {
                    self.session
                        .execute("SELECT 1 FOR UPDATE", ())
                        .map_err(scrollql::Error::without_place)?;
                }
                self.run(statement, values, statement.command_tag())
                    .inspect(|_| self.note_declared(name, *is_held))
            }
            Request::Prepare { statement, name, tag } => {
                self.require_room_for_statement()?;
                self.run(statement, values, "PREPARE")
                    .inspect(|_| _ = self.prepared_tags.insert(name.clone(), tag))
            }
            Request::Execute { statement, name } => self.run(
                statement,
                values,
                self.prepared_tags.get(name).copied().unwrap_or("EXECUTE"),
            ),
            Request::Deallocate { statement, name } => self.deallocate(statement, name.as_deref()),
            Request::Introspect(_) | Request::Show(_) => {
                let tag = if matches!(request, Request::Show(_)) { "SHOW" } else { "SELECT" };
                self.run_translated(request, values, &types, tag).map_err(Failure::without_place)
            }
            Request::Set(assignment) => {
                self.begin_implicit()?;
                self.settings.assign(assignment, &mut self.session)?;
                Ok(Outcome::done(if assignment.value.is_some() { "SET" } else { "RESET" }))
            }
            Request::ResetAll => {
                self.settings.reset_all(&mut self.session).map(|()| Outcome::done("RESET"))
            }
            Request::DiscardAll => {
                self.transaction.require_none("DISCARD ALL")?;
                self.discard_all().map(|()| Outcome::done("DISCARD ALL"))
            }
            Request::Copy(copy) => {
                self.begin_implicit()?;
                let count = copy.run(&mut self.session, self.channel, &self.options.limits)?;
                Ok(Outcome::Done(format!("COPY {count}")))
            }
        }
    }

    /// Gives `None` for a request that has neither parameters nor rows.
    pub(super) fn description_of(
        &self,
        request: &Request,
        types: &[Option<DataType>],
    ) -> Result<Option<Description>> {
        match request {
            Request::Engine(statement)
            | Request::Declare { statement, .. }
            | Request::Execute { statement, .. } => {
                Ok(Some(self.session.describe(&statement.with_parameter_types(types))?))
            }
            Request::Introspect(_) | Request::Show(_) => {
                let describe = |Translation { statement, catalog }| {
                    Ok(Some(catalog.as_ref().unwrap_or(&self.session).describe(&statement)?))
                };
                self.translate(request, types).and_then(describe).map_err(Failure::without_place)
            }
            _ => Ok(None),
        }
    }

    fn run(
        &mut self,
        statement: &Statement,
        values: Vec<Value>,
        tag: &'static str,
    ) -> Result<Outcome> {
        if tag != "VACUUM" {
            self.begin_implicit()?;
        }
        let rows = Box::new(self.session.query(statement, values)?);
        rows.warnings().iter().try_for_each(|warning| self.warn(code::WARNING, warning))?;
        Ok(Outcome::Rows { rows, tag })
    }

    /// SQL can free the protocol's prepared statements too, and drivers use that.
    fn deallocate(&mut self, statement: &Statement, name: Option<&str>) -> Result<Outcome> {
        match name {
            Some(name) if self.statements.remove(name).is_some() => {
                return Ok(Outcome::done("DEALLOCATE"));
            }
            // The engine would free the cursor, and leave a statement of that name.
            Some(name) if self.has_cursor(name) => {}
            Some(name) => drop(self.prepared_tags.remove(&name.to_lowercase())),
            None => {
                self.statements.retain(|name, _| name.is_empty());
                self.prepared_tags.clear();
            }
        }
        self.run(statement, Vec::new(), statement.command_tag())
    }

    fn run_translated(
        &mut self,
        request: &Request,
        mut values: Vec<Value>,
        types: &[Option<DataType>],
        tag: &'static str,
    ) -> Result<Outcome> {
        let Translation { statement, catalog } = self.translate(request, types)?;
        values.truncate(statement.parameters().len());
        match catalog {
            Some(mut catalog) => {
                Ok(Outcome::Rows { rows: Box::new(catalog.query(&statement, values)?), tag })
            }
            None => self.run(&statement, values, tag),
        }
    }

    fn translate(&self, request: &Request, types: &[Option<DataType>]) -> Result<Translation> {
        let mut catalog = None;
        let sql = match request {
            Request::Introspect(sql) => {
                let user = self.startup.get("user").map_or("", String::as_str);
                let facts = Facts {
                    session: &self.session,
                    settings: &self.settings,
                    user,
                    database: self.startup.get("database").map_or(user, String::as_str),
                    process_id: self.registration.id,
                };
                let rewritten = introspection::rewrite(sql, &facts)?;
                catalog = rewritten.catalog;
                rewritten.sql
            }
            Request::Show(name) if name != "all" => {
                let (name, value) = self.settings.show(name, &self.session)?;
                format!("SELECT {} AS {}", quote_text(value), quote_name(name))
            }
            _ => {
                let row = |(name, value)| format!("({}, {})", quote_text(name), quote_text(value));
                let rows = Vec::from_iter(self.settings.show_all(&self.session).map(row));
                format!("SELECT * FROM (VALUES {}) AS settings (name, setting)", rows.join(", "))
            }
        };
        Ok(Translation { statement: Statement::parse(&sql)?.with_parameter_types(types), catalog })
    }
}
