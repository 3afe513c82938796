//! The type rules: which arguments each operation takes, and which casts are implied.

use std::ops::RangeInclusive;

use crate::{
    Arithmetic, DataType, Operation, Result, Scalar, ScalarFunction, ScalarKind, Value, bail,
};

impl Scalar {
    /// The expression as a value of `target`, by widening or because it adapts to its place.
    pub fn coerce(self, target: DataType) -> Result<Self> {
        match (&self.kind, self.data_type) {
            (_, Some(own)) if own == target => Ok(self),
            (ScalarKind::Literal(text @ Value::Text(_)), _) => {
                Ok(Self::literal(text.as_ref().cast(target)?))
            }
            _ if self.adapts_to(target) => Ok(self.retyped(target)),
            (_, Some(own)) if own.common(target) == Some(target) => {
                Self::call(Operation::Cast(target.into()), [self])
            }
            _ => bail!(Type, "expected {target}, but found {}", self.type_name()),
        }
    }

    /// The expressions, all coerced to the one type in which they meet.
    pub fn unify(expressions: Vec<Self>) -> Result<Vec<Self>> {
        let common = common_type(&expressions)?;
        coerce_all(expressions, common.unwrap_or(DataType::Text))
    }

    /// The expression with a definite type: text, if nothing has given it another.
    #[must_use]
    #[doc(hidden)]
    pub fn settled(self) -> Self {
        let data_type = self.data_type.unwrap_or(DataType::Text);
        self.retyped(data_type)
    }

    fn retyped(mut self, data_type: DataType) -> Self {
        self.data_type = Some(data_type);
        self
    }

    /// Whether the expression takes its type from its place.
    fn adapts(&self) -> bool {
        let unsettled = matches!(self.data_type, None | Some(DataType::Text));
        match &self.kind {
            ScalarKind::Literal(Value::Null) => self.data_type.is_none(),
            ScalarKind::Literal(_) => unsettled,
            ScalarKind::Parameter(parameter) => parameter.is_named() && unsettled,
            _ => false,
        }
    }

    /// A caller's `f64` beside a decimal means that decimal, so it adapts there too.
    fn adapts_to(&self, target: DataType) -> bool {
        self.adapts() || (self.is_bound_double() && target == DataType::Decimal)
    }

    fn is_bound_double(&self) -> bool {
        matches!(&self.kind, ScalarKind::Parameter(parameter) if parameter.is_named())
            && self.data_type == Some(DataType::Double)
    }

    fn type_name(&self) -> String {
        self.data_type.map_or("unknown".into(), |data_type| data_type.to_string())
    }
}

/// The type in which expressions meet, or `None` if all of them adapt.
fn common_type<'s>(all: impl IntoIterator<Item = &'s Scalar> + Clone) -> Result<Option<DataType>> {
    let has_decimal = all.clone().into_iter().any(|e| e.data_type == Some(DataType::Decimal));
    let is_firm = |e: &&Scalar| !(e.adapts() || (has_decimal && e.is_bound_double()));
    let mut common = None;
    for next in all.into_iter().filter(is_firm).filter_map(Scalar::data_type) {
        let so_far = common.unwrap_or(next);
        common = so_far.common(next);
        if common.is_none() {
            bail!(Type, "{so_far} and {next} do not mix; cast one to the other");
        }
    }
    Ok(common)
}

fn coerce_all(expressions: Vec<Scalar>, target: DataType) -> Result<Vec<Scalar>> {
    expressions.into_iter().map(|expression| expression.coerce(target)).collect()
}

pub(super) fn coerce_each(
    expressions: Vec<Scalar>,
    targets: impl IntoIterator<Item = DataType>,
) -> Result<Vec<Scalar>> {
    expressions.into_iter().zip(targets).map(|(e, target)| e.coerce(target)).collect()
}

fn arity(operation: &Operation) -> RangeInclusive<usize> {
    use Operation as O;
    match operation {
        O::Not | O::IsNull | O::Negate | O::Cast(_) => 1..=1,
        O::Xor | O::Compare(_) | O::IsDistinctFrom | O::Arithmetic(_) => 2..=2,
        O::Like | O::ILike => 2..=3,
        O::And | O::Or | O::In | O::Concat | O::Case | O::Coalesce => 1..=usize::MAX,
        O::Function(_) => 0..=usize::MAX,
    }
}

/// The arguments as the operation takes them, and the type of its result. With no type, the
/// result is always NULL.
pub(super) fn check(
    operation: &Operation,
    arguments: Vec<Scalar>,
) -> Result<(Vec<Scalar>, Option<DataType>)> {
    let is_paired = *operation != Operation::Case || arguments.len() % 2 == 1;
    if !arity(operation).contains(&arguments.len()) || !is_paired {
        bail!(Invalid, "{operation} cannot take {} arguments", arguments.len());
    }
    // NULLs and nothing else give a NULL that still adapts, as in `COALESCE(NULL, NULL) + 1`.
    let is_bare_null = |e: &Scalar| e.adapts() && e.kind == ScalarKind::Literal(Value::Null);
    let is_null = match operation {
        Operation::Coalesce => arguments.iter().all(is_bare_null),
        Operation::Case => case_results(&arguments).all(is_bare_null),
        _ => false,
    };
    let (arguments, result) =
        apply_rule(operation, arguments).map_err(|e| e.within(format_args!("in `{operation}`")))?;
    Ok((arguments, (!is_null).then_some(result)))
}

fn apply_rule(operation: &Operation, arguments: Vec<Scalar>) -> Result<(Vec<Scalar>, DataType)> {
    use DataType::{Boolean, Text};
    use Operation as O;
    Ok(match operation {
        O::And | O::Or | O::Xor | O::Not => (coerce_all(arguments, Boolean)?, Boolean),
        O::Compare(_) | O::IsDistinctFrom | O::In => (Scalar::unify(arguments)?, Boolean),
        O::IsNull => (arguments, Boolean),
        O::Like | O::ILike => (coerce_all(arguments, Text)?, Boolean),
        O::Arithmetic(arithmetic) => arithmetic_rule(*arithmetic, arguments)?,
        O::Negate if arguments[0].data_type == Some(DataType::Interval) => {
            (arguments, DataType::Interval)
        }
        O::Negate => numeric_rule(arguments)?,
        O::Concat => concat_rule(arguments)?,
        O::Case => case_rule(arguments)?,
        O::Coalesce => {
            let result = common_type(&arguments)?.unwrap_or(Text);
            (coerce_all(arguments, result)?, result)
        }
        O::Cast(target) => {
            let target = target.data_type();
            match arguments[0].data_type.filter(|_| !arguments[0].adapts()) {
                None => (coerce_all(arguments, target)?, target),
                Some(source) if source.casts_to(target) => (arguments, target),
                Some(source) => bail!(Type, "{source} cannot be cast to {target}"),
            }
        }
        O::Function(function) => function_rule(function.definition(), arguments)?,
    })
}

/// Quoted text is text if the function takes that. Otherwise it is what the function does take in its
/// place or, as in `abs('1.5')`, the first kind of number that it can be read as.
fn function_rule(
    function: &dyn ScalarFunction,
    arguments: Vec<Scalar>,
) -> Result<(Vec<Scalar>, DataType)> {
    let signature_with = |quoted: Option<DataType>| {
        let type_of = |argument: &Scalar| match argument.data_type {
            Some(_) if argument.adapts() => quoted,
            own => own,
        };
        function.signature(&Vec::from_iter(arguments.iter().map(type_of)))
    };
    let mut failure = match signature_with(Some(DataType::Text)) {
        Ok(signature) => return Ok((signature.coerce(arguments)?, signature.result)),
        Err(error) => error,
    };
    let readings = [None, Some(DataType::Decimal), Some(DataType::Double)];
    for signature in readings.into_iter().flat_map(signature_with) {
        match signature.coerce(arguments.clone()) {
            Ok(arguments) => return Ok((arguments, signature.result)),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn numeric_rule(arguments: Vec<Scalar>) -> Result<(Vec<Scalar>, DataType)> {
    let common = common_type(&arguments)?.unwrap_or(DataType::Integer);
    if !common.is_numeric() {
        bail!(Type, "expected numbers, but found {common}");
    }
    Ok((coerce_all(arguments, common)?, common))
}

fn arithmetic_rule(
    arithmetic: Arithmetic,
    arguments: Vec<Scalar>,
) -> Result<(Vec<Scalar>, DataType)> {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    use DataType::{Date, Decimal, Integer, Interval, Text, Time, Timestamp, TimestampTz};
    let reads_as_interval = |operand: &Scalar| match &operand.kind {
        ScalarKind::Literal(text @ Value::Text(_)) => text.as_ref().cast(Interval).is_ok(),
        _ => operand.data_type == Some(Interval),
    };
    let (operands, result) = match (arguments[0].data_type, arithmetic, arguments[1].data_type) {
        (Some(Date), Add, Some(Time)) => ([Date, Time], Timestamp),
        (Some(Time), Add, Some(Date)) => ([Time, Date], Timestamp),
        // A parameter that is yet to have a value.
        (None, Add | Subtract, Some(Interval))
            if arguments[0].kind != ScalarKind::Literal(Value::Null) =>
        {
            ([Timestamp, Interval], Timestamp)
        }
        (Some(own @ (Time | TimestampTz)), Add, _) => ([own, Interval], own),
        (Some(own @ (Time | TimestampTz)), Subtract, _) if reads_as_interval(&arguments[1]) => {
            ([own, Interval], own)
        }
        (_, Add, Some(own @ (Time | TimestampTz))) => ([Interval, own], own),
        (Some(own @ (Time | TimestampTz)), Subtract, _)
        | (_, Subtract, Some(own @ (Time | TimestampTz))) => ([own, own], Interval),
        (Some(Date | Timestamp), Add | Subtract, _) if reads_as_interval(&arguments[1]) => {
            ([Timestamp, Interval], Timestamp)
        }
        (Some(Text), Add | Subtract, Some(Interval)) if !reads_as_interval(&arguments[0]) => {
            ([Timestamp, Interval], Timestamp)
        }
        (Some(Interval), Add, Some(Date | Timestamp)) => ([Interval, Timestamp], Timestamp),
        (Some(Timestamp), Subtract, _) | (_, Subtract, Some(Timestamp)) => {
            ([Timestamp, Timestamp], Interval)
        }
        (Some(Timestamp), Add, _) => ([Timestamp, Interval], Timestamp),
        (Some(Interval), Add | Subtract, _) | (_, Add | Subtract, Some(Interval)) => {
            ([Interval, Interval], Interval)
        }
        (Some(Interval), Multiply | Divide, _) => ([Interval, Decimal], Interval),
        (_, Multiply, Some(Interval)) => ([Decimal, Interval], Interval),
        (Some(Date), Subtract, Some(Date | Text)) | (Some(Text) | None, Subtract, Some(Date)) => {
            ([Date, Date], Integer)
        }
        (Some(Date), Add | Subtract, _) => ([Date, Integer], Date),
        (_, Add, Some(Date)) => ([Integer, Date], Date),
        _ => return numeric_rule(arguments),
    };
    let as_decimal = |operand: Scalar| match operand.data_type {
        Some(DataType::Double) if operands.contains(&Decimal) => {
            Scalar::call(Operation::Cast(Decimal.into()), [operand])
        }
        _ => Ok(operand),
    };
    Ok((
        coerce_each(arguments.into_iter().map(as_decimal).collect::<Result<_>>()?, operands)?,
        result,
    ))
}

/// As long as one argument is text, the others are cast to it.
fn concat_rule(arguments: Vec<Scalar>) -> Result<(Vec<Scalar>, DataType)> {
    let is_text = |argument: &Scalar| matches!(argument.data_type, None | Some(DataType::Text));
    if !arguments.iter().any(is_text) {
        bail!(Type, "expected text on at least one side");
    }
    let as_text = |argument: Scalar| match is_text(&argument) {
        true => Ok(argument.settled()),
        false => Scalar::call(Operation::Cast(DataType::Text.into()), [argument]),
    };
    Ok((arguments.into_iter().map(as_text).collect::<Result<_>>()?, DataType::Text))
}

fn case_results(arguments: &[Scalar]) -> impl Iterator<Item = &Scalar> + Clone {
    arguments.iter().skip(1).step_by(2).chain(arguments.last())
}

fn case_rule(arguments: Vec<Scalar>) -> Result<(Vec<Scalar>, DataType)> {
    let result = common_type(case_results(&arguments))?.unwrap_or(DataType::Text);
    let pairs = std::iter::repeat_n([DataType::Boolean, result], arguments.len() / 2);
    Ok((coerce_each(arguments, pairs.flatten().chain([result]))?, result))
}
