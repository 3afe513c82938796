//! JSON and JSON Lines. The file is read twice: to find the columns and their types, and to load them.

mod records;

use std::collections::HashMap;
use std::fmt;

use scrollql::engine::bail;
use scrollql::{DataType, Decimal, Error, ErrorKind, Json, Result, Session, Value, ValueRef};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use self::records::Records;
use super::arguments::Choices;
use super::input::Input;
use super::table::{self, MOST_COLUMNS, NewColumn};
use super::{Report, check_interrupt};

/// The column of records that are not objects.
const SOLE_COLUMN: &str = "value";

/// A column gets the first of these that holds every one of its values exactly.
const TYPES: [DataType; 9] = [
    DataType::Boolean,
    DataType::Integer,
    DataType::Decimal,
    DataType::Double,
    DataType::Date,
    DataType::Timestamp,
    DataType::TimestampTz,
    DataType::Text,
    DataType::Json,
];

type Members<'r> = Vec<(String, &'r RawValue)>;

struct Candidate {
    name: String,
    /// Those that all its values have fitted, or `None` while they have all been null.
    types: Option<Vec<DataType>>,
    has_nested_value: bool,
    /// The number of the last record that had it.
    seen_in: u64,
}

pub(super) fn import(session: &mut Session, input: Input<'_>, choices: &Choices) -> Result<Report> {
    let name = input.table_name(choices)?;
    let mut positions = HashMap::new();
    let mut candidates = Vec::new();
    let mut records = 0;
    for_each_record(&input, "1/2 finding the types", |members| {
        records += 1;
        for (key, value) in members {
            let position = *positions.entry(key).or_insert_with_key(|key| {
                candidates.push(Candidate {
                    name: key.clone(),
                    types: None,
                    has_nested_value: false,
                    seen_in: 0,
                });
                candidates.len() - 1
            });
            if position == MOST_COLUMNS {
                bail!(
                    Limit,
                    "the records have more different keys than the limit of {MOST_COLUMNS} columns"
                );
            }
            candidates[position].see(value.get(), records)?;
        }
        Ok(())
    })?;
    if candidates.is_empty() {
        bail!(InvalidValue, "the file has no values");
    }
    let mixed = candidates
        .iter()
        .filter(|own| !own.has_nested_value && own.types.as_deref() == Some(&[DataType::Json]));
    let warnings = Vec::from_iter(mixed.map(|own| {
        format!("column {} is JSON, since no other type holds all its values", own.name)
    }));
    let columns = Vec::from_iter(candidates.into_iter().map(Candidate::into_column));

    let mut report = table::load(session, &name, &columns, choices, |rows| {
        for_each_record(&input, "2/2 loading", |members| {
            let mut row = vec![Value::Null; columns.len()];
            for (key, value) in members.into_iter().filter(|(_, value)| value.get() != "null") {
                let Some(&position) = positions.get(&key) else {
                    bail!(InvalidValue, "the file has changed")
                };
                row[position] = match columns[position].data_type {
                    DataType::Json => Json::parse(value.get())?.into(),
                    other => converted(value.get(), other).ok_or_else(|| {
                        Error::new(ErrorKind::InvalidValue, "the file has changed")
                    })?,
                };
            }
            rows.push(row)
        })
    })?;
    report.warnings.extend(warnings);
    if records == 1 && columns.iter().any(|column| column.data_type == DataType::Json) {
        report.warnings.push("the file is one object, and so one row; only an array at the top gives a row for each item".into());
    }
    Ok(report)
}

impl Candidate {
    fn see(&mut self, json: &str, record: u64) -> Result<()> {
        if std::mem::replace(&mut self.seen_in, record) == record {
            bail!(
                InvalidValue,
                "the key {:?} comes twice, so one of its values would be lost",
                self.name
            );
        }
        self.has_nested_value |= json.starts_with(['{', '[']);
        if json != "null" {
            let types = self.types.get_or_insert_with(|| TYPES.into());
            types.retain(|data_type| {
                *data_type == DataType::Json || converted(json, *data_type).is_some()
            });
        }
        Ok(())
    }

    fn into_column(self) -> NewColumn {
        NewColumn {
            name: self.name,
            data_type: self.types.map_or(DataType::Text, |types| types[0]),
        }
    }
}

/// Gives `None` unless the type holds the value exactly. A string is never taken for a number.
fn converted(json: &str, data_type: DataType) -> Option<Value> {
    const DOUBLE_DIGITS: usize = 17;
    let is_number = json.starts_with(|first: char| first == '-' || first.is_ascii_digit());
    match data_type {
        DataType::Boolean => json.parse().ok().map(Value::Boolean),
        DataType::Integer => json.parse().ok().map(Value::Integer),
        DataType::Decimal if is_number && !json.contains(['e', 'E']) => {
            Decimal::from_str_exact(json).ok().map(Value::Decimal)
        }
        DataType::Double if is_number => {
            let digits = json.split(['e', 'E']).next()?.replace(['-', '.'], "");
            let digits = digits.trim_matches('0');
            let number: f64 = json.parse().ok()?;
            let is_in_range = number.is_normal() || digits.is_empty();
            let is_long_integer = json
                .parse::<i64>()
                .is_ok_and(|whole| whole.unsigned_abs() > 1 << f64::MANTISSA_DIGITS);
            (digits.len() <= DOUBLE_DIGITS && is_in_range && !is_long_integer)
                .then_some(Value::Double(number))
        }
        DataType::Text => serde_json::from_str(json).ok().map(Value::Text),
        DataType::Date | DataType::Timestamp | DataType::TimestampTz => {
            moment(json.strip_prefix('"')?.strip_suffix('"')?, data_type)
        }
        _ => None,
    }
}

/// Reads ISO 8601, with a zone if and only if the type has one, and with no more digits than are kept.
fn moment(text: &str, data_type: DataType) -> Option<Value> {
    let (date, time) = text.split_at_checked("2024-01-31".len())?;
    let fraction = time
        .split_once('.')
        .map_or("", |(_, rest)| rest.split(['Z', '+', '-']).next().unwrap_or(rest));
    let is_shaped = date.bytes().filter(|byte| *byte == b'-').count() == 2
        && (data_type != DataType::Date || time.is_empty())
        && time.contains(['Z', '+', '-']) == (data_type == DataType::TimestampTz)
        && fraction.trim_end_matches('0').len() <= 6;
    is_shaped.then(|| ValueRef::Text(text).cast(data_type).ok())?
}

fn for_each_record(
    input: &Input<'_>,
    activity: &'static str,
    mut visit: impl FnMut(Members<'_>) -> Result<()>,
) -> Result<()> {
    let mut records = Records::new(input.text(activity)?);
    loop {
        check_interrupt()?;
        match records
            .next()
            .and_then(|record| record.map(|record| visit(members_of(record)?)).transpose())
        {
            Ok(Some(())) => {}
            Ok(None) => return Ok(()),
            Err(error) => return Err(error.within(format_args!("line {}", records.record_line))),
        }
    }
}

fn members_of(record: &[u8]) -> Result<Members<'_>> {
    let members = match record.first() {
        Some(b'{') => serde_json::Deserializer::from_slice(record).deserialize_map(InOrder),
        _ => serde_json::from_slice(record).map(|value| vec![(SOLE_COLUMN.into(), value)]),
    };
    members.map_err(|error| {
        let from_fault = record.split(|byte| *byte == b'\n').nth(error.line().saturating_sub(1));
        let from_fault = from_fault
            .and_then(|line| line.get(error.column().saturating_sub(1)..))
            .unwrap_or_default();
        let near = String::from_iter(String::from_utf8_lossy(from_fault).chars().take(20));
        let fault = error.to_string();
        let fault = fault.split(" at line").next().unwrap_or_default();
        Error::new(ErrorKind::InvalidValue, format!("the record is not JSON: {fault}, at `{near}`"))
    })
}

/// Keeps an object's members in their order, repeats included, and leaves their values as they were written.
struct InOrder;

impl<'r> Visitor<'r> for InOrder {
    type Value = Members<'r>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'r>>(self, mut object: M) -> Result<Members<'r>, M::Error> {
        std::iter::from_fn(|| object.next_entry().transpose()).take(MOST_COLUMNS + 1).collect()
    }
}
