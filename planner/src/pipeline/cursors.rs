//! Planning a query as a cursor, of the model asked for or the nearest that is possible.

use scrollql_engine::storage::names_match;
use scrollql_engine::{
    BaseTable, Capabilities, Concurrency, CursorModel, CursorPlan, Result, bail,
};
use sqlparser::ast::{self, ObjectName, Spanned};

use super::{Note, Planner};
use crate::CursorOptions;
use crate::logical::{Output, Query, Relation, Source, Ties};
use crate::optimize::Goal;
use crate::parse::{At, ModelChoice};

impl Planner<'_> {
    /// `for_update` has the columns of FOR UPDATE, if that was written.
    pub(super) fn cursor_plan(
        &mut self,
        query: &ast::Query,
        options: CursorOptions,
        choice: ModelChoice,
        for_update: Option<&[ObjectName]>,
    ) -> Result<CursorPlan> {
        let follows_changes = matches!(options.model, CursorModel::Keyset | CursorModel::Dynamic);
        let mut query = self.binder.query(query)?;
        self.rewrite([&mut query])?;
        let width = query.outputs.len();
        let obstacle = query.obstacle_to_keys();
        if let (Some(_), Some(obstacle)) = (for_update, obstacle) {
            bail!(Invalid, "the cursor cannot be FOR UPDATE: {obstacle}");
        }
        let concurrency = if follows_changes && obstacle.is_none() {
            options.concurrency
        } else {
            Concurrency::ReadOnly
        };
        let tables = match concurrency {
            Concurrency::ReadOnly => Vec::new(),
            _ => self.add_base_tables(&mut query, for_update.unwrap_or_default())?,
        };
        let plan = match options.model {
            CursorModel::Dynamic => self.dynamic_or_nearest(&mut query, choice)?,
            CursorModel::Keyset => self.keyset_or_nearest(&mut query, options.model, None)?,
            CursorModel::FastForward => {
                self.over_snapshot(&mut query, options.model, Goal::First(self.row_goal()))?
            }
            _ => self.over_snapshot(&mut query, options.model, Goal::Scroll)?,
        };
        plan.showing_first(width).updatable(concurrency, tables)
    }

    /// The other models keep every table, since one that gives no column can still make a hole, or be changed
    /// through the cursor.
    fn over_snapshot(
        &mut self,
        query: &mut Query,
        model: CursorModel,
        goal: Goal,
    ) -> Result<CursorPlan> {
        let scrolled = (goal == Goal::Scroll).then(|| query.clone());
        self.finish_rewriting(query, Ties::TotalOrder)?;
        // A static cursor can be explained at any time.
        let note = if goal == Goal::Scroll { Note::Wanted } else { Note::Unwanted };
        let plan = self.optimize_and_build(query, goal, Ties::TotalOrder, note)?;
        match scrolled {
            Some(query) => {
                let plan = CursorPlan::new(&self.scrolling_kept_list(plan, &query)?, model)?;
                Ok(self.with_later_plans(plan, query))
            }
            None => CursorPlan::new(&plan, model),
        }
    }

    fn dynamic_or_nearest(&mut self, query: &mut Query, choice: ModelChoice) -> Result<CursorPlan> {
        if query.matched_sources().any(|source| matches!(source.relation, Relation::Values(_))) {
            return self.keyset_or_nearest(query, CursorModel::Dynamic, None);
        }
        self.rewriter().for_nested_loops(query)?;
        let optimizer = self.optimizer(Ties::TotalOrder);
        let optimized = optimizer.optimize(query, Goal::Dynamic)?;
        let plan = self.builder().query(&optimized.refined)?;
        let reason = match plan.first_lacking(Capabilities::DYNAMIC) {
            Some(obstacle) => optimizer.conversion_reason(
                query,
                &optimized.node,
                &obstacle.node().describe().name,
            ),
            None if choice == ModelChoice::Default
                && optimizer.is_far_too_slow(&optimized.node, query)? =>
            {
                "its dynamic plan would read a table again for each outer row; an index on the \
                 joined columns would help, and the word DYNAMIC insists"
                    .into()
            }
            None => return CursorPlan::new(&plan, CursorModel::Dynamic),
        };
        drop(optimized);
        self.keyset_or_nearest(query, CursorModel::Dynamic, Some(reason))
    }

    /// `reason` is why an earlier choice was given up.
    fn keyset_or_nearest(
        &mut self,
        query: &mut Query,
        requested: CursorModel,
        reason: Option<String>,
    ) -> Result<CursorPlan> {
        let (plan, reason) = match (query.obstacle_to_keys(), reason) {
            (None, reason) => (self.keyset(query)?, reason),
            (Some(obstacle), reason) => (
                self.over_snapshot(query, CursorModel::Static, Goal::Scroll)?,
                Some(reason.map_or(obstacle.into(), |reason| format!("{reason}; {obstacle}"))),
            ),
        };
        Ok(reason.into_iter().fold(plan, |plan, reason| plan.converted_from(requested, reason)))
    }

    fn keyset(&self, query: &mut Query) -> Result<CursorPlan> {
        let keys = query.matched_sources().flat_map(|source| self.keys_of(source)).collect();
        let outputs = std::mem::replace(&mut query.outputs, keys);
        let population =
            self.optimize_and_build(query, Goal::All, Ties::TotalOrder, Note::Unwanted)?;
        let tables = Vec::from_iter(query.matched_sources());
        let ids =
            Vec::from_iter(tables.iter().flat_map(|table| &table.identity).map(|key| key.column));
        let population = population
            .renamed(ids.iter().map(|id| self.binder.columns[*id].field.clone()).collect())?;
        let fetch = self.optimizer(Ties::TotalOrder).fetch_query(&ids, &tables, &outputs)?;
        self.builder().keyset(population, &fetch)
    }

    fn keys_of(&self, source: &Source) -> Vec<Output> {
        source.identity.iter().map(|key| self.binder.output_of(key.column)).collect()
    }

    /// Adds each table's key to the outputs.
    fn add_base_tables(
        &self,
        query: &mut Query,
        assignable: &[ObjectName],
    ) -> Result<Vec<BaseTable>> {
        let mut tables = Vec::new();
        let mut keys = Vec::new();
        let mut is_found = vec![false; assignable.len()];
        for (source, stored) in query.matched_sources().filter_map(|s| Some((s, s.table()?))) {
            let first = query.outputs.len() + keys.len();
            keys.extend(self.keys_of(source));
            let positions = Vec::from_iter(first..query.outputs.len() + keys.len());
            let table = BaseTable::new(&stored.table, positions).alias(&stored.alias);

            let mut columns = Vec::new();
            for (name, is_found) in assignable.iter().zip(&mut is_found) {
                let mut parts = name.0.iter().rev().filter_map(|part| part.as_ident());
                let column =
                    parts.next().and_then(|name| stored.table.column_position(&name.value).ok());
                let column = column.filter(|_| {
                    parts.next().is_none_or(|name| names_match(&name.value, &stored.alias))
                });
                *is_found |= column.is_some();
                columns.extend(column);
            }
            tables.push(if assignable.is_empty() { table } else { table.assigning_only(columns) });
        }
        if let Some((name, _)) = assignable.iter().zip(is_found).find(|(_, is_found)| !is_found) {
            let refuse = || bail!(UnknownName, "no table of the cursor has a column named {name}");
            return refuse().at(|| name.span().start);
        }
        query.outputs.extend(keys);
        Ok(tables)
    }
}
