//! The operators that read tables.

use scrollql_engine::{Estimate, Result, Scalar};
use scrollql_operators::{Combination, JoinKind, Lookup, MergedScan, Missing, PlanBuilder, Scan};

use super::Builder;
use super::layout::Built;
use crate::Step;
use crate::logical::{ColumnId, ColumnSet};
use crate::optimize::Iteration;
use crate::physical::{TableRef, TableScan};

impl Builder<'_> {
    pub(super) fn cursor(
        self,
        factors: &[TableScan<'_>],
        wanted: &ColumnSet,
        estimate: Estimate,
    ) -> Result<Built> {
        let [only] = factors else { return self.plain_cursor(factors, wanted, estimate) };
        if let Some(range) = self.range {
            return self.part_of(only, range, estimate);
        }
        if let Some(replaced) = self.replaced_filter(only, wanted, estimate)? {
            return Ok(replaced);
        }
        // Apart from the index, the visits to the table can be batched or prefetched.
        let (table, iteration) = (
            only.table.stored.table.primary_index(),
            Iteration::of_rows(estimate.rows, self.usage),
        );
        let visits_table = only.sort.is_empty()
            && only.lacks_any(
                wanted.iter().copied().chain(only.filter.iter().flat_map(Scalar::columns)),
            );
        if visits_table
            && (self.optimizer.prefetch(estimate.rows, table, self.usage).is_some()
                || self.optimizer.batch_size(&iteration, only.table, table).is_some())
        {
            return self.seek(only, wanted, estimate);
        }
        self.plain_cursor(factors, wanted, estimate)
    }

    /// What a user's rule makes of a scan's filter, as a step of its own.
    fn replaced_filter(
        self,
        scan: &TableScan<'_>,
        wanted: &ColumnSet,
        estimate: Estimate,
    ) -> Result<Option<Built>> {
        if !self.has_rules() || scan.filter.is_empty() || !scan.sort.is_empty() {
            return Ok(None);
        }
        let wanted =
            wanted.iter().copied().chain(scan.filter.iter().flat_map(Scalar::columns)).collect();
        let usual = self.plain_cursor(std::slice::from_ref(scan), &wanted, estimate)?;
        let input = self.plain_cursor(
            &[TableScan { filter: Vec::new(), ..scan.clone() }],
            &wanted,
            estimate,
        )?;
        let step = Step::Filter {
            input: &input.plan,
            conditions: &self.lower_all(&scan.filter, &input.layout)?,
        };
        Ok(self.replacement(&step, &usual.plan)?.map(|plan| Built { plan, layout: usual.layout }))
    }

    pub(super) fn plain_cursor(
        self,
        factors: &[TableScan<'_>],
        wanted: &ColumnSet,
        estimate: Estimate,
    ) -> Result<Built> {
        let (mut scans, mut layout) = (Vec::new(), Vec::new());
        for factor in factors {
            let delivered: Vec<_> = wanted.range(factor.table.ids()).copied().collect();
            let scan = self.scan(factor, &factor.filter, &delivered)?;
            scans.push(if factors.len() == 1 {
                self.reading_ahead_if_due(scan, factor, estimate)
            } else {
                scan
            });
            layout.extend(delivered);
        }
        Built::new(PlanBuilder::product(scans), layout)
    }

    pub(super) fn reading_ahead_if_due(
        self,
        scan: Scan,
        of: &TableScan<'_>,
        estimate: Estimate,
    ) -> Scan {
        let index = &of.table.stored.table.indexes()[of.index];
        if self.optimizer.reads_ahead(estimate, index, self.usage) {
            scan.reading_ahead()
        } else {
            scan
        }
    }

    pub(super) fn bitmap(self, combination: Combination, scans: &[TableScan<'_>]) -> Result<Built> {
        let table = scans[0].table;
        let key: Vec<_> = table
            .stored
            .table
            .primary_index()
            .key()
            .iter()
            .map(|key| table.first + key.column)
            .collect();
        let seeks = scans
            .iter()
            .map(|scan| self.scan(scan, &[], &key).map(PlanBuilder::index_seek))
            .collect::<Result<Vec<_>>>()?;
        Built::new(PlanBuilder::bitmap(combination, seeks), key)
    }

    pub(super) fn merged(
        self,
        index: &str,
        kind: JoinKind,
        members: &[TableScan<'_>],
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let (mut scans, mut layout) = (Vec::new(), Vec::new());
        for member in members {
            let delivered: Vec<_> = wanted.range(member.table.ids()).copied().collect();
            scans.push(self.scan_of_any_index(member, &member.filter, &delivered)?);
            layout.extend(delivered);
        }
        Built::new(PlanBuilder::merged_scan(MergedScan::new(index, kind, scans)), layout)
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
            let key: Vec<_> = key.into_iter().map(|id| self.columns().scalar(id)).collect();
            built = self.lookups(built, None, table, &key, Missing::Fail, &wanted)?;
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
        Ok(self
            .scan_of_any_index(scan, filter, delivered)?
            .index(scan.table.stored.table.indexes()[scan.index].name()))
    }

    fn scan_of_any_index(
        self,
        scan: &TableScan<'_>,
        filter: &[Scalar],
        delivered: &[ColumnId],
    ) -> Result<Scan> {
        let (stored, all_columns) = (scan.table.stored, scan.table.ids().collect::<Vec<_>>());
        let unfiltered = Scan::table(&stored.table)
            .alias(&stored.alias)
            .columns(self.names(delivered))
            .ranges(scan.ranges.expand(|value| self.lower(value, &[]))?)
            .direction(scan.direction)
            .sorted_by(self.sort_keys(&scan.sort, &all_columns)?);
        Ok(self.lower_all(filter, &all_columns)?.into_iter().fold(unfiltered, Scan::filter))
    }

    pub(super) fn names(&self, columns: &[ColumnId]) -> Vec<&str> {
        columns.iter().map(|id| self.columns()[*id].field.name()).collect()
    }
}
