//! Making conditions, and taking them apart.

use scrollql_engine::{Comparison, Operation, Result, Scalar, ScalarKind};

use super::ColumnId;

pub(crate) fn compare(left: Scalar, comparison: Comparison, right: Scalar) -> Result<Scalar> {
    Scalar::call(Operation::Compare(comparison), [left, right])
}

pub(crate) fn all_of(terms: Vec<Scalar>) -> Result<Scalar> {
    combine(Operation::And, terms)
}

pub(crate) fn any_of(terms: Vec<Scalar>) -> Result<Scalar> {
    combine(Operation::Or, terms)
}

fn combine(operation: Operation, mut terms: Vec<Scalar>) -> Result<Scalar> {
    match terms.len() {
        0 => Ok(Scalar::literal(operation == Operation::And)),
        1 => Ok(terms.remove(0)),
        _ => Scalar::call(operation, terms),
    }
}

/// The terms of an AND, or else the condition alone.
pub(crate) fn conjuncts(condition: &Scalar) -> &[Scalar] {
    match condition.kind() {
        ScalarKind::Call(Operation::And, terms) => terms,
        _ => std::slice::from_ref(condition),
    }
}

/// A copy in which each column that has a definition is replaced by it.
pub(crate) fn substitute(
    value: &Scalar,
    definition: impl Fn(ColumnId) -> Option<Scalar>,
) -> Result<Scalar> {
    value.replace(&mut |part| Ok(part.as_column().and_then(&definition)))
}
