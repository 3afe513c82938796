//! Compiled expressions, and what each computes.

use super::arithmetic::negate;
use super::like::{Case, Pattern};
use super::program::Slot;
use crate::storage::ColumnType;
use crate::{Arena, Arithmetic, Comparison, DataType, Function, Result, Row, Value, ValueRef};

pub(super) enum Step {
    Column(usize),
    Constant(Value),
    /// A position among the program's slots.
    Parameter(usize),
    Condition(Box<Condition>),
    Arithmetic(Arithmetic, Box<[Step; 2]>),
    Negate(Box<Step>),
    Concat(Vec<Step>),
    Case(Vec<Step>),
    Coalesce(Vec<Step>),
    Cast(ColumnType, Box<Step>),
    Function(Function, Vec<Step>),
}

/// The steps whose result is a [`Truth`].
pub(super) enum Condition {
    All(Vec<Step>),
    Any(Vec<Step>),
    Xor([Step; 2]),
    Not(Step),
    Compare(Comparison, [Step; 2]),
    IsNull(Step),
    IsDistinct([Step; 2]),
    In {
        needle: Step,
        sorted: Vec<Value>,
        others: Vec<Step>,
    },
    /// The text, the pattern and the escape character.
    Like(Case, [Step; 3]),
}

/// `None` is unknown.
pub(super) type Truth = Option<bool>;

/// All that one evaluation can read.
#[derive(Clone, Copy)]
pub(super) struct Frame<'a> {
    pub(super) row: &'a dyn Row,
    pub(super) slots: &'a [Slot],
    pub(super) parameters: &'a [Option<Value>],
    pub(super) arena: &'a Arena,
}

impl Step {
    /// Leaves are read in line, which saves most of the calls in a typical expression.
    #[inline]
    pub(super) fn value<'a>(&'a self, frame: &Frame<'a>) -> Result<ValueRef<'a>> {
        match self {
            Self::Column(position) => frame.row.column(*position),
            Self::Constant(value) => Ok(value.as_ref()),
            _ => self.compute(frame),
        }
    }

    #[inline]
    pub(super) fn truth<'a>(&'a self, frame: &Frame<'a>) -> Result<Truth> {
        match self {
            Self::Condition(condition) => condition.truth(frame),
            _ => Ok(match self.value(frame)? {
                ValueRef::Boolean(truth) => Some(truth),
                _ => None,
            }),
        }
    }

    fn compute<'a>(&'a self, frame: &Frame<'a>) -> Result<ValueRef<'a>> {
        match self {
            Self::Column(_) | Self::Constant(_) => self.value(frame),
            Self::Parameter(slot) => match &frame.parameters[*slot] {
                Some(value) => Ok(value.as_ref()),
                None => Err(frame.slots[*slot].parameter.unbound()),
            },
            Self::Condition(condition) => {
                Ok(condition.truth(frame)?.map_or(ValueRef::Null, ValueRef::Boolean))
            }
            Self::Arithmetic(arithmetic, operands) => {
                arithmetic.apply(operands[0].value(frame)?, operands[1].value(frame)?)
            }
            Self::Negate(operand) => negate(operand.value(frame)?),
            Self::Concat(parts) => {
                with_values(parts, frame, Nulls::End, |parts| concat(parts, frame.arena))
            }
            Self::Case(steps) => {
                for [condition, result] in steps.as_chunks().0 {
                    if condition.truth(frame)? == Some(true) {
                        return result.value(frame);
                    }
                }
                steps[steps.len() - 1].value(frame)
            }
            Self::Coalesce(choices) => choices
                .iter()
                .map(|choice| choice.value(frame))
                .find(|value| !matches!(value, Ok(ValueRef::Null)))
                .unwrap_or(Ok(ValueRef::Null)),
            Self::Cast(target, operand) => cast(operand.value(frame)?, *target, frame.arena),
            Self::Function(function, arguments) => {
                let definition = function.definition();
                let nulls = if definition.takes_nulls() { Nulls::Pass } else { Nulls::End };
                with_values(arguments, frame, nulls, |arguments| {
                    definition.call(arguments, frame.arena)
                })
            }
        }
    }
}

/// What a NULL among some arguments does.
#[derive(Clone, Copy, PartialEq)]
enum Nulls {
    /// It is the result.
    End,
    Pass,
}

/// Calls `body` with the values of `steps`.
fn with_values<'a>(
    steps: &'a [Step],
    frame: &Frame<'a>,
    nulls: Nulls,
    body: impl FnOnce(&[ValueRef<'a>]) -> Result<ValueRef<'a>>,
) -> Result<ValueRef<'a>> {
    let values = frame.arena.0.alloc_slice_fill_copy(steps.len(), ValueRef::Null);
    for (step, value) in steps.iter().zip(&mut *values) {
        *value = step.value(frame)?;
        if value.is_null() && nulls == Nulls::End {
            return Ok(ValueRef::Null);
        }
    }
    body(values)
}

/// None of the parts may be NULL.
pub(super) fn concat<'a>(parts: &[ValueRef<'_>], arena: &'a Arena) -> Result<ValueRef<'a>> {
    let joined = std::fmt::from_fn(|f| parts.iter().try_for_each(|part| write!(f, "{part}")));
    arena.text(joined).map(ValueRef::Text)
}

pub(super) fn like(case: Case, operands: &[ValueRef<'_>]) -> Result<Truth> {
    let [ValueRef::Text(text), ValueRef::Text(pattern), ValueRef::Text(escape)] = *operands else {
        return Ok(None);
    };
    Ok(Some(Pattern::new(pattern, escape, case)?.matches(text)))
}

pub(super) fn cast<'a>(
    value: ValueRef<'a>,
    target: ColumnType,
    arena: &'a Arena,
) -> Result<ValueRef<'a>> {
    let value = match (value, target.data_type()) {
        (ValueRef::Null, _) => return Ok(value),
        // `fit` widens, and needs no owned value for it.
        (_, wanted)
            if value.data_type().and_then(|data_type| data_type.common(wanted)) == Some(wanted) =>
        {
            value
        }
        (_, DataType::Text) => ValueRef::Text(arena.text(value)?),
        (_, wanted) => arena.keep(value.cast(wanted)?),
    };
    match (value, target.max_characters()) {
        (ValueRef::Text(text), Some(limit)) => {
            let end = text.char_indices().nth(limit as usize).map_or(text.len(), |(end, _)| end);
            Ok(ValueRef::Text(&text[..end]))
        }
        _ => target.fit(value),
    }
}

impl Condition {
    fn truth<'a>(&'a self, frame: &Frame<'a>) -> Result<Truth> {
        Ok(match self {
            Self::Compare(comparison, [left, right]) => {
                compare(left.value(frame)?, *comparison, right.value(frame)?)
            }
            Self::All(terms) => search(false, terms.iter().map(|term| term.truth(frame)))?,
            Self::Any(terms) => search(true, terms.iter().map(|term| term.truth(frame)))?,
            Self::Xor([a, b]) => a.truth(frame)?.zip(b.truth(frame)?).map(|(a, b)| a != b),
            Self::Not(term) => term.truth(frame)?.map(|truth| !truth),
            Self::IsNull(operand) => Some(operand.value(frame)?.is_null()),
            Self::IsDistinct([a, b]) => Some(a.value(frame)?.compare(b.value(frame)?).is_ne()),
            Self::In { needle, sorted, others } => match needle.value(frame)? {
                ValueRef::Null if !sorted.is_empty() => None,
                needle if sorted.binary_search_by(|v| v.as_ref().compare(needle)).is_ok() => {
                    Some(true)
                }
                needle => {
                    let equal =
                        |item: &'a Step| Ok(compare(needle, Comparison::Equal, item.value(frame)?));
                    search(true, others.iter().map(equal))?
                }
            },
            Self::Like(case, [text, pattern, escape]) => {
                like(*case, &[text.value(frame)?, pattern.value(frame)?, escape.value(frame)?])?
            }
        })
    }
}

#[inline]
pub(super) fn compare(left: ValueRef<'_>, comparison: Comparison, right: ValueRef<'_>) -> Truth {
    (!left.is_null() && !right.is_null()).then(|| comparison.accepts(left.compare(right)))
}

/// `decisive` if any term is; otherwise unknown if any term is; otherwise its opposite.
#[inline]
fn search(decisive: bool, terms: impl Iterator<Item = Result<Truth>>) -> Result<Truth> {
    let mut outcome = Some(!decisive);
    for term in terms {
        match term? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome)
}
