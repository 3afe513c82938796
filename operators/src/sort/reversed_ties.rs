//! Reversed ties: the order of an index, with a tie-break that runs against it.
//!
//! An index on `score`, read backward, gives `score DESC, id DESC`. For `score DESC, id ASC`, each run of equal
//! scores must be read from its end. If rows 40 to 59 share a score, row 43 of the result is row 56 of the input.
//! The ends of a run are found by a search, so nothing is sorted or held, however long the run is.

use std::ops::Range;

use scrollql_engine::storage::{Key, SelectionVector};
use scrollql_engine::{
    Batch, BatchRequest, Capabilities, Context, Description, Direction, Edge, Evaluator, Input,
    ListPosition, Operator, OrderedColumn, Parts, Plan, PlanNode, Properties, Result, Row,
    RowCopier, SortBound, ValueRef, bail,
};

use crate::support::batch_keys::BatchKeys;
use crate::support::sort_keys::{self, SortKeys};
use crate::support::{self, search};
use crate::{SortKey, cost};

pub(crate) struct ReverseTies {
    input: Plan,
    given: SortKeys,
}

impl ReverseTies {
    pub(crate) fn new(input: Plan, given: &[SortKey]) -> Result<Self> {
        if let Some(obstacle) = input.first_lacking(Capabilities::POSITIONAL) {
            bail!(Invalid, "{} is not positional; use sort", obstacle.node().describe().name);
        }
        let given = SortKeys::new(given, input.fields())?;
        given.require_of(&input)?;
        Ok(Self { input, given })
    }

    /// The leading keys that are plain columns.
    fn columns(&self) -> Vec<OrderedColumn> {
        self.given.columns().map_while(|key| key).collect()
    }
}

impl PlanNode for ReverseTies {
    fn describe(&self) -> Description {
        let keys = sort_keys::describe("among equal ", &self.given, self.input.fields());
        Description::new("ReverseTies").detail(keys)
    }

    fn properties(&self) -> Properties {
        let mut order = self.columns();
        if order.len() == self.given.orders.len() {
            order.extend(self.input.order()[order.len()..].iter().map(|key| key.reversed()));
        }
        let input = self.input.estimate();
        Properties::new(self.input.fields().clone())
            .order(order)
            .capabilities(Capabilities::LIST)
            .estimate(cost::reverse_ties(input, input.rows.sqrt()))
            .evaluates(&self.given.keys)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(ReverseTiesOperator {
            input: context.input(&self.input)?,
            given: self.given.keys.evaluator(),
            columns: self.columns(),
            position: ListPosition::START,
            run: None,
            run_key: Key::new(),
            row_key: Key::new(),
            copier: RowCopier::default(),
        }))
    }
}

struct ReverseTiesOperator {
    input: Input,
    given: Evaluator,
    columns: Vec<OrderedColumn>,
    position: ListPosition,
    /// The rows that tie with the current one. They are the same rows in the input and in the result.
    run: Option<Range<u128>>,
    run_key: Key,
    row_key: Key,
    /// For a run that no batch of the input holds whole.
    copier: RowCopier,
}

impl ReverseTiesOperator {
    /// Encodes the key of a row of the input, if there is such a row.
    fn read_key(&mut self, row: u128) -> Result<bool> {
        let found = self.input.seek(row)?;
        if found {
            support::encode_key(
                &mut self.given,
                &self.input,
                support::any_order(),
                &mut self.row_key,
            )?;
        }
        Ok(found)
    }

    fn is_in_run(&mut self, row: u128) -> Result<bool> {
        Ok(self.read_key(row)? && self.row_key == self.run_key)
    }

    /// The run that has a row. An end that it shares with the last run needs no search.
    fn find_run(&mut self, row: u128) -> Result<Option<Range<u128>>> {
        let last = self.run.take();
        if last.as_ref().is_some_and(|run| run.contains(&row)) {
            return Ok(last);
        }
        if !self.read_key(row)? {
            return Ok(None);
        }
        std::mem::swap(&mut self.run_key, &mut self.row_key);
        let earlier = match &last {
            Some(run) if run.end == row => 0,
            _ => search::gallop(row, |distance| self.is_in_run(row - 1 - distance))?,
        };
        let later = match &last {
            Some(run) if run.start == row + 1 => 0,
            _ => search::gallop(u128::MAX - row, |distance| self.is_in_run(row + 1 + distance))?,
        };
        Ok(Some(row - earlier..row + 1 + later))
    }

    fn go_to(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        self.run = self.find_run(row)?;
        match &self.run {
            Some(run) => self.input.seek(run.end - 1 - (row - run.start)),
            None => Ok(false),
        }
    }

    /// Reads a batch from the first row of a run, and reverses the runs that end within it, if any does.
    fn whole_runs(&mut self, first: u128, request: BatchRequest) -> Result<Option<Batch>> {
        match first.checked_sub(1) {
            Some(previous) => self.input.seek(previous).map(drop)?,
            None => self.input.rewind(Edge::Start)?,
        }
        let Some(mut batch) = self.input.next_batch(request.and_columns(self.given.columns()))?
        else {
            return Ok(None);
        };
        let keys = self.input.evaluate(&mut self.given, &mut batch)?;
        let marks = BatchKeys::for_groups(&keys, batch.len()).run_starts()?;
        let mut positions = Vec::with_capacity(batch.len());
        for end in SelectionVector::all(batch.len()).keep(&marks).iter() {
            let run = positions.len()..end;
            positions.extend(run.rev().map(|row| batch.selection().get(row) as u32));
        }
        let Some(last) = positions.len().checked_sub(1) else { return Ok(None) };
        self.position = ListPosition::Row(first + last as u128);
        self.run = None;
        batch.select(SelectionVector::Listed(positions));
        Ok(Some(batch))
    }
}

impl Operator for ReverseTiesOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        self.run = None;
        self.copier = RowCopier::default();
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        let row = self.position.neighbour(direction, || self.input.count())?;
        row.map_or(Ok(false), |row| self.go_to(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.input.column(index)
    }

    /// A filtered input would have to be tested twice: once for the seeks, and once for the batches.
    fn prefers_batches(&mut self) -> bool {
        search::skips_freely(self.input.plan()) && self.input.prefers_batches()
    }

    fn next_batch(&mut self, mut request: BatchRequest) -> Result<Option<Batch>> {
        if !self.copier.is_finished() {
            let row = self.position.neighbour(Direction::Forward, || self.input.count())?;
            let Some(row) = row else { return Ok(None) };
            let starts_run = self.run.as_ref().is_none_or(|run| !run.contains(&row));
            if starts_run && let Some(batch) = self.whole_runs(row, request)? {
                return Ok(Some(batch));
            }
            self.run = self.find_run(row)?;
            let Some(run) = &self.run else { return Ok(None) };
            request = request.at_most((run.end - row).try_into().unwrap_or(usize::MAX));
        }
        let mut copier = std::mem::take(&mut self.copier);
        let width = self.input.plan().fields().len();
        let batch = copier.next_batch(self, width, request);
        self.copier = copier;
        batch
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluator(&mut self.given)
    }

    /// The input finds the run, and a search within that finds the row.
    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        let is_given = |column| self.columns.iter().any(|key| key.column == column);
        let run_bound = bound.for_input(|column| support::column_if(is_given(column), column));
        let mut row = search::rows_before(&mut self.input, &run_bound)?;
        if self.seek(row)?
            && let Some(run) = self.run.clone()
        {
            let is_early = |distance| Ok(self.go_to(row + distance)? && bound.skips(&self.input)?);
            row += search::partition_point(run.end - row, is_early)?;
        }
        self.position = row.checked_sub(1).map_or(ListPosition::START, ListPosition::Row);
        Ok(())
    }

    fn count(&mut self) -> Result<u128> {
        self.input.count()
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.run = None;
        self.copier = RowCopier::default();
        self.go_to(row)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        Ok(self.position.row())
    }
}
