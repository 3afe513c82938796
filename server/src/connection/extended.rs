//! The extended protocol: a statement is parsed, bound to values as a *portal*, and executed some rows at a time.

use std::rc::Rc;

use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
    PortalSuspended, TARGET_TYPE_BYTE_PORTAL, TARGET_TYPE_BYTE_STATEMENT,
};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};
use scrollql::{DataType, Field, Fields, Value};

use super::Connection;
use super::execute::Arguments;
use super::results::{Outcome, row_description, send_rows};
use crate::failure::{Failure, Result, fail};
use crate::lexer::{self, quote_name};
use crate::request::Request;
use crate::values::{Format, WireType};

pub(super) struct Prepared {
    /// As the client sent it, with the statement from `start` on.
    sql: String,
    start: usize,
    request: Request,
    /// A client may declare more than the statement uses.
    parameters: Vec<WireType>,
    used_parameters: usize,
    fields: Fields,
}

pub(super) struct Portal {
    prepared: Rc<Prepared>,
    fields: Fields,
    formats: Vec<Format>,
    progress: Progress,
}

enum Progress {
    Bound(Vec<Value>),
    Started(Outcome),
    /// It has no rows to give again, and must not run twice.
    Spent,
}

impl Prepared {
    fn data_types(&self) -> Vec<Option<DataType>> {
        self.parameters.iter().map(|parameter| parameter.data_type()).collect()
    }

    /// Whether its columns are those of whatever has a name at the moment.
    fn has_varying_fields(&self) -> bool {
        match &self.request {
            Request::Engine(statement) => statement.command_tag() == "FETCH",
            other => matches!(other, Request::Execute { .. }),
        }
    }

    fn decode(&self, bind: &Bind) -> Result<Vec<Value>> {
        let [given, wanted] = [bind.parameters.len(), self.parameters.len()];
        if given != wanted {
            fail!(PROTOCOL_VIOLATION, "{given} values are given for {wanted} parameters");
        }
        let formats = Format::of_each(&bind.parameter_format_codes, given)?;
        let value_at = |position: usize| {
            let Some(bytes) = &bind.parameters[position] else { return Ok(Value::Null) };
            let value = formats[position].decode(bytes, self.parameters[position]);
            value.map_err(|failure| failure.during(format!("parameter ${}", position + 1)))
        };
        (0..self.used_parameters).map(value_at).collect()
    }
}

impl Connection<'_> {
    pub(super) fn parse(&mut self, parse: Parse) -> Result<()> {
        let name = parse.name.unwrap_or_default();
        if name.is_empty() {
            self.statements.remove("");
        } else if self.statements.contains_key(&name) {
            fail!(DUPLICATE_PREPARED_STATEMENT, "prepared statement {name} already exists");
        } else {
            self.require_room_for_statement()?;
        }
        let range = match Vec::from_iter(lexer::statements(&parse.query).take(2)).as_slice() {
            [] => 0..0,
            [only] => only.clone(),
            _ => fail!(SYNTAX_ERROR, "a prepared statement must be a single statement"),
        };
        let prepared = self.prepare(&parse.query[range.clone()], &parse.type_oids);
        let prepared = prepared.map_err(|failure| failure.located(&parse.query, range.start))?;
        self.statements
            .insert(name, Rc::new(Prepared { sql: parse.query, start: range.start, ..prepared }));
        self.channel.send(&ParseComplete::new())
    }

    /// Settles the type of every parameter, so that the result has the columns that the client is told of.
    fn prepare(&self, sql: &str, oids: &[u32]) -> Result<Prepared> {
        let request = Request::parse(sql, &self.session)?;
        if !request.can_end_failure() {
            self.transaction.require_not_failed()?;
        }
        let declared =
            oids.iter().map(|oid| WireType::declared(*oid)).collect::<Result<Vec<_>>>()?;
        let data_types =
            Vec::from_iter(declared.iter().map(|declared| declared.and_then(WireType::data_type)));
        let description = self.description_of(&request, &data_types)?;
        let inferred = description.as_ref().map_or(&[][..], |description| &description.parameters);
        let type_at = |position: usize| match (
            declared.get(position).copied().flatten(),
            inferred.get(position),
        ) {
            (Some(declared), Some(inferred)) if declared.is_array && !inferred.is_list => {
                fail!(
                    FEATURE_NOT_SUPPORTED,
                    "parameter ${} is an array, which only ANY and ALL can take",
                    position + 1
                )
            }
            (Some(declared), _) => Ok(declared),
            (None, Some(inferred)) => Ok(WireType::from(*inferred)),
            (None, None) => Ok(DataType::Text.into()),
        };
        let mut prepared = Prepared {
            sql: String::new(),
            start: 0,
            request,
            parameters: (0..declared.len().max(inferred.len()))
                .map(type_at)
                .collect::<Result<_>>()?,
            used_parameters: inferred.len(),
            fields: description.map(|description| description.fields).unwrap_or_default(),
        };
        let data_types = prepared.data_types();
        if let Some(statement) = prepared.request.statement_mut() {
            *statement = statement.with_parameter_types(&data_types);
        }
        Ok(prepared)
    }

    pub(super) fn bind(&mut self, bind: Bind) -> Result<()> {
        let prepared =
            Rc::clone(self.statement_named(bind.statement_name.as_deref().unwrap_or_default())?);
        if !prepared.request.can_end_failure() {
            self.transaction.require_not_failed()?;
        }
        let values = prepared.decode(&bind)?;
        let name = bind.portal_name.unwrap_or_default();
        if !name.is_empty() {
            if self.portals.contains_key(&name) || self.has_cursor(&name) {
                fail!(DUPLICATE_CURSOR, "portal {name} already exists");
            }
            self.require_room_for_cursor()?;
        }
        let fields = self.fields_of(&prepared)?;
        let formats = Format::of_each(&bind.result_column_format_codes, fields.len())?;
        self.portals
            .insert(name, Portal { prepared, fields, formats, progress: Progress::Bound(values) });
        self.channel.send(&BindComplete::new())
    }

    fn fields_of(&self, prepared: &Prepared) -> Result<Fields> {
        if !prepared.has_varying_fields() {
            return Ok(prepared.fields.clone());
        }
        let description = self.description_of(&prepared.request, &prepared.data_types())?;
        Ok(description.map(|description| description.fields).unwrap_or_default())
    }

    pub(super) fn describe(&mut self, describe: &Describe) -> Result<()> {
        let name = describe.name.as_deref().unwrap_or_default();
        let as_text = |fields: &Fields, sql: &str| {
            row_description(fields, &vec![Format::Text; fields.len()], sql)
        };
        let description = match describe.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                let prepared = Rc::clone(self.statement_named(name)?);
                let description = as_text(&self.fields_of(&prepared)?, &prepared.sql)?;
                let oids = prepared.parameters.iter().map(|parameter| parameter.oid());
                self.channel.send(&ParameterDescription::new(oids.collect()))?;
                description
            }
            TARGET_TYPE_BYTE_PORTAL => match self.portals.get(name) {
                Some(portal) => {
                    row_description(&portal.fields, &portal.formats, &portal.prepared.sql)?
                }
                // In PostgreSQL a cursor is a portal, and this is how drivers learn its columns.
                None if self.has_cursor(name) => as_text(
                    &self
                        .session
                        .describe(&format!("FETCH NEXT FROM {}", quote_name(name)))?
                        .fields,
                    "",
                )?,
                None => return Err(no_portal(name)),
            },
            other => fail!(PROTOCOL_VIOLATION, "{other} is not a kind of thing to describe"),
        };
        if description.fields.is_empty() {
            self.channel.send(&NoData::new())
        } else {
            self.channel.send(&description)
        }
    }

    pub(super) fn execute(&mut self, execute: Execute) -> Result<()> {
        let name = execute.name.unwrap_or_default();
        let Some(mut portal) = self.portals.remove(&name) else { return Err(no_portal(&name)) };
        let most =
            u64::try_from(execute.max_rows).ok().filter(|most| *most > 0).unwrap_or(u64::MAX);
        let outcome = self.advance(&mut portal, most);
        outcome.map_err(|failure| failure.located(&portal.prepared.sql, portal.prepared.start))?;
        self.portals.insert(name, portal);
        Ok(())
    }

    fn advance(&mut self, portal: &mut Portal, most: u64) -> Result<()> {
        let mut outcome = match std::mem::replace(&mut portal.progress, Progress::Spent) {
            Progress::Bound(values) => {
                let arguments = Arguments { values, types: portal.prepared.data_types() };
                let outcome = self.start(&portal.prepared.request, arguments)?;
                let given = outcome.fields().into_iter().flat_map(|fields| fields.iter());
                if !given.map(Field::data_type).eq(portal.fields.iter().map(Field::data_type)) {
                    return Err(Failure::result_type_changed());
                }
                outcome
            }
            Progress::Started(outcome) => {
                self.transaction.require_not_failed().map(|()| outcome)?
            }
            Progress::Spent => {
                fail!(OBJECT_NOT_IN_PREREQUISITE_STATE, "the portal has already been run")
            }
        };
        match &mut outcome {
            Outcome::Empty => self.channel.send(&EmptyQueryResponse::new())?,
            Outcome::Done(tag) => self.channel.send(&CommandComplete::new(tag.clone()))?,
            Outcome::Rows { rows, tag } => {
                match send_rows(self.channel, rows, tag, &portal.formats, most)? {
                    Some(tag) => self.channel.send(&tag)?,
                    None => {
                        portal.progress = Progress::Started(outcome);
                        return self.channel.send(&PortalSuspended::new());
                    }
                }
            }
        }
        // A query that is asked for more has none. Its rows are dropped now, and their snapshot with them.
        if outcome.fields().is_some() {
            portal.progress = Progress::Started(Outcome::done("SELECT 0"));
        }
        Ok(())
    }

    /// To close what does not exist is no error.
    pub(super) fn close(&mut self, close: &Close) -> Result<()> {
        let name = close.name.as_deref().unwrap_or_default();
        match close.target_type {
            TARGET_TYPE_BYTE_STATEMENT => drop(self.statements.remove(name)),
            TARGET_TYPE_BYTE_PORTAL if self.portals.remove(name).is_some() => {}
            TARGET_TYPE_BYTE_PORTAL => self.drop_cursor(name)?,
            other => fail!(PROTOCOL_VIOLATION, "{other} is not a kind of thing to close"),
        }
        self.channel.send(&CloseComplete::new())
    }

    fn statement_named(&self, name: &str) -> Result<&Rc<Prepared>> {
        match self.statements.get(name) {
            Some(prepared) => Ok(prepared),
            None => fail!(INVALID_SQL_STATEMENT_NAME, "no prepared statement named \"{name}\""),
        }
    }
}

fn no_portal(name: &str) -> Failure {
    Failure::new(crate::failure::code::INVALID_CURSOR_NAME, format!("no portal named \"{name}\""))
}
