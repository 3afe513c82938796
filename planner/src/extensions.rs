//! What a user adds to SQL: functions, tables and planner rules.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use scrollql_engine::storage::TableName;
use scrollql_engine::{
    Capabilities, DataType, Estimate, Function, OrderedColumn, Plan, Result, Scalar, SortOrder,
    Value, bail,
};
use scrollql_operators::{
    AggregateFunction, JoinKind, PlanBuilder, Slice, WindowCall, WindowFunction,
};

/// The functions, tables and rules that statements are planned with. Clones are cheap, and do not
/// see each other's later additions.
///
/// Names are compared without regard to case. An addition replaces any other of its name, and a
/// function hides a built-in one.
#[derive(Clone, Default)]
pub struct Extensions(Option<Arc<Registry>>);

#[derive(Clone, Default)]
struct Registry {
    functions: HashMap<String, Callable>,
    tables: Vec<(TableName, CustomTable)>,
    rules: Vec<Arc<dyn PlannerRule>>,
}

#[derive(Clone)]
pub(crate) enum Callable {
    Scalar(Function),
    Aggregate(AggregateFunction),
}

impl Extensions {
    /// Lets SQL call a function by its name.
    pub fn add_function(&mut self, function: Function) {
        self.registry()
            .functions
            .insert(function.name().to_lowercase(), Callable::Scalar(function));
    }

    /// Lets SQL call an aggregate by its name, in a grouping or over a window.
    pub fn add_aggregate(&mut self, function: AggregateFunction) {
        self.registry()
            .functions
            .insert(function.name().to_lowercase(), Callable::Aggregate(function));
    }

    /// Lets SQL read a table.
    pub fn add_table(&mut self, name: impl Into<TableName>, table: CustomTable) {
        let name = name.into();
        let tables = &mut self.registry().tables;
        tables.retain(|(known, _)| *known != name);
        tables.push((name, table));
    }

    /// Adds a rule, which is asked after those that were added before it.
    pub fn add_rule(&mut self, rule: impl PlannerRule) {
        let rules = &mut self.registry().rules;
        rules.retain(|other| !other.name().eq_ignore_ascii_case(rule.name()));
        rules.push(Arc::new(rule));
    }

    /// Always a new registry, since prepared plans watch its address.
    fn registry(&mut self) -> &mut Registry {
        let copy = self.0.as_deref().cloned().unwrap_or_default();
        Arc::make_mut(self.0.insert(Arc::new(copy)))
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }

    /// Tells these extensions from all others that exist at the same time.
    pub(crate) fn address(&self) -> usize {
        self.0.as_ref().map_or(0, |registry| Arc::as_ptr(registry).addr())
    }

    /// `name` is in lower case.
    pub(crate) fn function(&self, name: &str) -> Option<Callable> {
        self.0.as_ref()?.functions.get(name).cloned()
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &(TableName, CustomTable)> {
        self.0.iter().flat_map(|registry| &registry.tables)
    }

    pub(crate) fn table(&self, name: &TableName) -> Option<&CustomTable> {
        self.tables().find(|(known, _)| known == name).map(|(_, table)| table)
    }

    pub(crate) fn rules(&self) -> impl Iterator<Item = &dyn PlannerRule> {
        self.0.iter().flat_map(|registry| &registry.rules).map(|rule| &**rule)
    }
}

impl fmt::Debug for Extensions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Extensions").finish_non_exhaustive()
    }
}

/// A read-only table whose rows are those of a plan, usually one operator of your own.
///
/// The planner uses what the plan declares. Its order saves a sort, in reverse too if it is
/// backward. A condition on the first column of that order is searched for, as a page token is: by
/// position if the plan is positional, and otherwise with `skip_to`.
#[derive(Clone, Debug)]
pub struct CustomTable {
    /// Its declared order leaves no ties.
    pub(crate) plan: Plan,
    /// How many of the plan's columns are the user's.
    pub(crate) width: usize,
}

impl CustomTable {
    /// A table whose rows are told apart by their positions. If rows come and go, page tokens will
    /// drift, as offsets do.
    pub fn new(plan: Plan) -> Result<Self> {
        let Self { plan, width } = Self::as_it_is(plan);
        let order = [plan.order(), &[OrderedColumn::new(width, SortOrder::ASC)]].concat();
        let number = WindowCall::new(WindowFunction::RowNumber).alias("ordinal");
        let plan = PlanBuilder::from(plan).window([], [], [number]).build()?;
        Ok(Self { plan: plan.with_known_order(order), width })
    }

    /// A table in which no two rows tie on the plan's declared order, which so serves as its
    /// primary key.
    pub fn keyed(plan: Plan) -> Result<Self> {
        if plan.order().is_empty() {
            bail!(Invalid, "a keyed table's plan must declare an order");
        }
        Ok(Self::as_it_is(plan))
    }

    /// The columns and order of `generate_series`.
    pub(crate) fn series(first: Scalar, limit: Scalar, step: Scalar) -> Result<Self> {
        Ok(Self { plan: PlanBuilder::series(first, limit, step).build()?, width: 1 })
    }

    pub(crate) fn of_rows(columns: &[(&str, DataType)], rows: Vec<Vec<Value>>) -> Result<Self> {
        let typed = |row: Vec<Value>| -> Result<Vec<Scalar>> {
            let cells = row.into_iter().zip(columns);
            cells.map(|(value, (_, data_type))| Scalar::literal(value).coerce(*data_type)).collect()
        };
        // A first row of NULLs gives the columns their types, even if no other follows.
        let rows = std::iter::once(vec![Value::Null; columns.len()]).chain(rows);
        let rows = rows.map(typed).collect::<Result<Vec<_>>>()?;
        let names = columns.iter().map(|(name, _)| *name);
        Self::new(PlanBuilder::values(names, rows).limit(Slice::all().after(1)).build()?)
    }

    /// A positional plan is taken to skip for nothing, even if it has made no estimate.
    fn as_it_is(mut plan: Plan) -> Self {
        if plan.capabilities().contains(Capabilities::POSITIONAL) {
            let Estimate { rows, setup, per_row, .. } = plan.estimate();
            plan = plan.with_estimate(Estimate::list(rows, setup, per_row));
        }
        Self { width: plan.fields().len(), plan }
    }
}

/// Puts an operator of your own in the place of one that the planner has chosen.
pub trait PlannerRule: Send + Sync + 'static {
    /// The word by which `OPTION (DISABLE (...))` turns the rule off.
    fn name(&self) -> &str;

    /// A plan to use in place of `usual`, which is how the planner would do the step. It must give
    /// the same columns and rows, in the same order.
    ///
    /// Where a cursor needs capabilities that it lacks, it gets a spool or, in a dynamic plan, is
    /// passed over.
    fn apply(&self, step: &Step<'_>, usual: &Plan) -> Result<Option<Plan>>;
}

/// One step of a plan, whose inputs have been built. Expressions are over the inputs' columns.
#[derive(Debug)]
#[non_exhaustive]
pub enum Step<'a> {
    /// Keeps the rows for which some conditions are all true. A scan's own filter counts too.
    #[non_exhaustive]
    Filter {
        /// The rows.
        input: &'a Plan,
        /// The conditions.
        conditions: &'a [Scalar],
    },
    /// Sorts the rows. Ties keep their order.
    #[non_exhaustive]
    Sort {
        /// The rows.
        input: &'a Plan,
        /// What to sort by.
        keys: &'a [Scalar],
        /// The order for each key.
        orders: &'a [SortOrder],
    },
    /// Joins on equal keys, in the order of nested loops. It is usually a hash join.
    #[non_exhaustive]
    Join {
        /// The two sides.
        inputs: [&'a Plan; 2],
        /// Which rows come of a match.
        kind: JoinKind,
        /// The keys of each side.
        keys: [&'a [Scalar]; 2],
        /// What else a pair must satisfy, over the columns of both.
        conditions: &'a [Scalar],
    },
}
