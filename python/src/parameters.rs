//! Python objects as the values of a statement's parameters.

use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDate, PyDateTime, PyDelta, PyFloat, PyInt, PyMapping,
    PyMemoryView, PyString, PyTime, PyTuple,
};
use pyo3::{PyTypeInfo, intern};
use scrollql::{Date, Decimal, Interval, Statement, Time, Uuid, Value};

use crate::error::{Error, Result, unrepresentable};
use crate::json;
use crate::objects::{DECIMAL, INTERVAL, MICROS_PER_DAY, MICROS_PER_SECOND, UUID};

/// The values in the statement's order. A mapping may have more than the statement uses.
pub(crate) fn values_for(
    statement: &Statement,
    given: Option<&Bound<'_, PyAny>>,
) -> Result<Vec<Value>> {
    let Some(given) = given else { return Ok(Vec::new()) };
    let Some(mapping) = as_mapping(given) else { return values_in_order(given) };
    let value_of = |name: &str| match mapping.get_item(name) {
        Err(error) if error.is_instance_of::<PyKeyError>(given.py()) => {
            Err(Error::misuse(match is_numbered(name) {
                true => "the statement takes its values in order, so give them as a tuple".into(),
                false => format!("parameter :{name} has no value"),
            }))
        }
        object => to_parameter(&object?, name),
    };
    statement.parameters().iter().map(|parameter| value_of(parameter.name())).collect()
}

/// Whether a parameter's name is that of a `?` or a `$1`.
pub(crate) fn is_numbered(name: &str) -> bool {
    name.starts_with('$')
}

pub(crate) fn as_mapping<'a, 'py>(
    given: &'a Bound<'py, PyAny>,
) -> Option<&'a Bound<'py, PyMapping>> {
    if given.is_instance_of::<PyTuple>() { None } else { given.cast().ok() }
}

pub(crate) fn values_in_order(given: &Bound<'_, PyAny>) -> Result<Vec<Value>> {
    let is_text = given.is_instance_of::<PyString>() || given.is_instance_of::<PyBytes>();
    let is_sequence =
        given.is_instance_of::<PyTuple>() || given.hasattr(intern!(given.py(), "__getitem__"))?;
    if is_text || !is_sequence {
        let kind = given.get_type().name()?;
        return Err(Error::misuse(format!(
            "parameters must be a sequence or a mapping, not {kind}; write one value as (value,)"
        )));
    }
    (1..).zip(given.try_iter()?).map(|(number, object)| to_parameter(&object?, number)).collect()
}

pub(crate) fn to_parameter(
    object: &Bound<'_, PyAny>,
    name: impl std::fmt::Display,
) -> Result<Value> {
    let value =
        to_scalar(object).and_then(|scalar| scalar.map_or_else(|| json::to_value(object), Ok));
    value.map_err(|error| match error {
        Error::Engine(error) => error.within(format_args!("parameter {name}")).into(),
        error => error,
    })
}

/// `None` for a container, or for an object of an unknown class.
pub(crate) fn to_scalar(object: &Bound<'_, PyAny>) -> Result<Option<Value>> {
    let py = object.py();
    Ok(Some(if object.is_none() {
        Value::Null
    } else if let Ok(truth) = object.cast::<PyBool>() {
        Value::Boolean(truth.is_true())
    } else if object.is_instance_of::<PyInt>() {
        match object.extract() {
            Ok(number) => Value::Integer(number),
            Err(_) => decimal(&DECIMAL.get(py)?.call1((object,))?)?,
        }
    } else if let Ok(text) = object.cast::<PyString>() {
        Value::Text(text.to_str()?.into())
    } else if let Ok(number) = object.cast::<PyFloat>() {
        Value::Double(number.value())
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Blob(bytes.as_bytes().into())
    } else if let Ok(bytes) = object.cast::<PyByteArray>() {
        Value::Blob(bytes.to_vec())
    } else if object.is_instance_of::<PyMemoryView>() {
        return to_scalar(&object.call_method0("tobytes")?);
    } else if object.is_instance(DECIMAL.get(py)?)? {
        decimal(object)?
    } else if object.is_instance_of::<PyDateTime>() {
        timestamp(object)?
    } else if object.is_instance_of::<PyDate>() {
        Value::Date(date(object)?)
    } else if object.is_instance_of::<PyTime>() {
        if !object.getattr("tzinfo")?.is_none() {
            return Err(unrepresentable("a time of day cannot have a zone").into());
        }
        Value::Time(time(object)?)
    } else if object.is_instance_of::<PyDelta>() {
        refuse_nanoseconds::<PyDelta>(object, "nanoseconds")?;
        let total = microseconds_in(object)?;
        let day = i128::from(MICROS_PER_DAY);
        Value::Interval(Interval::new(0, (total / day) as i32, (total % day) as i64))
    } else if object.is_instance(UUID.get(py)?)? {
        Value::Uuid(Uuid::from_u128(object.getattr("int")?.extract()?))
    } else if object.is_instance(INTERVAL.get(py)?)? {
        let months = object.getattr("months")?.extract()?;
        let days = object.getattr("days")?.extract()?;
        Value::Interval(Interval::new(months, days, object.getattr("microseconds")?.extract()?))
    } else if object.get_type().name()? == "NAType" {
        // That of pandas.NA.
        Value::Null
    } else if let Some(plain) = unwrap_numpy_number(object)? {
        return to_scalar(&plain);
    } else {
        return Ok(None);
    }))
}

/// NumPy's times are left out, since `item` makes plain integers of some.
fn unwrap_numpy_number<'py>(object: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let Some(dtype) = object.getattr_opt("dtype")? else { return Ok(None) };
    let is_number = dtype
        .getattr_opt("kind")?
        .is_some_and(|kind| ["b", "i", "u", "f"].contains(&&*kind.to_string()));
    if !is_number || !object.getattr("ndim")?.eq(0)? {
        return Ok(None);
    }
    let plain = object.call_method0("item")?;
    Ok((!plain.get_type().is(object.get_type())).then_some(plain))
}

fn decimal(number: &Bound<'_, PyAny>) -> Result<Value> {
    // A great exponent must not be written out.
    let is_near = number.call_method0("adjusted")?.extract::<i8>().is_ok();
    let digits = if is_near {
        number.call_method1("__format__", ("f",))?.to_string()
    } else {
        String::new()
    };
    let shortest = if digits.contains('.') { digits.trim_end_matches('0') } else { &digits };
    match Decimal::from_str_exact(&digits).or_else(|_| Decimal::from_str_exact(shortest)) {
        Ok(exact) => Ok(Value::Decimal(exact)),
        Err(_) => {
            let shown = number.call_method1("__format__", (".40g",))?;
            Err(unrepresentable(format!(
                "{shown} does not fit a DECIMAL, which is finite and has 28 digits"
            ))
            .into())
        }
    }
}

fn out_of_range(error: jiff::Error) -> scrollql::Error {
    unrepresentable(error.to_string())
}

fn date(object: &Bound<'_, PyAny>) -> Result<Date> {
    let py = object.py();
    let year = object.getattr(intern!(py, "year"))?.extract()?;
    let month = object.getattr(intern!(py, "month"))?.extract()?;
    let day = object.getattr(intern!(py, "day"))?.extract()?;
    Ok(Date::new(year, month, day).map_err(out_of_range)?)
}

fn time(object: &Bound<'_, PyAny>) -> Result<Time> {
    let py = object.py();
    let hour = object.getattr(intern!(py, "hour"))?.extract()?;
    let minute = object.getattr(intern!(py, "minute"))?.extract()?;
    let second = object.getattr(intern!(py, "second"))?.extract()?;
    let microsecond: i32 = object.getattr(intern!(py, "microsecond"))?.extract()?;
    Ok(Time::new(hour, minute, second, microsecond.saturating_mul(1000)).map_err(out_of_range)?)
}

fn timestamp(object: &Bound<'_, PyAny>) -> Result<Value> {
    // Only pandas' NaT, its missing time, differs from itself.
    if object.ne(object)? {
        return Ok(Value::Null);
    }
    refuse_nanoseconds::<PyDateTime>(object, "nanosecond")?;
    let local = date(object)?.to_datetime(time(object)?);
    let offset = object.call_method0(intern!(object.py(), "utcoffset"))?;
    if offset.is_none() {
        return Ok(Value::Timestamp(local));
    }
    let offset = jiff::SignedDuration::from_micros(microseconds_in(&offset)? as i64);
    Ok(Value::TimestampTz(local.checked_sub(offset).map_err(out_of_range)?))
}

/// The subclasses that pandas has of `T` keep those in an attribute.
fn refuse_nanoseconds<T: PyTypeInfo>(object: &Bound<'_, PyAny>, attribute: &str) -> Result<()> {
    if !object.is_exact_instance_of::<T>()
        && let Some(nanoseconds) = object.getattr_opt(attribute)?
        && nanoseconds.is_truthy()?
    {
        return Err(
            unrepresentable(format!("{object} has nanoseconds; round it to microseconds")).into()
        );
    }
    Ok(())
}

fn microseconds_in(delta: &Bound<'_, PyAny>) -> PyResult<i128> {
    let part = |name: &str, unit: i64| -> PyResult<i128> {
        Ok(i128::from(delta.getattr(name)?.extract::<i32>()?) * i128::from(unit))
    };
    Ok(part("days", MICROS_PER_DAY)?
        + part("seconds", MICROS_PER_SECOND)?
        + part("microseconds", 1)?)
}
