//! A correlated aggregate as one grouping for all its outer values.

use scrollql_engine::{
    Arithmetic, Comparison, DataType, Field, Operation, Result, Scalar, ScalarKind,
};
use scrollql_operators::AggregateFunction;

use super::equivalence;
use crate::logical::{ColumnId, ColumnSet, Columns, Computed, Query};
use crate::subquery::Unnested;

/// The grouping also goes through rows that no outer row asks for, so nothing in it may raise an
/// error for what is in a row, short of an overflow.
fn is_harmless(value: &Scalar) -> bool {
    let ScalarKind::Call(operation, arguments) = value.kind() else { return true };
    let may_fail = match operation {
        Operation::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder) => {
            arguments[1].columns().next().is_some()
        }
        Operation::Cast(_) => arguments[0].data_type() == Some(DataType::Text),
        Operation::Function(_) => true,
        _ => false,
    };
    !may_fail && arguments.iter().all(is_harmless)
}

/// Gives `None` unless the query is one group of tables, and uses the formals only in equalities.
pub(crate) fn unnest(
    query: &Query,
    formals: &[ColumnId],
    columns: &mut Columns,
) -> Result<Option<Unnested>> {
    let is_one_group =
        query.grouping.as_ref().is_some_and(|own| own.keys.is_empty() && own.having.is_empty());
    if !is_one_group
        || query.slice.is_some()
        || query.sources.iter().any(|source| source.table().is_none())
    {
        return Ok(None);
    }
    let is_outer = |side: &Scalar| {
        side.columns().next().is_some() && side.columns().all(|id| formals.contains(&id))
    };
    let (mut query, mut keys, mut group_keys) = (query.clone(), Vec::new(), Vec::new());
    query.filters.retain(|term| {
        let ScalarKind::Call(Operation::Compare(Comparison::Equal), sides) = term.kind() else {
            return true;
        };
        let Some(outer) = sides.iter().position(is_outer) else { return true };
        keys.push(sides[outer].clone());
        group_keys.push(sides[1 - outer].clone());
        false
    });
    let grouping = query.grouping.get_or_insert_default();
    for (number, value) in (1..).zip(group_keys) {
        let field =
            Field::new(&format!("key{number}"), value.data_type().unwrap_or(DataType::Text));
        grouping.keys.push(Computed { id: columns.add(field, true), value });
    }

    // A count of no rows is 0, where a group that is missing gives NULL.
    let is_count = |part: &Scalar| {
        grouping.aggregates.iter().any(|own| {
            part.as_column() == Some(own.id) && own.call.function == AggregateFunction::Count
        })
    };
    let or_zero =
        |part: &Scalar| Scalar::call(Operation::Coalesce, [part.clone(), Scalar::literal(0)]);
    let value = query.outputs[0]
        .value
        .replace(&mut |part| is_count(part).then(|| or_zero(part)).transpose())?;

    let (mut mentions, mut is_safe) =
        (ColumnSet::new(), keys.iter().all(is_harmless) && !columns.has_subquery(&value));
    query.collect_mentions(&mut mentions);
    query.outputs.clear();
    query.implied = equivalence::implied_terms(&query, columns)?;
    query.for_each_expression(&mut |own| {
        is_safe &= is_harmless(own);
        Ok(())
    })?;
    let is_correlated = formals.iter().any(|id| mentions.contains(id));
    Ok((is_safe && !is_correlated && !keys.is_empty()).then_some(Unnested { query, keys, value }))
}
