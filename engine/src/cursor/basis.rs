//! The snapshot that a static cursor reads, and moving the cursor to a later one.

use super::by_ordinal::ByOrdinal;
use super::refresh::{Limits, Search};
use super::scroller::Move;
use super::snapshot::Static;
use crate::storage::{Dependency, LiveView, Stamp};
use crate::{
    CancelToken, Cursor, CursorPlan, Direction, Edge, Environment, FetchStatus, Refresh, Result,
    RowChanges, Snapshot, Watch, bail,
};

pub(super) struct Basis {
    environment: Environment,
    /// Of that snapshot, if the plan says what it depends on.
    stamp: Option<Stamp>,
    /// The rows read on earlier snapshots, and in refreshes.
    pub(super) rows_read: u64,
}

impl Basis {
    pub(super) fn new(plan: &CursorPlan, environment: Environment, rows_read: u64) -> Self {
        let dependencies = plan.change_finder.as_ref().map(|finder| finder.dependencies());
        let stamp = dependencies.and_then(|all| Stamp::new(&environment.snapshot, all).ok());
        Self { environment, stamp, rows_read }
    }

    fn view(&self) -> LiveView {
        self.environment.view.clone().unwrap_or_else(|| self.environment.snapshot.live_view())
    }
}

impl Cursor {
    /// Moves a static cursor to the latest snapshot, and says which rows changed. For a query in SQL that
    /// takes about the cost of the change. The rows of a plan by hand are compared, by its order.
    ///
    /// The cursor stays on its row, or if that is gone [goes to the next](RowChanges::position_after). After a
    /// [`Reload`](Refresh::Reload) it keeps its position. [`Fetch::Relative`](crate::Fetch::Relative) with 0 gives the row there.
    /// If the call fails, the cursor is as it was.
    pub fn refresh(&mut self) -> Result<Refresh> {
        Ok(self
            .move_to_latest(Limits::FOR_A_GRID, |_| Ok(()))?
            .map_or(Refresh::Reload, Refresh::Changes))
    }

    /// The same, with no limit on the changes. The cursor moves only if `accept` takes them.
    #[doc(hidden)]
    pub fn refresh_in_full(
        &mut self,
        accept: impl FnOnce(&RowChanges) -> Result<()>,
    ) -> Result<()> {
        self.move_to_latest(Limits::NONE, accept).map(drop)
    }

    /// Something to wait with for the commits that a static cursor has not seen, so that it is
    /// [refreshed](Self::refresh) only when that may be of use.
    pub fn watch(&self) -> Result<Watch> {
        let basis = self.basis("watched")?;
        let snapshot = &basis.environment.snapshot;
        let of_all = || {
            Stamp::new(snapshot, snapshot.catalog().tables().map(Dependency::on_all_of).collect())
        };
        let seen = basis.stamp.clone().map_or_else(of_all, Ok)?;
        Ok(Watch { view: basis.view().with_cancel(self.cancel.clone()), seen })
    }

    /// The snapshot that a static cursor reads.
    pub fn snapshot(&self) -> Result<&Snapshot> {
        Ok(&self.basis("asked for its snapshot")?.environment.snapshot)
    }

    /// Another static cursor on the same snapshot, before its first row. The two move, and are refreshed and
    /// cancelled, each by itself.
    pub fn try_clone(&self) -> Result<Self> {
        let Basis { environment, stamp, .. } = self.basis("cloned")?;
        let environment = environment.clone().with_cancel(CancelToken::default());
        let mut clone = Self::new(&self.plan, &environment)?;
        // A stamp that is made now may come too late for the log of changes.
        clone.basis = Some(Box::new(Basis { environment, stamp: stamp.clone(), rows_read: 0 }));
        Ok(clone)
    }

    fn basis(&self, action: &str) -> Result<&Basis> {
        match &self.basis {
            Some(basis) => Ok(basis),
            None => bail!(
                State,
                "only a STATIC cursor can be {action}, and this one is {}",
                self.model()
            ),
        }
    }

    fn move_to_latest(
        &mut self,
        limits: Limits,
        accept: impl FnOnce(&RowChanges) -> Result<()>,
    ) -> Result<Option<RowChanges>> {
        let basis = self.basis("refreshed")?;
        let old = &basis.environment;
        let new = Environment { snapshot: basis.view().snapshot(), ..old.clone() };
        // Stamped before the search, so that the writes that come during it are logged.
        let mut next = Basis::new(&self.plan, new, self.rows_read());
        let new = &next.environment;
        let found =
            Search { plan: &self.plan, stamp: basis.stamp.as_ref(), old, new, limits }.run()?;

        let mut scroller = ByOrdinal::boxed(Static::open(&self.plan, new)?);
        match self.scroller.position()? {
            None => scroller.restore(&self.scroller.marker())?,
            Some(row) => {
                let position = found
                    .changes
                    .as_ref()
                    .map_or(row + 1, |changes| changes.position_after(row + 1));
                scroller.take(Move {
                    from: Some(Edge::Start),
                    ..Move::over(Direction::Forward, position)
                })?;
            }
        }
        found.changes.as_ref().map(accept).transpose()?;
        next.rows_read += found.rows_read;
        self.basis = Some(Box::new(next));
        self.scroller = scroller;
        self.status = FetchStatus::NoRow;
        Ok(found.changes)
    }
}
