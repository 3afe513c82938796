//! Calls of functions.

use scrollql_engine::storage::Interval;
use scrollql_engine::{
    Arithmetic, DataType, Error, Function, Operation, Result, Scalar, Value, bail,
};
use scrollql_operators::{AggregateFunction, WindowFunction};
use sqlparser::ast::{
    self, CeilFloorKind, DateTimeField, DuplicateTreatment, Expr, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, OrderByExpr, TrimWhereField,
};

use super::expression::{EQUAL, session_variable};
use super::operators::unquoted;
use super::{Binder, refuse_any, unsupported};
use crate::SessionVariable;
use crate::extensions::Callable;
use crate::logical::all_of;

/// The functions that EXTRACT and `date_part` can name.
const FIELDS: &str =
    "century day decade dow doy epoch hour isodow isoyear minute month quarter second week year";

#[derive(Default)]
pub(super) struct Arguments<'e> {
    pub(super) values: Vec<&'e Expr>,
    pub(super) is_star: bool,
    pub(super) distinct: bool,
    pub(super) order: &'e [OrderByExpr],
    pub(super) filter: Option<&'e Expr>,
}

impl<'e> Arguments<'e> {
    fn of(function: &'e ast::Function) -> Result<Self> {
        let ast::Function {
            name: _,
            uses_odbc_syntax,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over: _,
        } = function;
        refuse_any([
            ("IGNORE or RESPECT NULLS", null_treatment.is_some()),
            ("this form of call", *uses_odbc_syntax || *parameters != FunctionArguments::None),
        ])?;
        let mut arguments =
            Self { order: within_group, filter: filter.as_deref(), ..Self::default() };
        let list = match args {
            FunctionArguments::None => return Ok(arguments),
            FunctionArguments::List(list) => list,
            FunctionArguments::Subquery(_) => {
                return unsupported(format_args!("the argument list {args}"));
            }
        };
        for clause in &list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(keys) if arguments.order.is_empty() => {
                    arguments.order = keys
                }
                _ => return unsupported(format_args!("{clause} in a call")),
            }
        }
        arguments.distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        arguments.is_star = list.args == [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)];
        if !arguments.is_star {
            arguments.values = expressions_of(&list.args)?;
        }
        Ok(arguments)
    }

    fn is_plain(&self) -> bool {
        !self.is_star && !self.distinct && self.order.is_empty() && self.filter.is_none()
    }
}

pub(super) fn expressions_of(arguments: &[FunctionArg]) -> Result<Vec<&Expr>> {
    let expression = |argument| match argument {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref value)) => Ok(value),
        _ => unsupported(format_args!("the argument {argument}")),
    };
    arguments.iter().map(expression).collect()
}

/// The arguments of a call that has nothing else.
pub(super) fn plain_arguments(call: &ast::Function) -> Option<Vec<&Expr>> {
    Arguments::of(call)
        .ok()
        .filter(|arguments| arguments.is_plain() && call.over.is_none())
        .map(|arguments| arguments.values)
}

/// An aggregate skips the rows whose first argument is NULL, and so FILTER makes it that.
pub(super) fn filtered(mut arguments: Vec<Scalar>, filter: Option<Scalar>) -> Result<Vec<Scalar>> {
    if let Some(filter) = filter {
        let value = arguments.first().cloned().unwrap_or(Scalar::literal(true));
        let null =
            Scalar::literal(Value::Null).coerce(value.data_type().unwrap_or(DataType::Text))?;
        arguments.splice(
            ..arguments.len().min(1),
            [Scalar::call(Operation::Case, [filter, value, null])?],
        );
    }
    Ok(arguments)
}

pub(super) fn builtin(name: &str, arguments: Vec<Scalar>) -> Result<Scalar> {
    match Function::builtin(name) {
        Some(function) => Scalar::call(Operation::Function(function), arguments),
        None => Err(no_function("function", name)),
    }
}

fn no_function(kind: &str, name: &str) -> Error {
    if let Some(ours) = crate::spellings::of_function(name) {
        return Error::unknown(format!("no {kind} named {name}; use {ours}"))
            .with_sql_state("42883");
    }
    let known = (Function::builtin_names().map(String::from))
        .chain(AggregateFunction::builtins().map(|function| function.name().into()))
        .chain(["coalesce", "dense_rank", "nullif", "row_number"].map(String::from));
    Error::unknown(format!("no {kind} named {name}"))
        .with_sql_state("42883")
        .suggesting(name, known)
}

/// A field or a unit, written as a word or in quotes.
fn word(written: &dyn ToString) -> String {
    written.to_string().trim_matches('\'').to_lowercase()
}

/// A field or a unit of one of T-SQL's functions, which have short names for them.
fn date_part(written: &Expr) -> String {
    const SHORT: [&str; 8] = [
        "year yy yyyy",
        "quarter qq q",
        "month mm m",
        "week wk ww",
        "day dd d",
        "hour hh",
        "minute mi n",
        "second ss s",
    ];
    let name = word(written);
    let names = SHORT.iter().find(|names| names.split(' ').any(|text| text == name));
    names.and_then(|names| names.split(' ').next()).map_or(name, String::from)
}

fn unit(name: &str) -> Result<Interval> {
    Interval::unit(name).map_or_else(|| bail!(UnknownName, "no unit of time named {name}"), Ok)
}

/// Quoted text is a number here.
fn times(count: Scalar, unit: Interval) -> Result<Scalar> {
    Scalar::call(Operation::Arithmetic(Arithmetic::Multiply), [Scalar::literal(unit), count])
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: &ast::Function) -> Result<Scalar> {
        let name = function.name.to_string().to_lowercase();
        let arguments = Arguments::of(function)?;
        let known = self
            .extensions
            .function(&name)
            .or_else(|| AggregateFunction::named(&name).map(Callable::Aggregate));
        match (known, &function.over) {
            (Some(Callable::Aggregate(own)), None) => {
                self.aggregate(own, &arguments, &function.to_string())
            }
            (Some(Callable::Aggregate(own)), Some(over)) => self.window_call(
                WindowFunction::Aggregate(own),
                &arguments,
                over,
                &function.to_string(),
            ),
            (None, over) if let Some(own) = WindowFunction::named(&name) => match over {
                Some(over) => self.window_call(own, &arguments, over, &function.to_string()),
                None => bail!(Invalid, "{name} is a window function, and needs OVER"),
            },
            (None, over)
                if (over.is_some() || !arguments.is_plain())
                    && Function::builtin(&name).is_none() =>
            {
                Err(no_function("aggregate or window function", &name))
            }
            (_, over) if over.is_some() || !arguments.is_plain() => {
                bail!(
                    Invalid,
                    "{name} is not an aggregate, so it takes no *, DISTINCT, ORDER BY, FILTER or OVER"
                )
            }
            (Some(Callable::Scalar(own)), _) => {
                self.call(Operation::Function(own), arguments.values)
            }
            (None, _) => self.scalar_function(&name, &arguments.values),
        }
    }

    pub(super) fn filter(&mut self, condition: &Expr) -> Result<Scalar> {
        all_of(self.condition("FILTER", condition)?)
    }

    /// The functions that are other expressions in disguise, and then the built-in ones.
    fn scalar_function(&mut self, name: &str, arguments: &[&Expr]) -> Result<Scalar> {
        let now = || session_variable(SessionVariable::Now);
        match (name, arguments) {
            ("coalesce", _) | ("ifnull" | "isnull", [_, _]) => {
                self.call(Operation::Coalesce, arguments.iter().copied())
            }
            ("iif", [_, _, _]) => self.call(Operation::Case, arguments.iter().copied()),
            ("nullif", [value, other]) => {
                let value = self.expression(value)?;
                let sides = [value.clone(), self.expression(other)?];
                let same = self.compare(EQUAL, sides)?;
                Scalar::call(Operation::Case, [same, Scalar::literal(Value::Null), value])
            }
            ("least" | "greatest", _) => {
                let values = self.expressions(arguments.iter().copied())?;
                self.extreme(values, |_, values| builtin(name, values))
            }
            ("current_timestamp" | "localtimestamp" | "now" | "getdate", []) => Ok(now()),
            ("current_date", []) => Scalar::call(Operation::Cast(DataType::Date.into()), [now()]),
            ("random" | "rand", []) => self.new_draw(DataType::Double),
            ("gen_random_uuid" | "uuidv4" | "newid", []) => self.new_draw(DataType::Uuid),
            ("current_time" | "localtime", []) => {
                Scalar::call(Operation::Cast(DataType::Time.into()), [now()])
            }
            ("timezone", [zone, moment]) => self.at_time_zone(moment, zone),
            ("json_extract_path" | "jsonb_extract_path", [json, keys @ ..]) => {
                self.json_path(json, keys)
            }
            ("json_extract_path_text" | "jsonb_extract_path_text", [json, keys @ ..]) => {
                unquoted(self.json_path(json, keys)?)
            }
            ("date", [moment]) => {
                let moment = Scalar::call(
                    Operation::Cast(DataType::Timestamp.into()),
                    [self.expression(moment)?],
                )?;
                Scalar::call(Operation::Cast(DataType::Date.into()), [moment])
            }
            ("date_part" | "datepart", [field, moment]) => self.extract(&date_part(field), moment),
            ("dateadd", [name, count, moment]) => {
                let unit = unit(&date_part(name))?;
                let moment = self.expression(moment)?;
                let stays_date =
                    moment.data_type() == Some(DataType::Date) && unit.microseconds() == 0;
                let wide = moment.data_type().filter(|own| *own == DataType::TimestampTz);
                let sum = Scalar::call(
                    Operation::Arithmetic(Arithmetic::Add),
                    [
                        moment.coerce(wide.unwrap_or(DataType::Timestamp))?,
                        times(self.expression(count)?, unit)?,
                    ],
                )?;
                if stays_date {
                    Scalar::call(Operation::Cast(DataType::Date.into()), [sum])
                } else {
                    Ok(sum)
                }
            }
            ("datediff", [name, from, to]) => {
                unit(&date_part(name))?;
                builtin(
                    "datediff",
                    vec![
                        Scalar::literal(date_part(name)),
                        self.expression(from)?,
                        self.expression(to)?,
                    ],
                )
            }
            (
                "nullif" | "ifnull" | "isnull" | "iif" | "date" | "date_part" | "datepart"
                | "dateadd" | "now" | "getdate",
                _,
            ) => {
                bail!(Type, "{name} cannot take {} arguments", arguments.len())
            }
            ("convert" | "try_convert", _) => unsupported(format_args!("{name}, unlike CAST,")),
            ("generate_series", _) => {
                bail!(Invalid, "generate_series is a table, and belongs in FROM")
            }
            _ => self.builtin(name, arguments.iter().copied()),
        }
    }

    fn builtin<'e>(
        &mut self,
        name: &str,
        arguments: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Scalar> {
        builtin(name, self.expressions(arguments)?)
    }

    fn json_path(&mut self, json: &Expr, keys: &[&Expr]) -> Result<Scalar> {
        let json = self.expression(json)?;
        let path = self.builtin("json_build_array", keys.iter().copied())?;
        builtin(
            "json_get_path",
            vec![json, Scalar::call(Operation::Cast(DataType::Text.into()), [path])?],
        )
    }

    fn extract(&mut self, field: &str, moment: &Expr) -> Result<Scalar> {
        match FIELDS
            .split(' ')
            .find(|text| *text == field || Some(*text) == field.strip_suffix('s'))
        {
            Some(field) => self.builtin(field, [moment]),
            None => bail!(
                UnknownName,
                "no field named {field}; there are {}",
                FIELDS.replace(' ', ", ")
            ),
        }
    }

    /// The functions with a syntax of their own. Gives `None` for an expression of any other kind.
    pub(super) fn special_form(&mut self, expression: &Expr) -> Result<Option<Scalar>> {
        const WHOLE: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        Ok(Some(match expression {
            Expr::Substring { expr, substring_from, substring_for, .. } => {
                let start = substring_from
                    .as_ref()
                    .map_or(Ok(Scalar::literal(1)), |start| self.expression(start))?;
                builtin(
                    "substr",
                    [
                        vec![self.expression(expr)?, start],
                        self.expressions(substring_for.as_deref())?,
                    ]
                    .concat(),
                )?
            }
            Expr::Trim { expr, trim_where, trim_what, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "trim",
                };
                self.builtin(
                    name,
                    [&**expr]
                        .into_iter()
                        .chain(trim_what.as_deref())
                        .chain(trim_characters.iter().flatten()),
                )?
            }
            Expr::Position { expr, r#in } => self.builtin("strpos", [&**r#in, expr])?,
            Expr::Ceil { expr, field } if *field == WHOLE => self.builtin("ceil", [&**expr])?,
            Expr::Floor { expr, field } if *field == WHOLE => self.builtin("floor", [&**expr])?,
            Expr::Extract { field, expr, .. } => self.extract(&word(field), expr)?,
            Expr::Interval(ast::Interval {
                value,
                leading_field,
                leading_precision,
                last_field: None,
                fractional_seconds_precision: None,
            }) => match leading_field {
                // As in PostgreSQL, this precision is the number of decimal places.
                Some(DateTimeField::Second) if let Some(places) = leading_precision => {
                    let seconds = self.expression(value)?.coerce(DataType::Decimal)?;
                    let places =
                        Scalar::literal(i64::try_from(*places).map_or(6, |number| number.min(6)));
                    times(builtin("round", vec![seconds, places])?, unit("second")?)?
                }
                Some(name) => times(self.expression(value)?, unit(&word(name))?)?,
                None => self.call(Operation::Cast(DataType::Interval.into()), [&**value])?,
            },
            _ => return Ok(None),
        }))
    }
}
