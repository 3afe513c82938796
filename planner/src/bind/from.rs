//! The FROM clause.

use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{DataType, Field, OrderedColumn, Result, bail};
use scrollql_operators::JoinKind;
use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Join,
    JoinConstraint, JoinOperator, Spanned, TableAlias, TableFactor, TableWithJoins,
};

use super::scope::ScopeTable;
use super::{Binder, refuse_any, unsupported};
use crate::logical::{MAX_SOURCES, Output, Query, Relation, Source, StoredTable};
use crate::parse::{At, start_of};

impl Query {
    pub(super) fn add_source(&mut self, source: Source) -> Result<()> {
        if self.sources.len() == MAX_SOURCES {
            bail!(Limit, "a query may join at most {MAX_SOURCES} tables");
        }
        self.sources.push(source);
        Ok(())
    }
}

impl Binder<'_> {
    pub(super) fn from(&mut self, items: &[TableWithJoins], query: &mut Query) -> Result<()> {
        let mut group = 0;
        for TableWithJoins { relation, joins } in items {
            // Lateral rows depend on those before them, and so must vary faster.
            group += usize::from(!matches!(relation, TableFactor::Derived { lateral: true, .. }));
            let source = self.factor(relation, JoinKind::Inner).at(|| relation.span().start)?;
            query.add_source(Source { group, ..source })?;
            for join in joins {
                self.join(join, &mut group, query).at(|| join.relation.span().start)?;
            }
        }
        if items.is_empty() {
            query.add_source(self.values_source(vec![Vec::new()], []))?;
        }
        Ok(())
    }

    fn join(&mut self, join: &Join, group: &mut usize, query: &mut Query) -> Result<()> {
        use JoinOperator as J;
        let (kind, constraint) = match &join.join_operator {
            _ if join.global => return unsupported("GLOBAL JOIN"),
            J::CrossJoin(JoinConstraint::None) => {
                *group += usize::from(!matches!(
                    join.relation,
                    TableFactor::Derived { lateral: true, .. }
                ));
                let source = self.factor(&join.relation, JoinKind::Inner)?;
                return query.add_source(Source { group: *group, ..source });
            }
            J::Join(constraint) | J::Inner(constraint) => (JoinKind::Inner, constraint),
            J::Left(constraint) | J::LeftOuter(constraint) => (JoinKind::Left, constraint),
            J::Right(_) | J::RightOuter(_) => return unsupported("RIGHT JOIN"),
            J::FullOuter(_) => return unsupported("FULL JOIN"),
            J::CrossApply | J::OuterApply => {
                let kind = if join.join_operator == J::CrossApply {
                    JoinKind::Inner
                } else {
                    JoinKind::Left
                };
                let source = match &join.relation {
                    TableFactor::Derived { subquery, alias, sample: None, .. } => {
                        let inner = self.query(subquery)?;
                        self.named_subquery(inner, alias.as_ref(), kind)?
                    }
                    other => self.factor(other, kind)?,
                };
                return query.add_source(Source { group: *group, ..source });
            }
            _ => return unsupported("this kind of join"),
        };
        let mut source = Source { group: *group, ..self.factor(&join.relation, kind)? };
        let terms = match constraint {
            JoinConstraint::On(condition) => self.condition("ON", condition)?,
            JoinConstraint::None => bail!(Syntax, "JOIN needs ON; write CROSS JOIN for a product"),
            JoinConstraint::Natural => return unsupported("NATURAL JOIN"),
            _ => return unsupported("JOIN ... USING"),
        };
        if kind == JoinKind::Inner { &mut query.filters } else { &mut source.on }.extend(terms);
        query.add_source(source)
    }

    /// Binds one table or subquery, and brings it into scope.
    fn factor(&mut self, factor: &TableFactor, kind: JoinKind) -> Result<Source> {
        match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                refuse_any([
                    ("a table function", args.is_some() || *with_ordinality),
                    ("TABLESAMPLE", sample.is_some()),
                    (
                        "renaming a stored table's columns",
                        alias.as_ref().is_some_and(|a| !a.columns.is_empty()),
                    ),
                    (
                        "this table option",
                        version.is_some() || json_path.is_some() || inheritance.is_some(),
                    ),
                    ("this table option", !partitions.is_empty() || !index_directives.is_empty()),
                ])?;
                let table = self.table(name)?;
                let forced_index = index_hint(&table, with_hints)?;
                self.stored_source(
                    table,
                    alias.as_ref().map(|alias| &alias.name),
                    forced_index,
                    kind,
                )
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse_any([("TABLESAMPLE", sample.is_some())])?;
                // It sees the enclosing queries, and its neighbours in FROM only if it is lateral.
                let own_scope = self.scopes.pop_if(|_| !lateral);
                let query = self.query(subquery);
                self.scopes.extend(own_scope);
                self.named_subquery(query?, alias.as_ref(), kind)
            }
            TableFactor::NestedJoin { .. } => unsupported("a join in parentheses"),
            _ => unsupported("this kind of table"),
        }
    }

    fn named_subquery(
        &mut self,
        query: Query,
        alias: Option<&TableAlias>,
        kind: JoinKind,
    ) -> Result<Source> {
        let source = self.derived_source(query, alias)?;
        self.add_to_scope(ScopeTable {
            schema: None,
            name: alias.map(|alias| alias.name.value.clone()),
            columns: source.visible_columns(),
            visible: source.visible,
            is_padded: kind == JoinKind::Left,
        })?;
        Ok(Source { kind, ..source })
    }

    pub(super) fn stored_source(
        &mut self,
        table: Arc<Table>,
        alias: Option<&Ident>,
        forced_index: Option<usize>,
        kind: JoinKind,
    ) -> Result<Source> {
        let name = alias.map_or(table.name().name(), |alias| &alias.value).to_owned();
        let (first, qualifier) = (self.columns.len(), Arc::<str>::from(name.as_str()));
        self.columns.add_stored(&table, &qualifier);
        let columns = first..self.columns.len();
        self.add_to_scope(ScopeTable {
            schema: alias.is_none().then(|| table.name().schema().into()),
            name: Some(name.clone()),
            columns: columns.clone(),
            visible: table.columns().len(),
            is_padded: kind == JoinKind::Left,
        })?;
        let (visible, stored) = (
            table.columns().len(),
            StoredTable { table: Arc::clone(&table), alias: name, forced_index },
        );
        let source = Source::new(Relation::Table(stored), columns, visible, Vec::new());
        Ok(Source { kind, identity: source.ids_of(table.primary_index().key()), ..source })
    }

    /// Makes a source of a query, with a column for each of its outputs and of its total order.
    pub(super) fn derived_source(
        &mut self,
        mut query: Query,
        alias: Option<&TableAlias>,
    ) -> Result<Source> {
        let new_names = alias.map_or(&[][..], |alias| &alias.columns);
        refuse_any([(
            "a type in an alias",
            new_names.iter().any(|name| name.data_type.is_some()),
        )])?;
        if new_names.len() > query.outputs.len() {
            bail!(
                Invalid,
                "{} names are given for {} columns",
                new_names.len(),
                query.outputs.len()
            );
        }
        let (first, visible, mut identity) = (self.columns.len(), query.outputs.len(), Vec::new());
        for key in query.total_order(&self.columns) {
            let position = query.outputs.iter().position(|output| output.value == key.value);
            identity.push(OrderedColumn::new(
                first + position.unwrap_or(query.outputs.len()),
                key.order,
            ));
            if position.is_none() {
                query
                    .outputs
                    .push(Output { name: format!("key{}", identity.len()), value: key.value });
            }
        }
        for position in 0..query.outputs.len() {
            let nullable = !self.is_never_null_in(&query, &query.outputs[position].value);
            let output = &mut query.outputs[position];
            output.value = output.value.clone().settled();
            let name = new_names.get(position).map_or(&output.name, |new| &new.name.value);
            let mut field = Field::new(name, output.value.data_type().unwrap_or(DataType::Text));
            if let Some(alias) = alias {
                field = field.qualified(alias.name.value.as_str());
            }
            self.columns.add(field, nullable);
        }
        Ok(Source::new(
            Relation::Query(Box::new(query)),
            first..self.columns.len(),
            visible,
            identity,
        ))
    }
}

/// The position of the index that `WITH (INDEX = name)` or `WITH (INDEX(name))` names.
fn index_hint(table: &Table, hints: &[Expr]) -> Result<Option<usize>> {
    let is_index = |word: &dyn ToString| word.to_string().eq_ignore_ascii_case("INDEX");
    let name = match hints {
        [] => return Ok(None),
        [Expr::BinaryOp { left, op: BinaryOperator::Eq, right }] if is_index(left) => {
            Some(&**right)
        }
        [Expr::Function(call)] if is_index(&call.name) => match &call.args {
            FunctionArguments::List(list) => match list.args.as_slice() {
                [FunctionArg::Unnamed(FunctionArgExpr::Expr(name))] => Some(name),
                _ => None,
            },
            _ => None,
        },
        _ => None,
    };
    let Some(Expr::Identifier(name)) = name else {
        return unsupported("a table hint other than INDEX = name").at(|| start_of(&hints[0]));
    };
    let index = table.index(&name.value).at(|| name.span.start)?;
    Ok(table.indexes().iter().position(|other| std::ptr::eq(other, index)))
}
