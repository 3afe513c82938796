//! Reading one page.

use std::any::Any;
use std::sync::Arc;

use scrollql_engine::{Capabilities, Direction, Environment, Plan, Row, RowBuffer, bail};
use scrollql_planner::{Extensions, PageOrigin, PagePlan, PageShape};
use scrollql_storage::FromValue;

use super::stretch::{Reach, Stretch};
use super::token::{Gap, Place, Signer};
use super::{Page, PageRequest, Start, TokenKey};
use crate::executor_cache::{Execution, ExecutorCache};
use crate::variables::Variables;
use crate::{Result, Rows, Statement};

pub(crate) struct Pager<'a> {
    statement: &'a Statement,
    environment: Environment,
    extensions: Extensions,
    variables: Variables<'a>,
    executors: &'a ExecutorCache,
    rows_read: u64,
}

/// The rows of a page, and what is known of their surroundings.
struct Located {
    stretch: Stretch,
    /// The place behind the rows, which is also the one ahead of them if there are none. `None` in an empty query.
    behind: Option<Gap>,
    /// Whether any row lies that way.
    has_earlier: bool,
    /// How many do, if that is known without counting.
    earlier: Option<u128>,
}

impl<'a> Pager<'a> {
    pub(crate) fn new(
        statement: &'a Statement,
        environment: Environment,
        extensions: Extensions,
        variables: Variables<'a>,
        executors: &'a ExecutorCache,
    ) -> Self {
        Self { statement, environment, extensions, variables, executors, rows_read: 0 }
    }

    /// `finder` is the query with the request's condition, if it has one.
    pub(crate) fn page(
        mut self,
        request: &PageRequest,
        finder: Option<&Statement>,
        key: &TokenKey,
    ) -> Result<Page> {
        if request.size == 0 {
            bail!(Invalid, "a page must have room for at least one row");
        }
        let (origin, direction) = match request.start {
            Start::First | Start::At(0) => (PageOrigin::Edge, Direction::Forward),
            Start::Last => (PageOrigin::Edge, Direction::Backward),
            Start::At(_) => (PageOrigin::Offset, Direction::Forward),
            Start::Token { direction, .. } => (PageOrigin::Key, direction),
            Start::Find { .. } => (PageOrigin::Key, Direction::Forward),
        };
        let plan = self.plan(origin, direction, request.size)?;
        let mut signer = Signer::new(key, self.statement, &plan, &self.environment.bindings);
        signer.encrypts = request.encrypts;

        let reach = Reach { from: None, direction, size: request.size, stop: None };
        let located = match (&request.start, finder) {
            (Start::Token { token, stop, .. }, _) => {
                let from = signer.verify(token)?.gap_toward(direction);
                let stop = stop.as_ref().map(|token| signer.verify(token)).transpose()?;
                let stop = stop.and_then(|place| place.gap_toward(direction.reversed()));
                let reach = Reach { from: from.as_ref(), stop: stop.as_ref(), ..reach };
                if from.is_some() { self.at_gap(plan, reach) } else { self.at_edge(None, reach) }
            }
            (Start::Find { from, direction, .. }, Some(finder)) => {
                let from = from.as_ref().map(|token| signer.verify(token)).transpose()?;
                let from = from.and_then(|place| place.gap_toward(*direction));
                match self.nearest_of(finder, from.as_ref(), *direction)? {
                    Some(gap) => self.at_gap(plan, Reach { from: Some(&gap), ..reach }),
                    None => self.past_the_end(plan),
                }
            }
            (Start::At(row @ 1..), _) => self.at_offset(plan, *row, reach),
            _ => self.at_edge(Some(plan), reach),
        }?;
        self.finish(located, request, &signer)
    }

    fn at_edge(&mut self, plan: Option<Arc<PagePlan>>, reach: Reach<'_>) -> Result<Located> {
        let plan =
            plan.map_or_else(|| self.plan(PageOrigin::Edge, reach.direction, reach.size), Ok)?;
        let stretch = self.read(plan, reach)?;
        Ok(Located {
            behind: stretch.behind.clone(),
            stretch,
            has_earlier: false,
            earlier: Some(0),
        })
    }

    fn at_offset(&mut self, plan: Arc<PagePlan>, row: u128, reach: Reach<'_>) -> Result<Located> {
        let Ok(offset) = i64::try_from(row) else {
            bail!(Overflow, "a page cannot begin past row {}; use a cursor", i64::MAX)
        };
        plan.bind_offset(&mut self.environment.bindings, offset);
        let stretch = self.read(plan, reach)?;
        if stretch.rows.is_empty() {
            return self.past_the_end(stretch.plan);
        }
        Ok(Located {
            behind: stretch.behind.clone(),
            stretch,
            has_earlier: true,
            earlier: Some(row),
        })
    }

    fn at_gap(&mut self, plan: Arc<PagePlan>, reach: Reach<'_>) -> Result<Located> {
        let stretch = self.read(plan, reach)?;
        let has_earlier = stretch.has_earlier || {
            let direction = reach.direction.reversed();
            let plan = self.plan(PageOrigin::Key, direction, 0)?;
            self.read(plan, Reach { direction, size: 0, stop: None, ..reach })?.has_more
        };
        let beside_first = stretch.behind.as_ref().filter(|_| !stretch.rows.is_empty());
        let behind = beside_first.or(reach.from).cloned();
        Ok(Located { stretch, behind, has_earlier, earlier: (!has_earlier).then_some(0) })
    }

    /// An empty page, after the last row.
    fn past_the_end(&mut self, plan: Arc<PagePlan>) -> Result<Located> {
        let reach = Reach { from: None, direction: Direction::Backward, size: 1, stop: None };
        let behind = self.at_edge(None, reach)?.behind;
        let stretch = Stretch {
            plan,
            direction: Direction::Forward,
            rows: RowBuffer::new(self.environment.memory.reservation()),
            behind: None,
            has_more: false,
            has_earlier: false,
        };
        Ok(Located { stretch, has_earlier: behind.is_some(), behind, earlier: None })
    }

    /// The place before the first row that is met, of a query that has this one's keys.
    fn nearest_of(
        &mut self,
        finder: &Statement,
        from: Option<&Gap>,
        direction: Direction,
    ) -> Result<Option<Gap>> {
        let shape = match from {
            Some(_) => PageShape::new(PageOrigin::Key, direction, 2),
            None => PageShape::new(PageOrigin::Edge, direction, 1),
        };
        let plan = finder.plan_page(shape, &self.environment, &self.extensions);
        let plan = plan.map_err(|error| error.within("in the condition to find"))?;
        let mut found = self.read(plan, Reach { from, direction, size: 1, stop: None })?;
        if found.rows.is_empty() {
            return Ok(None);
        }
        if direction == Direction::Forward { Ok(found.behind) } else { found.ahead() }
    }

    fn finish(
        mut self,
        located: Located,
        request: &PageRequest,
        signer: &Signer<'_>,
    ) -> Result<Page> {
        let total = request.wants_total.then(|| self.count()).transpose()?;
        let offset = total.map(|total| self.offset(&located, total)).transpose()?;
        let Located { mut stretch, behind, has_earlier, .. } = located;
        let ahead = stretch.ahead()?.or_else(|| behind.clone());

        // A key that is too long for a token is an error only where a token is needed to go on.
        let sign = |gap: Option<Gap>, is_needed: bool| -> Result<_> {
            let token = signer.sign(&gap.map_or(Place::Anywhere, Place::Gap));
            let token =
                if is_needed { token } else { token.or_else(|_| signer.sign(&Place::TooLong)) }?;
            Ok((is_needed.then(|| token.clone()), token))
        };
        let mut ends = [sign(behind, has_earlier)?, sign(ahead, stretch.has_more)?];
        let mut rows_in_order =
            Vec::from_iter((0..stretch.rows.len()).filter(|_| request.wants_row_tokens));
        if stretch.direction == Direction::Backward {
            ends.reverse();
            rows_in_order.reverse();
        }
        let [(previous, start), (next, end)] = ends;
        let row_token =
            |row| signer.sign(&Place::Row(stretch.gap_beside(row, Direction::Forward)?));
        let row_tokens = rows_in_order.into_iter().map(row_token).collect::<Result<Vec<_>>>()?;
        let row_tokens = request.wants_row_tokens.then_some(row_tokens);

        let mut rows = Rows::copied(stretch.plan.fields().clone(), stretch.rows, stretch.direction);
        rows.rows_read = self.rows_read;
        Ok(Page { rows, next, previous, total, offset, start, end, row_tokens })
    }

    /// The rows before a page, of a query that has `total`.
    fn offset(&mut self, Located { stretch, earlier, .. }: &Located, total: u128) -> Result<u128> {
        let is_forward = stretch.direction == Direction::Forward;
        let earlier = match (earlier, &stretch.behind) {
            (Some(earlier), _) => *earlier,
            (None, None) => total,
            (None, Some(first)) if is_forward => self.rank(&stretch.plan, first)?,
            (None, Some(first)) => total - 1 - self.rank(&stretch.plan, first)?,
        };
        Ok(if is_forward { earlier } else { total - earlier - stretch.rows.len() as u128 })
    }

    /// How many rows come before the one beside a gap.
    fn rank(&mut self, keyed: &PagePlan, gap: &Gap) -> Result<u128> {
        self.bind_key(keyed, gap)?;
        let plan = self.statement.plan_offset(&self.environment, &self.extensions)?;
        let mut input = self.start(&plan, &plan)?;
        input.next(Direction::Forward)?;
        self.rows_read += input.rows_read();
        u64::from_value(input.column(0)?).map(u128::from)
    }

    /// One row more than the page tells whether it is the last. From a key, the plan begins with
    /// the key's own row, which shows with no other search that the page is not the first.
    fn plan(&self, origin: PageOrigin, direction: Direction, size: usize) -> Result<Arc<PagePlan>> {
        let rows = (size as u64).saturating_add(if origin == PageOrigin::Key { 2 } else { 1 });
        self.statement.plan_page(
            PageShape::new(origin, direction, rows),
            &self.environment,
            &self.extensions,
        )
    }

    fn start<T: Any + Send + Sync>(&mut self, owner: &Arc<T>, plan: &Plan) -> Result<Execution> {
        self.variables.bind(plan.parameters(), &mut self.environment.bindings)?;
        self.executors.start(owner, plan, &self.environment)
    }

    /// The whole key is bound, since the plan for an offset may tell rows apart by other columns than a page's.
    fn bind_key(&mut self, plan: &PagePlan, gap: &Gap) -> Result<()> {
        for column in 0..plan.key_fields().len() {
            plan.bind_key(&mut self.environment.bindings, column, gap.key().get(column)?);
        }
        Ok(())
    }

    fn read(&mut self, plan: Arc<PagePlan>, reach: Reach<'_>) -> Result<Stretch> {
        reach.from.map_or(Ok(()), |gap| self.bind_key(&plan, gap))?;
        let mut input = self.start(&plan, plan.plan())?;
        let rows = RowBuffer::new(self.environment.memory.reservation());
        let stretch = Stretch::read(plan, &mut input, rows, reach)?;
        self.rows_read += input.rows_read();
        Ok(stretch)
    }

    fn count(&mut self) -> Result<u128> {
        let plan = self.statement.plan_count(&self.environment, &self.extensions)?;
        let mut input = self.start(&plan, &plan)?;
        let mut count = 0;
        if plan.capabilities().contains(Capabilities::POSITIONAL) {
            count = input.count()?;
        } else {
            while input.next(Direction::Forward)? {
                count += 1;
            }
        }
        self.rows_read += input.rows_read();
        Ok(count)
    }
}
