//! Expressions with their columns resolved and their types checked.

use std::cmp::Ordering;

use super::typing;
use crate::storage::ColumnType;
use crate::{Arithmetic, Bindings, DataType, Function, Parameter, Program, Result, Value, bail};

/// Bounds an expression in which rewrites such as that of BETWEEN have doubled their operands.
const MAX_NODES: u32 = 2_000_000;

/// A well-typed expression over the columns of a row, by position.
///
/// Every way to make one checks its types, inserts the widening casts, and folds constants.
/// Two are equal if they must give identical values, so `1.0` is not `1.00`.
#[derive(Clone, Debug)]
pub struct Scalar {
    pub(super) kind: ScalarKind,
    pub(super) data_type: Option<DataType>,
    depth: u32,
    nodes: u32,
}

impl PartialEq for Scalar {
    fn eq(&self, other: &Self) -> bool {
        self.data_type == other.data_type
            && match (&self.kind, &other.kind) {
                (ScalarKind::Literal(a), ScalarKind::Literal(b)) => {
                    a.as_ref().is_identical(b.as_ref())
                }
                (a, b) => a == b,
            }
    }
}

/// The top of a [`Scalar`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ScalarKind {
    /// The column at this position.
    Column(usize),
    /// A constant.
    Literal(Value),
    /// A value that is bound when the plan runs.
    Parameter(Parameter),
    /// An operation on its arguments.
    Call(Operation, Vec<Scalar>),
}

/// What a [`Scalar`] can do to its arguments. Logic is three-valued, and unless said otherwise an
/// operation on NULL gives NULL.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Operation {
    /// False if any argument is. It stops at the first that is.
    And,
    /// True if any argument is. It stops at the first that is.
    Or,
    /// True if exactly one of two arguments is.
    Xor,
    /// The opposite.
    Not,
    /// Compares two values.
    Compare(Comparison),
    /// Whether the argument is NULL. Never NULL itself.
    IsNull,
    /// Whether two values differ, with NULL equal to NULL. Never NULL itself.
    IsDistinctFrom,
    /// Whether the first argument equals one of the others.
    In,
    /// Whether text matches a pattern, given an optional third argument as the escape character.
    Like,
    /// [`Like`](Self::Like) without regard to case.
    ILike,
    /// Arithmetic on two numbers, or on dates, timestamps and intervals. Beside a date, an integer
    /// is a number of days.
    Arithmetic(Arithmetic),
    /// The negative of a number or an interval.
    Negate,
    /// Joins text.
    Concat,
    /// Pairs of a condition and a result, and last the result when no condition is true.
    Case,
    /// The first argument that is not NULL.
    Coalesce,
    /// Converts to a type, cutting text and rounding decimals to its limits.
    Cast(ColumnType),
    /// Calls a function.
    Function(Function),
}

/// A way to compare two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that means the same with its operands swapped.
    #[must_use]
    pub fn mirrored(self) -> Self {
        match self {
            Self::Equal | Self::NotEqual => self,
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
        }
    }

    /// Whether it is true of two values that are ordered so.
    #[inline]
    pub fn accepts(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }
}

impl Scalar {
    /// How deep an expression may be. This bounds the recursion of everything that walks one.
    pub const MAX_DEPTH: u32 = 1000;

    /// The column at a position.
    pub fn column(position: usize, data_type: DataType) -> Self {
        Self::leaf(ScalarKind::Column(position), Some(data_type))
    }

    /// A constant. NULL and text take whatever type their place needs, so `'2024-01-31'` beside a
    /// date is a date.
    pub fn literal(value: impl Into<Value>) -> Self {
        let value = value.into();
        let data_type = value.as_ref().data_type();
        Self::leaf(ScalarKind::Literal(value), data_type)
    }

    /// A parameter. A named one whose type is text or unknown takes the type that its place needs,
    /// and its value is converted to that when it is bound.
    pub fn parameter(parameter: Parameter, data_type: Option<DataType>) -> Self {
        Self::leaf(ScalarKind::Parameter(parameter), data_type)
    }

    /// Applies an operation, or says why the arguments do not suit it.
    pub fn call(operation: Operation, arguments: impl Into<Vec<Self>>) -> Result<Self> {
        let (arguments, data_type) = typing::check(&operation, arguments.into())?;
        if data_type.is_none() {
            return Ok(Self::literal(Value::Null));
        }
        let mut flattened = Vec::with_capacity(arguments.len());
        for argument in arguments {
            match argument.kind {
                ScalarKind::Call(inner @ (Operation::And | Operation::Or), terms)
                    if inner == operation =>
                {
                    flattened.extend(terms);
                }
                _ => flattened.push(argument),
            }
        }
        let call = Self::branch(operation, flattened, data_type);
        if call.depth > Self::MAX_DEPTH || call.nodes > MAX_NODES {
            bail!(
                Limit,
                "an expression may be {} levels deep, with {MAX_NODES} parts",
                Self::MAX_DEPTH
            );
        }
        Ok(call.folded())
    }

    /// The top of the expression.
    pub fn kind(&self) -> &ScalarKind {
        &self.kind
    }

    /// The type of the result. A bare NULL or parameter may have none.
    pub fn data_type(&self) -> Option<DataType> {
        self.data_type
    }

    /// The position, if the expression is just a column.
    pub fn as_column(&self) -> Option<usize> {
        match self.kind {
            ScalarKind::Column(position) => Some(position),
            _ => None,
        }
    }

    /// The terms of an AND, or else the expression alone.
    pub fn into_conjuncts(self) -> Vec<Self> {
        match self.kind {
            ScalarKind::Call(Operation::And, terms) => terms,
            _ => vec![self],
        }
    }

    /// The position of every column that the expression reads, with repeats.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        let mut unvisited = vec![self];
        let parts = std::iter::from_fn(move || {
            let part = unvisited.pop()?;
            if let ScalarKind::Call(_, arguments) = &part.kind {
                unvisited.extend(arguments.iter().rev());
            }
            Some(part)
        });
        parts.filter_map(Self::as_column)
    }

    /// A copy in which each outermost part for which `replacement` gives an expression is replaced
    /// by it. The two must have the same type.
    pub fn replace(
        &self,
        replacement: &mut impl FnMut(&Self) -> Result<Option<Self>>,
    ) -> Result<Self> {
        if let Some(new) = replacement(self)? {
            return self.data_type.into_iter().try_fold(new, Self::coerce);
        }
        let ScalarKind::Call(operation, arguments) = &self.kind else { return Ok(self.clone()) };
        let arguments = arguments.iter().map(|argument| argument.replace(replacement));
        Ok(Self::branch(operation.clone(), arguments.collect::<Result<_>>()?, self.data_type))
    }

    /// The value of an expression that reads no column.
    pub fn evaluate(&self, bindings: &Bindings) -> Result<Value> {
        if let ScalarKind::Literal(value) = &self.kind {
            return Ok(value.clone());
        }
        let mut evaluator = Program::new([self.clone()]).evaluator();
        evaluator.bind(bindings)?;
        evaluator.value(0, &()).map(Value::from)
    }

    fn leaf(kind: ScalarKind, data_type: Option<DataType>) -> Self {
        Self { kind, data_type, depth: 1, nodes: 1 }
    }

    fn branch(operation: Operation, arguments: Vec<Self>, data_type: Option<DataType>) -> Self {
        let depth = 1 + arguments.iter().map(|argument| argument.depth).max().unwrap_or(0);
        let nodes =
            arguments.iter().fold(1_u32, |sum, argument| sum.saturating_add(argument.nodes));
        Self { kind: ScalarKind::Call(operation, arguments), data_type, depth, nodes }
    }

    /// A call that fails is left to fail when it runs, since a CASE may never reach it.
    fn folded(self) -> Self {
        let is_literal = |argument: &Self| matches!(argument.kind, ScalarKind::Literal(_));
        match &self.kind {
            ScalarKind::Call(_, arguments) if arguments.iter().all(is_literal) => {
                let value = self.evaluate(&Bindings::new());
                let data_type = self.data_type;
                value.map_or(self, |value| Self::leaf(ScalarKind::Literal(value), data_type))
            }
            _ => self,
        }
    }
}
