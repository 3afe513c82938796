//! Takes a parsed statement through the other stages. This file does so for a query. Its neighbours do the
//! same for other statements, for cursors and for pages, with what each adds between the stages.

mod commands;
mod cursors;
mod describe;
mod entry;
mod kept;
mod pages;
mod planner;

use scrollql_engine::{Plan, Result};
use sqlparser::ast;

pub use self::describe::Described;
use self::planner::Planner;
use crate::logical::{Query, Ties};
use crate::optimize::Goal;

/// Whether a plan is to tell EXPLAIN what a count or a jump costs. Finding that out takes time.
#[derive(Clone, Copy, PartialEq)]
enum Note {
    Wanted,
    Unwanted,
}

impl Planner<'_> {
    fn query_plan(&mut self, syntax: &ast::Query, goal: Goal, note: Note) -> Result<Plan> {
        let mut query = self.binder.query(syntax)?;
        self.rewrite([&mut query])?;
        self.plan_and_keep(query, goal, note)
    }

    /// `queries` are all that the statement has, apart from those nested in them.
    fn rewrite<'q>(&mut self, queries: impl IntoIterator<Item = &'q mut Query>) -> Result<()> {
        for assumption in std::mem::take(&mut self.binder.assumptions) {
            self.is_reusable &= self.folder.assume(&assumption);
        }
        let queries = Vec::from_iter(queries);
        if let Some(uses) = &mut self.uses {
            uses.add_statement(queries.iter().map(|query| &**query), &self.binder.columns);
        }
        self.expander().subqueries()?;
        queries.into_iter().try_for_each(|query| self.rewriter().query(query))
    }

    /// The last rewrites, for a query that is read from one snapshot and only through its outputs.
    fn finish_rewriting(&mut self, query: &mut Query, ties: Ties) -> Result<()> {
        self.rewriter().remove_unused_joins(query, ties)?;
        self.expander().add_alternatives(query)
    }

    fn optimize_and_build(
        &self,
        query: &Query,
        goal: Goal,
        ties: Ties,
        note: Note,
    ) -> Result<Plan> {
        let optimizer = self.optimizer(ties);
        let optimized = optimizer.optimize(query, goal)?;
        let plan = self.builder().query(&optimized.refined)?;
        Ok(match note {
            Note::Wanted => plan.with_note(optimizer.explain_note(query, &optimized.node)),
            Note::Unwanted => plan,
        })
    }
}
