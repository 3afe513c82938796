//! Expressions that never fall as a column rises, such as `date_trunc('month', seen)`.
//!
//! The rows in which such an expression has some value, or lies on one side of it, are a range of the
//! column. The ends of that range are found by bisecting the column's type, so no function needs an inverse
//! of its own. For `year(seen) <= 2023`, some 60 trials show that the last timestamp that passes is
//! 2023-12-31 23:59:59.999999.

use jiff::SignedDuration;
use parking_lot::Mutex;

use crate::storage::{Date, DateTime};
use crate::{
    Arena, Arithmetic, Comparison, DataType, Function, Operation, Program, Result, Scalar,
    ScalarFunction, ScalarKind, Signature, Value, ValueRef,
};

const EARLIEST: DateTime = DateTime::constant(0, 1, 1, 0, 0, 0, 0);
const LATEST: DateTime = DateTime::constant(9999, 12, 31, 23, 59, 59, 999_999_000);
const MICROSECONDS_PER_DAY: i128 = 86_400_000_000;

/// A non-decreasing function of one column, which is NULL just where the column is.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Monotonic {
    column: Scalar,
    /// The function, of a row that has only that column.
    function: Program,
}

/// The argument in which the top of an expression is non-decreasing, if the rest are constants.
fn rising_argument(value: &Scalar) -> Option<&Scalar> {
    let ScalarKind::Call(operation, arguments) = value.kind() else { return None };
    let is_builtin = |function: &Function, names: &[&str]| {
        names.iter().any(|name| Function::builtin(name).as_ref() == Some(function))
    };
    let is_moment = |value: &Scalar| value.data_type().is_some_and(DataType::is_temporal);
    match (operation, &arguments[..]) {
        (Operation::Cast(_), [moment]) if is_moment(moment) && is_moment(value) => Some(moment),
        (Operation::Function(function), [moment])
            if is_moment(moment)
                && is_builtin(function, &["year", "decade", "century", "last_day"]) =>
        {
            Some(moment)
        }
        (Operation::Function(function), [unit, moment])
            if is_builtin(function, &["date_trunc"])
                && matches!(unit.kind(), ScalarKind::Literal(Value::Text(_))) =>
        {
            Some(moment)
        }
        (Operation::Arithmetic(Arithmetic::Divide), [number, divisor])
            if matches!(divisor.kind(), ScalarKind::Literal(Value::Integer(2..))) =>
        {
            Some(number)
        }
        _ => None,
    }
}

impl Monotonic {
    /// `None` for a plain column too.
    pub fn of(value: &Scalar) -> Option<Self> {
        let mut column = rising_argument(value)?;
        while column.as_column().is_none() {
            column = rising_argument(column)?;
        }
        let alone = Scalar::column(0, column.data_type()?);
        let function =
            value.replace(&mut |part| Ok((part == column).then(|| alone.clone()))).ok()?;
        let monotonic = Self { column: column.clone(), function: Program::new([function]) };
        // A unit that is misspelt fails for every value, and is left to fail when the query runs.
        let [first, last] = monotonic.domain();
        let sample = vec![monotonic.value_at(first.midpoint(last))];
        monotonic.function.evaluator().value(0, &sample).is_ok().then_some(monotonic)
    }

    /// The column.
    pub fn column(&self) -> &Scalar {
        &self.column
    }

    /// The least value of the column at which the function is `>` or `>=` a value, or the greatest at which it
    /// is `<` or `<=`. NULL if there is none.
    pub fn extreme(&self, comparison: Comparison, value: ValueRef<'_>) -> Value {
        if value.is_null() {
            return Value::Null;
        }
        let wants_least = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
        let [first, last] = self.domain();
        let mut evaluator = self.function.evaluator();
        let mut start = first;
        let mut end = last + 1;
        while start < end {
            let middle = start + (end - start) / 2;
            let row = vec![self.value_at(middle)];
            // Only a result before the first timestamp can fail, as the start of its week does.
            let ordering = evaluator
                .value(0, &row)
                .map_or(std::cmp::Ordering::Less, |result| result.compare(value));
            if comparison.accepts(ordering) == wants_least {
                end = middle;
            } else {
                start = middle + 1;
            }
        }
        let found = if wants_least { start } else { start - 1 };
        if (first..=last).contains(&found) { self.value_at(found) } else { Value::Null }
    }

    /// A comparison of the column that is true just where `function comparison value` is. The comparison
    /// must be one of the four inequalities.
    pub fn restated(&self, comparison: Comparison, value: &Scalar) -> Result<Scalar> {
        let extreme = Extreme { monotonic: self.clone(), comparison, last: Mutex::default() };
        let bound = Scalar::call(Operation::Function(Function::new(extreme)), [value.clone()])?;
        let inclusive = match comparison {
            Comparison::Greater | Comparison::GreaterOrEqual => Comparison::GreaterOrEqual,
            _ => Comparison::LessOrEqual,
        };
        Scalar::call(Operation::Compare(inclusive), [self.column.clone(), bound])
    }

    /// The numbers of the first and the last value of the column's type.
    fn domain(&self) -> [i128; 2] {
        let microseconds = LATEST.duration_since(EARLIEST).as_micros();
        match self.column.data_type() {
            Some(DataType::Timestamp | DataType::TimestampTz) => [0, microseconds],
            Some(DataType::Date) => [0, microseconds / MICROSECONDS_PER_DAY],
            _ => [i64::MIN.into(), i64::MAX.into()],
        }
    }

    fn value_at(&self, number: i128) -> Value {
        let moment = |microseconds: i128| {
            EARLIEST.saturating_add(SignedDuration::from_micros(microseconds as i64))
        };
        match self.column.data_type() {
            Some(DataType::Timestamp) => moment(number).into(),
            Some(DataType::TimestampTz) => Value::TimestampTz(moment(number)),
            Some(DataType::Date) => Date::from(moment(number * MICROSECONDS_PER_DAY)).into(),
            _ => Value::Integer(number as i64),
        }
    }
}

/// [`Monotonic::extreme`] as a function, for a value that is not known until a plan runs.
struct Extreme {
    monotonic: Monotonic,
    comparison: Comparison,
    /// The last argument and its result. In a filter, every row asks the same.
    last: Mutex<Option<[Value; 2]>>,
}

impl ScalarFunction for Extreme {
    fn variant(&self) -> String {
        format!("{:?}", self.monotonic)
    }

    fn name(&self) -> &str {
        match self.comparison {
            Comparison::Greater => "first_after",
            Comparison::GreaterOrEqual => "first_from",
            Comparison::Less => "last_before",
            _ => "last_through",
        }
    }

    fn signature(&self, _: &[Option<DataType>]) -> Result<Signature> {
        let data_type = |value: &Scalar| value.data_type().unwrap_or(DataType::Integer);
        let argument = data_type(&self.monotonic.function.expressions()[0]);
        Ok(Signature::new([argument], data_type(&self.monotonic.column)))
    }

    fn call<'a>(&self, arguments: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>> {
        let mut last = self.last.lock();
        last.take_if(|[argument, _]| argument.as_ref() != arguments[0]);
        let [_, result] = last.get_or_insert_with(|| {
            [arguments[0].into(), self.monotonic.extreme(self.comparison, arguments[0])]
        });
        Ok(arena.keep(result.clone()))
    }
}
