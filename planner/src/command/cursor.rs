//! The cursor statements.

use scrollql_engine::storage::FromValue;
use scrollql_engine::{
    Bindings, CursorPlan, DataType, Direction, Fetch, Parameter, Result, Scalar,
};

use crate::parse::{Count, Motion};

/// What to do with a named cursor.
#[derive(Debug)]
#[non_exhaustive]
pub enum CursorCommand {
    /// DECLARE.
    Declare(Box<CursorDeclaration>),
    /// OPEN.
    Open,
    /// FETCH: move, and return the rows reached.
    Fetch(Movement),
    /// MOVE: move, and return only how many rows FETCH would have.
    Move(Movement),
    /// CLOSE.
    Close,
    /// EXPLAIN of an OPEN, a FETCH or a MOVE: return the plans, and change nothing.
    Explain,
    /// REFRESH: move a static cursor to the latest snapshot, and return what changed.
    Refresh,
}

/// A cursor as DECLARE describes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CursorDeclaration {
    /// The model and its plans, whose order is completed to a total one.
    pub plan: CursorPlan,
    /// Whether a conversion to another model is to be reported: TYPE_WARNING.
    pub warns: bool,
    /// Whether it may move any way but forward.
    pub scrolls: bool,
    /// Whether the first FETCH opens it, if OPEN did not. That is so of every cursor.
    #[doc(hidden)]
    pub opens_itself: bool,
    /// Whether it has none of T-SQL's words after CURSOR, so that CLOSE frees its name.
    #[doc(hidden)]
    pub is_standard: bool,
}

/// Where a FETCH or a MOVE goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Movement {
    /// To one row.
    Single(Fetch),
    /// Over a run of rows, or as many of them as there are.
    #[non_exhaustive]
    Run {
        /// Which way.
        direction: Direction,
        /// How many: at least one, and `u128::MAX` for ALL.
        rows: u128,
    },
}

impl Movement {
    pub(crate) fn new(motion: &Motion, bindings: &Bindings) -> Result<Self> {
        let number = |count: &Count| match count {
            Count::Literal(number) => Ok(*number),
            Count::All => Ok(i128::MAX),
            Count::Parameter(name) => {
                let parameter = Parameter::named(name.trim_start_matches(':'));
                let value =
                    Scalar::parameter(parameter, Some(DataType::Integer)).evaluate(bindings)?;
                i128::from_value(value.as_ref())
            }
        };
        let run = |direction: Direction, count| -> Result<Self> {
            Ok(match number(count)? {
                0 => Self::Single(Fetch::Relative(0)),
                i128::MAX => Self::Run { direction, rows: u128::MAX },
                rows @ 1.. => Self::Run { direction, rows: rows.unsigned_abs() },
                rows => Self::Run { direction: direction.reversed(), rows: rows.unsigned_abs() },
            })
        };
        Ok(Self::Single(match motion {
            Motion::Next => Fetch::Next,
            Motion::Prior => Fetch::Prior,
            Motion::First => Fetch::First,
            Motion::Last => Fetch::Last,
            Motion::Absolute(count) => Fetch::Absolute(number(count)?),
            Motion::Relative(count) => Fetch::Relative(number(count)?),
            Motion::Forward(count) => return run(Direction::Forward, count),
            Motion::Backward(count) => return run(Direction::Backward, count),
        }))
    }
}
