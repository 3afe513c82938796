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
use scrollql::{Appender, DataType, Error, ErrorKind, Result, Session, Value};

use self::values::{Meaning, Stored};
use super::arguments::Choices;
use super::input::{Input, limit_expansion};
use super::table::{self, NewColumn};
use super::{Report, progress_bar};

/// Few enough that a batch of long values is small.
const BATCH_ROWS: usize = 256;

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
        let load_all = || {
            for group in 0..reader.num_row_groups() {
                let group = reader.get_row_group(group).map_err(unreadable)?;
                load_group(&*group, &mut sources, &columns, rows, |count| bar.inc(count))?;
            }
            Ok(())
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

type Batches<'g> = Box<dyn FnMut(usize) -> Result<Vec<Value>> + 'g>;

fn load_group(
    group: &dyn RowGroupReader,
    sources: &mut [Source],
    columns: &[NewColumn],
    rows: &mut Appender<'_, '_>,
    progress: impl Fn(u64),
) -> Result<()> {
    let mut readers =
        sources.iter_mut().map(|source| batches_of(group, source)).collect::<Result<Vec<_>>>()?;
    let mut left = group.metadata().num_rows().unsigned_abs() as usize;
    while let count @ 1.. = left.min(BATCH_ROWS) {
        let mut batch = Vec::new();
        for (read, column) in readers.iter_mut().zip(columns) {
            let values = read(count)
                .map_err(|error| error.within(format_args!("column {}", column.name)))?;
            if values.len() != count {
                bail!(
                    InvalidValue,
                    "column {} has fewer values than the file has rows",
                    column.name
                );
            }
            batch.push(values.into_iter());
        }
        (0..count).try_for_each(|_| {
            rows.push(Vec::from_iter(batch.iter_mut().flat_map(Iterator::next)))
        })?;
        left -= count;
        progress(count as u64);
    }
    Ok(())
}

fn batches_of<'g>(group: &'g dyn RowGroupReader, source: &'g mut Source) -> Result<Batches<'g>> {
    let (leaf, meaning, was_cut) = match source {
        Source::Plain { leaf, meaning, was_cut } => (*leaf, *meaning, was_cut),
        Source::Nested(field) => {
            let root = group.metadata().schema_descr().name();
            let only = Type::group_type_builder(root).with_fields(vec![Arc::clone(field)]).build();
            let mut records =
                only.and_then(|only| group.get_row_iter(Some(only))).map_err(unreadable)?;
            return Ok(Box::new(move |count| {
                records
                    .by_ref()
                    .take(count)
                    .map(|record| nested::value_of(&record.map_err(unreadable)?))
                    .collect()
            }));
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

fn plain<'g, T: ParquetType>(
    mut reader: ColumnReaderImpl<T>,
    mut convert: impl FnMut(&T::T) -> Result<Value> + 'g,
) -> Batches<'g> {
    Box::new(move |count| {
        let mut is_present = Vec::new();
        let mut present = Vec::new();
        let (rows, ..) = reader
            .read_records(count, Some(&mut is_present), None, &mut present)
            .map_err(unreadable)?;
        // A column that cannot be null has no levels.
        is_present.resize(rows, 1);
        let mut present = present.iter();
        is_present
            .iter()
            .map(|level| {
                (*level > 0).then(|| present.next()).flatten().map_or(Ok(Value::Null), &mut convert)
            })
            .collect()
    })
}
