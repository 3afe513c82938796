//! The caller's side of the operator contract.

mod batches;

use std::ops::Range;
use std::sync::Arc;

use scrollql_storage::RecordWriter;

use self::batches::Pass;
use super::meter::Meter;
use crate::position::{AT_END, AT_START, ON_ROW};
use crate::{
    Bindings, Capabilities, Context, Direction, Edge, Environment, Error, ErrorKind, Explanation,
    Freshness, Landing, Marker, MarkerReader, Operator, Parameter, Plan, Result, Row, Snapshot,
    SortBound, ValueRef, bail,
};

/// A running plan, as its parent sees it. The methods are those of [`Operator`], made safe to
/// call in any order.
///
/// An input is before its first row, on a row, or after its last, and after a
/// [`restore`](Self::restore) it may be between two rows. Pulling past an end is harmless and
/// repeatable, and turning round there gives the row at that end. After an error it keeps failing
/// until it is rewound, sought or restored. It also counts rows and notices cancellation.
pub struct Input {
    operator: Box<dyn Operator>,
    context: Context,
    state: State,
    /// The state that `resume` goes back to.
    paused_in: State,
    /// The marker that led to the gap, which marks the gap too.
    gap: Vec<u8>,
    /// Of the latest reading by batches.
    pass: Option<Box<Pass>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Closed,
    /// The operator is not rewound until a row is wanted, so rewinding costs nothing.
    At(Edge),
    OnRow,
    InGap,
    /// Just after `skip_to`.
    Skipped,
    /// After a batch, and so on no one row.
    InBatches,
    Paused,
    Failed,
}

impl Input {
    /// Makes the operators of a plan, opens them and binds their parameters.
    pub fn start(plan: &Plan, environment: &Environment) -> Result<Self> {
        plan.check_depth()?;
        let bindings = &environment.bindings;
        if let Some(missing) = plan.parameters().iter().find(|p| bindings.get(p).is_none()) {
            return Err(missing.unbound());
        }
        let mut input = Self::new(Context::root(plan, environment))?;
        input.open(&environment.snapshot)?;
        input.bind(bindings)?;
        Ok(input)
    }

    pub(super) fn new(context: Context) -> Result<Self> {
        let operator = context.meter.plan.node().operator(&context)?;
        let closed = State::Closed;
        Ok(Self {
            operator,
            context,
            state: closed,
            paused_in: closed,
            gap: Vec::new(),
            pass: None,
        })
    }

    /// The plan that is running.
    #[inline]
    pub fn plan(&self) -> &Plan {
        &self.context.meter.plan
    }

    /// Opens the input before its first row, closing it first if need be.
    pub fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.close();
        self.operator.open(snapshot).inspect_err(|_| self.operator.close())?;
        self.state = State::At(Edge::Start);
        Ok(())
    }

    /// Closes the input, if it is open.
    pub fn close(&mut self) {
        if std::mem::replace(&mut self.state, State::Closed) != State::Closed {
            self.pass = None;
            self.operator.close();
        }
    }

    /// Goes to the neighbouring row, or past that end and returns false.
    #[inline]
    pub fn next(&mut self, direction: Direction) -> Result<bool> {
        if direction == Direction::Backward {
            self.require(Capabilities::BACKWARD)?;
        }
        if self.state != State::OnRow && !self.prepare_to_move(direction)? {
            return Ok(false);
        }
        self.state = State::Failed;
        self.context.check_cancelled()?;
        let found = self.operator.next(direction)?;
        Ok(self.arrive(found, Edge::ahead(direction)))
    }

    /// Goes before the first row or after the last.
    #[inline]
    pub fn rewind(&mut self, to: Edge) -> Result<()> {
        self.require_running()?;
        if to == Edge::End {
            self.require(Capabilities::BACKWARD)?;
        }
        self.state = State::At(to);
        Ok(())
    }

    /// Goes before the first row, and past as many of those that sort before `bound` as is cheap.
    /// The rows must be sorted by the bound's columns. Until the input is repositioned, it may
    /// only be moved forward.
    pub fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        if bound.parts().is_empty() {
            self.require_running()?;
            self.state = State::At(if bound.skips_ties() { Edge::End } else { Edge::Start });
            return Ok(());
        }
        self.begin_jump()?;
        self.operator.skip_to(bound)?;
        self.state = State::Skipped;
        Ok(())
    }

    /// Whether the input is on a row.
    #[inline]
    pub fn is_on_row(&self) -> bool {
        self.state == State::OnRow
    }

    /// The end that the input is at, if it is at one.
    #[inline]
    pub fn edge(&self) -> Option<Edge> {
        if let State::At(edge) = self.state { Some(edge) } else { None }
    }

    /// Binds parameters, if the plan uses any of them. A stale answer leaves the input before its
    /// first row, and a fresh one leaves it where it was.
    pub fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        self.require_running()?;
        if !self.uses_any(bindings.parameters()) {
            return Ok(Freshness::Fresh);
        }
        let before = std::mem::replace(&mut self.state, State::Failed);
        let freshness = self.operator.bind(bindings)?;
        self.state = if freshness == Freshness::Fresh { before } else { State::At(Edge::Start) };
        Ok(freshness)
    }

    /// Unbinds parameters and goes before the first row, if the plan uses any of them.
    pub fn unbind(&mut self, parameters: &[Parameter]) {
        if self.uses_any(parameters.iter()) {
            self.operator.unbind(parameters);
            match self.state {
                State::Closed => {}
                State::Paused => self.paused_in = State::At(Edge::Start),
                _ => self.state = State::At(Edge::Start),
            }
        }
    }

    /// Pauses the input, if it is running. Until `resume`, it cannot be moved, read or bound.
    pub fn pause(&mut self) -> Result<()> {
        if matches!(self.state, State::Closed | State::Paused) {
            return Ok(());
        }
        self.paused_in = std::mem::replace(&mut self.state, State::Paused);
        self.operator.pause().inspect_err(|_| self.paused_in = State::Failed)
    }

    /// Resumes the input where it was, if it is paused.
    pub fn resume(&mut self) -> Result<()> {
        if self.state == State::Paused {
            self.operator.resume()?;
            self.state = self.paused_in;
        }
        Ok(())
    }

    /// Counts the rows of a positional plan, without moving.
    pub fn count(&mut self) -> Result<u128> {
        self.require(Capabilities::POSITIONAL)?;
        self.require_running()?;
        self.context.check_cancelled()?;
        self.operator.count().inspect_err(|_| self.state = State::Failed)
    }

    /// Goes to a row of a positional plan, counted from 0, or after the last and returns false.
    pub fn seek(&mut self, row: u128) -> Result<bool> {
        self.require(Capabilities::POSITIONAL)?;
        self.begin_jump()?;
        let found = self.operator.seek(row)?;
        Ok(self.arrive(found, Edge::End))
    }

    /// The number of the current row, counted from 0, if the plan is positional and knows it with no search.
    pub fn position(&mut self) -> Result<Option<u128>> {
        if !self.is_on_row() || !self.plan().capabilities().contains(Capabilities::POSITIONAL) {
            return Ok(None);
        }
        self.operator.position().inspect_err(|_| self.state = State::Failed)
    }

    /// Appends the position of a markable plan to a marker.
    #[inline]
    pub fn mark(&self, marker: &mut Marker) -> Result<()> {
        self.require(Capabilities::MARKABLE)?;
        match self.state {
            State::At(Edge::Start) => marker.push(&[AT_START]),
            State::At(Edge::End) => marker.push(&[AT_END]),
            State::InGap => marker.push(&self.gap),
            State::OnRow => marker.push_nested(ON_ROW, |marker| self.operator.mark(marker))?,
            _ => return Err(self.misuse("marked")),
        }
        Ok(())
    }

    /// Goes to the position that [`mark`](Self::mark) wrote. An end counts as a gap.
    pub fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        self.require(Capabilities::MARKABLE)?;
        self.require_running()?;
        let bytes = marker.item()?;
        self.state = match bytes {
            [AT_START] => State::At(Edge::Start),
            [AT_END] => State::At(Edge::End),
            [ON_ROW, nested @ ..] => {
                self.begin_jump()?;
                match self.operator.restore(&mut MarkerReader::new(nested))? {
                    Landing::OnRow => State::OnRow,
                    Landing::InGap => {
                        bytes.clone_into(&mut self.gap);
                        State::InGap
                    }
                }
            }
            _ => return Err(MarkerReader::mismatch()),
        };
        Ok(if self.state == State::OnRow { Landing::OnRow } else { Landing::InGap })
    }

    /// The table rows and index entries that the whole plan has looked at.
    pub fn rows_read(&self) -> u64 {
        self.meter().total_rows_read()
    }

    /// The plan, with what each operator has done so far.
    pub fn explain(&self) -> Explanation {
        self.meter().explain()
    }

    #[inline]
    fn meter(&self) -> &Arc<Meter> {
        &self.context.meter
    }

    fn uses_any<'p>(&self, mut parameters: impl Iterator<Item = &'p Parameter>) -> bool {
        let used = self.plan().parameters();
        !used.is_empty() && parameters.any(|parameter| used.binary_search(parameter).is_ok())
    }

    /// From anywhere but a row: says whether there can be a row in that direction.
    fn prepare_to_move(&mut self, direction: Direction) -> Result<bool> {
        match self.state {
            State::At(edge) if edge == Edge::ahead(direction) => Ok(false),
            State::At(edge) => {
                self.begin_jump()?;
                self.operator.rewind(edge).map(|()| true)
            }
            State::OnRow | State::InGap | State::Skipped => Ok(true),
            State::Closed | State::Paused | State::Failed | State::InBatches => {
                Err(self.misuse("moved"))
            }
        }
    }

    fn begin_jump(&mut self) -> Result<()> {
        self.require_running()?;
        if std::mem::replace(&mut self.state, State::Failed) != State::OnRow {
            self.meter().executions.add(1);
        }
        self.context.check_cancelled()
    }

    #[inline]
    fn arrive(&mut self, found: bool, otherwise: Edge) -> bool {
        self.meter().rows_returned.add(found.into());
        self.state = if found { State::OnRow } else { State::At(otherwise) };
        found
    }

    #[inline]
    fn require(&self, capability: Capabilities) -> Result<()> {
        if !self.plan().capabilities().contains(capability) {
            return self.lacking(capability);
        }
        Ok(())
    }

    #[cold]
    fn lacking(&self, capability: Capabilities) -> Result<()> {
        bail!(Contract, "{} is not {capability}", self.plan().node().describe().name)
    }

    #[inline]
    fn require_running(&self) -> Result<()> {
        match self.state {
            State::Closed | State::Paused => Err(self.misuse("used")),
            _ => Ok(()),
        }
    }

    #[cold]
    fn misuse(&self, action: &str) -> Error {
        let circumstance = match self.state {
            State::Closed => "while it is closed",
            State::Paused => "while it is paused",
            State::Failed => "after an error, until it is repositioned",
            State::InBatches => "by rows after a batch, until it is repositioned",
            State::At(_) | State::OnRow | State::InGap | State::Skipped => {
                "while it is not on a row"
            }
        };
        let name = self.plan().node().describe().name;
        Error::new(ErrorKind::Contract, format!("{name} cannot be {action} {circumstance}"))
    }
}

impl Row for Input {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        if self.state != State::OnRow {
            return Err(self.misuse("read"));
        }
        self.operator.column(index)
    }

    #[inline]
    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        match self.state {
            _ if columns.is_empty() => Ok(()),
            State::OnRow => self.operator.copy_columns(columns, to),
            _ => Err(self.misuse("read")),
        }
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        self.close();
    }
}
