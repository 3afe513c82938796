//! How many rows a condition keeps. Where an index can answer it the counted trees say exactly,
//! and elsewhere these are guesses.

use scrollql_engine::storage::Index;
use scrollql_engine::{
    Comparison, Environment, Error, Input, Operation, Scalar, ScalarKind, Value,
};
use scrollql_operators::{PlanBuilder, Scan};

use super::block::Block;
use super::sargable::match_index;
use crate::logical::{ColumnId, StoredTable};
use crate::physical::Ranges;

const RANGE: f64 = 1.0 / 3.0;
const PATTERN: f64 = 0.1;
const NULLS: f64 = 0.1;
const UNKNOWN: f64 = 0.5;

impl Block<'_, '_> {
    /// The entries in some ranges, if their values are known now. No entry is read.
    pub(super) fn count_entries(
        &self,
        stored: &StoredTable,
        index: &Index,
        ranges: &Ranges,
    ) -> Option<f64> {
        ranges.values().all(|value| value.columns().next().is_none()).then_some(())?;
        let ranges = ranges.expand(|value| Ok::<_, Error>(value.clone())).ok()?;
        let plan =
            PlanBuilder::index_seek(Scan::table(&stored.table).index(index.name()).ranges(ranges));
        let environment = Environment::new(self.optimizer.snapshot.clone());
        let environment = environment.with_bindings(self.optimizer.bindings.clone());
        Some(Input::start(&plan.build().ok()?, &environment).ok()?.count().ok()? as f64)
    }

    /// The share of rows, or of combinations of rows, for which a condition is true.
    pub(super) fn selectivity(&self, term: &Scalar) -> f64 {
        if let Some(share) = self.counted_share(term) {
            return share;
        }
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
            Operation::Compare(Comparison::Equal) => one_value(),
            Operation::Compare(Comparison::NotEqual) | Operation::IsDistinctFrom => {
                1.0 - one_value() / 2.0
            }
            Operation::Compare(_) => RANGE,
            Operation::In => (one_value() * (arguments.len() - 1) as f64).min(1.0),
            Operation::Like | Operation::ILike => PATTERN,
            Operation::IsNull => NULLS,
            _ => UNKNOWN,
        }
    }

    fn counted_share(&self, term: &Scalar) -> Option<f64> {
        let position = self.query.source_of(term.columns().next()?)?;
        let source = &self.query.sources[position];
        let stored = source.table()?;
        stored.table.indexes().iter().find_map(|index| {
            let found = Some(match_index(source, index, &[term])).filter(|found| found.used[0])?;
            Some(self.count_entries(stored, index, &found.ranges)? / self.sizes[position].max(1.0))
        })
    }

    /// How many different values an expression takes.
    pub(super) fn distinct_values(&self, value: &Scalar) -> f64 {
        value.columns().map(|column| self.distinct_in_column(column)).fold(1.0, f64::max)
    }

    fn distinct_in_column(&self, column: ColumnId) -> f64 {
        let Some(position) = self.query.source_of(column) else { return 1.0 };
        let (source, rows) = (&self.query.sources[position], self.sizes[position]);
        let Some(StoredTable { table, .. }) = source.table() else { return rows };
        let is_just_it =
            |columns: &mut dyn Iterator<Item = usize>| columns.map(|c| source.id(c)).eq([column]);
        if table
            .indexes()
            .iter()
            .any(|i| i.is_unique() && is_just_it(&mut i.key().iter().map(|key| key.column)))
        {
            return rows;
        }
        let snapshot = self.optimizer.snapshot;
        let parent_rows = table.foreign_keys().iter().find_map(|key| {
            is_just_it(&mut key.columns().iter().copied()).then_some(())?;
            let mut tables = snapshot.catalog().tables();
            snapshot
                .row_count(tables.find(|parent| parent.indexes().iter().any(|i| key.refers_to(i)))?)
                .ok()
        });
        parent_rows.map_or(rows.sqrt().max(10.0), |parents| parents as f64).min(rows)
    }
}
