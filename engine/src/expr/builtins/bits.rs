//! The bitwise operators, on integers in two's complement.

use super::{Arguments, Builtin, Overload, define};
use crate::DataType::Integer;
use crate::{Result, ValueRef, bail};

const OF_TWO: &[Overload] = &[&[Integer, Integer, Integer]];

pub(super) const ALL: &[Builtin] = &[
    define("bitand", OF_TWO, |a| of_two(a, |left, right| left & right)),
    define("bitor", OF_TWO, |a| of_two(a, |left, right| left | right)),
    define("bitxor", OF_TWO, |a| of_two(a, |left, right| left ^ right)),
    define("bitnot", &[&[Integer, Integer]], |a| Ok(ValueRef::Integer(!a.get::<i64>(0)?))),
    define("shiftleft", OF_TWO, |a| shifted(a, i64::checked_shl)),
    define("shiftright", OF_TWO, |a| shifted(a, i64::checked_shr)),
];

fn of_two<'a>(a: Arguments<'_, 'a>, operation: fn(i64, i64) -> i64) -> Result<ValueRef<'a>> {
    Ok(ValueRef::Integer(operation(a.get(0)?, a.get(1)?)))
}

fn shifted<'a>(a: Arguments<'_, 'a>, shift: fn(i64, u32) -> Option<i64>) -> Result<ValueRef<'a>> {
    let value = a.get(0)?;
    match a.get(1).ok().and_then(|places| shift(value, places)) {
        Some(result) => Ok(ValueRef::Integer(result)),
        None => bail!(Overflow, "a shift must be by 0 to 63 places, and not by {}", a.values[1]),
    }
}
