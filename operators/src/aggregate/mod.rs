//! Aggregates, and the two operators that compute them for groups of rows.

mod accumulator;
mod accumulators;
mod function;
mod hash;
mod json;
mod library;
mod overflow;
mod packing;
mod skip_scan;
mod steps;
mod stream;
mod tallies;
mod vectors;

pub(crate) use accumulator::Accumulator;
pub use function::{AggregateDefinition, AggregateFunction, AggregateState, DefinedAggregate};
pub(crate) use hash::HashAggregate;
pub(crate) use packing::PackedState;
use scrollql_engine::{
    DataType, Description, Expr, Field, Fields, Plan, Program, Properties, Result, Scalar,
    Signature, bail,
};
pub(crate) use stream::StreamAggregate;

use self::packing::Packing;
use crate::support::sort_keys::{self, SortKeys};
use crate::{SortKey, support};

/// An aggregate whose parent may stop early reads so many rows before it turns to batches.
const READ_SINGLY: usize = 256;

/// One column that an aggregate operator computes for each group.
#[derive(Clone, Debug)]
#[must_use]
pub struct Aggregate {
    call: Call,
    /// None for `count(*)`.
    arguments: Vec<Expr>,
    order: Vec<SortKey>,
    alias: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) function: AggregateFunction,
    distinct: bool,
    /// For a defined function, once the call is compiled.
    pub(crate) packing: Option<Packing>,
    pub(crate) stage: Stage,
}

/// How much of an aggregate one operator computes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stage {
    Whole,
    /// From values to a state.
    Partial,
    /// From states to a result of this type.
    Combining(DataType),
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
        let call = Call { function, distinct: false, packing: None, stage: Stage::Whole };
        Self { call, arguments: vec![argument.into()], order: Vec::new(), alias: None }
    }

    /// `count(*)`.
    pub fn count_rows() -> Self {
        Self { arguments: Vec::new(), ..Self::new(AggregateFunction::Count, true) }
    }

    /// Adds an argument, such as the separator of `string_agg`.
    pub fn argument(mut self, argument: impl Into<Expr>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    /// Takes each group's values in an order, and so holds them all in memory.
    pub fn order_by(self, keys: impl IntoIterator<Item: Into<SortKey>>) -> Self {
        Self { order: keys.into_iter().map(Into::into).collect(), ..self }
    }

    /// Takes each value once, however often it occurs.
    pub fn distinct(mut self) -> Self {
        self.call.distinct = true;
        self
    }

    /// Gives each group's state, as a blob, for [`combining`](Self::combining) to finish. So threads
    /// can each aggregate some of the rows. It is for `count`, `sum`, `avg`, `min` and `max`, without
    /// DISTINCT.
    pub fn partial(mut self) -> Self {
        self.call.stage = Stage::Partial;
        self
    }

    /// The result, which has the given type, from a column of [`partial`](Self::partial) states.
    pub fn combining(
        function: AggregateFunction,
        states: impl Into<Expr>,
        result: DataType,
    ) -> Self {
        let mut whole = Self::new(function, states);
        whole.call.stage = Stage::Combining(result);
        whole
    }

    /// The argument, if each of its values is to count once.
    pub(crate) fn distinct_argument(&self) -> Option<&Expr> {
        self.arguments.first().filter(|_| self.call.is_distinct())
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
        let mut arguments = Vec::new();
        let mut labels = Vec::new();
        let mut fields = key_fields.to_vec();
        let mut calls = Vec::new();
        for Aggregate { call, arguments: written, order, alias } in aggregates {
            let mut values =
                written.iter().map(|value| value.resolve(input)).collect::<Result<Vec<_>>>()?;
            let shown =
                if values.is_empty() { "*".into() } else { support::show_list("", &values, input) };
            values.extend(written.is_empty().then(|| Scalar::literal(true)));
            if call.stage != Stage::Whole
                && (call.is_distinct() || matches!(call.function, AggregateFunction::Defined(_)))
            {
                bail!(Invalid, "this call of {} cannot be computed in parts", call.function);
            }
            let signature = match call.stage {
                Stage::Combining(result) => Signature::new([DataType::Blob], result),
                _ => call
                    .function
                    .signature(&Vec::from_iter(values.iter().map(Scalar::data_type)))?,
            };
            let mut values =
                signature.coerce(values).map_err(|error| error.within(&call.function))?;
            let order = SortKeys::new(order, input)?;
            let distinct = if call.distinct { "DISTINCT " } else { "" };
            let (stage, result) = match call.stage {
                Stage::Whole => ("", signature.result()),
                Stage::Partial => ("partial ", DataType::Blob),
                Stage::Combining(result) => ("combined ", result),
            };
            let label = format!(
                "{stage}{}({distinct}{shown}{})",
                call.function,
                sort_keys::describe(" ORDER BY ", &order, input)
            );
            let mut packing = None;
            if let AggregateFunction::Defined(function) = &call.function {
                let packing = packing.insert(Packing::new(
                    function.clone(),
                    signature.result(),
                    values.len(),
                    order.orders,
                ));
                values = vec![packing.argument([&values, order.keys.expressions()].concat())?];
            }
            fields.push(Field::new(alias.as_ref().unwrap_or(&label), result));
            calls.push(Call { packing, ..call.clone() });
            arguments.extend(values);
            labels.push(label);
        }
        Ok(Self {
            keys: Program::new(keys),
            calls,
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
