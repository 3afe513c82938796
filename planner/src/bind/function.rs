//! Calls of scalar and aggregate functions.

use scrollql_engine::{
    DataType, Field, Function, Operation, Result, Scalar, ScalarKind, Value, bail,
};
use scrollql_operators::AggregateFunction;
use sqlparser::ast::{
    self, DuplicateTreatment, Expr, FunctionArg, FunctionArgExpr, FunctionArguments,
};

use super::expression::{EQUAL, session_variable};
use super::scope::Scope;
use super::{Binder, refuse_any, unsupported};
use crate::SessionVariable;
use crate::logical::{Aggregate, AggregateCall};

struct Arguments<'e> {
    values: Vec<&'e Expr>,
    is_star: bool,
    distinct: bool,
}

fn arguments(function: &ast::Function) -> Result<Arguments<'_>> {
    let ast::Function {
        name: _,
        uses_odbc_syntax,
        parameters,
        args,
        within_group,
        filter,
        null_treatment,
        over,
    } = function;
    refuse_any([
        ("a window function", over.is_some()),
        ("FILTER", filter.is_some()),
        ("WITHIN GROUP", !within_group.is_empty()),
        ("IGNORE or RESPECT NULLS", null_treatment.is_some()),
        ("this form of call", *uses_odbc_syntax || *parameters != FunctionArguments::None),
    ])?;
    let mut arguments = Arguments { values: Vec::new(), is_star: false, distinct: false };
    let list = match args {
        FunctionArguments::None => return Ok(arguments),
        FunctionArguments::List(list) if list.clauses.is_empty() => list,
        _ => return unsupported(format_args!("the argument list {args}")),
    };
    arguments.distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
    for argument in &list.args {
        match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => arguments.values.push(value),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if list.args.len() == 1 => {
                arguments.is_star = true;
            }
            _ => return unsupported(format_args!("the argument {argument}")),
        }
    }
    Ok(arguments)
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: &ast::Function) -> Result<Scalar> {
        let (name, arguments) = (function.name.to_string().to_lowercase(), arguments(function)?);
        if let Some(aggregate) = AggregateFunction::named(&name) {
            return self.aggregate(aggregate, &arguments, &function.to_string());
        }
        if arguments.is_star || arguments.distinct {
            bail!(Invalid, "{name} is not an aggregate, so it takes neither * nor DISTINCT");
        }
        let now = || session_variable(SessionVariable::Now);
        match (name.as_str(), arguments.values.as_slice()) {
            ("coalesce", values) => self.call(Operation::Coalesce, values.iter().copied()),
            ("nullif", [value, other]) => {
                let value = self.expression(value)?;
                let same = Scalar::call(EQUAL, [value.clone(), self.expression(other)?])?;
                Scalar::call(Operation::Case, [same, Scalar::literal(Value::Null), value])
            }
            ("nullif", values) => bail!(Type, "nullif takes 2 arguments, not {}", values.len()),
            ("current_timestamp" | "now", []) => Ok(now()),
            ("current_date", []) => Scalar::call(Operation::Cast(DataType::Date.into()), [now()]),
            (_, values) => self.builtin(&name, values.iter().copied()),
        }
    }

    pub(super) fn builtin<'e>(
        &mut self,
        name: &str,
        arguments: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Scalar> {
        match Function::builtin(name) {
            Some(function) => self.call(Operation::Function(function), arguments),
            None => bail!(UnknownName, "no function named {name}"),
        }
    }

    /// Notes the aggregate for the grouping of the innermost query whose columns it mentions, and
    /// stands for it by its column.
    fn aggregate(
        &mut self,
        function: AggregateFunction,
        arguments: &Arguments,
        text: &str,
    ) -> Result<Scalar> {
        let counts_rows = function == AggregateFunction::Count && !arguments.distinct;
        let argument = match arguments.values.as_slice() {
            [] if arguments.is_star && counts_rows => None,
            [value] => Some(self.expression(value)?),
            _ => bail!(Type, "{function} takes one expression"),
        };
        let mentions = || argument.iter().flat_map(Scalar::columns);
        let has =
            |scope: &Scope| mentions().any(|id| scope.has_column(id) || scope.has_aggregate(id));
        let owner = self.scopes.iter().rposition(has).or(self.scopes.len().checked_sub(1));
        let is_allowed = |scope: &Scope| {
            scope.aggregates.is_some() && !mentions().any(|id| scope.has_aggregate(id))
        };
        let Some(owner) = owner.filter(|owner| is_allowed(&self.scopes[*owner])) else {
            bail!(
                Invalid,
                "{function} is an aggregate, allowed only in SELECT, HAVING and ORDER BY, and not in another"
            );
        };
        let argument = match argument {
            Some(argument) if counts_rows && self.is_never_null(&argument) => None,
            Some(untyped) if untyped.data_type().is_none() => {
                Some(untyped.coerce(DataType::Integer)?)
            }
            argument => argument,
        };
        let data_type = argument.as_ref().and_then(Scalar::data_type).unwrap_or(DataType::Integer);
        let field = Field::new(text, function.result_type(data_type)?);
        let call = AggregateCall { function, argument, distinct: arguments.distinct };
        let aggregates = self.scopes[owner].aggregates.get_or_insert_default();
        let id = aggregates.iter().find(|known| known.call == call).map(|known| known.id);
        let id = id.unwrap_or_else(|| {
            let id = self.columns.add(field, true);
            aggregates.push(Aggregate { id, call });
            id
        });
        Ok(self.columns.scalar(id))
    }

    pub(super) fn is_never_null(&self, value: &Scalar) -> bool {
        match value.kind() {
            ScalarKind::Literal(value) => *value != Value::Null,
            ScalarKind::Column(id) => !self.columns[*id].nullable && !self.is_padded(*id),
            _ => false,
        }
    }
}
