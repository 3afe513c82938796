//! Pages, for a program and for the PAGE statement.

use scrollql_engine::{Direction, Environment, RowBuffer, bail};
use scrollql_planner::PageCommand;
use scrollql_storage::FromValue;

use super::Session;
use crate::page::Pager;
use crate::variables::Variables;
use crate::{DataType, Field, Fields, Page, PageRequest, Result, Rows, Statement, Value};

/// A query's columns, and then those that PAGE adds.
pub(super) fn with_page_fields(fields: &Fields) -> Fields {
    let added = [
        Field::new("page_previous", DataType::Text),
        Field::new("page_next", DataType::Text),
        Field::new("page_offset", DataType::Integer),
        Field::new("page_total", DataType::Integer),
    ];
    fields.iter().cloned().chain(added).collect()
}

/// A token that is NULL is as good as none, so one prepared statement serves for the first page too.
fn request_of(command: &PageCommand, environment: &Environment) -> Result<PageRequest> {
    let argument =
        |position: usize| command.arguments.expressions()[position].evaluate(&environment.bindings);
    let size = usize::from_value(argument(0)?.as_ref()).map_err(|error| error.within("SIZE"))?;
    let after = Option::<String>::from_value(argument(1)?.as_ref())?;
    let before = Option::<String>::from_value(argument(2)?.as_ref())?;
    let offset = Option::<u128>::from_value(argument(3)?.as_ref())
        .map_err(|error| error.within("OFFSET"))?;
    let request = match (after, before) {
        (Some(after), Some(before)) if command.is_last => {
            PageRequest::last_between(after, before, size)
        }
        (Some(after), Some(before)) => PageRequest::between(after, before, size),
        (Some(_), None) if command.is_last => bail!(Invalid, "LAST with AFTER needs a BEFORE too"),
        (Some(after), None) => PageRequest::after(after, size),
        (None, Some(before)) => PageRequest::before(before, size),
        (None, None) if command.is_last => PageRequest::last(size),
        (None, None) => PageRequest::at(offset.unwrap_or(0), size),
    };
    Ok(if command.wants_total { request.with_total() } else { request })
}

fn as_integer(rows: Option<u128>) -> Result<Value> {
    match rows.map(i64::try_from).transpose() {
        Ok(rows) => Ok(rows.into()),
        Err(_) => bail!(Overflow, "the query has too many rows to count in a 64-bit integer"),
    }
}

impl Session {
    /// `finder` is the query with the request's condition, if it has one.
    pub(super) fn read_page(
        &mut self,
        query: &Statement,
        finder: Option<&Statement>,
        request: &PageRequest,
        environment: Environment,
    ) -> Result<Page> {
        if request.snapshot.is_none() {
            self.transactions.note_read(&environment.snapshot);
        }
        let variables = Variables::new(&mut self.cursors, self.timeout);
        let pager =
            Pager::new(query, environment, self.database.extensions(), variables, &self.executors);
        pager.page(request, finder, &self.database.token_key)
    }

    pub(super) fn page_as_rows(
        &mut self,
        command: &PageCommand,
        environment: Environment,
    ) -> Result<Rows> {
        let request = request_of(command, &environment)?;
        let mut page = self.read_page(&command.query, None, &request, environment)?;
        let added = [
            page.previous.into(),
            page.next.into(),
            as_integer(page.offset)?,
            as_integer(page.total)?,
        ];
        let mut buffer = RowBuffer::new(self.database.memory().reservation());
        while let Some(row) = page.rows.next()? {
            buffer.push_values(row.values().chain(added.iter().map(|value| Ok(value.as_ref()))))?;
        }
        let mut rows =
            Rows::copied(with_page_fields(page.rows.fields()), buffer, Direction::Forward);
        rows.rows_read = page.rows.rows_read();
        Ok(rows)
    }
}
