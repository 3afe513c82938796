//! Rewrites of a bound query into an equal one that gives the optimizer more choices.

mod equivalence;
mod flatten;

use scrollql_engine::Result;

use crate::logical::{Columns, Query};

/// Rewrites one query. Those nested in it have been rewritten already.
pub(crate) fn apply(query: Query, columns: &Columns) -> Result<Query> {
    let query = flatten::flatten(query)?;
    Ok(Query { implied: equivalence::implied_terms(&query, columns)?, ..query })
}
