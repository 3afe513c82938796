//! Parquet's lists, maps and groups, as JSON.

use parquet::basic::{ConvertedType, Type as Physical};
use parquet::record::{Field, Row};
use parquet::schema::types::ColumnDescriptor;
use scrollql::engine::bail;
use scrollql::{DataType, Json, Result, Value, ValueRef};

use super::values::{Meaning, NANOSECONDS_IN_DAY, Stored};
use crate::import::table::DEEPEST;

/// The crate's reader of whole values would give a bare number or bytes for these, or cut them short.
pub(super) fn require_readable(leaf: &ColumnDescriptor) -> Result<()> {
    let meaning = Meaning::of(leaf);
    let is_bare =
        leaf.converted_type() == ConvertedType::NONE && matches!(meaning, Meaning::Moment { .. });
    if is_bare
        || leaf.physical_type() == Physical::INT96
        || matches!(meaning.data_type(), DataType::Interval | DataType::Uuid)
    {
        bail!(
            Unsupported,
            "this kind of {} inside a list or a group is not supported",
            meaning.data_type()
        );
    } else if leaf.path().parts().len() > DEEPEST {
        bail!(Limit, "it is nested past the limit of {DEEPEST} levels");
    }
    Ok(())
}

/// The record has one field.
pub(super) fn value_of(record: &Row) -> Result<Value> {
    match record.get_column_iter().next() {
        None | Some((_, Field::Null)) => Ok(Value::Null),
        Some((_, field)) => json_of(field).map(Value::Json),
    }
}

fn object<'f>(members: impl Iterator<Item = (String, &'f Field)>) -> Result<Json> {
    let members =
        members.map(|(key, field)| Ok((key, json_of(field)?))).collect::<Result<Vec<_>>>()?;
    Ok(Json::object(members.iter().map(|(key, value)| (key.as_str(), value.as_ref()))))
}

fn json_of(field: &Field) -> Result<Json> {
    let read =
        |meaning: Meaning, stored| Ok(Json::of(meaning.value_of(stored, &mut false)?.as_ref()));
    let moment =
        |data_type, unit, count| read(Meaning::Moment { data_type, unit }, Stored::Integer(count));
    match field {
        Field::Group(group) => {
            object(group.get_column_iter().map(|(name, field)| (name.clone(), field)))
        }
        Field::MapInternal(map) => object(map.entries().iter().map(|(key, field)| match key {
            Field::Str(key) => (key.clone(), field),
            other => (other.to_string(), field),
        })),
        Field::ListInternal(list) => {
            let items = list.elements().iter().map(json_of).collect::<Result<Vec<_>>>()?;
            Ok(Json::array(items.iter().map(Json::as_ref)))
        }
        Field::Str(text) => Ok(Json::of(ValueRef::Text(text))),
        Field::Bytes(bytes) => Ok(Json::of(ValueRef::Blob(bytes.data()))),
        Field::Double(number) => Ok(Json::of(ValueRef::Double(*number))),
        Field::Float(number) => {
            Ok(Json::of(ValueRef::Text(&number.to_string()).cast(DataType::Double)?.as_ref()))
        }
        Field::Decimal(number) => read(
            Meaning::Decimal { scale: number.scale().unsigned_abs() },
            Stored::Bytes(number.data()),
        ),
        Field::Date(days) => moment(DataType::Date, NANOSECONDS_IN_DAY, (*days).into()),
        Field::TimeMillis(count) => moment(DataType::Time, 1_000_000, (*count).into()),
        Field::TimeMicros(count) => moment(DataType::Time, 1000, *count),
        Field::TimestampMillis(count) => moment(DataType::Timestamp, 1_000_000, *count),
        Field::TimestampMicros(count) => moment(DataType::Timestamp, 1000, *count),
        // These are written as JSON writes them.
        integer_or_truth_or_null => Json::parse(&integer_or_truth_or_null.to_string()),
    }
}
