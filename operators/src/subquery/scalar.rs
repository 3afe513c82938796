//! Plans that are used as values: once for each row, or once for a whole plan.

use scrollql_engine::{
    Bindings, Context, Counter, Description, Direction, Edge, Evaluator, Expr, Freshness, Input,
    Operator, Parameter, Parts, Plan, PlanNode, Program, Properties, Result, Row, Value, ValueRef,
    bail,
};

use crate::support::correlation::Correlation;
use crate::support::per_row::{self, Following, PerRow};
use crate::{Outer, cost, support};

// Places in `inputs`.
const OUTER: usize = 0;
const INNER: usize = 1;

/// Runs a plan, and copies its only row, or NULLs if it has none.
fn read_only_row(input: &mut Input, values: &mut [Value]) -> Result<()> {
    input.rewind(Edge::Start)?;
    let has_row = input.next(Direction::Forward)?;
    for (column, value) in values.iter_mut().enumerate() {
        value.assign(if has_row { input.column(column)? } else { ValueRef::Null });
    }
    if input.next(Direction::Forward)? {
        bail!(InvalidValue as "21000", "a subquery that is used as a value gave more than one row");
    }
    Ok(())
}

pub(crate) struct Subquery {
    inputs: [Plan; 2],
    correlation: Correlation,
    guard: Program,
}

impl Subquery {
    pub(crate) fn new(
        input: Plan,
        guard: Option<&Expr>,
        inner: impl FnOnce(&Outer) -> Result<Plan>,
    ) -> Result<Self> {
        let guard = Program::new(support::conjuncts(guard, input.fields())?);
        let (correlation, inner) = Correlation::of(input.fields(), inner)?;
        Ok(Self { inputs: [input, inner], correlation, guard })
    }
}

impl PlanNode for Subquery {
    fn describe(&self) -> Description {
        Description::new("Subquery")
            .detail(self.correlation.describe("binding "))
            .detail(support::show_condition("only if ", &self.guard, self.inputs[OUTER].fields()))
    }

    fn properties(&self) -> Properties {
        let [outer, inner] = &self.inputs;
        per_row::properties(outer, outer.fields().joined(inner.fields()))
            .estimate(cost::subquery(outer.estimate(), inner.estimate()))
            .evaluates(&self.guard)
            .supplies(self.correlation.parameters.iter().cloned())
    }

    fn inputs(&self) -> &[Plan] {
        &self.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let [outer, inner] = &self.inputs;
        Ok(Box::new(Following(SubqueryOperator {
            inputs: [context.input(outer)?, context.input(inner)?],
            outer_width: outer.fields().len(),
            guard: self.guard.evaluator(),
            correlation: self.correlation.clone(),
            bindings: Bindings::new(),
            values: vec![Value::Null; inner.fields().len()],
            is_known: false,
            is_wanted: false,
            hits: context.counter("hits"),
            context: context.clone(),
        })))
    }
}

struct SubqueryOperator {
    inputs: [Input; 2],
    outer_width: usize,
    guard: Evaluator,
    correlation: Correlation,
    bindings: Bindings,
    /// The last result, which serves again for as long as the inner plan is fresh.
    values: Vec<Value>,
    is_known: bool,
    /// Whether the current row has passed the guard.
    is_wanted: bool,
    hits: Counter,
    context: Context,
}

impl PerRow for SubqueryOperator {
    fn input(&self) -> &Input {
        &self.inputs[OUTER]
    }

    fn input_mut(&mut self) -> &mut Input {
        &mut self.inputs[OUTER]
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs).and_evaluator(&mut self.guard)
    }

    fn follow(&mut self) -> Result<()> {
        let [outer, inner] = &mut self.inputs;
        self.is_wanted = self.guard.holds(outer)?;
        if self.is_wanted {
            self.correlation.take_values(outer, &mut self.bindings)?;
            let was_known = std::mem::take(&mut self.is_known);
            if inner.bind(&self.bindings)? == Freshness::Fresh && was_known {
                self.hits.add(1);
            } else {
                self.context.note_work(cost::RESTART_WORK)?;
                read_only_row(inner, &mut self.values)?;
            }
            self.is_known = true;
        }
        Ok(())
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match index.checked_sub(self.outer_width) {
            None => self.inputs[OUTER].column(index),
            Some(added) => {
                Ok(if self.is_wanted { self.values[added].as_ref() } else { ValueRef::Null })
            }
        }
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let [outer, inner] = &mut self.inputs;
        let was_known = std::mem::take(&mut self.is_known);
        let mut freshness = inner.bind(bindings)?;
        self.is_known = was_known && freshness == Freshness::Fresh;
        freshness |= Parts::input(outer).and_evaluator(&mut self.guard).bind(bindings)?;
        Ok(freshness)
    }

    fn forget(&mut self) {
        self.is_known = false;
    }
}

/// Binds a parameter of a plan to the value of another.
pub(crate) struct WithValue {
    /// The plan, and then its value's.
    inputs: [Plan; 2],
    parameter: Parameter,
}

impl WithValue {
    pub(crate) fn new(input: Plan, parameter: Parameter, value: Plan) -> Result<Self> {
        if value.fields().len() != 1 {
            bail!(
                Invalid,
                "the plan for {parameter} must have one column, not {}",
                value.fields().len()
            );
        }
        if value.parameters().contains(&parameter) {
            bail!(Invalid, "the plan for {parameter} cannot use it");
        }
        Ok(Self { inputs: [input, value], parameter })
    }
}

impl PlanNode for WithValue {
    fn describe(&self) -> Description {
        Description::new("WithValue")
            .detail(format_args!("binding {} to the second input", self.parameter))
    }

    fn properties(&self) -> Properties {
        let [input, value] = &self.inputs;
        let mut estimate = self.inputs[OUTER].estimate();
        estimate.setup += value.estimate().total();
        per_row::properties(input, input.fields().clone())
            .estimate(estimate)
            .supplies([self.parameter.clone()])
    }

    fn inputs(&self) -> &[Plan] {
        &self.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let inputs = [context.input(&self.inputs[OUTER])?, context.input(&self.inputs[INNER])?];
        Ok(Box::new(Following(WithValueOperator {
            inputs,
            parameter: self.parameter.clone(),
            is_bound: false,
        })))
    }
}

struct WithValueOperator {
    inputs: [Input; 2],
    parameter: Parameter,
    is_bound: bool,
}

impl PerRow for WithValueOperator {
    fn input(&self) -> &Input {
        &self.inputs[OUTER]
    }

    fn input_mut(&mut self) -> &mut Input {
        &mut self.inputs[OUTER]
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs)
    }

    fn prepare(&mut self) -> Result<()> {
        if !self.is_bound {
            let mut value = [Value::Null];
            read_only_row(&mut self.inputs[INNER], &mut value)?;
            self.inputs[OUTER]
                .bind(&std::iter::once(self.parameter.clone()).zip(value).collect())?;
            self.is_bound = true;
        }
        Ok(())
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let was_bound = std::mem::take(&mut self.is_bound);
        let mut freshness = self.inputs[INNER].bind(bindings)?;
        self.is_bound =
            was_bound && freshness == Freshness::Fresh && bindings.get(&self.parameter).is_none();
        freshness |= self.inputs[OUTER].bind(bindings)?;
        Ok(freshness)
    }

    fn forget(&mut self) {
        self.is_bound = false;
    }
}
