//! Putting a kept list behind the plan for a count, a slice, a page or a cursor.
//!
//! Planning a statement only describes its list. The plans that build, repair and read one are made
//! when a run first needs them, by a [suspended](list::Suspended) planner.

mod definition;
mod list;
mod static_cursor;

use std::sync::Arc;

use scrollql_engine::{Capabilities, Direction, OrderedColumn, Plan, Result, Scalar, bail};
use scrollql_operators::kept::{self, Counting, LEAST_WORK, Policy, Request};
use scrollql_operators::{PlanBuilder, SortKey};

use self::list::Use;

use super::{Note, Planner};
use crate::hints::{self, Mechanism};
use crate::keep::{Listing, counted_rows};
use crate::logical::{Dependencies, Query, Slice, Ties};
use crate::optimize::Goal;

/// Which of a list's rows a page or a rank is to begin at.
pub(super) struct Place {
    /// The outputs that hold the deciding keys, with their orders as the rows are read.
    pub(super) keys: Vec<OrderedColumn>,
    pub(super) values: Vec<Scalar>,
}

/// What a statement does with a list.
pub(super) enum Access {
    Rows { direction: Direction, start: Option<Place>, slice: Slice },
    Rank(Place),
}

impl Access {
    fn request(&self) -> Request {
        match self {
            Self::Rows { start: None, slice, .. } => {
                Request::Slice { offset: slice.offset.clone(), key: Vec::new() }
            }
            // What begins at a key is taken to lie beyond the first rows.
            Self::Rows { start: Some(place), .. } | Self::Rank(place) => {
                Request::Slice { offset: Scalar::literal(1), key: place.values.clone() }
            }
        }
    }

    fn of(&self, rows: Plan) -> Result<Plan> {
        let (direction, place) = match self {
            Self::Rows { direction, start, .. } => (*direction, start.as_ref()),
            Self::Rank(place) => (Direction::Forward, Some(place)),
        };
        let mut rows = if direction == Direction::Forward {
            rows
        } else {
            PlanBuilder::from(rows).reversed().build()?
        };
        if let Some(Place { keys, values }) = place {
            let column = |key: &OrderedColumn| {
                Scalar::column(key.column, rows.fields()[key.column].data_type())
            };
            let sort_keys =
                Vec::from_iter(keys.iter().map(|key| SortKey::new(column(key), key.order)));
            let sorted = PlanBuilder::from(rows.with_known_order(keys.clone()));
            rows = match self {
                Self::Rank(_) => return sorted.rank_of(sort_keys, values.clone()).build(),
                Self::Rows { .. } => sorted.start_at(sort_keys, values.clone()).build()?,
            };
        }
        let Self::Rows { slice, .. } = self else { return Ok(rows) };
        let slice =
            scrollql_operators::Slice::first(slice.limit.clone()).after(slice.offset.clone());
        PlanBuilder::from(rows).limit(slice).build()
    }
}

impl Planner<'_> {
    /// How a list is to be kept for a query whose ordinary plan takes some work, if at all.
    fn keeping(&self, query: &Query, work: f64) -> Option<Policy> {
        let names_index = query
            .sources
            .iter()
            .any(|source| source.table().is_some_and(|table| table.forced_index.is_some()));
        match self.hints.policy(Mechanism::KeptLists) {
            _ if names_index || !self.may_keep() => None,
            hints::Policy::WhereverItCan => Some(Policy::Forced),
            _ => (work >= LEAST_WORK).then_some(Policy::Automatic),
        }
    }

    /// A hint that steers the plan is taken to ask for that plan, and not for a list in its place.
    fn may_keep(&self) -> bool {
        let is_forced = self.hints.policy(Mechanism::KeptLists) == hints::Policy::WhereverItCan;
        !self.environment.forgoes_kept_lists && (is_forced || !self.hints.steers_plan())
    }

    /// Plans a rewritten query, with a kept list behind it if it is a count or a slice.
    pub(super) fn plan_and_keep(
        &mut self,
        mut query: Query,
        goal: Goal,
        note: Note,
    ) -> Result<Plan> {
        let counted = counted_rows(&query);
        let sliced = query.slice.clone().map(|slice| (slice, query.clone()));
        self.finish_rewriting(&mut query, Ties::Free)?;
        let plan = self.optimize_and_build(&query, goal, Ties::Free, note)?;
        if let Some(rows) = counted {
            let Some(count) = self.kept_count(&plan, Counting::Value, &rows) else {
                return Ok(plan);
            };
            return PlanBuilder::from(count).count().build()?.renamed(plan.fields().clone());
        }
        let work = plan.estimate().total();
        let is_forced = self.hints.policy(Mechanism::KeptLists) == hints::Policy::WhereverItCan;
        let Some((slice, query)) =
            sliced.filter(|_| is_forced || (work >= LEAST_WORK && !self.hints.steers_plan()))
        else {
            return Ok(plan);
        };
        // An unordered DISTINCT gives each row as it finds it, which its estimate does not show and an order would end.
        if !is_forced
            && query.order.is_empty()
            && query.grouping.as_ref().is_some_and(|groups| groups.aggregates.is_empty())
        {
            return Ok(plan);
        }
        // A list has one order, so the pages that it gives must break ties as those do that it does not give.
        let listing = self.listing(&query);
        let stated =
            Dependencies::lasting(&query, &self.binder.columns).reduce(query.order.clone());
        let mut ordinary = plan;
        if stated != listing.key {
            let mut query = query.clone();
            self.finish_rewriting(&mut query, Ties::TotalOrder)?;
            let in_total_order = self.optimize_and_build(&query, goal, Ties::TotalOrder, note)?;
            if in_total_order.estimate().total() > 1.5 * work && !is_forced {
                return Ok(ordinary);
            }
            ordinary = in_total_order;
        }
        self.with_kept_list(
            ordinary,
            listing,
            Access::Rows { direction: Direction::Forward, start: None, slice },
        )
    }

    /// A positional plan with as many rows as a rewritten query, which `ordinary` counts.
    pub(super) fn kept_count(
        &self,
        ordinary: &Plan,
        counting: Counting,
        rows: &Query,
    ) -> Option<Plan> {
        let estimate = ordinary.estimate();
        let work = if counting == Counting::Value {
            estimate.total()
        } else {
            estimate.cost_of(estimate.rows, 0.0)
        };
        let policy = self.keeping(rows, work).filter(|_| rows.slice.is_none())?;
        let list = self.describe_count(&self.suspend(), rows, policy)?;
        Some(kept::count(ordinary.clone(), counting, list))
    }

    /// `ordinary` gives what `access` takes of the listing.
    pub(super) fn with_kept_list(
        &self,
        ordinary: Plan,
        listing: Listing,
        access: Access,
    ) -> Result<Plan> {
        let Some(policy) = self.keeping(&listing.query, ordinary.estimate().total()) else {
            return Ok(ordinary);
        };
        let suspended = self.suspend();
        let Some(described) = self.describe(&suspended, listing, policy, 0)? else {
            return Ok(ordinary);
        };
        let list = Arc::clone(&described.list);
        let request = access.request();
        let kept =
            suspended.deferred(move |planner| access.of(planner.reading(&described, Use::Chosen)?));
        Ok(kept::choose(ordinary, kept, list, request))
    }

    /// `ordinary` is the plan for a static cursor over a rewritten query.
    pub(super) fn scrolling_kept_list(&self, ordinary: Plan, query: &Query) -> Result<Plan> {
        let estimate = ordinary.estimate();
        let is_positional = ordinary.capabilities().contains(Capabilities::POSITIONAL);
        let work =
            if is_positional { estimate.cost_of(estimate.rows, 0.0) } else { estimate.total() };
        let Some(policy) = self.keeping(query, work).filter(|_| query.slice.is_none()) else {
            return Ok(ordinary);
        };
        let suspended = self.suspend();
        let described = self.describe(&suspended, self.listing(query), policy, 0)?;
        let (Some(described), Some(count)) =
            (described, self.describe_count(&suspended, query, policy))
        else {
            return Ok(ordinary);
        };
        let list = Arc::clone(&described.list);
        let kept = suspended.deferred(move |planner| planner.reading(&described, Use::Chosen));
        let positional = if is_positional { ordinary } else { ordinary.spooled() };
        Ok(kept::choose(positional, kept, list, Request::Scroll { count }))
    }

    pub(super) fn listing(&self, query: &Query) -> Listing {
        Listing::new(query, query.total_order(&self.binder.columns), &self.binder.columns)
    }

    /// A plan that builds the list of a rewritten query, if need be, and pins it.
    pub(super) fn pinning(&mut self, query: &Query, name: &str) -> Result<Plan> {
        if self.environment.forgoes_kept_lists {
            bail!(State, "no list can be pinned while kept lists are turned off");
        }
        if query.slice.is_some() {
            bail!(Invalid, "a list is pinned whole; leave out LIMIT and OFFSET");
        }
        match self.describe(&self.suspend(), self.listing(query), Policy::Forced, 0)? {
            Some(described) => self.reading(&described, Use::Pinned(name.into())),
            None => bail!(
                Invalid,
                "the list cannot be kept: it reads the clock or an outside table, or has at most one row"
            ),
        }
    }
}
