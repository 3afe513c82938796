//! Plan-cache validity: the sizes that a plan was chosen for, which say when it can be used again.

use std::sync::Arc;

use parking_lot::Mutex;
use scrollql_engine::storage::{Index, Table};
use scrollql_engine::{Environment, Error, Input, Plan, Result, Scalar, ScalarKind, Value};
use scrollql_operators::{PlanBuilder, Scan};

use super::Optimizer;
use crate::logical::Outcome;
use crate::physical::Ranges;

/// A size may drift by this factor, and by a few rows besides, before the plan is made again.
const TOLERANCE: f64 = 1.25;
const SLACK_ROWS: f64 = 16.0;

#[derive(Default)]
pub(crate) struct Validity {
    sizes: Vec<Assumption>,
    outcomes: Vec<Outcome>,
}

struct Assumption {
    measure: Measure,
    /// `None` if it could not be measured.
    size: Option<f64>,
}

enum Measure {
    Table(Arc<Table>),
    Range { table: Arc<Table>, index: String, ranges: Ranges, seek: Box<Seek> },
    Value(Scalar),
}

/// Counts the entries of some ranges.
struct Seek {
    plan: Plan,
    /// Its operators, closed, since making them takes longer than the count does.
    idle: Mutex<Option<Box<Input>>>,
}

impl Seek {
    fn count(&self, environment: &Environment) -> Result<u128> {
        let idle = self.idle.lock().take();
        let mut input = match idle {
            Some(mut input) => {
                input.open(&environment.snapshot)?;
                input.bind(&environment.bindings).map(|_| input)?
            }
            // Operators keep the token and the budget that they are made with, so these have their own.
            None => {
                let own = Environment::new(environment.snapshot.clone());
                Box::new(Input::start(
                    &self.plan,
                    &own.with_bindings(environment.bindings.clone()),
                )?)
            }
        };
        let count = input.count()?;
        input.unbind(self.plan.parameters());
        input.close();
        *self.idle.lock() = Some(input);
        Ok(count)
    }
}

/// The ranges that have been counted in one search for a plan. A statement's plans mostly rest on the same few.
#[derive(Default)]
pub(crate) struct Counted<'v>(Vec<(&'v Measure, Option<f64>)>);

impl<'v> Counted<'v> {
    const MOST: usize = 16;

    fn size_of(&mut self, measure: &'v Measure, environment: &Environment) -> Option<f64> {
        let Measure::Range { table, index, ranges, .. } = measure else {
            return measure.take(environment);
        };
        if let Some((_, size)) = self.0.iter().find(|(known, _)| known.is_of(table, index, ranges))
        {
            return *size;
        }
        let size = measure.take(environment);
        self.0.extend((self.0.len() < Self::MOST).then_some((measure, size)));
        size
    }
}

impl Measure {
    fn is_of(&self, table: &Arc<Table>, index: &str, ranges: &Ranges) -> bool {
        matches!(self, Self::Range { table: own_table, index: own_index, ranges: own_ranges, .. }
            if Arc::ptr_eq(own_table, table) && own_index == index && own_ranges == ranges)
    }

    /// No entry is read: a range is sized by the ranks of its ends.
    fn take(&self, environment: &Environment) -> Option<f64> {
        let Environment { snapshot, bindings, .. } = environment;
        match self {
            Self::Table(table) => Some(snapshot.row_count(table).ok()? as f64),
            Self::Range { seek, .. } => Some(seek.count(environment).ok()? as f64),
            Self::Value(value) => match value.evaluate(bindings) {
                Ok(Value::Integer(count)) => Some(count.max(0) as f64),
                _ => None,
            },
        }
    }
}

impl Validity {
    /// Each is taken again whenever the plan is used, so a statement of very many terms makes do with guesses.
    pub(super) fn has_room(&self) -> bool {
        self.sizes.len() < 500
    }

    /// For a plan that leaves out the branches that its parameters have ruled out.
    pub(crate) fn given(self, outcomes: Vec<Outcome>) -> Self {
        Self { outcomes, ..self }
    }

    /// Whether the parameters take the same branches, and every size is still about what it was.
    pub(crate) fn holds<'v>(
        &'v self,
        environment: &Environment,
        counted: &mut Counted<'v>,
    ) -> bool {
        self.outcomes.iter().all(|outcome| outcome.holds(environment))
            && self.sizes.iter().all(|Assumption { measure, size }| {
                match (*size, counted.size_of(measure, environment)) {
                    (Some(then), Some(now)) => {
                        now.max(then) <= now.min(then) * TOLERANCE + SLACK_ROWS
                    }
                    (then, now) => then == now,
                }
            })
    }
}

impl Optimizer<'_> {
    pub(crate) fn table_size(self, table: &Arc<Table>) -> f64 {
        let is_same = |assumption: &&Assumption| matches!(&assumption.measure, Measure::Table(own) if Arc::ptr_eq(own, table));
        let known =
            self.validity.borrow().sizes.iter().find(is_same).map(|assumption| assumption.size);
        known.unwrap_or_else(|| self.measure(Measure::Table(Arc::clone(table)))).unwrap_or(0.0)
    }

    /// The value of a LIMIT or OFFSET.
    pub(super) fn row_count(self, count: &Scalar) -> Option<f64> {
        let measure = Measure::Value(count.clone());
        match count.kind() {
            ScalarKind::Literal(_) => measure.take(self.environment),
            _ => self.measure(measure),
        }
    }

    /// The entries in some ranges of an index, if their values are known now.
    pub(super) fn range_size(
        self,
        table: &Arc<Table>,
        index: &Index,
        ranges: &Ranges,
    ) -> Option<f64> {
        ranges.values().all(|value| value.columns().next().is_none()).then_some(())?;
        if ranges.is_one_key_of(index) {
            return Some(1.0);
        }
        if *ranges == Ranges::ALL && index.condition().is_none() {
            return Some(self.table_size(table));
        }
        let is_same =
            |assumption: &&Assumption| assumption.measure.is_of(table, index.name(), ranges);
        if let Some(known) = self.validity.borrow().sizes.iter().find(is_same) {
            return known.size;
        }
        let expanded = ranges.expand(|value| Ok::<_, Error>(value.clone())).ok()?;
        let seek = PlanBuilder::index_seek(Scan::table(table).index(index.name()).ranges(expanded))
            .build()
            .ok()?;
        self.measure(Measure::Range {
            table: Arc::clone(table),
            index: index.name().into(),
            ranges: ranges.clone(),
            seek: Box::new(Seek { plan: seek, idle: Mutex::default() }),
        })
    }

    fn measure(self, measure: Measure) -> Option<f64> {
        let size = measure.take(self.environment);
        self.validity.borrow_mut().sizes.push(Assumption { measure, size });
        size
    }
}
