//! The FROM and WHERE of one query, analysed for the search.

use scrollql_engine::{Result, Scalar};
use scrollql_operators::JoinKind;

use super::access::Access;
use super::derived::{Derived, DerivedGoals};
use super::goal::Extent;
use super::{Candidate, Goal, Optimizer};
use crate::hints::Rule;
use crate::logical::{ColumnSet, Dependencies, OrderKey, Query, Relation, Source};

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
    pub(super) sources: Vec<SourceProperties<'q>>,
    /// The terms of WHERE that are no one source's own.
    pub(super) shared: Vec<Term<'q>>,
    /// Those that run a subquery, which are tested after all the joins.
    pub(super) late: Vec<Term<'q>>,
}

#[derive(Clone, Copy)]
pub(super) struct Term<'q> {
    pub(super) condition: &'q Scalar,
    pub(super) sources: SourceSet,
    pub(super) selectivity: f64,
    pub(super) is_implied: bool,
}

#[derive(Default)]
pub(super) struct SourceProperties<'q> {
    /// The plans of a source that is not a stored table.
    pub(super) derived: Vec<Derived<'q>>,
    /// The sources that `derived` reads columns of.
    pub(super) correlated_with: SourceSet,
    /// The terms that choose among the source's rows without any other source.
    pub(super) own: Vec<Term<'q>>,
    /// The other terms of the ON of a left, semi or anti join.
    pub(super) on: Vec<Term<'q>>,
    /// The terms of its ON that run a subquery, which only nested loops can test.
    pub(super) late: Vec<Term<'q>>,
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
    /// `required` and `goal` are what subqueries in FROM are planned for.
    pub(super) fn new(
        optimizer: Optimizer<'a>,
        query: &'q Query,
        required: &[OrderKey],
        goal: Goal,
    ) -> Result<Self> {
        let mut mentioned = ColumnSet::new();
        query.collect_mentions(&mut mentioned);
        let mut dependencies = Dependencies::of(query, optimizer.columns);
        dependencies.keeps_order_through_functions = optimizer.hints.allows(Rule::Monotonic);
        let mut block = Self {
            optimizer,
            query,
            dependencies,
            mentioned,
            sizes: Default::default(),
            sources: Default::default(),
            shared: Default::default(),
            late: Default::default(),
        };
        for source in &query.sources {
            let is_alone = query.sources.len() == 1;
            let ordered = match goal {
                _ if !source.kind.keeps_matches() && source.on.is_empty() => {
                    Goal::Slice(Extent::FIRST_ROW)
                }
                _ if !source.kind.keeps_matches() => Goal::All,
                Goal::Dynamic => goal,
                Goal::Count | Goal::Scroll if !query.filters.is_empty() => Goal::All,
                _ if is_alone => goal,
                _ => Goal::All,
            };
            let will_be_sorted = !required.is_empty() && goal != Goal::Dynamic;
            let unordered = if will_be_sorted && is_alone { Goal::All } else { ordered };
            block.add_source(source, required, DerivedGoals { unordered, ordered })?;
        }
        // The step of a recursion begins with its own rows, so that what it builds of other sources
        // serves every time that it is run.
        if let Some(working) =
            query.sources.iter().position(|source| matches!(source.relation, Relation::Working))
        {
            block.sources.iter_mut().for_each(|properties| properties.after |= 1 << working);
            block.sources[working].after = 0;
        }
        block.distribute_terms();
        block.shared = block.without_double_counting(block.shared.clone());
        for position in 0..query.sources.len() {
            let mut own = std::mem::take(&mut block.sources[position].own);
            block.pair_bounds(&mut own);
            let accesses = block.accesses(position, &own);
            let rows = block.sampled_rows(position, &own, Access::best_informed_rows(&accesses));
            let bitmaps = block.bitmap_accesses(position, &own, rows);
            let hashed = block.hashed_access(position, &own, rows);
            let properties = &mut block.sources[position];
            properties.own = own;
            properties.accesses = accesses;
            properties.rows = rows;
            properties.accesses.iter_mut().for_each(|access| access.expect_rows(rows));
            properties.accesses.extend(bitmaps.into_iter().chain(hashed));
        }
        Ok(block)
    }

    /// Ways to get the block's rows, with and without the required order. At least one.
    pub(super) fn candidates(&self, required: &[OrderKey], goal: Goal) -> Vec<Candidate<'q>> {
        let goal = if !self.late.is_empty() && matches!(goal, Goal::Count | Goal::Scroll) {
            Goal::All
        } else {
            goal
        };
        let mut candidates = self.unweighted(required, goal);
        candidates.extend(self.weighted(required, goal, &candidates));
        for Candidate { node, .. } in candidates.iter_mut().filter(|_| !self.late.is_empty()) {
            *node = self.filter_by_subqueries(node.clone(), &self.late);
        }
        candidates
    }

    fn unweighted(&self, required: &[OrderKey], goal: Goal) -> Vec<Candidate<'q>> {
        if goal == Goal::Dynamic || !self.query.is_product() {
            return self.search(required, goal);
        }
        match (self.query.sources.len(), goal) {
            // A cursor holds less for positions in sorted order than for a sorted copy.
            (1, Goal::Scroll) => {
                let merges = self
                    .range_merges(required, goal)
                    .into_iter()
                    .map(|plan| plan.into_candidate(required));
                let partly_sorted = self
                    .first_plans(required, goal)
                    .into_iter()
                    .map(|plan| plan.into_candidate(required));
                let reversible = partly_sorted.filter(|plan| {
                    plan.sorted_keys > 0 && !plan.gives(required) && plan.node.skips_freely()
                });
                std::iter::once(self.product(required, goal))
                    .chain(merges)
                    .chain(reversible)
                    .collect()
            }
            (1, _) => self.search(required, goal),
            // Nested loops seek a key, where a virtual cursor has to search for it.
            (_, Goal::Slice(Extent { is_resumed: true, .. })) => {
                [vec![self.product(required, goal)], self.search(required, goal)].concat()
            }
            _ => vec![self.product(required, goal)],
        }
    }

    fn add_source(
        &mut self,
        source: &'q Source,
        required: &[OrderKey],
        goals: DerivedGoals,
    ) -> Result<()> {
        let mut mentions = ColumnSet::new();
        source.collect_inner_mentions(&mut mentions);
        let correlated_with = self.query.sources_in(mentions.into_iter());

        let executions = self.optimizer.executions * self.most_rows_among(correlated_with);
        let derived =
            Optimizer { executions, ..self.optimizer }.derived(source, required, goals)?;
        self.sizes.push(match source.table() {
            Some(stored) => self.optimizer.table_size(&stored.table),
            None => derived[0].node.estimate.rows,
        });
        self.sources.push(SourceProperties {
            derived,
            correlated_with,
            after: correlated_with,
            ..SourceProperties::default()
        });
        Ok(())
    }

    /// The rows that WHERE leaves of the largest of some sources that have been added, and at least 1.
    fn most_rows_among(&self, sources: SourceSet) -> f64 {
        let rows_of = |position: usize| {
            let is_own = |term: &&Scalar| self.query.sources_in(term.columns()) == 1 << position;
            let own = self.query.filters.iter().filter(is_own);
            own.fold(self.sizes[position], |rows, term| rows * self.selectivity(term))
        };
        let positions = (0..self.sizes.len()).filter(|position| sources & 1 << position != 0);
        positions.map(rows_of).fold(1.0, f64::max)
    }

    pub(super) fn term(&self, condition: &'q Scalar) -> Term<'q> {
        let sources = self.query.sources_in(condition.columns());
        Term { condition, sources, selectivity: self.selectivity(condition), is_implied: false }
    }

    fn distribute_terms(&mut self) {
        let query = self.query;
        for (position, condition) in query.filters.iter().chain(&query.implied).enumerate() {
            let term = Term { is_implied: position >= query.filters.len(), ..self.term(condition) };
            if self.optimizer.columns.has_subquery(condition) {
                self.late.extend((!term.is_implied).then_some(term));
                continue;
            }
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
                let properties = &mut self.sources[position];
                let others = term.sources & !(1 << position);
                properties.after |= others;
                match others {
                    _ if self.optimizer.columns.has_subquery(condition) => {
                        properties.late.push(term)
                    }
                    0 => properties.own.push(term),
                    _ => properties.on.push(term),
                }
            }
        }
    }
}
