//! A bound query: what to compute, with no word on how.
//!
//! Every column of a statement, stored or computed, has one [`ColumnId`], and the positions in its
//! [`Scalar`]s are those ids. So an expression means the same wherever it is moved, and a subquery
//! refers to its outer query like any other expression does.

use std::collections::BTreeSet;
use std::ops::{Index, Range};
use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Field, Scalar, SortOrder};
use scrollql_operators::{AggregateFunction, JoinKind};

pub(crate) type ColumnId = usize;
pub(crate) type ColumnSet = BTreeSet<ColumnId>;

/// The columns of one statement.
#[derive(Default)]
pub(crate) struct Columns(Vec<ColumnInfo>);

pub(crate) struct ColumnInfo {
    pub(crate) field: Field,
    /// Whether the column can be NULL where it is produced, before any outer join pads it.
    pub(crate) nullable: bool,
}

impl Columns {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn add(&mut self, field: Field, nullable: bool) -> ColumnId {
        self.0.push(ColumnInfo { field, nullable });
        self.0.len() - 1
    }

    pub(crate) fn scalar(&self, id: ColumnId) -> Scalar {
        Scalar::column(id, self[id].field.data_type())
    }
}

impl Index<ColumnId> for Columns {
    type Output = ColumnInfo;

    fn index(&self, id: ColumnId) -> &ColumnInfo {
        &self.0[id]
    }
}

/// One SELECT. DISTINCT has become a grouping, and EXISTS and IN have become sources.
#[derive(Default)]
pub(crate) struct Query {
    /// Never empty: a SELECT with no FROM reads one row of no columns.
    pub(crate) sources: Vec<Source>,
    /// The terms of WHERE and of each inner join's ON.
    pub(crate) filters: Vec<Scalar>,
    pub(crate) grouping: Option<Grouping>,
    pub(crate) outputs: Vec<Output>,
    pub(crate) order: Vec<OrderKey>,
    pub(crate) slice: Option<Slice>,
}

pub(crate) struct Source {
    pub(crate) relation: Relation,
    /// One id for each column of the relation, in order.
    pub(crate) columns: Range<ColumnId>,
    pub(crate) kind: JoinKind,
    /// For any kind but inner: when a row matches.
    pub(crate) on: Vec<Scalar>,
    /// Counts the commas and CROSS JOINs in front of the source.
    pub(crate) group: usize,
}

pub(crate) enum Relation {
    Table(StoredTable),
    Query(Box<Query>),
    Values(Vec<Vec<Scalar>>),
}

pub(crate) struct StoredTable {
    pub(crate) table: Arc<Table>,
    pub(crate) alias: String,
    /// The position of the one index that a hint allows.
    pub(crate) forced_index: Option<usize>,
}

/// After a grouping, only its keys and aggregates can be referred to.
#[derive(Default)]
pub(crate) struct Grouping {
    pub(crate) keys: Vec<Computed>,
    pub(crate) aggregates: Vec<Aggregate>,
    pub(crate) having: Vec<Scalar>,
}

#[derive(Clone)]
pub(crate) struct Computed {
    pub(crate) id: ColumnId,
    pub(crate) value: Scalar,
}

#[derive(Clone)]
pub(crate) struct Aggregate {
    pub(crate) id: ColumnId,
    pub(crate) call: AggregateCall,
}

#[derive(Clone, PartialEq)]
pub(crate) struct AggregateCall {
    pub(crate) function: AggregateFunction,
    /// `None` for `count(*)`.
    pub(crate) argument: Option<Scalar>,
    pub(crate) distinct: bool,
}

#[derive(Clone)]
pub(crate) struct Output {
    pub(crate) name: String,
    pub(crate) value: Scalar,
}

#[derive(Clone, PartialEq)]
pub(crate) struct OrderKey {
    pub(crate) value: Scalar,
    pub(crate) order: SortOrder,
}

#[derive(Clone)]
pub(crate) struct Slice {
    pub(crate) offset: Scalar,
    pub(crate) limit: Scalar,
}

impl Source {
    pub(crate) fn inner(relation: Relation, columns: Range<ColumnId>) -> Self {
        Self { relation, columns, kind: JoinKind::Inner, on: Vec::new(), group: 0 }
    }

    pub(crate) fn table(&self) -> Option<&StoredTable> {
        match &self.relation {
            Relation::Table(table) => Some(table),
            Relation::Query(_) | Relation::Values(_) => None,
        }
    }

    /// The id of the relation's column at a position.
    pub(crate) fn id(&self, position: usize) -> ColumnId {
        self.columns.start + position
    }

    /// Adds every column that the relation's own expressions mention.
    pub(crate) fn collect_inner_mentions(&self, mentions: &mut ColumnSet) {
        match &self.relation {
            Relation::Table(_) => {}
            Relation::Query(query) => query.collect_mentions(mentions),
            Relation::Values(rows) => {
                mentions.extend(rows.iter().flatten().flat_map(Scalar::columns))
            }
        }
    }
}

impl Query {
    /// Adds every column that the query mentions, at any depth.
    pub(crate) fn collect_mentions(&self, mentions: &mut ColumnSet) {
        let grouping = self.grouping.iter().flat_map(|grouping| {
            let arguments = grouping.aggregates.iter().flat_map(|a| &a.call.argument);
            grouping.keys.iter().map(|key| &key.value).chain(arguments).chain(&grouping.having)
        });
        let expressions = (self.filters.iter())
            .chain(self.sources.iter().flat_map(|source| &source.on))
            .chain(grouping)
            .chain(self.outputs.iter().map(|output| &output.value))
            .chain(self.order.iter().map(|key| &key.value));
        mentions.extend(expressions.flat_map(Scalar::columns));
        self.sources.iter().for_each(|source| source.collect_inner_mentions(mentions));
    }

    /// The source that has a column, if it is one of this query's own.
    pub(crate) fn source_of(&self, column: ColumnId) -> Option<usize> {
        self.sources.iter().position(|source| source.columns.contains(&column))
    }
}
