//! Scalar expressions.

use scrollql_engine::{
    Arithmetic, Comparison, DataType, Operation, Parameter, Result, Scalar, ScalarKind, Value, bail,
};
use sqlparser::ast::{
    self, BinaryOperator, CaseWhen, CastKind, Expr, Ident, InTarget, UnaryOperator,
};

use super::collation::{collation_named, with_collation};
use super::function::builtin;
use super::row_value::row_items;
use super::{Binder, operators, types, unsupported};
use crate::SessionVariable;
use crate::logical::{Output, is_not_null};
use crate::parse::{At, start_of};

const MAX_DEPTH: usize = Scalar::MAX_DEPTH as usize;
pub(super) const EQUAL: Operation = Operation::Compare(Comparison::Equal);

pub(super) fn negated_if(negated: bool, condition: Scalar) -> Result<Scalar> {
    if negated { Scalar::call(Operation::Not, [condition]) } else { Ok(condition) }
}

pub(super) fn operation(operator: &BinaryOperator) -> Result<Operation> {
    use BinaryOperator as B;
    Ok(match operator {
        B::And => Operation::And,
        B::Or => Operation::Or,
        B::Xor => Operation::Xor,
        B::Eq => EQUAL,
        B::NotEq => Operation::Compare(Comparison::NotEqual),
        B::Lt => Operation::Compare(Comparison::Less),
        B::LtEq => Operation::Compare(Comparison::LessOrEqual),
        B::Gt => Operation::Compare(Comparison::Greater),
        B::GtEq => Operation::Compare(Comparison::GreaterOrEqual),
        B::Plus => Operation::Arithmetic(Arithmetic::Add),
        B::Minus => Operation::Arithmetic(Arithmetic::Subtract),
        B::Multiply => Operation::Arithmetic(Arithmetic::Multiply),
        B::Divide => Operation::Arithmetic(Arithmetic::Divide),
        B::Modulo => Operation::Arithmetic(Arithmetic::Remainder),
        B::StringConcat => Operation::Concat,
        _ => return unsupported(format_args!("the operator {operator}")),
    })
}

impl Binder<'_> {
    pub(crate) fn expression(&mut self, expression: &Expr) -> Result<Scalar> {
        if self.expression_depth == MAX_DEPTH {
            bail!(Limit, "an expression may be {MAX_DEPTH} levels deep");
        }
        self.environment.cancel.check()?;
        self.expression_depth += 1;
        let bound = self.dispatch(expression);
        self.expression_depth -= 1;
        bound.at(|| start_of(expression))
    }

    /// The terms of a condition in the named clause.
    pub(super) fn condition(&mut self, clause: &str, condition: &Expr) -> Result<Vec<Scalar>> {
        let bound = self.expression(condition)?.coerce(DataType::Boolean);
        Ok(bound.map_err(|error| error.within(clause)).at(|| start_of(condition))?.into_conjuncts())
    }

    pub(super) fn call<'e>(
        &mut self,
        operation: Operation,
        arguments: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Scalar> {
        let arguments = self.expressions(arguments)?;
        match operation {
            Operation::Compare(_) | Operation::In | Operation::IsDistinctFrom => {
                self.compare(operation, arguments)
            }
            _ => operators::apply(operation, arguments),
        }
    }

    pub(super) fn expressions<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Scalar>> {
        all.into_iter().map(|expression| self.expression(expression)).collect()
    }

    /// A value that no row has a part in, for the named clause. A subquery is run beforehand.
    pub(super) fn constant(&mut self, clause: &str, value: &Expr) -> Result<Scalar> {
        let mut bind = || match self.comparand(value)? {
            value if value.columns().next().is_none() => Ok(value),
            _ => bail!(
                Invalid,
                "{clause} takes a constant, a parameter or a subquery on its own, and no column"
            ),
        };
        bind().at(|| start_of(value))
    }

    pub(super) fn is_never_null(&self, value: &Scalar) -> bool {
        match value.kind() {
            ScalarKind::Literal(value) => *value != Value::Null,
            ScalarKind::Column(id) => !self.columns[*id].nullable && !self.padded.contains(id),
            _ => false,
        }
    }

    /// Kept small, since it is on the stack once for each level of an expression.
    fn dispatch(&mut self, expression: &Expr) -> Result<Scalar> {
        match expression {
            Expr::Nested(inner) => self.expression(inner),
            Expr::BinaryOp { left, op, right } => match operators::function_for(op) {
                Some(function) => self.by_function(left, function, right),
                None => self.binary(left, operation(op)?, right),
            },
            Expr::Identifier(_) | Expr::CompoundIdentifier(_) => {
                self.name(expression).map(|named| named.value)
            }
            Expr::Value(value) => self.value(&value.value),
            Expr::UnaryOp { op, expr } => self.unary(op, expr),
            Expr::Function(function) => self.function(function),
            Expr::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            _ => self.conversion(expression),
        }
    }

    fn by_function(
        &mut self,
        left: &Expr,
        function: fn(Scalar, Scalar) -> Result<Scalar>,
        right: &Expr,
    ) -> Result<Scalar> {
        function(self.expression(left)?, self.expression(right)?)
    }

    fn binary(&mut self, left: &Expr, operation: Operation, right: &Expr) -> Result<Scalar> {
        match operation {
            Operation::Compare(comparison) if row_items(left).is_some() => {
                self.row_comparison(left, comparison, right)
            }
            Operation::Compare(comparison) if row_items(right).is_some() => {
                self.row_comparison(right, comparison.mirrored(), left)
            }
            _ => self.call(operation, [left, right]),
        }
    }

    fn conversion(&mut self, expression: &Expr) -> Result<Scalar> {
        match expression {
            Expr::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                data_type,
                format: None,
            } => self.call(Operation::Cast(types::column_type(data_type)?), [&**expr]),
            Expr::AtTimeZone { timestamp, time_zone } => self.at_time_zone(timestamp, time_zone),
            Expr::Collate { expr, collation } => {
                with_collation(self.expression(expr)?, collation_named(collation)?.name())
            }
            Expr::TypedString(typed) => {
                let target = Operation::Cast(types::column_type(&typed.data_type)?);
                Scalar::call(target, [self.value(&typed.value.value)?])
            }
            _ => self.special_form(expression)?.map_or_else(|| self.predicate(expression), Ok),
        }
    }

    fn predicate(&mut self, expression: &Expr) -> Result<Scalar> {
        let mut differs_from = |operand: &Expr, truth: Option<bool>| {
            let operand = self.expression(operand)?.coerce(DataType::Boolean)?;
            Scalar::call(Operation::IsDistinctFrom, [operand, Scalar::literal(truth)])
        };
        let (negated, condition) = match expression {
            Expr::IsTrue(operand) => (true, differs_from(operand, Some(true))),
            Expr::IsNotTrue(operand) => (false, differs_from(operand, Some(true))),
            Expr::IsFalse(operand) => (true, differs_from(operand, Some(false))),
            Expr::IsNotFalse(operand) => (false, differs_from(operand, Some(false))),
            Expr::IsUnknown(operand) => (true, differs_from(operand, None)),
            Expr::IsNotUnknown(operand) => (false, differs_from(operand, None)),
            Expr::IsNull(operand) => (false, self.call(Operation::IsNull, [&**operand])),
            Expr::IsNotNull(operand) => (true, self.call(Operation::IsNull, [&**operand])),
            Expr::IsDistinctFrom(a, b) => (false, self.call(Operation::IsDistinctFrom, [&**a, b])),
            Expr::IsNotDistinctFrom(a, b) => (false, self.sameness(a, b)),
            Expr::In { expr, target, negated, global: false } if row_items(expr).is_some() => {
                match target {
                    InTarget::List(list) => (*negated, self.row_in_list(expr, list)),
                    InTarget::Subquery(query) => (*negated, self.row_in_query(expr, query)),
                    _ => return refuse(expression),
                }
            }
            Expr::In { expr, target: InTarget::List(list), negated, global: false } => {
                (*negated, self.call(Operation::In, std::iter::once(&**expr).chain(list)))
            }
            Expr::Between { expr, negated, low, high } => (*negated, self.between(expr, low, high)),
            Expr::Like { negated, any: false, expr, pattern, escape_char } => {
                let arguments = [&**expr, pattern].into_iter().chain(escape_char.as_deref());
                (*negated, self.call(Operation::Like, arguments))
            }
            Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                let arguments = [&**expr, pattern].into_iter().chain(escape_char.as_deref());
                (*negated, self.call(Operation::ILike, arguments))
            }
            _ => return self.subquery(expression)?.map_or_else(|| refuse(expression), Ok),
        };
        negated_if(negated, condition?)
    }

    /// What an identifier stands for, and its name as that was declared.
    pub(super) fn name(&mut self, identifier: &Expr) -> Result<Output> {
        let parts: Vec<&Ident> = match identifier {
            Expr::CompoundIdentifier(parts) => parts.iter().collect(),
            Expr::Identifier(name) => vec![name],
            _ => Vec::new(),
        };
        let Some((name, qualifier)) = parts.split_last() else { return unsupported(identifier) };
        if name.quote_style.is_some() || !name.value.starts_with('@') {
            let column = self.resolve_column(qualifier, name)?;
            self.column_names
                .iter_mut()
                .for_each(|all| all.extend(column.value.as_column().map(|id| (name.span, id))));
            return Ok(column);
        }
        match SessionVariable::named(&name.value) {
            Some(variable) if qualifier.is_empty() => {
                Ok(Output { name: name.value.clone(), value: session_variable(variable) })
            }
            _ => unsupported(format_args!("the variable {name}")),
        }
    }

    fn value(&self, value: &ast::Value) -> Result<Scalar> {
        let ast::Value::Placeholder(text) = value else {
            return types::literal(value).map(Scalar::literal);
        };
        let parameter = Parameter::named(text.trim_start_matches(':'));
        let data_type = match self
            .parameter_types
            .iter()
            .find(|(declared_for, _)| *declared_for == parameter)
        {
            Some((_, declared)) => Some(*declared),
            None => self.environment.bindings.get(&parameter).and_then(|given| given.data_type()),
        };
        Ok(Scalar::parameter(parameter, data_type))
    }

    fn unary(&mut self, operator: &UnaryOperator, operand: &Expr) -> Result<Scalar> {
        match (operator, operand) {
            // Read as one number, because the least integer has no positive twin.
            (UnaryOperator::Minus, Expr::Value(value))
                if let ast::Value::Number(digits, false) = &value.value =>
            {
                types::number(&format!("-{digits}")).map(Scalar::literal)
            }
            (UnaryOperator::Minus, _) => self.call(Operation::Negate, [operand]),
            (UnaryOperator::Not, _) => self.call(Operation::Not, [operand]),
            (UnaryOperator::BitwiseNot, _) => builtin("bitnot", vec![self.expression(operand)?]),
            (UnaryOperator::Plus, _) => match self.expression(operand)? {
                bound
                    if bound.data_type().is_none_or(|data_type| {
                        data_type.is_numeric() || data_type == DataType::Interval
                    }) =>
                {
                    Ok(bound)
                }
                _ => bail!(Type, "in `+`: expected a number"),
            },
            _ => unsupported(format_args!("the operator {operator}")),
        }
    }

    /// `IS NOT DISTINCT FROM`. Where one side is never NULL it is an equality, which an index or a
    /// hash table can answer.
    fn sameness(&mut self, a: &Expr, b: &Expr) -> Result<Scalar> {
        let sides = [self.expression(a)?, self.expression(b)?];
        let nullable: Vec<_> = sides.iter().filter(|side| !self.is_never_null(side)).collect();
        match nullable[..] {
            [] => self.compare(EQUAL, sides),
            [only] if only.as_column().is_some() => {
                let has_value = is_not_null(only.clone())?;
                Scalar::call(Operation::And, [self.compare(EQUAL, sides)?, has_value])
            }
            _ => negated_if(true, self.compare(Operation::IsDistinctFrom, sides)?),
        }
    }

    fn between(&mut self, operand: &Expr, low: &Expr, high: &Expr) -> Result<Scalar> {
        let operand = self.row(operand)?;
        let mut bound = |comparison, limit| {
            let limit = self.row(limit)?;
            self.compare_rows(&operand, comparison, &limit)
        };
        let bounds =
            [bound(Comparison::GreaterOrEqual, low)?, bound(Comparison::LessOrEqual, high)?];
        Scalar::call(Operation::And, bounds)
    }

    fn case(
        &mut self,
        operand: Option<&Expr>,
        arms: &[CaseWhen],
        otherwise: Option<&Expr>,
    ) -> Result<Scalar> {
        let operand = operand.map(|operand| self.expression(operand)).transpose()?;
        let mut arguments = Vec::new();
        for CaseWhen { condition, result } in arms {
            let condition = self.expression(condition)?;
            arguments.push(match &operand {
                Some(operand) => self.compare(EQUAL, [operand.clone(), condition])?,
                None => condition,
            });
            arguments.push(self.expression(result)?);
        }
        arguments.push(otherwise.map_or(Ok(Scalar::literal(Value::Null)), |e| self.expression(e))?);
        Scalar::call(Operation::Case, arguments)
    }
}

pub(super) fn session_variable(variable: SessionVariable) -> Scalar {
    Scalar::parameter(Parameter::named(variable.name()), Some(variable.data_type()))
}

fn refuse(expression: &Expr) -> Result<Scalar> {
    match expression {
        Expr::Tuple(_) => unsupported("a row value outside =, <>, <, <=, >, >=, BETWEEN or IN"),
        Expr::Interval(_) => unsupported("INTERVAL with TO or a precision"),
        _ => {
            let text: String = expression.to_string().chars().take(60).collect();
            unsupported(format_args!("the expression {text}"))
        }
    }
}
