//! Constant folding: leaving out the branches that constants and parameters rule out.
//!
//! `$1 IS NULL OR channel = $1` is `channel = $1` if `$1` has a value, and true if it has none. Either is a range
//! of an index, as the OR is not. The plan then holds only for values with the same outcome, so each outcome is
//! noted, and a statement keeps a plan for each.

use std::cell::RefCell;

use scrollql_engine::{Environment, Operation, Program, Result, Scalar, ScalarKind, Value};

use super::{all_of, any_of, is_null};

pub(crate) struct Folder<'a> {
    environment: &'a Environment,
    outcomes: RefCell<Vec<Outcome>>,
}

/// How a condition on parameters came out when a plan was made.
pub(crate) struct Outcome {
    condition: Program,
    /// `None` if it could not be told.
    is_true: Option<bool>,
}

impl Outcome {
    /// A session's variables are bound only when the plan runs.
    fn of(condition: &Program, environment: &Environment) -> Option<bool> {
        let mut parameters = condition.parameters();
        parameters
            .all(|own| environment.has_final_bindings && !own.name().starts_with("@@"))
            .then_some(())?;
        let mut evaluator = condition.evaluator();
        evaluator.bind(&environment.bindings).ok()?;
        Some(Value::from(evaluator.value(0, &()).ok()?) == Value::Boolean(true))
    }

    pub(crate) fn holds(&self, environment: &Environment) -> bool {
        Self::of(&self.condition, environment) == self.is_true
    }
}

impl<'a> Folder<'a> {
    pub(crate) fn new(environment: &'a Environment) -> Self {
        Self { environment, outcomes: RefCell::default() }
    }

    pub(crate) fn into_outcomes(self) -> Vec<Outcome> {
        self.outcomes.into_inner()
    }

    /// What must be true of the parameters if all that has been folded so far is to hold. `None` if nothing must.
    pub(crate) fn assumption(&self) -> Result<Option<Scalar>> {
        let mut terms = Vec::new();
        for outcome in self.outcomes.borrow().iter() {
            let Some(is_true) = outcome.is_true else { continue };
            let operands = [outcome.condition.expressions()[0].clone(), Scalar::literal(true)];
            let is_untrue = Scalar::call(Operation::IsDistinctFrom, operands)?;
            terms.push(if is_true {
                Scalar::call(Operation::Not, [is_untrue])?
            } else {
                is_untrue
            });
        }
        (!terms.is_empty()).then(|| all_of(terms)).transpose()
    }

    /// Notes that a plan holds only while a condition on the parameters is true. Returns false if it cannot be noted.
    pub(crate) fn assume(&self, condition: &Scalar) -> bool {
        self.decide(condition) == Some(true)
    }

    /// A condition that is true for just the same rows. It may be false where the first is NULL.
    pub(crate) fn condition(&self, condition: &Scalar) -> Result<Scalar> {
        if let Some(is_true) = self.decide(condition) {
            return Ok(Scalar::literal(is_true));
        }
        let ScalarKind::Call(operation @ (Operation::And | Operation::Or), operands) =
            condition.kind()
        else {
            let folded = self.value(condition)?;
            return if folded == *condition { Ok(folded) } else { self.condition(&folded) };
        };
        let is_or = *operation == Operation::Or;
        let mut terms = Vec::new();
        for operand in operands {
            match self.condition(operand)? {
                term if term == Scalar::literal(is_or) => return Ok(term),
                term if term == Scalar::literal(!is_or) => {}
                term => terms.push(term),
            }
        }
        if is_or { any_of(terms) } else { all_of(terms) }
    }

    /// The same value, with each CASE and COALESCE cut down to the branches that can be taken.
    pub(crate) fn value(&self, value: &Scalar) -> Result<Scalar> {
        value.replace(&mut |part| match part.kind() {
            ScalarKind::Call(Operation::Case, arguments) => self.case(arguments).map(Some),
            ScalarKind::Call(Operation::Coalesce, arguments) => self.coalesce(arguments).map(Some),
            _ => Ok(None),
        })
    }

    fn case(&self, arguments: &[Scalar]) -> Result<Scalar> {
        let (branches, last) = arguments.as_chunks::<2>();
        let mut otherwise = &last[0];
        let mut kept = Vec::new();
        for [condition, result] in branches {
            match self.condition(condition)? {
                condition if condition == Scalar::literal(true) => {
                    otherwise = result;
                    break;
                }
                condition if condition == Scalar::literal(false) => {}
                condition => kept.extend([condition, self.value(result)?]),
            }
        }
        self.ending_with(Operation::Case, kept, otherwise)
    }

    fn coalesce(&self, arguments: &[Scalar]) -> Result<Scalar> {
        let mut last = &arguments[arguments.len() - 1];
        let mut kept = Vec::new();
        for argument in &arguments[..arguments.len() - 1] {
            match self.decide(&is_null(argument.clone())?) {
                Some(true) => {}
                Some(false) => {
                    last = argument;
                    break;
                }
                None => kept.push(self.value(argument)?),
            }
        }
        self.ending_with(Operation::Coalesce, kept, last)
    }

    fn ending_with(
        &self,
        operation: Operation,
        earlier: Vec<Scalar>,
        last: &Scalar,
    ) -> Result<Scalar> {
        let last = self.value(last)?;
        if earlier.is_empty() {
            Ok(last)
        } else {
            Scalar::call(operation, [earlier, vec![last]].concat())
        }
    }

    /// Whether a condition is true, if that does not depend on any row. One that fails is left to fail when it runs.
    pub(super) fn decide(&self, condition: &Scalar) -> Option<bool> {
        /// Each is checked whenever the plan is used.
        const MOST_OUTCOMES: usize = 500;
        condition.columns().next().is_none().then_some(())?;
        let program = Program::new([condition.clone()]);
        let is_true = Outcome::of(&program, self.environment);
        let mut outcomes = self.outcomes.borrow_mut();
        let is_noted = |known: &Outcome| known.condition.expressions() == program.expressions();
        if program.parameters().next().is_some() && !outcomes.iter().any(is_noted) {
            (outcomes.len() < MOST_OUTCOMES).then_some(())?;
            outcomes.push(Outcome { condition: program, is_true });
        }
        is_true
    }
}
