//! What a run is given by its user, and what each operator is given by the run.

use std::any::Any;
use std::num::NonZeroUsize;
use std::sync::Arc;

use super::meter::Meter;
use super::shared::{Shared, ThreadPermit};
use crate::storage::LiveView;
use crate::{
    Allowance, BatchRequest, Bindings, CancelToken, Counter, Input, MemoryBudget, Plan,
    Reservation, Result, RowBuffer, Snapshot,
};

/// Everything that a plan needs in order to run. The default suits a plan that reads no table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Environment {
    /// The data to read.
    pub snapshot: Snapshot,
    /// The values of the plan's parameters.
    pub bindings: Bindings,
    /// Stops the run when it is cancelled.
    pub cancel: CancelToken,
    /// Limits the rows that operators keep.
    pub memory: MemoryBudget,
    /// Where a keyset or dynamic cursor looks for changes. Without one, it sees what is committed
    /// to the store that the snapshot came from.
    pub view: Option<LiveView>,
    /// The most threads that the run may work on, the caller's included. `None` is one.
    pub threads: Option<NonZeroUsize>,
    /// Whether a plan that is chosen for this environment will be run with no other bindings, and so may leave
    /// out the branches that they rule out.
    #[doc(hidden)]
    pub has_final_bindings: bool,
    /// Whether plans are to do without kept lists, and runs to leave no weights for later ones.
    #[doc(hidden)]
    pub forgoes_kept_lists: bool,
}

impl Environment {
    /// Reads a snapshot, with no parameters and a budget of its own.
    pub fn new(snapshot: Snapshot) -> Self {
        Self::within(snapshot, MemoryBudget::default())
    }

    /// Reads a snapshot, with no parameters and a budget that others may share.
    pub fn within(snapshot: Snapshot, memory: MemoryBudget) -> Self {
        Self {
            snapshot,
            bindings: Default::default(),
            cancel: Default::default(),
            memory,
            view: Default::default(),
            threads: Default::default(),
            has_final_bindings: false,
            forgoes_kept_lists: false,
        }
    }

    /// Sets the values of the parameters.
    #[must_use]
    pub fn with_bindings(self, bindings: Bindings) -> Self {
        Self { bindings, ..self }
    }

    /// Sets the token that stops the run.
    #[must_use]
    pub fn with_cancel(self, cancel: CancelToken) -> Self {
        Self { cancel, ..self }
    }

    /// Sets the view that a keyset or dynamic cursor follows, and that owns its locks.
    #[must_use]
    pub fn with_view(self, view: LiveView) -> Self {
        Self { view: Some(view), ..self }
    }

    /// Sets the most threads that the run may work on.
    #[must_use]
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: NonZeroUsize::new(threads), ..self }
    }

    /// Sets the memory budget.
    #[must_use]
    pub fn with_memory(self, memory: MemoryBudget) -> Self {
        Self { memory, ..self }
    }
}

/// One operator's link to its run. An operator may keep a clone.
#[derive(Clone)]
pub struct Context {
    pub(super) meter: Arc<Meter>,
    scope: Arc<Scope>,
}

/// What the operators of a subtree have in common.
#[derive(Clone)]
struct Scope {
    cancel: CancelToken,
    memory: MemoryBudget,
    allowances: Vec<Allowance>,
    /// Stops only the thread that the operators are on.
    thread_cancel: Option<CancelToken>,
    shared: Arc<Shared>,
    /// Whether copies of one input are counted as one.
    shares_meters: bool,
    forgoes_kept_lists: bool,
    forgoes_batches: bool,
    most_threads: NonZeroUsize,
}

impl Context {
    /// The context of the topmost operator of a run.
    #[doc(hidden)]
    pub fn root(plan: &Plan, environment: &Environment) -> Self {
        let scope = Scope {
            cancel: environment.cancel.clone(),
            memory: environment.memory.clone(),
            allowances: Vec::new(),
            thread_cancel: None,
            shared: Shared::new(environment.threads.map_or(1, usize::from)),
            shares_meters: false,
            forgoes_kept_lists: environment.forgoes_kept_lists,
            forgoes_batches: plan.properties.forgoes_batches,
            most_threads: plan.properties.most_threads,
        };
        Self { meter: Meter::new(plan), scope: Arc::new(scope) }
    }

    /// Makes the operators of a plan that this operator reads. They start closed.
    pub fn input(&self, plan: &Plan) -> Result<Input> {
        let shared = self.scope.shares_meters.then(|| self.meter.find_input(plan)).flatten();
        let meter = shared.unwrap_or_else(|| self.meter.add_input(plan));
        let mut scope = Arc::clone(&self.scope);
        if plan.properties.forgoes_batches {
            Arc::make_mut(&mut scope).forgoes_batches = true;
        }
        if plan.properties.most_threads < scope.most_threads {
            Arc::make_mut(&mut scope).most_threads = plan.properties.most_threads;
        }
        Input::new(Self { meter, scope })
    }

    /// Says that the operator makes its last inputs only when it needs them. Until then, they are explained as having
    /// done nothing.
    #[doc(hidden)]
    pub fn defer_inputs(&self) {
        self.meter.defers_inputs.store(true, std::sync::atomic::Ordering::Relaxed);
    }

    /// A context for many copies of one [input](Self::input), which an explanation shows as one.
    #[must_use]
    #[doc(hidden)]
    pub fn for_copies(&self) -> Self {
        let mut context = self.clone();
        Arc::make_mut(&mut context.scope).shares_meters = true;
        context
    }

    /// A context whose [inputs](Self::input) spend an allowance on all their work.
    #[must_use]
    #[doc(hidden)]
    pub fn with_allowance(&self, allowance: &Allowance) -> Self {
        let mut context = self.clone();
        Arc::make_mut(&mut context.scope).allowances.push(allowance.clone());
        context
    }

    /// A context for [inputs](Self::input) that will run on another thread. They are stopped by the
    /// run's token or by this one, and spend no allowance of an operator above.
    #[must_use]
    #[doc(hidden)]
    pub fn for_thread(&self, cancel: &CancelToken) -> Self {
        let scope = Scope {
            allowances: Vec::new(),
            thread_cancel: Some(cancel.clone()),
            ..Scope::clone(&self.scope)
        };
        Self { meter: Arc::clone(&self.meter), scope: Arc::new(scope) }
    }

    /// The right to work on one more thread, unless the run has all that it may.
    #[doc(hidden)]
    pub fn thread_permit(&self) -> Option<ThreadPermit> {
        self.scope.shared.thread_permit()
    }

    /// The most threads that the operator may share its own work among. See [`Plan::on_threads`].
    #[doc(hidden)]
    pub fn most_threads(&self) -> usize {
        self.scope.most_threads.get()
    }

    /// A value that all the operators of this plan node have in common, for as long as one of them
    /// holds it. A node has several when a plan above it runs on several threads.
    pub fn shared<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> Arc<T> {
        self.scope.shared.value(&self.meter.plan, make)
    }

    /// The rows that this operator and its inputs have read.
    #[doc(hidden)]
    pub fn rows_read(&self) -> u64 {
        self.meter.total_rows_read()
    }

    /// Counts one table row or index entry as looked at, and fails if the run is cancelled.
    #[inline]
    pub fn note_row_read(&self) -> Result<()> {
        self.meter.rows_read.add(1);
        self.note_work(1)
    }

    /// Like [`note_row_read`](Self::note_row_read), for rows that were rejected as a batch, which is
    /// half the work.
    #[inline]
    #[doc(hidden)]
    pub fn note_rows_rejected(&self, rows: u64) -> Result<()> {
        self.meter.rows_read.add(rows);
        self.note_work(rows.div_ceil(2))
    }

    /// Like [`note_row_read`](Self::note_row_read), for the rows of a batch, each of which is far less work.
    pub fn note_batch_read(&self, rows: usize) -> Result<()> {
        const ROWS_PER_UNIT: u64 = 3;
        self.meter.rows_read.add(rows as u64);
        self.note_work((rows as u64).div_ceil(ROWS_PER_UNIT))
    }

    /// Whether the operator may work on batches. See [`Plan::without_batches`].
    #[inline]
    #[doc(hidden)]
    pub fn uses_batches(&self) -> bool {
        !self.scope.forgoes_batches
    }

    /// The most rows for one batch. The budget does not count a batch, so a small budget has short ones.
    #[doc(hidden)]
    pub fn batch_rows(&self) -> usize {
        const BUDGET_PER_ROW: usize = 4096;
        (self.scope.memory.limit() / BUDGET_PER_ROW).clamp(16, BatchRequest::USUAL_ROWS)
    }

    /// Reports work beyond reading rows, such as a descent of a tree, in the units of an
    /// [`Estimate`](crate::Estimate). Fails if the run is cancelled or an allowance is used up.
    #[inline]
    pub fn note_work(&self, work: u64) -> Result<()> {
        self.scope.allowances.iter().try_for_each(|allowance| allowance.spend(work))?;
        self.check_cancelled()
    }

    /// Fails if the run is cancelled. Needed only in a long loop that neither moves an input nor
    /// notes rows read.
    #[inline]
    pub fn check_cancelled(&self) -> Result<()> {
        self.scope.thread_cancel.iter().try_for_each(CancelToken::check)?;
        self.scope.cancel.check()
    }

    /// An empty share of the run's memory budget.
    pub fn reservation(&self) -> Reservation {
        self.scope.memory.reservation()
    }

    /// An empty buffer that grows a share of the budget, and shows among this operator's counters
    /// if it spills.
    pub fn row_buffer(&self) -> RowBuffer {
        RowBuffer::counted(self.reservation(), Arc::clone(&self.meter) as _)
    }

    /// The run's memory budget, which also keeps values for later runs.
    pub fn memory(&self) -> &MemoryBudget {
        &self.scope.memory
    }

    /// Whether the run may use what others have kept, and keep what it derives.
    #[doc(hidden)]
    pub fn may_keep(&self) -> bool {
        !self.scope.forgoes_kept_lists
    }

    /// This operator's counter of a name. It is shown from the first call on.
    pub fn counter(&self, name: &'static str) -> Counter {
        self.meter.add_counter(name)
    }
}
