//! A Parquet file. A plain column is read as a column, and a nested one by whole values, as JSON.

mod nested;
mod values;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parquet::basic::Repetition;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType as ParquetType;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::schema::types::{SchemaDescriptor, Type};
use scrollql::engine::bail;
use scrollql::{DataType, Error, ErrorKind, Result, Session, Value};

use self::values::{Meaning, Stored};
use super::arguments::Choices;
use super::input::{Input, limit_expansion};
use super::table::{self, NewColumn};
use super::{Report, progress_bar};

const BATCH_ROWS: usize = 256;
/// A dictionary can repeat a value at no cost to the file. Those of this size count toward how far it expands.
const LONG_VALUE_BYTES: usize = 64 << 10;

enum Source {
    Plain {
        /// Its position among the columns that hold values.
        leaf: usize,
        meaning: Meaning,
        /// Whether some time has had digits beyond the microsecond.
        was_cut: bool,
    },
    Nested(Arc<Type>),
}

fn unreadable(error: ParquetError) -> Error {
    Error::new(ErrorKind::InvalidValue, format!("the file cannot be read as Parquet: {error}"))
}

pub(super) fn import(session: &mut Session, input: Input<'_>, choices: &Choices) -> Result<Report> {
    let name = input.table_name(choices)?;
    let size = input.file.metadata()?.len();
    let reader = SerializedFileReader::new(input.file).map_err(unreadable)?;
    let metadata = reader.metadata();
    let chunks = metadata.row_groups().iter().flat_map(|group| group.columns());
    limit_expansion(
        size,
        chunks.fold(0, |all: u64, chunk| {
            all.saturating_add(chunk.uncompressed_size().unsigned_abs())
        }),
    )?;

    let schema = metadata.file_metadata().schema_descr();
    let fields = schema.root_schema().get_fields();
    let mut sources = Vec::new();
    let mut columns = Vec::new();
    for (position, field) in fields.iter().enumerate() {
        let source = source_of(schema, position)
            .map_err(|error| error.within(format_args!("column {}", field.name())))?;
        let data_type = if let Source::Plain { meaning, .. } = &source {
            meaning.data_type()
        } else {
            DataType::Json
        };
        columns.push(NewColumn { name: field.name().into(), data_type });
        sources.push(source);
    }
    let bar =
        progress_bar(metadata.file_metadata().num_rows().unsigned_abs()).with_message("loading");
    let mut report = table::load(session, &name, &columns, choices, |rows| {
        let mut long_bytes = 0;
        let mut push = |row: Vec<Value>| {
            long_bytes += row
                .iter()
                .map(length_of)
                .filter(|length| *length >= LONG_VALUE_BYTES)
                .sum::<usize>() as u64;
            bar.inc(1);
            limit_expansion(size, long_bytes).and_then(|()| rows.push(row))
        };
        let load_all = || {
            (0..reader.num_row_groups()).try_for_each(|group| {
                load_group(
                    &*reader.get_row_group(group).map_err(unreadable)?,
                    &mut sources,
                    &columns,
                    &mut push,
                )
            })
        };
        // The crate panics at some kinds of damage.
        catch_unwind(AssertUnwindSafe(load_all))
            .unwrap_or_else(|_| bail!(InvalidValue, "the Parquet file is damaged"))
    })?;
    for (column, _) in columns
        .iter()
        .zip(&sources)
        .filter(|(_, source)| matches!(source, Source::Plain { was_cut: true, .. }))
    {
        report
            .warnings
            .push(format!("column {}: digits beyond the microsecond are left out", column.name));
    }
    Ok(report)
}

fn source_of(schema: &SchemaDescriptor, position: usize) -> Result<Source> {
    let field = &schema.root_schema().get_fields()[position];
    let leaves = Vec::from_iter(
        (0..schema.num_columns()).filter(|leaf| schema.get_column_root_idx(*leaf) == position),
    );
    match leaves[..] {
        [leaf]
            if field.is_primitive()
                && field.get_basic_info().repetition() != Repetition::REPEATED =>
        {
            Ok(Source::Plain { leaf, meaning: Meaning::of(&schema.column(leaf)), was_cut: false })
        }
        _ => leaves
            .iter()
            .try_for_each(|leaf| nested::require_readable(&schema.column(*leaf)))
            .map(|()| Source::Nested(Arc::clone(field))),
    }
}

fn length_of(value: &Value) -> usize {
    match value {
        Value::Text(text) => text.len(),
        Value::Blob(bytes) => bytes.len(),
        Value::Json(json) => json.as_str().len(),
        _ => 0,
    }
}

type Values<'g> = Box<dyn Iterator<Item = Result<Value>> + 'g>;

fn load_group(
    group: &dyn RowGroupReader,
    sources: &mut [Source],
    columns: &[NewColumn],
    mut push: impl FnMut(Vec<Value>) -> Result<()>,
) -> Result<()> {
    let mut readers =
        sources.iter_mut().map(|source| values_of(group, source)).collect::<Result<Vec<_>>>()?;
    for _ in 0..group.metadata().num_rows() {
        let row = readers.iter_mut().zip(columns).map(|(values, column)| match values.next() {
            Some(value) => {
                value.map_err(|error| error.within(format_args!("column {}", column.name)))
            }
            None => bail!(
                InvalidValue,
                "column {} has fewer values than the file has rows",
                column.name
            ),
        });
        push(row.collect::<Result<_>>()?)?;
    }
    Ok(())
}

fn values_of<'g>(group: &'g dyn RowGroupReader, source: &'g mut Source) -> Result<Values<'g>> {
    let (leaf, meaning, was_cut) = match source {
        Source::Plain { leaf, meaning, was_cut } => (*leaf, *meaning, was_cut),
        Source::Nested(field) => {
            let root = group.metadata().schema_descr().name();
            let only = Type::group_type_builder(root).with_fields(vec![Arc::clone(field)]).build();
            let records =
                only.and_then(|only| group.get_row_iter(Some(only))).map_err(unreadable)?;
            return Ok(Box::new(
                records.map(|record| nested::value_of(&record.map_err(unreadable)?)),
            ));
        }
    };
    let mut convert = move |stored: Stored<'_>| meaning.value_of(stored, was_cut);
    Ok(match group.get_column_reader(leaf).map_err(unreadable)? {
        ColumnReader::BoolColumnReader(reader) => plain(reader, |truth| Ok((*truth).into())),
        // The double that is written as the float is, and not the one with all its binary digits.
        ColumnReader::FloatColumnReader(reader) => {
            plain(reader, |number| Ok(number.to_string().parse::<f64>().ok().into()))
        }
        ColumnReader::DoubleColumnReader(reader) => plain(reader, |number| Ok((*number).into())),
        ColumnReader::Int32ColumnReader(reader) => {
            plain(reader, move |number| convert(Stored::Integer((*number).into())))
        }
        ColumnReader::Int64ColumnReader(reader) => {
            plain(reader, move |number| convert(Stored::Integer(*number)))
        }
        ColumnReader::Int96ColumnReader(reader) => {
            plain(reader, move |moment| convert(Stored::Integer(moment.to_micros())))
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            plain(reader, move |bytes| convert(Stored::Bytes(bytes.data())))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            plain(reader, move |bytes| convert(Stored::Bytes(bytes.data())))
        }
    })
}

/// Values are decoded a batch at a time, but converted singly, since those of a batch may all share their bytes.
fn plain<'g, T: ParquetType>(
    mut reader: ColumnReaderImpl<T>,
    mut convert: impl FnMut(&T::T) -> Result<Value> + 'g,
) -> Values<'g> {
    let mut batch = Vec::new().into_iter();
    Box::new(std::iter::from_fn(move || {
        if batch.len() == 0 {
            match next_batch(&mut reader) {
                Ok(next) => batch = next.into_iter(),
                Err(error) => return Some(Err(unreadable(error))),
            }
        }
        Some(batch.next()?.map_or(Ok(Value::Null), |stored| convert(&stored)))
    }))
}

fn next_batch<T: ParquetType>(
    reader: &mut ColumnReaderImpl<T>,
) -> Result<Vec<Option<T::T>>, ParquetError> {
    let mut is_present = Vec::new();
    let mut present = Vec::new();
    let (rows, ..) = reader.read_records(BATCH_ROWS, Some(&mut is_present), None, &mut present)?;
    // A column that cannot be null has no levels.
    is_present.resize(rows, 1);
    let mut present = present.into_iter();
    Ok(is_present.into_iter().map(|level| (level > 0).then(|| present.next())?).collect())
}
