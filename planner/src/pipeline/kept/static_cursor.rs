//! The plans that a static cursor may need later: to be refreshed, and to be read whole.

use std::sync::Arc;

use scrollql_engine::storage::{Dependency, Stamp};
use scrollql_engine::{
    ChangeFinder, CursorPlan, Environment, FoundChanges, OrderedColumn, Parameter, Plan, Result,
    RowChanges,
};
use scrollql_operators::kept::{Deferred, Step, Tracing};

use super::{Access, Place};
use crate::keep::{Fingerprinter, Listing, parameter_for};
use crate::logical::{ColumnSet, OrderKey, Output, Query, Ties};
use crate::optimize::{Goal, Start};
use crate::pipeline::Planner;

struct QueryChanges {
    dependencies: Arc<[Dependency]>,
    /// Whether the rows can change while no table does.
    reads_outside: bool,
    /// `None` for a query with a slice, which any row can enter.
    tracing: Option<Deferred<Tracing>>,
    keyed: Deferred<Plan>,
}

impl ChangeFinder for QueryChanges {
    fn dependencies(&self) -> Arc<[Dependency]> {
        Arc::clone(&self.dependencies)
    }

    fn trace(
        &self,
        stamp: &Stamp,
        old: &Environment,
        new: &Environment,
        most: usize,
    ) -> Result<FoundChanges> {
        let mut found = FoundChanges::default();
        match &self.tracing {
            _ if stamp.holds_in(&new.snapshot) && !self.reads_outside => {
                found.changes = Some(RowChanges::default())
            }
            Some(tracing) if !self.reads_outside => {
                found = tracing.get(|| new.clone())?.trace(stamp, &old.snapshot, new, most)?;
            }
            _ => {}
        }
        Ok(found)
    }

    fn keyed(&self, environment: &Environment) -> Result<Plan> {
        self.keyed.get(|| environment.clone()).cloned()
    }
}

/// Adds the values of some keys to a query's outputs, and says where they are.
fn add_keys(query: &mut Query, keys: &[OrderKey]) -> Vec<OrderedColumn> {
    let width = query.outputs.len();
    query.outputs.extend(keys.iter().map(|key| Output::hidden(key.value.clone().settled())));
    keys.iter().zip(width..).map(|(key, column)| OrderedColumn::new(column, key.order)).collect()
}

impl Planner<'_> {
    /// The same static cursor over a rewritten query, able to say what has changed and to stream its rows.
    pub(in crate::pipeline) fn with_later_plans(
        &self,
        mut plan: CursorPlan,
        query: Query,
    ) -> CursorPlan {
        let listing = self.listing(&query);
        let mut printer = Fingerprinter::new(&self.binder.columns, self.extensions);
        printer.whole(&query, &listing.key);
        let dependencies = printer.dependencies();
        let Fingerprinter { mentions, reads_outside, .. } = printer;

        let suspended = self.suspend();
        // A second run of a query that reads outside the snapshot might give other rows.
        if !reads_outside {
            let query = query.clone();
            let whole = suspended.deferred(move |planner| planner.replan(query.clone(), Goal::All));
            plan = plan.streaming_by(move |environment| whole.get(|| environment.clone()).cloned());
        }
        let key = listing.key.clone();
        let tracing = query
            .slice
            .is_none()
            .then(|| suspended.deferred(move |planner| planner.tracing(&listing, &mentions)));
        let keyed = suspended.deferred(move |planner| {
            let mut query = query.clone();
            let order = add_keys(&mut query, &key);
            Ok(planner.replan(query, Goal::All)?.with_known_order(order))
        });
        plan.finding_changes_by(QueryChanges { dependencies, reads_outside, tracing, keyed })
    }

    fn tracing(&mut self, listing: &Listing, mentions: &ColumnSet) -> Result<Tracing> {
        let definition = self.definition(listing, &listing.query.values(), mentions)?;
        let parameters = Vec::from_iter(listing.key.iter().map(|_| Parameter::unique("key")));
        let values = parameters
            .iter()
            .zip(&listing.key)
            .map(|(parameter, key)| parameter_for(parameter, &key.value));
        let start = Start::new(listing.key.clone(), values.collect());
        let keys_alone = listing.giving(listing.key.iter().map(|key| key.value.clone()));
        let ordinary = self
            .builder()
            .query(&self.optimizer(Ties::TotalOrder).optimize_rank(&keys_alone, &start)?)?;

        let is_rank_kept = self.keeping(&listing.query, ordinary.estimate().total()).is_some();
        let mut listing = listing.clone();
        let place = Place { keys: add_keys(&mut listing.query, &start.keys), values: start.values };
        let rank = self.with_kept_list(ordinary, listing, Access::Rank(place))?;
        Ok(Tracing { definition, rank: Step::new(parameters, rank), is_rank_kept })
    }
}
