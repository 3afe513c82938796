//! A result as a list to scroll.

use std::fmt;

use super::basis::Basis;
use super::by_ordinal::ByOrdinal;
use super::dynamic::Dynamic;
use super::keyset::Keyset;
use super::scroller::{Move, Scroller};
use super::snapshot::{FastForward, Static};
use crate::storage::{RowLock, Table, Transaction};
use crate::{
    Batch, BatchBuilder, CancelToken, Concurrency, CursorModel, CursorPlan, Direction, Edge,
    Environment, Explanation, Fetch, FetchStatus, Fields, Input, Marker, MarkerReader, Plan,
    Result, RowRef, Value, bail,
};

/// A result that can be counted and read in any order. It owns all that it needs, so it can be
/// kept in a struct or sent to another thread.
///
/// A fetch that overshoots stops just past that end. A fetch that fails does not move the cursor.
pub struct Cursor {
    pub(super) plan: CursorPlan,
    pub(super) scroller: Box<dyn Scroller>,
    pub(super) status: FetchStatus,
    pub(super) cancel: CancelToken,
    /// With [`Concurrency::ScrollLocks`], the locks on the current row.
    locks: Vec<RowLock>,
    /// What a static cursor needs in order to be refreshed.
    pub(super) basis: Option<Box<Basis>>,
}

impl Cursor {
    /// Opens a read-only cursor before the first row of a plan: see [`CursorPlan::new`].
    pub fn open(plan: &Plan, model: CursorModel, environment: &Environment) -> Result<Self> {
        CursorPlan::new(plan, model)?.open(environment)
    }

    pub(super) fn new(plan: &CursorPlan, environment: &Environment) -> Result<Self> {
        let scroller = match (&plan.population, plan.model()) {
            (Some(keys), _) => ByOrdinal::boxed(Keyset::open(plan, keys, environment)?),
            (None, CursorModel::Dynamic) => Box::new(Dynamic::open(plan, environment)?),
            (None, CursorModel::FastForward) => {
                ByOrdinal::boxed(FastForward::new(Input::start(plan.fetch_plan(), environment)?))
            }
            (None, _) => ByOrdinal::boxed(Static::open(plan, environment)?),
        };
        let is_static = plan.model() == CursorModel::Static;
        let basis = is_static.then(|| Box::new(Basis::new(plan, environment.clone(), 0)));
        let plan = plan.clone();
        let cancel = environment.cancel.clone();
        Ok(Self { plan, scroller, status: FetchStatus::NoRow, cancel, locks: Vec::new(), basis })
    }

    /// What the cursor runs, and why its model may not be the one that was asked for.
    pub fn plan(&self) -> &CursorPlan {
        &self.plan
    }

    /// What the cursor sees of later changes.
    pub fn model(&self) -> CursorModel {
        self.plan.model()
    }

    /// The names and types of the columns.
    pub fn fields(&self) -> &Fields {
        self.plan.fields()
    }

    /// Counts the rows, without moving. A keyset's holes count, and a dynamic cursor counts the
    /// rows that there are now.
    pub fn count(&mut self) -> Result<u128> {
        self.scroller.count()
    }

    /// The number of the row that the cursor is on, counted from 1 as [`Fetch::Absolute`] is. `None` past
    /// either end.
    ///
    /// A keyset's hole has a number. A dynamic cursor gives its row's number among the rows that there are now,
    /// or `None` if that row has left them. That takes a descent where an index is the list, and otherwise a
    /// walk to the first row.
    pub fn position(&mut self) -> Result<Option<u128>> {
        Ok(self.scroller.position()?.map(|row| row.saturating_add(1)))
    }

    /// How the last fetch came out. After `None`, this tells an end from a hole.
    pub fn status(&self) -> FetchStatus {
        self.status
    }

    /// Whether the cursor is before its first row: a recordset's BOF.
    pub fn is_before_first(&self) -> bool {
        self.scroller.edge() == Some(Edge::Start)
    }

    /// Whether the cursor has gone past its last row: a recordset's EOF.
    pub fn is_after_last(&self) -> bool {
        self.scroller.edge() == Some(Edge::End)
    }

    /// Moves, and returns the row there, if there is one.
    #[inline]
    pub fn fetch(&mut self, fetch: Fetch) -> Result<Option<RowRef<'_>>> {
        self.take(fetch.into())?;
        Ok((self.status == FetchStatus::Row)
            .then(|| RowRef::new(self.fields(), self.scroller.row())))
    }

    /// Repeats a fetch, such as [`Fetch::Next`], and gives the rows as one batch, or `None` if there are none. Holes are
    /// passed over. It makes at least one fetch, and may stop short of `most_rows` before an end.
    ///
    /// Pass all the rows that are still wanted as `most_rows`. If a static cursor of an SQL query is before its first
    /// row and very many are wanted, it may read them by the plan that is best for a whole result.
    ///
    /// The cursor is left where those fetches lead. If any fails, it does not move at all.
    pub fn fetch_batch(&mut self, fetch: Fetch, most_rows: usize) -> Result<Option<Batch>> {
        /// Fewer rows than this are quicker to fetch one at a time.
        const LEAST_BATCHED: usize = 64;
        self.status = FetchStatus::NoRow;
        if matches!(fetch, Fetch::Next | Fetch::Relative(1))
            && most_rows >= LEAST_BATCHED
            && let Some(batch) = self.scroller.take_batch(most_rows)?
        {
            self.status = FetchStatus::Row;
            return Ok(Some(batch));
        }
        let origin = self.scroller.marker();
        self.copy_rows(fetch.into(), most_rows)
            .or_else(|error| self.go_back_to(&origin).and(Err(error)))
    }

    fn copy_rows(&mut self, step: Move, most_rows: usize) -> Result<Option<Batch>> {
        let advances = step.from.is_none() && step.distance != 0;
        let mut rows = BatchBuilder::new(self.fields().len(), most_rows);
        while rows.has_room() {
            self.take(step)?;
            match self.status {
                FetchStatus::Row => {
                    rows.push(RowRef::new(self.fields(), self.scroller.row()).values())?
                }
                FetchStatus::Missing if advances => {}
                _ => break,
            }
        }
        Ok(rows.finish())
    }

    /// Moves as `rows` fetches in one direction would, and returns how many would have come to a
    /// row or a hole. The rows on the way are not read, where the plan can skip them.
    pub fn skip(&mut self, direction: Direction, rows: u128) -> Result<u128> {
        let origin = self.scroller.marker();
        self.take(Move::over(direction, rows))?;
        self.scroller.rows_passed().or_else(|error| self.go_back_to(&origin).and(Err(error)))
    }

    /// The position. That of a dynamic cursor is keys, and keeps its meaning when the data changes;
    /// any other is a row number. It is tied to one plan, as a page token is not.
    pub fn marker(&self) -> Marker {
        Marker::from_bytes([self.plan.fingerprint(), self.scroller.marker().as_bytes()].concat())
    }

    /// Goes to the position that [`marker`](Self::marker) gave, on this cursor or on another of the
    /// same [plan](Self::plan). Nothing is read, and there is no current row until a fetch.
    pub fn restore(&mut self, marker: &Marker) -> Result<()> {
        let own = marker.as_bytes().strip_prefix(self.plan.fingerprint());
        self.go_back_to(&Marker::from_bytes(own.ok_or_else(MarkerReader::mismatch)?))
    }

    /// Lets `change` update or delete the row that `table` gave to the current row, and passes it
    /// that row's primary key. The alias counts only if the cursor reads the table more than once.
    ///
    /// It fails with [`Conflict`](crate::ErrorKind::Conflict) if the row is gone or, for an
    /// optimistic cursor, is no longer as it was fetched. With scroll locks, the transaction must
    /// come from the cursor's [view](Environment::with_view), which owns the locks.
    pub fn change_current<T>(
        &mut self,
        table: &Table,
        alias: Option<&str>,
        transaction: &mut Transaction,
        change: impl FnOnce(&mut Transaction, &[Value]) -> Result<T>,
    ) -> Result<T> {
        let base = self.plan.position_of(table, alias)?;
        let Some(run) = self.scroller.run() else {
            bail!(State, "a {} cursor is READ_ONLY", self.model());
        };
        run.witness_with_versions().change(base, self.plan.concurrency(), transaction, change)
    }

    /// Gives back what memory and pinned nodes the cursor can. Its next use resumes it.
    pub fn pause(&mut self) -> Result<()> {
        self.scroller.pause()
    }

    /// The token that stops a fetch or a count. After a [reset](CancelToken::reset) the cursor
    /// goes on from where it was.
    pub fn cancel_token(&self) -> &CancelToken {
        &self.cancel
    }

    /// The table rows and index entries looked at since the cursor was opened.
    pub fn rows_read(&self) -> u64 {
        self.scroller.rows_read() + self.basis.as_ref().map_or(0, |basis| basis.rows_read)
    }

    /// The plans, with what each operator has done so far.
    pub fn explain(&self) -> Explanation {
        self.plan.explain_over(self.scroller.explain())
    }

    fn go_back_to(&mut self, marker: &Marker) -> Result<()> {
        self.scroller.restore(marker)?;
        self.status = FetchStatus::NoRow;
        Ok(())
    }

    #[inline]
    fn take(&mut self, step: Move) -> Result<()> {
        self.status = FetchStatus::NoRow;
        if self.model() == CursorModel::FastForward && (step.from.is_some() || step.distance < 1) {
            bail!(State, "a FAST_FORWARD cursor only moves forward");
        }
        self.status = match self.plan.concurrency() {
            Concurrency::ScrollLocks => {
                let origin = self.scroller.marker();
                self.take_and_lock(step, &origin)
                    .or_else(|error| self.go_back_to(&origin).and(Err(error)))?
            }
            _ => self.scroller.take(step)?,
        };
        Ok(())
    }

    /// A row may change between being read and being locked. The step is then taken again, until
    /// it comes to a row that was locked before it was read. The old locks go last.
    fn take_and_lock(&mut self, step: Move, origin: &Marker) -> Result<FetchStatus> {
        let mut locked_keys = Vec::new();
        let mut locks = Vec::new();
        loop {
            let status = self.scroller.take(step)?;
            let Some(run) = self.scroller.run() else { return Ok(status) };
            let keys = run.row_versions().keys();
            let was_locked = keys == locked_keys;
            if !was_locked {
                locks.clear();
                for (base, key) in self.plan.base_tables().iter().zip(&keys) {
                    let lock = key.as_ref().map(|key| run.view().lock_row(base.table(), key));
                    locks.extend(lock.transpose()?);
                }
                locked_keys = keys;
            }
            if was_locked || !run.is_behind() {
                self.locks = locks;
                return Ok(status);
            }
            self.scroller.restore(origin)?;
        }
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.explain(), f)
    }
}
