//! Functions of JSON. Each has PostgreSQL's name for `json` and for `jsonb`, since there is only one type.

use super::{Arguments, Builtin, Overload, Variadic, define};
use crate::DataType::{self, Boolean, Integer, Text};
use crate::expr::function::require_room;
use crate::storage::{Json, JsonNode, JsonRef};
use crate::{Result, Value, ValueRef, bail};
use scrollql_storage::Decimal;

const JSON: DataType = DataType::Json;
const STEP: &[Overload] = &[&[JSON, Text, JSON], &[JSON, Integer, JSON]];

pub(super) const ALL: &[Builtin] = &[
    define("json_get", STEP, |a| Ok(found(step(a.get(0)?, a.values[1])?))),
    define("json_get_path", &[&[JSON, Text, JSON]], |a| {
        let keys = a.values[1].list_items()?;
        follow(a.get(0)?, keys.iter().map(Option::as_deref)).map(found)
    }),
    define("json_unquote", &[&[JSON, Text]], |a| {
        Ok(a.arena.keep(a.get::<JsonRef>(0)?.to_text()?.into()))
    }),
    define("json_typeof jsonb_typeof", &[&[JSON, Text]], |a| {
        Ok(ValueRef::Text(match node(a, 0)? {
            JsonNode::Null => "null",
            JsonNode::Boolean(_) => "boolean",
            JsonNode::Number(_) => "number",
            JsonNode::String(_) => "string",
            JsonNode::Array(_) => "array",
            JsonNode::Object(_) => "object",
        }))
    }),
    define("json_array_length jsonb_array_length", &[&[JSON, Integer]], |a| match node(a, 0)? {
        JsonNode::Array(items) => Ok(ValueRef::Integer(items.len() as i64)),
        _ => bail!(InvalidValue as "22023", "{} is not a json array", a.values[0].quoted()),
    }),
    define("json_exists jsonb_exists", &[&[JSON, Text, Boolean]], |a| {
        let key = Json::of(a.values[1]);
        Ok(ValueRef::Boolean(match node(a, 0)? {
            JsonNode::Object(members) => members.contains_key(a.text(1)?),
            JsonNode::Array(items) => items.contains(&key.as_ref()),
            _ => a.get::<JsonRef>(0)? == key.as_ref(),
        }))
    }),
    define("json_contains jsonb_contains", &[&[JSON, JSON, Boolean]], |a| {
        // At the top level only, an array contains a bare scalar that it has.
        let has_scalar = matches!(node(a, 0)?, JsonNode::Array(items) if items.contains(&a.get(1)?))
            && !matches!(node(a, 1)?, JsonNode::Array(_) | JsonNode::Object(_));
        Ok(ValueRef::Boolean(has_scalar || contains(a.get(0)?, a.get(1)?, 0)?))
    }),
    define("json_concat jsonb_concat", &[&[JSON, JSON, JSON]], |a| {
        keep(a, concat(a.get(0)?, a.get(1)?)?)
    }),
    define("json_remove jsonb_delete", STEP, |a| keep(a, remove(a.get(0)?, a.values[1])?)),
    define("json_set jsonb_set", &[&[JSON, Text, JSON, JSON]], |a| {
        let Some(path) = a.values[1].list_items()?.into_iter().collect::<Option<Vec<_>>>() else {
            bail!(InvalidValue as "22004", "a json path cannot have a NULL");
        };
        keep(a, if path.is_empty() { a.get(0)? } else { set(a.get(0)?, &path, a.get(2)?, 0)? })
    }),
    define("json_list", &[&[Text, JSON], &[JSON, JSON]], |a| {
        Ok(a.arena.keep(Value::list(a.values[0].list_items()?)))
    }),
];

pub(super) const VARIADIC: [Variadic; 3] = [
    Variadic {
        names: "json_build_array jsonb_build_array",
        result: Some(JSON),
        body: |a| {
            let items = Vec::from_iter(a.values.iter().copied().map(Json::of));
            keep(a, Json::array(items.iter().map(Json::as_ref)))
        },
    },
    Variadic {
        names: "json_build_object jsonb_build_object",
        result: Some(JSON),
        body: build_object,
    },
    Variadic {
        names: "to_json to_jsonb",
        result: Some(JSON),
        body: |a| match a.values {
            [ValueRef::Null] => Ok(ValueRef::Null),
            [value] => keep(a, Json::of(*value)),
            all => bail!(Type, "to_json cannot take {} arguments", all.len()),
        },
    },
];

fn node<'a>(a: Arguments<'_, 'a>, position: usize) -> Result<JsonNode<'a>> {
    a.get::<JsonRef>(position)?.node()
}

fn keep<'a>(a: Arguments<'_, 'a>, json: Json) -> Result<ValueRef<'a>> {
    require_room(json.as_str().len()).map(|()| a.arena.keep(json.into()))
}

fn found(part: Option<JsonRef<'_>>) -> ValueRef<'_> {
    part.map_or(ValueRef::Null, ValueRef::Json)
}

/// Building can nest a document deeper than reading allows, so whatever recurses over one counts for itself.
fn deeper(depth: usize) -> Result<usize> {
    const DEEPEST: usize = 100;
    if depth > DEEPEST {
        bail!(Limit, "json may be nested {DEEPEST} deep");
    }
    Ok(depth + 1)
}

/// A negative index counts from the end.
fn position(index: i64, len: usize) -> Option<usize> {
    let from_start = if index < 0 { index.checked_add(len as i64)? } else { index };
    usize::try_from(from_start).ok().filter(|position| *position < len)
}

/// The member with a key, or the item at an index.
fn step<'a>(json: JsonRef<'a>, key: ValueRef<'_>) -> Result<Option<JsonRef<'a>>> {
    Ok(match (json.node()?, key) {
        (JsonNode::Object(members), ValueRef::Text(key)) => members.get(key).copied(),
        (JsonNode::Array(items), ValueRef::Integer(index)) => {
            position(index, items.len()).map(|at| items[at])
        }
        _ => None,
    })
}

/// In a path, an index is written as text.
fn follow<'a, 'k>(
    mut json: JsonRef<'a>,
    path: impl Iterator<Item = Option<&'k str>>,
) -> Result<Option<JsonRef<'a>>> {
    for key in path {
        let key = match key {
            Some(key) if json.as_str().starts_with('[') => {
                key.parse().map_or(ValueRef::Null, ValueRef::Integer)
            }
            key => key.map_or(ValueRef::Null, ValueRef::Text),
        };
        let Some(inner) = step(json, key)? else { return Ok(None) };
        json = inner;
    }
    Ok(Some(json))
}

fn object_of<'a>(members: impl IntoIterator<Item = (&'a String, &'a JsonRef<'a>)>) -> Json {
    Json::object(members.into_iter().map(|(key, value)| (key.as_str(), *value)))
}

fn build_object<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    let (pairs, []) = a.values.as_chunks::<2>() else {
        bail!(InvalidValue as "22023", "json_build_object needs a value for each key");
    };
    if pairs.iter().any(|[key, _]| key.is_null()) {
        bail!(InvalidValue as "22004", "the key of a json object cannot be NULL");
    }
    let members =
        Vec::from_iter(pairs.iter().map(|[key, value]| (key.to_string(), Json::of(*value))));
    keep(a, Json::object(members.iter().map(|(key, value)| (key.as_str(), value.as_ref()))))
}

/// Whether every member or item of `part` is contained in one of `whole`.
fn contains(whole: JsonRef<'_>, part: JsonRef<'_>, depth: usize) -> Result<bool> {
    let depth = deeper(depth)?;
    let is_among = |candidates: &[JsonRef<'_>], wanted| {
        let mut outcomes = candidates.iter().map(|candidate| contains(*candidate, wanted, depth));
        outcomes.find(|outcome| !matches!(outcome, Ok(false))).unwrap_or(Ok(false))
    };
    let is_miss = |outcome: &Result<bool>| !matches!(outcome, Ok(true));
    match (whole.node()?, part.node()?) {
        (JsonNode::Object(whole), JsonNode::Object(part)) => {
            let mut outcomes = part
                .iter()
                .map(|(key, value)| is_among(whole.get(key).copied().as_slice(), *value));
            outcomes.find(is_miss).unwrap_or(Ok(true))
        }
        (JsonNode::Array(whole), JsonNode::Array(part)) => {
            part.into_iter().map(|item| is_among(&whole, item)).find(is_miss).unwrap_or(Ok(true))
        }
        (JsonNode::Number(_), JsonNode::Number(_)) => {
            let exact = |number: JsonRef<'_>| Decimal::from_str_exact(number.as_str()).ok();
            Ok(whole == part || exact(whole).is_some_and(|whole| Some(whole) == exact(part)))
        }
        _ => Ok(whole == part),
    }
}

/// Two objects are merged. Anything else is joined as arrays, of which a scalar or an object is one item.
fn concat(left: JsonRef<'_>, right: JsonRef<'_>) -> Result<Json> {
    let items = |node, json| if let JsonNode::Array(items) = node { items } else { vec![json] };
    Ok(match (left.node()?, right.node()?) {
        (JsonNode::Object(first), JsonNode::Object(second)) => {
            object_of(first.iter().chain(&second))
        }
        (first, second) => Json::array([items(first, left), items(second, right)].concat()),
    })
}

fn remove(json: JsonRef<'_>, key: ValueRef<'_>) -> Result<Json> {
    Ok(match (json.node()?, key) {
        (JsonNode::Object(members), ValueRef::Text(key)) => {
            object_of(members.iter().filter(|(own, _)| *own != key))
        }
        (JsonNode::Array(mut items), ValueRef::Integer(index)) => {
            position(index, items.len()).map(|at| items.remove(at));
            Json::array(items)
        }
        (JsonNode::Array(items), text) => {
            let removed = Json::of(text);
            Json::array(items.into_iter().filter(|item| *item != removed.as_ref()))
        }
        _ => {
            bail!(InvalidValue as "22023", "{} cannot be removed from {}", key.quoted(), ValueRef::Json(json).quoted())
        }
    })
}

/// Only the last step of the path may be missing, and is then added.
fn set(json: JsonRef<'_>, path: &[String], value: JsonRef<'_>, depth: usize) -> Result<Json> {
    let Some((key, rest)) = path.split_first() else { return Ok(value.into()) };
    let depth = deeper(depth)?;
    let new = match follow(json, [Some(key.as_str())].into_iter())? {
        Some(old) => set(old, rest, value, depth)?,
        None if rest.is_empty() => value.into(),
        None => return Ok(json.into()),
    };
    Ok(match (json.node()?, key.parse::<i64>()) {
        (JsonNode::Object(members), _) => object_of(members.iter().chain([(key, &new.as_ref())])),
        (JsonNode::Array(mut items), Ok(index)) => {
            match position(index, items.len()) {
                Some(at) => items[at] = new.as_ref(),
                None => items.insert(if index < 0 { 0 } else { items.len() }, new.as_ref()),
            }
            Json::array(items)
        }
        (JsonNode::Array(_), Err(_)) => bail!(InvalidValue, "{key} is no index of a json array"),
        _ => json.into(),
    })
}
