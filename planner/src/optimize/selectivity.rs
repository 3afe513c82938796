//! How many rows a condition keeps. Where an index can answer it the counted trees say exactly,
//! and a [sample](super::samples) says roughly. Elsewhere these are guesses, which ANALYZE improves.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use scrollql_engine::storage::Statistics;
use scrollql_engine::{
    Arithmetic, Comparison, Function, Monotonic, Operation, Scalar, ScalarKind, Value,
};

use super::Optimizer;
use super::block::{Block, Term};
use crate::logical::part_on;
use crate::logical::{ColumnId, OrderKey, Query};
use crate::logical::{Restriction, restriction};

const RANGE: f64 = 1.0 / 3.0;
const PATTERN: f64 = 0.1;
const NULLS: f64 = 0.1;
const UNKNOWN: f64 = 0.5;

impl Block<'_, '_> {
    /// The share of rows, or of combinations of rows, for which a condition is true.
    pub(super) fn selectivity(&self, term: &Scalar) -> f64 {
        if let Some(share) = self.counted_share(&[term]) {
            return share;
        }
        let guess = self.guessed_share(term);
        self.sampled_share(&[term], guess).unwrap_or(guess)
    }

    fn guessed_share(&self, term: &Scalar) -> f64 {
        let (operation, arguments) = match term.kind() {
            ScalarKind::Call(operation, arguments) => (operation, arguments),
            ScalarKind::Literal(value) => return f64::from(*value == Value::Boolean(true)),
            _ => return UNKNOWN,
        };
        let each = || arguments.iter().map(|argument| self.selectivity(argument));
        let one_value =
            || 1.0 / arguments.iter().take(2).map(|a| self.distinct_values(a)).fold(1.0, f64::max);
        match operation {
            Operation::And => each().product(),
            Operation::Or => 1.0 - each().map(|share| 1.0 - share).product::<f64>(),
            Operation::Not => 1.0 - each().sum::<f64>(),
            Operation::Compare(Comparison::Equal) => {
                let columns = self.query.equated_columns(term);
                one_value().max(
                    columns.and_then(|pair| self.optimizer.sampled_equality(pair)).unwrap_or(0.0),
                )
            }
            Operation::Compare(Comparison::NotEqual) | Operation::IsDistinctFrom => {
                1.0 - one_value() / 2.0
            }
            Operation::Compare(_) => RANGE,
            Operation::In => (one_value() * (arguments.len() - 1) as f64).min(1.0),
            Operation::Like | Operation::ILike => PATTERN,
            Operation::IsNull => arguments[0]
                .as_column()
                .and_then(|id| self.optimizer.statistics(id))
                .map_or(NULLS, |known| known.nulls as f64 / known.rows as f64),
            _ => UNKNOWN,
        }
    }

    /// Two bounds on one column are far from independent. Where an index can count the range between
    /// them, the second is given its share of the rows that the first keeps.
    pub(super) fn pair_bounds(&self, terms: &mut [Term<'_>]) {
        let side = |term: &Term| {
            let column = self.query.restricted_column(term.condition)?;
            match restriction(term.condition, column)? {
                Restriction::Lower(_) => Some((column, Ordering::Greater)),
                Restriction::Upper(_) => Some((column, Ordering::Less)),
                _ => None,
            }
        };
        let mut unpaired = BTreeMap::<_, Term>::new();
        for term in terms {
            let Some((column, side)) = side(term) else { continue };
            let Some(first) = unpaired.remove(&(column, side.reverse())) else {
                unpaired.insert((column, side), *term);
                continue;
            };
            if let Some(share) = self.counted_share(&[first.condition, term.condition]) {
                term.selectivity = share / first.selectivity.max(f64::MIN_POSITIVE);
            }
        }
    }

    /// Corrects the terms across sources for what other terms have already been credited with.
    pub(super) fn without_double_counting<'q>(&self, mut terms: Vec<Term<'q>>) -> Vec<Term<'q>> {
        let mut so_far = BTreeMap::new();
        for term in &mut terms {
            // The parts of an OR that are tested on single sources have done some of its work.
            let parts = self
                .query
                .sources
                .iter()
                .filter_map(|source| part_on(source, term.condition)?.ok());
            for part in parts.filter(|part| self.query.filters.contains(part)) {
                term.selectivity =
                    (term.selectivity / self.selectivity(&part).max(f64::MIN_POSITIVE)).min(1.0);
            }
            // Several columns that join two tables are likely to be a key of the smaller.
            if let Some(pair) = self.query.equated_columns(term.condition) {
                let sizes = pair
                    .iter()
                    .filter_map(|id| self.query.source_of(*id))
                    .map(|position| self.sizes[position]);
                let least = term.selectivity.min(1.0 / sizes.fold(f64::MAX, f64::min).max(1.0));
                let joint: &mut f64 = so_far.entry(term.sources).or_insert(1.0);
                term.selectivity = term.selectivity.max(least / *joint).min(1.0);
                *joint *= term.selectivity;
            }
        }
        terms
    }

    fn counted_share(&self, terms: &[&Scalar]) -> Option<f64> {
        self.optimizer.validity.borrow().has_room().then_some(())?;
        let position = self.query.source_of(terms[0].columns().next()?)?;
        let source = &self.query.sources[position];
        let stored = source.table()?;
        stored.table.indexes().iter().find_map(|index| {
            let found = self
                .optimizer
                .match_index(source, index, terms)
                .filter(|found| !found.used.contains(&false))?;
            Some(
                self.optimizer.range_size(&stored.table, index, &found.ranges)?
                    / self.sizes[position].max(1.0),
            )
        })
    }

    /// How many different values an expression takes.
    pub(super) fn distinct_values(&self, value: &Scalar) -> f64 {
        let of_columns =
            value.columns().map(|column| self.distinct_in_column(column)).fold(1.0, f64::max);
        match value.kind() {
            ScalarKind::Call(Operation::Arithmetic(Arithmetic::Remainder), operands)
                if let ScalarKind::Literal(Value::Integer(divisor)) = operands[1].kind() =>
            {
                of_columns.min(divisor.unsigned_abs().max(1) as f64)
            }
            ScalarKind::Call(Operation::Function(function), _)
                if let Some(most) = values_of_field(function) =>
            {
                of_columns.min(most)
            }
            // How many days or months the values span is not known, so this is halfway between one and all.
            _ if Monotonic::of(value).is_some() => of_columns.sqrt(),
            _ => of_columns,
        }
    }

    fn distinct_in_column(&self, column: ColumnId) -> f64 {
        let Some(position) = self.query.source_of(column) else { return 1.0 };
        self.optimizer.distinct_in_stored(column).unwrap_or(self.sizes[position])
    }
}

/// How many values a function takes, if it gives one field of a date or a time. That of the year is a guess.
fn values_of_field(function: &Function) -> Option<f64> {
    Some(match function.name() {
        _ if !function.is_builtin() => return None,
        "quarter" => 4.0,
        "dow" | "isodow" => 7.0,
        "month" => 12.0,
        "year" | "isoyear" => 20.0,
        "hour" => 24.0,
        "day" => 31.0,
        "week" => 53.0,
        "minute" => 60.0,
        _ => return None,
    })
}

impl Optimizer<'_> {
    /// How many combinations of values some keys take.
    pub(super) fn distinct_keys(self, query: &Query, keys: &[OrderKey]) -> f64 {
        let is_own = |id: &ColumnId| query.source_of(*id).is_some();
        keys.iter()
            .filter_map(|key| {
                let function = Monotonic::of(&key.value);
                let column = function.as_ref().map_or(&key.value, Monotonic::column);
                let distinct =
                    self.distinct_in_stored(column.as_column().filter(is_own)?)?.max(1.0);
                Some(if function.is_some() { distinct.sqrt() } else { distinct })
            })
            .product()
    }

    /// What ANALYZE found, if the column is of a stored table that had rows then.
    fn statistics(self, column: ColumnId) -> Option<Statistics> {
        let (table, position) = self.columns[column].origin.as_ref()?;
        table.all_columns()[*position].statistics().filter(|known| known.rows > 0)
    }

    /// `None` if the column is not of a stored table.
    pub(super) fn distinct_in_stored(self, column: ColumnId) -> Option<f64> {
        let (table, position) = self.columns[column].origin.as_ref()?;
        let rows = self.snapshot.row_count(table).ok()? as f64;
        let is_just_it = |columns: &mut dyn Iterator<Item = usize>| columns.eq([*position]);
        if table
            .indexes()
            .iter()
            .any(|i| i.is_unique() && is_just_it(&mut i.key().iter().map(|key| key.column)))
        {
            return Some(rows);
        }
        if let Some(Statistics { rows: then, distinct, .. }) = self.statistics(column) {
            // Where most values were different, more rows will have brought more of them.
            let growth = if distinct > then / 10 { rows / then as f64 } else { 1.0 };
            return Some((distinct as f64 * growth).min(rows).max(1.0));
        }
        if let Some(distinct) = self.with_sampled(column, |sampled| sampled.distinct) {
            return Some(distinct.min(rows));
        }
        let snapshot = self.snapshot;
        let parent_rows = table.foreign_keys().iter().find_map(|key| {
            is_just_it(&mut key.columns().iter().copied()).then_some(())?;
            let mut tables = snapshot.catalog().tables();
            snapshot
                .row_count(tables.find(|parent| parent.indexes().iter().any(|i| key.refers_to(i)))?)
                .ok()
        });
        Some(parent_rows.map_or(rows.sqrt().max(10.0), |parents| parents as f64).min(rows))
    }
}
