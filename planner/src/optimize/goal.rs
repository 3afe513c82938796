//! Which rows of a result will be read.

use scrollql_engine::{Bindings, Scalar, ScalarKind, Value};

use crate::logical::Slice;
use crate::physical::Node;

/// How many rows a scroll cursor is expected to fetch, beside being counted.
const SCROLLED_ROWS: f64 = 100.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    All,
    Slice(Extent),
    /// None: only their number is wanted.
    Count,
    /// Their number, and a few from anywhere. The order must be total.
    Scroll,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Extent {
    /// `None` for a parameter, since one plan must then serve the first page and the last.
    offset: Option<f64>,
    pub(super) limit: f64,
}

impl Extent {
    pub(super) const FIRST_ROW: Self = Self { offset: Some(0.0), limit: 1.0 };

    pub(super) fn of(slice: &Slice, bindings: &Bindings) -> Self {
        let count = |count: &Scalar| match count.evaluate(bindings) {
            Ok(Value::Integer(count)) => Some(count.max(0) as f64),
            _ => None,
        };
        let is_fixed = matches!(slice.offset.kind(), ScalarKind::Literal(_));
        let offset = is_fixed.then(|| count(&slice.offset).unwrap_or(0.0));
        Self { offset, limit: count(&slice.limit).unwrap_or(f64::INFINITY) }
    }

    pub(super) fn offset_in(self, rows: f64) -> f64 {
        self.offset.unwrap_or(rows / 2.0)
    }
}

impl Goal {
    pub(super) fn cost(self, node: &Node<'_>) -> f64 {
        let estimate = node.estimate;
        match self {
            Self::All => estimate.total(),
            Self::Slice(extent) => estimate.cost_of(extent.offset_in(estimate.rows), extent.limit),
            Self::Count => estimate.cost_of(estimate.rows, 0.0),
            Self::Scroll if node.is_positional => {
                let fetching =
                    estimate.rows.min(SCROLLED_ROWS) * (estimate.per_row - estimate.per_skip);
                estimate.cost_of(estimate.rows, 0.0) + fetching
            }
            Self::Scroll => estimate.spooled().total(),
        }
    }

    /// The first of the cheapest nodes. There must be at least one.
    pub(super) fn cheapest<'q>(self, nodes: impl IntoIterator<Item = Node<'q>>) -> Node<'q> {
        let cheapest = nodes.into_iter().min_by(|a, b| self.cost(a).total_cmp(&self.cost(b)));
        cheapest.expect("every query has a plan")
    }
}
