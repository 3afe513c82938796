//! The built-in scalar functions.

use std::sync::LazyLock;

use rust_decimal::RoundingStrategy;

use super::arithmetic::negate;
use crate::DataType::{Blob, Decimal, Double, Integer, Text};
use crate::storage::FromValue;
use crate::{Arena, DataType, Function, Result, ScalarFunction, Signature, ValueRef, bail};

/// The types of the arguments, then that of the result.
type Overload = &'static [DataType];
type Body = for<'a> fn(&[ValueRef<'a>], &'a Arena) -> Result<ValueRef<'a>>;

struct Builtin {
    name: &'static str,
    /// The first that the arguments can be widened to is chosen.
    overloads: &'static [Overload],
    body: Body,
}

pub(super) static ALL: LazyLock<Vec<Function>> = LazyLock::new(|| {
    const ON_NUMBERS: &[Overload] = &[&[Integer, Integer], &[Decimal, Decimal], &[Double, Double]];
    const ON_TEXT: &[Overload] = &[&[Text, Text]];
    const ROUNDINGS: &[Overload] = &[
        &[Decimal, Decimal],
        &[Double, Double],
        &[Decimal, Integer, Decimal],
        &[Double, Integer, Double],
    ];
    let define = |name, overloads, body: Body| Function::new(Builtin { name, overloads, body });
    vec![
        define("abs", ON_NUMBERS, abs),
        define("round", ROUNDINGS, round),
        define("length", &[&[Text, Integer], &[Blob, Integer]], length),
        define("lower", ON_TEXT, |arguments, arena| {
            let text = <&str>::from_value(arguments[0])?;
            Ok(ValueRef::Text(arena.characters(text.chars().flat_map(char::to_lowercase))))
        }),
        define("upper", ON_TEXT, |arguments, arena| {
            let text = <&str>::from_value(arguments[0])?;
            Ok(ValueRef::Text(arena.characters(text.chars().flat_map(char::to_uppercase))))
        }),
        define("substr", &[&[Text, Integer, Text], &[Text, Integer, Integer, Text]], substr),
    ]
});

impl ScalarFunction for Builtin {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self, given: &[Option<DataType>]) -> Result<Signature> {
        let widens = |(from, to): (&Option<DataType>, &DataType)| {
            from.is_none_or(|from| from.common(*to) == Some(*to))
        };
        let overloads = || self.overloads.iter().filter_map(|overload| overload.split_last());
        for (result, arguments) in overloads() {
            if arguments.len() == given.len() && given.iter().zip(arguments).all(widens) {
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

    fn call<'a>(&self, arguments: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>> {
        (self.body)(arguments, arena)
    }
}

fn abs<'a>(arguments: &[ValueRef<'a>], _: &'a Arena) -> Result<ValueRef<'a>> {
    match arguments[0] {
        ValueRef::Double(value) => Ok(ValueRef::Double(value.abs())),
        ValueRef::Decimal(value) => Ok(ValueRef::Decimal(value.abs())),
        negative @ ValueRef::Integer(..0) => negate(negative),
        other => Ok(other),
    }
}

/// Rounds halves away from zero.
fn round<'a>(arguments: &[ValueRef<'a>], _: &'a Arena) -> Result<ValueRef<'a>> {
    let places = arguments.get(1).map_or(Ok(0), |places| i64::from_value(*places))?;
    let Ok(places @ 0..=28) = u32::try_from(places) else {
        bail!(InvalidValue, "round takes from 0 to 28 decimal places, not {places}");
    };
    if let ValueRef::Decimal(value) = arguments[0] {
        let mut rounded =
            value.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero);
        rounded.rescale(places);
        return Ok(ValueRef::Decimal(rounded));
    }
    let (value, unit) = (f64::from_value(arguments[0])?, 10_u128.pow(places) as f64);
    // Past 2^52 a double has no fraction left to round.
    let has_fraction = (value * unit).abs() < 1.0 / f64::EPSILON;
    Ok(ValueRef::Double(if has_fraction { (value * unit).round() / unit } else { value }))
}

fn length<'a>(arguments: &[ValueRef<'a>], _: &'a Arena) -> Result<ValueRef<'a>> {
    let length = match arguments[0] {
        ValueRef::Blob(bytes) => bytes.len(),
        text => <&str>::from_value(text)?.chars().count(),
    };
    Ok(ValueRef::Integer(length as i64))
}

/// The characters at positions `start..start + count`, where the first is at 1.
fn substr<'a>(arguments: &[ValueRef<'a>], _: &'a Arena) -> Result<ValueRef<'a>> {
    let (text, start) = (<&str>::from_value(arguments[0])?, i64::from_value(arguments[1])?);
    let end = match arguments.get(2).map(|count| i64::from_value(*count)).transpose()? {
        Some(count @ ..0) => bail!(InvalidValue, "substr cannot take {count} characters"),
        Some(count) => start.saturating_add(count),
        None => i64::MAX,
    };
    let offset = |position: i64| {
        let skipped = usize::try_from(position.max(1) - 1).unwrap_or(usize::MAX);
        text.char_indices().nth(skipped).map_or(text.len(), |(offset, _)| offset)
    };
    Ok(ValueRef::Text(&text[offset(start)..offset(end)]))
}
