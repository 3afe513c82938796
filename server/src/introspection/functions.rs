//! The functions of `pg_catalog` that the server has. Each gives NULL for an object that does not exist.

use std::sync::Arc;

use scrollql::DataType::{Boolean, Integer, Text};
use scrollql::engine::{Function, Signature};
use scrollql::storage::{TableName, names_match};
use scrollql::{DataType, Database, Error, ErrorKind, FromValue, Result, Value, ValueRef};

use super::definitions;
use super::model::{Model, OWNER, Oid, RelationKind};
use super::tables::MODIFIER_OFFSET;
use crate::lexer::Lexer;
use crate::values::TYPES;

pub(super) struct CatalogFunction {
    pub(super) name: &'static str,
    /// A call may have more, which only say how to lay out the result, and are dropped.
    pub(super) arguments: &'static [DataType],
    result: DataType,
    body: fn(&Model, &[ValueRef<'_>]) -> Result<Value>,
}

const fn function(
    name: &'static str,
    arguments: &'static [DataType],
    result: DataType,
    body: fn(&Model, &[ValueRef<'_>]) -> Result<Value>,
) -> CatalogFunction {
    CatalogFunction { name, arguments, result, body }
}

/// Those that end in `in` and `out` stand for casts, as in `'orders'::regclass` and `oid::regclass::text`.
pub(super) static FUNCTIONS: [CatalogFunction; 14] = [
    function("format_type", &[Integer, Integer], Text, |_, values| {
        Ok(format_type(integer(values[0])?, integer(values[1])?).into())
    }),
    function("pg_get_constraintdef", &[Integer], Text, |model, values| {
        Ok(model
            .constraints
            .get(&integer(values[0])?)
            .map(|constraint| constraint.definition.as_str())
            .into())
    }),
    // Expressions are stored as SQL.
    function("pg_get_expr", &[Text], Text, |_, values| Ok(values[0].into())),
    function("pg_get_indexdef", &[Integer, Integer], Text, |model, values| {
        Ok(index_definition(model, integer(values[0])?, integer(values[1])?).into())
    }),
    function("pg_get_userbyid", &[Integer], Text, |model, values| {
        Ok((integer(values[0])? == OWNER).then_some(model.user.as_str()).into())
    }),
    function("pg_get_viewdef", &[Integer], Text, |model, values| {
        let kind = model.relations.get(&integer(values[0])?).map(|relation| &relation.kind);
        Ok(if let Some(RelationKind::View(view)) = kind { view.sql().into() } else { Value::Null })
    }),
    function("pg_table_is_visible", &[Integer], Boolean, |model, values| {
        Ok(model
            .relations
            .get(&integer(values[0])?)
            .map(|relation| model.is_visible(relation))
            .into())
    }),
    function("regclassin", &[Text], Integer, |model, values| {
        required(values[0], |name| relation_named(model, name))
    }),
    function("regclassout", &[Integer], Text, |model, values| {
        let relation = model.relations.get(&integer(values[0])?);
        Ok(relation.map(|relation| definitions::relation_name(&relation.name)).into())
    }),
    function("regnamespacein", &[Text], Integer, |model, values| {
        required(values[0], |name| {
            model.namespaces.iter().find(|(_, own)| names_match(own, name)).map(|(oid, _)| *oid)
        })
    }),
    function("regtypein", &[Text], Integer, |_, values| required(values[0], type_named)),
    function("regtypeout", &[Integer], Text, |_, values| {
        Ok(format_type(integer(values[0])?, -1).into())
    }),
    function("to_regclass", &[Text], Integer, |model, values| {
        Ok(relation_named(model, text(values[0])?).into())
    }),
    function("to_regtype", &[Text], Integer, |_, values| Ok(type_named(text(values[0])?).into())),
];

pub(super) fn register(database: &Database, model: &Arc<Model>) {
    for own in &FUNCTIONS {
        let model = Arc::clone(model);
        let signature = Signature::new(own.arguments, own.result);
        database.register_function(Function::from_fn(own.name, signature, move |values| {
            (own.body)(&model, values)
        }));
    }
}

fn integer(value: ValueRef<'_>) -> Result<i64> {
    i64::from_value(value)
}

fn text(value: ValueRef<'_>) -> Result<&str> {
    <&str>::from_value(value)
}

/// The OID that is written, or else that of the object that is named.
fn required(written: ValueRef<'_>, find: impl FnOnce(&str) -> Option<Oid>) -> Result<Value> {
    let written = text(written)?;
    let oid = written.parse().ok().or_else(|| find(written));
    oid.map(Value::Integer)
        .ok_or_else(|| Error::new(ErrorKind::UnknownName, format!("{written} does not exist")))
}

fn relation_named(model: &Model, path: &str) -> Option<Oid> {
    let mut lexer = Lexer::new(path);
    let first = lexer.name().ok()?;
    let qualified =
        if lexer.eat(".") { Some(TableName::new(&first, lexer.name().ok()?)) } else { None };
    let found = model.relations.iter().find(|(_, relation)| match &qualified {
        Some(name) => relation.name == *name,
        None => names_match(relation.name.name(), &first) && model.is_visible(relation),
    });
    found.map(|(oid, _)| *oid)
}

fn type_named(name: &str) -> Option<Oid> {
    TYPES
        .iter()
        .find(|own| names_match(own.name, name) || names_match(own.sql_name, name))
        .map(|own| own.oid.into())
}

fn format_type(oid: Oid, modifier: i64) -> Option<String> {
    let own = TYPES.iter().find(|own| Oid::from(own.oid) == oid)?;
    Some(match modifier.saturating_sub(MODIFIER_OFFSET) {
        ..0 => own.sql_name.into(),
        limits if own.data_type == DataType::Decimal => {
            format!("numeric({},{})", limits >> 16, limits & 0xffff)
        }
        characters => format!("{}({characters})", own.sql_name),
    })
}

/// The whole of it for column 0, and otherwise one part of its key, counted from 1.
fn index_definition(model: &Model, oid: Oid, column: i64) -> Option<String> {
    let RelationKind::Index { table, index, .. } = &model.relations.get(&oid)?.kind else {
        return None;
    };
    match usize::try_from(column).ok()? {
        0 => Some(definitions::index(table, index)),
        column => Some(definitions::column(table, index.key().get(column - 1)?.column)),
    }
}
