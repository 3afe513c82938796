//! SQL values as Python objects.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{
    PyBool, PyBytes, PyDate, PyDateTime, PyDelta, PyFloat, PyInt, PyString, PyTime, PyTuple,
    PyType, PyTzInfo,
};
use scrollql::{Date, DateTime, Decimal, Interval, Time, Uuid, ValueRef};

use crate::error::{Error, Result, unrepresentable};

pub(crate) const MICROS_PER_SECOND: i64 = 1_000_000;
pub(crate) const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;

/// A class that is imported when it is first needed.
pub(crate) struct Class {
    module: &'static str,
    name: &'static str,
    imported: PyOnceLock<Py<PyType>>,
}

pub(crate) static DECIMAL: Class = Class::new("decimal", "Decimal");
pub(crate) static UUID: Class = Class::new("uuid", "UUID");
pub(crate) static INTERVAL: Class = Class::new("scrollql._values", "Interval");
pub(crate) static JSON: Class = Class::new("scrollql._values", "Json");

impl Class {
    const fn new(module: &'static str, name: &'static str) -> Self {
        Self { module, name, imported: PyOnceLock::new() }
    }

    pub(crate) fn get<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyType>> {
        self.imported.import(py, self.module, self.name)
    }
}

#[inline]
pub(crate) fn to_tuple<'py, 'v>(
    py: Python<'py>,
    values: impl ExactSizeIterator<Item = scrollql::Result<ValueRef<'v>>>,
) -> Result<Bound<'py, PyTuple>> {
    Ok(PyTuple::new(py, values.map(Cell))?)
}

/// Is converted as its tuple is filled, so that a row needs no other buffer.
struct Cell<'v>(scrollql::Result<ValueRef<'v>>);

impl<'py> IntoPyObject<'py> for Cell<'_> {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = Error;

    #[inline]
    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output> {
        to_object(py, self.0?)
    }
}

#[inline]
fn to_object<'py>(py: Python<'py>, value: ValueRef<'_>) -> Result<Bound<'py, PyAny>> {
    Ok(match value {
        ValueRef::Null => py.None().into_bound(py),
        ValueRef::Boolean(truth) => PyBool::new(py, truth).to_owned().into_any(),
        ValueRef::Integer(number) => PyInt::new(py, number).into_any(),
        ValueRef::Double(number) => PyFloat::new(py, number).into_any(),
        ValueRef::Text(text) => PyString::new(py, text).into_any(),
        ValueRef::Blob(bytes) => PyBytes::new(py, bytes).into_any(),
        _ => return to_instance(py, value),
    })
}

fn to_instance<'py>(py: Python<'py>, value: ValueRef<'_>) -> Result<Bound<'py, PyAny>> {
    static LOADS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    Ok(match value {
        ValueRef::Decimal(number) => decimal(py, number)?,
        ValueRef::Date(date) => {
            PyDate::new(py, year_of(date)?, date.month() as u8, date.day() as u8)?.into_any()
        }
        ValueRef::Timestamp(moment) => datetime(py, moment, None)?,
        ValueRef::TimestampTz(moment) => datetime(py, moment, Some(&*PyTzInfo::utc(py)?))?,
        ValueRef::Time(time) => {
            let [hour, minute, second] = clock_of(time);
            PyTime::new(py, hour, minute, second, microsecond_of(time), None)?.into_any()
        }
        ValueRef::Interval(length) => interval(py, length)?,
        ValueRef::Uuid(id) => uuid(py, id)?,
        ValueRef::Json(json) => LOADS.import(py, "json", "loads")?.call1((json.as_str(),))?,
        _ => {
            return Err(
                unrepresentable(format!("Python has no type for {}", value.quoted())).into()
            );
        }
    })
}

/// Python parses `-1234e-2` to the same digits and scale as `-12.34`, and that is several times quicker to write.
fn decimal(py: Python<'_>, number: Decimal) -> PyResult<Bound<'_, PyAny>> {
    let mut digits = itoa::Buffer::new();
    let digits = match i64::try_from(number.mantissa()) {
        Ok(small) => digits.format(small),
        Err(_) => digits.format(number.mantissa()),
    };
    let scale = number.scale() as u8;
    let mut text = [0; 40];
    let length = digits.len() + 4;
    text[..digits.len()].copy_from_slice(digits.as_bytes());
    text[digits.len()..length].copy_from_slice(&[b'e', b'-', b'0' + scale / 10, b'0' + scale % 10]);
    DECIMAL.get(py)?.call1((PyString::from_bytes(py, &text[..length])?,))
}

/// The constructor is written in Python, and takes five times as long as setting the two attributes that it sets.
fn uuid(py: Python<'_>, id: Uuid) -> PyResult<Bound<'_, PyAny>> {
    static PARTS: PyOnceLock<[Py<PyAny>; 3]> = PyOnceLock::new();
    let [new, set, unknown] = PARTS.get_or_try_init(py, || -> PyResult<_> {
        let object = py.get_type::<PyAny>();
        let unknown = py.import("uuid")?.getattr("SafeUUID")?.getattr("unknown")?;
        Ok([object.getattr("__new__")?, object.getattr("__setattr__")?, unknown].map(Bound::unbind))
    })?;
    let made = new.bind(py).call1((UUID.get(py)?,))?;
    set.call1(py, (&made, intern!(py, "int"), id.as_u128()))?;
    set.call1(py, (&made, intern!(py, "is_safe"), unknown))?;
    Ok(made)
}

fn year_of(date: Date) -> scrollql::Result<i32> {
    if date.year() < 1 {
        return Err(unrepresentable(format!(
            "Python has no dates as early as {date}; cast it to text"
        )));
    }
    Ok(date.year().into())
}

fn clock_of(time: Time) -> [u8; 3] {
    [time.hour(), time.minute(), time.second()].map(i8::cast_unsigned)
}

fn microsecond_of(time: Time) -> u32 {
    time.subsec_nanosecond().cast_unsigned() / 1000
}

fn datetime<'py>(
    py: Python<'py>,
    moment: DateTime,
    zone: Option<&Bound<'py, PyTzInfo>>,
) -> Result<Bound<'py, PyAny>> {
    let year = year_of(moment.date())?;
    let [month, day] = [moment.month(), moment.day()].map(i8::cast_unsigned);
    let [hour, minute, second] = clock_of(moment.time());
    let microsecond = microsecond_of(moment.time());
    Ok(PyDateTime::new(py, year, month, day, hour, minute, second, microsecond, zone)?.into_any())
}

/// A `timedelta` has no months, and at most 999,999,999 days.
fn interval(py: Python<'_>, length: Interval) -> PyResult<Bound<'_, PyAny>> {
    let days = i64::from(length.days()) + length.microseconds().div_euclid(MICROS_PER_DAY);
    if length.months() != 0 || days.abs() > 999_999_999 {
        return INTERVAL.get(py)?.call1((length.months(), length.days(), length.microseconds()));
    }
    let rest = length.microseconds().rem_euclid(MICROS_PER_DAY);
    let [seconds, microseconds] = [rest / MICROS_PER_SECOND, rest % MICROS_PER_SECOND];
    Ok(PyDelta::new(py, days as i32, seconds as i32, microseconds as i32, false)?.into_any())
}
