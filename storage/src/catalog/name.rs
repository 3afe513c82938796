//! Names, which keep their case and are compared without it.

use std::fmt;

pub(super) const DEFAULT_SCHEMA: &str = "public";

pub(super) fn fold(name: &str) -> String {
    name.chars().flat_map(char::to_lowercase).collect()
}

/// Whether two names are the same but for case.
pub fn names_match(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || (!(a.is_ascii() && b.is_ascii()) && fold(a) == fold(b))
}

/// A table's name with its schema. A plain string converts to a name in the default schema.
#[derive(Clone, Debug)]
pub struct TableName {
    schema: String,
    name: String,
}

impl TableName {
    /// The schema of a name that gives none.
    pub const DEFAULT_SCHEMA: &str = DEFAULT_SCHEMA;

    /// The schema of a session's temporary tables.
    pub const TEMPORARY_SCHEMA: &str = "pg_temp";

    /// A name in a schema.
    pub fn new(schema: impl Into<String>, name: impl Into<String>) -> Self {
        Self { schema: schema.into(), name: name.into() }
    }

    /// The schema.
    pub fn schema(&self) -> &str {
        &self.schema
    }

    /// The name within the schema.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn folded(&self) -> [String; 2] {
        [fold(&self.schema), fold(&self.name)]
    }
}

impl PartialEq for TableName {
    fn eq(&self, other: &Self) -> bool {
        names_match(&self.schema, &other.schema) && names_match(&self.name, &other.name)
    }
}

impl From<&str> for TableName {
    fn from(name: &str) -> Self {
        Self::new(DEFAULT_SCHEMA, name)
    }
}

impl From<&TableName> for TableName {
    fn from(name: &TableName) -> Self {
        name.clone()
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !names_match(&self.schema, DEFAULT_SCHEMA) {
            write!(f, "{}.", self.schema)?;
        }
        f.write_str(&self.name)
    }
}
