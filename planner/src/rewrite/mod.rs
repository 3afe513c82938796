//! Rewrites of a bound query into an equal one that gives the optimizer more choices.

mod equivalence;
mod flatten;
mod outer_join;
mod unnest;

use scrollql_engine::Result;
pub(crate) use unnest::unnest;

use crate::logical::{Columns, Query};

/// Rewrites one query. Those nested in it have been rewritten already.
pub(crate) fn apply(query: Query, columns: &Columns) -> Result<Query> {
    let query = outer_join::simplify(flatten::flatten(query)?, columns)?;
    Ok(Query { implied: equivalence::implied_terms(&query, columns)?, ..query })
}
