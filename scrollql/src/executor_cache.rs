//! The executor cache: operators that a session keeps between the runs of a prepared statement. Making and dropping them
//! is a third of the work of a lookup by key.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use scrollql_engine::{Bindings, Environment, Input, Plan, ValueRef};

use crate::Result;

const MOST_KEPT: usize = 16;
/// Closed operators hold copies of their parameters' values, which no budget counts.
const LONGEST_VALUE_KEPT: usize = 4096;

/// Closed operators, the latest last. They keep the token, budget and threads of their first run,
/// so one cache serves only runs that have the same. The default keeps nothing.
#[derive(Clone, Default)]
pub(crate) struct ExecutorCache(Option<Arc<Mutex<Vec<CachedExecutor>>>>);

struct CachedExecutor {
    input: Input,
    /// What the statement keeps its plan in. Once that is gone, nothing can ask for these operators.
    owner: Weak<dyn Any + Send + Sync>,
}

/// One run of a plan, whose operators go back to the cache when it is dropped.
pub(crate) struct Execution {
    executor: Option<CachedExecutor>,
    cache: ExecutorCache,
    read_before: u64,
}

impl ExecutorCache {
    pub(crate) fn enabled() -> Self {
        Self(Some(Arc::default()))
    }

    /// `owner` must hold this plan and no other.
    pub(crate) fn start<T: Any + Send + Sync>(
        &self,
        owner: &Arc<T>,
        plan: &Plan,
        environment: &Environment,
    ) -> Result<Execution> {
        let executor = match self.take(owner) {
            Some(mut executor) => {
                executor.input.open(&environment.snapshot)?;
                executor.input.bind(&environment.bindings)?;
                executor
            }
            None => CachedExecutor {
                input: Input::start(plan, environment)?,
                owner: Arc::downgrade(owner) as _,
            },
        };
        let cache =
            if has_long_value(&environment.bindings) { Self::default() } else { self.clone() };
        Ok(Execution { read_before: executor.input.rows_read(), executor: Some(executor), cache })
    }

    fn take<T>(&self, owner: &Arc<T>) -> Option<CachedExecutor> {
        let mut executors = self.0.as_ref()?.lock();
        let is_own = |executor: &CachedExecutor| {
            std::ptr::addr_eq(executor.owner.as_ptr(), Arc::as_ptr(owner))
        };
        executors.iter().rposition(is_own).map(|position| executors.remove(position))
    }

    fn keep(&self, mut executor: CachedExecutor) {
        let Some(executors) = &self.0 else { return };
        executor.input.close();
        let mut executors = executors.lock();
        executors.push(executor);
        executors.retain(|executor| executor.owner.strong_count() > 0);
        if executors.len() > MOST_KEPT {
            executors.remove(0);
        }
    }
}

fn has_long_value(bindings: &Bindings) -> bool {
    bindings.parameters().any(|parameter| match bindings.get(parameter) {
        Some(ValueRef::Text(text)) => text.len() > LONGEST_VALUE_KEPT,
        Some(ValueRef::Blob(bytes)) => bytes.len() > LONGEST_VALUE_KEPT,
        Some(ValueRef::Json(json)) => json.as_str().len() > LONGEST_VALUE_KEPT,
        _ => false,
    })
}

impl Execution {
    /// By this run alone.
    pub(crate) fn rows_read(&self) -> u64 {
        Input::rows_read(self) - self.read_before
    }
}

const HELD: &str = "a run has its operators until it is dropped";

impl Deref for Execution {
    type Target = Input;

    #[inline]
    fn deref(&self) -> &Input {
        &self.executor.as_ref().expect(HELD).input
    }
}

impl DerefMut for Execution {
    #[inline]
    fn deref_mut(&mut self) -> &mut Input {
        &mut self.executor.as_mut().expect(HELD).input
    }
}

impl Drop for Execution {
    /// Operators that have failed, or panicked, are not trusted again.
    fn drop(&mut self) {
        let is_sound = (self.is_on_row() || self.edge().is_some()) && !std::thread::panicking();
        if let Some(executor) = self.executor.take().filter(|_| is_sound) {
            self.cache.keep(executor);
        }
    }
}
