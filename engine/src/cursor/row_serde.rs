//! Rows to and from serde's data model.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, Deserialize, DeserializeSeed, IntoDeserializer, Visitor};
use serde::ser::{self, Serialize, SerializeMap, Serializer};

use crate::storage::FromValue;
use crate::{Error, ErrorKind, Result, RowRef, ValueRef};

impl<'a> RowRef<'a> {
    /// Reads the row as a struct or a map, by column names, or as a tuple, by position. Decimals,
    /// dates and timestamps give their text, unless a number is asked for. Needs the feature `serde`.
    pub fn deserialize<T: Deserialize<'a>>(&self) -> Result<T> {
        T::deserialize(Columns { row: *self, next: 0 }).map_err(|Failure(error)| error)
    }
}

/// A map from the names of the columns. Decimals are text, so that they keep every digit.
impl Serialize for RowRef<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.fields().len()))?;
        for (field, value) in self.fields().iter().zip(self.values()) {
            map.serialize_entry(field.name(), &Cell(value.map_err(ser::Error::custom)?))?;
        }
        map.end()
    }
}

#[derive(Debug)]
struct Failure(Error);

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Failure {}

impl de::Error for Failure {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Self(Error::new(ErrorKind::Type, message.to_string()))
    }
}

struct Columns<'a> {
    row: RowRef<'a>,
    next: usize,
}

impl<'a> de::Deserializer<'a> for Columns<'a> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_map(self)
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_seq(self)
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_seq(self)
    }

    fn deserialize_tuple_struct<V: Visitor<'a>>(
        self,
        _: &str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        visitor.visit_seq(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        visitor.visit_seq(self)
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct map struct enum identifier ignored_any
    }
}

impl<'a> de::MapAccess<'a> for Columns<'a> {
    type Error = Failure;

    fn next_key_seed<K: DeserializeSeed<'a>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Failure> {
        let name = self.row.fields().get(self.next).map(|field| field.name());
        name.map(|name| seed.deserialize(BorrowedStrDeserializer::new(name))).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'a>>(&mut self, seed: V) -> Result<V::Value, Failure> {
        let position = self.next;
        self.next += 1;
        seed.deserialize(Cell(self.row.get(position).map_err(Failure)?)).map_err(
            |Failure(error)| {
                Failure(error.within(format_args!("column {}", self.row.fields()[position])))
            },
        )
    }
}

impl<'a> de::SeqAccess<'a> for Columns<'a> {
    type Error = Failure;

    fn next_element_seed<T: DeserializeSeed<'a>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Failure> {
        (self.next < self.row.fields().len())
            .then(|| de::MapAccess::next_value_seed(self, seed))
            .transpose()
    }
}

struct Cell<'a>(ValueRef<'a>);

fn malformed(error: serde_json::Error) -> Failure {
    de::Error::custom(error)
}

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            ValueRef::Null => serializer.serialize_none(),
            ValueRef::Boolean(value) => serializer.serialize_bool(value),
            ValueRef::Integer(value) => serializer.serialize_i64(value),
            ValueRef::Double(value) => serializer.serialize_f64(value),
            ValueRef::Text(value) => serializer.serialize_str(value),
            ValueRef::Blob(value) => serializer.serialize_bytes(value),
            ValueRef::Json(json) => {
                let document = serde_json::from_str::<serde_json::Value>(json.as_str());
                document.map_err(ser::Error::custom)?.serialize(serializer)
            }
            other => serializer.serialize_str(&other.to_iso_string()),
        }
    }
}

impl<'a> de::Deserializer<'a> for Cell<'a> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.0 {
            ValueRef::Null => visitor.visit_unit(),
            ValueRef::Boolean(value) => visitor.visit_bool(value),
            ValueRef::Integer(value) => visitor.visit_i64(value),
            ValueRef::Double(value) => visitor.visit_f64(value),
            ValueRef::Text(value) => visitor.visit_borrowed_str(value),
            ValueRef::Blob(value) => visitor.visit_borrowed_bytes(value),
            ValueRef::Json(json) => serde_json::Deserializer::from_str(json.as_str())
                .deserialize_any(visitor)
                .map_err(malformed),
            other => visitor.visit_string(other.to_iso_string()),
        }
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_f32<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        if let ValueRef::Json(_) = self.0 {
            return self.deserialize_any(visitor);
        }
        visitor.visit_f64(f64::from_value(self.0).map_err(Failure)?)
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.0 {
            ValueRef::Blob(bytes) => {
                visitor.visit_seq(de::value::SeqDeserializer::new(bytes.iter().copied()))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        if let ValueRef::Json(json) = self.0 {
            let mut document = serde_json::Deserializer::from_str(json.as_str());
            return document.deserialize_enum(name, variants, visitor).map_err(malformed);
        }
        visitor.visit_enum(<&str>::from_value(self.0).map_err(Failure)?.into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 char str string bytes byte_buf unit unit_struct
        tuple tuple_struct map struct identifier ignored_any
    }
}
