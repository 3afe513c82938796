//! IN with a subquery, for a query that tests only a few rows.
//!
//! The usual plan reads the whole subquery once and then answers for any value. A repair has few values to
//! test, and so asks an index about each:
//!
//! ```sql
//! CASE WHEN EXISTS (... AND y = x) THEN TRUE
//!      WHEN EXISTS (... AND y IS NULL) OR x IS NULL AND EXISTS (...) THEN NULL
//!      ELSE FALSE END
//! ```

use scrollql_engine::{Comparison, Operation, Result, Scalar, Value};

use crate::logical::{
    Columns, Query, Subquery, Test, all_of, any_of, compare, is_not_null, is_null, substitute,
};

/// Replaces each `x IN (SELECT y ...)` of a query in which `y` is an indexed column.
pub(crate) fn probe_instead_of_reading(query: &mut Query, columns: &mut Columns) -> Result<()> {
    query.for_each_expression(&mut |value| {
        *value = value.replace(&mut |part| {
            let call =
                columns.as_subquery(part).filter(|(subquery, _)| can_probe(subquery, columns));
            let Some((subquery, arguments)) = call else { return Ok(None) };
            let subquery = subquery.clone();
            let probes = probes(&subquery, columns)?;
            let argument = |id| {
                subquery
                    .formals
                    .iter()
                    .position(|formal| *formal == id)
                    .map(|at| arguments[at].clone())
            };
            substitute(&probes, argument).map(Some)
        })?;
        Ok(())
    })
}

fn can_probe(Subquery { query, test, .. }: &Subquery, columns: &Columns) -> bool {
    let haystack = query.outputs.first().and_then(|output| output.value.as_column());
    *test == Test::Any(Comparison::Equal)
        && query.grouping.is_none()
        && query.slice.is_none()
        && haystack.is_some_and(|id| columns.is_indexed(id))
}

/// In terms of the subquery's formals.
fn probes(subquery: &Subquery, columns: &mut Columns) -> Result<Scalar> {
    let haystack = subquery.query.outputs[0].value.clone();
    let needle = columns.scalar(subquery.formals[subquery.formals.len() - 1]);
    let excludes_nulls = subquery.query.filters.contains(&is_not_null(haystack.clone())?);
    let mut exists = |term: Option<Scalar>| {
        let mut query = Query { outputs: Vec::new(), order: Vec::new(), ..subquery.query.clone() };
        query.drop_alternatives();
        query.filters.extend(term);
        let outer = query.outer_columns(columns);
        is_not_null(columns.add_subquery(query, Test::Exists, &outer, Vec::new())?)
    };
    let is_found = exists(Some(compare(haystack.clone(), Comparison::Equal, needle.clone())?))?;
    let has_null =
        if excludes_nulls { Scalar::literal(false) } else { exists(Some(is_null(haystack)?))? };
    let is_null_sought = all_of(vec![is_null(needle)?, exists(None)?])?;
    let is_unknown = any_of(vec![has_null, is_null_sought])?;
    let [yes, unknown, no] = [true.into(), Value::Null, false.into()].map(Scalar::literal);
    Scalar::call(Operation::Case, [is_found, yes, is_unknown, unknown, no])
}
