//! JSON documents, kept as text in a canonical form, so that they compare, hash and index as text does.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{Error, ErrorKind, Result, ValueRef, bail};

const DEEPEST: usize = 100;

/// A JSON document.
///
/// As in PostgreSQL's `jsonb`, spacing is made uniform, the keys of an object are sorted by length and then by
/// code point, and the last value of a repeated key is kept. Numbers stay as they were written.
///
/// ```
/// let json = scrollql_storage::Json::parse(r#"{"id":1,  "a":[1.50,null], "id":2}"#)?;
/// assert_eq!(json.as_str(), r#"{"a": [1.50, null], "id": 2}"#);
/// # Ok::<(), scrollql_storage::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Json(String);

/// A [`Json`] that stays where it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct JsonRef<'a>(&'a str);

/// The top level of a document.
#[derive(Debug)]
#[doc(hidden)]
#[expect(clippy::exhaustive_enums, reason = "JSON has these and no others")]
pub enum JsonNode<'a> {
    Null,
    Boolean(bool),
    Number(&'a str),
    String(String),
    Array(Vec<JsonRef<'a>>),
    Object(BTreeMap<String, JsonRef<'a>>),
}

fn decode<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let text = ValueRef::Text(text).quoted();
        Error::new(ErrorKind::InvalidValue, format!("{text} is not valid json: {error}"))
    })
}

impl Json {
    /// Reads a document, which may be nested 100 deep.
    pub fn parse(text: &str) -> Result<Self> {
        Self::canonical(JsonRef(decode::<&RawValue>(text)?.get()), 0)
    }

    /// The canonical text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Borrows the document.
    pub fn as_ref(&self) -> JsonRef<'_> {
        JsonRef(&self.0)
    }

    fn canonical(json: JsonRef<'_>, depth: usize) -> Result<Self> {
        if depth > DEEPEST {
            bail!(Limit, "json may be nested {DEEPEST} deep");
        }
        let inner = |json| Self::canonical(json, depth + 1);
        Ok(match json.node()? {
            JsonNode::String(text) => Self::string(&text),
            JsonNode::Array(items) => {
                let items: Vec<_> = items.into_iter().map(inner).collect::<Result<_>>()?;
                Self::array(items.iter().map(Self::as_ref))
            }
            JsonNode::Object(members) => {
                let members = members.into_iter().map(|(key, value)| Ok((key, inner(value)?)));
                let members: Vec<_> = members.collect::<Result<_>>()?;
                Self::object(members.iter().map(|(key, value)| (key.as_str(), value.as_ref())))
            }
            JsonNode::Null | JsonNode::Boolean(_) | JsonNode::Number(_) => json.into(),
        })
    }
}

#[doc(hidden)]
impl Json {
    /// What JSON has no form for becomes a string.
    pub fn of(value: ValueRef<'_>) -> Self {
        match value {
            ValueRef::Null => JsonRef::NULL.into(),
            ValueRef::Json(json) => json.into(),
            ValueRef::Text(text) => Self::string(text),
            ValueRef::Double(number) if number.is_finite() => Self(value.to_string()),
            ValueRef::Boolean(_) | ValueRef::Integer(_) | ValueRef::Decimal(_) => {
                Self(value.to_string())
            }
            _ => Self::string(&value.to_iso_string()),
        }
    }

    pub fn array<'a>(items: impl IntoIterator<Item = JsonRef<'a>>) -> Self {
        Self(format!("[{}]", Vec::from_iter(items.into_iter().map(JsonRef::as_str)).join(", ")))
    }

    pub fn object<'a>(members: impl IntoIterator<Item = (&'a str, JsonRef<'a>)>) -> Self {
        let mut sorted = BTreeMap::new();
        sorted.extend(members.into_iter().map(|(key, value)| ((key.len(), key), value)));
        let members =
            sorted.into_iter().map(|((_, key), value)| format!("{}: {value}", Self::string(key)));
        Self(format!("{{{}}}", Vec::from_iter(members).join(", ")))
    }

    fn string(text: &str) -> Self {
        Self(serde_json::Value::from(text).to_string())
    }
}

impl<'a> JsonRef<'a> {
    /// The canonical text.
    pub fn as_str(self) -> &'a str {
        self.0
    }
}

#[doc(hidden)]
impl<'a> JsonRef<'a> {
    pub const NULL: Self = Self("null");

    /// Text that was had from [`as_str`](Self::as_str). Any other gives errors later, never a panic.
    pub fn from_canonical(text: &'a str) -> Self {
        Self(text)
    }

    pub fn node(self) -> Result<JsonNode<'a>> {
        let part = |raw: &'a RawValue| Self(raw.get());
        Ok(match self.0.bytes().next() {
            Some(b'n') => JsonNode::Null,
            Some(b't' | b'f') => JsonNode::Boolean(decode(self.0)?),
            Some(b'"') => JsonNode::String(decode(self.0)?),
            Some(b'[') => {
                JsonNode::Array(decode::<Vec<_>>(self.0)?.into_iter().map(part).collect())
            }
            Some(b'{') => {
                let members = decode::<BTreeMap<_, _>>(self.0)?.into_iter();
                JsonNode::Object(members.map(|(key, value)| (key, part(value))).collect())
            }
            _ => JsonNode::Number(self.0),
        })
    }

    /// A string without its quotes, or the text of anything else. `None` for JSON's null.
    pub fn to_text(self) -> Result<Option<String>> {
        match self.0.bytes().next() {
            Some(b'n') => Ok(None),
            Some(b'"') => decode(self.0).map(Some),
            _ => Ok(Some(self.0.into())),
        }
    }
}

impl From<JsonRef<'_>> for Json {
    fn from(json: JsonRef<'_>) -> Self {
        Self(json.0.into())
    }
}

impl fmt::Display for JsonRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
