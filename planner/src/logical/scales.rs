//! How many digits a query's decimals can have after the point.
//!
//! Each decimal carries its own scale, but formats such as Arrow need one for a whole column before its first row. If
//! `price` is a `DECIMAL(10,2)`, then `sum(price * quantity * 1.5)` has at most 2 + 0 + 1 places.

use std::collections::BTreeMap;

use scrollql_engine::storage::Decimal;
use scrollql_engine::{Arithmetic, DataType, Operation, Scalar, ScalarKind, Value};
use scrollql_operators::{AggregateFunction, WindowFunction};

use super::{ColumnId, Columns, Query, Relation, Source, WindowCall};

/// `None` where there is no bound, as for a quotient, or where none is worked out.
type Scale = Option<u32>;

/// For each output of a query that has not been rewritten.
pub(crate) fn scales_of(query: &Query, columns: &Columns) -> Vec<Scale> {
    Scales { columns, computed: BTreeMap::new() }.of_query(query)
}

struct Scales<'c> {
    columns: &'c Columns,
    computed: BTreeMap<ColumnId, Scale>,
}

fn greatest(scales: impl IntoIterator<Item = Scale>) -> Scale {
    scales.into_iter().try_fold(0, |most, scale| Some(most.max(scale?)))
}

/// The greatest of each column, among some rows.
fn by_column(rows: impl IntoIterator<Item = Vec<Scale>>) -> Vec<Scale> {
    let widen = |a: Vec<Scale>, b: Vec<Scale>| {
        a.into_iter().zip(b).map(|(a, b)| greatest([a, b])).collect()
    };
    rows.into_iter().reduce(widen).unwrap_or_default()
}

impl Scales<'_> {
    fn of_query(&mut self, query: &Query) -> Vec<Scale> {
        query.sources.iter().for_each(|source| self.add_source(source));
        if let Some(grouping) = &query.grouping {
            for key in &grouping.keys {
                self.computed.insert(key.id, self.of_value(&key.value));
            }
            for aggregate in &grouping.aggregates {
                let scale = self.of_aggregate(&aggregate.call.function, &aggregate.call.arguments);
                self.computed.insert(aggregate.id, scale);
            }
        }
        query.outputs.iter().map(|output| self.of_value(&output.value)).collect()
    }

    fn add_source(&mut self, source: &Source) {
        let scales = match &source.relation {
            Relation::Query(query) => self.of_query(query),
            Relation::Window(window) => self.of_query(&window.input),
            Relation::Union(branches) => {
                by_column(branches.iter().map(|branch| self.of_query(branch)))
            }
            Relation::Values(rows) => by_column(
                rows.iter().map(|row| row.iter().map(|value| self.of_value(value)).collect()),
            ),
            Relation::Series(arguments) => {
                vec![greatest(arguments.iter().map(|value| self.of_value(value)))]
            }
            _ => Vec::new(),
        };
        self.computed.extend(source.columns.clone().zip(scales));
        if let Relation::Window(window) = &source.relation {
            for call in &window.calls {
                self.computed.insert(call.id, self.of_window_call(call));
            }
        }
    }

    fn of_aggregate(&self, function: &AggregateFunction, arguments: &[Scalar]) -> Scale {
        match function {
            AggregateFunction::Count => Some(0),
            AggregateFunction::Sum | AggregateFunction::Min | AggregateFunction::Max => {
                self.of_value(arguments.first()?)
            }
            _ => None,
        }
    }

    fn of_window_call(&self, WindowCall { function, arguments, .. }: &WindowCall) -> Scale {
        match function {
            WindowFunction::Aggregate(function) => self.of_aggregate(function, arguments),
            // Any other gives a whole number, a double, or one of its arguments.
            _ => greatest(arguments.iter().map(|value| self.of_value(value))),
        }
    }

    fn of_column(&self, id: ColumnId) -> Scale {
        let Some((table, position)) = &self.columns[id].origin else {
            return *self.computed.get(&id)?;
        };
        let column = &table.all_columns()[*position];
        if column.data_type() == DataType::Integer { Some(0) } else { column.column_type().scale() }
    }

    /// An integer is not taken at its type, since a parameter that is described as one may be given a decimal.
    fn of_value(&self, value: &Scalar) -> Scale {
        match value.kind() {
            ScalarKind::Column(id) => self.of_column(*id),
            ScalarKind::Literal(Value::Decimal(number)) => Some(number.scale()),
            ScalarKind::Literal(Value::Integer(_) | Value::Null) => Some(0),
            ScalarKind::Call(operation, arguments) => self.of_call(operation, arguments),
            _ => None,
        }
    }

    fn of_call(&self, operation: &Operation, arguments: &[Scalar]) -> Scale {
        let each = || arguments.iter().map(|argument| self.of_value(argument));
        match operation {
            Operation::Cast(to) if to.data_type() == DataType::Integer => Some(0),
            Operation::Cast(to) if to.data_type() == DataType::Decimal => {
                to.scale().or_else(|| greatest(each()))
            }
            Operation::Arithmetic(
                Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Remainder,
            )
            | Operation::Negate
            | Operation::Coalesce => greatest(each()),
            Operation::Arithmetic(Arithmetic::Multiply) => {
                Some(each().sum::<Scale>()?.min(Decimal::MAX_SCALE))
            }
            Operation::Case => {
                let results = arguments.chunks(2).filter_map(<[Scalar]>::last);
                greatest(results.map(|result| self.of_value(result)))
            }
            Operation::Function(function) if function.is_builtin() => {
                match (function.name(), arguments) {
                    ("abs" | "mod" | "least" | "greatest", _) => greatest(each()),
                    ("ceil" | "floor" | "round" | "trunc", [_]) => Some(0),
                    ("round" | "trunc", [_, places])
                        if let ScalarKind::Literal(Value::Integer(places)) = places.kind() =>
                    {
                        Some((*places).clamp(0, Decimal::MAX_SCALE.into()) as u32)
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }
}
