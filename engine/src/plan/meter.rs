//! Counting what each operator does, as it runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::memory::SpillCounter;
use crate::{Counters, Explanation, Plan};

/// A number that one thread writes and any may read, so adding needs no locked instruction.
#[derive(Debug, Default)]
pub(super) struct Tally(AtomicU64);

impl Tally {
    #[inline]
    pub(super) fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Ordering::Relaxed);
    }

    #[inline]
    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// A figure of an operator's own, shown beside the standard ones when a run is explained.
#[derive(Debug)]
pub struct Counter(Arc<Tally>);

impl Counter {
    /// Adds to the figure.
    #[inline]
    pub fn add(&mut self, amount: u64) {
        self.0.add(amount);
    }

    /// Keeps the figure at the largest value seen.
    pub fn raise_to(&mut self, value: u64) {
        self.0.add(value.saturating_sub(self.0.get()));
    }
}

/// The live counters of one operator. Meters form a tree of their own, so that they can be read
/// without reaching the operators.
pub(super) struct Meter {
    pub(super) plan: Plan,
    pub(super) rows_read: Tally,
    pub(super) rows_returned: Tally,
    pub(super) executions: Tally,
    pub(super) defers_inputs: AtomicBool,
    named: Mutex<BTreeMap<&'static str, Arc<Tally>>>,
    inputs: Mutex<Vec<Arc<Meter>>>,
}

impl SpillCounter for Meter {
    fn count_spill(&self) {
        self.add_counter("spills").add(1);
    }
}

impl Meter {
    pub(super) fn new(plan: &Plan) -> Arc<Self> {
        Arc::new(Self {
            plan: plan.clone(),
            rows_read: Tally::default(),
            rows_returned: Tally::default(),
            executions: Tally::default(),
            defers_inputs: AtomicBool::default(),
            named: Mutex::default(),
            inputs: Mutex::default(),
        })
    }

    pub(super) fn add_input(&self, plan: &Plan) -> Arc<Self> {
        let meter = Self::new(plan);
        self.inputs.lock().push(Arc::clone(&meter));
        meter
    }

    pub(super) fn find_input(&self, plan: &Plan) -> Option<Arc<Self>> {
        self.inputs.lock().iter().find(|input| Arc::ptr_eq(&input.plan.node, &plan.node)).cloned()
    }

    pub(super) fn add_counter(&self, name: &'static str) -> Counter {
        Counter(Arc::clone(self.named.lock().entry(name).or_default()))
    }

    pub(super) fn total_rows_read(&self) -> u64 {
        let below: u64 = self.inputs.lock().iter().map(|input| input.total_rows_read()).sum();
        self.rows_read.get() + below
    }

    pub(super) fn explain(&self) -> Explanation {
        let counters = Counters {
            rows_read: self.rows_read.get(),
            rows_returned: self.rows_returned.get(),
            executions: self.executions.get(),
            named: self.named.lock().iter().map(|(name, tally)| (*name, tally.get())).collect(),
        };
        let mut inputs = Vec::from_iter(self.inputs.lock().iter().map(|input| input.explain()));
        if self.defers_inputs.load(Ordering::Relaxed) {
            let unmade = self.plan.node().inputs().iter().skip(inputs.len()).map(Self::new);
            inputs.extend(unmade.map(|meter| {
                meter.defers_inputs.store(true, Ordering::Relaxed);
                meter.explain()
            }));
        }
        self.plan.explain_above(inputs, Some(counters))
    }
}
