//! A bound query: what to compute, with no word on how.
//!
//! Every column of a statement, stored or computed, has one [`ColumnId`], and the positions in its
//! [`Scalar`]s are those ids. So an expression means the same wherever it is moved, and a subquery
//! refers to its outer query like any other expression does.

mod dependencies;
mod folding;
mod implication;
mod index_expressions;
mod key_joins;
mod movement;
mod normalize;
mod restriction;
mod scales;
mod subquery;
mod terms;
mod total_order;
mod walk;
mod window;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, Range};
use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{
    DataType, Field, OrderedColumn, Plan, Result, Scalar, SortOrder, Value, bail,
};
use scrollql_operators::{AggregateFunction, JoinKind, Repeats};

pub(crate) use self::dependencies::Dependencies;
pub(crate) use self::folding::{Folder, Outcome};
pub(crate) use self::index_expressions::StoredExpression;
pub(crate) use self::key_joins::{foreign_key_pairs, remove_key_joins};
pub(crate) use self::movement::{having_to_where, is_exact, is_harmless, is_small, may_fail};
pub(crate) use self::normalize::{
    absorb, extract_factors, is_null_with, normalize, part_on, rejects, restrict_sources,
    simplify_outer_joins,
};
pub(crate) use self::restriction::{Restriction, restriction};
pub(crate) use self::scales::scales_of;
pub(crate) use self::subquery::{InitPlan, Subquery, Test, Unnested};
pub(crate) use self::terms::{
    all_of, any_of, compare, compare_rows, conjuncts, is_not_null, is_null, substitute,
};
pub(crate) use self::total_order::Ties;
pub(crate) use self::window::{Top, Window, WindowCall};
use crate::hints::Rule;

pub(crate) type ColumnId = usize;
pub(crate) type ColumnSet = BTreeSet<ColumnId>;

/// The optimizer keeps a set of sources in one 128-bit word.
pub(crate) const MAX_SOURCES: usize = 128;

/// The columns of one statement, and the subqueries that stand for values in it.
#[derive(Clone, Default)]
pub(crate) struct Columns {
    all: Vec<ColumnInfo>,
    pub(crate) subqueries: BTreeMap<ColumnId, Subquery>,
    pub(crate) init_plans: Vec<InitPlan>,
}

#[derive(Clone)]
pub(crate) struct ColumnInfo {
    pub(crate) field: Field,
    /// Whether the column can be NULL where it is produced, before any outer join pads it.
    pub(crate) nullable: bool,
    /// For a column of a stored table, that table and its position there.
    pub(crate) origin: Option<(Arc<Table>, usize)>,
    /// The name of the collation that its text has. Only the binder reads it.
    pub(crate) collation: Option<Arc<str>>,
}

impl Columns {
    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    pub(crate) fn add(&mut self, field: Field, nullable: bool) -> ColumnId {
        self.all.push(ColumnInfo { field, nullable, origin: None, collation: None });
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
                collation: column.collation().map(Arc::from),
            });
        }
    }

    /// The field must have the column's type.
    pub(crate) fn rename(&mut self, id: ColumnId, field: Field) {
        self.all[id].field = field;
    }

    pub(crate) fn set_collation(&mut self, id: ColumnId, collation: Option<Arc<str>>) {
        let is_text = self[id].field.data_type() == DataType::Text;
        self.all[id].collation = collation.filter(|_| is_text);
    }

    /// Whether a column is in the key of one of its table's indexes.
    pub(crate) fn is_indexed(&self, id: ColumnId) -> bool {
        self[id].origin.as_ref().is_some_and(|(table, column)| {
            table.indexes().iter().flat_map(|index| index.key()).any(|key| key.column == *column)
        })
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
    /// They are added when all else has been rewritten, since no rewrite keeps them in step.
    pub(crate) alternatives: Vec<Alternative>,
}

/// Another query that has the same rows, before any order or slice, and may be cheaper.
#[derive(Clone)]
pub(crate) struct Alternative {
    pub(crate) rule: Rule,
    /// The columns of the first query that its outputs and its total order use. The other has an output for each.
    pub(crate) columns: Vec<ColumnId>,
    pub(crate) query: Query,
}

#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) relation: Relation,
    /// One id for each column of the relation, in order.
    pub(crate) columns: Range<ColumnId>,
    /// How many of the columns `*` stands for. The rest are there for `identity`.
    pub(crate) visible: usize,
    /// Columns that tell the relation's rows apart, in the order that breaks ties among them.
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
    Window(Box<Window>),
    /// Its identity is a last column that numbers the rows.
    Recursion(Box<Recursion>),
    /// In the step of a recursion, the rows that it is given.
    Working,
    /// The first value, the limit and the step.
    Series(Box<[Scalar; 3]>),
    /// A user's table. Its identity is the plan's order.
    Custom(Plan),
}

#[derive(Clone)]
pub(crate) struct Recursion {
    /// The anchor, and the step.
    pub(crate) parts: [Query; 2],
    pub(crate) repeats: Repeats,
}

#[derive(Clone)]
pub(crate) struct StoredTable {
    pub(crate) table: Arc<Table>,
    pub(crate) alias: String,
    /// The position of the one index that a hint allows.
    pub(crate) forced_index: Option<usize>,
    /// Those of its indexes that can be relied on.
    pub(crate) expressions: Arc<[StoredExpression]>,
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
    /// None for `count(*)`.
    pub(crate) arguments: Vec<Scalar>,
    pub(crate) order: Vec<OrderKey>,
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
            && matches!(&self.aggregates[..], [only] if only.call.arguments.is_empty())
    }
}

impl AggregateCall {
    pub(crate) fn new(function: AggregateFunction, arguments: Vec<Scalar>) -> Self {
        Self { function, arguments, order: Vec::new(), distinct: false }
    }

    /// The arguments, and then the keys of the order.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &Scalar> {
        self.arguments.iter().chain(self.order.iter().map(|key| &key.value))
    }

    pub(crate) fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        self.arguments.iter_mut().chain(self.order.iter_mut().map(|key| &mut key.value))
    }
}

impl Slice {
    pub(crate) fn all() -> Self {
        Self { offset: Scalar::literal(0), limit: Scalar::literal(Value::Null) }
    }

    pub(crate) fn first_row() -> Self {
        Self { offset: Scalar::literal(0), limit: Scalar::literal(1) }
    }
}

impl Output {
    pub(crate) fn hidden(value: Scalar) -> Self {
        Self { name: String::new(), value }
    }
}

impl Source {
    /// One row of no columns.
    pub(crate) fn single_row(columns: &Columns) -> Self {
        Self::new(Relation::Values(vec![Vec::new()]), columns.len()..columns.len(), 0, Vec::new())
    }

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
        if let Relation::Table(table) = &self.relation { Some(table) } else { None }
    }

    /// The id of the relation's column at a position.
    pub(crate) fn id(&self, position: usize) -> ColumnId {
        self.columns.start + position
    }
}

impl Query {
    pub(crate) fn values(&self) -> Vec<Scalar> {
        self.outputs.iter().map(|output| output.value.clone()).collect()
    }

    /// Gives the first outputs other names.
    pub(crate) fn rename_outputs(&mut self, names: &[&str]) -> Result<()> {
        if names.len() > self.outputs.len() {
            bail!(Invalid, "{} names are given for {} columns", names.len(), self.outputs.len());
        }
        self.outputs.iter_mut().zip(names).for_each(|(output, name)| output.name = (*name).into());
        Ok(())
    }

    pub(crate) fn matched_sources(&self) -> impl Iterator<Item = &Source> {
        self.sources.iter().filter(|source| source.kind.keeps_matches())
    }

    /// Whether a value is a column of an inner source that has no NULLs.
    pub(crate) fn is_never_null(&self, value: &Scalar, columns: &Columns) -> bool {
        value.as_column().is_some_and(|id| {
            let is_inner = |position: usize| self.sources[position].kind == JoinKind::Inner;
            !columns[id].nullable && self.source_of(id).is_some_and(is_inner)
        })
    }

    /// Makes a left join an inner one.
    pub(crate) fn join_inner(&mut self, position: usize) {
        let source = &mut self.sources[position];
        source.kind = JoinKind::Inner;
        self.filters.append(&mut source.on);
    }

    /// The source that has a column, if it is one of this query's own.
    pub(crate) fn source_of(&self, column: ColumnId) -> Option<usize> {
        self.sources.iter().position(|source| source.columns.contains(&column))
    }
}
