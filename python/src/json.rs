//! Containers as JSON. A list of scalars is then also what `= ANY(?)` takes.

use pyo3::prelude::*;
use pyo3::types::{PyFrozenSet, PyList, PyMapping, PySet, PyString, PyTuple};
use scrollql::{ErrorKind, Json, Value, ValueRef};

use crate::error::Result;
use crate::objects::JSON;
use crate::parameters::to_scalar;

/// Ends a container that holds itself. The engine's own limit is lower.
const DEEPEST: usize = 200;

/// Writes the text of a document, piece by piece.
#[derive(Default)]
pub(crate) struct JsonWriter(String);

impl JsonWriter {
    /// What JSON has no type for becomes a string, which a cast reads back.
    pub(crate) fn scalar(&mut self, value: ValueRef<'_>) {
        let text = match value {
            ValueRef::Null => "null".into(),
            ValueRef::Double(number) if number.is_finite() => format!("{number:?}"),
            ValueRef::Boolean(_)
            | ValueRef::Integer(_)
            | ValueRef::Decimal(_)
            | ValueRef::Json(_) => value.to_string(),
            ValueRef::Timestamp(moment) => format!("\"{moment}\""),
            ValueRef::TimestampTz(moment) => format!("\"{moment}Z\""),
            _ => serde_json::Value::from(value.to_string()).to_string(),
        };
        self.0 += &text;
    }

    pub(crate) fn array<T, E>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        write: impl FnMut(&mut Self, T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.enclose(['[', ']'], items, write)
    }

    /// `write` must begin each member with [`key`](Self::key).
    pub(crate) fn object<T, E>(
        &mut self,
        members: impl IntoIterator<Item = T>,
        write: impl FnMut(&mut Self, T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.enclose(['{', '}'], members, write)
    }

    pub(crate) fn key(&mut self, key: &str) {
        self.scalar(ValueRef::Text(key));
        self.0.push(':');
    }

    fn enclose<T, E>(
        &mut self,
        [open, close]: [char; 2],
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.0.push(open);
        for (position, item) in items.into_iter().enumerate() {
            self.0.extend((position > 0).then_some(','));
            write(self, item)?;
        }
        self.0.push(close);
        Ok(())
    }

    pub(crate) fn finish(self) -> scrollql::Result<Value> {
        Json::parse(&self.0).map(Value::Json)
    }
}

pub(crate) fn to_value(object: &Bound<'_, PyAny>) -> Result<Value> {
    let mut writer = JsonWriter::default();
    write(&mut writer, object, 0)?;
    Ok(writer.finish()?)
}

fn write(writer: &mut JsonWriter, object: &Bound<'_, PyAny>, depth: usize) -> Result<()> {
    let refusal = |kind, message: String| Err(scrollql::Error::new(kind, message).into());
    if depth > DEEPEST {
        return refusal(ErrorKind::InvalidValue, "it is nested too deeply, or holds itself".into());
    }
    let is_array = object.is_instance_of::<PyList>()
        || object.is_instance_of::<PyTuple>()
        || object.is_instance_of::<PySet>()
        || object.is_instance_of::<PyFrozenSet>();
    if is_array {
        writer.array(object.try_iter()?, |writer, item| write(writer, &item?, depth + 1))
    } else if let Some(scalar) = to_scalar(object)? {
        writer.scalar(scalar.as_ref());
        Ok(())
    } else if let Ok(mapping) = object.cast::<PyMapping>() {
        writer.object(mapping.items()?, |writer, member| {
            let key = member.get_item(0)?;
            let Ok(key) = key.cast::<PyString>() else {
                return refusal(
                    ErrorKind::Type,
                    format!("a key in JSON must be a str, not {key:?}"),
                );
            };
            writer.key(key.to_str()?);
            write(writer, &member.get_item(1)?, depth + 1)
        })
    } else if object.is_instance(JSON.get(object.py())?)? {
        write(writer, &object.getattr("value")?, depth + 1)
    } else {
        let class = object.get_type().fully_qualified_name()?;
        refusal(ErrorKind::Type, format!("SQL has no type for {class}"))
    }
}
