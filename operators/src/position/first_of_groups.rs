//! The first rows of each group: top *n* by `row_number()`, `rank()` or `dense_rank()`, over a sorted input.
//!
//! For the latest two replies to each topic, from an index on (topic, posted), it delivers two entries and then
//! skips to the next topic. So a topic costs a descent, however many replies it has.

use scrollql_engine::{
    Batch, BatchRequest, Capabilities, Context, DataType, Description, Direction, Edge, Evaluator,
    Expr, Fields, Input, Operator, OrderedColumn, Parts, Plan, PlanNode, Program, Properties,
    Result, Row, RowCopier, SortBound, SortOrder, Value, ValueRef, bail,
};

use crate::support::ranks::{RankKeys, Ranker, Ranks};
use crate::support::sort_keys::{self, SortKeys};
use crate::support::{self, search};
use crate::{SortKey, WindowFunction, cost};

/// How many rows are passed one by one before a descent is thought worth its cost.
const STEPPED_ROWS: usize = 3;
/// By batches, so many rows are passed in the time of a descent.
const SHORT_GROUP: u128 = 32;
/// So many rows of the result tell how long the groups are.
const SAMPLE_ROWS: usize = 64;

pub(crate) struct FirstOfGroups {
    input: Plan,
    partition: SortKeys,
    order: SortKeys,
    ranking: WindowFunction,
    limit: Program,
}

impl FirstOfGroups {
    pub(crate) fn new(
        input: Plan,
        partition: &[SortKey],
        order: &[SortKey],
        ranking: WindowFunction,
        limit: &Expr,
    ) -> Result<Self> {
        use WindowFunction::{DenseRank, Rank, RowNumber};
        if !matches!(ranking, RowNumber | Rank | DenseRank) {
            bail!(
                Invalid,
                "rows are ranked by row_number, rank or dense_rank, and not by {ranking}"
            );
        }
        let keys = SortKeys::new(&[partition, order].concat(), input.fields())?;
        keys.require_columns()?;
        keys.require_of(&input)?;
        Ok(Self {
            partition: SortKeys::new(partition, input.fields())?,
            order: SortKeys::new(order, input.fields())?,
            limit: Program::new([limit.resolve(&Fields::default())?.coerce(DataType::Integer)?]),
            ranking,
            input,
        })
    }
}

impl PlanNode for FirstOfGroups {
    fn describe(&self) -> Description {
        let fields = self.input.fields();
        Description::new("FirstOfGroups")
            .detail(sort_keys::describe("partition by ", &self.partition, fields))
            .detail(sort_keys::describe("order by ", &self.order, fields))
            .detail(format_args!(
                "{}() <= {}",
                self.ranking,
                self.limit.expressions()[0].display(&[])
            ))
    }

    fn properties(&self) -> Properties {
        let input = self.input.estimate();
        Properties::new(self.input.fields().clone())
            .order(self.input.order())
            .estimate(cost::first_of_groups(input, input.rows.sqrt(), 1.0))
            .evaluates(&self.limit)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(FirstOfGroupsOperator {
            input: context.input(&self.input)?,
            partition: self.partition.require_columns()?,
            order: self.order.require_columns()?,
            ranking: self.ranking.clone(),
            limit: self.limit.evaluator(),
            group: None,
            has_passed_a_group: false,
            trusts_skips: true,
            short_passes: 0,
            reading: Reading::default(),
        }))
    }
}

/// The group of the last row that was delivered.
struct Group {
    partition: Vec<Value>,
    /// That row's values in the order's columns.
    peers: Vec<Value>,
    rows: i64,
    rank: i64,
}

struct FirstOfGroupsOperator {
    input: Input,
    partition: Vec<OrderedColumn>,
    order: Vec<OrderedColumn>,
    ranking: WindowFunction,
    limit: Evaluator,
    group: Option<Group>,
    /// The first group is skipped at once, since it may well be the only one.
    has_passed_a_group: bool,
    /// False once a skip has gone back to an earlier group. To do that for each would be quadratic.
    trusts_skips: bool,
    /// How many groups of the latest sample have ended before a descent was worth its cost.
    short_passes: usize,
    reading: Reading,
}

/// How batches are made.
enum Reading {
    /// Of single rows, a sample at a time, for as long as the groups are long enough to skip.
    Skipping { copier: RowCopier, sample_start: Option<u128> },
    /// By ranking every row of the input's batches.
    Ranking(Ranker),
}

impl Default for Reading {
    fn default() -> Self {
        Self::Skipping { copier: RowCopier::default(), sample_start: None }
    }
}

impl FirstOfGroupsOperator {
    fn restart(&mut self) {
        self.group = None;
        self.has_passed_a_group = false;
        self.trusts_skips = true;
        self.short_passes = 0;
        self.reading = Reading::default();
    }

    fn ties_with(&self, keys: &[OrderedColumn], values: &[Value]) -> Result<bool> {
        for (key, value) in keys.iter().zip(values) {
            if key.order.compare(self.input.column(key.column)?, value.as_ref()).is_ne() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Takes the input's row for the first of its group, if it is on one.
    fn begin_group(&mut self) -> Result<bool> {
        if self.input.is_on_row() {
            self.group = Some(Group {
                partition: search::values_at(&self.input, &self.partition)?,
                peers: search::values_at(&self.input, &self.order)?,
                rows: 1,
                rank: 1,
            });
        }
        Ok(self.input.is_on_row())
    }

    /// Ranks the input's row, which is in a group that has begun.
    fn rank(&self, group: &mut Group) -> Result<()> {
        group.rows += 1;
        if self.ranking == WindowFunction::RowNumber {
            group.rank = group.rows;
        } else if !self.ties_with(&self.order, &group.peers)? {
            group.peers = search::values_at(&self.input, &self.order)?;
            group.rank =
                if self.ranking == WindowFunction::Rank { group.rows } else { group.rank + 1 };
        }
        Ok(())
    }

    /// Moves the input to the first row after a group.
    fn pass(&mut self, group: &Group) -> Result<()> {
        let has_passed_a_group = std::mem::replace(&mut self.has_passed_a_group, true);
        let capabilities = self.input.plan().capabilities();
        let end = search::bound_at(&self.partition, &group.partition).after_ties();
        let skips_after = if has_passed_a_group { STEPPED_ROWS } else { 0 };
        let mut steps = 0;
        loop {
            if steps == skips_after && self.trusts_skips {
                if self.partition.is_empty() || capabilities.contains(Capabilities::MARKABLE) {
                    self.input.skip_to(&end)?;
                } else if capabilities.contains(Capabilities::POSITIONAL) {
                    return search::go_to(&mut self.input, &end).map(drop);
                }
            }
            steps += 1;
            if !self.input.next(Direction::Forward)? {
                return Ok(());
            }
            match end.compare(&self.input)? {
                std::cmp::Ordering::Less => self.trusts_skips = false,
                std::cmp::Ordering::Equal => {}
                std::cmp::Ordering::Greater => {
                    self.short_passes += usize::from(steps <= skips_after);
                    return Ok(());
                }
            }
        }
    }

    /// A ranker that stands where the input does, if the last sample has shown the groups to be short.
    fn ranker_if_short(&mut self, sample_start: Option<u128>) -> Result<Option<Ranker>> {
        let sample_end = self.input.position()?;
        let input_rows = sample_end.zip(sample_start).map(|(end, start)| end - start);
        let are_short = std::mem::take(&mut self.short_passes) >= SAMPLE_ROWS / 2
            || input_rows.is_some_and(|rows| rows <= SHORT_GROUP * SAMPLE_ROWS as u128);
        let Some(group) = self.group.as_ref().filter(|_| are_short) else { return Ok(None) };
        let mut ranker = Ranker::default();
        let RankKeys { partition, order } = &mut ranker.keys;
        group.partition.iter().for_each(|value| partition.push(value.as_ref(), SortOrder::ASC));
        group.peers.iter().for_each(|value| order.push(value.as_ref(), SortOrder::ASC));
        ranker.ranks = Ranks { row_number: group.rows, rank: group.rank, dense_rank: group.rank };
        Ok(self.input.prefers_batches().then_some(ranker))
    }

    fn rank_batch(&mut self, ranker: &mut Ranker, request: BatchRequest) -> Result<Option<Batch>> {
        let (ValueRef::Integer(limit), Some(rank_of)) =
            (self.limit.value(0, &())?, self.ranking.as_rank())
        else {
            return Ok(None);
        };
        let order = if self.ranking == WindowFunction::RowNumber { &[] } else { &self.order[..] };
        let key_columns = self.partition.iter().chain(order).map(|key| key.column);
        let Some(mut batch) = self.input.next_batch(request.and_columns(key_columns))? else {
            return Ok(None);
        };
        let values_of = |keys: &[OrderedColumn]| -> Result<Vec<_>> {
            keys.iter().map(|key| batch.column(key.column)).collect()
        };
        let ranks =
            ranker.rank_rows(&values_of(&self.partition)?, &values_of(order)?, batch.len())?;
        batch.retain(&Vec::from_iter(ranks.iter().map(|ranks| rank_of(ranks) <= limit)));
        Ok(Some(batch))
    }
}

impl Operator for FirstOfGroupsOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.restart();
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        let ValueRef::Integer(limit @ 1..) = self.limit.value(0, &())? else { return Ok(false) };
        let Some(mut group) = self.group.take() else {
            self.input.next(direction)?;
            return self.begin_group();
        };
        // Only a peer of the last row can have its rank, so a numbered group ends with no row being read.
        if self.ranking != WindowFunction::RowNumber || group.rank < limit {
            if !self.input.next(direction)? || !self.ties_with(&self.partition, &group.partition)? {
                return self.begin_group();
            }
            self.rank(&mut group)?;
            if group.rank <= limit {
                self.group = Some(group);
                return Ok(true);
            }
        }
        self.pass(&group)?;
        self.begin_group()
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.input.column(index)
    }

    fn prefers_batches(&mut self) -> bool {
        self.input.prefers_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let mut reading = std::mem::take(&mut self.reading);
        if let Reading::Skipping { copier, sample_start } = &reading
            && !copier.is_finished()
            && request.rows() >= SAMPLE_ROWS
            && let Some(ranker) = self.ranker_if_short(*sample_start)?
        {
            reading = Reading::Ranking(ranker);
        }
        let batch = match &mut reading {
            Reading::Skipping { copier, sample_start } => {
                *sample_start = self.input.position()?;
                let width = self.input.plan().fields().len();
                copier.next_batch(self, width, request.at_most(SAMPLE_ROWS))
            }
            Reading::Ranking(ranker) => self.rank_batch(ranker, request),
        };
        self.reading = reading;
        batch
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluator(&mut self.limit)
    }

    fn close(&mut self) {
        self.restart();
        self.parts().close();
    }

    /// Only whole groups can be left out.
    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.restart();
        let is_shared = |column| self.partition.iter().any(|key| key.column == column);
        self.input.skip_to(&bound.for_input(|column| support::column_if(is_shared(column), column)))
    }
}
