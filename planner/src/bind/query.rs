//! SELECT and VALUES, with their ORDER BY and LIMIT.

use scrollql_engine::storage::names_match;
use scrollql_engine::{
    DataType, ErrorKind, Field, OrderedColumn, Result, Scalar, SortOrder, Value, bail,
};
use sqlparser::ast::{
    self, Distinct, Expr, LimitClause, OrderByExpr, OrderByKind, OrderBySort, Select, SelectFlavor,
    SelectItem, SelectItemQualifiedWildcardKind, SetExpr, Spanned, TopQuantity, UnaryOperator,
    Values, WildcardAdditionalOptions,
};
use sqlparser::tokenizer::Location;

use super::collation::{collation_named, with_collation};
use super::result::Restriction;
use super::scope::ScopeTable;
use super::{Binder, identifiers, refuse_any, unsupported};
use crate::logical::{OrderKey, Output, Query, Relation, Slice, Source};
use crate::parse::{At, start_of};

/// Views and WITH can nest queries deeper than any one text does.
const MAX_DEPTH: usize = 100;

/// The clauses that follow a query's body.
pub(super) struct Tail<'q> {
    pub(super) order: &'q [OrderByExpr],
    pub(super) slice: Option<Slice>,
    has_ties: bool,
}

impl Tail<'_> {
    pub(super) const NONE: Self = Self { order: &[], slice: None, has_ties: false };

    pub(super) fn is_empty(&self) -> bool {
        self.order.is_empty() && self.slice.is_none()
    }
}

pub(super) fn sort_order(key: &OrderByExpr) -> Result<SortOrder> {
    let order = match key.options.sort {
        _ if key.with_fill.is_some() => return unsupported("WITH FILL"),
        None | Some(OrderBySort::Asc) => SortOrder::ASC,
        Some(OrderBySort::Desc) => SortOrder::DESC,
        Some(OrderBySort::Using(_)) => return unsupported("ORDER BY ... USING"),
    };
    Ok(match key.options.nulls_first {
        None => order,
        Some(true) => order.nulls_first(),
        Some(false) => order.nulls_last(),
    })
}

impl Binder<'_> {
    pub(crate) fn query(&mut self, query: &ast::Query) -> Result<Query> {
        if let Some(restriction) = Restriction::of(query) {
            return self.restricted(restriction);
        }
        let bind =
            |binder: &mut Self| binder.tail(query).and_then(|tail| binder.body(&query.body, tail));
        self.with(query.with.as_ref(), bind).at(|| query.span().start)
    }

    pub(super) fn body(&mut self, body: &SetExpr, tail: Tail<'_>) -> Result<Query> {
        if self.query_depth == MAX_DEPTH {
            bail!(Limit, "queries may be nested {MAX_DEPTH} deep, views and WITH included");
        }
        self.query_depth += 1;
        let has_ties = tail.has_ties
            || matches!(body, SetExpr::Select(select) if select.top.as_ref().is_some_and(|top| top.with_ties));
        let query = self.in_new_scope(|binder| match body {
            SetExpr::Select(select) => binder.select(select, tail),
            SetExpr::Query(inner) if tail.is_empty() => binder.query(inner),
            SetExpr::Query(inner) => {
                let inner = binder.query(inner)?;
                let source = binder.derived_source(inner);
                binder.all_of(source, tail)
            }
            SetExpr::Values(values) => {
                let source = binder.values(values)?;
                binder.all_of(source, tail)
            }
            SetExpr::SetOperation { .. } => binder.set_operation(body, tail),
            _ => unsupported("a query that is not SELECT or VALUES, such as a write within WITH,"),
        });
        self.query_depth -= 1;
        let query = if has_ties { self.with_ties(query?)? } else { query? };
        self.normalized(query)
    }

    /// `SELECT * FROM (query)`, which has the same rows in the same total order, and no slice.
    pub(crate) fn enclose(&mut self, query: Query) -> Result<Query> {
        let source = self.derived_source(query);
        self.in_new_scope(|binder| binder.all_of(source, Tail::NONE))
    }

    pub(super) fn tail<'q>(&mut self, query: &'q ast::Query) -> Result<Tail<'q>> {
        let ast::Query {
            with: _,
            body: _,
            order_by,
            limit_clause,
            fetch,
            // The session has taken the right to write, which covers every row.
            locks: _,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        refuse_any([
            ("FOR in a query", for_clause.is_some()),
            (
                "this query option",
                settings.is_some() || format_clause.is_some() || !pipe_operators.is_empty(),
            ),
            ("PERCENT", fetch.as_ref().is_some_and(|fetch| fetch.percent)),
        ])?;
        let order: &[_] = match order_by {
            None => &[][..],
            Some(ast::OrderBy { kind: OrderByKind::Expressions(keys), interpolate: None }) => keys,
            Some(_) => return unsupported("this form of ORDER BY"),
        };
        super::limit_width(order.len(), "keys in ORDER BY")?;
        let (offset, limit) = match limit_clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(offset), Some(limit)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
            Some(_) => return unsupported("LIMIT BY"),
        };
        let limit = match (limit, fetch) {
            (Some(count), Some(ast::Fetch { quantity: None, with_ties: true, .. })) => {
                Some(self.row_count("FETCH", count)?)
            }
            (Some(_), Some(_)) => bail!(Syntax, "a query cannot have both LIMIT and FETCH"),
            (None, Some(ast::Fetch { quantity: None, .. })) => Some(Scalar::literal(1)),
            (None, Some(ast::Fetch { quantity: Some(count), .. })) | (Some(count), None) => {
                Some(self.row_count("LIMIT", count)?)
            }
            (None, None) => None,
        };
        let offset = offset.map(|offset| self.row_count("OFFSET", offset)).transpose()?;
        let slice = (offset.is_some() || limit.is_some()).then(|| Slice {
            offset: offset.unwrap_or(Scalar::literal(0)),
            limit: limit.unwrap_or(Scalar::literal(Value::Null)),
        });
        Ok(Tail { order, slice, has_ties: fetch.as_ref().is_some_and(|fetch| fetch.with_ties) })
    }

    fn row_count(&mut self, clause: &str, count: &Expr) -> Result<Scalar> {
        let bound = self.in_new_scope(|binder| binder.constant(clause, count)).map_err(
            |error| match error.kind() {
                ErrorKind::UnknownName => {
                    error.within(format_args!("{clause} sees no column of its query"))
                }
                _ => error,
            },
        )?;
        bound.coerce(DataType::Integer).map_err(|error| error.within(clause)).at(|| start_of(count))
    }

    fn select(&mut self, select: &Select, mut tail: Tail<'_>) -> Result<Query> {
        let Select {
            select_token: _,
            optimizer_hints: _,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor,
        } = select;
        refuse_any([
            ("SELECT INTO", into.is_some()),
            ("QUALIFY", qualify.is_some()),
            ("LATERAL VIEW", !lateral_views.is_empty()),
            ("CONNECT BY", !connect_by.is_empty()),
            (
                "CLUSTER, DISTRIBUTE or SORT BY",
                cluster_by.len() + distribute_by.len() + sort_by.len() > 0,
            ),
            (
                "this SELECT option",
                select_modifiers.is_some() || exclude.is_some() || prewhere.is_some(),
            ),
            (
                "this form of SELECT",
                value_table_mode.is_some() || *flavor != SelectFlavor::Standard,
            ),
        ])?;
        if let Some(top) = top {
            refuse_any([("PERCENT", top.percent)])?;
            let limit = match &top.quantity {
                Some(TopQuantity::Expr(count)) => self.row_count("TOP", count)?,
                Some(TopQuantity::Constant(count)) => Scalar::literal(i64::try_from(*count).ok()),
                None => bail!(Syntax, "TOP needs a number of rows"),
            };
            if tail.slice.replace(Slice { offset: Scalar::literal(0), limit }).is_some() {
                bail!(Syntax, "a query cannot have both TOP and LIMIT, OFFSET or FETCH");
            }
        }

        let mut query = Query { slice: tail.slice, ..Query::default() };
        match &from[..] {
            [only]
                if only.joins.is_empty()
                    && !matches!(only.relation, ast::TableFactor::NestedJoin { .. }) =>
            {
                self.from(from, &mut query)?
            }
            _ => self.without_draws(|binder| binder.from(from, &mut query))?,
        }
        selection.iter().try_for_each(|condition| self.where_clause(condition, &mut query))?;

        let scope = self.innermost();
        scope.aggregates = Some(Vec::new());
        scope.window_calls = Some(Vec::new());
        scope.named_windows.clone_from(named_window);
        self.check_named_windows(named_window)?;
        let mut places = Vec::new();
        for item in projection {
            self.select_item(item, &mut query.outputs).at(|| item_start(item))?;
            super::limit_width(query.outputs.len(), "columns")?;
            places.resize(query.outputs.len(), item_start(item));
        }
        query.order = self.order_by(tail.order, &query.outputs)?;
        let distinct_on = if let Some(Distinct::On(keys)) = distinct { &keys[..] } else { &[] };
        let width = query.outputs.len();
        for key in distinct_on {
            let named = output_named(key, &query.outputs[..width]).at(|| start_of(key))?.cloned();
            query.outputs.push(Output::hidden(named.map_or_else(|| self.expression(key), Ok)?));
            places.push(start_of(key));
        }
        let is_distinct = *distinct == Some(Distinct::Distinct);
        if !is_distinct {
            self.collate_order(&mut query.order)?;
        }
        places.extend(tail.order.iter().map(|key| start_of(&key.expr)));
        let mut window_calls = self.innermost().window_calls.take().unwrap_or_default();
        self.group(group_by, having.as_ref(), &places, &mut query, &mut window_calls)?;
        query = self.over_windows(query, window_calls)?;
        match distinct_on.len() {
            0 if is_distinct => self.distinct(query, &places),
            0 => Ok(query),
            count => self.distinct_on(query, count),
        }
    }

    pub(super) fn select_item(
        &mut self,
        item: &SelectItem,
        outputs: &mut Vec<Output>,
    ) -> Result<()> {
        let (qualifier, options) = match item {
            SelectItem::UnnamedExpr(expression) => {
                outputs.push(match expression {
                    Expr::Identifier(_) | Expr::CompoundIdentifier(_) => self.name(expression)?,
                    _ => {
                        Output { value: self.expression(expression)?, name: expression.to_string() }
                    }
                });
                return Ok(());
            }
            SelectItem::ExprWithAlias { expr, alias } => {
                outputs.push(Output { name: alias.value.clone(), value: self.expression(expr)? });
                return Ok(());
            }
            SelectItem::Wildcard(options) => (Vec::new(), options),
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => (identifiers(name), options),
            _ => return unsupported(format_args!("the select item {item}")),
        };
        refuse_any([("an option of *", *options != WildcardAdditionalOptions::default())])?;
        outputs.extend(self.expand_wildcard(&qualifier)?);
        Ok(())
    }

    pub(crate) fn output_of(&self, column: usize) -> Output {
        Output {
            name: self.columns[column].field.name().into(),
            value: self.columns.scalar(column),
        }
    }

    /// The keys are values, and not yet their sort keys.
    fn order_by(&mut self, keys: &[OrderByExpr], outputs: &[Output]) -> Result<Vec<OrderKey>> {
        let mut bind = |key: &OrderByExpr| {
            let value = match output_named(&key.expr, outputs)? {
                None if let Expr::Collate { expr, collation } = &key.expr
                    && let Some(output) = output_named(expr, outputs)? =>
                {
                    with_collation(output.clone(), collation_named(collation)?.name())?
                }
                None if self.open_views.is_empty() && is_negative_number(&key.expr) => {
                    bail!(
                        UnknownName,
                        "there is no column {}; for the reverse order, write DESC",
                        key.expr
                    )
                }
                Some(output) => output.clone(),
                None => self.expression(&key.expr)?,
            };
            Ok(OrderKey { value, order: sort_order(key)? })
        };
        keys.iter().map(|key| bind(key).at(|| start_of(&key.expr))).collect()
    }

    /// Keys that cannot name a selected column.
    pub(super) fn sort_keys(&mut self, keys: &[OrderByExpr]) -> Result<Vec<OrderKey>> {
        super::limit_width(keys.len(), "keys in ORDER BY")?;
        keys.iter()
            .map(|key| {
                Ok(OrderKey {
                    value: self
                        .expression(&key.expr)
                        .and_then(|value| self.sort_key(value.settled()))?,
                    order: sort_order(key)?,
                })
            })
            .collect()
    }

    fn values(&mut self, values: &Values) -> Result<Source> {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        if let Some(row) = values.rows.iter().find(|row| row.content.len() != width) {
            let refuse = || {
                bail!(
                    Invalid,
                    "this row has {} values, and the first has {width}",
                    row.content.len()
                )
            };
            return refuse().at(|| row.opening_token.0.span.start);
        }
        let mut rows = vec![Vec::new(); values.rows.len()];
        let mut types = Vec::new();
        for position in 0..width {
            let cells = values.rows.iter().map(|row| self.expression(&row.content[position]));
            let cells = Scalar::unify(cells.collect::<Result<_>>()?)?;
            types.push(cells[0].data_type().unwrap_or(DataType::Text));
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
        }
        let collations = Vec::from_iter(
            (0..width).map(|position| self.collation_of(rows.iter().map(|row| &row[position]))),
        );
        let source = self.values_source(rows, types);
        source
            .columns
            .clone()
            .zip(collations)
            .for_each(|(id, own)| self.columns.set_collation(id, own));
        Ok(source)
    }

    pub(super) fn values_source(
        &mut self,
        rows: Vec<Vec<Scalar>>,
        types: impl IntoIterator<Item = DataType>,
    ) -> Source {
        let first = self.columns.len();
        for (number, data_type) in (1..).zip(types) {
            self.columns.add(Field::new(&format!("column{number}"), data_type), true);
        }
        let visible = self.columns.len() - first;
        let number =
            (rows.len() > 1).then(|| self.columns.add(Field::new("row", DataType::Integer), false));
        let identity = number.map(|id| OrderedColumn::new(id, SortOrder::ASC));
        Source::new(
            Relation::Values(rows),
            first..self.columns.len(),
            visible,
            Vec::from_iter(identity),
        )
    }

    /// `SELECT * FROM source`, with an order and a slice.
    pub(super) fn all_of(&mut self, source: Source, tail: Tail<'_>) -> Result<Query> {
        let mut query = self.all_of_as_written(source, tail)?;
        self.collate_order(&mut query.order).map(|()| query)
    }

    /// The same, with an order of values and not of their sort keys, which is what DISTINCT needs.
    pub(super) fn all_of_as_written(&mut self, source: Source, tail: Tail<'_>) -> Result<Query> {
        self.add_to_scope(ScopeTable::of(&source, None))?;
        let outputs: Vec<_> = source.visible_columns().map(|id| self.output_of(id)).collect();
        let order = self.order_by(tail.order, &outputs)?;
        Ok(Query { sources: vec![source], outputs, order, slice: tail.slice, ..Query::default() })
    }
}

pub(super) fn item_start(item: &SelectItem) -> Location {
    match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => start_of(expr),
        _ => item.span().start,
    }
}

fn is_negative_number(key: &Expr) -> bool {
    matches!(without_parentheses(key), Expr::UnaryOp { op: UnaryOperator::Minus, expr }
        if matches!(&**expr, Expr::Value(value) if matches!(value.value, ast::Value::Number(..))))
}

pub(super) fn without_parentheses(mut expression: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expression {
        expression = inner;
    }
    expression
}

/// The output that a key of ORDER BY or GROUP BY stands for, by its position or its name.
pub(super) fn output_named<'o>(key: &Expr, outputs: &'o [Output]) -> Result<Option<&'o Scalar>> {
    match without_parentheses(key) {
        Expr::Value(value) if let ast::Value::Number(digits, _) = &value.value => {
            let position = digits.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            match position.and_then(|position| outputs.get(position)) {
                Some(output) => Ok(Some(&output.value)),
                None => bail!(
                    UnknownName,
                    "there is no column {digits} among the {} selected",
                    outputs.len()
                ),
            }
        }
        Expr::Identifier(name) => {
            let mut named = outputs.iter().filter(|output| names_match(&output.name, &name.value));
            let first = named.next().map(|output| &output.value);
            if named.any(|other| Some(&other.value) != first) {
                bail!(AmbiguousName, "more than one selected column is named {}", name.value);
            }
            Ok(first)
        }
        _ => Ok(None),
    }
}
