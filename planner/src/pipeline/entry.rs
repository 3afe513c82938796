//! The ways into the pipeline, each by way of the statement's plan cache.

use std::any::Any;
use std::sync::Arc;

use scrollql_engine::storage::{Catalog, Check, Column, Table};
use scrollql_engine::{CursorPlan, Environment, Plan, Result};

use super::Planner;
use super::pages::Search;
use crate::optimize::Resources;
use crate::parse::{self, ModelChoice, Syntax};
use crate::statement::{PlanKey, Purpose};
use crate::{Command, CursorOptions, Extensions, PagePlan, PageShape, Statement};

impl Statement {
    /// Plans the statement for a snapshot, with so much memory and so many threads. The bindings
    /// give the parameters' types, and their values guide the choice of plan; any that are missing
    /// take the type their place needs.
    pub fn plan(&self, environment: &Environment, extensions: &Extensions) -> Result<Arc<Command>> {
        self.plan_for(Purpose::Run, environment, extensions, |planner| {
            planner.command(&self.parsed().syntax)
        })
    }

    /// Plans a query as a cursor, as a DECLARE of it would be.
    pub fn plan_cursor(
        &self,
        options: CursorOptions,
        environment: &Environment,
        extensions: &Extensions,
    ) -> Result<Arc<CursorPlan>> {
        self.plan_for(Purpose::Cursor(options), environment, extensions, |planner| {
            let plan = planner.cursor_plan(self.query()?, options, ModelChoice::Named, None)?;
            // A cursor gives out its plan, which can then be opened with other values.
            let Some(assumption) = planner.folder.assumption()? else { return Ok(plan) };
            let mut any_values = environment.clone();
            any_values.has_final_bindings = false;
            let mut general = Planner::new(self, &any_values, extensions);
            Ok(plan.only_if(
                assumption,
                general.cursor_plan(self.query()?, options, ModelChoice::Named, None)?,
            ))
        })
    }

    /// Plans some rows of a query, in its total order or the reverse.
    pub fn plan_page(
        &self,
        shape: PageShape,
        environment: &Environment,
        extensions: &Extensions,
    ) -> Result<Arc<PagePlan>> {
        self.plan_for(Purpose::Page(shape), environment, extensions, |planner| {
            let search = |condition| {
                let deciding =
                    Planner::new(self, environment, extensions).deciding_keys(self.query()?);
                deciding.map(|deciding| Search { condition, deciding })
            };
            let search = self.parsed().condition.as_deref().map(search).transpose()?;
            planner.page_plan(self.query()?, search, shape)
        })
    }

    /// Plans a query for counting. The plan has no columns, and is positional if that is cheapest.
    pub fn plan_count(
        &self,
        environment: &Environment,
        extensions: &Extensions,
    ) -> Result<Arc<Plan>> {
        self.plan_for(Purpose::Count, environment, extensions, |planner| {
            planner.count_plan(self.query()?)
        })
    }

    /// Plans the count of the rows that come before a [key](PagePlan::bind_key), in the query's total order. The
    /// plan has one row of one column.
    pub fn plan_offset(
        &self,
        environment: &Environment,
        extensions: &Extensions,
    ) -> Result<Arc<Plan>> {
        self.plan_for(Purpose::Offset, environment, extensions, |planner| {
            planner.offset_plan(self.query()?)
        })
    }

    /// A short statement can bring in long ones: views, and the checks and defaults of what it writes.
    fn may_be_deep(&self, catalog: &Catalog) -> bool {
        const SHORT_TEXT: usize = 200;
        let has_long_text = |table: &Arc<Table>| {
            let defaults = table.columns().iter().filter_map(Column::default_sql);
            table.checks().iter().map(Check::sql).chain(defaults).any(|sql| sql.len() > SHORT_TEXT)
        };
        let Some(text) = &self.parsed().short_text else { return true };
        // A name that is not plain may be spelt otherwise in the text.
        let may_name = |name: &str| {
            !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
                || text.contains(&name.to_lowercase())
        };
        let plans_a_write = self.writes() || matches!(self.parsed().syntax, Syntax::Explain(_));
        catalog.views().any(|view| may_name(view.name().name()))
            || may_name("information_schema")
            || (plans_a_write && catalog.tables().any(has_long_text))
    }

    pub(super) fn plan_for<T: Any + Send + Sync>(
        &self,
        purpose: Purpose,
        environment: &Environment,
        extensions: &Extensions,
        plan: impl FnOnce(&mut Planner<'_>) -> Result<T>,
    ) -> Result<Arc<T>> {
        let parsed = self.parsed();
        let resources = Resources::of(environment, &parsed.hints);
        let key =
            PlanKey { purpose, resources, environment, extensions, parameters: &parsed.parameters };
        if let Some(kept) = self.plans().find(key) {
            return Ok(kept);
        }

        parsed.hints.check_names(extensions)?;
        let mut planner = Planner::new(self, environment, extensions);
        let plan = || plan(&mut planner);
        let outcome = if self.may_be_deep(environment.snapshot.catalog()) {
            parse::on_large_stack(plan)
        } else {
            parse::on_usual_stack(plan)
        };
        // A search that was cancelled has cut corners, so its plan must not be kept.
        let outcome =
            outcome.and_then(|outcome| environment.cancel.check().map(|()| Arc::new(outcome)));
        let outcome = outcome.map_err(|error| error.or_at(self.place()))?;
        if let Some(validity) = planner.into_validity() {
            self.plans().keep(key, Arc::clone(&outcome) as _, validity);
        }
        Ok(outcome)
    }
}
