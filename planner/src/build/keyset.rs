//! The fetch query of a keyset cursor.

use scrollql_engine::{CursorPlan, DataType, Expr, Operation, Plan, Result, Scalar};
use scrollql_operators::{Missing, PlanBuilder};

use super::Builder;
use super::layout::{Built, UNNAMED};
use crate::logical::{Output, Source};
use crate::optimize::{Optimizer, Usage};
use crate::physical::TableRef;

/// `population` gives the primary key of each of the tables in turn.
pub(crate) fn keyset(
    population: Plan,
    tables: &[&Source],
    outputs: &[Output],
    optimizer: Optimizer<'_>,
) -> Result<CursorPlan> {
    let (builder, columns) = (Builder::new(optimizer, Usage::Scrolled), optimizer.columns);
    let layout: Vec<_> =
        tables.iter().flat_map(|table| &table.identity).map(|key| key.column).collect();
    let population =
        population.renamed(layout.iter().map(|id| columns[*id].field.clone()).collect());
    PlanBuilder::from(population).keyset(|keys| {
        Built::new(keys, layout).and_then(|keys| builder.fetch_query(keys, tables, outputs)).into()
    })
}

impl Builder<'_> {
    /// The outputs are computed only for a row that is whole, so a hole can raise no error.
    fn fetch_query(self, mut row: Built, tables: &[&Source], outputs: &[Output]) -> Result<Plan> {
        let wanted = outputs.iter().flat_map(|output| output.value.columns()).collect();
        let mut are_there = Vec::new();
        for (source, stored) in tables.iter().filter_map(|source| Some((source, source.table()?))) {
            let key: Vec<_> =
                source.identity.iter().map(|key| self.columns().scalar(key.column)).collect();
            row = self.lookup(
                row,
                TableRef { stored, first: source.id(0) },
                &key,
                Missing::Flag,
                &wanted,
            )?;
            are_there.push(!Expr::from(Scalar::column(row.layout.len(), DataType::Boolean)));
            row.layout.push(UNNAMED);
        }
        self.outputs(row.then(|plan| plan.filter(Expr::call(Operation::And, are_there)))?, outputs)
    }
}
