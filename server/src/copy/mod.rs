//! COPY to and from the client, in PostgreSQL's three formats.

mod command;
mod input;
mod reader;
mod writer;

use pgwire::messages::copy::{CopyData, CopyDone, CopyInResponse, CopyOutResponse};
use scrollql::storage::TableName;
use scrollql::{Error, ErrorKind, Fields, Session, Value};

pub(crate) use self::command::CopyCommand;
use self::command::{Layout, Table};
use self::input::Input;
use self::reader::Reader;
use self::writer::Writer;
use crate::channel::Channel;
use crate::failure::{Failure, Result, fail};
use crate::options::Limits;
use crate::values::WireType;

/// The start of the binary format.
const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

impl CopyCommand {
    /// Returns how many rows were copied.
    pub(crate) fn run(
        &self,
        session: &mut Session,
        channel: &mut Channel,
        limits: &Limits,
    ) -> Result<u64> {
        let outcome = match self {
            Self::In { table, layout } => copy_in(table, layout, session, channel, limits),
            Self::Out { query, layout } => copy_out(query, layout, session, channel),
        };
        outcome.map_err(Failure::without_place)
    }
}

fn formats_of(fields: &Fields, layout: &Layout) -> Vec<i16> {
    vec![layout.value_format() as i16; fields.len()]
}

fn copy_out(
    query: &str,
    layout: &Layout,
    session: &mut Session,
    channel: &mut Channel,
) -> Result<u64> {
    let mut rows = session.query(query, ())?;
    let formats = formats_of(rows.fields(), layout);
    channel.send(&CopyOutResponse::new(
        layout.value_format() as i8,
        formats.len() as i16,
        formats,
    ))?;
    let mut writer = Writer::new(layout);
    if let Some(header) = writer.header(rows.fields())? {
        channel.send(&CopyData::new(header))?;
    }
    let mut count = 0;
    while let Some(row) = rows.next()? {
        channel.send(&CopyData::new(writer.row(row.fields().len(), row.values())?))?;
        count += 1;
    }
    if let Some(trailer) = writer.trailer() {
        channel.send(&CopyData::new(trailer))?;
    }
    channel.send(&CopyDone::new()).map(|()| count)
}

fn copy_in(
    table: &Table,
    layout: &Layout,
    session: &mut Session,
    channel: &mut Channel,
    limits: &Limits,
) -> Result<u64> {
    let fields = session.describe(&table.query())?.fields;
    let name =
        TableName::new(table.schema.as_deref().unwrap_or(TableName::DEFAULT_SCHEMA), &table.name);
    let columns = Vec::from_iter(table.columns.iter().map(String::as_str));

    // The engine's errors cannot carry the server's, so one of those waits here while the load is undone.
    let mut own_failure = None;
    let loaded = session.append_columns(name, &columns, |appender| {
        let mut load = || {
            let formats = formats_of(&fields, layout);
            channel.send(&CopyInResponse::new(
                layout.value_format() as i8,
                formats.len() as i16,
                formats,
            ))?;
            channel.flush()?;
            let mut reader = Reader::new(
                Input::new(channel, limits.idle_transaction),
                layout,
                limits.message_bytes,
            );
            for number in 1.. {
                let row = read_row(&mut reader, &fields, layout, number);
                match row.map_err(|failure| failure.during(format!("COPY, row {number}")))? {
                    Some(row) => appender.push(row)?,
                    None => break,
                }
            }
            Ok(())
        };
        own_failure = load().err();
        own_failure
            .as_ref()
            .map_or(Ok(()), |_| Err(Error::new(ErrorKind::Cancelled, "COPY has failed")))
    });
    own_failure.map_or_else(|| Ok(loaded?), Err)
}

fn read_row(
    reader: &mut Reader<'_>,
    fields: &Fields,
    layout: &Layout,
    number: u64,
) -> Result<Option<Vec<Value>>> {
    let Some(record) = reader.next_record()? else { return Ok(None) };
    if record.len() != fields.len() {
        fail!(
            BAD_COPY_FILE_FORMAT,
            "the row has {} values for {} columns",
            record.len(),
            fields.len()
        );
    }
    let values = record.into_iter().zip(fields.iter()).map(|(bytes, field)| {
        let Some(bytes) = bytes else { return Ok(Value::Null) };
        let value = layout.value_format().decode(&bytes, WireType::from(field.data_type()));
        value.map_err(|failure| {
            failure.during(format!("COPY, row {number}, column {}", field.name()))
        })
    });
    values.collect::<Result<_>>().map(Some)
}
