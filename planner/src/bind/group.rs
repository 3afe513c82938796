//! GROUP BY, HAVING and DISTINCT.

use scrollql_engine::{DataType, ErrorKind, Field, Result, Scalar, bail};
use sqlparser::ast::{Expr, GroupByExpr};
use sqlparser::tokenizer::Location;

use super::collation::{as_collate, with_collation, without_collate};
use super::query::{output_named, without_parentheses};
use super::window::PendingCall;
use super::{Binder, unsupported};
use crate::logical::{ColumnId, Computed, Grouping, OrderKey, Output, Query, Source};
use crate::parse::{At, start_of};

impl Binder<'_> {
    /// Gives the query its grouping, if it has one, and restates what follows in its terms.
    /// `places` has the place of each output and then of each key of ORDER BY.
    pub(super) fn group(
        &mut self,
        group_by: &GroupByExpr,
        having: Option<&Expr>,
        places: &[Location],
        query: &mut Query,
        window_calls: &mut [PendingCall],
    ) -> Result<()> {
        let keys = match group_by {
            GroupByExpr::Expressions(keys, modifiers) if modifiers.is_empty() => keys,
            _ => return unsupported("this form of GROUP BY"),
        };
        super::limit_width(keys.len(), "keys in GROUP BY")?;
        let terms = having.map_or(Ok(Vec::new()), |having| self.condition("HAVING", having))?;
        let aggregates = self.innermost().aggregates.take().unwrap_or_default();
        if keys.is_empty() && aggregates.is_empty() && having.is_none() {
            return Ok(());
        }
        let mut grouping = Grouping { aggregates, ..Grouping::default() };
        grouping
            .aggregates
            .iter_mut()
            .for_each(|aggregate| self.settle_order(&mut aggregate.call, query));
        let computed =
            Vec::from_iter(grouping.columns().chain(window_calls.iter().map(|call| call.call.id)));
        let mut collated = Vec::new();
        for key in keys {
            let value = self.group_key(key, &query.outputs, &computed).at(|| start_of(key))?;
            let column = self.group_by(&mut grouping, value.clone())?;
            if let Some(id) = column.as_column().filter(|_| self.collation_of([&value]).is_some()) {
                collated.push(Computed { id, value: without_collate(&value)? });
            }
        }
        let sources = &query.sources;
        let outputs = query.outputs.iter_mut().map(|output| &mut output.value);
        for (value, place) in
            outputs.chain(query.order.iter_mut().map(|key| &mut key.value)).zip(places)
        {
            *value = self.restate(value, &mut grouping, &collated, sources).at(|| *place)?;
        }
        for value in window_calls.iter_mut().flat_map(PendingCall::expressions_mut) {
            *value = self.restate(value, &mut grouping, &collated, sources)?;
        }
        for term in terms {
            let term = self.restate(&term, &mut grouping, &collated, sources);
            grouping.having.push(term.at(|| having.map_or(Location::empty(), start_of))?);
        }
        query.grouping = Some(grouping);
        Ok(())
    }

    /// A name is a column of FROM if there is one, and otherwise a selected column.
    fn group_key(
        &mut self,
        key: &Expr,
        outputs: &[Output],
        computed: &[ColumnId],
    ) -> Result<Scalar> {
        let value = match (without_parentheses(key), self.expression(key)) {
            (Expr::Identifier(_), Err(error)) if error.kind() == ErrorKind::UnknownName => {
                output_named(key, outputs)?.cloned().ok_or(error)?
            }
            (Expr::Value(_), bound) => output_named(key, outputs)?.cloned().map_or(bound, Ok)?,
            (_, bound) => bound?,
        };
        if value.columns().any(|column| computed.contains(&column)) {
            bail!(Invalid as "42803", "GROUP BY cannot use an aggregate or a window function");
        }
        Ok(value)
    }

    pub(super) fn add_key(&mut self, grouping: &mut Grouping, value: Scalar) -> ColumnId {
        let value = value.settled();
        if let Some(known) = grouping.keys.iter().find(|key| key.value == value) {
            return known.id;
        }
        let field = match value.as_column() {
            Some(column) => self.columns[column].field.clone(),
            None => {
                let name = format!("key{}", grouping.keys.len() + 1);
                Field::new(&name, value.data_type().unwrap_or(DataType::Text))
            }
        };
        let id = self.columns.add(field, true);
        self.inherit_collation(id, [&value]);
        grouping.keys.push(Computed { id, value });
        id
    }

    /// Puts an expression in terms of the keys. A column is allowed without being a key if its
    /// table's primary key is one, since it then has one value in each group. `collated` has the texts
    /// whose sort keys are grouped by, each with the column that stands for it.
    fn restate(
        &mut self,
        value: &Scalar,
        grouping: &mut Grouping,
        collated: &[Computed],
        sources: &[Source],
    ) -> Result<Scalar> {
        value.replace(&mut |part| {
            let is_key = |part: &Scalar| grouping.keys.iter().any(|key| key.value == *part);
            if part.columns().next().is_none() {
                return Ok(Some(part.clone()));
            }
            if !collated.is_empty() && as_collate(part).is_none() {
                let text = without_collate(part)?;
                if let Some(own) = collated.iter().find(|own| own.value == text) {
                    return Ok(Some(self.columns.scalar(own.id)));
                }
            }
            if !is_key(part) {
                let Some(column) = part.as_column() else { return Ok(None) };
                let Some(source) = sources.iter().find(|source| source.columns.contains(&column))
                else {
                    return Ok(None);
                };
                let is_determined = source.table().is_some_and(|stored| {
                    let mut key = stored.table.primary_index().key().iter();
                    key.all(|key| is_key(&self.columns.scalar(source.id(key.column))))
                });
                if !is_determined {
                    let field = &self.columns[column].field;
                    bail!(Invalid as "42803", "column {field} must be in GROUP BY, or inside an aggregate");
                }
            }
            let key = self.add_key(grouping, part.clone());
            Ok(Some(self.columns.scalar(key)))
        })
    }

    /// Restates DISTINCT as a grouping by every output, above the query's own if it has one.
    pub(super) fn distinct(&mut self, mut query: Query, places: &[Location]) -> Result<Query> {
        let mut positions = Vec::new();
        for (key, place) in query.order.iter().zip(&places[query.outputs.len()..]) {
            let value = without_collate(&key.value)?;
            let is_same =
                |output: &Output| without_collate(&output.value).is_ok_and(|own| own == value);
            let position = query.outputs.iter().position(is_same);
            let refuse = || {
                bail!(
                    Invalid,
                    "with DISTINCT or a set operation, ORDER BY must use the selected columns"
                )
            };
            let position = position.map_or_else(refuse, Ok).at(|| *place)?;
            positions.push((position, self.collation_of([&key.value]), key.order));
        }
        if query.grouping.is_some() {
            let slice = query.slice.take();
            query.order.clear();
            let source = self.derived_source(self.normalized(query)?);
            let outputs = source.visible_columns().map(|id| self.output_of(id)).collect();
            query = Query { sources: vec![source], outputs, slice, ..Query::default() };
        }
        let mut grouping = Grouping::default();
        let selected = query.values();
        for output in &mut query.outputs {
            output.value = self.group_by(&mut grouping, output.value.clone())?;
        }
        query.order.clear();
        for (position, collation, order) in positions {
            let collate = |value: &Scalar| match &collation {
                Some(name) => self.sort_key(with_collation(value.clone(), name)?),
                None => Ok(value.clone()),
            };
            // The sort key is a key of the grouping, unless ORDER BY has another collation.
            let sort_key = collate(&selected[position])?.settled();
            let value = match grouping.keys.iter().find(|key| key.value == sort_key) {
                Some(key) => self.columns.scalar(key.id),
                None => collate(&query.outputs[position].value)?,
            };
            query.order.push(OrderKey { value, order });
        }
        Ok(Query { grouping: Some(grouping), ..query })
    }
}
