//! A list of values as one value, for `= ANY(?)`.

use crate::{Json, JsonNode, Result, Value, ValueRef, bail};

impl Value {
    /// Some values as one, to bind to the parameter of `= ANY(?)`. It is a JSON array.
    pub fn list(items: impl IntoIterator<Item: Into<Self>>) -> Self {
        let items = Vec::from_iter(items.into_iter().map(|item| Json::of(item.into().as_ref())));
        Self::Json(Json::array(items.iter().map(Json::as_ref)))
    }
}

impl ValueRef<'_> {
    /// The items of a list, each as text or as `None` for NULL. A list is a JSON array, or text that has either one
    /// of those or a PostgreSQL array such as `{1,"a b",NULL}`.
    #[doc(hidden)]
    pub fn list_items(self) -> Result<Vec<Option<String>>> {
        match self {
            Self::Json(json) if let JsonNode::Array(items) = json.node()? => {
                items.into_iter().map(|item| item.to_text()).collect()
            }
            Self::Text(text) if text.trim_start().starts_with('[') => {
                ValueRef::Json(Json::parse(text)?.as_ref()).list_items()
            }
            Self::Text(text) if let Some(items) = array_items(text) => Ok(items),
            _ => bail!(
                InvalidValue,
                "{} is not a list; write it as [1, 2] or as {{1,2}}",
                self.quoted()
            ),
        }
    }
}

/// Reads an array of one dimension.
fn array_items(text: &str) -> Option<Vec<Option<String>>> {
    let mut rest = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
    let mut items = Vec::new();
    while !rest.is_empty() {
        if !items.is_empty() {
            rest = rest.strip_prefix(',')?.trim_start();
        }
        let (item, after) = match rest.strip_prefix('"') {
            Some(quoted) => unescape(quoted).map(|(item, after)| (Some(item), after))?,
            None => {
                let (bare, after) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
                let bare = Some(bare.trim_end())
                    .filter(|own| !own.is_empty() && !own.contains(['{', '}', '"', '\\']))?;
                ((!bare.eq_ignore_ascii_case("NULL")).then(|| bare.into()), after)
            }
        };
        items.push(item);
        rest = after.trim_start();
    }
    Some(items)
}

/// The text before the closing quote, and what follows that.
fn unescape(text: &str) -> Option<(String, &str)> {
    let mut item = String::new();
    let mut characters = text.chars();
    loop {
        match characters.next()? {
            '"' => return Some((item, characters.as_str())),
            '\\' => item.push(characters.next()?),
            other => item.push(other),
        }
    }
}
