//! Aggregates, and the two operators that compute them for groups of rows.

mod accumulators;
mod hash;
mod overflow;
mod stream;

use std::fmt;

pub(crate) use accumulators::Accumulator;
pub(crate) use hash::HashAggregate;
use scrollql_engine::{
    DataType, Description, Expr, Field, Fields, Plan, Program, Properties, Result, bail, lit,
};
pub(crate) use stream::StreamAggregate;

use crate::support;

/// A function of a column of values. Each skips NULLs, and all but `Count` give NULL for none.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum AggregateFunction {
    /// How many values there are.
    Count,
    /// Their sum, in their own type.
    Sum,
    /// Their mean. That of integers is a decimal.
    Avg,
    /// The least.
    Min,
    /// The greatest.
    Max,
}

impl AggregateFunction {
    /// The function with this SQL name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::Count, Self::Sum, Self::Avg, Self::Min, Self::Max];
        all.into_iter().find(|function| function.to_string().eq_ignore_ascii_case(name))
    }

    /// The type of the result, or an error if the function does not take such an argument.
    pub fn result_type(&self, argument: DataType) -> Result<DataType> {
        Ok(match self {
            Self::Count => DataType::Integer,
            Self::Sum | Self::Avg if !argument.is_numeric() => {
                bail!(Type, "{self} takes numbers, not {argument}")
            }
            Self::Avg if argument == DataType::Integer => DataType::Decimal,
            Self::Sum | Self::Avg | Self::Min | Self::Max => argument,
        })
    }
}

impl fmt::Display for AggregateFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::Min => "min",
            Self::Max => "max",
        })
    }
}

/// One column that an aggregate operator computes for each group.
#[derive(Clone, Debug)]
#[must_use]
pub struct Aggregate {
    call: Call,
    /// `None` for `count(*)`.
    argument: Option<Expr>,
    alias: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) function: AggregateFunction,
    distinct: bool,
}

impl Call {
    /// DISTINCT makes no difference to an extreme.
    pub(crate) fn is_distinct(&self) -> bool {
        self.distinct && !matches!(self.function, AggregateFunction::Min | AggregateFunction::Max)
    }
}

impl Aggregate {
    /// A function of an expression's values.
    pub fn new(function: AggregateFunction, argument: impl Into<Expr>) -> Self {
        let call = Call { function, distinct: false };
        Self { call, argument: Some(argument.into()), alias: None }
    }

    /// `count(*)`.
    pub fn count_rows() -> Self {
        Self { argument: None, ..Self::new(AggregateFunction::Count, true) }
    }

    /// Takes each value once, however often it occurs.
    pub fn distinct(mut self) -> Self {
        self.call.distinct = true;
        self
    }

    /// The argument, if each of its values is to count once.
    pub(crate) fn distinct_argument(&self) -> Option<&Expr> {
        self.argument.as_ref().filter(|_| self.call.is_distinct())
    }

    /// Names the column. By default it is named like the call: `sum(price)`.
    pub fn alias(self, name: impl Into<String>) -> Self {
        Self { alias: Some(name.into()), ..self }
    }
}

/// Keys and aggregates over some columns. The result has the keys, then the aggregates.
pub(crate) struct Calls {
    pub(crate) keys: Program,
    pub(crate) calls: Vec<Call>,
    pub(crate) arguments: Program,
    labels: Vec<String>,
    pub(crate) fields: Fields,
}

impl Calls {
    pub(crate) fn new(input: &Fields, keys: &[Expr], aggregates: &[Aggregate]) -> Result<Self> {
        let (keys, key_fields) = support::columns(keys, input)?;
        let (mut arguments, mut labels, mut fields) = (Vec::new(), Vec::new(), key_fields.to_vec());
        for Aggregate { call, argument: written, alias } in aggregates {
            let argument = written.as_ref().unwrap_or(&lit(true)).resolve(input)?.settled();
            let shown =
                written.as_ref().map_or("*".into(), |_| argument.display(input).to_string());
            let label = format!(
                "{}({}{shown})",
                call.function,
                if call.distinct { "DISTINCT " } else { "" }
            );
            let data_type =
                call.function.result_type(argument.data_type().unwrap_or(DataType::Text))?;
            fields.push(Field::new(alias.as_ref().unwrap_or(&label), data_type));
            arguments.push(argument);
            labels.push(label);
        }
        Ok(Self {
            keys: Program::new(keys),
            calls: aggregates.iter().map(|aggregate| aggregate.call.clone()).collect(),
            arguments: Program::new(arguments),
            labels,
            fields: Fields::from_iter(fields),
        })
    }

    pub(crate) fn describe(&self, description: Description, input: &Fields) -> Description {
        description
            .detail(support::show_list("group by ", self.keys.expressions(), input))
            .detail(self.labels.join(", "))
    }
}

/// What the stream and the hash aggregate are given.
pub(crate) struct Grouping {
    input: Plan,
    of: Calls,
}

impl Grouping {
    pub(crate) fn new(input: Plan, keys: &[Expr], aggregates: &[Aggregate]) -> Result<Self> {
        Ok(Self { of: Calls::new(input.fields(), keys, aggregates)?, input })
    }

    fn key_count(&self) -> usize {
        self.of.keys.expressions().len()
    }

    fn describe(&self, name: &str) -> Description {
        self.of.describe(Description::new(name), self.input.fields())
    }

    /// Groups come in the order in which they first appear, so an order by keys survives.
    fn properties(&self) -> Properties {
        Properties::new(self.of.fields.clone())
            .order(support::surviving_order(self.input.order(), self.of.keys.expressions()))
            .evaluates(&self.of.keys)
            .evaluates(&self.of.arguments)
    }

    fn expected_groups(&self) -> f64 {
        if self.key_count() == 0 { 1.0 } else { self.input.estimate().rows.sqrt() }
    }
}
