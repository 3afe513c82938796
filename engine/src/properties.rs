//! What a plan node declares about itself.

use std::fmt;
use std::ops::{BitAnd, BitOr};

use crate::{Fields, OrderedColumn, Parameter, Program};

/// The declarations of a [`PlanNode`](crate::PlanNode). Whatever is left out is the safe answer:
/// no order and no capabilities.
#[derive(Clone, Debug)]
#[must_use]
pub struct Properties {
    pub(crate) fields: Fields,
    pub(crate) order: Vec<OrderedColumn>,
    pub(crate) capabilities: Capabilities,
    pub(crate) estimate: Estimate,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) supplied: Vec<Parameter>,
    pub(crate) note: Option<String>,
    pub(crate) forgoes_batches: bool,
    pub(crate) most_threads: std::num::NonZeroUsize,
}

impl Properties {
    /// A node that delivers these columns.
    pub fn new(fields: impl Into<Fields>) -> Self {
        Self {
            fields: fields.into(),
            order: Vec::new(),
            capabilities: Capabilities::NONE,
            estimate: Estimate::default(),
            parameters: Vec::new(),
            supplied: Vec::new(),
            note: None,
            forgoes_batches: false,
            most_threads: std::num::NonZeroUsize::MAX,
        }
    }

    /// Declares the order of the rows.
    pub fn order(self, order: impl Into<Vec<OrderedColumn>>) -> Self {
        Self { order: order.into(), ..self }
    }

    /// Declares what the operator can do beyond moving forward.
    pub fn capabilities(self, capabilities: Capabilities) -> Self {
        Self { capabilities, ..self }
    }

    /// Declares the size and cost, those of the inputs included.
    pub fn estimate(self, estimate: Estimate) -> Self {
        Self { estimate, ..self }
    }

    /// Declares that the operator runs a program, so that `bind` brings it the parameters.
    pub fn evaluates(self, program: &Program) -> Self {
        self.uses(program.parameters().cloned())
    }

    /// Declares parameters that the operator reads in its own `bind`.
    pub fn uses(mut self, parameters: impl IntoIterator<Item = Parameter>) -> Self {
        self.parameters.extend(parameters);
        self
    }

    /// Declares parameters of the inputs that the operator binds itself, as nested loops do.
    pub fn supplies(mut self, parameters: impl IntoIterator<Item = Parameter>) -> Self {
        self.supplied.extend(parameters);
        self
    }
}

/// What an operator can do beyond moving forward. Combine with `|`, intersect with `&`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities(u32);

impl Capabilities {
    /// Moves forward, and rewinds to the start.
    pub const NONE: Self = Self(0);
    /// Also moves backward, and rewinds to the end.
    pub const BACKWARD: Self = Self(1);
    /// Writes its position to a [`Marker`](crate::Marker), and is repositioned from one.
    pub const MARKABLE: Self = Self(2);
    /// Knows its row count, and goes to row *n* without delivering the rows before it.
    pub const POSITIONAL: Self = Self(4);
    /// Backward and markable: what every operator of a dynamic plan is.
    pub const DYNAMIC: Self = Self(Self::BACKWARD.0 | Self::MARKABLE.0);
    /// Backward and positional: what a list in memory is.
    pub const LIST: Self = Self(Self::BACKWARD.0 | Self::POSITIONAL.0);

    /// Whether all of `other` is among these.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        self & other == other
    }

    pub(crate) fn names(self) -> impl Iterator<Item = &'static str> {
        [
            (Self::BACKWARD, "backward"),
            (Self::MARKABLE, "markable"),
            (Self::POSITIONAL, "positional"),
        ]
        .into_iter()
        .filter_map(move |(capability, name)| self.contains(capability).then_some(name))
    }
}

impl BitOr for Capabilities {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Capabilities {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl fmt::Display for Capabilities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.names().collect::<Vec<_>>().join(", "))
    }
}

/// The expected size and cost of a plan. One unit of cost is one row read by a scan.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The rows in the result.
    pub rows: f64,
    /// The cost paid before the first row.
    pub setup: f64,
    /// The cost of each row delivered.
    pub per_row: f64,
    /// The cost of each row passed over by a jump. It is zero where rows are truly skipped.
    pub per_skip: f64,
}

/// A guess, for a node that makes no estimate: a scan of a thousand rows.
impl Default for Estimate {
    fn default() -> Self {
        Self::streaming(1000.0, 0.0, 1.0)
    }
}

impl Estimate {
    /// A plan that must produce a row in order to pass it.
    pub fn streaming(rows: f64, setup: f64, per_row: f64) -> Self {
        Self { per_skip: per_row, ..Self::list(rows, setup, per_row) }
    }

    /// A plan that skips rows for nothing.
    pub fn list(rows: f64, setup: f64, per_row: f64) -> Self {
        // Capped, so that sums and products of estimates stay finite.
        Self { rows: rows.min(1e100), setup, per_row, per_skip: 0.0 }
    }

    /// The cost of the whole result.
    pub fn total(self) -> f64 {
        self.setup + self.rows * self.per_row
    }

    /// The cost of skipping `offset` rows and then fetching at most `limit`.
    pub fn cost_of(self, offset: f64, limit: f64) -> f64 {
        let skipped = offset.min(self.rows);
        self.setup + skipped * self.per_skip + limit.min(self.rows - skipped) * self.per_row
    }
}
