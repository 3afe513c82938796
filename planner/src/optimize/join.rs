//! The methods by which one more source can be joined to a plan.

use std::rc::Rc;

use scrollql_engine::{Comparison, Direction, Estimate, Scalar, ScalarKind};
use scrollql_operators::{JoinKind, Missing, cost};

use super::access::{Access, conditions, filter, selectivity};
use super::block::{Block, Term};
use super::hashed::BYTES_PER_ROW;
use super::order::Provided;
use super::search::Partial;
use crate::hints::Mechanism;
use crate::logical::{ColumnId, ColumnSet, OrderKey};
use crate::physical::{Node, Operation, TableRef};

/// One source about to be joined to one plan.
struct Join<'j, 'q> {
    block: &'j Block<'j, 'q>,
    outer: &'j Partial<'q>,
    position: usize,
    kind: JoinKind,
    required: &'j [OrderKey],
    /// The terms that pair the source's rows with the plan's.
    matching: Vec<Term<'q>>,
    /// The terms of WHERE that can be tested only after an outer join has padded its rows.
    afterward: Vec<Term<'q>>,
    /// The rows that the join gives.
    rows: f64,
    plans: Vec<Partial<'q>>,
}

impl<'q> Block<'_, 'q> {
    pub(super) fn joins(
        &self,
        outer: &Partial<'q>,
        position: usize,
        required: &[OrderKey],
    ) -> Vec<Partial<'q>> {
        let properties = &self.sources[position];
        let kind = self.query.sources[position].kind;
        let joined = outer.sources | 1 << position;
        let is_due =
            |term: &&Term| term.sources & 1 << position != 0 && term.sources & !joined == 0;
        let due = self.open_terms(outer.sources).filter(is_due).copied().collect();
        let (matching, afterward) = match kind {
            JoinKind::Inner => (self.without_repeats(due, position), Vec::new()),
            _ => (properties.on.clone(), due),
        };
        // Where equivalences were drawn, what restricts a column holds already of the earlier one
        // that it is joined to.
        let is_inherited = |term: &Term| {
            kind == JoinKind::Inner
                && !self.query.implied.is_empty()
                && self.query.restricted_column(term.condition).is_some_and(|column| {
                    matching.iter().any(|link| self.linked_column(link, position) == Some(column))
                })
        };
        let (inherited, own): (Vec<_>, Vec<_>) =
            properties.own.iter().partition(|term| is_inherited(term));

        let all_terms = [&own[..], &matching].concat();
        let accesses = if matching.is_empty() {
            properties.accesses.clone()
        } else {
            self.accesses(position, &all_terms)
        };
        let unrestricted = properties.rows / selectivity(&inherited).max(f64::MIN_POSITIVE);
        let mut matches =
            unrestricted.min(self.sizes[position]).max(properties.rows) * selectivity(&matching);
        if let Some(single) =
            accesses.iter().find(|access| access.is_single && access.is_correlated)
        {
            matches = selectivity(&single.unanswered(&all_terms));
        }
        let rows = outer.node.estimate.rows
            * match kind {
                JoinKind::Left => matches.max(1.0),
                JoinKind::Semi => matches.min(1.0),
                JoinKind::Anti => (1.0 - matches).max(0.25),
                _ => matches,
            };

        let plans = Vec::new();
        let mut join =
            Join { block: self, outer, position, kind, required, matching, afterward, rows, plans };
        for access in &accesses {
            if !(properties.late.is_empty() && join.try_lookup(access, &all_terms)) {
                join.try_loops(access);
            }
            if kind == JoinKind::Inner {
                join.plans.extend(self.merged_joins(outer, position, access, &all_terms, required));
            }
        }
        if properties.correlated_with == 0 {
            for access in &properties.accesses {
                if properties.late.is_empty() {
                    join.try_hash(access);
                    join.try_merge(access);
                }
                join.try_spooled_loops(access);
            }
        }
        join.plans
    }

    /// The source's column, if a term equates it with a column of another inner source.
    fn linked_column(&self, term: &Term<'_>, position: usize) -> Option<ColumnId> {
        let columns = &self.query.sources[position].columns;
        self.query.equated_columns(term.condition)?.into_iter().find(|id| columns.contains(id))
    }

    /// A second equality on one column says no more than the first, since the other two columns
    /// are equal. One that was written must still be tested, but is expected to reject nothing.
    fn without_repeats(&self, mut terms: Vec<Term<'q>>, position: usize) -> Vec<Term<'q>> {
        let mut linked = ColumnSet::new();
        terms.retain_mut(|term| {
            let is_repeat = self.linked_column(term, position).is_some_and(|id| !linked.insert(id));
            if is_repeat {
                term.selectivity = 1.0;
            }
            !(is_repeat && term.is_implied)
        });
        terms
    }
}

impl<'q> Join<'_, 'q> {
    /// Adds the plan that `join` makes, given the direction to read the source in.
    fn offer(&mut self, provided: &Provided, join: impl FnOnce(&Self, Direction) -> Node<'q>) {
        let (progress, direction) = match self.kind.keeps_matches() {
            true => self.block.dependencies.advance(&self.outer.progress, self.required, provided),
            false => (self.outer.progress.clone(), Direction::Forward),
        };
        let node = join(self, direction);
        let blocks = self.outer.blocks || node.estimate.setup > self.outer.node.estimate.setup;
        let sources = self.outer.sources | 1 << self.position;
        self.plans.push(Partial {
            sources,
            node: filter(node, &self.afterward),
            progress,
            blocks,
            lead: Rc::clone(&self.outer.lead),
        });
    }

    fn try_lookup(&mut self, access: &Access<'q>, terms: &[Term<'q>]) -> bool {
        let Some((table, key)) = access.primary_key() else { return false };
        let rest = access.unanswered(terms);
        let missing = match self.kind {
            JoinKind::Inner if self.is_guaranteed(table, &key) => Missing::Fail,
            JoinKind::Inner => Missing::Drop,
            JoinKind::Left if rest.is_empty() => Missing::Null,
            _ => return false,
        };
        self.offer(&access.provided(), |join, _| {
            let input = join.outer.node.clone();
            let mut estimate =
                cost::scattered_lookup(input.estimate, join.block.sizes[join.position]);
            if estimate != cost::lookup(input.estimate) && input.leads_with(&key) {
                estimate = cost::lookup(input.estimate);
            }
            if missing == Missing::Drop {
                estimate = cost::filter(estimate, estimate.rows);
            }
            filter(Operation::Lookup { input, table, key, missing }.costing(estimate), &rest)
        });
        true
    }

    /// Whether the key is a NOT NULL foreign key to the table, so that the row must be there.
    fn is_guaranteed(&self, parent: TableRef<'_>, key: &[Scalar]) -> bool {
        let query = self.block.query;
        let columns = self.block.optimizer.columns;
        query.sources.iter().filter(|child| child.kind == JoinKind::Inner).any(|child| {
            child.table().into_iter().flat_map(|stored| stored.table.foreign_keys()).any(
                |foreign| {
                    let ids = || foreign.columns().iter().map(|column| child.id(*column));
                    foreign.refers_to(parent.stored.table.primary_index())
                        && !foreign.is_deferrable()
                        && ids().map(Some).eq(key.iter().map(Scalar::as_column))
                        && ids().all(|id| !columns[id].nullable)
                },
            )
        })
    }

    fn try_loops(&mut self, access: &Access<'q>) {
        self.offer(&access.provided(), |join, direction| join.loops(access.node(direction), 0.0));
    }

    /// Reads the source once, and loops over a copy.
    fn try_spooled_loops(&mut self, access: &Access<'q>) {
        if access.is_worth_spooling() {
            self.offer(&access.provided(), |join, direction| {
                let source = access.node(direction);
                let first_pass = source.estimate.spooled().total();
                let rows = source.estimate.rows;
                let spool = Operation::Spool(source).costing(Estimate::list(rows, 0.0, 1.0));
                join.loops(filter(spool, &join.matching), first_pass)
            });
        }
    }

    fn loops(&self, mut inner: Node<'q>, once: f64) -> Node<'q> {
        let outer = self.outer.node.clone();
        let kind = self.kind;
        let scattered = cost::scattered_scan(inner.estimate, self.block.sizes[self.position]);
        if let Operation::Seek(scan) = &*inner.operation
            && scattered != inner.estimate
            && !outer.leads_with(&Vec::from_iter(scan.ranges.values().take(1).cloned()))
        {
            inner.estimate = scattered;
        }
        let inner = self.block.filter_by_subqueries(inner, &self.block.sources[self.position].late);
        let each = if kind.keeps_matches() {
            inner.estimate
        } else {
            cost::slice(inner.estimate, 0.0, 1.0)
        };
        let mut estimate = cost::nested_loops(outer.estimate, each, self.rows);
        estimate.setup += once;
        Operation::NestedLoops { outer, inner, kind }.costing(estimate)
    }

    fn try_hash(&mut self, access: &Access<'q>) {
        let mut keys = Vec::new();
        let mut rest = Vec::new();
        for term in &self.matching {
            match self.hash_key(term.condition) {
                Some(pair) => keys.push(pair),
                None => rest.push(*term),
            }
        }
        if keys.is_empty() {
            return;
        }
        let mut provided = access.provided();
        provided.constant.extend(keys.iter().filter_map(|[_, build]| build.as_column()));
        self.offer(&provided, |join, direction| {
            let build = access.node(direction);
            let mut estimate = join.tested(&build, &rest, cost::hash_join);
            if join.block.is_invariant(join.position) {
                let building = estimate.setup - join.outer.node.estimate.setup;
                estimate.setup -= building * (1.0 - 1.0 / join.block.optimizer.executions);
            }
            let probe = join.outer.node.clone();
            let terms = conditions(&rest);
            let fits =
                join.block.optimizer.resources.has_room_for(build.estimate.rows * BYTES_PER_ROW);
            let node = Operation::EquiJoin {
                probe,
                build,
                kind: join.kind,
                keys,
                terms,
                merged_by: Vec::new(),
            }
            .costing(estimate);
            Node { batched_cost: node.batched_cost.filter(|_| fits), ..node }
        });
    }

    /// Joins on as many of the columns that lead the plan's order as lead the source's too.
    fn try_merge(&mut self, access: &Access<'q>) {
        let mut provided = access.provided();
        let Some((first, own)) =
            self.outer.lead.first().zip(access.varying_order(Direction::Forward).first().copied())
        else {
            return;
        };
        let direction = if own.order != first.order && provided.is_reversible {
            Direction::Backward
        } else {
            Direction::Forward
        };
        let order = access.varying_order(direction);
        let mut keys = Vec::new();
        let mut merged_by = Vec::new();
        let mut rest = self.matching.clone();
        for (outer, own) in self
            .outer
            .lead
            .iter()
            .zip(&order)
            .take_while(|(outer, inner)| outer.order == inner.order)
        {
            let is_link = |pair: &[Scalar; 2]| {
                pair.each_ref().map(Scalar::as_column) == [Some(outer.column), Some(own.column)]
            };
            let link = rest
                .iter()
                .enumerate()
                .find_map(|(at, term)| Some((at, self.hash_key(term.condition).filter(is_link)?)));
            let Some((position, pair)) = link else { break };
            rest.remove(position);
            keys.push(pair);
            merged_by.push(own.order);
            provided.constant.push(own.column);
        }
        if keys.is_empty() {
            return;
        }
        let build = access.node(direction);
        let estimate = self.tested(&build, &rest, cost::merge_join);
        let Some(estimate) =
            self.block.optimizer.hints.forced_cost(Mechanism::MergeJoins, estimate)
        else {
            return;
        };
        self.offer(
            &Provided { order: Some(order), is_reversible: false, ..provided },
            |join, _| {
                Operation::EquiJoin {
                    probe: join.outer.node.clone(),
                    build,
                    kind: join.kind,
                    keys,
                    terms: conditions(&rest),
                    merged_by,
                }
                .costing(estimate)
            },
        );
    }

    /// The cost of a join on keys. Every pair with equal keys is tested, however few `rest` keeps.
    fn tested(
        &self,
        build: &Node<'_>,
        rest: &[Term<'_>],
        method: fn(Estimate, Estimate, f64) -> Estimate,
    ) -> Estimate {
        let probe = self.outer.node.estimate;
        let build = build.estimate;
        let pairs = probe.rows * build.rows * selectivity(&self.matching)
            / selectivity(rest).max(f64::MIN_POSITIVE);
        match !rest.is_empty() && self.kind.keeps_matches() && pairs > self.rows {
            true => cost::filter(method(probe, build, pairs), self.rows),
            false => method(probe, build, self.rows),
        }
    }

    /// The sides of an equality between the plan so far and the source, in that order.
    fn hash_key(&self, condition: &Scalar) -> Option<[Scalar; 2]> {
        let ScalarKind::Call(scrollql_engine::Operation::Compare(Comparison::Equal), sides) =
            condition.kind()
        else {
            return None;
        };
        let own = 1 << self.position;
        match [&sides[0], &sides[1]].map(|side| self.block.query.sources_in(side.columns())) {
            [probe, build] if build == own && probe & own == 0 => {
                Some([sides[0].clone(), sides[1].clone()])
            }
            [build, probe] if build == own && probe & own == 0 => {
                Some([sides[1].clone(), sides[0].clone()])
            }
            _ => None,
        }
    }
}
