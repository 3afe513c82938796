//! A query as a keyset: the entries that stand for its rows, and the way back from an entry to a row.

use scrollql_engine::{Comparison, Parameter, Result, Scalar};
use scrollql_operators::JoinKind;

use super::narrowing::parameter_for;
use crate::logical::{
    ColumnId, ColumnSet, Columns, Dependencies, OrderKey, Output, Query, Relation, Source, compare,
};

/// The rows of a query, in an order that leaves no ties.
#[derive(Clone)]
pub(crate) struct Listing {
    /// It has no order and no slice.
    pub(crate) query: Query,
    pub(crate) key: Vec<OrderKey>,
}

/// The query that makes a row of one entry.
pub(crate) struct Lookup {
    /// One for each stored column.
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) query: Query,
}

impl Listing {
    /// `order` must be a total order of the query.
    pub(crate) fn new(query: &Query, order: Vec<OrderKey>, columns: &Columns) -> Self {
        let key = Dependencies::lasting(query, columns).reduce(order);
        Self { query: Query { order: Vec::new(), slice: None, ..query.clone() }, key }
    }

    /// The same rows with no outputs, in the order of their identities. That is all that a count needs.
    pub(crate) fn unordered(query: &Query, columns: &Columns) -> Self {
        let query = Query { outputs: Vec::new(), order: Vec::new(), slice: None, ..query.clone() };
        Self { key: query.total_order(columns), query }
    }

    /// The columns that an entry holds: each table's primary key, and whatever is needed of the rest,
    /// which could not be looked up.
    pub(crate) fn stored(&self) -> Vec<ColumnId> {
        let values = self.query.outputs.iter().map(|output| &output.value);
        let needed: ColumnSet =
            values.chain(self.key.iter().map(|key| &key.value)).flat_map(Scalar::columns).collect();
        if let Some(grouping) = &self.query.grouping {
            return grouping.columns().filter(|id| needed.contains(id)).collect();
        }
        let of_source = |source: &Source| match source.table() {
            Some(_) => Vec::from_iter(source.identity.iter().map(|key| key.column)),
            None => needed.range(source.columns.clone()).copied().collect(),
        };
        self.query.matched_sources().flat_map(of_source).collect()
    }

    /// The same rows with other outputs.
    pub(crate) fn giving(&self, values: impl IntoIterator<Item = Scalar>) -> Query {
        let outputs = values.into_iter().map(|value| Output::hidden(value.settled())).collect();
        Query { outputs, ..self.query.clone() }
    }

    pub(crate) fn lookup(&self, columns: &Columns) -> Result<Lookup> {
        let stored = self.stored();
        let parameters = Vec::from_iter(stored.iter().map(|_| Parameter::unique("entry")));
        let value_of = |id: ColumnId| {
            let position = stored.iter().position(|stored| *stored == id)?;
            Some(parameter_for(&parameters[position], &columns.scalar(id)))
        };
        let needed: ColumnSet =
            self.query.outputs.iter().flat_map(|output| output.value.columns()).collect();
        let is_looked_up = |source: &&Source| {
            let mut own = needed.range(source.columns.clone());
            self.query.grouping.is_none() && own.any(|id| !stored.contains(id))
        };
        let tables = Vec::from_iter(self.query.matched_sources().filter(is_looked_up));

        let mut query = Query { outputs: self.query.outputs.clone(), ..Query::default() };
        query.substitute(value_of)?;
        if tables.first().is_none_or(|first| first.kind != JoinKind::Inner) {
            query.sources.push(Source::single_row(columns));
        }
        for table in tables {
            let mut terms = Vec::new();
            for key in &table.identity {
                let equal = |value| compare(columns.scalar(key.column), Comparison::Equal, value);
                terms.extend(value_of(key.column).map(equal).transpose()?);
            }
            let on =
                if table.kind == JoinKind::Inner { Vec::new() } else { std::mem::take(&mut terms) };
            query.filters.append(&mut terms);
            query.sources.push(Source { on, group: 0, ..table.clone() });
        }
        Ok(Lookup { parameters, query })
    }
}

/// If a query is `SELECT count(*)` and no more, the query whose rows it counts.
pub(crate) fn counted_rows(query: &Query) -> Option<Query> {
    let grouping = query.grouping.as_ref().filter(|grouping| grouping.counts_rows())?;
    let gives_count = matches!(&query.outputs[..], [only] if only.value.as_column() == Some(grouping.aggregates[0].id));
    if !gives_count || !grouping.having.is_empty() || query.slice.is_some() {
        return None;
    }
    Some(match &query.sources[..] {
        [Source { relation: Relation::Query(inner), .. }]
            if query.filters.is_empty() && inner.slice.is_none() =>
        {
            Query::clone(inner)
        }
        _ => Query { grouping: None, ..query.clone() },
    })
}
