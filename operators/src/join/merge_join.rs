//! The merge join: walks two inputs that are sorted by their keys side by side, and holds only the
//! second's rows for one key.

use scrollql_engine::storage::Key;
use scrollql_engine::{
    Context, Description, Direction, Edge, Evaluator, Input, Operator, OrderedColumn, Parts, Plan,
    PlanNode, Properties, Result, Row, RowBuffer, SortBound, ValueRef, bail,
};

use crate::join::equi_join::EquiJoin;
use crate::support::encode_key;
use crate::{JoinKind, cost};

// Places in `evaluators`.
const FIRST_KEY: usize = 0;
const CONDITION: usize = 2;

// Places in `inputs`.
const FIRST: usize = 0;
const SECOND: usize = 1;

pub(crate) struct MergeJoin {
    join: EquiJoin,
    /// The second input's keys.
    order: Vec<OrderedColumn>,
}

impl MergeJoin {
    pub(crate) fn new(join: EquiJoin) -> Result<Self> {
        let [first, second] =
            [(&join.inputs[FIRST], &join.probe_key), (&join.inputs[SECOND], &join.build_key)].map(
                |(input, keys)| {
                    let order = input.order().get(..keys.expressions().len())?;
                    order
                        .iter()
                        .zip(keys.expressions())
                        .all(|(sorted, key)| key.as_column() == Some(sorted.column))
                        .then_some(order)
                },
            );
        match first.zip(second) {
            Some((first, second)) if first.iter().zip(second).all(|(a, b)| a.order == b.order) => {
                Ok(Self { order: second.to_vec(), join })
            }
            _ => bail!(Invalid, "both inputs must be sorted by their keys, in the same way"),
        }
    }
}

impl PlanNode for MergeJoin {
    fn describe(&self) -> Description {
        self.join.describe("MergeJoin")
    }

    fn properties(&self) -> Properties {
        let [first, second] = self.join.inputs.each_ref().map(Plan::estimate);
        self.join.properties().estimate(cost::merge_join(first, second, first.rows))
    }

    fn inputs(&self) -> &[Plan] {
        &self.join.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let EquiJoin { inputs: [first, second], kind, probe_key, build_key, condition } =
            &self.join;
        Ok(Box::new(MergeJoinOperator {
            inputs: [context.input(first)?, context.input(second)?],
            evaluators: [probe_key.evaluator(), build_key.evaluator(), condition.evaluator()],
            kind: *kind,
            order: self.order.clone(),
            needs_one_match: !kind.keeps_matches() && condition.expressions().is_empty(),
            keys: Default::default(),
            run_key: Key::new(),
            run: context.row_buffer(),
            has_started: false,
            matched: None,
            context: context.clone(),
        }))
    }
}

struct MergeJoinOperator {
    inputs: [Input; 2],
    /// For the keys of each input, and the condition.
    evaluators: [Evaluator; 3],
    kind: JoinKind,
    order: Vec<OrderedColumn>,
    needs_one_match: bool,
    /// Of each input's row. The second is on the first row that follows the run.
    keys: [Key; 2],
    run_key: Key,
    run: RowBuffer,
    /// Whether the second input has been moved.
    has_started: bool,
    /// The row of the run that the first input's row is joined to.
    matched: Option<usize>,
    context: Context,
}

struct Pair<'a>(&'a Input, &'a RowBuffer);

impl<'a> Pair<'a> {
    fn get(&self, index: usize) -> Result<ValueRef<'a>> {
        index
            .checked_sub(self.0.plan().fields().len())
            .map_or_else(|| self.0.column(index), |position| self.1.column(position))
    }
}

impl Row for Pair<'_> {
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.get(index)
    }
}

impl MergeJoinOperator {
    fn forget(&mut self) {
        self.has_started = false;
        self.matched = None;
        self.run_key.clear();
        self.run.clear();
    }

    /// Moves an input on. Returns whether it has come to a row whose key has a NULL.
    fn advance(&mut self, side: usize) -> Result<bool> {
        let orders = self.order.iter().map(|key| key.order);
        Ok(self.inputs[side].next(Direction::Forward)?
            && encode_key(
                &mut self.evaluators[side],
                &self.inputs[side],
                orders,
                &mut self.keys[side],
            )?)
    }

    /// Makes the run the second input's rows with the first's key.
    fn find_run(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.has_started, true) {
            let [first, second] = &mut self.inputs;
            let values = self.evaluators[FIRST_KEY].values(first).collect::<Result<Vec<_>>>()?;
            second.skip_to(&SortBound::new(self.order.iter().copied(), values))?;
            self.advance(1)?;
        }
        self.run.reset();
        self.run_key.assign(&self.keys[FIRST]);
        while self.inputs[SECOND].is_on_row() && self.keys[SECOND] <= self.run_key {
            if self.keys[SECOND] == self.run_key && (self.run.is_empty() || !self.needs_one_match) {
                self.run.push(&self.inputs[SECOND], self.inputs[SECOND].plan().fields().len())?;
            }
            self.advance(1)?;
        }
        Ok(())
    }

    fn match_from(&mut self, mut row: usize) -> Result<Option<usize>> {
        while self.run.visit(row)? {
            // The first row of a run is paid for by the reading of the inputs.
            self.context.note_work((row > 0).into())?;
            if self.evaluators[CONDITION].holds(&Pair(&self.inputs[FIRST], &self.run))? {
                return Ok(Some(row));
            }
            row += 1;
        }
        Ok(None)
    }
}

impl Operator for MergeJoinOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.forget();
        self.inputs[FIRST].rewind(to)
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        if let Some(row) = self.matched.take().filter(|_| self.kind.keeps_matches()) {
            self.matched = self.match_from(row + 1)?;
        }
        while self.matched.is_none() {
            let has_null = self.advance(0)?;
            if !self.inputs[FIRST].is_on_row() {
                return Ok(false);
            }
            if !has_null && self.keys[FIRST] != self.run_key {
                self.find_run()?;
            }
            self.matched = if has_null { None } else { self.match_from(0)? };
            match (self.kind, self.matched) {
                (JoinKind::Left | JoinKind::Anti, None) => break,
                (JoinKind::Anti, Some(_)) => self.matched = None,
                _ => {}
            }
        }
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match self.matched {
            None if index >= self.inputs[FIRST].plan().fields().len() => Ok(ValueRef::Null),
            _ => Pair(&self.inputs[FIRST], &self.run).get(index),
        }
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs).and_evaluators(&mut self.evaluators)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.forget();
        self.inputs[FIRST]
            .skip_to(&bound.for_leading_columns(self.inputs[FIRST].plan().fields().len()))
    }

    fn close(&mut self) {
        self.forget();
        self.parts().close();
    }

    fn pause(&mut self) -> Result<()> {
        self.run.release()?;
        self.parts().pause()
    }

    fn resume(&mut self) -> Result<()> {
        self.run.visit(self.matched.unwrap_or(0))?;
        self.parts().resume()
    }
}
