//! Compiling expressions.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::like::Case;
use super::step::{Condition, Step};
use crate::{DataType, Evaluator, Operation, Parameter, Scalar, ScalarKind, Value};

/// A list of expressions, compiled once for a plan node. Clones share it.
#[derive(Clone)]
pub struct Program(pub(super) Arc<Compiled>);

pub(super) struct Compiled {
    source: Vec<Scalar>,
    pub(super) steps: Vec<Step>,
    /// One slot for each type in which each parameter is used.
    pub(super) slots: Vec<Slot>,
    pub(super) calls_user_code: bool,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot {
    pub(super) parameter: Parameter,
    pub(super) data_type: Option<DataType>,
}

impl Program {
    /// Compiles expressions.
    pub fn new(expressions: impl IntoIterator<Item = Scalar>) -> Self {
        let source: Vec<_> = expressions.into_iter().collect();
        let mut compiler = Compiler::default();
        let steps = compiler.all(&source);
        Self(Arc::new(Compiled {
            source,
            steps,
            slots: compiler.slots,
            calls_user_code: compiler.calls_user_code,
        }))
    }

    /// The expressions that were compiled.
    #[inline]
    pub fn expressions(&self) -> &[Scalar] {
        &self.0.source
    }

    /// The state for one operator to run the program in, with no parameter bound yet.
    pub fn evaluator(&self) -> Evaluator {
        Evaluator::new(self.clone())
    }

    /// The parameters that the expressions use. One may come more than once.
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.0.slots.iter().map(|slot| &slot.parameter)
    }
}

#[derive(Default)]
struct Compiler {
    slots: Vec<Slot>,
    positions: BTreeMap<Slot, usize>,
    calls_user_code: bool,
}

impl Compiler {
    fn all(&mut self, expressions: &[Scalar]) -> Vec<Step> {
        expressions.iter().map(|expression| self.step(expression)).collect()
    }

    fn step(&mut self, expression: &Scalar) -> Step {
        match expression.kind() {
            ScalarKind::Column(position) => Step::Column(*position),
            ScalarKind::Literal(value) => Step::Constant(value.clone()),
            ScalarKind::Parameter(parameter) => {
                let slot = Slot { parameter: parameter.clone(), data_type: expression.data_type() };
                Step::Parameter(*self.positions.entry(slot).or_insert_with_key(|slot| {
                    self.slots.push(slot.clone());
                    self.slots.len() - 1
                }))
            }
            ScalarKind::Call(operation, arguments) => self.call(operation, arguments),
        }
    }

    fn call(&mut self, operation: &Operation, arguments: &[Scalar]) -> Step {
        let condition = match operation {
            Operation::And => Condition::All(self.all(arguments)),
            Operation::Or => Condition::Any(self.all(arguments)),
            Operation::Xor => Condition::Xor(self.fixed(arguments)),
            Operation::Not => Condition::Not(self.step(&arguments[0])),
            Operation::Compare(comparison) => {
                Condition::Compare(*comparison, self.fixed(arguments))
            }
            Operation::IsNull => Condition::IsNull(self.step(&arguments[0])),
            Operation::IsDistinctFrom => Condition::IsDistinct(self.fixed(arguments)),
            Operation::In => self.in_list(&arguments[0], &arguments[1..]),
            Operation::Like => self.like(Case::Sensitive, arguments),
            Operation::ILike => self.like(Case::Insensitive, arguments),
            Operation::Arithmetic(arithmetic) => {
                return Step::Arithmetic(*arithmetic, Box::new(self.fixed(arguments)));
            }
            Operation::Negate => return Step::Negate(Box::new(self.step(&arguments[0]))),
            Operation::Concat => return Step::Concat(self.all(arguments)),
            Operation::Case => return Step::Case(self.all(arguments)),
            Operation::Coalesce => return Step::Coalesce(self.all(arguments)),
            Operation::Cast(to) => return Step::Cast(*to, Box::new(self.step(&arguments[0]))),
            Operation::Function(function) => {
                self.calls_user_code |= !function.is_builtin();
                return Step::Function(function.clone(), self.all(arguments));
            }
        };
        Step::Condition(Box::new(condition))
    }

    fn fixed<const N: usize>(&mut self, arguments: &[Scalar]) -> [Step; N] {
        std::array::from_fn(|position| self.step(&arguments[position]))
    }

    /// The constants of the list are sorted, so that a long list costs a binary search.
    fn in_list(&mut self, needle: &Scalar, list: &[Scalar]) -> Condition {
        let mut sorted = Vec::new();
        let mut others = Vec::new();
        for item in list {
            match item.kind() {
                ScalarKind::Literal(value) if *value != Value::Null => sorted.push(value.clone()),
                _ => others.push(self.step(item)),
            }
        }
        sorted.sort_by(|a, b| a.as_ref().compare(b.as_ref()));
        Condition::In { needle: self.step(needle), sorted, others }
    }

    fn like(&mut self, case: Case, arguments: &[Scalar]) -> Condition {
        let [text, pattern] = self.fixed(arguments);
        let escape = arguments.get(2).map_or(Step::Constant("".into()), |e| self.step(e));
        Condition::Like(case, [text, pattern, escape])
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list()
            .entries(self.expressions().iter().map(|e| e.display(&[]).to_string()))
            .finish()
    }
}
