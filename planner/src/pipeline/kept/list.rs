//! Describing a list, and planning the reading of it.

use std::num::NonZeroUsize;
use std::sync::Arc;

use scrollql_engine::{Capabilities, Fields, Plan, Result, Scalar};
use scrollql_operators::kept::{self, Deferred, LEAST_WORK, List, Policy, Reading, Step};

use crate::Extensions;
use crate::hints::Hints;
use crate::keep::{Fingerprinter, Listing, Split};
use crate::logical::{Columns, Query, Ties};
use crate::optimize::Goal;
use crate::parse;
use crate::pipeline::{Note, Planner};

/// A join is left unexpanded if each root row stands for this many rows of the result.
const LEAST_WEIGHT: f64 = 4.0;

/// The rest of a weighted join is kept as a list only if building that takes at most this much for each row
/// of its tables, which is a few sorts' worth.
const MOST_WORK_PER_ROW: f64 = 60.0;

/// What a planner needs in order to go on with a statement later.
#[derive(Clone)]
pub(super) struct Suspended {
    columns: Arc<Columns>,
    extensions: Extensions,
    /// Those of the statement's hints that are limits.
    hints: Hints,
    threads: Option<NonZeroUsize>,
    forgoes_kept_lists: bool,
    text: Arc<str>,
}

/// A list, and the query that it was described from.
#[derive(Clone)]
pub(super) struct Described {
    pub(super) list: Arc<List>,
    listing: Listing,
    split: Option<Split>,
}

/// How a list comes to be read.
pub(super) enum Use {
    /// Under an operator that has found it.
    Chosen,
    /// To be pinned under a name.
    Pinned(String),
    /// As the rest of a weighted join, from the key that one root row gives.
    From(Vec<Scalar>),
}

impl Suspended {
    /// The plans are right for any values of the parameters, though they are chosen for the first.
    pub(super) fn deferred<T>(
        &self,
        plan: impl Fn(&mut Planner<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Deferred<T> {
        let Self { columns, extensions, hints, threads, forgoes_kept_lists, text } = self.clone();
        Deferred::new(move |environment| {
            let mut environment = environment.clone();
            environment.threads = threads;
            // The outcome is shared, so one run must not be able to stop it.
            environment.cancel = Default::default();
            environment.has_final_bindings = false;
            environment.forgoes_kept_lists = forgoes_kept_lists;
            let mut planner = Planner::with_hints(&hints, &environment, &extensions);
            planner.text = &text;
            planner.binder.columns = Columns::clone(&columns);
            parse::on_large_stack(|| plan(&mut planner))
        })
    }
}

/// `None` for a list that reads more than its tables. One that may do so is kept only on request.
fn policy_for(printer: &Fingerprinter<'_>, wanted: Policy) -> Option<Policy> {
    let is_doubtful = printer.calls_user && wanted == Policy::Automatic;
    (!printer.reads_outside).then_some(if is_doubtful { Policy::IfPinned } else { wanted })
}

impl Planner<'_> {
    pub(super) fn suspend(&self) -> Suspended {
        let Hints { most_threads, most_levels, .. } = *self.hints;
        Suspended {
            columns: Arc::new(self.binder.columns.clone()),
            extensions: self.extensions.clone(),
            hints: Hints { most_threads, most_levels, ..Hints::default() },
            threads: self.environment.threads,
            forgoes_kept_lists: !self.may_keep(),
            text: self.text.into(),
        }
    }

    /// Plans a query that was made of the parts of a rewritten one.
    pub(super) fn replan(&mut self, mut query: Query, goal: Goal) -> Result<Plan> {
        query.drop_alternatives();
        self.rewriter().query(&mut query)?;
        self.finish_rewriting(&mut query, Ties::TotalOrder)?;
        self.optimize_and_build(&query, goal, Ties::TotalOrder, Note::Unwanted)
    }

    /// The list that holds only the number of a query's rows. `None` if that could go stale unseen.
    pub(super) fn describe_count(
        &self,
        suspended: &Suspended,
        query: &Query,
        policy: Policy,
    ) -> Option<Arc<List>> {
        let listing = Listing::unordered(query, &self.binder.columns);
        let mut printer = Fingerprinter::new(&self.binder.columns, self.extensions);
        let rows = printer.rows(&listing.query);
        let policy = policy_for(&printer, policy)?;
        let dependencies = Some(printer.dependencies());
        let mentions = printer.mentions;
        let definition =
            suspended.deferred(move |planner| planner.definition(&listing, &[], &mentions));
        Some(Arc::new(List {
            label: self.text.into(),
            rows,
            arrangement: None,
            dependencies,
            policy,
            definition,
        }))
    }

    /// `None` if the list could go stale unseen, or has at most one row. It will be read from a key with
    /// `prefix_len` values.
    pub(super) fn describe(
        &self,
        suspended: &Suspended,
        listing: Listing,
        policy: Policy,
        prefix_len: usize,
    ) -> Result<Option<Described>> {
        let columns = &self.binder.columns;
        let split = Split::of(&listing, columns)?;
        let split = split.filter(|split| {
            split.root.key.len() >= prefix_len && self.is_worth_weighing(&listing, split)
        });
        let stored = split.as_ref().map_or(&listing, |split| &split.root).stored();
        let stored = Vec::from_iter(stored.into_iter().map(|id| columns.scalar(id)));
        let mut printer = Fingerprinter::new(columns, self.extensions);
        let rows = printer.rows(&listing.query);
        let label = if split.is_some() { "weighted" } else { "" };
        let arrangement = Some(printer.arrangement(label, &listing.key, &stored));
        let Some(policy) = policy_for(&printer, policy).filter(|_| !listing.key.is_empty()) else {
            return Ok(None);
        };
        let dependencies = Some(printer.dependencies());

        let mentions = printer.mentions;
        let (own_listing, own_split) = (listing.clone(), split.clone());
        let definition = suspended.deferred(move |planner| match &own_split {
            Some(split) => planner.weighted_definition(&own_listing, split, &stored, &mentions),
            None => planner.definition(&own_listing, &stored, &mentions),
        });
        let list =
            List { label: self.text.into(), rows, arrangement, dependencies, policy, definition };
        Ok(Some(Described { list: Arc::new(list), listing, split }))
    }

    fn is_worth_weighing(&self, listing: &Listing, split: &Split) -> bool {
        let rows = |listing: &Listing| {
            let query = listing.giving([]);
            self.optimizer(Ties::Free)
                .optimize(&query, Goal::Count)
                .map_or(0.0, |plan| plan.node.estimate.rows)
        };
        rows(listing) >= LEAST_WEIGHT * rows(&split.root)
    }

    pub(super) fn reading(&mut self, described: &Described, usage: Use) -> Result<Plan> {
        let Described { list, listing, split } = described;
        let lookup =
            split.as_ref().map_or(listing, |split| &split.root).lookup(&self.binder.columns)?;
        let mut steps = vec![Step::new(lookup.parameters, self.replan(lookup.query, Goal::All)?)];
        if let Some(split) = split {
            steps.push(Step::new(split.parameters.clone(), self.expansion(split)?));
        }
        let fields = steps[steps.len() - 1].plan.fields().clone();
        Ok(scan(list, fields, steps, usage))
    }

    /// A positional plan for the rows that one root row stands for.
    fn expansion(&mut self, split: &Split) -> Result<Plan> {
        let rest = Query { order: split.rest.key.clone(), ..split.rest.query.clone() };
        let ordinary = self.replan(rest, Goal::Scroll)?;
        let is_positional = ordinary.capabilities().contains(Capabilities::POSITIONAL);
        let ordinary = if is_positional { ordinary } else { ordinary.spooled() };
        let estimate = ordinary.estimate();
        match self.rest_as_list(split)? {
            Some(rest) if estimate.cost_of(estimate.rows / 2.0, 1.0) >= LEAST_WORK => {
                self.reading(&rest.described, Use::From(rest.prefix))
            }
            _ => Ok(ordinary),
        }
    }

    /// A plan with as many rows as one root row stands for, and the work of getting ready to run it.
    pub(super) fn weighing(&mut self, split: &Split, root_rows: f64) -> Result<(Plan, f64)> {
        let ordinary = self.replan(split.rest.giving([]), Goal::Count)?;
        let estimate = ordinary.estimate();
        Ok(match self.rest_as_list(split)? {
            Some(rest) if root_rows * (estimate.cost_of(estimate.rows, 0.0) - 50.0) > rest.cost => {
                (
                    scan(
                        &rest.described.list,
                        Fields::default(),
                        Vec::new(),
                        Use::From(rest.prefix),
                    ),
                    rest.cost,
                )
            }
            _ => (ordinary, 0.0),
        })
    }

    fn rest_as_list(&mut self, split: &Split) -> Result<Option<RestList>> {
        let Some(prefixed) = split.prefixed() else { return Ok(None) };
        self.text = "the rest of a weighted join";
        let described = self.describe(
            &self.suspend(),
            prefixed.listing,
            Policy::Forced,
            prefixed.prefix.len(),
        )?;
        let Some(described) = described else { return Ok(None) };
        let cost = described.list.definition.get(|| self.environment.clone())?.cost;
        let tables = described.list.dependencies.iter().flat_map(|all| all.iter());
        let rows: u64 =
            tables.filter_map(|used| self.environment.snapshot.row_count(&used.table).ok()).sum();
        Ok((cost <= MOST_WORK_PER_ROW * rows as f64).then_some(RestList {
            described,
            prefix: prefixed.prefix,
            cost,
        }))
    }
}

struct RestList {
    described: Described,
    prefix: Vec<Scalar>,
    /// The work of building it.
    cost: f64,
}

fn scan(list: &Arc<List>, fields: Fields, steps: Vec<Step>, usage: Use) -> Plan {
    let mut reading =
        Reading { fields, steps, prefix: Vec::new(), pin: None, is_chosen: false, rows: 1.0 };
    match usage {
        Use::Chosen => reading.is_chosen = true,
        Use::Pinned(name) => reading.pin = Some(name),
        Use::From(prefix) => reading.prefix = prefix,
    }
    kept::scan(Arc::clone(list), reading)
}
