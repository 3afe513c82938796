//! Conditions on the result of a query, which leave its order and its keys as they are.

use scrollql_engine::{DataType, Field, Result, bail};
use sqlparser::ast::{self, Expr, GroupByExpr, Select, SelectItem, TableFactor, TableWithJoins};

use super::Binder;
use super::collation::without_collate;
use super::scope::ScopeTable;
use crate::logical::{Output, Query, substitute};

/// The alias by which [`Statement::inside`](crate::Statement::inside) asks for this.
const RESULT: &str = "#result";

/// Some columns of some of the rows of a query.
pub(super) struct Restriction<'q> {
    query: &'q ast::Query,
    condition: Option<&'q Expr>,
    /// `None` for all.
    columns: Option<Vec<usize>>,
}

impl<'q> Restriction<'q> {
    /// Gives `None` if the query does anything more, and is then an ordinary one.
    pub(super) fn of(outer: &'q ast::Query) -> Option<Self> {
        let Select {
            from,
            selection,
            projection,
            distinct: None,
            top: None,
            having: None,
            group_by,
            ..
        } = outer.body.as_select()?
        else {
            return None;
        };
        let [
            TableWithJoins {
                relation: TableFactor::Derived { subquery, alias: Some(alias), .. },
                joins,
            },
        ] = &from[..]
        else {
            return None;
        };
        let is_plain = alias.name.value == RESULT
            && joins.is_empty()
            && matches!(group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
            && matches!(
                outer,
                ast::Query { with: None, order_by: None, limit_clause: None, fetch: None, .. }
            );
        let position = |item: &SelectItem| match item {
            SelectItem::UnnamedExpr(Expr::Identifier(name)) => {
                name.value.strip_prefix('#')?.parse::<usize>().ok()?.checked_sub(1)
            }
            _ => None,
        };
        let columns = match &projection[..] {
            [SelectItem::Wildcard(_)] => None,
            items => Some(items.iter().map(position).collect::<Option<_>>()?),
        };
        is_plain.then_some(Self { query: subquery, condition: selection.as_ref(), columns })
    }
}

impl Binder<'_> {
    pub(super) fn restricted(&mut self, restriction: Restriction<'_>) -> Result<Query> {
        let mut query = self.query(restriction.query)?;
        let width = query.outputs.len();
        if let Some(condition) = restriction.condition {
            if query.slice.is_some() {
                query = self.enclose(query)?;
            }
            self.restrict_result(&mut query, width, condition)?;
        }
        if let Some(columns) = restriction.columns {
            let Some(outputs) =
                columns.iter().map(|column| query.outputs.get(*column).cloned()).collect()
            else {
                bail!(UnknownName, "the query has only {width} columns");
            };
            query.outputs = outputs;
        }
        Ok(query)
    }

    /// Adds a condition on a query's first `width` outputs, which it knows by their names or as `"#1"` and so on.
    pub(crate) fn restrict_result(
        &mut self,
        query: &mut Query,
        width: usize,
        condition: &Expr,
    ) -> Result<()> {
        let first = self.columns.len();
        for (position, Output { name, value }) in
            query.outputs[..width].iter().cycle().take(2 * width).enumerate()
        {
            let name =
                if position < width { name.clone() } else { format!("#{}", position - width + 1) };
            let id = self
                .columns
                .add(Field::new(&name, value.data_type().unwrap_or(DataType::Text)), true);
            self.inherit_collation(id, [value]);
        }
        let names = first..self.columns.len();
        let terms = self.in_new_scope(|binder| {
            binder.add_to_scope(ScopeTable {
                visible: width,
                ..ScopeTable::with_columns(names.clone(), None)
            })?;
            binder.condition("the condition", condition)
        })?;
        for term in terms {
            let term = substitute(&term, |id| {
                names.contains(&id).then(|| query.outputs[(id - first) % width].value.clone())
            })?;
            let filters =
                query.grouping.as_mut().map_or(&mut query.filters, |grouping| &mut grouping.having);
            filters.push(without_collate(&term)?);
        }
        Ok(())
    }
}
