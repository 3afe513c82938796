//! Frames: the rows around each row that a call looks at.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;

use scrollql_engine::{
    Arithmetic, DataType, ErrorKind, Evaluator, Operation, Result, Scalar, SortOrder, Value,
    ValueRef, bail,
};

use super::partition::Partition;
use crate::support::sort_keys::SortKeys;

/// The rows of a partition from one bound to another. By default they run from its start to the
/// current row's last peer.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    unit: FrameUnit,
    start: FrameBound,
    end: FrameBound,
}

/// What the distances in a [`Frame`] measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FrameUnit {
    /// Rows.
    Rows,
    /// Groups of peers.
    Groups,
    /// The value of the window's one sort key.
    Range,
}

/// One end of a [`Frame`]. A distance is a constant or a parameter.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum FrameBound {
    /// The partition's own start, or its end.
    Unbounded,
    /// So far before the current row.
    Preceding(Scalar),
    /// The current row, with its peers unless the unit is rows.
    CurrentRow,
    /// So far after the current row.
    Following(Scalar),
}

impl Default for Frame {
    fn default() -> Self {
        Self::new(FrameUnit::Range, FrameBound::Unbounded, FrameBound::CurrentRow)
    }
}

impl Frame {
    /// The rows from `start` to `end`, both included.
    pub fn new(unit: FrameUnit, start: FrameBound, end: FrameBound) -> Self {
        Self { unit, start, end }
    }

    /// Whether it is every row of the partition, in a window with so many sort keys.
    #[doc(hidden)]
    pub fn is_whole(&self, sort_keys: usize) -> bool {
        let all_are_peers = sort_keys == 0 && self.unit != FrameUnit::Rows;
        [&self.start, &self.end].iter().all(|bound| {
            **bound == FrameBound::Unbounded || (all_are_peers && **bound == FrameBound::CurrentRow)
        })
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |bound: &FrameBound, side: &str| match bound {
            FrameBound::Unbounded => format!("unbounded {side}"),
            FrameBound::Preceding(distance) => format!("{} preceding", distance.display(&[])),
            FrameBound::CurrentRow => "current row".into(),
            FrameBound::Following(distance) => format!("{} following", distance.display(&[])),
        };
        let unit = format!("{:?}", self.unit).to_lowercase();
        write!(
            f,
            "{unit} from {} to {}",
            show(&self.start, "preceding"),
            show(&self.end, "following")
        )
    }
}

/// A frame's two ends, as they move through a partition. Neither ever moves back.
#[derive(Clone)]
pub(super) struct Edges {
    pub(super) is_whole: bool,
    rules: [Rule; 2],
    passed: [usize; 2],
}

/// The numbers in a rule are positions in the call's program.
#[derive(Clone, Copy)]
enum Rule {
    Unbounded,
    Rows(Distance),
    Groups(Distance),
    /// Where `key` reaches the current row's `target`.
    Range {
        distance: usize,
        key: usize,
        target: usize,
        order: SortOrder,
        /// How the keys sort beside a target that is out of their type's range.
        overflow: Ordering,
    },
}

/// The value at which one end of a RANGE frame lies.
enum Target {
    At(Value),
    /// The current row's key, `from`, cannot be moved so far. The frame then reaches every value on
    /// that side, but still no NULL or NaN.
    OutOfRange {
        from: Value,
        keys_are: Ordering,
    },
}

impl Target {
    /// How a row's key sorts beside the target.
    fn compare(&self, key: ValueRef<'_>, order: SortOrder) -> Ordering {
        let has_no_distance = key.is_null() || matches!(key, ValueRef::Double(own) if own.is_nan());
        match self {
            Self::At(target) => order.compare(key, target.as_ref()),
            Self::OutOfRange { from, .. } if has_no_distance => order.compare(key, from.as_ref()),
            Self::OutOfRange { keys_are, .. } => *keys_are,
        }
    }
}

#[derive(Clone, Copy)]
struct Distance {
    value: Option<usize>,
    sign: i128,
}

impl Edges {
    pub(super) fn new(frame: &Frame, order: &SortKeys, program: &mut Vec<Scalar>) -> Result<Self> {
        let mut rule = |bound| {
            Rule::new(frame.unit, bound, order, program).map_err(|error| error.within("the frame"))
        };
        let rules = [rule(&frame.start)?, rule(&frame.end)?];
        Ok(Self { is_whole: frame.is_whole(order.orders.len()), rules, passed: [0; 2] })
    }

    pub(super) fn restart(&mut self) {
        self.passed = [0; 2];
    }

    pub(super) fn around(
        &mut self,
        current: usize,
        rows: &mut Partition<'_>,
        program: &mut Evaluator,
    ) -> Result<Range<usize>> {
        for (side, (rule, passed)) in self.rules.iter().zip(&mut self.passed).enumerate() {
            // The end passes the rows that lie right on it too.
            let is_end = side == 1;
            let reach = side as i128;
            match *rule {
                Rule::Unbounded if is_end => *passed = rows.len()?,
                Rule::Unbounded => {}
                Rule::Rows(distance) => {
                    let target = current as i128 + distance.signed(program)? + reach;
                    while (*passed as i128) < target && rows.has(*passed)? {
                        *passed += 1;
                    }
                }
                Rule::Groups(distance) => {
                    let target =
                        i128::from(rows.group_of(current)?) + distance.signed(program)? + reach;
                    while rows.has(*passed)? && i128::from(rows.group_of(*passed)?) < target {
                        *passed += 1;
                    }
                }
                Rule::Range { distance, key, target, order, overflow } => {
                    require_distance(program.value(distance, &())?)?;
                    let target = match program.value(target, rows.at(current)?) {
                        Ok(target) => Target::At(target.into()),
                        Err(error) if error.kind() == ErrorKind::Overflow => {
                            let from = program.value(key, rows.at(current)?)?.into();
                            Target::OutOfRange { from, keys_are: overflow }
                        }
                        Err(error) => return Err(error),
                    };
                    while rows.has(*passed)?
                        && (target.compare(program.value(key, rows.at(*passed)?)?, order) as i128)
                            < reach
                    {
                        *passed += 1;
                    }
                }
            }
        }
        Ok(self.passed[0]..self.passed[1].max(self.passed[0]))
    }
}

impl Rule {
    fn new(
        unit: FrameUnit,
        bound: &FrameBound,
        order: &SortKeys,
        program: &mut Vec<Scalar>,
    ) -> Result<Self> {
        let (distance, sign) = match bound {
            FrameBound::Unbounded => return Ok(Self::Unbounded),
            FrameBound::Preceding(distance) => (Some(distance.clone()), -1),
            FrameBound::CurrentRow => (None, 0),
            FrameBound::Following(distance) => (Some(distance.clone()), 1),
        };
        if distance.as_ref().is_some_and(|distance| distance.columns().next().is_some()) {
            bail!(Invalid, "a distance must be the same for every row");
        }
        let mut add = |value: Scalar| {
            program.push(value);
            program.len() - 1
        };
        let Some(distance) = distance.clone().filter(|_| unit == FrameUnit::Range) else {
            let value =
                distance.map(|distance| distance.coerce(DataType::Integer)).transpose()?.map(add);
            let distance = Distance { value, sign };
            return Ok(if unit == FrameUnit::Rows {
                Self::Rows(distance)
            } else {
                Self::Groups(distance)
            });
        };
        let ([key], [order]) = (order.keys.expressions(), &order.orders[..]) else {
            bail!(Invalid, "RANGE with a distance needs exactly one ORDER BY key");
        };
        let is_time = key.data_type().is_some_and(|data_type| !data_type.is_numeric());
        let distance = match distance.data_type() {
            Some(DataType::Text) | None if is_time => distance.coerce(DataType::Interval)?,
            Some(DataType::Text) | None => {
                distance.coerce(key.data_type().unwrap_or(DataType::Integer))?
            }
            Some(_) => distance,
        };
        if key.data_type() == Some(DataType::Time) {
            bail!(
                Unsupported,
                "RANGE with a distance is not supported for a time of day, which wraps round"
            );
        }
        let step = if (sign > 0) == order.is_descending() {
            Arithmetic::Subtract
        } else {
            Arithmetic::Add
        };
        let target = Scalar::call(Operation::Arithmetic(step), [key.clone(), distance.clone()])?;
        let sides =
            Vec::from_iter(Scalar::unify(vec![key.clone(), target])?.into_iter().map(&mut add));
        Ok(Self::Range {
            distance: add(distance),
            key: sides[0],
            target: sides[1],
            order: *order,
            overflow: if sign > 0 { Ordering::Less } else { Ordering::Greater },
        })
    }
}

impl Distance {
    fn signed(self, program: &mut Evaluator) -> Result<i128> {
        let Some(position) = self.value else { return Ok(0) };
        match require_distance(program.value(position, &())?)? {
            ValueRef::Integer(distance) => Ok(self.sign * i128::from(distance)),
            _ => Ok(0),
        }
    }
}

fn require_distance(value: ValueRef<'_>) -> Result<ValueRef<'_>> {
    let is_valid = match value {
        ValueRef::Integer(value) => value >= 0,
        ValueRef::Decimal(value) => value >= 0.into(),
        ValueRef::Double(value) => value >= 0.0,
        ValueRef::Interval(value) => value.length() >= 0,
        _ => false,
    };
    if !is_valid {
        bail!(InvalidValue, "a frame cannot reach a distance of {}", value.quoted());
    }
    Ok(value)
}
