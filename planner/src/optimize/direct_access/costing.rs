//! Choosing an index for each table of a direct-access cursor, and what the whole costs.

use scrollql_engine::{Comparison, Direction, Estimate, Operation, Scalar, ScalarKind, Value};
use scrollql_operators::cost;

use super::join_tree::{Arrangement, Branch};
use crate::hints::{Mechanism, Policy};
use crate::logical::{ColumnId, Grouping, OrderKey};
use crate::optimize::block::{Block, SourceSet};
use crate::optimize::iteration::ROW_BYTES;
use crate::physical::{DirectAccess, JoinedRelation, TableScan};

/// Weights that do not fit are computed again on disk, or fail for a condition or an aggregate. So they are tried only
/// if all else is far worse.
const UNLIKELY_TO_FIT: f64 = 100.0;

/// A row of a child table is visited by its offset, wherever that lies, and its value is added to a wide sum.
const PER_FOLDED_ROW: f64 = 6.0;

/// A cursor's relations, with the cost of weighing them.
struct Weighing<'q> {
    relations: Vec<JoinedRelation<'q>>,
    /// For each relation, how many of its rows are kept.
    rows: Vec<f64>,
    cost: f64,
}

/// What one table is wanted for.
struct Role<'r> {
    source: usize,
    own_keys: Vec<&'r Scalar>,
    /// How many different keys its parent asks for.
    asked: f64,
    /// The columns that are read of each of its rows.
    read: Vec<ColumnId>,
    order: Vec<OrderKey>,
}

impl<'q> Block<'_, 'q> {
    /// `rows` is the size of the result.
    pub(super) fn cost_weighted(
        &self,
        arrangement: Arrangement,
        order: &[OrderKey],
        rows: f64,
    ) -> (DirectAccess<'q>, Estimate) {
        let (order, walked) = self.walk_down(&arrangement, order);
        let Weighing { relations, cost: mut setup, .. } = self.weigh(&arrangement, &order, &[]);
        let tables = relations.len() as f64;
        let has_weights = arrangement.has_weights();
        let walked = if has_weights { walked } else { walked.min(1) };
        if !has_weights {
            let rejected: f64 =
                arrangement.conditions().iter().map(|term| self.selectivity(term)).product();
            setup += cost::weighted(rows / rejected.max(f64::MIN_POSITIVE), 0.0, tables).total();
        }
        let mut estimate = cost::weighted(rows, setup, tables);
        if walked < order.len() {
            let block = rows / self.optimizer.distinct_keys(self.query, &order[..walked]);
            let per_row = estimate.per_row
                + cost::sort(cost::weighted(block, 0.0, tables), block).setup / block.max(1.0);
            estimate = Estimate::list(rows, setup + block * per_row, per_row);
        }
        let is_virtual = has_weights && walked == order.len();
        let mut atoms = Vec::new();
        arrangement
            .conditions()
            .iter()
            .for_each(|condition| self.collect_atoms(condition, &mut atoms));
        let tests_combinations =
            atoms.iter().any(|(sources, keys)| sources.count_ones() > 1 && keys.is_none());
        (
            DirectAccess {
                order,
                is_virtual,
                tests_combinations,
                ..arrangement.with_members(relations)
            },
            estimate,
        )
    }

    pub(super) fn cost_weighted_groups(
        &self,
        arrangement: Arrangement,
        grouping: &Grouping,
    ) -> (DirectAccess<'q>, f64) {
        let arguments = grouping.aggregates.iter().flat_map(|aggregate| &aggregate.call.arguments);
        let values: Vec<_> = grouping.keys.iter().map(|key| &key.value).chain(arguments).collect();
        let Weighing { relations, rows, cost: weighing } = self.weigh(&arrangement, &[], &values);
        let folding = cost::hash_aggregate(cost::scan(rows[0], 1.0), 0.0).setup
            + rows[1..].iter().sum::<f64>() * PER_FOLDED_ROW;
        (arrangement.with_members(relations), weighing + folding)
    }

    /// Restates an order in the columns that let it walk down the tree furthest, and says for how
    /// many keys it does.
    fn walk_down(&self, arrangement: &Arrangement, order: &[OrderKey]) -> (Vec<OrderKey>, usize) {
        let branches = arrangement.branches();
        let mut keys = Vec::<OrderKey>::new();
        let mut walked = None;
        for key in order {
            let is_determined = |id: ColumnId| self.dependencies.determines(&keys, id..id + 1);
            let depth_of = |value: &Scalar| {
                let sources = self.query.sources_in(value.columns());
                let own = branches.iter().find(|branch| sources == 1 << branch.source)?;
                let path = std::iter::successors(Some(own), |branch| {
                    branches.iter().find(|up| Some(up.source) == branch.parent)
                });
                let links_alike = |branch: &Branch| match (arrangement, branch.parent) {
                    (Arrangement::Chain { .. }, Some(parent)) => {
                        self.query.sources[parent].columns.clone().all(is_determined)
                    }
                    _ => branch.keys.iter().flat_map(|[key, _]| key.columns()).all(is_determined),
                };
                path.map(|branch| links_alike(branch).then_some(1)).sum::<Option<usize>>()
            };
            let choices = match arrangement {
                Arrangement::Tree { .. } => self.dependencies.equals(&key.value),
                Arrangement::Chain { .. } => vec![key.value.clone()],
            };
            let nearest = choices
                .into_iter()
                .filter_map(|value| Some((depth_of(&value)?, value)))
                .min_by_key(|(depth, _)| *depth);
            walked = walked.or(nearest.is_none().then_some(keys.len()));
            keys.push(OrderKey {
                value: nearest.map_or_else(|| key.value.clone(), |(_, value)| value),
                order: key.order,
            });
        }
        (keys, walked.unwrap_or(order.len()))
    }

    /// `values` are read of every row that is kept.
    fn weigh(
        &self,
        arrangement: &Arrangement,
        order: &[OrderKey],
        values: &[&Scalar],
    ) -> Weighing<'q> {
        let branches = arrangement.branches();
        let mut weighing = Weighing { relations: Vec::new(), rows: Vec::new(), cost: 0.0 };
        let mut held = 0.0;
        for branch in &branches {
            let source = &self.query.sources[branch.source];
            let is_own = |id: &ColumnId| source.columns.contains(id);
            let parent_rows = branches
                .iter()
                .zip(&weighing.rows)
                .find(|(other, _)| Some(other.source) == branch.parent);
            let distinct: f64 =
                branch.keys.iter().map(|[key, _]| self.distinct_values(key)).product();
            let links = branches.iter().flat_map(|child| &child.keys).map(|[key, _]| key);
            let read = links
                .chain(values.iter().copied())
                .chain(&branch.filter)
                .flat_map(Scalar::columns)
                .filter(is_own);
            let role = Role {
                source: branch.source,
                own_keys: branch.keys.iter().map(|[_, key]| key).collect(),
                asked: parent_rows.map_or(1.0, |(_, rows)| rows.min(distinct)),
                read: read.collect(),
                order: order
                    .iter()
                    .filter(|key| key.value.columns().any(|id| is_own(&id)))
                    .cloned()
                    .collect(),
            };
            let (mut scan, rows, cost) = self.cheapest_scan(&role);
            let is_ranges = scan.filter.is_empty()
                && role.read.is_empty()
                && role.order.is_empty()
                && scan.can_seek(&role.own_keys);
            held += if is_ranges { role.asked } else { rows };
            scan.filter.extend(branch.filter.iter().cloned());
            weighing.relations.push(JoinedRelation {
                scan,
                kind: source.kind,
                keys: branch.keys.clone(),
            });
            weighing.rows.push(rows);
            weighing.cost += cost;
        }
        if let Arrangement::Chain { sources, conditions } = arrangement {
            weighing.cost += self.cost_of_diagram(sources, conditions);
        }
        let is_forced = self.optimizer.hints.policy(Mechanism::Weights) == Policy::WhereverItCan;
        if !is_forced && !self.optimizer.resources.has_room_for(held * ROW_BYTES / 2.0) {
            weighing.cost *= UNLIKELY_TO_FIT;
        }
        weighing
    }

    /// The scan, how many rows it keeps, and the cost of weighing them and sorting one group.
    fn cheapest_scan(&self, role: &Role<'_>) -> (TableScan<'q>, f64, f64) {
        let properties = &self.sources[role.source];
        let distinct: f64 = role.own_keys.iter().map(|key| self.distinct_values(key)).product();
        let groups = distinct.min(self.sizes[role.source]).max(1.0);
        let share = (role.asked / groups).min(1.0);
        let costed = properties.accesses.iter().filter_map(|access| {
            let (mut scan, finding) = access.table_scan()?;
            let visits = |rows: f64, columns: &mut dyn Iterator<Item = ColumnId>| match scan
                .lacks_any(columns)
            {
                true => cost::lookup(Estimate::list(rows, 0.0, 0.0)).total(),
                false => 0.0,
            };
            let reading = visits(properties.rows, &mut role.read.iter().copied());
            let mut cost = if !scan.can_seek(&role.own_keys) {
                cost::weighing(finding)
                    + share * reading
                    + visits(
                        properties.rows,
                        &mut role.own_keys.iter().flat_map(|key| key.columns()),
                    )
            } else if scan.filter.is_empty() && role.read.is_empty() {
                cost::scan(0.0, 2.0 * role.asked).total()
            } else {
                cost::scan(0.0, 2.0 * role.asked).total()
                    + share * (cost::weighing(finding) + reading)
            };

            let own = role.own_keys.iter().flat_map(|key| key.columns());
            let read = own.chain(role.read.iter().copied());
            if finding.total() >= cost::batched::LEAST_WORK
                && !scan.lacks_any(read.chain(scan.filter.iter().flat_map(Scalar::columns)))
            {
                cost = cost.min(cost::batched::weighing(finding));
            }
            let mut provided = access.provided();
            provided.constant.extend(role.own_keys.iter().filter_map(|key| key.as_column()));
            let (progress, direction) =
                self.dependencies.advance(&self.dependencies.start(), &role.order, &provided);
            if progress.is_lost() {
                let group = properties.rows / groups;
                cost += cost::sort(cost::scan(group, 0.0), group).setup
                    + visits(group, &mut role.order.iter().flat_map(|key| key.value.columns()));
            }
            scan.direction = if progress.is_lost() { Direction::Forward } else { direction };
            Some((scan, properties.rows * share, cost))
        });
        costed.min_by(|a, b| a.2.total_cmp(&b.2)).expect("a table has an index")
    }

    /// A diagram has, at each level, one node for each thing that it must remember of the slower
    /// levels: a key for an equality with a later one, and a whole row for any other comparison.
    fn cost_of_diagram(&self, sources: &[usize], conditions: &[Scalar]) -> f64 {
        let mut atoms = Vec::new();
        conditions.iter().for_each(|condition| self.collect_atoms(condition, &mut atoms));
        let rows_in = |set: SourceSet| {
            sources
                .iter()
                .filter(|s| set & 1 << *s != 0)
                .map(|s| self.sources[*s].rows)
                .product::<f64>()
        };
        let testing =
            atoms.iter().map(|(set, keys)| if keys.is_some() { 0.0 } else { rows_in(*set) });
        let mut cost = cost::filter(cost::scan(testing.sum(), 0.0), 0.0).total();
        let mut slower = 0;
        let mut paths = 1.0;
        for source in sources.iter().copied() {
            let remembered = |earlier: &usize| {
                let open =
                    atoms.iter().filter(|(set, _)| set & 1 << earlier != 0 && set & !slower != 0);
                let values = open.map(|(_, keys)| keys.unwrap_or(f64::INFINITY)).product::<f64>();
                values.min(self.sources[*earlier].rows).max(1.0)
            };
            let nodes = (2.0
                * sources
                    .iter()
                    .filter(|s| slower & 1 << *s != 0)
                    .map(remembered)
                    .product::<f64>())
            .min(paths);
            slower |= 1 << source;
            let is_due = |set: &SourceSet| set & 1 << source != 0 && set & !slower == 0;
            let required =
                conditions.iter().filter(|term| is_due(&self.query.sources_in(term.columns())));
            let share: f64 = required
                .filter(|term| self.equated_sides(term).is_some())
                .map(|term| self.selectivity(term))
                .product();
            let rows = self.sources[source].rows;
            // Rows come in long runs unless something other than a key picks among them.
            let mut own = atoms.iter().filter(|(set, _)| set & 1 << source != 0);
            let fewest_keys = own.try_fold(f64::INFINITY, |fewest, (set, keys)| {
                keys.filter(|_| is_due(set)).map(|keys| keys.min(fewest))
            });
            let runs = fewest_keys
                .filter(|_| self.sources[source].own.is_empty())
                .map_or(rows * share, |keys| rows / keys);
            cost += cost::weighing(cost::scan(rows + nodes * (1.0 + runs), 0.0));
            paths *= (rows * share).max(1.0);
        }
        cost
    }

    /// For each part of a condition, its sources and, if it compares keys, how many there are.
    fn collect_atoms(&self, condition: &Scalar, atoms: &mut Vec<(SourceSet, Option<f64>)>) {
        let sources = self.query.sources_in(condition.columns());
        let is_of_one = |side: &Scalar| self.query.sources_in(side.columns()).count_ones() == 1;
        match condition.kind() {
            ScalarKind::Call(
                Operation::And | Operation::Or | Operation::Xor | Operation::Not,
                parts,
            ) if sources.count_ones() > 1 => {
                parts.iter().for_each(|part| self.collect_atoms(part, atoms));
            }
            ScalarKind::Call(Operation::IsDistinctFrom, parts)
                if sources.count_ones() > 1
                    && matches!(parts[1].kind(), ScalarKind::Literal(Value::Boolean(_))) =>
            {
                self.collect_atoms(&parts[0], atoms);
            }
            ScalarKind::Call(
                Operation::Compare(Comparison::Equal | Comparison::NotEqual),
                sides,
            ) if sources.count_ones() == 2 && sides.iter().all(is_of_one) => {
                atoms.push((
                    sources,
                    Some(
                        sides
                            .iter()
                            .map(|side| self.distinct_values(side))
                            .fold(f64::INFINITY, f64::min),
                    ),
                ));
            }
            _ => atoms.push((sources, None)),
        }
    }
}

impl Arrangement {
    fn branches(&self) -> Vec<Branch> {
        match self {
            Self::Tree { branches, .. } => branches.clone(),
            Self::Chain { sources, .. } => {
                let parents = std::iter::once(None).chain(sources.iter().copied().map(Some));
                let branch = |(source, parent): (&usize, _)| Branch {
                    source: *source,
                    parent,
                    keys: Vec::new(),
                    filter: Vec::new(),
                };
                sources.iter().zip(parents).map(branch).collect()
            }
        }
    }

    fn conditions(&self) -> &[Scalar] {
        let (Self::Tree { rest: conditions, .. } | Self::Chain { conditions, .. }) = self;
        conditions
    }

    fn with_members(self, relations: Vec<JoinedRelation<'_>>) -> DirectAccess<'_> {
        let is_chain = matches!(self, Self::Chain { .. });
        let conditions = self.conditions().to_vec();
        DirectAccess {
            relations,
            conditions,
            is_chain,
            order: Vec::new(),
            grouping: None,
            is_virtual: true,
            tests_combinations: false,
        }
    }
}
