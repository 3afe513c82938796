//! The operator contract.

use std::ops::Range;

use scrollql_storage::RecordWriter;

use crate::{
    Batch, BatchRequest, Bindings, Direction, Edge, Evaluator, Freshness, Input, Landing, Marker,
    MarkerReader, Parameter, Result, Snapshot, SortBound, ValueRef, bail,
};

/// The running state of one plan node. While it is on a row, it *is* that row: its parent reads
/// the columns that it wants, and no others are decoded or copied.
///
/// A simple operator implements [`rewind`](Self::rewind), [`next`](Self::next) and
/// [`column`](Self::column), and [`parts`](Self::parts) if it has inputs or expressions. The other
/// methods default to passing the call on to those parts.
///
/// Only an [`Input`] calls an operator, and it promises that:
/// - after `open`, a stale `bind`, `unbind`, an error, or a move that returned false, the next
///   move begins with `rewind`, `skip_to`, `seek` or `restore`;
/// - `column`, `copy_columns`, `position` and `mark` are called only on a row;
/// - nothing is asked that the node's [`Capabilities`](crate::Capabilities) do not declare.
///
/// In return, an operator gives the same rows in the same order for as long as its snapshot and
/// parameters stay the same. One that keeps rows across a `rewind` must drop them in `close`, and
/// in a `bind` or `unbind` that makes them stale; [`Buffered`](crate::Buffered) does all that.
pub trait Operator: Send {
    /// Goes before the first row or after the last. [`Edge::End`] needs `BACKWARD`.
    fn rewind(&mut self, to: Edge) -> Result<()>;

    /// Goes to the neighbouring row, or returns false if there is none. A move in one direction
    /// followed by a move in the other returns to the same row.
    /// [`Direction::Backward`] needs `BACKWARD`.
    fn next(&mut self, direction: Direction) -> Result<bool>;

    /// Reads a column of the current row.
    fn column(&self, index: usize) -> Result<ValueRef<'_>>;

    /// Appends some columns of the current row to a record. An operator that has them stored, or
    /// passes on its input's, can do that quicker than by reading each.
    fn copy_columns(&self, mut columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        columns.try_for_each(|index| self.column(index).map(|value| to.push(value)))
    }

    /// Whether [`next_batch`](Self::next_batch) is implemented, and is quicker for the rows to come than `next`.
    /// It may be asked before any `rewind`, and does not move the operator.
    fn prefers_batches(&mut self) -> bool {
        false
    }

    /// The rows that calls of `next` would give, going forward, or `None` after the last. A batch may be empty, and
    /// needs only the requested columns. If a row raises an error, the rows before it should be delivered first.
    ///
    /// It is called only if the operator [prefers batches](Self::prefers_batches), and may follow `next`. No `next`
    /// follows it until the operator has been repositioned.
    fn next_batch(&mut self, _request: BatchRequest) -> Result<Option<Batch>> {
        bail!(Contract, "an operator that prefers batches must implement next_batch")
    }

    /// The operator's inputs and evaluators, which the default methods pass calls on to.
    fn parts(&mut self) -> Parts<'_> {
        Parts::default()
    }

    /// Gets ready to read a snapshot, without reading it yet. An operator may be opened again
    /// after `close`, on another snapshot, as for the next run of a prepared statement.
    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.parts().open(snapshot)
    }

    /// Lets go of the snapshot, and of all memory but scratch space for a row. Parameters keep
    /// their values.
    fn close(&mut self) {
        self.parts().close();
    }

    /// Takes new values for some parameters, and says whether the result may have changed. If it
    /// is [`Fresh`](Freshness::Fresh), the operator stays where it is. Called only for parameters
    /// that this node or one below it declares.
    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        self.parts().bind(bindings)
    }

    /// Forgets the values of some parameters, and what was computed from them.
    fn unbind(&mut self, parameters: &[Parameter]) {
        self.parts().unbind(parameters);
    }

    /// Gives back the memory and pinned nodes that `resume` can do without.
    fn pause(&mut self) -> Result<()> {
        self.parts().pause()
    }

    /// Returns to exactly where `pause` left off.
    fn resume(&mut self) -> Result<()> {
        self.parts().resume()
    }

    /// Like a rewind to the start, but may leave out rows that sort before `bound`: all of them,
    /// some or, by default, none. The caller knows the rows to be sorted by the bound's columns,
    /// and moves only forward until it next repositions the operator.
    fn skip_to(&mut self, _bound: &SortBound<'_>) -> Result<()> {
        self.rewind(Edge::Start)
    }

    /// `POSITIONAL`: counts the rows, without moving. It may come before any `rewind`.
    fn count(&mut self) -> Result<u128> {
        bail!(Contract, "an operator that declares POSITIONAL must implement count")
    }

    /// `POSITIONAL`: goes to a row, counted from 0, or returns false if there are not that many.
    fn seek(&mut self, _row: u128) -> Result<bool> {
        bail!(Contract, "an operator that declares POSITIONAL must implement seek")
    }

    /// `POSITIONAL`: the number of the current row, counted from 0, if that is known with no search.
    /// With [`skip_to`](Self::skip_to), it finds the rank of a key in one descent. By default it is not known.
    fn position(&mut self) -> Result<Option<u128>> {
        Ok(None)
    }

    /// `MARKABLE`: writes the keys that identify the current row, and no other row data.
    fn mark(&self, _marker: &mut Marker) -> Result<()> {
        bail!(Contract, "an operator that declares MARKABLE must implement mark")
    }

    /// `MARKABLE`: goes to where `mark` was called, perhaps in another tree and on another
    /// snapshot. If the row is gone, goes to the gap that it left, from which `next` reaches the
    /// neighbour on either side.
    fn restore(&mut self, _marker: &mut MarkerReader<'_>) -> Result<Landing> {
        bail!(Contract, "an operator that declares MARKABLE must implement restore")
    }
}

/// The inputs and evaluators of an [`Operator`]. Each method passes its call on to all of them.
#[derive(Default)]
pub struct Parts<'a> {
    inputs: &'a mut [Input],
    evaluators: &'a mut [Evaluator],
}

impl<'a> Parts<'a> {
    /// One input.
    pub fn input(input: &'a mut Input) -> Self {
        Self::inputs(std::slice::from_mut(input))
    }

    /// Several inputs.
    pub fn inputs(inputs: &'a mut [Input]) -> Self {
        Self { inputs, evaluators: &mut [] }
    }

    /// The same inputs, with one evaluator.
    #[must_use]
    pub fn and_evaluator(self, evaluator: &'a mut Evaluator) -> Self {
        self.and_evaluators(std::slice::from_mut(evaluator))
    }

    /// The same inputs, with several evaluators.
    #[must_use]
    pub fn and_evaluators(self, evaluators: &'a mut [Evaluator]) -> Self {
        Self { evaluators, ..self }
    }

    /// See [`Operator::open`].
    pub fn open(self, snapshot: &Snapshot) -> Result<()> {
        self.inputs.iter_mut().try_for_each(|input| input.open(snapshot))
    }

    /// See [`Operator::close`].
    pub fn close(self) {
        self.evaluators.iter_mut().for_each(Evaluator::close);
        self.inputs.iter_mut().for_each(Input::close);
    }

    /// See [`Operator::bind`]. The answer is stale if that of any part is.
    pub fn bind(self, bindings: &Bindings) -> Result<Freshness> {
        let mut freshness = Freshness::Fresh;
        for evaluator in self.evaluators {
            freshness |= evaluator.bind(bindings)?;
        }
        for input in self.inputs {
            freshness |= input.bind(bindings)?;
        }
        Ok(freshness)
    }

    /// See [`Operator::unbind`].
    pub fn unbind(self, parameters: &[Parameter]) {
        self.evaluators.iter_mut().for_each(|evaluator| evaluator.unbind(parameters));
        self.inputs.iter_mut().for_each(|input| input.unbind(parameters));
    }

    /// See [`Operator::pause`].
    pub fn pause(self) -> Result<()> {
        self.inputs.iter_mut().try_for_each(Input::pause)
    }

    /// See [`Operator::resume`].
    pub fn resume(self) -> Result<()> {
        self.inputs.iter_mut().try_for_each(Input::resume)
    }
}
