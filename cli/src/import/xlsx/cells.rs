//! The value of a cell.

use calamine::{DataRef, ExcelDateTime};
use scrollql::engine::bail;
use scrollql::{DataType, Date, Decimal, Interval, Result, Time, Value, ValueRef};

pub(super) fn value_of(cell: DataRef<'_>) -> Result<Value> {
    Ok(match cell {
        DataRef::Empty | DataRef::Error(_) | DataRef::SharedString("") => Value::Null,
        DataRef::Bool(truth) => truth.into(),
        DataRef::Int(number) => number.into(),
        DataRef::Float(number) => number_of(number),
        DataRef::SharedString(text) => text.into(),
        DataRef::String(text) | DataRef::DurationIso(text) => {
            Some(text).filter(|text| !text.is_empty()).into()
        }
        DataRef::DateTimeIso(text) => {
            let mut readings = [DataType::Timestamp, DataType::Time].into_iter();
            let reading = readings.find_map(|data_type| ValueRef::Text(&text).cast(data_type).ok());
            match reading {
                Some(Value::Timestamp(moment)) if moment.time() == Time::MIN => {
                    moment.date().into()
                }
                reading => reading.unwrap_or(text.into()),
            }
        }
        DataRef::DateTime(moment) => moment_of(moment)?,
    })
}

/// A sheet has only doubles. One that a person could have typed is taken as it would be written.
fn number_of(number: f64) -> Value {
    const TYPED_DIGITS: u32 = 15;
    let exact = Decimal::from_str_exact(&number.to_string()).ok();
    match exact.filter(|exact| exact.mantissa().unsigned_abs() < 10_u128.pow(TYPED_DIGITS)) {
        _ if number.fract() == 0.0 && number.abs() <= (1_u64 << f64::MANTISSA_DIGITS) as f64 => {
            Value::Integer(number as i64)
        }
        Some(exact) => exact.into(),
        None => number.into(),
    }
}

fn moment_of(moment: ExcelDateTime) -> Result<Value> {
    const MILLISECONDS_IN_DAY: f64 = 86_400_000.0;
    if moment.is_duration() {
        let milliseconds = (moment.as_f64() * MILLISECONDS_IN_DAY).round();
        return Ok(Value::Interval(Interval::new(0, 0, (milliseconds * 1000.0) as i64)));
    }
    let (year, month, day, hour, minute, second, millisecond) = moment.to_ymd_hms_milli();
    let time =
        Time::new(hour as i8, minute as i8, second as i8, i32::from(millisecond) * 1_000_000);
    match (Date::new(year as i16, month as i8, day as i8), time) {
        (_, Ok(time)) if (0.0..1.0).contains(&moment.as_f64()) => Ok(Value::Time(time)),
        (Ok(date), Ok(time)) if moment.as_f64() > 0.0 => {
            Ok(if time == Time::MIN { date.into() } else { date.to_datetime(time).into() })
        }
        _ => bail!(InvalidValue, "{} is formatted as a date, but is not one", moment.as_f64()),
    }
}
