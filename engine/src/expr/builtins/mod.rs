//! The built-in scalar functions.

mod bits;
mod format;
mod hash;
mod json;
mod kernels;
mod math;
mod pattern;
mod text;
mod time;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use crate::storage::FromValue;
use crate::{Arena, DataType, Function, Result, ScalarFunction, Signature, ValueRef, Vector, bail};

/// The types of the arguments, then that of the result.
type Overload = &'static [DataType];
type Body = for<'a> fn(Arguments<'_, 'a>) -> Result<ValueRef<'a>>;

/// As [`ScalarFunction::call_vectorized`].
type Kernel = fn(&[Arc<Vector>]) -> Option<Vector>;

#[derive(Clone, Copy)]
struct Builtin {
    /// With spaces between them. The first is the one that plans show.
    names: &'static str,
    /// The first that the arguments can be widened to is chosen.
    overloads: &'static [Overload],
    body: Body,
    kernel: Kernel,
}

const fn define(names: &'static str, overloads: &'static [Overload], body: Body) -> Builtin {
    Builtin { names, overloads, body, kernel: |_| None }
}

impl Builtin {
    const fn vectorized(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }
}

/// The values of one call, and room for its result.
#[derive(Clone, Copy)]
struct Arguments<'v, 'a> {
    values: &'v [ValueRef<'a>],
    arena: &'a Arena,
}

impl<'a> Arguments<'_, 'a> {
    fn get<T: FromValue<'a>>(self, position: usize) -> Result<T> {
        T::from_value(self.values[position])
    }

    /// An argument that may be left out.
    fn get_or<T: FromValue<'a>>(self, position: usize, default: T) -> Result<T> {
        self.values.get(position).map_or(Ok(default), |value| T::from_value(*value))
    }

    fn text(self, position: usize) -> Result<&'a str> {
        self.get(position)
    }
}

/// By each of their names.
pub(super) static ALL: LazyLock<HashMap<&str, Function>> = LazyLock::new(|| {
    let mut all = HashMap::new();
    for builtin in [
        bits::ALL,
        format::ALL,
        hash::ALL,
        json::ALL,
        math::ALL,
        pattern::ALL,
        text::ALL,
        time::ALL,
    ]
    .concat()
    {
        let function = Function::new(builtin);
        all.extend(builtin.names.split(' ').map(|name| (name, function.clone())));
    }
    for variadic in VARIADIC.into_iter().chain(json::VARIADIC) {
        let names = variadic.names;
        let function = Function::new(variadic);
        all.extend(names.split(' ').map(|name| (name, function.clone())));
    }
    all
});

impl ScalarFunction for Builtin {
    fn name(&self) -> &str {
        self.names.split(' ').next().unwrap_or_default()
    }

    fn signature(&self, given: &[Option<DataType>]) -> Result<Signature> {
        // Quoted text may stand for a time or for JSON. Other text is refused when it is coerced.
        let suits = |(from, to): (&Option<DataType>, &DataType)| {
            from.is_none_or(|from| {
                from.common(*to) == Some(*to)
                    || (from == DataType::Text && (to.is_temporal() || *to == DataType::Json))
            })
        };
        let overloads = || self.overloads.iter().filter_map(|overload| overload.split_last());
        for (result, arguments) in overloads() {
            if arguments.len() == given.len() && given.iter().zip(arguments).all(suits) {
                return Ok(Signature::new(arguments, *result));
            }
        }
        let list = |types: Vec<String>| format!("({})", types.join(", "));
        let expected: Vec<_> = overloads()
            .map(|(_, arguments)| list(arguments.iter().map(DataType::to_string).collect()))
            .collect();
        let found = given.iter().map(|given| given.map_or("unknown".into(), |t| t.to_string()));
        bail!(Type, "expected {}, but found {}", expected.join(" or "), list(found.collect()))
    }

    fn call<'a>(&self, values: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>> {
        (self.body)(Arguments { values, arena })
    }

    fn call_vectorized(&self, arguments: &[Arc<Vector>]) -> Option<Vector> {
        (self.kernel)(arguments)
    }
}

/// A function of any number of values, which is called with NULLs too.
struct Variadic {
    /// As for a [`Builtin`].
    names: &'static str,
    /// The type that it gives, if it takes values of any types. If not, they and the result are of one type.
    result: Option<DataType>,
    body: Body,
}

const VARIADIC: [Variadic; 5] = [
    Variadic { names: "hash", result: Some(DataType::Integer), body: hash::of_values },
    Variadic { names: "concat", result: Some(DataType::Text), body: |all| text::joined("", all) },
    Variadic {
        names: "concat_ws",
        result: Some(DataType::Text),
        body: |Arguments { values, arena }| {
            Ok(match values[0] {
                ValueRef::Null => ValueRef::Null,
                separator => text::joined(separator, Arguments { values: &values[1..], arena })?,
            })
        },
    },
    Variadic {
        names: "greatest",
        result: None,
        body: |all| Ok(present(all).max_by(|a, b| a.compare(*b)).unwrap_or(ValueRef::Null)),
    },
    Variadic {
        names: "least",
        result: None,
        body: |all| Ok(present(all).min_by(|a, b| a.compare(*b)).unwrap_or(ValueRef::Null)),
    },
];

fn present<'v, 'a>(all: Arguments<'v, 'a>) -> impl Iterator<Item = ValueRef<'a>> + use<'v, 'a> {
    all.values.iter().copied().filter(|value| !value.is_null())
}

impl ScalarFunction for Variadic {
    fn name(&self) -> &str {
        self.names.split(' ').next().unwrap_or_default()
    }

    fn signature(&self, given: &[Option<DataType>]) -> Result<Signature> {
        if given.is_empty() && self.result != Some(DataType::Json) {
            bail!(Type, "expected at least one argument");
        }
        if let Some(result) = self.result {
            let types = given.iter().map(|data_type| data_type.unwrap_or(DataType::Text));
            return Ok(Signature::new(Vec::from_iter(types), result));
        }
        let firm = given.iter().flatten().copied().filter(|data_type| *data_type != DataType::Text);
        let common = firm.reduce(|a, b| a.common(b).unwrap_or(a)).unwrap_or(DataType::Text);
        Ok(Signature::new(vec![common; given.len()], common))
    }

    fn takes_nulls(&self) -> bool {
        true
    }

    fn call<'a>(&self, values: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>> {
        (self.body)(Arguments { values, arena })
    }
}
