//! A [`Scan`] with its names resolved and its expressions compiled.

use std::sync::Arc;

use scrollql_engine::storage::{Index, Table};
use scrollql_engine::{
    Comparison, Description, Direction, Estimate, Field, Fields, Operation, OrderedColumn, Program,
    Properties, Result, Scalar, ScalarKind, SortOrder,
};

use super::Scan;
use super::range::Ranges;
use crate::support::sort_keys::{self, SortKeys};
use crate::{cost, support};

pub(crate) struct ResolvedScan {
    pub(super) table: Arc<Table>,
    index: usize,
    /// Every column of the table, by position.
    table_fields: Fields,
    /// The delivered columns, as positions in the table.
    pub(super) outputs: Vec<usize>,
    /// Where each delivered column is read from.
    pub(super) locations: Arc<[Location]>,
    pub(super) ranges: Ranges,
    pub(super) direction: Direction,
    /// The whole filter, over the table's columns.
    filter: Program,
    /// The terms that the index can answer, over the fields of an entry.
    pub(super) entry_filter: Program,
    /// The fields that those read.
    pub(super) tested_fields: Vec<usize>,
    /// The other terms, over the table row.
    pub(super) row_filter: Program,
    /// Over the table's columns.
    sort: SortKeys,
    /// The same keys, over whichever record `sort_side` names.
    pub(super) sort_keys: Program,
    pub(super) sort_side: Side,
    pub(super) reads_ahead: bool,
}

/// Which record a column is read from. Through the primary index, the entry is the row.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Entry,
    Row,
}

#[derive(Clone, Copy)]
pub(crate) struct Location {
    pub(crate) side: Side,
    pub(crate) field: usize,
}

/// Every column of a table, qualified by an alias or else by the table's name.
pub(crate) fn table_fields(table: &Table, alias: Option<&str>) -> Fields {
    let qualifier: Arc<str> = alias.unwrap_or(table.name().name()).into();
    let fields = table.all_columns().iter().map(|c| Field::new(c.name(), c.data_type()));
    fields.map(|field| field.qualified(Arc::clone(&qualifier))).collect()
}

/// The expression over the fields of an index's entries, if they have all that it reads.
pub(super) fn over_entry(expression: &Scalar, index: &Index) -> Option<Scalar> {
    expression.columns().all(|column| index.field_of(column).is_some()).then_some(())?;
    let field =
        |part: &Scalar| Some(Scalar::column(index.field_of(part.as_column()?)?, part.data_type()?));
    expression.replace(&mut |part| Ok(field(part))).ok()
}

fn locate(index: &Index, column: usize) -> Location {
    match index.field_of(column) {
        Some(field) => Location { side: Side::Entry, field },
        None => Location { side: Side::Row, field: column },
    }
}

impl ResolvedScan {
    pub(crate) fn new(scan: Scan) -> Result<Self> {
        let Scan {
            table,
            alias,
            columns,
            index,
            ranges,
            direction,
            filters,
            sort,
            within,
            part,
            reads_ahead,
        } = scan;
        let index = index.map_or(Ok(table.primary_index()), |name| table.index(&name))?;
        let table_fields = table_fields(&table, alias.as_deref());
        let outputs: Vec<_> = match columns {
            Some(names) => {
                names.iter().map(|n| table.any_column_position(n)).collect::<Result<_>>()?
            }
            None => (0..table.columns().len()).collect(),
        };
        let filter = support::conjuncts(&filters, &table_fields)?;
        let mut entry_filter = Vec::new();
        let mut row_filter = Vec::new();
        for term in &filter {
            match over_entry(term, index) {
                Some(term) => entry_filter.push(term),
                None => row_filter.push(term.clone()),
            }
        }

        let sort = SortKeys::new(&sort, &table_fields)?;
        let keys = sort.keys.expressions().iter().map(|key| over_entry(key, index));
        let (sort_keys, sort_side) = match keys.collect::<Option<Vec<_>>>() {
            Some(keys) => (Program::new(keys), Side::Entry),
            None => (sort.keys.clone(), Side::Row),
        };
        Ok(Self {
            index: table.indexes().iter().take_while(|other| !std::ptr::eq(*other, index)).count(),
            locations: outputs.iter().map(|column| locate(index, *column)).collect(),
            ranges: Ranges::new(&ranges, within, part, index, &table_fields)?,
            filter: Program::new(filter),
            tested_fields: entry_filter.iter().flat_map(Scalar::columns).collect(),
            entry_filter: Program::new(entry_filter),
            row_filter: Program::new(row_filter),
            table,
            table_fields,
            outputs,
            direction,
            sort,
            sort_keys,
            sort_side,
            reads_ahead,
        })
    }

    pub(crate) fn index(&self) -> &Index {
        &self.table.indexes()[self.index]
    }

    pub(crate) fn table(&self) -> &Arc<Table> {
        &self.table
    }

    pub(crate) fn table_fields(&self) -> &Fields {
        &self.table_fields
    }

    pub(crate) fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    pub(crate) fn direction(&self) -> Direction {
        self.direction
    }

    pub(crate) fn locate(&self, column: usize) -> Location {
        locate(self.index(), column)
    }

    /// The order of the index, after the columns that the ranges fix.
    pub(crate) fn unfixed_columns(&self) -> &[OrderedColumn] {
        &self.index().order()[self.ranges.fixed..]
    }

    /// Those of them that a search may use.
    pub(crate) fn seekable_columns(&self) -> &[OrderedColumn] {
        &self.index().searchable()[self.ranges.fixed..]
    }

    /// Whether the ranges or the filter give a column one value.
    pub(crate) fn is_constant(&self, column: usize) -> bool {
        let fixes = |term: &Scalar| match term.kind() {
            ScalarKind::Call(Operation::Compare(Comparison::Equal), sides) => {
                term.columns().count() == 1
                    && sides.iter().any(|side| side.as_column() == Some(column))
            }
            _ => false,
        };
        self.index().order()[..self.ranges.fixed].iter().any(|key| key.column == column)
            || self.filter.expressions().iter().any(fixes)
    }

    /// With [`structure`](Self::structure), all that decides which rows of its index are read.
    pub(crate) fn programs(&self) -> [&Program; 2] {
        [&self.ranges.values, &self.filter]
    }

    pub(crate) fn structure(&self) -> String {
        format!("{} {:?} {:?}", self.index, self.direction, self.ranges.shapes)
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = Field> {
        self.outputs.iter().map(|column| self.table_fields[*column].clone())
    }

    pub(crate) fn width(&self) -> usize {
        self.outputs.len()
    }

    #[inline]
    pub(crate) fn is_filtered(&self) -> bool {
        !self.filter.expressions().is_empty()
    }

    pub(crate) fn is_sorted(&self) -> bool {
        !self.sort.orders.is_empty()
    }

    pub(super) fn sort_orders(&self) -> &[SortOrder] {
        &self.sort.orders
    }

    /// Whether a delivered column is missing from the index.
    pub(crate) fn delivers_from_row(&self) -> bool {
        self.locations.iter().any(|location| location.side == Side::Row)
    }

    pub(crate) fn visits_table(&self) -> bool {
        self.delivers_from_row()
            || !self.row_filter.expressions().is_empty()
            || self.sort_side == Side::Row
    }

    /// The total order of the rows, key by key, with `None` for a key that is not delivered.
    /// The delivered columns are numbered from `first_column`.
    pub(crate) fn order(&self, first_column: usize) -> impl Iterator<Item = Option<OrderedColumn>> {
        let from_index = self.index().order().iter().map(|key| match self.direction {
            Direction::Forward => Some(*key),
            Direction::Backward => Some(key.reversed()),
        });
        self.sort.columns().chain(from_index).map(move |key| {
            let position =
                self.outputs.iter().position(|column| Some(*column) == key.map(|k| k.column))?;
            Some(OrderedColumn::new(first_column + position, key?.order))
        })
    }

    pub(crate) fn declare_parameters(&self, properties: Properties) -> Properties {
        properties.evaluates(&self.ranges.values).evaluates(&self.filter).evaluates(&self.sort.keys)
    }

    /// The cost for a table of the default size, since no snapshot is at hand.
    pub(crate) fn estimate(&self) -> Estimate {
        let mut estimate = cost::scan(Estimate::default().rows, self.ranges.shapes.len() as f64);
        if self.visits_table() {
            estimate = cost::lookup(estimate);
        }
        if self.is_filtered() {
            estimate = cost::filter(estimate, estimate.rows / 2.0);
        }
        if self.is_sorted() { cost::sort(estimate, estimate.rows) } else { estimate }
    }

    pub(crate) fn describe(&self, description: Description) -> Description {
        let index = self.index();
        let name = self.table.name();
        let mut heading = name.to_string();
        if let Some(alias) = self.table_fields[0].qualifier().filter(|alias| *alias != name.name())
        {
            heading += &format!(" AS {alias}");
        }
        if !index.is_primary() {
            let reach = if self.visits_table() { "by" } else { "from only" };
            heading += &format!(" {reach} index {}", index.name());
        }
        if self.direction == Direction::Backward {
            heading += ", backward";
        }
        if self.reads_ahead {
            heading += ", reading ahead";
        }
        let ranges =
            Some(self.ranges.describe(index, &self.table_fields)).filter(|r| !r.is_empty());
        description
            .detail(heading)
            .detail(support::labelled("  range: ", ranges, ""))
            .detail(support::show_condition("  filter: ", &self.filter, &self.table_fields))
            .detail(sort_keys::describe("  sorted by: ", &self.sort, &self.table_fields))
    }
}
