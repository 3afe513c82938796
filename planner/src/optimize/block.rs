//! The FROM and WHERE of one query, analysed for the search.

use scrollql_engine::{Estimate, Result, Scalar};
use scrollql_operators::JoinKind;

use super::access::Access;
use super::goal::Extent;
use super::order::Dependencies;
use super::{Candidate, Goal, Optimizer};
use crate::logical::{ColumnSet, Computed, OrderKey, Query, Relation, Source};
use crate::physical::{Node, Operation};

/// Some of a query's sources, one bit for each.
pub(super) type SourceSet = u128;

pub(super) struct Block<'a, 'q> {
    pub(super) optimizer: Optimizer<'a>,
    pub(super) query: &'q Query,
    pub(super) dependencies: Dependencies<'a>,
    /// The columns that anything in the query mentions.
    pub(super) mentioned: ColumnSet,
    /// The rows of each source, before any condition.
    pub(super) sizes: Vec<f64>,
    pub(super) sources: Vec<SourceFacts<'q>>,
    /// The terms of WHERE that are no one source's own.
    pub(super) shared: Vec<Term<'q>>,
}

#[derive(Clone, Copy)]
pub(super) struct Term<'q> {
    pub(super) condition: &'q Scalar,
    pub(super) sources: SourceSet,
    pub(super) selectivity: f64,
}

#[derive(Default)]
pub(super) struct SourceFacts<'q> {
    /// The plan of a source that is not a stored table.
    pub(super) derived: Option<Node<'q>>,
    /// The sources that `derived` reads columns of.
    pub(super) correlated_with: SourceSet,
    /// The terms that choose among the source's rows without any other source.
    pub(super) own: Vec<Term<'q>>,
    /// The other terms of the ON of a left, semi or anti join.
    pub(super) on: Vec<Term<'q>>,
    /// The sources that must be joined before this one.
    pub(super) after: SourceSet,
    /// The ways to read the rows that `own` allows.
    pub(super) accesses: Vec<Access<'q>>,
    /// How many rows `own` allows.
    pub(super) rows: f64,
}

impl Query {
    pub(super) fn sources_in(&self, columns: impl Iterator<Item = usize>) -> SourceSet {
        columns.filter_map(|column| self.source_of(column)).fold(0, |set, source| set | 1 << source)
    }

    /// Whether the query reads a cross product of stored tables, each with only its own filters.
    pub(super) fn is_product(&self) -> bool {
        self.sources.iter().all(|source| source.kind == JoinKind::Inner && source.table().is_some())
            && self.filters.iter().all(|term| self.sources_in(term.columns()).count_ones() <= 1)
    }
}

impl<'a, 'q> Block<'a, 'q> {
    /// `sole_goal` is the goal for a subquery in FROM, if it is the only source.
    pub(super) fn new(optimizer: Optimizer<'a>, query: &'q Query, sole_goal: Goal) -> Result<Self> {
        let mut mentioned = ColumnSet::new();
        query.collect_mentions(&mut mentioned);
        let dependencies = Dependencies::of(query, optimizer.columns);
        let (sizes, sources, shared) = Default::default();
        let mut block = Self { optimizer, query, dependencies, mentioned, sizes, sources, shared };
        for source in &query.sources {
            let needs_one_row = !source.kind.keeps_matches() && source.on.is_empty();
            let goal = match query.sources.len() {
                1 => sole_goal,
                _ if needs_one_row => Goal::Slice(Extent::FIRST_ROW),
                _ => Goal::All,
            };
            block.add_source(source, goal)?;
        }
        block.distribute_terms();
        for position in 0..query.sources.len() {
            let accesses = block.accesses(position, &block.sources[position].own);
            let rows = Access::best_informed_rows(&accesses);
            let facts = &mut block.sources[position];
            (facts.accesses, facts.rows) = (accesses, rows);
            facts.accesses.iter_mut().for_each(|access| access.expect_rows(rows));
        }
        Ok(block)
    }

    /// Ways to get the block's rows, with and without the required order. At least one.
    pub(super) fn candidates(&self, required: &[OrderKey], goal: Goal) -> Vec<Candidate<'q>> {
        match self.query.sources.len() {
            2.. if self.query.is_product() => vec![self.product(required, goal)],
            // A cursor holds less for positions in sorted order than for a sorted copy.
            1 if self.query.is_product() && goal == Goal::Scroll => {
                vec![self.product(required, goal)]
            }
            _ => self.search(required, goal),
        }
    }

    fn add_source(&mut self, source: &'q Source, goal: Goal) -> Result<()> {
        let derived = match &source.relation {
            Relation::Table(stored) => {
                self.sizes.push(self.optimizer.snapshot.row_count(&stored.table)? as f64);
                None
            }
            Relation::Values(rows) => {
                Some(Operation::Values { source, rows }.costing(Estimate::list(
                    rows.len() as f64,
                    0.0,
                    1.0,
                )))
            }
            Relation::Query(query) => {
                let input = self.optimizer.query(query, goal)?;
                let outputs = source.columns.clone().zip(&query.outputs);
                let columns =
                    outputs.map(|(id, output)| Computed { id, value: output.value.clone() });
                let estimate = input.estimate;
                Some(Operation::Project { input, columns: columns.collect() }.costing(estimate))
            }
        };
        self.sizes.extend(derived.as_ref().map(|node| node.estimate.rows));
        let mut mentions = ColumnSet::new();
        source.collect_inner_mentions(&mut mentions);
        let correlated_with = self.query.sources_in(mentions.into_iter());
        self.sources.push(SourceFacts {
            derived,
            correlated_with,
            after: correlated_with,
            ..SourceFacts::default()
        });
        Ok(())
    }

    fn term(&self, condition: &'q Scalar) -> Term<'q> {
        let sources = self.query.sources_in(condition.columns());
        Term { condition, sources, selectivity: self.selectivity(condition) }
    }

    fn distribute_terms(&mut self) {
        let query = self.query;
        for condition in &query.filters {
            let term = self.term(condition);
            // A term of no source can stop the work as early as the first, which is always inner.
            let owner = if term.sources == 0 { 0 } else { term.sources.trailing_zeros() as usize };
            if term.sources.count_ones() <= 1 && query.sources[owner].kind == JoinKind::Inner {
                self.sources[owner].own.push(term);
            } else {
                self.shared.push(term);
            }
        }
        for (position, source) in query.sources.iter().enumerate() {
            for condition in &source.on {
                let term = self.term(condition);
                let (facts, others) =
                    (&mut self.sources[position], term.sources & !(1 << position));
                facts.after |= others;
                if others == 0 { &mut facts.own } else { &mut facts.on }.push(term);
            }
        }
    }
}
