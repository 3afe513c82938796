//! Making one table of typed rows, for the formats that have those.

use scrollql::planner::quote_name;
use scrollql::{Appender, DataType, Error, ErrorKind, Field, Result, Session, distinct_names};

use super::Report;
use super::arguments::Choices;
use crate::output::counted;

/// The engine's limit, which a survey checks as it goes so that its memory is bounded.
pub(super) const MOST_COLUMNS: usize = 2000;
/// The engine's limit on the nesting of a JSON value.
pub(super) const DEEPEST: usize = 100;

pub(super) struct NewColumn {
    /// As the file has it.
    pub(super) name: String,
    pub(super) data_type: DataType,
}

pub(super) fn summary(table: &str, rows: u64, columns: &[Field]) -> Vec<String> {
    let columns =
        columns.iter().map(|field| format!("  {} {}", quote_name(field.name()), field.data_type()));
    let heading = format!("imported {} into {}", counted(rows, "row"), quote_name(table));
    std::iter::once(heading).chain(columns).collect()
}

/// Creates a table, unless it is appended to, and has `fill` push a value for each of the columns.
pub(super) fn load(
    session: &mut Session,
    table: &str,
    columns: &[NewColumn],
    choices: &Choices,
    fill: impl FnOnce(&mut Appender<'_, '_>) -> Result<()>,
) -> Result<Report> {
    let given =
        Vec::from_iter(columns.iter().zip(1..).map(|(column, number)| match column.name.trim() {
            "" => format!("column{number}"),
            name => name.into(),
        }));
    let names = distinct_names(given.iter().map(String::as_str));
    let renamed = given.iter().zip(&names).filter(|(given, name)| given != name);
    let warnings = Vec::from_iter(
        renamed.map(|(given, name)| format!("a second column {given} is named {name}")),
    );
    let fields = Vec::from_iter(
        names.iter().zip(columns).map(|(name, column)| Field::new(name, column.data_type)),
    );

    let quoted = quote_name(table);
    let mut run = |sql: String| session.execute(&sql, ()).map_err(Error::without_place);
    if choices.replace {
        run(format!("DROP TABLE IF EXISTS {quoted}"))?;
    }
    if !choices.append {
        let definitions = fields
            .iter()
            .map(|field| format!("{} {}", quote_name(field.name()), field.data_type()));
        run(format!("CREATE TABLE {quoted} ({})", Vec::from_iter(definitions).join(", "))).map_err(|error| match error.kind() {
            ErrorKind::DuplicateName => {
                Error::new(error.kind(), format!("{table} already exists; --replace would drop it first, and --append add to it"))
            }
            _ => error,
        })?;
    }
    let catalog = session.catalog();
    let target = catalog.table(table)?;
    for field in &fields {
        let own = target.columns()[target.column_position(field.name())?].data_type();
        if own.common(field.data_type()).is_some_and(|wider| wider != own) {
            let message = format!(
                "column {} is {own} in the table, but {} in the file",
                field.name(),
                field.data_type()
            );
            return Err(Error::new(ErrorKind::Type, message));
        }
    }
    let rows =
        session.append_columns(table, &Vec::from_iter(names.iter().map(String::as_str)), fill)?;
    Ok(Report { lines: summary(table, rows, &fields), warnings })
}
