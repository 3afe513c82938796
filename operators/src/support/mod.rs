//! What operators of several families share. The small steps are in this file.

pub(crate) mod batch_keys;
pub(crate) mod correlation;
pub(crate) mod external_sort;
pub(crate) mod growth;
pub(crate) mod held_columns;
pub(crate) mod helpers;
pub(crate) mod identity;
pub(crate) mod interleaving;
pub(crate) mod join_kind;
pub(crate) mod key_set;
pub(crate) mod per_row;
pub(crate) mod ranks;
pub(crate) mod row_reader;
pub(crate) mod search;
pub(crate) mod sort_keys;
pub(crate) mod wave;
pub(crate) mod weighted_tree;

use std::ops::Range;

use scrollql_engine::storage::{IndexCursor, Key};
use scrollql_engine::{
    BatchRequest, Capabilities, Context, DataType, Direction, Edge, Evaluator, Expr, Fields, Input,
    Lineage, OrderedColumn, Program, Result, Row, Scalar, ScalarKind, SortOrder, ValueRef, bail,
};

use crate::cost;

/// The terms of some conditions, each checked to be boolean.
pub(crate) fn conjuncts<'e>(
    conditions: impl IntoIterator<Item = &'e Expr>,
    fields: &Fields,
) -> Result<Vec<Scalar>> {
    let mut terms = Vec::new();
    for condition in conditions {
        terms.extend(condition.resolve(fields)?.coerce(DataType::Boolean)?.into_conjuncts());
    }
    Ok(terms)
}

/// Compiles expressions that become columns, and names those columns.
pub(crate) fn columns(expressions: &[Expr], input: &Fields) -> Result<(Vec<Scalar>, Fields)> {
    let resolved = expressions.iter().map(|expression| Ok(expression.resolve(input)?.settled()));
    let resolved: Vec<_> = resolved.collect::<Result<_>>()?;
    let fields = expressions.iter().zip(&resolved).map(|(e, scalar)| e.field(scalar, input));
    let fields = fields.collect();
    Ok((resolved, fields))
}

/// The part of an input's order that can still be seen among columns computed from it.
pub(crate) fn surviving_order(order: &[OrderedColumn], outputs: &[Scalar]) -> Vec<OrderedColumn> {
    let renumber = |key: &OrderedColumn| {
        let position = outputs.iter().position(|output| output.as_column() == Some(key.column))?;
        Some(OrderedColumn::new(position, key.order))
    };
    order.iter().map_while(renumber).collect()
}

pub(crate) fn lineage(expression: &Scalar) -> Lineage<'_> {
    match expression.kind() {
        ScalarKind::Column(column) => Lineage::Column(*column),
        ScalarKind::Literal(value) => Lineage::Constant(value.as_ref()),
        _ => Lineage::Unknown,
    }
}

/// The lineage of a column that is the input's own, if a bound may use it.
pub(crate) fn column_if(is_usable: bool, column: usize) -> Lineage<'static> {
    if is_usable { Lineage::Column(column) } else { Lineage::Unknown }
}

/// Replaces `key` with the values of an evaluator's expressions. Returns whether any was NULL.
#[inline]
pub(crate) fn encode_key(
    evaluator: &mut Evaluator,
    row: &dyn Row,
    orders: impl IntoIterator<Item = SortOrder>,
    key: &mut Key,
) -> Result<bool> {
    key.clear();
    evaluator.push_key(row, orders, key)
}

/// Seeks a key, and notes the work that it takes beyond reading the entry.
#[inline]
pub(crate) fn seek(cursor: &mut IndexCursor, key: &[u8], context: &Context) -> Result<bool> {
    const NEARBY_ENTRIES: u64 = 256;
    let before = cursor.rank();
    let found = cursor.seek(key)?;
    let is_far = cursor.rank().abs_diff(before) > NEARBY_ENTRIES;
    context.note_work(
        cost::SEEK_WORK - 1 + if is_far { cost::cache_misses(cursor.len()) } else { 0 },
    )?;
    Ok(found)
}

/// Some columns of two inputs side by side, as columns of each.
pub(crate) fn split(Range { start, end }: Range<usize>, first_width: usize) -> [Range<usize>; 2] {
    [
        start.min(first_width)..end.min(first_width),
        start.saturating_sub(first_width)..end.saturating_sub(first_width),
    ]
}

/// The rows of some positional inputs together.
pub(crate) fn total_count(inputs: &mut [Input]) -> Result<u128> {
    inputs.iter_mut().try_fold(0_u128, |sum, input| match sum.checked_add(input.count()?) {
        Some(sum) => Ok(sum),
        None => bail!(Overflow, "the result has more rows than a 128-bit position can number"),
    })
}

pub(crate) fn count_as_integer(count: u128) -> Result<ValueRef<'static>> {
    match count.try_into() {
        Ok(count) => Ok(ValueRef::Integer(count)),
        Err(_) => bail!(Overflow, "the count, {count}, is too large for a 64-bit integer"),
    }
}

/// The orders for a key that is only tested for equality.
pub(crate) fn any_order() -> impl Iterator<Item = SortOrder> {
    std::iter::repeat(SortOrder::ASC)
}

/// `label` and then the items, or nothing if there are none.
pub(crate) fn labelled(
    label: &str,
    items: impl IntoIterator<Item = String>,
    between: &str,
) -> String {
    let items: Vec<_> = items.into_iter().collect();
    if items.is_empty() { String::new() } else { format!("{label}{}", items.join(between)) }
}

pub(crate) fn show_list(label: &str, expressions: &[Scalar], fields: &Fields) -> String {
    labelled(label, expressions.iter().map(|e| e.display(fields).to_string()), ", ")
}

pub(crate) fn show_condition(label: &str, condition: &Program, fields: &Fields) -> String {
    let terms = condition.expressions();
    let show = |term: &Scalar| match term.display(fields).to_string() {
        text if terms.len() > 1 && text.contains("OR ") => format!("({text})"),
        text => text,
    };
    labelled(label, terms.iter().map(show), " AND ")
}

/// Counts the rows of any input, by reading them if it is not positional.
pub(crate) fn count_rows(input: &mut Input) -> Result<u128> {
    if input.plan().capabilities().contains(Capabilities::POSITIONAL) {
        return input.count();
    }
    input.rewind(Edge::Start)?;
    let mut count = 0;
    while input.prefers_batches()
        && let Some(batch) = input.next_batch(BatchRequest::for_columns([]))?
    {
        count += batch.len() as u128;
    }
    while input.next(Direction::Forward)? {
        count += 1;
    }
    Ok(count)
}
