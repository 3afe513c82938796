//! What the grid shows, as SQL around the user's query.
//!
//! A value that was typed or pointed at is always a parameter. Columns are named by their positions, since two may
//! share a name.

use scrollql::{Result, SortOrder, Statement, Value};

/// A query, with the values of its parameters.
#[derive(Clone)]
pub(super) struct Query {
    pub(super) statement: Statement,
    pub(super) values: Vec<Value>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct SortKey {
    pub(super) column: usize,
    pub(super) order: SortOrder,
}

#[derive(Clone, PartialEq)]
pub(super) enum Filter {
    Equal {
        column: usize,
        value: Value,
    },
    /// SQL, as it was typed.
    Condition(String),
}

/// How the user has narrowed and sorted a query.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Listing {
    pub(super) filters: Vec<Filter>,
    /// The most significant first.
    pub(super) sort_keys: Vec<SortKey>,
}

pub(super) fn column_sql(column: usize) -> String {
    format!("\"#{}\"", column + 1)
}

fn selection(columns: &str) -> String {
    format!("SELECT {columns} FROM (SELECT 1) AS \"#result\"")
}

impl Query {
    /// Adds a value, and gives the parameter for SQL to know it by.
    pub(super) fn add_value(&mut self, value: Value) -> String {
        self.values.push(value);
        format!(":grid_value_{}", self.values.len())
    }

    /// The condition that a column has a value, which may be NULL.
    pub(super) fn has_value(&mut self, column: usize, value: &Value) -> String {
        match value {
            Value::Null => format!("{} IS NULL", column_sql(column)),
            value => format!("{} = {}", column_sql(column), self.add_value(value.clone())),
        }
    }

    /// Each value of a column, and how many rows have it, with the commonest first.
    pub(super) fn value_counts(self, column: usize, name: &str, width: usize) -> Result<Self> {
        let names = Vec::from_iter((0..width).map(column_sql)).join(", ");
        let sql = format!(
            "SELECT {} AS {}, count(*) AS \"count\" FROM (SELECT 1) AS q ({names}) GROUP BY 1 ORDER BY 2 DESC, 1",
            column_sql(column),
            scrollql::planner::quote_name(name),
        );
        Ok(Self { statement: self.statement.inside(&sql)?, ..self })
    }

    /// The COPY that writes some columns to a file, in the format that its name suggests.
    pub(super) fn export(self, columns: &[usize], path: &str) -> Result<Self> {
        let columns = Vec::from_iter(columns.iter().copied().map(column_sql)).join(", ");
        let options = match path.rsplit('.').next().unwrap_or_default().to_lowercase().as_str() {
            "json" | "jsonl" | "ndjson" => "FORMAT jsonl",
            "parquet" => "FORMAT parquet",
            "tsv" => "HEADER, DELIMITER '\\t'",
            _ => "HEADER",
        };
        let sql =
            format!("COPY ({}) TO '{}' ({options})", selection(&columns), path.replace('\'', "''"));
        Ok(Self { statement: self.statement.inside(&sql)?, ..self })
    }
}

impl Listing {
    pub(super) fn apply(&self, base: &Query) -> Result<Query> {
        let mut query = base.clone();
        for key in self.sort_keys.iter().rev() {
            query.statement = query.statement.sorted_by(key.column, key.order)?;
        }
        for filter in &self.filters {
            let condition = match filter {
                Filter::Equal { column, value } => query.has_value(*column, value),
                Filter::Condition(sql) => sql.clone(),
            };
            query.statement =
                query.statement.inside(&format!("{} WHERE ({condition}\n)", selection("*")))?;
        }
        Ok(query)
    }

    pub(super) fn order_of(&self, column: usize) -> Option<SortOrder> {
        self.sort_keys.iter().find(|key| key.column == column).map(|key| key.order)
    }

    /// Takes a column from unsorted to ascending, to descending, and back. A new key is the least significant.
    pub(super) fn cycle_sort(&mut self, column: usize) {
        match self.sort_keys.iter().position(|key| key.column == column) {
            None => self.sort_keys.push(SortKey { column, order: SortOrder::ASC }),
            Some(at) if self.sort_keys[at].order.is_descending() => drop(self.sort_keys.remove(at)),
            Some(at) => self.sort_keys[at].order = SortOrder::DESC,
        }
    }
}
