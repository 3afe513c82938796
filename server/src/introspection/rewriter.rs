//! From PostgreSQL's dialect to the engine's, for the syntax that clients use on `pg_catalog`.

use std::ops::ControlFlow;

use scrollql::storage::{Catalog, TableName};
use sqlparser::ast::{
    BinaryOperator, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
    Ident, ObjectName, Query, Select, SelectItem, Value, VisitorMut, visit_expressions,
    visit_relations,
};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;

use super::Facts;
use super::functions::FUNCTIONS;
use super::tables::{CatalogTable, TABLES};
use crate::failure::{Failure, Result, fail};
use crate::lexer::quote_text;
use crate::settings::VERSION;

const SCHEMA: &str = "pg_catalog";
/// Those that the standard writes with no parentheses.
const BARE_FACTS: [&str; 4] = ["current_catalog", "current_schema", "current_user", "session_user"];
const CALLED_FACTS: [&str; 4] =
    ["current_database", "current_setting", "pg_backend_pid", "version"];

/// Whether a word may be the name of something that the connection or `pg_catalog` has.
pub(super) fn names_a_fact(word: &str) -> bool {
    let mut names = BARE_FACTS
        .into_iter()
        .chain(CALLED_FACTS)
        .chain(FUNCTIONS.iter().map(|function| function.name));
    names.any(|name| name.eq_ignore_ascii_case(word)) || word.eq_ignore_ascii_case("regclass")
}

pub(super) fn is_needed(query: &Query, catalog: &Catalog) -> bool {
    let stop_if =
        |is_found| if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    let is_special = |value: &Expr| match value {
        Expr::Function(function) if function.name.0.len() > 1 => true,
        _ => {
            function_name(value).is_some_and(|name| names_a_fact(&name))
                || object_kind(value).is_some()
        }
    };
    visit_relations(query, |name| stop_if(catalog_table_name(name, catalog).is_some())).is_break()
        || visit_expressions(query, |value| stop_if(is_special(value))).is_break()
}

fn parts(name: &ObjectName) -> Vec<String> {
    name.0.iter().filter_map(|part| Some(part.as_ident()?.value.to_lowercase())).collect()
}

/// The last part of a name that is in `pg_catalog` or in no schema.
fn unqualified(name: &ObjectName) -> Option<String> {
    match &parts(name)[..] {
        [name] => Some(name.clone()),
        [schema, name] if schema == SCHEMA => Some(name.clone()),
        _ => None,
    }
}

/// A table of the database's own keeps its name, even if that begins with `pg_`.
pub(super) fn catalog_table_name(name: &ObjectName, catalog: &Catalog) -> Option<String> {
    let is_taken = |own: &str| {
        let temporary = TableName::new(TableName::TEMPORARY_SCHEMA, own);
        catalog.table(own).is_ok() || catalog.view(own).is_ok() || catalog.has_table(&temporary)
    };
    unqualified(name).filter(|own| name.0.len() > 1 || (own.starts_with("pg_") && !is_taken(own)))
}

pub(super) fn function_name(value: &Expr) -> Option<String> {
    match value {
        Expr::Function(function) => unqualified(&function.name),
        Expr::Identifier(Ident { value, quote_style: None, .. }) => {
            Some(value.to_lowercase()).filter(|name| BARE_FACTS.contains(&name.as_str()))
        }
        _ => None,
    }
}

/// What PostgreSQL calls a column that has no alias.
pub(super) fn column_name(value: &Expr) -> Option<String> {
    match value {
        Expr::Identifier(name) => Some(name.value.clone()),
        Expr::CompoundIdentifier(path) => path.last().map(|name| name.value.clone()),
        Expr::Cast { expr, .. } => column_name(expr),
        _ => function_name(value),
    }
}

fn type_name(data_type: &DataType) -> String {
    data_type.to_string().to_lowercase().trim_start_matches("pg_catalog.").into()
}

/// For a cast to a type whose values are OIDs that are written as names: that type, and what is cast.
fn object_kind(value: &Expr) -> Option<(String, &Expr)> {
    let Expr::Cast { expr, data_type, .. } = value else { return None };
    Some((type_name(data_type), &**expr))
        .filter(|(name, _)| ["regclass", "regtype", "regnamespace"].contains(&name.as_str()))
}

fn expression(sql: &str) -> Result<Expr> {
    match Parser::new(&PostgreSqlDialect {})
        .try_with_sql(sql)
        .and_then(|mut parser| parser.parse_expr())
    {
        Ok(parsed) => Ok(parsed),
        Err(error) => fail!(SYNTAX_ERROR, "{error}"),
    }
}

/// Turns a cast to such a type into the name that it is written as.
fn write_as_name(value: &mut Expr) -> Result<()> {
    if let Some((kind, _)) = object_kind(value) {
        *value = expression(&format!("{kind}out({value})"))?;
    }
    Ok(())
}

fn flow(outcome: Result<()>) -> ControlFlow<Failure> {
    outcome.err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
}

pub(super) struct Rewriter<'r> {
    facts: &'r Facts<'r>,
    catalog: &'r Catalog,
    pub(super) catalog_tables: Vec<&'static CatalogTable>,
    pub(super) other_tables: Vec<TableName>,
    calls_catalog_function: bool,
}

impl<'r> Rewriter<'r> {
    pub(super) fn new(facts: &'r Facts<'r>, catalog: &'r Catalog) -> Self {
        Self {
            facts,
            catalog,
            catalog_tables: Vec::new(),
            other_tables: Vec::new(),
            calls_catalog_function: false,
        }
    }

    pub(super) fn needs_catalog(&self) -> bool {
        self.calls_catalog_function || !self.catalog_tables.is_empty()
    }

    fn relation(&mut self, name: &mut ObjectName) -> Result<()> {
        let Some(own) = catalog_table_name(name, self.catalog) else {
            match &parts(name)[..] {
                [table] => self.other_tables.push(table.as_str().into()),
                [.., schema, table] => self.other_tables.push(TableName::new(schema, table)),
                [] => {}
            }
            return Ok(());
        };
        match TABLES.iter().find(|table| table.name == own) {
            Some(table) if self.catalog_tables.iter().any(|known| known.name == table.name) => {}
            Some(table) => self.catalog_tables.push(table),
            None if own == "generate_series" => {}
            None => fail!(FEATURE_NOT_SUPPORTED, "{SCHEMA}.{own} is not supported"),
        }
        *name = Ident::new(own).into();
        Ok(())
    }

    /// The operands have yet to be rewritten, and are visited after this.
    fn expression(&mut self, value: &mut Expr) -> Result<()> {
        if let Some((kind, operand)) = object_kind(value) {
            *value = expression(&format!("{kind}in(CAST({operand} AS TEXT))"))?;
        }
        if let Some(fact) = self.fact(value)? {
            *value = expression(&fact)?;
        }
        match value {
            Expr::Function(function) => self.call(function)?,
            Expr::CompoundIdentifier(path) if path.len() > 2 && path[0].value == SCHEMA => {
                drop(path.remove(0))
            }
            Expr::Collate { expr, collation }
                if unqualified(collation).is_some_and(|name| name == "default") =>
            {
                *value = expression(&format!("({expr})"))?;
            }
            Expr::BinaryOp { op, .. } => {
                if let BinaryOperator::PGCustomBinaryOperator(path) = op {
                    *op = BinaryOperator::Custom(path.pop().unwrap_or_default());
                }
            }
            Expr::Cast { expr, data_type, .. } => match type_name(data_type).as_str() {
                "oid" | "int2" | "int4" | "int8" => *data_type = DataType::BigInt(None),
                "text" | "name" | "\"char\"" => {
                    *data_type = DataType::Text;
                    write_as_name(expr)?;
                }
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn call(&mut self, function: &mut Function) -> Result<()> {
        let Some(name) = unqualified(&function.name) else { return Ok(()) };
        if let Some(own) = FUNCTIONS.iter().find(|own| own.name == name) {
            self.calls_catalog_function = true;
            if let FunctionArguments::List(list) = &mut function.args {
                list.args.truncate(own.arguments.len());
                if name == "pg_get_indexdef" && list.args.len() == 1 {
                    list.args.push(FunctionArg::Unnamed(FunctionArgExpr::Expr(expression("0")?)));
                }
            }
        } else if name.starts_with("pg_") {
            fail!(FEATURE_NOT_SUPPORTED, "{SCHEMA}.{name}() is not supported");
        }
        function.name = Ident::new(name).into();
        Ok(())
    }

    /// The literal for a function that tells of the connection.
    fn fact(&self, value: &Expr) -> Result<Option<String>> {
        let Facts { session, settings, user, database, process_id } = *self.facts;
        let text = match function_name(value).as_deref() {
            Some("pg_backend_pid") => return Ok(Some(process_id.to_string())),
            Some("version") => &format!("PostgreSQL {VERSION}"),
            Some("current_schema") => TableName::DEFAULT_SCHEMA,
            Some("current_user" | "session_user") => user,
            Some("current_database" | "current_catalog") => database,
            Some("current_setting") => match sole_text_argument(value) {
                Some(name) => settings.show(name, session)?.1,
                None => fail!(FEATURE_NOT_SUPPORTED, "current_setting takes only a name in quotes"),
            },
            _ => return Ok(None),
        };
        Ok(Some(format!("CAST({} AS TEXT)", quote_text(text))))
    }
}

fn sole_text_argument(call: &Expr) -> Option<&str> {
    if let Expr::Function(Function { args: FunctionArguments::List(list), .. }) = call
        && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Value(literal)))] = &list.args[..]
        && let Value::SingleQuotedString(text) = &literal.value
    {
        return Some(text);
    }
    None
}

impl VisitorMut for Rewriter<'_> {
    type Break = Failure;

    /// A column keeps its name when its expression is replaced.
    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Failure> {
        for item in &mut select.projection {
            if let SelectItem::UnnamedExpr(value) = item
                && (function_name(value).is_some() || matches!(value, Expr::Cast { .. }))
                && let Some(name) = column_name(value)
            {
                let expr = std::mem::replace(value, Expr::value(Value::Null));
                *item = SelectItem::ExprWithAlias { expr, alias: Ident::with_quote('"', name) };
            }
            if let SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } = item {
                flow(write_as_name(expr))?;
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &mut ObjectName) -> ControlFlow<Failure> {
        flow(self.relation(name))
    }

    fn pre_visit_expr(&mut self, value: &mut Expr) -> ControlFlow<Failure> {
        flow(self.expression(value))
    }
}
