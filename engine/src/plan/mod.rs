//! Plans, which are immutable trees, and the operators that run them. Each is defined by the other: a node
//! makes its operator, and an operator is given an [`Input`] for each plan that its node reads.

mod adapters;
mod allowance;
mod buffered;
mod context;
mod input;
mod meter;
mod operator;
mod shared;
mod spool;

use std::fmt;
use std::sync::Arc;

pub use adapters::{BatchProducer, Batched, RowCopier};
pub use allowance::Allowance;
pub use buffered::{Buffered, Producer, Progress};
pub use context::{Context, Environment};
pub use input::Input;
pub use meter::Counter;
pub use operator::{Operator, Parts};
pub use shared::ThreadPermit;

use crate::{
    Capabilities, Counters, Description, Estimate, Explanation, Field, Fields, OrderedColumn,
    Parameter, Properties, Result, bail,
};

/// One step of a plan. It holds no state of a run, so any number of runs can share it.
pub trait PlanNode: Send + Sync + 'static {
    /// How the node appears in EXPLAIN.
    fn describe(&self) -> Description;

    /// What the node's operator will deliver. Called once, by [`Plan::new`].
    fn properties(&self) -> Properties;

    /// The plans that the node reads.
    fn inputs(&self) -> &[Plan] {
        &[]
    }

    /// Makes a closed operator, using [`Context::input`] for each plan that it reads.
    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>>;
}

/// A [`PlanNode`] with its properties worked out. Clones share it.
#[derive(Clone)]
pub struct Plan {
    node: Arc<dyn PlanNode>,
    properties: Arc<Properties>,
    depth: usize,
}

impl Plan {
    /// Wraps a node.
    pub fn new(node: impl PlanNode) -> Self {
        let mut properties = node.properties();
        for parameter in node.inputs().iter().flat_map(Plan::parameters) {
            if !properties.supplied.contains(parameter) {
                properties.parameters.push(parameter.clone());
            }
        }
        properties.parameters.sort();
        properties.parameters.dedup();
        let depth = 1 + node.inputs().iter().map(|input| input.depth).max().unwrap_or(0);
        Self { node: Arc::new(node), properties: Arc::new(properties), depth }
    }

    /// Fails if so many nodes lie on one path that running them could overflow a thread's stack.
    #[doc(hidden)]
    pub fn check_depth(&self) -> Result<()> {
        const DEEPEST: usize = 800;
        if self.depth > DEEPEST {
            bail!(Limit, "a plan may be {DEEPEST} operators deep");
        }
        Ok(())
    }

    /// The topmost node.
    pub fn node(&self) -> &dyn PlanNode {
        &*self.node
    }

    /// The columns of the result.
    pub fn fields(&self) -> &Fields {
        &self.properties.fields
    }

    /// The order that the rows are known to have. There may be ties.
    pub fn order(&self) -> &[OrderedColumn] {
        &self.properties.order
    }

    /// What the plan can do beyond moving forward.
    pub fn capabilities(&self) -> Capabilities {
        self.properties.capabilities
    }

    /// The operator that keeps the plan from having some capabilities: the lowest one that lacks
    /// them on a path of operators that all do.
    pub fn first_lacking(&self, capabilities: Capabilities) -> Option<&Self> {
        if self.capabilities().contains(capabilities) {
            return None;
        }
        let below = self.node.inputs().iter().find_map(|input| input.first_lacking(capabilities));
        below.or(Some(self))
    }

    /// The expected size and cost.
    pub fn estimate(&self) -> Estimate {
        self.properties.estimate
    }

    /// The parameters that must be bound from outside the plan, in sorted order.
    pub fn parameters(&self) -> &[Parameter] {
        &self.properties.parameters
    }

    /// The same plan, with a better estimate than its node could make.
    #[must_use]
    pub fn with_estimate(mut self, estimate: Estimate) -> Self {
        Arc::make_mut(&mut self.properties).estimate = estimate;
        self
    }

    /// The same plan, with an order that the caller knows it to have and its node cannot see.
    #[must_use]
    pub fn with_known_order(mut self, order: Vec<OrderedColumn>) -> Self {
        Arc::make_mut(&mut self.properties).order = order;
        self
    }

    /// The same plan, with a remark that its explanation shows first.
    #[must_use]
    #[doc(hidden)]
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        Arc::make_mut(&mut self.properties).note = Some(note.into());
        self
    }

    /// The same plan, run a row at a time throughout. Its rows are the same.
    #[must_use]
    pub fn without_batches(mut self) -> Self {
        Arc::make_mut(&mut self.properties).forgoes_batches = true;
        self
    }

    /// The same plan, none of whose operators shares its work among more than so many threads.
    #[must_use]
    #[doc(hidden)]
    pub fn on_threads(mut self, most: std::num::NonZeroUsize) -> Self {
        Arc::make_mut(&mut self.properties).most_threads = most;
        self
    }

    /// The same plan, with other names for its columns. Their types must be the same.
    pub fn renamed(mut self, fields: Fields) -> Result<Self> {
        if !fields.iter().map(Field::data_type).eq(self.fields().iter().map(Field::data_type)) {
            bail!(Invalid, "renaming cannot change the number or the types of columns");
        }
        Arc::make_mut(&mut self.properties).fields = fields;
        Ok(self)
    }

    /// The tree of nodes, for people to read.
    pub fn explain(&self) -> Explanation {
        self.explain_above(self.node.inputs().iter().map(Plan::explain).collect(), None)
    }

    fn explain_above(&self, inputs: Vec<Explanation>, counters: Option<Counters>) -> Explanation {
        let mut description = self.node.describe();
        description.details.splice(..0, self.properties.note.clone());
        Explanation {
            description,
            capabilities: self.capabilities(),
            estimate: Some(self.estimate()),
            counters,
            inputs,
        }
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.explain(), f)
    }
}
