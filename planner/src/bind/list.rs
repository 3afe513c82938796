//! `ANY` and `ALL` of a list: of `ARRAY[...]`, or of one value that holds a JSON or a PostgreSQL array.

use scrollql_engine::{
    Arithmetic, Comparison, DataType, Operation, Result, Scalar, ScalarKind, Value, ValueRef,
};
use sqlparser::ast::Expr;

use super::function::{builtin, plain_arguments};
use super::operators::unquoted;
use super::query::without_parentheses;
use super::{Binder, types};
use crate::logical::{Output, Query, any_of};
use crate::parse::ARRAY;

impl Binder<'_> {
    /// Whether a value compares so with any item of a list.
    pub(super) fn any_of_list(
        &mut self,
        needle: Scalar,
        comparison: Comparison,
        list: &Expr,
    ) -> Result<Scalar> {
        let (list, cast) = match without_parentheses(list) {
            Expr::Cast { expr, data_type, format: None, .. } => {
                let cast = types::column_type(data_type)?.data_type();
                if cast == DataType::Json {
                    (list, None)
                } else {
                    (without_parentheses(expr), Some(cast))
                }
            }
            plain => (plain, None),
        };
        if let Expr::Function(call) = list
            && call.name.to_string() == ARRAY
        {
            let items = self.expressions(plain_arguments(call).unwrap_or_default())?;
            let convert = |item| {
                cast.into_iter()
                    .try_fold(item, |item, to| Scalar::call(Operation::Cast(to.into()), [item]))
            };
            let items = items.into_iter().map(convert).collect::<Result<_>>()?;
            return self.any_of_items(needle, comparison, items);
        }
        let item_type = cast
            .filter(|cast| *cast != DataType::Text)
            .or(needle.data_type())
            .unwrap_or(DataType::Text);
        let list = self.expression(list)?.settled();
        let known = match list.kind() {
            ScalarKind::Literal(value) => Some(value.clone()),
            ScalarKind::Parameter(parameter) => {
                self.list_parameters.push((parameter.clone(), item_type));
                let given = self
                    .environment
                    .bindings
                    .get(parameter)
                    .filter(|_| self.environment.has_final_bindings);
                given.map(Value::from)
            }
            _ => None,
        };
        match known {
            Some(value) => self.any_of_known(needle, comparison, &list, &value, item_type),
            None => self.any_of_unknown(needle, comparison, list, item_type),
        }
    }

    /// The items become constants, so that an index is searched for them as for those of an IN.
    fn any_of_known(
        &mut self,
        needle: Scalar,
        comparison: Comparison,
        list: &Scalar,
        value: &Value,
        item_type: DataType,
    ) -> Result<Scalar> {
        let is_other = Scalar::call(
            Operation::IsDistinctFrom,
            [list.clone(), Scalar::literal(value.clone())],
        )?;
        self.assumptions.push(Scalar::call(Operation::Not, [is_other])?);
        if *value == Value::Null {
            return Scalar::literal(Value::Null).coerce(DataType::Boolean);
        }
        let item = |text: Option<String>| {
            Scalar::literal(text.as_deref().map_or(ValueRef::Null, ValueRef::Text).cast(item_type)?)
                .coerce(item_type)
        };
        let items = value.as_ref().list_items()?.into_iter().map(item).collect::<Result<_>>()?;
        self.any_of_items(needle, comparison, items)
    }

    fn any_of_items(
        &mut self,
        needle: Scalar,
        comparison: Comparison,
        items: Vec<Scalar>,
    ) -> Result<Scalar> {
        if comparison == Comparison::Equal {
            return self.compare(Operation::In, [vec![needle], items].concat());
        }
        let compare = |item| self.compare(Operation::Compare(comparison), [needle.clone(), item]);
        any_of(items.into_iter().map(compare).collect::<Result<Vec<_>>>()?)
    }

    /// `needle op ANY (SELECT list ->> n FROM generate_series(0, json_array_length(list) - 1) AS n)`
    fn any_of_unknown(
        &mut self,
        needle: Scalar,
        comparison: Comparison,
        list: Scalar,
        item_type: DataType,
    ) -> Result<Scalar> {
        let list = builtin("json_list", vec![list])?;
        let nested = self.made_nested(|binder| {
            let length = builtin("json_array_length", vec![list.clone()])?;
            let last = Scalar::call(
                Operation::Arithmetic(Arithmetic::Subtract),
                [length, Scalar::literal(1)],
            )?;
            let positions = binder.series_source([Scalar::literal(0), last, Scalar::literal(1)])?;
            let text = unquoted(builtin(
                "json_get",
                vec![list.clone(), binder.columns.scalar(positions.id(0))],
            )?)?;
            let item = Scalar::call(Operation::Cast(item_type.into()), [text])?;
            Ok(Query {
                sources: vec![positions],
                outputs: vec![Output::hidden(item)],
                ..Query::default()
            })
        })?;
        let unknown = Scalar::literal(Value::Null).coerce(DataType::Boolean)?;
        let is_absent = Scalar::call(Operation::IsNull, [list])?;
        Scalar::call(Operation::Case, [is_absent, unknown, self.any(needle, comparison, nested)?])
    }
}
