//! Functions of numbers.

use rust_decimal::RoundingStrategy;

use super::{Arguments, Builtin, Overload, define};
use crate::DataType::{Decimal, Double, Integer};
use crate::expr::arithmetic::negate;
use crate::{Arithmetic, Result, ValueRef, bail, storage};

const IN_KIND: &[Overload] = &[&[Integer, Integer], &[Decimal, Decimal], &[Double, Double]];
const PAIRS: &[Overload] = &[&[Integer; 3], &[Decimal; 3], &[Double; 3]];
const UNARY: &[Overload] = &[&[Double; 2]];
const BINARY: &[Overload] = &[&[Double; 3]];
const TO_PLACES: &[Overload] = &[
    &[Decimal, Decimal],
    &[Double, Double],
    &[Decimal, Integer, Decimal],
    &[Double, Integer, Double],
];

pub(super) const ALL: &[Builtin] = &[
    define("abs", IN_KIND, abs),
    define("sign", &[&[Double, Integer]], |a| {
        let value: f64 = a.get(0)?;
        Ok(ValueRef::Integer(i64::from(value > 0.0) - i64::from(value < 0.0)))
    }),
    define("mod", PAIRS, |a| Arithmetic::Remainder.apply(a.values[0], a.values[1])),
    define("round", TO_PLACES, |a| rounded(a, RoundingStrategy::MidpointAwayFromZero, f64::round)),
    define("trunc", TO_PLACES, |a| rounded(a, RoundingStrategy::ToZero, f64::trunc)),
    define("ceil ceiling", IN_KIND, |a| {
        rounded(a, RoundingStrategy::ToPositiveInfinity, f64::ceil)
    }),
    define("floor", IN_KIND, |a| rounded(a, RoundingStrategy::ToNegativeInfinity, f64::floor)),
    define("pi", &[&[Double]], |_| Ok(ValueRef::Double(std::f64::consts::PI))),
    define("power pow", BINARY, |a| real("power", a, a.get::<f64>(0)?.powf(a.get(1)?))),
    define("sqrt", UNARY, |a| unary("sqrt", a, f64::sqrt)),
    define("cbrt", UNARY, |a| unary("cbrt", a, f64::cbrt)),
    define("exp", UNARY, |a| unary("exp", a, f64::exp)),
    define("ln", UNARY, |a| unary("ln", a, f64::ln)),
    define("log2", UNARY, |a| unary("log2", a, f64::log2)),
    define("log10", UNARY, |a| unary("log10", a, f64::log10)),
    define("log", &[&[Double; 2], &[Double; 3]], |a| match *a.values {
        [ValueRef::Double(base), ValueRef::Double(value)] if base > 0.0 => {
            real("log", a, value.log10() / base.log10())
        }
        [_, _] => real("log", a, f64::NAN),
        _ => unary("log", a, f64::log10),
    }),
    define("sin", UNARY, |a| unary("sin", a, f64::sin)),
    define("cos", UNARY, |a| unary("cos", a, f64::cos)),
    define("tan", UNARY, |a| unary("tan", a, f64::tan)),
    define("asin", UNARY, |a| unary("asin", a, f64::asin)),
    define("acos", UNARY, |a| unary("acos", a, f64::acos)),
    define("atan", UNARY, |a| unary("atan", a, f64::atan)),
    define("atan2", BINARY, |a| real("atan2", a, a.get::<f64>(0)?.atan2(a.get(1)?))),
    define("degrees", UNARY, |a| unary("degrees", a, f64::to_degrees)),
    define("radians", UNARY, |a| unary("radians", a, f64::to_radians)),
];

fn unary<'a>(name: &str, a: Arguments<'_, 'a>, function: fn(f64) -> f64) -> Result<ValueRef<'a>> {
    real(name, a, function(a.get(0)?))
}

/// Finite arguments must have a finite result.
fn real<'a>(name: &str, a: Arguments<'_, 'a>, result: f64) -> Result<ValueRef<'a>> {
    let is_finite =
        |value: &ValueRef| matches!(value, ValueRef::Double(value) if value.is_finite());
    if result.is_finite() || !a.values.iter().all(is_finite) {
        return Ok(ValueRef::Double(result));
    }
    let given = Vec::from_iter(a.values.iter().map(ValueRef::to_string)).join(", ");
    match result.is_nan() {
        true => bail!(InvalidValue, "{name}({given}) is not defined"),
        false => bail!(Overflow, "{name}({given}) is out of range"),
    }
}

fn abs<'a>(a: Arguments<'_, 'a>) -> Result<ValueRef<'a>> {
    match a.values[0] {
        ValueRef::Double(value) => Ok(ValueRef::Double(value.abs())),
        ValueRef::Decimal(value) => Ok(ValueRef::Decimal(value.abs())),
        negative @ ValueRef::Integer(..0) => negate(negative),
        other => Ok(other),
    }
}

/// To a number of places, which is negative for tens, hundreds and so on.
fn rounded<'a>(
    a: Arguments<'_, 'a>,
    strategy: RoundingStrategy,
    whole: fn(f64) -> f64,
) -> Result<ValueRef<'a>> {
    let places: i64 = a.get_or(1, 0)?;
    let Ok(digits @ 0..=28) = u32::try_from(places.unsigned_abs()) else {
        bail!(InvalidValue, "a number can be rounded to from -28 to 28 places, not {places}");
    };
    let unit = 10_i128.pow(digits);
    Ok(match a.values[0] {
        ValueRef::Decimal(value) if places < 0 => {
            let unit = storage::Decimal::from_i128_with_scale(unit, 0);
            let units = (value / unit).round_dp_with_strategy(0, strategy).normalize();
            Arithmetic::Multiply.apply(ValueRef::Decimal(units), ValueRef::Decimal(unit))?
        }
        ValueRef::Decimal(value) => {
            let mut rounded = value.round_dp_with_strategy(digits, strategy);
            rounded.rescale(digits);
            ValueRef::Decimal(rounded)
        }
        ValueRef::Double(value) if places < 0 => {
            ValueRef::Double(whole(value / unit as f64) * unit as f64)
        }
        // Past 2^52 a double has no fraction left to round.
        ValueRef::Double(value) if (value * unit as f64).abs() < 1.0 / f64::EPSILON => {
            ValueRef::Double(whole(value * unit as f64) / unit as f64)
        }
        whole => whole,
    })
}
