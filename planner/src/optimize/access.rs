//! The ways to read one source, given the conditions that can be applied while reading it.

use scrollql_engine::{Direction, Estimate, OrderedColumn, Scalar, ScalarKind};
use scrollql_operators::{Missing, cost};

use super::block::{Block, Term};
use super::order::Provided;
use super::sargable::Match;
use crate::logical::{ColumnId, ColumnSet, OrderKey, Source, StoredTable};
use crate::physical::{Node, Operation, TableRef, TableScan};

#[derive(Clone)]
pub(super) struct Access<'q> {
    way: Way<'q>,
    /// The cost of finding the rows.
    finding: Estimate,
    /// How many conditions were counted exactly, and not guessed.
    counted_terms: usize,
    /// Whether the ranges use a column of another source.
    pub(super) is_correlated: bool,
    /// Whether there is one row at most.
    pub(super) is_single: bool,
    constant: Vec<ColumnId>,
    order: Option<Vec<OrderedColumn>>,
    columns: std::ops::Range<ColumnId>,
}

#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "nearly every access is of a table")]
enum Way<'q> {
    /// `looks_up` has the table's size, if delivering a row that has been found still takes a visit to it.
    Table {
        scan: TableScan<'q>,
        looks_up: Option<f64>,
        /// The cost of finding the entries that pass the terms which the index can test.
        entries: Estimate,
    },
    Derived {
        input: Node<'q>,
        filter: Vec<Scalar>,
    },
}

/// Some entries of an index, whose rows have not been visited.
#[derive(Clone)]
pub(super) struct Entries<'q> {
    pub(super) scan: TableScan<'q>,
    pub(super) estimate: Estimate,
    /// The terms that are left, since the index lacks their columns.
    pub(super) on_rows: Vec<Term<'q>>,
}

pub(super) fn conditions(terms: &[Term<'_>]) -> Vec<Scalar> {
    terms.iter().map(|term| term.condition.clone()).collect()
}

pub(super) fn selectivity(terms: &[Term<'_>]) -> f64 {
    terms.iter().map(|term| term.selectivity).product()
}

fn filtered(estimate: Estimate, terms: &[Term<'_>]) -> Estimate {
    if terms.is_empty() {
        estimate
    } else {
        cost::filter(estimate, estimate.rows * selectivity(terms))
    }
}

/// Whether a condition has only operations that are far quicker on a batch. A function may be called for each row there too.
fn can_be_vectorized(value: &Scalar) -> bool {
    use scrollql_engine::Operation::{And, Arithmetic, Compare, In, IsNull, Not, Or};
    match value.kind() {
        ScalarKind::Call(And | Or | Not | IsNull | In | Compare(_) | Arithmetic(_), operands) => {
            operands.iter().all(can_be_vectorized)
        }
        ScalarKind::Call(..) => false,
        _ => true,
    }
}

/// `input`, under a filter if there are any terms.
pub(super) fn filter<'q>(input: Node<'q>, terms: &[Term<'_>]) -> Node<'q> {
    let estimate = filtered(input.estimate, terms);
    if terms.is_empty() {
        input
    } else {
        Operation::Filter { input, terms: conditions(terms) }.costing(estimate)
    }
}

impl<'q> Block<'_, 'q> {
    /// Like [`filter`], for terms that run subqueries.
    pub(super) fn filter_by_subqueries(&self, input: Node<'q>, terms: &[Term<'_>]) -> Node<'q> {
        if terms.is_empty() {
            return input;
        }
        let testing = terms.iter().fold(input.estimate, |rows, term| {
            self.optimizer.with_subqueries(rows, term.condition)
        });
        Operation::Filter { input, terms: conditions(terms) }.costing(filtered(testing, terms))
    }

    /// Adds the columns of a table that `input` lacks, by its primary key, and then tests some terms.
    pub(super) fn with_table_rows(
        &self,
        input: Node<'q>,
        scan: &TableScan<'q>,
        terms: &[Term<'q>],
    ) -> Node<'q> {
        let table = scan.table;
        let estimate = match scan.lacks_any(self.mentioned.iter().copied()) {
            true => cost::scattered_lookup(
                input.estimate,
                self.optimizer.table_size(&table.stored.table),
            ),
            false => input.estimate,
        };
        filter(self.looking_up(input, table, estimate), terms)
    }

    /// The rows of a table whose primary keys a plan gives.
    pub(super) fn looking_up(
        &self,
        input: Node<'q>,
        table: TableRef<'q>,
        estimate: Estimate,
    ) -> Node<'q> {
        let key =
            table.primary_key().into_iter().map(|id| self.optimizer.columns.scalar(id)).collect();
        Operation::Lookup { input, table, key, missing: Missing::Fail }.costing(estimate)
    }

    /// The columns of a source that anything but its own terms mentions.
    pub(super) fn read_above_scan(&self, position: usize) -> ColumnSet {
        let own = &self.sources[position].own;
        let is_other =
            |value: &&Scalar| own.iter().all(|term| !std::ptr::eq(term.condition, *value));
        let mut read: ColumnSet =
            self.query.own_expressions().filter(is_other).flat_map(Scalar::columns).collect();
        read.extend(self.query.sources.iter().flat_map(Source::mentions));
        read.retain(|id| self.query.sources[position].columns.contains(id));
        read
    }

    pub(super) fn accesses(&self, position: usize, terms: &[Term<'q>]) -> Vec<Access<'q>> {
        let source = &self.query.sources[position];
        if let Some(stored) = source.table() {
            return (0..stored.table.indexes().len())
                .filter(|index| stored.forced_index.is_none_or(|forced| forced == *index))
                .filter_map(|index| self.through_index(position, stored, index, terms))
                .collect();
        }
        self.sources[position]
            .derived
            .iter()
            .flat_map(|derived| self.derived_accesses(position, derived, terms))
            .collect()
    }

    fn through_index(
        &self,
        position: usize,
        stored: &'q StoredTable,
        index_position: usize,
        terms: &[Term<'q>],
    ) -> Option<Access<'q>> {
        let source = &self.query.sources[position];
        let index = &stored.table.indexes()[index_position];
        let Match { ranges, used } = self.optimizer.match_index(
            source,
            index,
            &terms.iter().map(|t| t.condition).collect::<Vec<_>>(),
        )?;
        let with_use = |wanted: bool| -> Vec<_> {
            terms
                .iter()
                .zip(&used)
                .filter(|(_, used)| **used == wanted)
                .map(|(term, _)| *term)
                .collect()
        };
        let answered = with_use(true);
        let rest = with_use(false);

        let fixed_keys =
            ranges.leading.iter().zip(index.order()).filter(|(values, _)| values.len() == 1);
        let constant = fixed_keys.map(|(_, key)| source.id(key.column)).collect();
        let is_single = ranges.is_one_key_of(index);

        let counted = if answered.is_empty() && index.condition().is_none() {
            None
        } else {
            self.optimizer.range_size(&stored.table, index, &ranges)
        };
        let entries = match counted {
            _ if is_single => 1.0,
            Some(entries) => entries.max(1.0),
            None => (self.sizes[position] * selectivity(&answered)).max(1.0),
        };

        let is_missing = |id: ColumnId| {
            source.columns.contains(&id) && index.field_of(id - source.id(0)).is_none()
        };
        let (on_rows, on_entries): (Vec<Term>, Vec<Term>) =
            rest.iter().partition(|term| term.condition.columns().any(is_missing));
        let scan = cost::scan(entries, ranges.count() as f64);
        let mut finding = filtered(scan, &on_entries);
        if !on_entries.is_empty() && on_entries.iter().all(|term| can_be_vectorized(term.condition))
        {
            finding = cost::vectorized_filter(scan, entries * selectivity(&on_entries));
        }
        let entries = finding;
        if !on_rows.is_empty() {
            finding = filtered(cost::scattered_lookup(finding, self.sizes[position]), &on_rows);
        }
        let looks_up = on_rows.is_empty()
            && self.mentioned.range(source.columns.clone()).copied().any(is_missing);

        let table = TableRef { stored, first: source.id(0) };
        let direction = Direction::Forward;
        let filter = conditions(&rest);
        let sort = Vec::new();
        Some(Access {
            way: Way::Table {
                scan: TableScan { table, index: index_position, ranges, direction, filter, sort },
                looks_up: looks_up.then_some(self.sizes[position]),
                entries,
            },
            finding,
            counted_terms: counted.map_or(0, |_| answered.len()),
            is_correlated: answered.iter().any(|term| term.sources & !(1 << position) != 0),
            is_single,
            constant,
            order: Some(source.ids_of(index.order())),
            columns: source.columns.clone(),
        })
    }
}

impl<'q> Access<'q> {
    /// The rows of a plan, in no known order.
    pub(super) fn of_plan(input: Node<'q>, columns: std::ops::Range<ColumnId>) -> Self {
        let finding = input.estimate;
        let way = Way::Derived { input, filter: Vec::new() };
        Self {
            way,
            finding,
            counted_terms: 0,
            is_correlated: false,
            is_single: false,
            constant: Vec::new(),
            order: None,
            columns,
        }
    }

    /// The rows of a plan that some terms keep.
    pub(super) fn of_derived(
        input: Node<'q>,
        order: Option<Vec<OrderedColumn>>,
        terms: &[Term<'_>],
        columns: &std::ops::Range<ColumnId>,
    ) -> Self {
        Self {
            finding: filtered(input.estimate, terms),
            way: Way::Derived { input: input.clone(), filter: conditions(terms) },
            order,
            ..Self::of_plan(input, columns.clone())
        }
    }

    /// The order of the rows when read in a direction, without the columns that have one value.
    pub(super) fn varying_order(&self, direction: Direction) -> Vec<OrderedColumn> {
        let keys = self.order.iter().flatten().filter(|key| !self.constant.contains(&key.column));
        keys.map(|key| if direction == Direction::Forward { *key } else { key.reversed() })
            .collect()
    }

    /// All the accesses give the same rows, so they should agree on how many: the estimate that
    /// rests most on counting is taken for all.
    pub(super) fn best_informed_rows(accesses: &[Self]) -> f64 {
        let best = accesses.iter().max_by_key(|access| (access.is_single, access.counted_terms));
        best.map_or(1.0, |access| access.finding.rows)
    }

    pub(super) fn expect_rows(&mut self, rows: f64) {
        if self.has_filter() {
            let Estimate { rows: guessed, setup, per_row, .. } = self.finding;
            self.finding = Estimate::streaming(rows, setup, per_row * guessed / rows);
        }
    }

    pub(super) fn has_filter(&self) -> bool {
        match &self.way {
            Way::Table { scan: TableScan { filter, .. }, .. } | Way::Derived { filter, .. } => {
                !filter.is_empty()
            }
        }
    }

    /// Whether reading the rows again costs more than reading a copy of them.
    pub(super) fn is_worth_spooling(&self) -> bool {
        self.has_filter() || !matches!(self.way, Way::Table { looks_up: None, .. })
    }

    pub(super) fn provided(&self) -> Provided {
        let order = if self.is_single { Some(Vec::new()) } else { self.order.clone() };
        let is_reversible = matches!(self.way, Way::Table { .. });
        Provided {
            constant: self.constant.clone(),
            order,
            columns: self.columns.clone(),
            is_reversible,
        }
    }

    /// The access as one factor of a virtual cursor, with its cost. `None` if it is not of a table.
    pub(super) fn factor(
        &self,
        direction: Direction,
        sort: &[OrderKey],
    ) -> Option<(TableScan<'q>, Estimate)> {
        let Way::Table { scan, looks_up, .. } = &self.way else { return None };
        let visiting =
            |estimate| looks_up.map_or(estimate, |rows| cost::scattered_lookup(estimate, rows));
        let mut estimate = self.finding;
        if !sort.is_empty() {
            if scan.lacks_any(sort.iter().flat_map(|key| key.value.columns())) {
                estimate = visiting(estimate);
            }
            estimate = cost::sort(estimate, estimate.rows);
        }
        let estimate = visiting(estimate);
        Some((TableScan { direction, sort: sort.to_vec(), ..scan.clone() }, estimate))
    }

    /// The scan, and the cost of finding its rows. `None` if the access is not of a table.
    pub(super) fn table_scan(&self) -> Option<(TableScan<'q>, Estimate)> {
        let Way::Table { scan, .. } = &self.way else { return None };
        Some((scan.clone(), self.finding))
    }

    /// The part of the access that reads only its index. `terms` are those that it was made for.
    pub(super) fn entries(&self, terms: &[Term<'q>]) -> Option<Entries<'q>> {
        let Way::Table { scan, entries, .. } = &self.way else { return None };
        let mut scan = scan.clone();
        let (on_rows, on_entries): (Vec<_>, Vec<_>) = self
            .unanswered(terms)
            .into_iter()
            .partition(|term| scan.lacks_any(term.condition.columns()));
        scan.filter = conditions(&on_entries);
        Some(Entries { scan, estimate: *entries, on_rows })
    }

    /// Whether it reads many entries of an index, and nothing else.
    fn suits_batches(&self) -> bool {
        let Way::Table { scan, looks_up: None, .. } = &self.way else { return false };
        self.finding.total() >= cost::batched::LEAST_WORK
            && !scan.lacks_any(scan.filter.iter().flat_map(Scalar::columns))
    }

    /// The access as a plan of its own. A correlated one seeks, and any other is a virtual cursor.
    pub(super) fn node(&self, direction: Direction) -> Node<'q> {
        match (self.factor(direction, &[]), &self.way) {
            (Some((scan, estimate)), _) if self.is_correlated => {
                Operation::Seek(scan).costing(estimate)
            }
            (Some((scan, estimate)), _) => Node {
                batched_cost: self.suits_batches().then(|| cost::batched::scan(estimate)),
                ..Operation::VirtualCursor(vec![scan]).costing(estimate)
            },
            (None, Way::Derived { input, filter }) if !filter.is_empty() => {
                Operation::Filter { input: input.clone(), terms: filter.clone() }
                    .costing(self.finding)
            }
            (None, Way::Derived { input, .. }) => input.clone(),
            (None, Way::Table { .. }) => unreachable!("a table is always a factor"),
        }
    }

    /// The table and the value for each column of its primary key, if the access is by just those.
    pub(super) fn primary_key(&self) -> Option<(TableRef<'q>, Vec<Scalar>)> {
        let Way::Table { scan, .. } = &self.way else { return None };
        (self.is_single && scan.index == 0)
            .then(|| (scan.table, scan.ranges.values().cloned().collect()))
    }

    /// Those of the terms that the access was made for which its ranges do not answer.
    pub(super) fn unanswered<'t>(&self, terms: &[Term<'t>]) -> Vec<Term<'t>> {
        let (Way::Table { scan: TableScan { filter, .. }, .. } | Way::Derived { filter, .. }) =
            &self.way;
        terms.iter().filter(|term| filter.contains(term.condition)).copied().collect()
    }
}
