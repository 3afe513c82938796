//! `random()` and `gen_random_uuid()`, which only a write may call.
//!
//! A plan may evaluate an expression twice, or move it. So each call is bound as a parameter of its own, a *draw*,
//! and the expressions that have one are taken out of the plan. The write evaluates those once for each row.

use scrollql_engine::storage::Uuid;
use scrollql_engine::{
    Bindings, DataType, Evaluator, Parameter, Program, Result, Row, Scalar, ScalarKind, Value,
    ValueRef, bail,
};

use super::Binder;
use crate::logical::{Output, Query};

const NUMBER: &str = "@@RANDOM";
const UUID: &str = "@@RANDOM_UUID";
/// Ends the name of a draw that stands for many rows, as one in a row of VALUES does not.
const PER_ROW: &str = "_PER_ROW";

pub(crate) fn is_draw(parameter: &Parameter) -> bool {
    parameter.name().starts_with(NUMBER)
}

/// Gives a new value to each draw among some parameters.
pub(crate) fn draw<'p>(
    parameters: impl IntoIterator<Item = &'p Parameter>,
    bindings: &mut Bindings,
) -> Result<()> {
    for parameter in parameters.into_iter().filter(|parameter| is_draw(parameter)) {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
        let fraction = u128::from_be_bytes(bytes) >> (u128::BITS - f64::MANTISSA_DIGITS);
        bindings.set(
            parameter,
            match parameter.name().starts_with(UUID) {
                true => ValueRef::Uuid(version_4(bytes)),
                false => ValueRef::Double(fraction as f64 / (1_u64 << f64::MANTISSA_DIGITS) as f64),
            },
        );
    }
    Ok(())
}

/// The values of a program for a row, with new draws.
pub(crate) fn with_draws(program: &mut Evaluator, row: &dyn Row) -> Result<Vec<Value>> {
    let mut draws = Bindings::new();
    draw(program.program().parameters(), &mut draws)?;
    program.bind(&draws)?;
    program.values(row).map(|value| value.map(Value::from)).collect()
}

fn version_4(mut bytes: [u8; 16]) -> Uuid {
    bytes[6] = bytes[6] & 0x0F | 0x40;
    bytes[8] = bytes[8] & 0x3F | 0x80;
    Uuid::from_bytes(bytes)
}

pub(super) fn has_draw(value: &Scalar) -> bool {
    match value.kind() {
        ScalarKind::Parameter(parameter) => is_draw(parameter),
        ScalarKind::Call(_, arguments) => arguments.iter().any(has_draw),
        _ => false,
    }
}

fn misplaced<T>() -> Result<T> {
    bail!(
        Unsupported,
        "random() and gen_random_uuid() are supported only for a value that is being written, since a row must be \
         the same each time that it is fetched; to shuffle, ORDER BY hash(id, seed)"
    )
}

impl Binder<'_> {
    pub(super) fn drawing<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.may_draw, true);
        let outcome = bind(self);
        self.may_draw = before;
        outcome
    }

    /// Binds expressions that are evaluated for one row only, so that their draws can stay where they are.
    pub(super) fn for_single_row<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.is_in_single_row, true);
        let outcome = bind(self);
        self.is_in_single_row = before;
        outcome
    }

    /// Binds the sources of a join. A draw is made anew for each row that is written, and one row of such a source may
    /// be part of many of those, so it would not keep its value.
    pub(super) fn without_draws<T>(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let before = self.draws;
        let outcome = bind(self)?;
        if self.draws > before {
            bail!(
                Unsupported,
                "random() and gen_random_uuid() are not supported in a subquery that is joined; write its rows to a \
                 temporary table first"
            );
        }
        Ok(outcome)
    }

    /// `data_type` is a double or a UUID.
    pub(super) fn new_draw(&mut self, data_type: DataType) -> Result<Scalar> {
        if !self.may_draw || !self.open_views.is_empty() {
            return misplaced();
        }
        self.draws += 1;
        let kind = if data_type == DataType::Uuid { UUID } else { NUMBER };
        let suffix = if self.is_in_single_row && self.query_depth == 0 { "" } else { PER_ROW };
        Ok(Scalar::parameter(Parameter::unique(&format!("{kind}{suffix}")), Some(data_type)))
    }

    /// Takes the draws out of a query's outputs. It gives the program that computes those outputs from the query's new
    /// ones, unless there were none.
    pub(crate) fn separate_draws(&self, query: &mut Query) -> Result<Option<Program>> {
        if !query.outputs.iter().any(|output| has_draw(&output.value)) {
            return Ok(None);
        }
        let written = std::mem::take(&mut query.outputs);
        let mut pass_up = |part: &Scalar| {
            let stays_in_query = match part.kind() {
                ScalarKind::Parameter(parameter) => !is_draw(parameter),
                ScalarKind::Column(_) => true,
                _ => self.columns.as_subquery(part).is_some(),
            };
            Ok(stays_in_query.then(|| {
                query.outputs.push(Output::hidden(part.clone().settled()));
                Scalar::column(query.outputs.len() - 1, part.data_type().unwrap_or(DataType::Text))
            }))
        };
        let values = written.iter().map(|output| output.value.replace(&mut pass_up));
        Ok(Some(Program::new(values.collect::<Result<Vec<_>>>()?)))
    }

    /// Fails if the plan of a write's rows would itself evaluate a draw for many of them.
    pub(crate) fn refuse_draws_in(parameters: &[Parameter]) -> Result<()> {
        let is_per_row =
            |parameter: &Parameter| is_draw(parameter) && parameter.name().ends_with(PER_ROW);
        if parameters.iter().any(is_per_row) { misplaced() } else { Ok(()) }
    }
}
