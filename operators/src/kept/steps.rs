//! Keeping a plan by hand.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use scrollql_engine::storage::Table;
use scrollql_engine::{Field, Parameter, Plan, Result, bail};

use super::definition::{Deferred, Definition, Fingerprint, List, Policy, Rule, Step};
use super::scan::{Reading, scan};
use crate::PlanBuilder;

/// How [`PlanBuilder::keep`] keeps a plan's rows.
#[derive(Debug)]
#[must_use]
pub struct Keeping {
    name: String,
    is_pinned: bool,
    repairs: Vec<Repair>,
}

/// Says which rows of a kept plan a changed row of one table can affect.
#[derive(Debug)]
#[must_use]
pub struct Repair {
    table: Arc<Table>,
    arguments: Vec<(String, Parameter)>,
    affected: PlanBuilder,
}

impl Keeping {
    /// The name is what [`kept_lists`](scrollql_engine::MemoryBudget::kept_lists) shows.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), is_pinned: false, repairs: Vec::new() }
    }

    /// Pins the list under its name, so that it is spilled and never dropped when its memory is wanted.
    /// Of the lists for different parameter values, the one that was opened last is pinned.
    pub fn pinned(self) -> Self {
        Self { is_pinned: true, ..self }
    }

    /// Has the list repaired when a table changes, instead of built again. The plan's order must then
    /// leave no ties. A table that the plan reads in two places needs a repair for each.
    pub fn repair(mut self, repair: Repair) -> Self {
        self.repairs.push(repair);
        self
    }
}

impl Repair {
    /// `affected` is the kept plan, narrowed by [parameters](Self::binding) to the rows that depend on
    /// one row of `table`. It may give them in any order, and may give other rows of the plan too.
    ///
    /// It is run before and after the change, for the row as it was and as it is. The rows that it gave
    /// before are replaced by those that it gives after.
    pub fn new(table: &Arc<Table>, affected: impl Into<PlanBuilder>) -> Self {
        Self { table: Arc::clone(table), arguments: Vec::new(), affected: affected.into() }
    }

    /// Gives a parameter the value that the changed row has in a column.
    pub fn binding(mut self, parameter: impl Into<Parameter>, column: &str) -> Self {
        self.arguments.push((column.into(), parameter.into()));
        self
    }

    fn into_rule(self, kept: &Plan) -> Result<Rule> {
        let Self { table, arguments, affected } = self;
        let plan = affected.build()?;
        let name = table.name();
        if !plan
            .fields()
            .iter()
            .map(Field::data_type)
            .eq(kept.fields().iter().map(Field::data_type))
        {
            bail!(Invalid, "the repair for {name} must have the columns of the kept plan");
        }
        let (columns, parameters): (Vec<_>, Vec<_>) = arguments.into_iter().unzip();
        let is_given = |parameter: &&Parameter| {
            parameters.contains(parameter) || kept.parameters().contains(parameter)
        };
        if let Some(missing) = plan.parameters().iter().find(|parameter| !is_given(parameter)) {
            bail!(Invalid, "the repair for {name} has no column for the parameter {missing}");
        }
        if let Some(taken) =
            parameters.iter().find(|parameter| kept.parameters().contains(parameter))
        {
            bail!(Invalid, "the repair for {name} cannot bind {taken}, which the kept plan uses");
        }
        Ok(Rule {
            watched: (0..table.all_columns().len()).collect(),
            arguments: columns
                .iter()
                .map(|column| table.column_position(column))
                .collect::<Result<_>>()?,
            table,
            needs_row: false,
            steps: vec![Step::new(parameters, plan)],
            gives_entries: true,
        })
    }
}

impl PlanBuilder {
    /// Keeps the plan's rows in the memory budget, so that every run of the built plan with the same
    /// parameter values shares them, and counts or jumps in one descent. The first run builds the list.
    ///
    /// The list is right for as long as the tables that the plan read are unchanged. After that it is
    /// [repaired](Keeping::repair) or built again. So the plan must depend on nothing but its
    /// snapshot and its parameters.
    pub fn keep(self, keeping: Keeping) -> Self {
        Self(self.0.and_then(|plan| kept(&plan, keeping).map_err(|error| error.within("keep"))))
    }
}

fn kept(plan: &Plan, Keeping { name, is_pinned, repairs }: Keeping) -> Result<Plan> {
    static LAST_NUMBER: AtomicU64 = AtomicU64::new(0);
    if !repairs.is_empty() && plan.order().is_empty() {
        bail!(Invalid, "a list that is repaired needs an order");
    }
    let definition = Definition {
        rows: plan.clone(),
        key: plan.order().to_vec(),
        has_ties: repairs.is_empty(),
        stored: plan.fields().len(),
        weighing: None,
        // A plan by hand seldom has a true estimate, so a repair is never given up for its cost.
        cost: f64::INFINITY,
        rules: repairs.into_iter().map(|repair| repair.into_rule(plan)).collect::<Result<_>>()?,
    };
    let number = LAST_NUMBER.fetch_add(1, Ordering::Relaxed);
    let list = List {
        label: name.as_str().into(),
        rows: Fingerprint::new(format!("by hand {number}"), plan.parameters().to_vec()),
        arrangement: Some(Fingerprint::new(String::new(), Vec::new())),
        dependencies: None,
        policy: Policy::Forced,
        definition: Deferred::ready(definition),
    };
    let reading = Reading {
        fields: plan.fields().clone(),
        steps: Vec::new(),
        prefix: Vec::new(),
        pin: is_pinned.then_some(name),
        is_chosen: false,
        rows: plan.estimate().rows,
    };
    Ok(scan(Arc::new(list), reading).with_known_order(plan.order().to_vec()))
}
