//! The limit: a slice of its input's rows.

use std::ops::Range;

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{
    Capabilities, Context, DataType, Description, Direction, Edge, Estimate, Evaluator, Expr,
    Fields, Input, ListPosition, Operator, Parts, Plan, PlanNode, Program, Properties, Result, Row,
    Scalar, ScalarKind, Value, ValueRef, bail, lit,
};

use crate::cost;
use crate::support::row_reader::RowReader;

/// An offset and a limit, each a constant or a parameter. NULL means none.
#[derive(Clone, Debug)]
#[must_use]
pub struct Slice {
    offset: Expr,
    limit: Expr,
}

impl Slice {
    /// Every row.
    pub fn all() -> Self {
        Self::first(lit(Value::Null))
    }

    /// At most this many rows.
    pub fn first(limit: impl Into<Expr>) -> Self {
        Self { offset: lit(0), limit: limit.into() }
    }

    /// Skips this many rows first.
    pub fn after(self, offset: impl Into<Expr>) -> Self {
        Self { offset: offset.into(), ..self }
    }

    pub(crate) fn compile(&self) -> Result<Bounds> {
        let count = |count: &Expr| count.resolve(&Fields::default())?.coerce(DataType::Integer);
        Ok(Bounds(Program::new([count(&self.offset)?, count(&self.limit)?])))
    }
}

/// A compiled [`Slice`].
pub(crate) struct Bounds(pub(crate) Program);

/// The values of a [`Slice`].
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub(crate) offset: u128,
    pub(crate) limit: Option<u128>,
}

impl Bounds {
    pub(crate) fn describe(&self) -> String {
        let shown = self.0.expressions().iter().zip([("offset", 0.into()), ("limit", Value::Null)]);
        let shown =
            shown.filter(|(count, (_, none))| *count.kind() != ScalarKind::Literal(none.clone()));
        let shown = shown.map(|(count, (name, _))| format!("{name} {}", count.display(&[])));
        shown.collect::<Vec<_>>().join(", ")
    }

    /// The offset and the limit, as far as they are known before the plan runs.
    pub(crate) fn expected(&self) -> [f64; 2] {
        let known = |count: &Scalar, otherwise| match count.kind() {
            ScalarKind::Literal(Value::Integer(count)) => (*count).max(0) as f64,
            _ => otherwise,
        };
        let counts = self.0.expressions();
        [known(&counts[0], 0.0), known(&counts[1], f64::INFINITY)]
    }

    pub(crate) fn estimate(&self, input: Estimate) -> Estimate {
        let [offset, limit] = self.expected();
        cost::slice(input, offset, limit)
    }
}

impl Extent {
    pub(crate) fn evaluate(bounds: &mut Evaluator) -> Result<Self> {
        let mut count = |index, name| match bounds.value(index, &())? {
            ValueRef::Integer(count @ ..0) => bail!(InvalidValue, "{name} cannot be {count}"),
            ValueRef::Integer(count) => Ok(Some(count.unsigned_abs().into())),
            _ => Result::Ok(None),
        };
        Ok(Self { offset: count(0, "OFFSET")?.unwrap_or(0), limit: count(1, "LIMIT")? })
    }
}

pub(crate) struct Limit {
    input: Plan,
    bounds: Bounds,
}

impl Limit {
    pub(crate) fn new(input: Plan, slice: &Slice) -> Result<Self> {
        Ok(Self { input, bounds: slice.compile()? })
    }

    fn can_jump(&self) -> bool {
        self.input.capabilities().contains(Capabilities::POSITIONAL)
    }
}

impl PlanNode for Limit {
    fn describe(&self) -> Description {
        Description::new("Limit").detail(self.bounds.describe())
    }

    fn properties(&self) -> Properties {
        Properties::new(self.input.fields().clone())
            .order(self.input.order())
            .capabilities(if self.can_jump() { Capabilities::LIST } else { Capabilities::NONE })
            .estimate(self.bounds.estimate(self.input.estimate()))
            .evaluates(&self.bounds.0)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(LimitOperator {
            input: context.input(&self.input)?,
            bounds: self.bounds.0.evaluator(),
            can_jump: self.can_jump(),
            extent: Extent { offset: 0, limit: None },
            position: ListPosition::START,
            reader: RowReader::default(),
        }))
    }
}

struct LimitOperator {
    input: Input,
    bounds: Evaluator,
    can_jump: bool,
    /// As of the last rewind or seek.
    extent: Extent,
    position: ListPosition,
    /// It takes batches only after a long offset of an input that cannot jump.
    reader: RowReader,
}

impl LimitOperator {
    /// Notes the position, and says whether the limit allows it.
    fn enter(&mut self, row: u128) -> bool {
        self.position = ListPosition::Row(row);
        self.extent.limit.is_none_or(|limit| row < limit)
    }

    fn skip_to_first(&mut self) -> Result<bool> {
        const LONG_OFFSET: u128 = 256;
        if self.can_jump && self.extent.offset > 0 {
            return self.input.seek(self.extent.offset);
        }
        self.input.rewind(Edge::Start)?;
        let Extent { offset, limit } = self.extent;
        if offset >= LONG_OFFSET {
            let end = limit.map_or(u128::MAX, |limit| offset + limit);
            self.reader = RowReader::new(&mut self.input, end);
        }
        self.reader.advance(&mut self.input, offset + 1)
    }
}

impl Operator for LimitOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.extent = Extent::evaluate(&mut self.bounds)?;
        self.position = ListPosition::At(to);
        self.reader = RowReader::default();
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        match (self.position, direction) {
            (ListPosition::Row(row), Direction::Forward) => {
                Ok(self.enter(row + 1) && self.reader.next(&mut self.input)?)
            }
            (ListPosition::START, Direction::Forward) => Ok(self.enter(0) && self.skip_to_first()?),
            (position, _) => {
                position.neighbour(direction, || self.count())?.map_or(Ok(false), |r| self.seek(r))
            }
        }
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.reader.row(&self.input).get(index)
    }

    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        self.reader.row(&self.input).copy_columns(columns, to)
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluator(&mut self.bounds)
    }

    fn close(&mut self) {
        self.reader = RowReader::default();
        self.parts().close();
    }

    /// If the slice's last row exists, the input need not be counted beyond it.
    fn count(&mut self) -> Result<u128> {
        let Extent { offset, limit } = Extent::evaluate(&mut self.bounds)?;
        let count = match limit {
            Some(0) => 0,
            Some(limit) if self.input.seek(offset + limit - 1)? => limit,
            _ => self.input.count()?.saturating_sub(offset),
        };
        if let ListPosition::Row(row) = self.position
            && row < count
        {
            self.input.seek(offset + row)?;
        }
        Ok(count)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.extent = Extent::evaluate(&mut self.bounds)?;
        Ok(self.enter(row) && self.input.seek(row.saturating_add(self.extent.offset))?)
    }
}
