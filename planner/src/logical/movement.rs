//! Whether an expression can be moved: to rows that it would not have met, or to several places at once.

use scrollql_engine::{Arithmetic, Collation, DataType, Operation, Result, Scalar, ScalarKind};

use super::{ColumnId, Columns, Query, Relation, Source, substitute};

/// Whether an expression can be evaluated for rows that the query as written would not give it:
/// nothing in a row can make it fail, short of an overflow.
pub(crate) fn is_harmless(value: &Scalar) -> bool {
    !has_call(value, |operation, arguments| {
        matches!(operation, Operation::Function(function) if !Collation::is_key(function))
            || refuses_some_values(operation, arguments)
    })
}

/// Whether an expression fails on some values, as a division does on zero.
pub(crate) fn may_fail(value: &Scalar) -> bool {
    has_call(value, refuses_some_values)
}

fn refuses_some_values(operation: &Operation, arguments: &[Scalar]) -> bool {
    match operation {
        Operation::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder) => {
            arguments[1].columns().next().is_some()
        }
        Operation::Cast(to) => {
            matches!(
                arguments[0].data_type(),
                Some(DataType::Text | DataType::Json | DataType::Blob)
            ) && to.data_type() != DataType::Text
        }
        Operation::Function(function) => function.name() == "json_array_length",
        _ => false,
    }
}

fn has_call(value: &Scalar, is_wanted: fn(&Operation, &[Scalar]) -> bool) -> bool {
    matches!(value.kind(), ScalarKind::Call(operation, arguments)
        if is_wanted(operation, arguments) || arguments.iter().any(|argument| has_call(argument, is_wanted)))
}

/// Each use of a column becomes a copy of its expression, which nesting would make exponential.
pub(crate) fn is_small(value: &Scalar) -> bool {
    const LARGEST: usize = 100;
    fn size(value: &Scalar) -> usize {
        match value.kind() {
            ScalarKind::Call(_, arguments) => 1 + arguments.iter().map(size).sum::<usize>(),
            _ => 1,
        }
    }
    size(value) <= LARGEST
}

/// Whether values that a grouping takes for one look alike to any condition too.
pub(crate) fn is_exact(value: &Scalar) -> bool {
    value.data_type().is_some_and(DataType::has_one_form)
}

/// Moves to WHERE the terms of HAVING that are on the keys alone.
pub(crate) fn having_to_where(query: &mut Query, columns: &Columns) -> Result<()> {
    let Some(grouping) = &mut query.grouping else { return Ok(()) };
    let key = |id| {
        grouping
            .keys
            .iter()
            .find(|key| key.id == id && is_exact(&key.value) && !columns.has_subquery(&key.value))
    };
    let is_on_keys = |term: &mut Scalar| {
        is_harmless(term)
            && term.columns().next().is_some()
            && term.columns().all(|id| key(id).is_some())
    };
    for term in grouping.having.extract_if(.., is_on_keys) {
        query.filters.push(substitute(&term, |id| Some(key(id)?.value.clone()))?);
    }
    Ok(())
}

impl Source {
    /// Whether a condition on one of the source's columns can be tested inside it instead.
    pub(crate) fn admits_condition_on(&self, id: ColumnId, columns: &Columns) -> bool {
        self.admits_given(id, columns, &|branch| {
            branch.sources.len() > 1 || !branch.filters.is_empty()
        })
    }

    /// An output may fail on the rows that its query's conditions and joins keep from it. If `drops_rows` says
    /// that there are such rows, a condition on that output must stay outside.
    pub(super) fn admits_given(
        &self,
        id: ColumnId,
        columns: &Columns,
        drops_rows: &dyn Fn(&Query) -> bool,
    ) -> bool {
        let branches = match &self.relation {
            Relation::Query(query) => std::slice::from_ref(&**query),
            Relation::Union(branches) => branches,
            // A window's results stay the same only if its partitions are kept or dropped whole.
            Relation::Window(window)
                if window
                    .partition
                    .iter()
                    .any(|key| key.value.as_column() == Some(id) && is_exact(&key.value)) =>
            {
                std::slice::from_ref(&window.input)
            }
            _ => return false,
        };
        let admits = |branch: &Query| {
            let output = id - self.columns.start;
            let value = &branch.outputs[output].value;
            branch.slice.is_none()
                && !(may_fail(value) && drops_rows(branch))
                && is_small(value)
                && !columns.has_subquery(value)
        };
        self.columns.contains(&id) && branches.iter().all(admits)
    }

    /// Whether a condition is on the source alone, and can be tested inside it.
    pub(crate) fn admits(&self, term: &Scalar, columns: &Columns) -> bool {
        term.columns().next().is_some()
            && term.columns().all(|id| self.admits_condition_on(id, columns))
    }
}
