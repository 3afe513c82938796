//! The operators that stand for functions: those of bits, regular expressions, JSON and time zones.

use scrollql_engine::{Arithmetic, DataType, Operation, Result, Scalar, ScalarKind};
use sqlparser::ast::{BinaryOperator, Expr};

use super::Binder;
use super::expression::negated_if;
use super::function::builtin;
use crate::SessionVariable;

const FROM_EPOCH: &str = "to_timestamp";

/// `None` for an operator that is an [`Operation`] of its own.
pub(super) fn function_for(
    operator: &BinaryOperator,
) -> Option<fn(Scalar, Scalar) -> Result<Scalar>> {
    use BinaryOperator as B;
    Some(match operator {
        B::BitwiseAnd => |a, b| builtin("bitand", vec![a, b]),
        B::BitwiseOr => |a, b| builtin("bitor", vec![a, b]),
        B::PGBitwiseXor => |a, b| builtin("bitxor", vec![a, b]),
        B::PGBitwiseShiftLeft => |a, b| builtin("shiftleft", vec![a, b]),
        B::PGBitwiseShiftRight => |a, b| builtin("shiftright", vec![a, b]),
        B::PGRegexMatch => |a, b| matches(a, b, "c"),
        B::PGRegexIMatch => |a, b| matches(a, b, "i"),
        B::PGRegexNotMatch => |a, b| negated_if(true, matches(a, b, "c")?),
        B::PGRegexNotIMatch => |a, b| negated_if(true, matches(a, b, "i")?),
        B::Arrow => |a, b| builtin("json_get", vec![a, b]),
        B::LongArrow => |a, b| unquoted(builtin("json_get", vec![a, b])?),
        B::HashArrow => |a, b| builtin("json_get_path", vec![a, b]),
        B::HashLongArrow => |a, b| unquoted(builtin("json_get_path", vec![a, b])?),
        B::AtArrow => |a, b| builtin("json_contains", vec![a, b]),
        B::ArrowAt => |a, b| builtin("json_contains", vec![b, a]),
        _ => return None,
    })
}

fn matches(text: Scalar, pattern: Scalar, flags: &str) -> Result<Scalar> {
    builtin("regexp_like", vec![text, pattern, Scalar::literal(flags)])
}

pub(super) fn unquoted(json: Scalar) -> Result<Scalar> {
    builtin("json_unquote", vec![json])
}

/// Applies an operation, or the function that `||` or `-` stands for where it has JSON.
pub(super) fn apply(operation: Operation, operands: Vec<Scalar>) -> Result<Scalar> {
    let is_json = |operand: &Scalar| operand.data_type() == Some(DataType::Json);
    let may_be_json = |operand: &Scalar| {
        is_json(operand)
            || matches!(operand.kind(), ScalarKind::Literal(_) | ScalarKind::Parameter(_))
    };
    match operation {
        Operation::Concat if operands.iter().any(is_json) && operands.iter().all(may_be_json) => {
            builtin("json_concat", operands)
        }
        Operation::Arithmetic(Arithmetic::Subtract) if is_json(&operands[0]) => {
            builtin("json_remove", operands)
        }
        _ => Scalar::call(operation, operands),
    }
}

/// Whether a timestamp is the time of the statement or is made from epoch seconds, perhaps moved or rounded.
fn is_instant(moment: &Scalar) -> bool {
    match moment.kind() {
        _ if moment.data_type() != Some(DataType::Timestamp) => false,
        ScalarKind::Parameter(parameter) => {
            SessionVariable::of(parameter) == Some(SessionVariable::Now)
        }
        ScalarKind::Call(Operation::Cast(_), _) => false,
        ScalarKind::Call(Operation::Function(function), _) if function.name() == FROM_EPOCH => true,
        ScalarKind::Call(_, arguments) => arguments.iter().any(is_instant),
        _ => false,
    }
}

impl Binder<'_> {
    /// `now()` has the type timestamp, but stands for an instant, and so do a date and quoted text.
    pub(super) fn at_time_zone(&mut self, moment: &Expr, zone: &Expr) -> Result<Scalar> {
        // With a constant for its argument, the call would be gone once it is bound.
        let is_from_epoch = matches!(moment, Expr::Function(call) if call.name.to_string().eq_ignore_ascii_case(FROM_EPOCH));
        let mut moment = self.expression(moment)?;
        if is_from_epoch
            || is_instant(&moment)
            || matches!(moment.data_type(), None | Some(DataType::Text | DataType::Date))
        {
            moment = moment.coerce(DataType::TimestampTz)?;
        }
        builtin("timezone", vec![self.expression(zone)?, moment])
    }
}

/// `json_agg` keeps a NULL, as JSON's null, where other aggregates pass over it.
pub(super) fn with_json_nulls(aggregate: &str, mut arguments: Vec<Scalar>) -> Result<Vec<Scalar>> {
    if matches!(aggregate, "json_agg" | "jsonb_agg")
        && let Some(value) = arguments.pop()
    {
        let choices = [builtin("to_json", vec![value])?, Scalar::literal("null")];
        arguments.push(Scalar::call(Operation::Coalesce, choices)?);
    }
    Ok(arguments)
}
