//! Scalar functions, built in or a user's.

use std::fmt::{self, Write};
use std::sync::Arc;

use bumpalo::Bump;

use super::{builtins, typing};
use crate::storage::{ColumnType, JsonRef};
use crate::{DataType, Error, ErrorKind, Result, Scalar, Value, ValueRef, Vector, bail};

/// A function of some values. It must give the same result for the same arguments, because calls
/// are folded, repeated and skipped as plans require.
pub trait ScalarFunction: Send + Sync + 'static {
    /// The name, for messages and plans.
    fn name(&self) -> &str;

    /// What tells the function from others of its name.
    #[doc(hidden)]
    fn variant(&self) -> String {
        String::new()
    }

    /// Chooses the types for a call, given those of its arguments where they are known.
    fn signature(&self, arguments: &[Option<DataType>]) -> Result<Signature>;

    /// Whether it is called with NULLs too. By default a call with a NULL gives NULL.
    fn takes_nulls(&self) -> bool {
        false
    }

    /// Computes the result. It and the arguments have the signature's types. New text or bytes go
    /// in the arena.
    fn call<'a>(&self, arguments: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>>;

    /// Computes the results of many calls, or gives `None` to have each made singly.
    #[doc(hidden)]
    fn call_vectorized(&self, _arguments: &[Arc<Vector>]) -> Option<Vector> {
        None
    }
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

    /// The type of the result.
    pub fn result(&self) -> DataType {
        self.result
    }

    /// The arguments in the signature's types, or why they do not suit it.
    pub fn coerce(&self, arguments: Vec<Scalar>) -> Result<Vec<Scalar>> {
        if self.arguments.len() != arguments.len() {
            bail!(Type, "expected {} arguments, not {}", self.arguments.len(), arguments.len());
        }
        typing::coerce_each(arguments, self.arguments.iter().copied())
    }
}

struct Closure<F> {
    name: String,
    signature: Signature,
    body: F,
}

impl<F: Fn(&[ValueRef<'_>]) -> Result<Value> + Send + Sync + 'static> ScalarFunction
    for Closure<F>
{
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self, _: &[Option<DataType>]) -> Result<Signature> {
        Ok(self.signature.clone())
    }

    fn call<'a>(&self, arguments: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>> {
        let result = arena.keep((self.body)(arguments)?);
        ColumnType::from(self.signature.result)
            .fit(result)
            .map_err(|error| error.within(format_args!("the result of {}", self.name)))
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

    /// A function with one signature, which is never called with a NULL.
    pub fn from_fn(
        name: &str,
        signature: Signature,
        body: impl Fn(&[ValueRef<'_>]) -> Result<Value> + Send + Sync + 'static,
    ) -> Self {
        Self::new(Closure { name: name.into(), signature, body })
    }

    /// The built-in function with this name, in any case.
    pub fn builtin(name: &str) -> Option<Self> {
        builtins::ALL.get(name.to_ascii_lowercase().as_str()).cloned()
    }

    /// Every name that [`builtin`](Self::builtin) knows, in no order.
    pub fn builtin_names() -> impl Iterator<Item = &'static str> {
        builtins::ALL.keys().copied()
    }

    /// The name, for messages and plans.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Whether [`builtin`](Self::builtin) gives this function.
    #[doc(hidden)]
    pub fn is_builtin(&self) -> bool {
        builtins::ALL.get(self.name()) == Some(self)
    }

    /// The name, and whatever else decides what one of the engine's own functions computes.
    #[doc(hidden)]
    pub fn full_name(&self) -> String {
        format!("{}{}", self.name(), self.0.variant())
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
    /// Keeps the printed form of a value, unless that is over 64 MiB.
    pub fn text(&self, value: impl fmt::Display) -> Result<&str> {
        let mut text = BoundedText(bumpalo::collections::String::new_in(&self.0));
        write!(text, "{value}").map_err(|_| too_long())?;
        Ok(text.0.into_bump_str())
    }

    /// Keeps a sequence of characters.
    pub fn characters(&self, characters: impl IntoIterator<Item = char>) -> &str {
        bumpalo::collections::String::from_iter_in(characters, &self.0).into_bump_str()
    }

    /// Keeps any value.
    pub fn keep(&self, value: Value) -> ValueRef<'_> {
        match value {
            Value::Text(text) => ValueRef::Text(self.0.alloc_str(&text)),
            Value::Blob(bytes) => ValueRef::Blob(self.bytes(&bytes)),
            Value::Json(json) => {
                ValueRef::Json(JsonRef::from_canonical(self.0.alloc_str(json.as_str())))
            }
            // The arena runs no destructors, and no other value has one to run.
            fixed => self.0.alloc(fixed).as_ref(),
        }
    }

    /// Keeps a copy of some bytes.
    pub fn bytes(&self, bytes: &[u8]) -> &[u8] {
        self.0.alloc_slice_copy(bytes)
    }
}

struct BoundedText<'a>(bumpalo::collections::String<'a>);

impl Write for BoundedText<'_> {
    #[inline]
    fn write_str(&mut self, more: &str) -> fmt::Result {
        require_room(self.0.len() + more.len()).map_err(|_| fmt::Error)?;
        self.0.write_str(more)
    }
}

/// Fails if text of so many bytes could not be in a row.
#[inline]
pub(super) fn require_room(bytes: usize) -> Result<()> {
    if bytes > 64 << 20 { Err(too_long()) } else { Ok(()) }
}

#[cold]
fn too_long() -> Error {
    Error::new(ErrorKind::Limit, "the text would be over the limit of 64 MiB")
}
