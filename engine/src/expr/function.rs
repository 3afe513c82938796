//! Scalar functions, built in or a user's.

use std::fmt::{self, Write};
use std::sync::Arc;

use bumpalo::Bump;

use super::builtins;
use crate::{DataType, Result, ValueRef};

/// A function of some values. It must give the same result for the same arguments, because calls
/// are folded, repeated and skipped as plans require.
pub trait ScalarFunction: Send + Sync + 'static {
    /// The name, for messages and plans.
    fn name(&self) -> &str;

    /// Chooses the types for a call, given those of its arguments where they are known.
    fn signature(&self, arguments: &[Option<DataType>]) -> Result<Signature>;

    /// Computes the result. The arguments have the signature's types, and none is NULL: a call
    /// with a NULL gives NULL. New text or bytes go in the arena.
    fn call<'a>(&self, arguments: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>>;
}

/// The types of one call of a [`ScalarFunction`].
#[derive(Clone, Debug)]
pub struct Signature {
    pub(super) arguments: Vec<DataType>,
    pub(super) result: DataType,
}

impl Signature {
    /// The types that the arguments are coerced to, and the type of the result.
    pub fn new(arguments: impl Into<Vec<DataType>>, result: DataType) -> Self {
        Self { arguments: arguments.into(), result }
    }
}

/// A shared [`ScalarFunction`]. Two are equal if they are the same definition.
#[derive(Clone)]
pub struct Function(Arc<dyn ScalarFunction>);

impl Function {
    /// Wraps a definition.
    pub fn new(definition: impl ScalarFunction) -> Self {
        Self(Arc::new(definition))
    }

    /// The built-in function with this name, in any case.
    pub fn builtin(name: &str) -> Option<Self> {
        builtins::ALL.iter().find(|function| function.0.name().eq_ignore_ascii_case(name)).cloned()
    }

    pub(super) fn definition(&self) -> &dyn ScalarFunction {
        &*self.0
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name())
    }
}

/// Room for the text and bytes that one evaluation computes. It is emptied for the next, so a
/// run of rows settles into allocating nothing.
#[derive(Debug, Default)]
pub struct Arena(pub(super) Bump);

impl Arena {
    /// Keeps the printed form of a value.
    pub fn text(&self, value: impl fmt::Display) -> &str {
        let mut text = bumpalo::collections::String::new_in(&self.0);
        write!(text, "{value}").expect("writing to memory does not fail");
        text.into_bump_str()
    }

    /// Keeps a sequence of characters.
    pub fn characters(&self, characters: impl IntoIterator<Item = char>) -> &str {
        bumpalo::collections::String::from_iter_in(characters, &self.0).into_bump_str()
    }

    /// Keeps a copy of some bytes.
    pub fn bytes(&self, bytes: &[u8]) -> &[u8] {
        self.0.alloc_slice_copy(bytes)
    }
}
