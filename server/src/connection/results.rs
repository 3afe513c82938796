//! Sending what a statement gave.

use pgwire::messages::data::{DataRow, FieldDescription, RowDescription};
use pgwire::messages::response::CommandComplete;
use scrollql::{Fields, Rows};

use crate::channel::Channel;
use crate::failure::{Result, fail};
use crate::lexer::{Lexer, quote_name};
use crate::values::{Format, WireType};

/// A statement that has been started.
pub(super) enum Outcome {
    Empty,
    /// It is over, and this is its whole tag.
    Done(String),
    /// `tag` is the engine's.
    Rows {
        rows: Box<Rows>,
        tag: &'static str,
    },
}

impl Outcome {
    pub(super) fn done(tag: &str) -> Self {
        Self::Done(tag.into())
    }

    pub(super) fn fields(&self) -> Option<&Fields> {
        match self {
            Self::Rows { rows, .. } => Some(rows.fields()).filter(|fields| !fields.is_empty()),
            Self::Empty | Self::Done(_) => None,
        }
    }
}

pub(super) fn row_description(
    fields: &Fields,
    formats: &[Format],
    sql: &str,
) -> Result<RowDescription> {
    if i16::try_from(fields.len()).is_err() {
        fail!(
            PROGRAM_LIMIT_EXCEEDED,
            "the protocol cannot carry a result of {} columns",
            fields.len()
        );
    }
    let descriptions = fields.iter().zip(formats).map(|(field, format)| {
        let scalar = WireType::from(field.data_type()).scalar;
        let name = column_name(field.name(), sql);
        FieldDescription::new(name, 0, 0, scalar.oid, scalar.length, -1, *format as i16)
    });
    Ok(RowDescription::new(descriptions.collect()))
}

/// The engine names a computed column by its text. Programs expect `count(*)` to be `count`, and `id::text` to be `id`.
fn column_name(name: &str, sql: &str) -> String {
    match short_name(name) {
        Some(short) if short != name && sql.contains(short) && !sql.contains(&quote_name(name)) => {
            short.to_lowercase()
        }
        _ => name.replace('\0', "\\0"),
    }
}

/// The function or the column, of an expression that is nothing more than one of those and any casts.
fn short_name(expression: &str) -> Option<&str> {
    let mut lexer = Lexer::new(expression);
    let mut name = lexer.next()?;
    while lexer.eat(".") {
        name = lexer.next()?;
    }
    let arguments = if lexer.eat("(") { lexer.enclosed().ok()? } else { "" };
    if name.is("cast") {
        return short_name(arguments.rsplit_once(" AS ")?.0);
    }
    let is_whole = lexer
        .peek()
        .is_none_or(|next| [":", "over", "filter"].iter().any(|suffix| next.is(suffix)));
    Some(name.written).filter(|name| {
        is_whole && name.starts_with(|first: char| first.is_alphabetic() || first == '_')
    })
}

/// Sends rows until there are no more, and then gives their tag. Gives `None` if `most` were sent first.
pub(super) fn send_rows(
    channel: &mut Channel,
    rows: &mut Rows,
    tag: &str,
    formats: &[Format],
    most: u64,
) -> Result<Option<CommandComplete>> {
    let mut message = DataRow::new(Default::default(), formats.len() as i16);
    for sent in 0..most {
        let Some(row) = rows.next()? else {
            return Ok(Some(CommandComplete::new(tag_with_count(tag, sent, rows.changed()))));
        };
        message.data.clear();
        for (value, format) in row.values().zip(formats) {
            format.encode_field(value?, &mut message.data)?;
        }
        channel.send(&message)?;
    }
    Ok(None)
}

fn tag_with_count(tag: &str, sent: u64, changed: u64) -> String {
    match tag {
        "SELECT" | "FETCH" | "REFRESH" => format!("{tag} {sent}"),
        "INSERT" => format!("INSERT 0 {changed}"),
        "UPDATE" | "DELETE" | "MOVE" | "COPY" => format!("{tag} {changed}"),
        "CREATE TABLE AS" => format!("SELECT {changed}"),
        _ => tag.into(),
    }
}
