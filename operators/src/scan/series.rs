//! A series: evenly spaced numbers or times, any of which is computed from its position.

use scrollql_engine::storage::Decimal;
use scrollql_engine::{
    Arithmetic, Capabilities, Context, DataType, Description, Direction, Edge, Estimate, Evaluator,
    Expr, Field, Fields, Landing, ListPosition, Marker, MarkerReader, Operator, OrderedColumn,
    Parts, PlanNode, Program, Properties, Result, Scalar, ScalarKind, SortBound, SortOrder, Value,
    ValueRef, bail,
};

use crate::support;
use crate::support::search;

pub(crate) struct Series {
    /// The first value, the limit and the step.
    arguments: Program,
    data_type: DataType,
}

impl Series {
    pub(crate) fn new(first: &Expr, limit: &Expr, step: &Expr) -> Result<Self> {
        let resolve = |value: &Expr| value.resolve(&Fields::default());
        let arguments = [resolve(first)?, resolve(limit)?, resolve(step)?];
        let has = |wanted: DataType| {
            arguments.iter().any(|argument| argument.data_type() == Some(wanted))
        };
        let types = if has(DataType::TimestampTz) {
            [DataType::TimestampTz, DataType::TimestampTz, DataType::Interval]
        } else if [DataType::Date, DataType::Timestamp, DataType::Interval].into_iter().any(has) {
            [DataType::Timestamp, DataType::Timestamp, DataType::Interval]
        } else if has(DataType::Decimal) || has(DataType::Double) {
            [DataType::Decimal; 3]
        } else {
            [DataType::Integer; 3]
        };
        let arguments =
            arguments.into_iter().zip(types).map(|(value, wanted)| value.coerce(wanted));
        Ok(Self {
            arguments: Program::new(arguments.collect::<Result<Vec<_>>>()?),
            data_type: types[0],
        })
    }

    fn constant(&self, position: usize) -> Option<Value> {
        match Scalar::kind(&self.arguments.expressions()[position]) {
            ScalarKind::Literal(value) => Some(value.clone()),
            _ => None,
        }
    }
}

impl PlanNode for Series {
    fn describe(&self) -> Description {
        Description::new("Series").detail(support::show_list(
            "",
            self.arguments.expressions(),
            &Fields::default(),
        ))
    }

    fn properties(&self) -> Properties {
        let order = self.constant(2).and_then(|step| order_of(step.as_ref()).ok());
        let key = order
            .map_or(OrderedColumn::new(1, SortOrder::ASC), |order| OrderedColumn::new(0, order));
        let rows = || Terms::new([self.constant(0)?, self.constant(1)?, self.constant(2)?]).ok();
        Properties::new([
            Field::new("value", self.data_type),
            Field::new("ordinal", DataType::Integer),
        ])
        .order([key])
        .capabilities(Capabilities::DYNAMIC | Capabilities::POSITIONAL)
        .estimate(Estimate::list(rows().map_or(100.0, |terms| terms.count as f64), 0.0, 1.0))
        .evaluates(&self.arguments)
    }

    fn operator(&self, _: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(SeriesOperator {
            arguments: self.arguments.evaluator(),
            terms: Terms::default(),
            position: ListPosition::START,
            row: Vec::new(),
        }))
    }
}

fn order_of(step: ValueRef<'_>) -> Result<SortOrder> {
    let signs = match step {
        ValueRef::Integer(step) => [step.signum(); 3],
        ValueRef::Decimal(step) => [step.mantissa().signum() as i64; 3],
        ValueRef::Interval(step) => [
            step.months().signum().into(),
            step.days().signum().into(),
            step.microseconds().signum(),
        ],
        _ => [1; 3],
    };
    match (signs.contains(&1), signs.contains(&-1)) {
        (true, false) => Ok(SortOrder::ASC),
        (false, true) => Ok(SortOrder::DESC),
        _ => bail!(
            InvalidValue,
            "the step of a series must go one way, and {} does not",
            step.quoted()
        ),
    }
}

#[derive(Default)]
struct Terms {
    arguments: [Value; 3],
    count: u128,
}

impl Terms {
    fn new(arguments: [Value; 3]) -> Result<Self> {
        let mut terms = Self { arguments, count: 0 };
        if !terms.arguments.contains(&Value::Null) {
            let limit = terms.arguments[1].as_ref();
            let order = order_of(terms.arguments[2].as_ref())?;
            let is_within =
                |row| terms.at(row).is_some_and(|value| order.compare(value, limit).is_le());
            let beyond =
                (0..=64).map(|power| 1 << power).find(|row| !is_within(*row)).unwrap_or(1 << 64);
            terms.count = search::partition_point(beyond, |row| Ok(is_within(row)))?;
        }
        Ok(terms)
    }

    /// `None` if the value is out of range.
    fn at(&self, row: u128) -> Option<ValueRef<'static>> {
        match &self.arguments {
            [Value::Integer(first), _, Value::Integer(step)] => {
                let value =
                    i128::from(*step).checked_mul(row as i128)?.checked_add((*first).into())?;
                value.try_into().ok().map(ValueRef::Integer)
            }
            [first, _, step] => {
                let times = ValueRef::Decimal(Decimal::from_i128_with_scale(row as i128, 0));
                Arithmetic::Add
                    .apply(first.as_ref(), Arithmetic::Multiply.apply(step.as_ref(), times).ok()?)
                    .ok()
            }
        }
    }
}

struct SeriesOperator {
    arguments: Evaluator,
    terms: Terms,
    position: ListPosition,
    row: Vec<Value>,
}

impl SeriesOperator {
    fn visit(&mut self, row: u128) -> bool {
        self.position = ListPosition::Row(row);
        let value = (row < self.terms.count).then(|| self.terms.at(row)).flatten();
        self.row.clear();
        self.row.extend(
            value
                .map(|value| [value.into(), Value::Integer((row as i64).wrapping_add(1))])
                .into_iter()
                .flatten(),
        );
        value.is_some()
    }
}

impl Operator for SeriesOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        self.count().map(drop)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        Ok(self
            .position
            .neighbour(direction, || Ok(self.terms.count))?
            .is_some_and(|row| self.visit(row)))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        Ok(self.row[index].as_ref())
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::default().and_evaluator(&mut self.arguments)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        let first = search::partition_point(self.count()?, |row| {
            Ok(self.visit(row) && bound.skips(&self.row)?)
        })?;
        self.position = first.checked_sub(1).map_or(ListPosition::START, ListPosition::Row);
        Ok(())
    }

    fn count(&mut self) -> Result<u128> {
        let mut value = |position| self.arguments.value(position, &()).map(Value::from);
        let arguments = [value(0)?, value(1)?, value(2)?];
        if !arguments
            .iter()
            .zip(&self.terms.arguments)
            .all(|(a, b)| a.as_ref().is_identical(b.as_ref()))
        {
            self.terms = Terms::new(arguments)?;
        }
        Ok(self.terms.count)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.count().map(|_| self.visit(row))
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        if let ListPosition::Row(row) = self.position {
            marker.push(&(row as u64).to_be_bytes());
        }
        Ok(())
    }

    /// The arguments may have come from a row that has changed, and made the series shorter.
    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        let row = marker.item()?.try_into().map_err(|_| MarkerReader::mismatch())?;
        if self.seek(u64::from_be_bytes(row).into())? {
            return Ok(Landing::OnRow);
        }
        self.position = ListPosition::At(Edge::End);
        Ok(Landing::InGap)
    }
}
