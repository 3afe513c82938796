//! Expressions, in three stages: an [`Expr`] names its columns, a [`Scalar`] has them resolved and
//! its types checked, and a [`Program`] is compiled for an [`Evaluator`] to run.

mod arithmetic;
mod builtins;
mod collation;
mod display;
mod evaluator;
mod function;
mod kernels;
mod like;
mod monotonic;
mod named;
mod program;
mod scalar;
mod step;
mod temporal;
#[cfg(test)]
mod tests;
mod typing;

pub use arithmetic::Arithmetic;
pub use collation::Collation;
pub use evaluator::Evaluator;
pub use function::{Arena, Function, ScalarFunction, Signature};
pub use monotonic::Monotonic;
pub use named::{Expr, col, lit, param};
pub use program::Program;
pub use scalar::{Comparison, Operation, Scalar, ScalarKind};
