//! A bound query: what to compute, with no word on how.
//!
//! Every column of a statement, stored or computed, has one [`ColumnId`], and the positions in its
//! [`Scalar`]s are those ids. So an expression means the same wherever it is moved, and a subquery
//! refers to its outer query like any other expression does.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, Range};
use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Field, OrderedColumn, Result, Scalar, SortOrder};
use scrollql_operators::{AggregateFunction, JoinKind};

use crate::subquery::{Prelude, Subquery};

pub(crate) type ColumnId = usize;
pub(crate) type ColumnSet = BTreeSet<ColumnId>;

/// The optimizer keeps a set of sources in one 128-bit word.
pub(crate) const MAX_SOURCES: usize = 128;

/// The columns of one statement, and the subqueries that stand for values in it.
#[derive(Default)]
pub(crate) struct Columns {
    all: Vec<ColumnInfo>,
    pub(crate) subqueries: BTreeMap<ColumnId, Subquery>,
    pub(crate) preludes: Vec<Prelude>,
}

pub(crate) struct ColumnInfo {
    pub(crate) field: Field,
    /// Whether the column can be NULL where it is produced, before any outer join pads it.
    pub(crate) nullable: bool,
    /// For a column of a stored table, that table and its position there.
    pub(crate) origin: Option<(Arc<Table>, usize)>,
}

impl Columns {
    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    pub(crate) fn add(&mut self, field: Field, nullable: bool) -> ColumnId {
        self.all.push(ColumnInfo { field, nullable, origin: None });
        self.all.len() - 1
    }

    pub(crate) fn add_stored(&mut self, table: &Arc<Table>, qualifier: &Arc<str>) {
        for (position, column) in table.all_columns().iter().enumerate() {
            let field =
                Field::new(column.name(), column.data_type()).qualified(Arc::clone(qualifier));
            self.all.push(ColumnInfo {
                field,
                nullable: column.is_nullable(),
                origin: Some((Arc::clone(table), position)),
            });
        }
    }

    pub(crate) fn scalar(&self, id: ColumnId) -> Scalar {
        Scalar::column(id, self[id].field.data_type())
    }
}

impl Index<ColumnId> for Columns {
    type Output = ColumnInfo;

    fn index(&self, id: ColumnId) -> &ColumnInfo {
        &self.all[id]
    }
}

/// One SELECT. DISTINCT has become a grouping, and EXISTS and IN terms have become sources.
#[derive(Clone, Default)]
pub(crate) struct Query {
    /// Never empty: a SELECT with no FROM reads one row of no columns.
    pub(crate) sources: Vec<Source>,
    /// The terms of WHERE and of each inner join's ON.
    pub(crate) filters: Vec<Scalar>,
    /// Terms that follow from the filters. A plan may use them or not.
    pub(crate) implied: Vec<Scalar>,
    pub(crate) grouping: Option<Grouping>,
    pub(crate) outputs: Vec<Output>,
    pub(crate) order: Vec<OrderKey>,
    pub(crate) slice: Option<Slice>,
}

#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) relation: Relation,
    /// One id for each column of the relation, in order.
    pub(crate) columns: Range<ColumnId>,
    /// How many of the columns `*` stands for. The rest are there for `identity`.
    pub(crate) visible: usize,
    /// Columns that tell the relation's rows apart, in the order that settles ties among them.
    pub(crate) identity: Vec<OrderedColumn>,
    pub(crate) kind: JoinKind,
    /// For any kind but inner: when a row matches.
    pub(crate) on: Vec<Scalar>,
    /// Counts the commas and CROSS JOINs in front of the source.
    pub(crate) group: usize,
}

#[derive(Clone)]
pub(crate) enum Relation {
    Table(StoredTable),
    Query(Box<Query>),
    /// UNION ALL. The first column of its identity is the number of the branch.
    Union(Vec<Query>),
    /// With several rows, its identity is a last column that numbers them.
    Values(Vec<Vec<Scalar>>),
}

#[derive(Clone)]
pub(crate) struct StoredTable {
    pub(crate) table: Arc<Table>,
    pub(crate) alias: String,
    /// The position of the one index that a hint allows.
    pub(crate) forced_index: Option<usize>,
}

/// After a grouping, only its keys and aggregates can be referred to.
#[derive(Clone, Default)]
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

impl Grouping {
    /// The ids of the keys, and then of the aggregates.
    pub(crate) fn columns(&self) -> impl Iterator<Item = ColumnId> {
        self.keys
            .iter()
            .map(|key| key.id)
            .chain(self.aggregates.iter().map(|aggregate| aggregate.id))
    }

    /// Whether it is just `count(*)`.
    pub(crate) fn counts_rows(&self) -> bool {
        self.keys.is_empty()
            && matches!(&self.aggregates[..], [only] if only.call.argument.is_none())
    }
}

impl Output {
    pub(crate) fn hidden(value: Scalar) -> Self {
        Self { name: String::new(), value }
    }
}

impl Source {
    /// A source that is inner-joined.
    pub(crate) fn new(
        relation: Relation,
        columns: Range<ColumnId>,
        visible: usize,
        identity: Vec<OrderedColumn>,
    ) -> Self {
        Self {
            relation,
            columns,
            visible,
            identity,
            kind: JoinKind::Inner,
            on: Vec::new(),
            group: 0,
        }
    }

    pub(crate) fn visible_columns(&self) -> Range<ColumnId> {
        self.id(0)..self.id(self.visible)
    }

    /// Some of the relation's columns, by their ids.
    pub(crate) fn ids_of(&self, keys: &[OrderedColumn]) -> Vec<OrderedColumn> {
        keys.iter().map(|key| OrderedColumn::new(self.id(key.column), key.order)).collect()
    }

    pub(crate) fn table(&self) -> Option<&StoredTable> {
        match &self.relation {
            Relation::Table(table) => Some(table),
            Relation::Query(_) | Relation::Union(_) | Relation::Values(_) => None,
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
            Relation::Union(branches) => {
                branches.iter().for_each(|branch| branch.collect_mentions(mentions))
            }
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

    /// Lets `change` replace each expression of the query, at any depth.
    pub(crate) fn for_each_expression(
        &mut self,
        change: &mut dyn FnMut(&mut Scalar) -> Result<()>,
    ) -> Result<()> {
        for Source { relation, on, .. } in &mut self.sources {
            on.iter_mut().try_for_each(&mut *change)?;
            match relation {
                Relation::Table(_) => {}
                Relation::Query(query) => query.for_each_expression(change)?,
                Relation::Union(branches) => {
                    branches.iter_mut().try_for_each(|b| b.for_each_expression(change))?
                }
                Relation::Values(rows) => rows.iter_mut().flatten().try_for_each(&mut *change)?,
            }
        }
        let grouping =
            self.grouping.iter_mut().flat_map(|Grouping { keys, aggregates, having }| {
                let arguments = aggregates.iter_mut().flat_map(|a| &mut a.call.argument);
                keys.iter_mut().map(|key| &mut key.value).chain(arguments).chain(having)
            });
        (self.filters.iter_mut().chain(&mut self.implied))
            .chain(grouping)
            .chain(self.outputs.iter_mut().map(|output| &mut output.value))
            .chain(self.order.iter_mut().map(|key| &mut key.value))
            .try_for_each(change)
    }

    /// The source that has a column, if it is one of this query's own.
    pub(crate) fn source_of(&self, column: ColumnId) -> Option<usize> {
        self.sources.iter().position(|source| source.columns.contains(&column))
    }
}
