//! The operators that read tables.

use scrollql_engine::{Estimate, Result, Scalar};
use scrollql_operators::{Lookup, Missing, PlanBuilder, Scan};

use super::Builder;
use super::layout::Built;
use crate::logical::{ColumnId, ColumnSet};
use crate::physical::{TableRef, TableScan};

impl Builder<'_> {
    pub(super) fn cursor(self, factors: &[TableScan<'_>], wanted: &ColumnSet) -> Result<Built> {
        let (mut scans, mut layout) = (Vec::new(), Vec::new());
        for factor in factors {
            let delivered: Vec<_> = wanted.range(factor.table.ids()).copied().collect();
            scans.push(self.scan(factor, &factor.filter, &delivered)?);
            layout.extend(delivered);
        }
        Built::new(PlanBuilder::product(scans), layout)
    }

    /// Tests what it can on the index's entries, and visits the table only for those that pass.
    pub(super) fn seek(
        self,
        scan: &TableScan<'_>,
        wanted: &ColumnSet,
        estimate: Estimate,
    ) -> Result<Built> {
        let (table, definition) = (scan.table, &scan.table.stored.table);
        let index = &definition.indexes()[scan.index];
        let is_missing =
            |id: ColumnId| table.ids().contains(&id) && index.field_of(id - table.first).is_none();
        let (later, now): (Vec<_>, Vec<_>) =
            scan.filter.iter().cloned().partition(|term| term.columns().any(is_missing));
        let mut wanted = wanted.clone();
        wanted.extend(later.iter().flat_map(Scalar::columns));
        let key: Vec<_> =
            definition.primary_index().key().iter().map(|key| table.first + key.column).collect();
        let needs_lookup = wanted.iter().copied().any(is_missing);
        if needs_lookup {
            wanted.extend(&key);
        }
        let delivered: Vec<_> =
            wanted.range(table.ids()).copied().filter(|id| !is_missing(*id)).collect();
        let seek =
            PlanBuilder::index_seek(self.scan(scan, &now, &delivered)?).with_estimate(estimate);
        let mut built = Built::new(seek, delivered)?;
        if needs_lookup {
            let key: Vec<_> = key.into_iter().map(|id| self.columns.scalar(id)).collect();
            built = self.lookup(built, table, &key, Missing::Fail, &wanted)?;
        }
        self.filter(built, &later)
    }

    /// Adds the wanted columns of a table that the input does not have yet.
    pub(super) fn lookup(
        self,
        input: Built,
        table: TableRef<'_>,
        key: &[Scalar],
        missing: Missing,
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let Built { plan, mut layout } = input;
        let added: Vec<_> =
            wanted.range(table.ids()).copied().filter(|id| !layout.contains(id)).collect();
        // Such a lookup could neither drop a row nor add a column.
        if added.is_empty() && matches!(missing, Missing::Null | Missing::Fail) {
            return Ok(Built { plan, layout });
        }
        let lookup = Lookup::new(&table.stored.table, self.lower_all(key, &layout)?, missing)
            .alias(&table.stored.alias)
            .columns(self.names(&added));
        layout.extend(added);
        Built::new(PlanBuilder::from(plan).key_lookup(lookup), layout)
    }

    pub(super) fn scan(
        self,
        scan: &TableScan<'_>,
        filter: &[Scalar],
        delivered: &[ColumnId],
    ) -> Result<Scan> {
        let (stored, all_columns) = (scan.table.stored, scan.table.ids().collect::<Vec<_>>());
        let unfiltered = Scan::table(&stored.table)
            .alias(&stored.alias)
            .columns(self.names(delivered))
            .index(stored.table.indexes()[scan.index].name())
            .ranges(scan.ranges.expand(|value| self.lower(value, &[]))?)
            .direction(scan.direction)
            .sorted_by(self.sort_keys(&scan.sort, &all_columns)?);
        Ok(self.lower_all(filter, &all_columns)?.into_iter().fold(unfiltered, Scan::filter))
    }

    pub(super) fn names(&self, columns: &[ColumnId]) -> Vec<&str> {
        columns.iter().map(|id| self.columns[*id].field.name()).collect()
    }
}
