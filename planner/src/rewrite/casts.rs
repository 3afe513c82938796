//! `CAST(day AS TIMESTAMP) < '2024-01-31 00:00'` is `day < '2024-01-31'`, which an index can answer.

use scrollql_engine::{DataType, Operation, Result, Scalar, ScalarKind, ValueRef};

use super::Rewriter;
use crate::logical::Query;

pub(super) fn move_to_constants(_: Rewriter<'_>, query: &mut Query) -> Result<()> {
    for term in query.conditions_mut().flatten().filter(|term| has_widening(term)) {
        *term = term.replace(&mut |part| narrowed(part).transpose())?;
    }
    Ok(())
}

/// Saves copying the many terms that have none.
fn has_widening(term: &Scalar) -> bool {
    widened_column(term).is_some()
        || matches!(term.kind(), ScalarKind::Call(_, parts) if parts.iter().any(has_widening))
}

fn widened_column(value: &Scalar) -> Option<&Scalar> {
    let ScalarKind::Call(Operation::Cast(target), operand) = value.kind() else { return None };
    let own = operand[0].as_column().and(operand[0].data_type())?;
    let is_plain = *target == target.data_type().into()
        && own.common(target.data_type()) == Some(target.data_type());
    (is_plain && matches!(own, DataType::Integer | DataType::Date)).then_some(&operand[0])
}

fn narrowed(term: &Scalar) -> Option<Result<Scalar>> {
    let ScalarKind::Call(operation @ (Operation::Compare(_) | Operation::In), operands) =
        term.kind()
    else {
        return None;
    };
    let narrow = operands.iter().take(2).find_map(widened_column)?.data_type()?;
    let restate = |operand: &Scalar| match operand.kind() {
        ScalarKind::Literal(wide) => {
            let value = wide.as_ref().cast(narrow).ok()?;
            // Beyond this, several integers become one double.
            let is_exact = !matches!(value.as_ref(), ValueRef::Integer(number) if number.unsigned_abs() >= 1 << 53);
            let is_same = value
                .as_ref()
                .cast(operand.data_type()?)
                .ok()?
                .as_ref()
                .compare(wide.as_ref())
                .is_eq();
            (is_exact && is_same).then(|| Scalar::literal(value))
        }
        _ => widened_column(operand).cloned(),
    };
    let columns = operands.iter().filter(|operand| widened_column(operand).is_some()).count();
    let operands =
        operands.iter().map(restate).collect::<Option<Vec<_>>>().filter(|_| columns == 1)?;
    Some(Scalar::call(operation.clone(), operands))
}
